"""Pieces of 1D meshes, and of rectilinear grids as products of one pass along each axis."""

from functools import reduce

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count
from isomass.mesh.rings import TURN, shell_centres
from isomass.overlap.moments import SNAP
from isomass.overlap.periodic import images, shared_periods
from isomass.overlap.pieces import Block, Pieces
from isomass.support.arrays import INDEX, Floats, Indices, offsets_from, owners
from isomass.support.jit import kernel_noalloc
from isomass.support.threads import run_blocks

AxisPieces = tuple[Indices, Indices, Floats]  # offsets by target interval, donors and moments


def box_pieces(source: Geometry, target: Geometry, degree: int, periods: Floats) -> Pieces:
    """Return the exact pieces of two 1D meshes, or of two rectilinear grids."""
    dim = source.dim
    axes = [
        _axis_pieces(_intervals(source, axis), _intervals(target, axis), periods[axis : axis + 1])
        for axis in range(dim)
    ]
    if source.space.revolved:
        axes[0] = _shells(_intervals(source, 0), axes[0])
    counts = reduce(np.multiply.outer, [np.diff(offsets) for offsets, _, _ in axes]).ravel()
    unit = (np.array([0, 1], INDEX), np.zeros(1, INDEX), np.ones((1, 3)))
    x, y, z = axes + [unit] * (3 - dim)
    ny, nz = (*source.topology.shape[1:], 1, 1)[:2]
    units = np.eye(3, dtype=INDEX)
    linear = [units[i] for i in range(dim)]
    squares = [units[i] + units[j] for i in range(dim) for j in range(i, dim)]
    powers = np.array([0 * units[0], *linear, *squares][: moment_count(dim, degree)])

    def multiply(start: int, stop: int) -> Block:
        offsets = offsets_from(counts[start:stop])
        donors, moments = np.empty(offsets[-1], INDEX), np.empty((offsets[-1], len(powers)))
        block = Block(start, offsets, donors, moments)
        _multiply(x, y, z, ny, nz, powers, block)
        return block

    return Pieces(run_blocks(multiply, len(target)), len(source))


def nests(source: Geometry, target: Geometry) -> bool:
    """Return whether the two are grids, and no edge of the target's cuts a cell of the source."""
    if source.axes is None or target.axes is None or source.space != target.space:
        return False
    periods = (360.0, 0.0) if source.space.curved else shared_periods(source, target)
    for ours, theirs, period in zip(source.axes, target.axes, periods, strict=True):
        edges, tolerance = np.sort(ours), SNAP * max(np.abs(ours).max(), np.abs(theirs).max())
        cuts = theirs - period * np.floor((theirs - edges[0]) / period) if period else theirs
        before, after = (np.searchsorted(edges, cuts + shift) for shift in (-tolerance, tolerance))
        if ((before == after) & (before > 0) & (before < len(edges))).any():
            return False
    return True


def _intervals(mesh: Geometry, axis: int) -> Floats:
    if mesh.axes is None:
        return mesh.boxes
    return np.sort(np.column_stack([mesh.axes[axis][:-1], mesh.axes[axis][1:]]), axis=1)


def _axis_pieces(source: Floats, target: Floats, period: Floats) -> AxisPieces:
    """Return for each target interval the source intervals that it meets, and the moments."""
    order = np.argsort(source[:, 0], kind="stable").astype(INDEX)
    copies, shifts = images(target, np.array([source.min(), source.max()]), period)
    target_cells = owners(copies)
    wanted = target[target_cells] + shifts
    first = np.searchsorted(np.maximum.accumulate(source[order, 1]), wanted[:, 0], "right")
    last = np.searchsorted(source[order, 0], wanted[:, 1], "left")
    found = interval_pieces(source[order], wanted, target[target_cells], first, last)
    return found[0][copies], order[found[1]], found[2]


def interval_pieces(
    source: Floats, wanted: Floats, unshifted: Floats, first: np.ndarray, last: np.ndarray
) -> AxisPieces:
    """Return the real pieces of each `wanted` interval with the source's from `first` to `last`.

    Round-off is judged by where it was given, `unshifted` by any period.
    """
    offsets = offsets_from(np.maximum(last - first, 0))
    query = owners(offsets)
    donors = (first[query] + np.arange(len(query)) - offsets[query]).astype(INDEX)
    starts, ends = source[donors, 0], source[donors, 1]
    low, high = np.maximum(starts, wanted[query, 0]), np.minimum(ends, wanted[query, 1])
    largest = np.maximum(-unshifted[:, 0], unshifted[:, 1])[query]
    real = high - low > SNAP * np.maximum(largest, np.maximum(-starts, ends))
    sizes, middles = (high - low)[real], ((low - starts) + (high - ends))[real] / 2
    moments = np.column_stack([sizes, sizes * middles, sizes * (middles**2 + sizes**2 / 12)])
    return offsets_from(np.bincount(query[real], minlength=len(wanted))), donors[real], moments


def _shells(source: Floats, flat: AxisPieces) -> AxisPieces:
    """Weigh the pieces along the radius by it, and take them about their donors' mean radii."""
    offsets, donors, moments = flat
    inner, outer = source[donors].T
    sizes, middles = moments[:, 0], moments[:, 1] / moments[:, 0]
    radii, squares = (inner + outer) / 2 + middles, sizes**2 / 12
    x = middles - shell_centres(inner, outer)
    means = radii, radii * x + squares, radii * (x * x + squares) + 2 * x * squares
    return offsets, donors, TURN * sizes[:, None] * np.column_stack(means)


@kernel_noalloc
def _multiply(
    x: AxisPieces, y: AxisPieces, z: AxisPieces, ny: int, nz: int, powers: Indices, block: Block
) -> None:
    start, offsets, donors, moments = block
    (x_offsets, x_donors, xs), (y_offsets, y_donors, ys), (z_offsets, z_donors, zs) = x, y, z
    p = 0
    for cell in range(start, start + len(offsets) - 1):
        rest, k = divmod(cell, len(z_offsets) - 1)
        i, j = divmod(rest, len(y_offsets) - 1)
        for a in range(x_offsets[i], x_offsets[i + 1]):
            for b in range(y_offsets[j], y_offsets[j + 1]):
                for c in range(z_offsets[k], z_offsets[k + 1]):
                    donors[p] = (x_donors[a] * ny + y_donors[b]) * nz + z_donors[c]
                    for m in range(len(powers)):
                        u, v, w = powers[m, 0], powers[m, 1], powers[m, 2]
                        moments[p, m] = xs[a, u] * ys[b, v] * zs[c, w]
                    p += 1
