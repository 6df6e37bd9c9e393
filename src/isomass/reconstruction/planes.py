"""Stored gradients: from the face neighbours, or else from the fewest rings that are calm.

Over several rings the plane need not pass through the cell's own value, which counts as one member
among the others. All work is in the cell's own widths, so a stretched cell fits as well as a round
one.
"""

import math

import numpy as np

from isomass.mesh.spaces.frames import NO_PERIODS, unwrapped
from isomass.reconstruction.gradients import TINY, Stencils, sound_inverse, step_to
from isomass.reconstruction.stencils import (
    BOX,
    CALM_BOX,
    MOST,
    NEARLY_BOX,
    OWN,
    RINGS,
    Fit,
    add_ring,
    skew_of,
    spread_of,
    widths_of,
)
from isomass.support.arrays import INDEX, Flags, Floats, Indices, indices, offsets_from, rows
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.threads import run_blocks
from isomass.support.vectors import (
    NO_SQUARES,
    Point,
    Triangle,
    along,
    dot,
    lower_times,
    minus,
    point,
    put,
    symmetric_times,
    transposed_times,
    whitening,
    with_square,
)

_CALM, _BEARABLE = 1.0, 16.0  # the limits of a stencil's noise, and of the widest stencil's
_CALM_AT_WALL = 0.6
_SELF = 0.1  # the weight of the cell's own value, against all the others'
_MOST_RINGS = RINGS[1]

_Work = tuple[np.ndarray, Floats]  # the cells of a stencil, and a table of them; see `_solve`
_Own = tuple[Floats, Floats]  # the second moments of the cells to fit, and their limits of noise


def fit_planes(
    stencils: Stencils, valid: Flags, cells: Indices, second_moments: Floats
) -> tuple[list[Fit], Indices]:
    """Return fits of the `cells` by block, and those of them whose stencils resolve too few
    directions."""
    frames, dim = stencils.frames, stencils.frames.dim
    in_plane = dim == 2 and not frames.curved and frames.periods == NO_PERIODS
    fit, limits = _fit_in_plane if in_plane else _fit, _noise_limits(stencils, cells)

    def solve(start: int, stop: int) -> tuple[Fit, Indices]:
        counts, members = np.empty(stop - start, INDEX), np.empty((stop - start) * MOST, INDEX)
        block = Fit(cells[start:stop], counts, members, np.empty((len(members), dim)))
        work = np.empty(MOST + 1, np.int64), np.empty((MOST, 8))
        used = fit(stencils, valid, (second_moments[start:stop], limits[start:stop]), work, block)
        kept = members[:used].copy(), block.weights[:used].copy()
        return Fit(block.cells, offsets_from(counts), *kept), block.cells[counts == 0]

    fits, failed = zip(*run_blocks(solve, len(cells), block=8192), strict=True)
    return list(fits), np.concatenate(failed)


def _noise_limits(stencils: Stencils, cells: Indices) -> Floats:
    """Return the limit of each cell's noise. It is less within two cells of the boundary, where
    stencils lean to one side, and where the fields lie that would grow in round trips."""
    (offsets, targets), walled = stencils.neighbours, np.zeros(len(stencils.volumes), bool)
    ring: np.ndarray = np.searchsorted(offsets, indices(targets < 0), "right") - 1
    for _ in range(2):
        walled[ring] = True
        ring = targets[rows(offsets, ring)[1]]
        ring = ring[ring >= 0]
    walled[ring] = True
    return np.where(walled[cells], _CALM_AT_WALL, _CALM)


@inline
def _from_faces(
    stencils: Stencils, valid: Flags, cell: int, spread: Triangle, out: Fit, used: int, dim: int
) -> tuple[int, float]:
    """Write the fit of `gradients` from entry `used` of `out` on; return its size and its noise."""
    (offsets, targets), _, volumes, ghosts = stencils
    normal = span = NO_SQUARES
    end, members, weights = used, out.members, out.weights
    for k in range(uint32(offsets[cell]), uint32(min(offsets[cell + 1], offsets[cell] + MOST))):
        other = targets[k]
        if valid[uint32(other)] if other >= 0 else len(ghosts) > 0:
            step = step_to(stencils, cell, int64(other), dim)
            if dot(step, step) > 0:
                weight, members[uint32(end)] = 1 / dot(step, step), other
                normal, span = with_square(normal, step, weight), with_square(span, step, 1.0)
                _put(weights, end, along((0.0, 0.0, 0.0), step, weight), dim)
                end += 1
    inverse, sound = sound_inverse(normal, span, volumes[cell], dim)
    noise, own = 0.0, (0.0, 0.0, 0.0)
    for m in range(uint32(used), uint32(end)):
        y, z = weights[m, 1] if dim > 1 else 0.0, weights[m, 2] if dim > 2 else 0.0
        share = symmetric_times(inverse, (weights[m, 0], y, z))
        _put(weights, m, share, dim)
        ratio = volumes[cell] / volumes[uint32(members[m])] if members[m] >= 0 else 0.0
        noise = noise + ratio * dot(share, symmetric_times(spread, share))
        own = along(own, share, 1.0)
    return end - used, noise + OWN * dot(own, symmetric_times(spread, own)) if sound else np.inf


