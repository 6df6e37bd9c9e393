"""The public remap of columns, which sends each the quickest way that gives `remap`'s answer."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh import Mesh, geometry_of
from isomass.remapping.columns.batch import Answer, Batch, Columns
from isomass.remapping.columns.fused import remap_fused
from isomass.remapping.columns.long_mesh import remap_long
from isomass.remapping.columns.survey import APART, EMPTY, HAS_SLIVER, HAS_THIN, kinds_of
from isomass.remapping.inputs import require_density_taken
from isomass.remapping.min_coverage import falls_short
from isomass.remapping.options import Options, RemapOptions
from isomass.remapping.result import Details, RemapResult
from isomass.remapping.serial import SerialRemapper
from isomass.support.arrays import INDEX, Floats, Indices, indices
from isomass.support.memory import require_memory
from isomass.support.progress import Progress
from isomass.support.threads import run_blocks

_BATCH = 2**17  # About how many layers, of both sides together, are worked on at a time.


def remap_columns(
    source_edges: ArrayLike,
    target_edges: ArrayLike,
    values: ArrayLike,
    axis: int = -1,
    *,
    density: ArrayLike | None = None,
    **options: Unpack[RemapOptions],
) -> RemapResult:
    """Remap along one `axis` of `values`, between edges that may differ in each column.

    A column is a line of layers along that axis. Each gives what `remap` gives on it alone. The
    other axes of all the arrays broadcast as in NumPy, and a 1D array serves all columns. No
    argument is changed.

    Args:
        source_edges: the edges of the n layers that hold the values: n + 1 along `axis`. They may
            rise or fall. Equal edges bound a layer of no thickness, and NaN marks missing edges at
            either end of a column.
        target_edges: the edges of the m new layers, likewise: m + 1 along `axis`.
        values: the layers' means, n along `axis`. NaN or a mask marks a missing one.
        axis: the axis of layers in `values`. In the other arrays it is as far from the last axis.
        density: the layers' densities, n along `axis`. The values are then per unit mass.
        **options: those of `Remapper`, but for `location`. With `linked=True` the fields along
            the last of the other axes are limited together, and share their edges and density.

    Returns:
        The new means, with m along `axis`, and NaN where nothing covers a layer. The masses are
        those of each column, so their shape is that of the values without `axis`.

    Raises:
        InputError: if the shapes do not fit, if a column's edges turn back, if the two sides
            overlap in no column, and for what `remap` refuses.
    """
    chosen = Options.checked(options)
    chosen.require_cells("remap_columns")
    if density is not None:
        require_density_taken(chosen)
    columns = Columns((source_edges, target_edges), values, density, axis, chosen)
    shape = columns.count, columns.fields, columns.new_layers
    work = f"a remap of {columns.count:,} columns"
    require_memory(40.0 * np.prod(shape, dtype=float), work, "remap fewer at a time")
    out = Answer(
        *(np.empty(shape) for _ in range(4)),  # type: ignore[arg-type]
        density=np.empty((*shape[:2], 0) if density is None else shape),  # type: ignore[misc]
        masses=np.zeros((*shape[:2], 3)),
        iterations=np.zeros(shape[:2], INDEX),
    )
    block = max(1, _BATCH // ((columns.layers + columns.new_layers) * max(columns.fields, 1)))
    with Progress("remapping", columns.count, chosen.progress, unit="column") as bar:

        def remap_block(start: int, stop: int) -> tuple[bool, bool]:
            batch, part = columns.batch(start, stop), out.part(start, stop)
            found = _remap_batch(columns, start, batch, replace(chosen, min_coverage=0.0), part)
            if chosen.min_coverage:
                _drop_short(batch, chosen, part)
            bar.advance(stop - start)
            return found

        found = run_blocks(remap_block, columns.count, block=block) if out.values.size else []
    if any(solid for solid, _ in found) and not any(meet for _, meet in found):
        raise InputError(
            "the source and the target overlap in no column: check the units and the signs of "
            "their edges"
        )
    details: Details = {
        name: partial(np.asarray, columns.arranged(getattr(out, name)))
        for name in ("lower", "upper", "coverage")
    }
    figures = [*np.moveaxis(out.masses, 2, 0), out.iterations]
    figures = [each.reshape(columns.stack) if columns.stack else each.item() for each in figures]
    new_density = None if density is None else columns.arranged(out.density)
    return RemapResult(columns.arranged(out.values), new_density, figures, details)


def _remap_batch(
    columns: Columns, start: int, batch: Batch, options: Options, out: Answer
) -> tuple[bool, bool]:
    """Fill `out`. Return whether any column has a thickness on both sides, and any overlaps."""
    source, target, values, density, _ = batch
    _check_values(columns, start, batch, options)
    kinds = kinds_of(source, target, len(values), options.geometry != "exact")
    meet = kinds < APART
    done, slivers = np.zeros(len(kinds), bool), (source.traits | target.traits) & HAS_SLIVER > 0
    if _fusable(batch, options):
        done = meet & ~slivers & (source.traits & HAS_THIN == 0)
        remap_fused(batch, kinds, done, options.degree, options.extensive, out)
    if done.all():
        return True, True

    columns.refuse(np.isinf(values), start, "values", "infinite", "mark a missing value with NaN")
    _leave_outside(batch, indices(~meet), options, out)
    alone = np.full(len(kinds), _couples_columns(batch, options)) | (slivers & options.extensive)
    if density is not None:  # An empty column's tracers would come from the others' range.
        alone |= (density == 0).any(axis=(1, 2)) & ~(np.abs(_masses(batch)) >= 0).any(axis=(1, 2))
    single = np.broadcast_to(np.diff(source.spans)[:, 0] == 1, kinds.shape)  # It has no slope.
    waiting, groups = meet & ~done, 2 * kinds + single
    for group in np.unique(groups[waiting & ~alone]).tolist():
        members = indices(waiting & ~alone & (groups == group))
        planned = replace(options, degree=0, sharpen=False) if group % 2 else options
        try:
            answer = remap_long(batch.take(members), group // 2, planned)
        except InputError:  # Find the column at fault.
            alone[members] = True
            continue
        out.put(members, answer)
    for column in indices(waiting & alone).tolist():
        try:
            _remap_alone(batch.take(np.array([column])), options, out.part(column, column + 1))
        except InputError as error:
            raise InputError(f"in {columns.name(start + column)}, {error}") from None
    return bool((kinds != EMPTY).any()), bool(meet.any())


def _check_values(columns: Columns, start: int, batch: Batch, options: Options) -> None:
    if batch.density is not None:
        wrong = (batch.density < 0) | np.isinf(batch.density)
        columns.refuse(wrong, start, "density", "negative or infinite", "a mass cannot be")
    if options.extensive:
        flat = ~(_thickness(batch) > 0)
        lost = flat & (np.abs(batch.values) > 0)
        columns.refuse(lost, start, "values", "not zero", "it has no thickness to take that from")


def _fusable(batch: Batch, options: Options) -> bool:
    plain = batch.density is None and batch.values.shape[1] == 1 and not options.sharpen
    usual = options.limiter.local and options.bounds_kind.nearest and options.degree < 2
    return plain and usual and not _couples_columns(batch, options)


def _couples_columns(batch: Batch, options: Options) -> bool:
    """Return whether on one long mesh a column's answer would depend on the others."""
    limiter = options.limiter
    apart = limiter.local or limiter.linear or (limiter.fusable and batch.density is None)
    special = options.boundary is not None or options.geometry == "swept" or options.independent
    return special or not apart


