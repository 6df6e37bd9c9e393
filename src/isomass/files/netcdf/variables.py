"""The CF conventions for one netCDF variable: packing, gaps, units, time and coordinates."""

import math
import re
import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from netCDF4 import Dataset, Variable

from isomass.errors import InputError
from isomass.files.contents import in_degrees, text_of, unique
from isomass.files.data import Fields
from isomass.files.request import Request
from isomass.support.memory import require_memory

LOCK = threading.Lock()  # The netCDF library is not safe in two threads at once.
TRUE_NAME = "isomass_name"  # The attribute that holds a name which netCDF does not allow.

_ANGLE_NAME = re.compile(r"(^|_)(r?lon|r?lat|xlong|xlat|longitude|latitude)($|_)", re.IGNORECASE)


def attribute(variable: Variable, name: str) -> str:
    """Return an attribute as text, or nothing."""
    value = variable.getncattr(name) if name in variable.ncattrs() else ""
    return (text_of(value) if isinstance(value, bytes) else str(value)).strip()


def unit_of(variable: Variable) -> str:
    """Return the unit, under its proper name or a common misspelling."""
    return attribute(variable, "units") or attribute(variable, "unit")


def variable_named(dataset: Dataset, name: str) -> Variable:
    """Return a variable that the file refers to. Raises InputError if it is not there."""
    if name not in dataset.variables:
        raise InputError(f"it refers to a variable {name!r} that it does not hold")
    return dataset.variables[name]


def values_of(variable: Variable, index: Any = ...) -> np.ndarray:
    """Return the values unpacked, with gaps as NaN in floats and masked in integers."""
    count = np.broadcast_to(0, variable.shape)[index].size
    require_memory(24 * count, f"the variable {variable.name!r}", "cut out a part of the file")
    values: Any = np.ma.asarray(variable[index])
    if values.dtype.kind != "f" and {"scale_factor", "add_offset"} & set(variable.ncattrs()):
        values = values.astype(float)
    return values.filled(np.nan) if values.dtype.kind == "f" else values


def coordinates_of(variable: Variable) -> np.ndarray:
    """Return the values as floats of their own precision."""
    values = values_of(variable)
    return values if values.dtype.kind == "f" else np.ma.filled(values.astype(float), np.nan)


def is_angle(variable: Variable) -> bool:
    """Return whether a coordinate is a longitude or a latitude. Its unit outranks its names."""
    if unit := unit_of(variable).lower():
        return unit.startswith(("deg", "rad", "\N{DEGREE SIGN}"))
    if standard := attribute(variable, "standard_name"):
        return names_an_angle(standard)
    return names_an_angle(variable.name) or names_an_angle(attribute(variable, "long_name"))


def names_an_angle(name: str) -> bool:
    """Return whether a name is that of a longitude or a latitude."""
    return bool(_ANGLE_NAME.search(name))


def angle_error(variable: Variable) -> InputError:
    """Return the error that refuses a coordinate that is an angle."""
    unit = unit_of(variable)
    return in_degrees(f"{variable.name} is in {unit}" if unit else f"see {variable.name}")


def projection(dataset: Dataset, users: Iterable[Variable], length_unit: str) -> dict[str, object]:
    """Return the attributes of the grid mapping that `users` name. Refuses one in degrees."""
    names = [word for user in users for word in attribute(user, "grid_mapping").split()]
    mappings = [dataset[n] for name in names if (n := name.rstrip(":")) in dataset.variables]
    flat = [each for each in mappings if not _is_geographic(each)]
    if mappings and not flat and not length_unit:
        raise in_degrees(f"see the grid mapping {mappings[0].name}")
    return {k: v for k, v in flat[0].__dict__.items() if not k.startswith("_")} if flat else {}


def _is_geographic(mapping: Variable) -> bool:
    described = attribute(mapping, "crs_wkt") or attribute(mapping, "spatial_ref")
    kind = attribute(mapping, "grid_mapping_name")
    return kind.endswith("latitude_longitude") or described.startswith(("GEOGCS", "GEOGCRS"))


def data_variables(
    dataset: Dataset, dims: Sequence[str], geometry: Iterable[str] = ()
) -> list[Variable]:
    """Return the numeric variables over all of `dims`, other than coordinates and connectivity."""
    skipped = {*geometry, *dataset.dimensions, *attribute(dataset, "coordinates").split()}
    for variable in dataset.variables.values():
        for key in ("coordinates", "bounds"):
            skipped.update(attribute(variable, key).split())
    return [
        variable
        for name, variable in dataset.variables.items()
        if name not in skipped
        and set(dims) <= set(variable.dimensions)
        and getattr(variable.dtype, "kind", "") in tuple("iuf")
        and not attribute(variable, "cf_role")
    ]


def time_index(dataset: Dataset, variables: Iterable[Variable], request: Request) -> dict[str, int]:
    """Return the chosen step along the variables' time dimension, by that dimension's name."""
    for name in dict.fromkeys(name for variable in variables for name in variable.dimensions):
        axis = dataset.variables.get(name)
        if axis is not None and (axis.ndim != 1 or getattr(axis.dtype, "kind", "S") in "SUO"):
            axis = None
        marks = [] if axis is None else [attribute(axis, k) for k in ("axis", "standard_name")]
        count = len(dataset.dimensions[name])
        if count and (
            name.lower() in ("t", "time", "times", "ntime", "time_counter")
            or {"T", "time"} & set(marks)
            or (axis is not None and " since " in unit_of(axis))
        ):
            times = np.arange(count) if axis is None else coordinates_of(axis)
            return {name: request.choose_step(times)}
    return {}


def read_fields(
    variables: Iterable[Variable], dims: Sequence[str], at: dict[str, int], units: dict[str, str]
) -> Fields:
    """Read the variables at one time, with `dims` as their last axes. Adds to `units` in place."""
    fields: Fields = {}
    for variable in variables:
        if math.prod(variable.shape) == 0:
            continue
        values = values_of(variable, tuple(at.get(d, slice(None)) for d in variable.dimensions))
        left = [name for name in variable.dimensions if name not in at]
        name = unique(str(variable.__dict__.get(TRUE_NAME, variable.name)), fields)
        fields[name] = np.moveaxis(values, [left.index(d) for d in dims], range(-len(dims), 0))
        units.setdefault(name, unit_of(variable))
    return fields
