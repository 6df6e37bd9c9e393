"""Move mass without creating or losing any.

The public names are those in `__all__`; every other module and name is private. Each loads on
first use, so that importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isomass.errors import ConvergenceError, InputError, IsomassError
from isomass.support.threads import set_threads

if TYPE_CHECKING:
    from isomass import gallery
    from isomass.advection import AdvectionResult, advect
    from isomass.files import MeshData, read, write
    from isomass.interaction import GroundState, ParticleFlow, ground_state, particle_flow
    from isomass.interop.regridding import regrid
    from isomass.limiters.projection import project
    from isomass.mesh import Mesh
    from isomass.remapping import Remapper, RemapResult, remap
    from isomass.remapping.columns import remap_columns
    from isomass.stored import load
    from isomass.wasserstein import TransportPlan, barycenter, optimal_transport

__version__ = "0.2.0"

__all__ = [
    "AdvectionResult",
    "ConvergenceError",
    "GroundState",
    "InputError",
    "IsomassError",
    "Mesh",
    "MeshData",
    "ParticleFlow",
    "RemapResult",
    "Remapper",
    "TransportPlan",
    "advect",
    "barycenter",
    "gallery",
    "ground_state",
    "load",
    "optimal_transport",
    "particle_flow",
    "project",
    "read",
    "regrid",
    "remap",
    "remap_columns",
    "set_threads",
    "write",
]

_HOMES = {
    "AdvectionResult": "advection",
    "GroundState": "interaction",
    "Mesh": "mesh",
    "MeshData": "files",
    "ParticleFlow": "interaction",
    "RemapResult": "remapping",
    "Remapper": "remapping",
    "TransportPlan": "wasserstein",
    "advect": "advection",
    "barycenter": "wasserstein",
    "ground_state": "interaction",
    "load": "stored",
    "optimal_transport": "wasserstein",
    "particle_flow": "interaction",
    "project": "limiters.projection",
    "read": "files",
    "regrid": "interop.regridding",
    "remap": "remapping",
    "remap_columns": "remapping.columns",
    "write": "files",
}


def __getattr__(name: str) -> Any:
    if name == "gallery":
        return import_module("isomass.gallery")
    if name not in _HOMES:
        raise AttributeError(f"module 'isomass' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"isomass.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
