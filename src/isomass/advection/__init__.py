"""Advection: one remap in each step, between a mesh and its image under the flow."""

from isomass.advection.result import AdvectionResult
from isomass.advection.run import advect

__all__ = ["AdvectionResult", "advect"]
