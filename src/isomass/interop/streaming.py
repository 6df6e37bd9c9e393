"""A whole dataset, regridded block by block into a netCDF file."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import Dataset

from isomass.files.contents import unique
from isomass.files.netcdf.fields import TRUE_NAME
from isomass.files.netcdf.view import Variable, View
from isomass.files.netcdf.writer import created, legal_name
from isomass.files.output import whole_file
from isomass.files.request import Note
from isomass.interop.jobs import Balance, Job, blocks_of, in_order, streamed
from isomass.interop.plan import Plan
from isomass.remapping import Remapper
from isomass.support.progress import Progress


@contextmanager
def new_file(path: Path, plan: Plan, command: str) -> Iterator[Dataset]:
    """Yield a file with the new mesh and a new line of history. It appears once it is whole."""
    line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}: {command}"
    attrs = {"Conventions": plan.description.conventions, **_storable(plan.attrs)}
    earlier = map(str, np.ravel(attrs.get("history", "")))
    attrs["history"] = "\n".join(filter(None, [line, *earlier]))
    with whole_file(path) as draft, created(draft, {}, attrs) as dataset:
        for name, (dims, values, about, fill) in plan.description.variables.items():
            about = {**about, **({} if fill is None else {"_FillValue": fill})}
            sizes = dict(zip(dims, values.shape, strict=True))
            _defined(dataset, name, values.dtype, sizes, about)[...] = values
        yield dataset


def copy_the_rest(dataset: Dataset, plan: Plan, view: View, note: Note) -> None:
    """Copy the variables that are not on the mesh, as they are stored."""
    for each in (view[name] for name in plan.kept):
        if not _is_plain(each):
            note(f"left out {each.name!r}, which is of a compound or ragged type")
            continue
        sizes = dict(zip(each.dims, each.shape, strict=True))
        new = _defined(dataset, each.name, each.dtype, sizes, each.attrs, view.unlimited)
        for place in blocks_of(each.shape, 1):
            values = each.load(place)
            new[place or ...] = values.astype(object) if values.dtype.kind in "UT" else values


def write_job(
    dataset: Dataset,
    plan: Plan,
    job: Job,
    remapper: Remapper,
    view: View,
    balance: Balance,
    progress: Progress | None = None,
    step: int | None = None,
) -> None:
    """Remap a job's variables into the file; with a `step`, as that one along a new `time`."""
    target, news = plan.ends(job)[1], []
    sizes = {**view.sizes, **dict(zip(target.dims, target.sizes, strict=True))}
    clock = {} if step is None else {"time": 0}
    for each, form in zip(job.variables, job.forms, strict=True):
        dims, about = plan.outputs[each.name]
        own = clock | {dim: sizes[dim] for dim in dims}
        unlimited = {*view.unlimited, *clock} - set(target.dims)
        news.append(_defined(dataset, each.name, form.dtype, own, about, unlimited))
    for place, blocks in streamed(job, remapper, plan.ends(job), view, balance):
        at = dict(zip(job.leading, place, strict=True))
        for each, new, block in zip(job.variables, news, blocks, strict=True):
            dims = plan.outputs[each.name].dims
            index = (*[step] * len(clock), *(at.get(dim, slice(None)) for dim in dims))
            new[index] = in_order(block, (*job.leading, *target.dims), dims)
        if progress:
            progress.advance(len(news) * math.prod(s.stop - s.start for s in place), each.name)
    for each in job.inputs:
        if release := view[each.name].release:
            release()


def _defined(
    dataset: Dataset,
    name: str,
    dtype: np.dtype,
    sizes: Mapping[str, int],
    attrs: Mapping[str, Any],
    unlimited: Any = (),
) -> Any:
    """Return the variable of this name, which is made if it is not there."""
    for other in dataset.variables.values() if legal_name(name) != name else ():
        if getattr(other, TRUE_NAME, None) == name:
            return other
    if name in dataset.variables:
        return dataset.variables[name]
    for dim, size in sizes.items():
        if dim not in dataset.dimensions:
            dataset.createDimension(dim, None if dim in unlimited else size)
    about, legal = _storable(attrs), legal_name(name)
    about |= {"dtype": "bool"} if dtype.kind == "b" else {}  # As xarray marks flags.
    if legal != name:
        legal, about[TRUE_NAME] = unique(legal, dataset.variables), name
    kind: Any = {"O": str, "U": str, "T": str, "b": np.int8}.get(dtype.kind) or dtype.newbyteorder(
        "="
    )
    variable = dataset.createVariable(
        legal, kind, tuple(sizes), fill_value=about.pop("_FillValue", None)
    )
    variable.setncatts(about)
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    if isinstance(variable.chunking(), list):
        variable.set_var_chunk_cache(2**20)  # Each chunk is written once.
    return variable


def _is_plain(variable: Variable) -> bool:
    if variable.dtype.kind == "O" and variable.count():
        return isinstance(variable.load((slice(0, 1),) * variable.ndim).flat[0], str)
    return variable.dtype.kind in "biufSUTO"


def _storable(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes in types that netCDF has. Zarr's may be of any that JSON has."""
    reserved = ("_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates", "_IsNetcdf4")
    return {
        key: value if _fits_netcdf(value) else json.dumps(value, default=str)
        for key, value in attrs.items()
        if key not in reserved
    }


def _fits_netcdf(value: Any) -> bool:
    """Return whether an attribute is text, a number, or a list of one of those kinds."""
    if isinstance(value, list | tuple):
        kinds = {type(each) for each in value}
        return kinds <= {str} or kinds <= {int, float}
    return not (value is None or isinstance(value, bool | dict))
