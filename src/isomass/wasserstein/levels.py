"""Coarser copies of a problem, and the way back from each to the next finer one."""

import math

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import kernel
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.problem import TransportProblem

_FEWEST_CELLS = 16  # Along the longest axis of the coarsest grid, at most.
_FEWEST_STEPS = 8
_LEAST_SHARE = 0.02  # A grid that sees less of the difference between the densities is no guide.


def hierarchy(finest: TransportProblem) -> list[TransportProblem]:
    """Return `finest` and its coarser copies, coarsest first. Sizes are halved, and rounded up."""
    levels = [finest]
    while max(levels[0].grid.shape) > _FEWEST_CELLS:
        grid, first, last, p = levels[0]
        shape = tuple((count + 1) // 2 if count > 4 else count for count in grid.shape)
        steps = grid.steps
        if 4 * steps > max(grid.shape):  # Else space is far the finer, and is coarsened alone.
            steps = max((steps + 1) // 2, min(steps, _FEWEST_STEPS))
        coarse = StaggeredGrid(steps, shape, grid.lengths)
        level = TransportProblem(coarse, _coarsen(first, shape), _coarsen(last, shape), p)
        if level.difference() < _LEAST_SHARE * finest.difference():
            break
        levels.insert(0, level)
    return levels


def refine(values: Floats, out: Floats, staggered: int | None = None) -> None:
    """Interpolate linearly from cell centres to those of the finer, contiguous array `out`.

    Along the axis `staggered`, `values` lie on all the faces, and `out` on each cell's upper one.
    """
    for axis in reversed(range(out.ndim)):
        old, new = values.shape[axis], out.shape[axis]
        if axis == staggered:
            places = np.arange(1, new + 1) * (old - 1) / new
        else:
            places = np.clip((np.arange(new) + 0.5) * old / new - 0.5, 0, old - 1)
        before, after = values.shape[:axis], math.prod(values.shape[axis + 1 :])
        finer = np.empty((*before, *out.shape[axis:])) if axis else out
        lines = np.ascontiguousarray(values).reshape(-1, old, after)
        _interpolate(lines, places, finer.reshape(-1, new, after))
        values = finer


def refine_path(path: Floats, coarse: StaggeredGrid, fine: TransportProblem) -> Floats:
    """Interpolate `path` to the finer grid, between that grid's own two densities."""
    grid = fine.grid
    refined = np.zeros(grid.free.shape)
    for axis, row in enumerate(grid.boxes(refined)):
        refine(coarse.staggered(path, axis), row[1:], axis)
    density = grid.boxes(refined)[0]
    density[0], density[-1] = fine.first, fine.last
    return refined


def _coarsen(density: Floats, shape: tuple[int, ...]) -> Floats:
    """Average over the coarse cells, in sums of positive terms, so positive stays positive."""
    for axis, new in enumerate(shape):
        old = density.shape[axis]
        cuts = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
        shares = (np.diff(cuts) / old).reshape(-1, *[1] * (density.ndim - axis - 1))
        pieces = shares * density.take(cuts[:-1] // new, axis)
        density = np.add.reduceat(pieces, np.searchsorted(cuts, np.arange(new) * old), axis)
    return density


@kernel
def _interpolate(values: Floats, places: Floats, out: Floats) -> None:
    """Interpolate along the middle axis at the fractional indices `places`, into `out`."""
    for i in range(len(values)):
        for j in range(len(places)):
            below = int(places[j])
            above, share = min(below + 1, values.shape[1] - 1), places[j] - below
            for k in range(values.shape[2]):
                out[i, j, k] = (1 - share) * values[i, below, k] + share * values[i, above, k]
