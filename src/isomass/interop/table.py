"""The libraries whose objects are taken. Each has a module here, which loads when it is needed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

from isomass.errors import InputError
from isomass.files.netcdf.view import View
from isomass.files.request import Request

if TYPE_CHECKING:
    from isomass.interop.plan import Regridded
    from isomass.interop.sites import Site

# By the package that defines an object's class, or else the nearest of its base classes.
LIBRARIES = {
    "xarray": "with_xarray",
    "xugrid": "with_xugrid",
    "uxarray": "with_uxarray",
    "pyvista": "with_pyvista",
    "meshio": "with_meshio",
    "geopandas": "with_geopandas",
}


@dataclass(frozen=True, eq=False)
class Held:
    """The variables of a user's object.

    Attributes:
        view: All the variables, as a netCDF file would hold them.
        chunked: The Dask arrays among them.
        labels: The reals that are integers with gaps, as xarray decodes those.
        dataset: The xarray Dataset that they came from, if any.
        single: The variable's name in the view and its own, if the object is one array.
        named: Whether dimensions have the user's names, by which to lay them on any mesh.
        lost: The names of what the view cannot show.
        active: The names of the arrays that pyvista draws, by their place and their role.
    """

    view: View
    chunked: Mapping[str, Any] = field(default_factory=dict)
    labels: frozenset[str] = frozenset()
    dataset: Any = None
    single: tuple[str, Any] | None = None
    named: bool = True
    lost: tuple[str, ...] = ()
    active: Mapping[tuple[str, str], str | None] = field(default_factory=dict)


class Library(Protocol):
    """What each module of the table has."""

    def held(self, thing: Any) -> Held:
        """Return an object's variables. No values are read."""

    def site_of(self, thing: Any, request: Request) -> "Site":
        """Return an object's mesh, and how it lies there."""

    def adopted(self, site: "Site") -> "Site":
        """Return how a mesh from elsewhere will lie in an object of this library."""

    def built(self, result: "Regridded") -> Any:
        """Return the result as an object of this library."""


def library_of(thing: object) -> Library | None:
    """Return the module for an object, if it is of a library in the table."""
    for kind in type(thing).__mro__:
        if module := LIBRARIES.get(kind.__module__.partition(".")[0]):
            return import_module(f"isomass.interop.{module}")
    return None


def required_library(thing: object, name: str, advice: str = "") -> Library:
    """Return the module for an object. Raises InputError if there is none."""
    if (library := library_of(thing)) is None:
        advice = ": pass its .mesh" if hasattr(thing, "mesh") else advice
        known, found = ", ".join(LIBRARIES), type(thing).__name__
        raise InputError(f"{name} must be an object of {known}, not {found}{advice}")
    return library
