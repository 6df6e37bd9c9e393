"""Intersections of triangles, the commonest cells by far: with no branch, many pairs at a time.

Moments are sums over cones from the clipping triangle's first corner. Its two edges at that corner
then add nothing, so the other triangle's edges are merely shortened to the wedge between them.
Only the third edge closes the outline with a new one. A triangle is a tuple of three x and y.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.overlap.moments import SNAP, fan_moments
from isomass.overlap.search import Candidates, Clipped
from isomass.support.arrays import Floats, Indices, owners
from isomass.support.jit import inline, int64, kernel_noalloc, uint32

Triangle = tuple[float, ...]
Line = tuple[float, float, float, float]  # a point and a direction

# The work array has a row of so many pairs for each number: the two triangles, and then these.
_PAIRS = 64
_SIGNS, _TOLERANCE, _MOMENTS, _ROWS = 12, 14, 15, 21


class _Flat(NamedTuple):  # a mesh of triangles, with every array flattened
    points: Floats
    nodes: Indices
    signs: np.ndarray
    boxes: Floats
    centroids: Floats


def clip_triangles(source: Geometry, target: Geometry, pairs: Candidates, out: Clipped) -> None:
    """Fill `out` as `clip_polygons` does, for two meshes of triangles alone."""
    _clip(_flat(source), _flat(target), pairs, owners(pairs.offsets), np.zeros(_ROWS * _PAIRS), out)
    np.cumsum(out.offsets, out=out.offsets)


def _flat(mesh: Geometry) -> _Flat:
    nodes, signs = mesh.topology.cells.nodes, mesh.topology.signs
    return _Flat(mesh.points.ravel(), nodes, signs, mesh.boxes.ravel(), mesh.centroids.ravel())


@inline
def _height(line: Line, x: float, y: float, tolerance: float) -> float:
    """Return how far a point is left of a line, times the line's length; 0 within `tolerance`."""
    height = line[2] * (y - line[1]) - line[3] * (x - line[0])
    return height if abs(height) > tolerance * (abs(line[2]) + abs(line[3])) else 0.0


@inline
def _shortened(
    edge: Line, line: Line, tolerance: float, begin: float, end: float
) -> tuple[float, float]:
    """Narrow a range of the edge from (x, y) along e to what is left of a line."""
    x, y, ex, ey = edge
    a, b = _height(line, x, y, tolerance), _height(line, x + ex, y + ey, tolerance)
    t = a / (a - b)
    begin = t if (a < 0) & (t > begin) else begin
    end = t if (b < 0) & (t < end) else end
    return begin, 0.0 if (a <= 0) & (b <= 0) else end


@inline
def _add_edge(
    sums: tuple[float, ...], edge: Line, left: Line, right: Line, tolerance: float, quadratic: bool
) -> tuple[float, ...]:
    x, y, ex, ey = edge
    begin, end = _shortened(edge, left, tolerance, 0.0, 1.0)
    begin, end = _shortened(edge, right, tolerance, begin, end)
    begin = begin if begin < 1 else 1.0
    end = end if end > begin else begin
    x, y = x - left[0], y - left[1]
    ax, ay, bx, by = x + begin * ex, y + begin * ey, x + end * ex, y + end * ey
    fan = fan_moments(left[0], left[1], ax, ay, bx, by, quadratic)
    first = sums[0] + fan[0], sums[1] + fan[1], sums[2] + fan[2]
    length = sums[6] + (end - begin) * (abs(ex) + abs(ey))
    return (*first, sums[3] + fan[3], sums[4] + fan[4], sums[5] + fan[5], length)


@inline
def _within(p: tuple[float, ...], q: tuple[float, ...], cap: Line) -> tuple[Line, Line]:
    """Return an edge's part at or above height zero, and `cap` with its end at any crossing."""
    t = p[2] / (p[2] - q[2])
    leaves, enters = (p[2] >= 0) & (q[2] < 0), (p[2] < 0) & (q[2] >= 0)
    t = t if leaves | enters else 0.0
    x, y = p[0] + t * (q[0] - p[0]), p[1] + t * (q[1] - p[1])
    x0, y0 = (x, y) if enters else (p[0], p[1])
    x1, y1 = (x, y) if q[2] < 0 else (q[0], q[1])
    start = (x, y) if leaves else (cap[0], cap[1])
    end = (x, y) if enters else (cap[2], cap[3])
    return (x0, y0, x1 - x0, y1 - y0), (*start, *end)


