"""xarray's Dataset and DataArray."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from isomass.errors import InputError
from isomass.files.contents import unique
from isomass.files.netcdf.values import is_packed
from isomass.files.netcdf.view import Index, Variable, View
from isomass.files.request import Request
from isomass.interop.finding import find_site
from isomass.interop.plan import Regridded
from isomass.interop.sites import Site, described
from isomass.interop.table import Held
from isomass.mesh.units import unit_of

# The attributes that xarray may have moved to a variable's encoding.
_MOVED = (
    "grid_mapping",
    "bounds",
    "climatology",
    "cell_measures",
    "formula_terms",
    "node_coordinates",
)
_STORAGE = ("zlib", "complevel", "shuffle", "compression", "compressors")


def held(thing: Any) -> Held:
    """Return the variables as xarray would write them, but decoded as they are."""
    single = None
    if isinstance(thing, xr.DataArray):
        name = thing.name if isinstance(thing.name, str) else "values"
        single = unique(name, {*thing.coords, *thing.dims}), thing.name
        thing = xr.Dataset({single[0]: thing.variable}, thing.coords)
    elif not isinstance(thing, xr.Dataset):
        advice = ": use its map_over_datasets" if hasattr(thing, "map_over_datasets") else ""
        raise InputError(
            f"of xarray, a Dataset or a DataArray is needed, not {type(thing).__name__}{advice}"
        )
    if odd := [name for name in (*thing.variables, *thing.dims) if not isinstance(name, str)]:
        raise InputError(f"the names of variables and dimensions must be text, not {odd[0]!r}")
    extra = {n: set(v.dims) for n, v in thing.coords.variables.items() if v.dims != (n,)}
    variables, chunked, labels = {}, {}, set()
    for name, each in thing.variables.items():
        about = {key: each.encoding[key] for key in _MOVED if key in each.encoding} | each.attrs
        if name in thing.data_vars:
            listed = str(about.get("coordinates") or each.encoding.get("coordinates") or "").split()
            listed = [n for n in listed if n in thing.variables]
            listed = listed or [n for n, dims in extra.items() if dims <= set(each.dims)]
            about |= {"coordinates": " ".join(listed)} if listed else {}
        if hasattr(each._data, "magnitude"):  # A quantity of Pint.
            about["units"] = unit_of(each.data)
            each = each.copy(deep=False, data=each.data.magnitude)
        if is_packed(each.encoding):
            about |= _unpacked_range(about, each.encoding)
        elif each.dtype.kind == "f" and np.dtype(each.encoding.get("dtype", float)).kind in "iu":
            labels.add(name)
        variables[name] = _variable(name, each, about)
        if each.chunks is not None:
            chunked[name] = each.data
    about = {**thing.attrs, **({"coordinates": " ".join(extra)} if extra else {})}
    return Held(
        View(variables, dict(thing.sizes), about), chunked, frozenset(labels), thing, single
    )


def site_of(thing: Any, request: Request) -> Site:
    """Return the mesh that the object's file would have."""
    return find_site(held(thing).view, request)


def adopted(site: Site) -> Site:
    """Describe a mesh from elsewhere in CF."""
    return described(site)


def built(result: Regridded) -> Any:
    """Return a Dataset, or a DataArray if that is what the data were."""
    return as_given(dataset_of(result), result)


