"""Remapping a dataset's variables as plain arrays, a block of fields at a time."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import MeshPart
from isomass.files.data import Layout, listed
from isomass.files.netcdf.fields import on_mesh
from isomass.files.netcdf.values import values_of
from isomass.files.netcdf.view import Index, Variable, View
from isomass.interop.sites import Arrangement
from isomass.mesh.elements import point_volumes
from isomass.remapping import Remapper, RemapResult
from isomass.remapping.vectors import remap_vectors
from isomass.support.checks import as_floats

Kind = Literal["mean", "amount", "majority", "vector"]
Ends = tuple[Arrangement, Arrangement]  # Of the source and of the target.
ON_CELLS = ("cells", "cells")

BLOCK = 2**22 + 2**18  # The values that are worked on at once, unless one field has more.

_variants: WeakKeyDictionary[Remapper, dict[Any, Remapper]] = WeakKeyDictionary()
_lock = threading.Lock()


class Form(NamedTuple):
    """The type of a result, what stands for a gap in it, and whether that must be declared."""

    dtype: np.dtype
    fill: Any
    declared: bool = True


@dataclass(frozen=True, eq=False)
class Job:
    """Variables that are remapped together: one field, a vector's parts, or linked fields.

    The variables have no values here. All have the `leading` dimensions beside the mesh's, and the
    last of those stays in one piece if it is `linked`. A `density` has some of them.
    """

    kind: Kind
    variables: tuple[Variable, ...]
    forms: tuple[Form, ...]
    leading: tuple[str, ...]
    density: Variable | None = None
    linked: bool = False
    location: tuple[str, str] = ON_CELLS

    @property
    def inputs(self) -> tuple[Variable, ...]:
        return (*self.variables, *filter(None, [self.density]))


@dataclass
class Balance:
    """The worst mass error of a job, and the greatest share of its mass that lay outside.

    Both are relative to the sum of the absolute masses of a field's cells.
    """

    error: float = 0.0
    outside: float = 0.0

    def add(self, result: RemapResult, scale: Any) -> None:
        scale = np.where(scale > 0, scale, 1.0)
        drift = np.abs(result.mass_after + result.mass_outside - result.mass_before)
        self.error = float(np.max(drift / scale, initial=self.error))
        self.outside = float(np.max(np.abs(result.mass_outside) / scale, initial=self.outside))


def blocks_of(shape: Sequence[int], size: int, whole: int = 0) -> Iterator[tuple[slice, ...]]:
    """Cut an array, whose entries stand for `size` values each, into blocks of about BLOCK.

    The last `whole` axes are not cut.
    """
    cut = len(shape) - whole
    while cut and size * math.prod(shape[cut - 1 :]) <= BLOCK:
        cut -= 1
    rest = tuple(slice(0, n) for n in shape[cut:])
    if not cut:
        yield from [rest] * bool(math.prod(shape))
        return
    count, step = shape[cut - 1], max(BLOCK // max(size * math.prod(shape[cut:]), 1), 1)
    for outer in np.ndindex(*shape[: cut - 1]):
        for start in range(0, count, step):
            yield (*(slice(k, k + 1) for k in outer), slice(start, min(start + step, count)), *rest)


def streamed(
    job: Job, remapper: Remapper, ends: Ends, view: View, balance: Balance | None = None
) -> Iterator[tuple[tuple[slice, ...], list[np.ndarray]]]:
    """Yield each block's place along the leading dimensions, and its results.

    Those run over the leading dimensions, and then over the target's.
    """
    shape = [view.sizes[dim] for dim in job.leading]
    size = max(math.prod(end.sizes) for end in ends) * (
        len(job.inputs) + 2 * (job.kind == "vector")
    )
    order = (*job.leading, *ends[0].dims)
    for place in blocks_of(shape, size, int(job.linked)):
        at, blocks = dict(zip(job.leading, place, strict=True)), []
        for each in job.inputs:
            index: Index = tuple(at.get(dim, slice(None)) for dim in each.dims)
            blocks.append(in_order(view[each.name].load(index), each.dims, order))
        yield place, remapped(job, remapper, ends, blocks, balance)


def in_order(array: Any, dims: Sequence[str], order: Sequence[str]) -> Any:
    """Return an array with its axes in `order`, and one of length 1 for each that it lacks."""
    array = array.transpose([dims.index(dim) for dim in order if dim in dims])
    return array[tuple(slice(None) if dim in dims else None for dim in order)]


def remapped(
    job: Job,
    remapper: Remapper,
    ends: Ends,
    blocks: Sequence[np.ndarray],
    balance: Balance | None = None,
) -> list[np.ndarray]:
    """Remap a block of each of a job's inputs, as it is stored, with the mesh's dimensions last."""
    remapper = variant(remapper, job.location, job.kind == "amount")
    assert remapper._definition is not None
    mesh, _, options = remapper._definition
    part, fields = MeshPart(mesh, Layout.plain(mesh.dim)), []
    for variable, block in zip(job.inputs, blocks, strict=True):
        values = values_of(replace(variable, load=block.__getitem__))
        values = ends[0].gathered(values)
        fields.append(
            on_mesh(values, len(mesh.shape), part) if job.location[0] == "cells" else values
        )
    density: Any = fields.pop() if job.density else remapper._density
    try:
        if job.kind == "majority":
            new = [remapper.majority(fields[0])]
        elif job.kind == "vector":
            backend: Any = _Weighing(remapper, balance)
            new = list(remap_vectors(backend, fields[0], fields[1], density))
        else:
            density = None if job.kind == "amount" else density
            new = _together(_Weighing(remapper, balance), fields, density, len(ends[0].shape))
    except InputError as error:
        raise InputError(
            f"cannot regrid {listed(v.name for v in job.variables)}: {error}"
        ) from None
    if job.kind != "majority" and not isinstance(options.bounds, str) and options.limiter.bounded:
        new = [
            _within(a, form.dtype, options.bounds) for a, form in zip(new, job.forms, strict=True)
        ]
    return [_formed(ends[1].scattered(a), form) for a, form in zip(new, job.forms, strict=True)]


class _Weighing:
    """A remapper's back end that adds each result to a balance, if there is one."""

    def __init__(self, remapper: Remapper, balance: Balance | None) -> None:
        self.backend = backend = remapper._backend
        self.source, self.target, self.options = backend.source, backend.target, backend.options
        self.balance = balance

    def remap(self, values: Any, density: Any) -> RemapResult:
        plain = type(values) is np.ndarray and values.dtype.kind == "f"
        values = values if plain else as_floats(values, "values")
        result = self.backend.remap(values, density)
        if self.balance is not None:
            scale = np.abs(result.mass_before)
            if np.fmin.reduce(values, axis=None) < 0:
                masses = np.abs(
                    values if density is None else values * as_floats(density, "density")
                )
                on_points = self.options.locations[0] == "points"
                sizes = point_volumes(self.source) if on_points else self.source.volumes
                sizes = np.ones(len(sizes)) if self.options.extensive else sizes
                rows = masses.reshape(-1, len(sizes))
                scale = np.einsum("fc,c->f", np.fmax(rows, 0, out=rows), sizes).reshape(scale.shape)
            self.balance.add(result, scale)
        return result


