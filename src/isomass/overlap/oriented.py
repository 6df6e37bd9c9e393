"""Oriented boxes round thin, slanted cells, and round the nodes of a tree over them.

As in `boxtree`, such a box is d rows of axes, a row for its centre and one of half-lengths.
"""

import math

import numpy as np

from isomass.mesh.boxtree import Tree
from isomass.mesh.cells import Corners
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import EPSILON, Floats, Indices
from isomass.support.jit import inline, int64, kernel_noalloc
from isomass.support.threads import run_blocks

_SWEEPS = 6  # of Jacobi's rotations, at most
_SQUARE = 0.02  # Two axes will do once the corners' heights along them correlate less than this.


def orient_cells(mesh: Geometry, cells: Indices) -> Floats:
    """Return boxes along the principal axes of the corners of the `cells`."""
    dim = mesh.n_coordinates
    boxes = np.empty((len(cells), dim + 2, dim))
    boxes[:, :dim], boxes[:, dim] = np.eye(dim), mesh.centroids.take(cells, axis=0)
    run_blocks(_orient_cells, len(cells), mesh.corners, cells, mesh.space.curved, boxes)
    return boxes


def orient_nodes(tree: Tree, cells: Floats) -> Floats:
    """Return a box round each node's members among the sorted `cells`, along the middle one."""
    boxes = cells.take(tree.spans[:, 0] + (tree.spans[:, 1] - tree.spans[:, 0]) // 2, axis=0)
    _orient_nodes(tree.left, tree.spans, cells, boxes)
    return boxes


@inline
def _height(box: Floats, axis: int, place: Floats) -> float:
    """Return how far a `place` is from the box's centre, along one of its axes."""
    height, dim = 0.0, len(place)
    for k in range(dim):
        height += box[axis, k] * (place[k] - box[dim, k])
    return height


@inline
def _span(box: Floats, axis: int, low: float, high: float) -> None:
    """Make the box reach from `low` to `high` along an axis."""
    dim = box.shape[1]
    box[dim + 1, axis] = (high - low) / 2
    for k in range(dim):
        box[dim, k] += box[axis, k] * (low + high) / 2


@inline
def _allow_round_off(box: Floats) -> None:
    dim, reach = box.shape[1], 0.0
    for k in range(dim):
        reach = max(reach, abs(box[dim, k]) + 2 * box[dim + 1, k])
    for k in range(dim):
        box[dim + 1, k] += 16 * EPSILON * reach


@inline
def _turn(box: Floats, p: int, q: int, points: Floats, nodes: Indices) -> bool:
    """Turn two axes in their plane to the principal ones. Return whether there was need."""
    pp = pq = qq = 0.0
    for node in nodes:
        a, b = _height(box, p, points[node]), _height(box, q, points[node])
        pp, pq, qq = pp + a * a, pq + a * b, qq + b * b
    if not abs(pq) > _SQUARE * math.sqrt(pp) * math.sqrt(qq):
        return False
    tangent = 2 * pq / (pp - qq + math.copysign(math.hypot(pp - qq, 2 * pq), pp - qq))
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    for k in range(box.shape[1]):
        a, b = box[p, k], box[q, k]
        box[p, k], box[q, k] = cosine * (a + tangent * b), cosine * (b - tangent * a)
    return True


@inline
def _least_cosine(centre: Floats, points: Floats, nodes: Indices) -> float:
    """Return the cosine of the angle between a cell's centre and its farthest corner."""
    length, least = math.sqrt(centre[0] ** 2 + centre[1] ** 2 + centre[2] ** 2) + 1e-300, 1.0
    for node in nodes:
        corner = points[node]
        along = corner[0] * centre[0] + corner[1] * centre[1] + corner[2] * centre[2]
        least = min(least, along / length)
    return least


@kernel_noalloc
def _orient_cells(
    start: int, stop: int, corners: Corners, cells: Indices, curved: bool, boxes: Floats
) -> None:
    """Turn and size `boxes`, which come with the plain axes and the cells' centroids."""
    points, dim = corners.points, boxes.shape[2]
    for i in range(start, stop):
        box = boxes[i]
        nodes = corners.nodes[corners.offsets[cells[i]] : corners.offsets[cells[i] + 1]]
        for _ in range(_SWEEPS if dim == 3 else 1):
            turned = False
            for q in range(1, dim):
                for p in range(q):
                    turned |= _turn(box, int64(p), int64(q), points, nodes)
            if not turned:
                break
        cosine = _least_cosine(box[dim], points, nodes) if curved else 1.0
        for axis in range(dim):
            low, high, level = np.inf, -np.inf, 0.0
            for node in nodes:
                height = _height(box, axis, points[node])
                low, high = min(low, height), max(high, height)
            if curved:  # The cell bulges over its chords, by a factor of 1 / cosine at most.
                for k in range(dim):
                    level += box[axis, k] * box[dim, k]
                growth = 1 / cosine - 1
                low = low + growth * min(level + low, 0.0) if cosine > 0.1 else -2.0
                high = high + growth * max(level + high, 0.0) if cosine > 0.1 else 2.0
            _span(box, axis, low, high)
        _allow_round_off(box)


@kernel_noalloc
def _orient_nodes(left: Indices, spans: Indices, cells: Floats, boxes: Floats) -> None:
    """Size the nodes' `boxes`, children first: round a leaf's cells, or else round two children."""
    dim = boxes.shape[2]
    for node in range(len(left) - 1, -1, -1):
        box, child = boxes[node], left[node]
        members = boxes[child : child + 2] if child else cells[spans[node, 0] : spans[node, 1]]
        for axis in range(dim):
            low, high = np.inf, -np.inf
            for m in range(len(members)):
                member, radius = members[m], 0.0
                for other in range(dim):
                    cosine = 0.0
                    for k in range(dim):
                        cosine += box[axis, k] * member[other, k]
                    radius += abs(cosine) * member[dim + 1, other]
                height = _height(box, axis, member[dim])
                low, high = min(low, height - radius), max(high, height + radius)
            _span(box, axis, low, high)
        _allow_round_off(box)