def dataset_of(result: Regridded, with_mesh: bool = True) -> xr.Dataset:
    """Return the results and all that passes through, and unless told not to the new mesh."""
    plan, old, view = result.plan, result.held.dataset, result.held.view
    if old is None:
        old = xr.Dataset({n: (view[n].dims, view[n].whole()) for n in plan.kept})
    new = old.drop_vars([name for name in old.variables if name not in plan.kept]).copy(deep=True)
    description = plan.description if with_mesh else replace(plan.description, variables={})
    centres = str(description.on_cells.get("coordinates", "")).split()
    mapping = description.on_cells.get("grid_mapping")
    for name, (dims, values, attrs, fill) in description.variables.items():
        about = dict(attrs) | ({} if fill is None else {"_FillValue": fill})
        variable = xr.Variable(dims, np.array(values), about)
        if variable.dtype.kind == "f" and "_FillValue" not in about:
            variable.encoding["_FillValue"] = None
        if result.held.single and result.target.domain is None:
            variable.attrs.pop("bounds", None)  # A DataArray has no room for them.
        (new.coords if name in (*centres, *dims, mapping) else new)[name] = variable
    for name, values in result.arrays.items():
        dims, about = plan.outputs[name]
        variable = xr.Variable(dims, values, about)
        variable.attrs.pop("coordinates", None)
        if name in old.variables:
            variable.encoding = _encoding(old.variables[name], name in result.held.labels, result)
        for key in {*description.on_cells, *description.on_points} if not with_mesh else ():
            variable.attrs.pop(key, None)
        for key in ("mesh", "location") if result.held.single else ():
            variable.attrs.pop(key, None)
        (new.coords if name in old.coords else new)[name] = variable
    new = new[[*(n for n in view.variables if n in new.variables), *description.variables]]
    new.attrs = dict(plan.attrs)
    unlimited = set(old.encoding.get("unlimited_dims", ())) & set(new.dims)
    new.encoding = {"unlimited_dims": unlimited} if unlimited else {}
    return new


def as_given(dataset: xr.Dataset, result: Regridded) -> Any:
    """Return the dataset, or its one field under its own name if the data were one array."""
    if result.held.single is None:
        return dataset
    array = dataset[result.held.single[0]]
    array.name = result.held.single[1]
    return array


def _variable(name: str, stored: xr.Variable, about: dict[str, Any]) -> Variable:
    def load(index: Index) -> np.ndarray:
        return np.asarray(stored[index].values)

    dtype = stored.dtype if isinstance(stored.dtype, np.dtype) else np.dtype(object)
    # xarray leaves netCDF's default fill value as it is.
    filled = dtype.kind == "f" and "_FillValue" not in about
    unwritten = default_fillvals.get(dtype.str[1:]) if filled else None
    dims = tuple(map(str, stored.dims))
    return Variable(name, dims, stored.shape, dtype.newbyteorder("="), about, load, unwritten)


def _unpacked_range(about: dict[str, Any], encoding: dict[str, Any]) -> dict[str, Any]:
    """Return the valid range for values that xarray has unpacked, as it leaves that packed."""
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    ends = about.get("valid_range", (about.get("valid_min"), about.get("valid_max")))
    if len(ends) != 2 or all(end is None for end in ends):
        return {}
    limits = []
    for end, outward in zip(ends, (-1, 1), strict=True):
        if end is None or isinstance(end, int | np.integer):
            stored = outward * np.inf if end is None else int(end) + outward / 2
            limits.append(stored * scale + offset)
        else:
            limits.append(float(end) + outward * abs(scale) / 2)
    return {"valid_range": np.sort(limits), "scale_factor": np.float32(1)}  # It counts as packed.


def _encoding(old: xr.Variable, labels: bool, result: Regridded) -> dict[str, Any]:
    """Return what still holds of how a variable was stored."""
    keys = list(_STORAGE)
    plain = np.dtype(old.encoding.get("dtype", old.dtype)) == old.dtype and old.dtype.kind == "f"
    if plain and not is_packed(old.encoding):
        keys += ["_FillValue", "missing_value"]
    elif (
        labels
        and {"_FillValue", "missing_value"} & old.encoding.keys()
        and any(
            job.kind == "majority"
            and result.held.dataset.variables.get(job.variables[0].name) is old
            for job in result.plan.jobs
        )
    ):
        keys += ["dtype", "_FillValue", "missing_value", "_Unsigned"]
    return {key: old.encoding[key] for key in keys if key in old.encoding}