def _thickness(batch: Batch) -> Floats:
    return np.abs(np.diff(batch.source.edges))[:, None]


def _masses(batch: Batch) -> Floats:
    """Return what each layer holds of values per volume or mass; NaN if it has neither."""
    weights = _thickness(batch) * (1.0 if batch.density is None else batch.density)
    return np.where(weights > 0, weights * batch.values, np.nan)


def _leave_outside(batch: Batch, chosen: Indices, options: Options, out: Answer) -> None:
    """Fill `out` for columns in which nothing overlaps."""
    part = batch.take(chosen)
    totals = np.nansum(part.values if options.extensive else _masses(part), axis=2)
    for array in (out.values, out.lower, out.upper, out.density):
        array[chosen] = np.nan
    out.coverage[chosen], out.masses[chosen] = 0, totals[..., None] * [1, 0, 1]


def _drop_short(batch: Batch, options: Options, out: Answer) -> None:
    """Make the layers below `min_coverage` missing, and count their mass as outside."""
    short = falls_short(out.coverage, options.min_coverage)
    masses = np.where(short, out.values, 0.0) * (1.0 if batch.density is None else out.density)
    if not options.extensive:
        masses *= out.coverage * np.abs(np.diff(batch.target.edges))[:, None]
    out.masses[:] += np.nansum(masses, axis=2)[..., None] * [0, -1, 1]
    for array in (out.values, out.lower, out.upper, *[out.density] * (batch.density is not None)):
        array[short] = np.nan


def _remap_alone(batch: Batch, options: Options, out: Answer) -> None:
    """Fill `out` for a batch of one column."""
    (a, b), (c, d) = batch.source.spans[0], batch.target.spans[0]
    edges = batch.source.edges[0, a : b + 1], batch.target.edges[0, c : d + 1]
    source, target = (geometry_of(Mesh.from_axes(x)) for x in edges)
    fields = slice(None) if options.linked else 0
    if batch.limits is not None:
        options = replace(options, bounds=batch.limits[:, 0, fields, c:d])  # type: ignore[arg-type]
    density = None if batch.density is None else batch.density[0, 0, a:b]
    remapper = SerialRemapper.between(source, target, options)
    result = remapper.remap(batch.values[0, fields, a:b], density)
    for name in ("values", "lower", "upper", "coverage", "density")[: 4 + (density is not None)]:
        getattr(out, name)[:] = 0.0 if name == "coverage" else np.nan
        getattr(out, name)[..., c:d] = getattr(result, name)
    out.masses[0] = np.transpose([result.mass_before, result.mass_after, result.mass_outside])
    out.iterations[0] = result.iterations