@inline
def _overlap(
    t: Triangle, s: Triangle, sign: float, tolerance: float, quadratic: bool
) -> tuple[float, ...]:
    """Return six moments of the part of `t` in `s`, signed as `t` is, and its rough perimeter."""
    left = (s[0], s[1], sign * (s[2] - s[0]), sign * (s[3] - s[1]))
    base = (s[2], s[3], sign * (s[4] - s[2]), sign * (s[5] - s[3]))
    right = (s[0], s[1], sign * (s[0] - s[4]), sign * (s[1] - s[5]))
    a = (t[0], t[1], _height(base, t[0], t[1], tolerance))
    b = (t[2], t[3], _height(base, t[2], t[3], tolerance))
    c = (t[4], t[5], _height(base, t[4], t[5], tolerance))
    first, cap = _within(a, b, (0.0, 0.0, 0.0, 0.0))
    second, cap = _within(b, c, cap)
    third, cap = _within(c, a, cap)
    sums: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    closing = (cap[0], cap[1], cap[2] - cap[0], cap[3] - cap[1])
    sums = _add_edge(sums, first, left, right, tolerance, quadratic)
    sums = _add_edge(sums, second, left, right, tolerance, quadratic)
    sums = _add_edge(sums, third, left, right, tolerance, quadratic)
    sums = _add_edge(sums, closing, left, right, tolerance, quadratic)
    length = sums[6] if (a[2] > 0) | (b[2] > 0) | (c[2] > 0) else np.inf
    return sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], length


@inline
def _lane(work: Floats, first: int, k: int) -> Triangle:
    at = first * _PAIRS + k
    x = work[at], work[at + _PAIRS], work[at + 2 * _PAIRS]
    return (*x, work[at + 3 * _PAIRS], work[at + 4 * _PAIRS], work[at + 5 * _PAIRS])


@inline
def _measure(work: Floats, extra: int) -> None:
    """Fill the rows of moments, the second ones if `extra`, with no area where it is round-off."""
    quadratic = extra > 0
    for k in range(_PAIRS):
        tolerance, sign = work[_TOLERANCE * _PAIRS + k], work[_SIGNS * _PAIRS + k]
        turn = work[(_SIGNS + 1) * _PAIRS + k]
        clipped, clipping = _lane(work, int64(6), k), _lane(work, int64(0), k)
        sums = _overlap(clipped, clipping, sign, tolerance, quadratic)
        area, at = turn * sums[0], _MOMENTS * _PAIRS + k
        work[at] = area if area > tolerance * sums[6] else 0.0
        work[at + _PAIRS], work[at + 2 * _PAIRS] = turn * sums[1], turn * sums[2]
        if quadratic:
            work[at + 3 * _PAIRS], work[at + 4 * _PAIRS] = turn * sums[3], turn * sums[4]
            work[at + 5 * _PAIRS] = turn * sums[5]


@inline
def _load(mesh: _Flat, cell: int, x: float, y: float, work: Floats, second: int, k: int) -> None:
    points, nodes, signs, _, _ = mesh
    for corner in range(3):
        node, at = uint32(nodes[3 * cell + corner]), uint32((6 * second + 2 * corner) * _PAIRS + k)
        work[at], work[at + _PAIRS] = points[2 * node] - x, points[2 * node + 1] - y
    work[uint32((_SIGNS + second) * _PAIRS + k)] = signs[cell]


@inline
def _sizes(boxes: Floats, cell: int) -> tuple[float, float]:
    """Return a cell's span, and its largest coordinate."""
    x0, y0, x1, y1 = boxes[4 * cell], boxes[4 * cell + 1], boxes[4 * cell + 2], boxes[4 * cell + 3]
    return (x1 - x0) + (y1 - y0), max(max(-x0, -y0), max(x1, y1))


@kernel_noalloc
def _clip(
    source: _Flat, target: _Flat, pairs: Candidates, queries: Indices, work: Floats, out: Clipped
) -> None:
    """Fill `out`, with counts in place of offsets. The smaller triangle clips, for accuracy."""
    (target_cells, shifts, _, candidates), (counts, donors, moments) = pairs, out
    kept, width = 0, moments.shape[1]
    for first in range(0, len(candidates), _PAIRS):
        count = min(_PAIRS, len(candidates) - first)
        for k in range(count):
            q, donor = uint32(queries[uint32(first + k)]), uint32(candidates[uint32(first + k)])
            cell = uint32(target_cells[q])
            x, y = source.centroids[2 * donor], source.centroids[2 * donor + 1]
            ours, theirs = _sizes(source.boxes, donor), _sizes(target.boxes, cell)
            larger = int64(ours[0] > theirs[0])
            _load(source, donor, x, y, work, larger, k)
            _load(target, cell, x - shifts[q, 0], y - shifts[q, 1], work, 1 - larger, k)
            work[_TOLERANCE * _PAIRS + k] = SNAP * max(ours[1], theirs[1])
        if width > 3:
            _measure(work, int64(1))
        else:
            _measure(work, int64(0))
        for k in range(count):
            donors[uint32(kept)] = candidates[uint32(first + k)]
            for m in range(width):
                moments[uint32(kept), m] = work[uint32((_MOMENTS + m) * _PAIRS + k)]
            real = work[_MOMENTS * _PAIRS + k] > 0
            counts[uint32(queries[uint32(first + k)] + 1)] += real
            kept += real
