"""Which variables of a dataset are longitudes and latitudes, and which of them belong together."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isomass.errors import InputError
from isomass.files.netcdf import coordinates as cf
from isomass.files.netcdf.domain import data_variables, spans
from isomass.files.netcdf.values import coordinates_of
from isomass.files.netcdf.view import Variable, View
from isomass.files.request import Note
from isomass.support.arrays import Floats

_UNITS = {
    "lon": re.compile(r"deg(rees?)?[ _]?(e|east|lon\w*)"),
    "lat": re.compile(r"deg(rees?)?[ _]?(n|north|lat\w*)"),
}
_NAMES = {
    "lon": re.compile(r"(^|_)(geo|[cegrtuvx])?lon(g|gitude)?s?[a-z]?\d*($|_)|^glam[tuvf]$"),
    "lat": re.compile(r"(^|_)(geo|[cegrtuvx])?lat(itude)?s?[a-z]?\d*($|_)|^gphi[tuvf]$"),
}
_WORD = re.compile(r"longitude|latitude|long?|lat|lam|phi")
_BOUNDS = ("{}_bnds", "{}_bounds", "{}_vertices", "{}_b", "bounds_{}", "vertices_{}")
_MOST_PAIRS = 10_000


class Pair(NamedTuple):
    """A longitude and a latitude that place cells."""

    lon: Variable
    lat: Variable

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the cells. One that comes before two others counts steps."""
        return tuple(dict.fromkeys(self.lon.dims[-2:] + self.lat.dims[-2:]))

    @property
    def is_product(self) -> bool:
        """Whether each runs along a dimension of its own."""
        return self.lon.ndim == 1 and self.lon.dims != self.lat.dims

    @property
    def name(self) -> str:
        """What the pair is called as a block."""
        return f"{self.lon.name},{self.lat.name}"

    def is_listed_by(self, variable: Variable) -> bool:
        """Return whether a variable names both as its coordinates."""
        return {self.lon.name, self.lat.name} <= set(variable.names("coordinates"))


def role_of(variable: Variable) -> str:
    """Return "lon", "lat" or nothing: by its standard name, unit, name and then axis."""
    standard, unit = variable.text("standard_name"), variable.unit.lower()
    if not variable.is_numeric or (unit not in ("", "1") and not cf.is_angle(variable)):
        return ""
    if standard.removeprefix("grid_") in ("longitude", "latitude"):
        return standard.removeprefix("grid_")[:3]
    name = re.sub("(?<=lon|lat)(?=[A-Z])", "_", variable.name).lower()
    for forms, match in ((_UNITS, unit), (_NAMES, name)):
        for role, form in forms.items():
            if form.fullmatch(match) or (forms is _NAMES and form.search(match)):
                return role
    if not cf.is_angle(variable) or (standard.startswith("projection") and unit[:3] == "rad"):
        return ""
    bare = replace(variable, attrs={k: variable.attrs[k] for k in {"axis"} & variable.attrs.keys()})
    if letter := cf.axis_of(bare, listed=True):
        return {"X": "lon", "Y": "lat"}.get(letter, "")
    words = variable.text("long_name").lower().replace(" ", "_")
    return next((role for role, form in _NAMES.items() if form.search(words)), "")


def pairs_in(view: View) -> list[Pair]:
    """Return each longitude with the latitudes that it may belong to."""
    roles = {v: role_of(v) for v in view.variables.values() if 1 <= v.ndim <= 3 and v.count()}
    limits = {bounds_of(view, each) for each in roles if roles[each]}
    limits.update(view.named_by(view.variables.values(), "bounds", "edges"))
    lons, lats = ([v for v in roles if roles[v] == k and v not in limits] for k in _UNITS)
    if len(lons) * len(lats) > _MOST_PAIRS:
        raise InputError(f"its coordinates combine to more than {_MOST_PAIRS:,} grids")
    data, found = data_variables(view), []
    for pair in itertools.starmap(Pair, itertools.product(lons, lats)):
        if pair.is_product and pair.lat.ndim == 1:
            # A longitude with a latitude on its own dimension lists points, and is no axis.
            if not any(lat.dims == pair.lon.dims for lat in lats):
                found.append(pair)
        elif set(pair.lon.dims) == set(pair.lat.dims) and spans(pair.lon, pair.lon.dims):
            stems = {_WORD.sub("", each.name.lower()) for each in pair}
            alone = sum(set(each.dims) == set(pair.lon.dims) for each in lons + lats) == 2
            if alone or len(stems) == 1 or any(map(pair.is_listed_by, data)):
                found.append(pair)
    return found


def bounds_of(view: View, axis: Variable) -> Variable | None:
    """Return the variable that a coordinate names as its bounds, or that has a usual name."""
    if named := view.named_by([axis], "bounds", "edges"):
        return named[0]
    names = (
        form.format(name)
        for name in (axis.name, axis.name.removeprefix("nav_"))
        for form in _BOUNDS
    )
    found = (view.variables[name] for name in names if name in view.variables)
    return next((each for each in found if each.count() > axis.count()), None)


def names_in(view: View, pairs: Iterable[Pair]) -> frozenset[str]:
    """Return the names of these longitudes and latitudes, and of their bounds."""
    axes = [axis for pair in pairs for axis in pair]
    return frozenset(each.name for axis in axes for each in (axis, bounds_of(view, axis)) if each)


def degrees_in(variable: Variable, dims: tuple[str, ...] = (), unit: str = "") -> Floats:
    """Return a variable's angles in degrees, with `dims` first. `unit` stands in for its own."""
    values = coordinates_of(variable, dims).astype(float)
    return np.degrees(values) if (variable.unit or unit).lower().startswith("rad") else values


def first_step(variable: Variable, dim: str, note: Note) -> Variable:
    """Return a coordinate without its first dimension, if that is `dim`."""
    if variable.dims[0] != dim:
        return variable
    rest = (slice(None),) * (variable.ndim - 1)
    if not np.array_equal(variable.load((0, *rest)), variable.load((-1, *rest)), equal_nan=True):
        note(f"{variable.name!r} changes along {dim!r}, and the mesh is that of its first step")
    return replace(
        variable,
        dims=variable.dims[1:],
        shape=variable.shape[1:],
        load=lambda index: variable.load((0, *index)),
    )