@inline
def _put(weights: Floats, row: int, share: Point, dim: int) -> None:
    weights[uint32(row), 0] = share[0]
    if dim > 1:
        weights[uint32(row), 1] = share[1]
    if dim > 2:
        weights[uint32(row), 2] = share[2]


@inline
def _solve(table: Floats, count: int, ring: int, dim: int) -> float:
    """Fill the members' shares in the gradient, and return the stencil's noise.

    A row of `table` is an offset in cell widths (3), a share (3), a weight, and the cell's volume
    over the member's.
    """
    total, mean = 0.0, (0.0, 0.0, 0.0)
    for m in range(count):
        x, ratio = point(table, m), table[m, 7] if table[m, 7] > 0 else 1.0
        table[m, 6] = 1 / (dot(x, x) * (math.sqrt(ratio) if ring <= 2 else ratio))
        total, mean = total + table[m, 6], along(mean, x, table[m, 6])
    mean = along((0.0, 0.0, 0.0), mean, 1 / (total * (1 + _SELF) + TINY))
    normal = with_square(
        (0.0, 0.0, 0.0, 1.0 * (dim < 2), 0.0, 1.0 * (dim < 3)), mean, _SELF * total
    )
    for m in range(count):
        normal = with_square(normal, minus(point(table, m), mean), table[m, 6])
    root, noise, own = whitening(normal, TINY), 0.0, (0.0, 0.0, 0.0)
    pivots = root[0] * root[3] * root[5]
    if not 0.5 < pivots * pivots * normal[0] * normal[3] * normal[5] < 1e4:
        return np.inf  # Its directions are nearly dependent.
    for m in range(count):
        share = transposed_times(root, lower_times(root, minus(point(table, m), mean)))
        share = along((0.0, 0.0, 0.0), share, table[m, 6])
        table[m, 3], table[m, 4], table[m, 5] = share
        noise, own = noise + table[m, 7] * dot(share, share), along(own, share, 1.0)
    return noise + OWN * dot(own, own)


@inline
def _from_rings(
    stencils: Stencils,
    valid: Flags,
    own: tuple[Triangle, float],
    work: _Work,
    out: Fit,
    used: int,
    dim: int,
) -> int:
    """Write the fit of the cell `seen[0]` from entry `used` of `out` on; return its size, or 0."""
    (seen, table), (widths, calm), volumes = work, own, stencils.volumes
    cell, front, size, count = seen[0], int64(0), int64(1), int64(0)
    for ring in range(1, _MOST_RINGS + 1):
        front, size = size, add_ring(stencils, valid, seen, front, size)
        for k in range(uint32(front), uint32(size)):
            other, step, at = seen[k], step_to(stencils, cell, seen[k], dim), uint32(count)
            put(table, at, lower_times(widths, step))
            table[at, 7] = volumes[cell] / volumes[uint32(other)] if other >= 0 else 0.0
            out.members[uint32(used + count)] = other
            count += dot(step, step) > 0 and (other < 0 or valid[uint32(other)])
        limit = calm if ring < _MOST_RINGS else _BEARABLE
        if (ring > 1 or dim == 1) and _solve(table, count, ring, dim) < limit:
            for m in range(uint32(count)):
                share = transposed_times(widths, (table[m, 3], table[m, 4], table[m, 5]))
                _put(out.weights, used + int64(m), share, dim)
            return count
    return 0


@kernel_noalloc
def _fit(stencils: Stencils, valid: Flags, own: _Own, work: _Work, out: Fit) -> int:
    """Fill `out`, with counts of members in place of its offsets. Return their sum."""
    return _fit_cells(stencils, valid, own, work, out, stencils.frames.dim)


@kernel_noalloc
def _fit_in_plane(stencils: Stencils, valid: Flags, own: _Own, work: _Work, out: Fit) -> int:
    """Do the same in flat 2D space without periods. Its constants make the usual case faster."""
    neighbours, frames, volumes, ghosts = stencils
    if not frames.centroids.shape[1] == out.weights.shape[1] == 2:
        return 0  # Unreachable. The test lets LLVM treat the row lengths as constants.
    plain = Stencils(neighbours, unwrapped(frames, False), volumes, ghosts)
    return _fit_cells(plain, valid, own, work, out, int64(2))


@inline
def _fit_cells(stencils: Stencils, valid: Flags, own: _Own, work: _Work, out: Fit, dim: int) -> int:
    used = int64(0)
    for i in range(len(out.cells)):
        cell, spread, calm = int64(uint32(out.cells[i])), spread_of(own[0], i), own[1][i]
        count, noise = _from_faces(stencils, valid, cell, spread, out, used, dim)
        if not noise < calm:
            widths, work[0][0] = widths_of(spread), cell
            skew = skew_of(stencils, cell, widths) if noise < np.inf else 1.0
            if not (skew < BOX or (skew < NEARLY_BOX and noise < CALM_BOX)):
                count = _from_rings(stencils, valid, (widths, calm), work, out, used, dim)
        out.offsets[i], used = count, used + count
    return used