def _together(
    backend: _Weighing, fields: list[np.ndarray], density: Any, n_axes: int
) -> list[np.ndarray]:
    if len(fields) == 1:
        return [backend.remap(fields[0], density).values]
    stack = np.stack([as_floats(each, "values") for each in fields], axis=-n_axes - 1)
    density = (
        None if density is None else np.expand_dims(as_floats(density, "density"), -n_axes - 1)
    )
    new = backend.remap(stack, density).values
    return list(np.moveaxis(new, stack.ndim - n_axes - 1, 0))


def variant(remapper: Remapper, location: tuple[str, str], amounts: bool = False) -> Remapper:
    """Return the same remap for fields at a `location`, and if so asked for `amounts`."""
    assert remapper._definition is not None
    source, target, options = remapper._definition
    key = location, amounts or options.extensive
    if key == (tuple(options.locations), options.extensive):
        return remapper
    with _lock:
        known = _variants.setdefault(remapper, {})
        if key not in known:
            chosen = vars(replace(options.at(location), extensive=key[1]))
            density = remapper._density if location[0] == options.locations[0] else None
            known[key] = Remapper(source, target, density=density, **chosen)
        return known[key]


def _within(values: np.ndarray, dtype: np.dtype, bounds: Sequence[Any]) -> np.ndarray:
    """Round to a type, inward where the nearest number would pass the user's bounds."""
    values = values.astype(dtype)
    for end, beyond, inward in zip(bounds, (np.less, np.greater), (np.inf, -np.inf), strict=True):
        if end is not None:
            passed = beyond(values, np.asarray(end, np.float64))
            values[passed] = np.nextafter(values[passed], dtype.type(inward))
    return values


def _formed(values: np.ndarray, form: Form) -> np.ndarray:
    plain, gaps = np.ma.getdata(values), np.ma.getmaskarray(values)
    gaps = gaps | np.isnan(plain) if plain.dtype.kind == "f" else gaps
    plain = plain.astype(form.dtype)
    if gaps.any():
        plain[gaps] = form.fill
    return plain
