"""Remapping the named fields of a file, and summing up what happened to each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isomass.cli.console import notice
from isomass.cli.inputs import value_range
from isomass.cli.options import Pairs
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.data import listed
from isomass.interop.sorting import require_distinct
from isomass.mesh import Mesh
from isomass.remapping import Remapper, RemapResult
from isomass.remapping.vectors import remap_vectors
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats
from isomass.support.comm import Communicator
from isomass.support.progress import Progress


@dataclass(frozen=True, eq=False)
class FieldSummary:
    """A field before and after, its coverage, and the figures that are printed for it."""

    before: np.ndarray
    after: np.ndarray
    coverage: Floats
    figures: dict[str, Any]


def choose_fields(
    data: MeshData, asked: Sequence[str], density: str | None, vectors: Pairs = ()
) -> tuple[list[str], list[str]]:
    """Return the names of the fields to average, and of the integer fields to carry as labels."""
    parts = [name for pair in vectors for name in pair]
    for name in [*asked, *parts, *filter(None, [density])]:
        data.field(name)
    require_distinct(vectors, density)
    if density and data.fields[density].shape != data.mesh.shape:
        raise InputError(f"the density {density!r} has components: it must be one number to a cell")
    if asked:
        return list(dict.fromkeys([*asked, *parts, *filter(None, [density])])), []
    if not data.fields:
        found, advice = "", "the file with the fields comes first, and the new mesh second"
        if data.point_fields:
            found = f", only fields on points that are left out ({listed(data.point_fields, 6)})"
        raise InputError(f"the source has no cell fields{found}: {advice}")
    summed = {density, *data.amounts, *parts}
    labels = [n for n, v in data.fields.items() if v.dtype.kind != "f" and n not in summed]
    if labels:
        notice(
            f"integer fields are not averaged ({listed(labels, 6)}): each cell takes the value "
            "that covers most of it. Name one with --field to average it"
        )
    return [name for name in data.fields if name not in labels], labels


def average_fields(
    data: MeshData,
    target: Mesh,
    names: list[str],
    comm: Communicator,
    vectors: Pairs,
    density: str | None,
    **options: Any,
) -> dict[str, FieldSummary]:
    """Remap each field with its mass conserved. `options` are those of a `Remapper`.

    The fields that the file marks as amounts are remapped as such, and take no density.
    The pairs among them that are `vectors` keep the totals of their Cartesian components.
    """
    marked = [] if options["extensive"] else [name for name in names if name in data.amounts]
    if marked:
        notice(f"the file marks {listed(marked, 6)} as sums over cells: remapped as --extensive")
    remappers = {}
    for summed in sorted({options["extensive"] or name in marked for name in names}):
        chosen: dict[str, Any] = options | {"extensive": summed}
        remappers[summed] = Remapper(data.mesh, target, comm=comm, progress=True, **chosen)
    old, new = options.get("location", ("cells", "cells"))
    volumes = data.mesh.point_volumes if old == "points" else data.mesh.volumes
    summaries, shape = {}, volumes.shape
    n_axes = len(shape), 1 if new == "points" else len(target.shape)
    apart = {density, *(name for pair in vectors for name in pair)}
    tracers = [name for name in names if name not in apart]
    kinds = [[name for name in tracers if (name in marked) == summed] for summed in (False, True)]
    groups = list(filter(None, kinds)) if options["linked"] else [[name] for name in tracers]
    groups += [[density]] if density else []
    carrier = None if density is None else data.fields[density]
    if density in marked:
        carrier = as_floats(carrier, "density") / np.where(volumes > 0, volumes, np.inf)
    for pair in vectors:
        remapper = remappers[options["extensive"] or pair[0] in marked]
        east, north = (as_floats(data.fields[name], name) for name in pair)
        try:
            with comm.together():
                weights = None if pair[0] in marked else carrier
                components = remap_vectors(remapper._backend, east, north, weights)
        except InputError as error:
            raise InputError(f"cannot remap the vector {listed(pair)}: {error}") from None
        coverage = remapper(0 * (east + north)).coverage
        for name, after in zip(pair, components, strict=True):
            summaries[name] = _summary(data, n_axes, name, after, coverage, {}, comm)
    with Progress("remapping", len(groups), shown=True, unit="field") as progress:
        for group in groups:
            extensive = options["extensive"] or group[0] in marked
            weights = None if density in group or group[0] in marked else carrier
            stacks = [data.fields[name].shape[: -len(shape)] for name in group]
            rows = [as_floats(data.fields[name], name) for name in group]
            values = rows[0] if len(rows) == 1 else np.concatenate(list(map(_rows, rows, stacks)))
            try:
                with comm.together():
                    result = remappers[extensive](values, density=weights)
            except InputError as error:
                which = ", ".join(map(repr, group))
                raise InputError(f"cannot remap the field {which}: {error}") from None
            masses = values * (1 if weights is None else weights)
            masses = masses if extensive else masses * volumes
            balance = _balance(result, masses, len(shape), comm)
            parts = (_split(a, stacks) for a in (result.values, result.coverage, *balance.values()))
            for name, after, coverage, *figures in zip(group, *parts, strict=True):
                own = dict(zip(balance, figures, strict=True))
                summaries[name] = _summary(data, n_axes, name, after, coverage, own, comm)
            progress.advance()
    return summaries


def _rows(array: np.ndarray, stack: tuple[int, ...]) -> np.ndarray:
    return array.reshape(math.prod(stack), *array.shape[len(stack) :])


def _split(rows: Any, stacks: list[tuple[int, ...]]) -> list[Any]:
    """Split the rows of linked fields into an array for each field."""
    if len(stacks) == 1:
        return [rows]
    parts = np.split(rows, np.cumsum([math.prod(stack) for stack in stacks[:-1]]))
    return [a.reshape(stack + a.shape[1:]) for a, stack in zip(parts, stacks, strict=True)]


def remap_labels(
    data: MeshData, target: Mesh, names: list[str], comm: Communicator
) -> dict[str, FieldSummary]:
    """Give each target cell the value that covers most of it, or the least such value."""
    options: dict[str, Any] = {"degree": 0, "method": "none", "geometry": "exact", "progress": True}
    remapper = Remapper(data.mesh, target, comm=comm, **options)
    summaries = {}
    for name in names:
        before = data.fields[name]
        after = remapper.majority(before)
        coverage = remapper(np.where(np.ma.getmaskarray(before), np.nan, 1.0)).coverage
        summaries[name] = _summary(
            data, (len(data.mesh.shape), len(target.shape)), name, after, coverage, {}, comm
        )
    return summaries


def save_weights(
    path: str, data: MeshData, like: MeshData, asked: Sequence[str], **options: Any
) -> None:
    """Write the weights for the missing values of the first field, in the files' own order."""
    from isomass.stored.weights import write_weights

    names = list(asked) or sorted(data.fields, key=lambda name: data.fields[name].dtype.kind != "f")
    masks = {n: ~np.isnan(as_floats(data.field(n), n)).reshape(-1, *data.mesh.shape) for n in names}
    valid = masks[names[0]][0] if names else None
    if others := [name for name, mask in masks.items() if (mask != valid).any()]:
        notice(
            f"the weights are for the missing values of {names[0]!r}, and other ones are missing "
            f"in {listed(others, 6)}: choose with --field"
        )
    if options["degree"]:
        notice("weights hold no limiter, and so may overshoot: those of --degree 0 do not")
    options["density"] = None
    remapper = Remapper(data.mesh, like.mesh, progress=True, **options)
    write_weights(remapper, path, valid, (data._layout, like._layout))


