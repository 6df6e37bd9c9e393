"""Who touches whom among cells with very many sides, in time near-linear in their number."""

import numpy as np

from isomass.mesh import seams
from isomass.mesh.boxtree import BoxTree
from isomass.mesh.cells import Faces
from isomass.mesh.connectivity import COLLAPSED, UNMATCHED
from isomass.mesh.curve import sorting
from isomass.mesh.spaces.base import Space
from isomass.support.arrays import INDEX, Flags, Floats, Indices, indices, offsets_from, owners

_REACH = 25  # A side's gaps are those of a cell at most so many times as wide as it is long.
_OPEN_SIDES = 8  # The most boundary faces of a cell that join its stencil.


def equal_points(points: Floats, apart: Flags) -> Indices:
    """Return for each point the first that equals it. Those that stay `apart` equal no other."""
    keys = np.zeros(len(points), np.uint64)
    for column in points.T:
        keys = (keys ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    kept = indices(~apart)
    order = kept[sorting(keys[kept].view(np.int64))]
    ordered = points.take(order, axis=0)
    fresh = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    same = np.arange(len(points), dtype=INDEX)
    same[order] = order[fresh][np.cumsum(fresh) - 1]
    return same


def match_sides(sides: Faces, same: Indices) -> tuple[Indices, Indices]:
    """Return what `connectivity.match_sides` does, by sorting."""
    a, b = same[sides.nodes[::2]], same[sides.nodes[1::2]]
    keys = np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)
    order = np.argsort(keys, kind="stable")
    repeats = np.concatenate([[False], np.diff(keys[order]) == 0, [False]])
    pairs = indices(repeats[1:-1] & ~repeats[:-2] & ~repeats[2:])
    twins = np.full(len(keys), UNMATCHED, INDEX)
    twins[order[pairs]], twins[order[pairs + 1]] = order[pairs + 1], order[pairs]
    twins[a == b] = COLLAPSED
    return twins, np.where(twins >= 0, owners(sides.first)[twins], twins)


def contacts(
    sides: Faces, unmatched: seams.BoundaryFaces, points: Floats, volumes: Floats, space: Space
) -> Indices:
    """Return what `seams.contacts` does, looking only at sides in the box of another cell."""
    cells, starts, own = np.unique(unmatched.cells, return_index=True, return_inverse=True)
    if len(cells) < 2:
        return np.empty((0, 2), INDEX)
    a, b = (points.take(unmatched.faces.nodes[k::2], axis=0) for k in range(2))
    lengths = np.linalg.norm(b - a, axis=1, keepdims=True)
    widths, steps = space.gauge(sides, cells, points, volumes[cells])
    gauge = seams.Gauge(np.minimum(widths[own], _REACH * lengths), steps[own])
    margins = gauge.gaps() + 1e-9 * lengths + (lengths**2 if space.curved else 0.0)
    low, high = np.minimum(a, b) - margins, np.maximum(a, b) + margins
    whole = np.hstack([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)])
    near = indices(np.diff(BoxTree(whole).search(np.hstack([low, high]))[0]) > 1)
    if len(near) == 0:
        return np.empty((0, 2), INDEX)
    chosen = seams.take_sides(sides, unmatched.sides[near])
    gauge = seams.Gauge(gauge.widths[near], gauge.steps[near])
    return near[seams.contacts(chosen, points, volumes, gauge, space)]


def distinct_neighbours(cells: Indices, targets: Indices, count: int) -> tuple[Indices, Indices]:
    """Return offsets by cell and its `targets`: each other cell once, and a few boundary faces."""
    inner, outer = (targets >= 0) & (targets != cells), indices(targets < 0)
    pairs = np.unique(cells[inner].astype(np.int64) * count + targets[inner])
    open_sides = offsets_from(np.bincount(cells[outer], minlength=count))
    rank, total = np.arange(len(outer)) - open_sides[cells[outer]], np.diff(open_sides)
    outer = outer[rank * _OPEN_SIDES % total[cells[outer]] < _OPEN_SIDES]
    cells = np.concatenate([pairs // count, cells[outer]])
    targets = np.concatenate([pairs % count, targets[outer]]).astype(INDEX)
    return offsets_from(np.bincount(cells, minlength=count)), targets[cells.argsort(kind="stable")]
