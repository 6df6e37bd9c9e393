"""Undoing what xarray's operations do to the variables that describe a mesh.

xarray treats bounds, grid mappings and UGRID's tables as fields. So `open_mfdataset`, `groupby` and
`where` repeat them along more dimensions, and arithmetic on a dataset changes their values.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.netcdf import coordinates as cf
from isomass.files.netcdf.angles import bounds_of, degrees_in, role_of
from isomass.files.netcdf.domain import data_variables, spans, topology_members
from isomass.files.netcdf.values import coordinates_of
from isomass.files.netcdf.view import Index, Variable, View
from isomass.files.request import Note
from isomass.support.arrays import Floats

_SLACK = 0.05  # The share of a cell's width by which a rounded centre may lie outside it.
_FEW = 8  # So few polygons may bulge far beyond their corners, on the sphere.
_SAMPLE = 10_000  # The cells that are tested.


def repaired(view: View, note: Note) -> View:
    """Return the view with one copy of what was repeated, and without bounds that are false."""
    view = replace(view, variables={**view.variables, **_single_tables(view, note)})
    limits = {}
    for axis in (v for v in view.variables.values() if 1 <= v.ndim <= 3 and v.count()):
        bounds = bounds_of(view, axis)
        if not (bounds and bounds.is_numeric and bounds.count() and spans(bounds, axis.dims)):
            continue
        flat = bounds.name in axis.names("bounds") and cf.axis_of(axis, listed=True)
        if bounds.ndim > axis.ndim and (role_of(axis) or (flat and not cf.counts_layers(axis))):
            limits[axis] = bounds
    variables, placed = dict(view.variables), {dim for axis in limits for dim in axis.dims}
    used = {dim for v in data_variables(view) if v not in limits.values() for dim in v.dims}
    used |= {name for name, each in view.variables.items() if " since " in each.unit}
    for axis, bounds in limits.items():
        others = [dim for dim in bounds.dims if dim not in axis.dims]
        others.sort(key=lambda dim: (dim not in used | placed, dim not in view.variables))
        with suppress(InputError):  # Damage is reported if the mesh turns out to need them.
            variables[bounds.name] = bounds = _without(bounds, others[:-1], note, placed)
            if fault := _fault_of(axis, bounds):
                note(f"the bounds {bounds.name!r} {fault}, and are ignored")
                about = {key: value for key, value in axis.attrs.items() if key != "bounds"}
                variables[axis.name] = replace(axis, attrs=about)
                del variables[bounds.name]
    return replace(view, variables=variables)


def _single_tables(view: View, note: Note) -> dict[str, Variable]:
    """Return one copy of each grid mapping and UGRID topology that was joined from several."""
    single = {}
    for each in view.variables.values():
        is_mapping = bool(each.text("grid_mapping_name")) or "crs_wkt" in each.attrs
        members = [view[name] for name in topology_members(each) if name in view.variables]
        if not (is_mapping or members) or not each.is_numeric or each.is_coordinate:
            continue
        if each.dims and each.count():
            single[each.name] = _without(each, each.dims)
            for member in members + view.named_by(members, "bounds"):
                if member.ndim > each.ndim and member.dims[: each.ndim] == each.dims:
                    single[member.name] = _without(member, each.dims, note)
    return single


def _without(
    variable: Variable,
    dims: Collection[str],
    note: Note | None = None,
    masked: Collection[str] = (),
) -> Variable:
    """Return the first copy of a variable that is repeated along `dims`.

    Along those that are also `masked`, as by `where`, any copy may be the one with a value.
    """
    if not dims:
        return variable
    joined = {dim for dim in dims if dim in masked and variable.dtype.kind == "f"}
    kept = {d: n for d, n in zip(variable.dims, variable.shape, strict=True) if d not in dims}

    def load(index: Index, copy: int = 0) -> np.ndarray:
        at = dict(zip(kept, index, strict=True)) | dict.fromkeys(joined, slice(None))
        values = variable.load(tuple(at.get(dim, copy) for dim in variable.dims))
        left = [dim for dim in variable.dims if isinstance(at.get(dim), slice)]
        return np.fmax.reduce(values, tuple(map(left.index, joined))) if joined else values

    if note:
        first, last = (load((slice(None),) * len(kept), copy) for copy in (0, -1))
        if ((first != last) & (first == first) & (last == last)).any():  # NaN is no change.
            along = " and ".join(repr(dim) for dim in dims if dim not in joined)
            note(f"{variable.name!r} changes along {along}, and the mesh is that of its first step")
    return replace(variable, dims=tuple(kept), shape=tuple(kept.values()), load=load)


def _fault_of(axis: Variable, bounds: Variable) -> str:
    """Return in words why these cannot be the bounds of the axis, or nothing."""
    role, width = role_of(axis), bounds.count() // axis.count()
    if width < 2 or (width > 2 and (role == "lon" or axis.count() < _FEW)):
        return ""
    if role:
        centres, ends = degrees_in(axis), degrees_in(bounds, axis.dims, axis.unit)
    else:
        centres, ends = coordinates_of(axis), coordinates_of(bounds, axis.dims)
    centres, ends = centres.reshape(-1, 1), ends.reshape(-1, width)
    if axis.is_coordinate and width == 2 and np.isnan(ends).any():
        return "have missing values"
    stride = len(centres) // _SAMPLE + 1
    centres, ends = centres[::stride], ends[::stride]
    known = np.isfinite(centres[:, 0]) & np.isfinite(ends[:, :2]).all(axis=1)
    if not known.any() or (len(centres) > 1 and not np.ptp(centres[known])):
        return ""  # The centres say nothing.
    with np.errstate(over="ignore", invalid="ignore"):
        offsets, slack = ends[known] - centres[known], _SLACK if width == 2 else 1.0
        inside = _surround_zero(offsets, slack)
        if role == "lon":
            inside |= _surround_zero((offsets + 180) % 360 - 180, slack)
    return "" if inside.mean() >= 0.5 else f"do not enclose the values of {axis.name!r}"


def _surround_zero(offsets: Floats, slack: float) -> np.ndarray:
    low, high = np.nanmin(offsets, axis=1), np.nanmax(offsets, axis=1)
    return (low <= slack * (high - low)) & (high >= -slack * (high - low))
