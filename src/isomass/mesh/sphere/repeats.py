"""Cells that a mesh lists more than once, as ocean grids do in their halos and along their fold."""

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.curve import sorting
from isomass.support.arrays import INDEX, Floats, Indices
from isomass.support.jit import kernel_noalloc
from isomass.support.vectors import dot, minus, point, size

_NEAR = 4e-3  # The share of a cell's size within which the centres of copies agree,
_CORNERS = 0.05  # and of its width within which their corners do.
_SLANT = np.array([0.5377, 0.3188, 0.7805])  # a direction along which no usual mesh is aligned


def first_copies(corners: Corners, centroids: Floats, volumes: Floats) -> Indices | None:
    """Return for each cell one that stands for all its copies; None if no cell has any."""
    heights = centroids @ _SLANT
    order = sorting(((heights + 2) * 2.0**60).astype(np.int64))
    firsts = np.arange(len(volumes), dtype=INDEX)
    places = np.column_stack([centroids, heights, _NEAR * np.sqrt(volumes)]).take(order, axis=0)
    return firsts if _link_copies(corners, places, order, volumes, firsts) else None


@kernel_noalloc
def _link_copies(
    corners: Corners, places: Floats, order: Indices, volumes: Floats, firsts: Indices
) -> bool:
    """`places` has the centre, its height and its tolerance for the cells in `order` of height."""
    found = False
    for i in range(len(order)):
        reach, k = places[i, 4], i + 1
        while k < len(order) and places[k, 3] - places[i, 3] < reach:
            if size(minus(point(places, i), point(places, k))) < 2 * reach:
                cell, other = order[i], order[k]
                covered = _lies_on(corners, cell, other, volumes)
                if covered and _lies_on(corners, other, cell, volumes):
                    firsts[other], found = firsts[cell], True
            k += 1
    return found


@kernel_noalloc
def _lies_on(corners: Corners, cell: int, other: int, volumes: Floats) -> bool:
    """Return whether every corner of the cell is one of the other's."""
    points, offsets, nodes = corners
    farthest, length2 = 0.0, 0.0
    for node in nodes[offsets[cell] : offsets[cell + 1]]:
        nearest = np.inf
        for theirs in nodes[offsets[other] : offsets[other + 1]]:
            step = minus(point(points, node), point(points, theirs))
            nearest, length2 = min(nearest, dot(step, step)), max(length2, dot(step, step))
        farthest = max(farthest, nearest)
    return farthest * length2 < (_CORNERS * volumes[cell]) ** 2