def _balance(
    result: RemapResult, masses: np.ndarray, n_axes: int, comm: Communicator
) -> dict[str, Any]:
    """Return the masses, and their error relative to the sum of the absolute cell `masses`."""
    scale = comm.sum(np.nansum(np.abs(as_floats(masses, "masses")), tuple(range(-n_axes, 0))))
    drift = np.abs(result.mass_after + result.mass_outside - result.mass_before)
    return {
        "mass_before": result.mass_before,
        "mass_after": result.mass_after,
        "mass_outside": result.mass_outside,
        "relative_error": drift / np.where(scale > 0, scale, 1.0),
    }


def _summary(
    data: MeshData,
    n_axes: tuple[int, int],
    name: str,
    after: np.ndarray,
    coverage: Floats,
    masses: dict[str, Any],
    comm: Communicator,
) -> FieldSummary:
    coverage = np.broadcast_to(coverage, after.shape)
    least = coverage.min(axis=tuple(range(after.ndim - n_axes[1])))
    figures = {
        **masses,
        "range_before": comm.span(value_range(data.fields[name], n_axes[0])),
        "range_after": comm.span(value_range(after, n_axes[1])),
        "unit": data.units.get(name),
        "cells_uncovered": comm.sum(np.count_nonzero(least == 0)),
        "cells_partly_covered": comm.sum(np.count_nonzero((least > 0) & (least < 1))),
    }
    return FieldSummary(data.fields[name], after, coverage, figures)
