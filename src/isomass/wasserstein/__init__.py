"""Optimal transport between densities on a uniform grid: the distance and the whole path."""

from isomass.wasserstein.barycenters import barycenter
from isomass.wasserstein.plan import TransportPlan
from isomass.wasserstein.transport import optimal_transport

__all__ = ["TransportPlan", "barycenter", "optimal_transport"]
