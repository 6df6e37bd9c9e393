"""The test problems of the papers, for tests, examples and benchmarks alike."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from isomass.gallery import densities, fields, flows, meshes, motions, potentials, spherical

__all__ = ["densities", "fields", "flows", "meshes", "motions", "potentials", "spherical"]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(f"module 'isomass.gallery' has no attribute {name!r}")
    return import_module(f"isomass.gallery.{name}")


def __dir__() -> list[str]:
    return __all__
