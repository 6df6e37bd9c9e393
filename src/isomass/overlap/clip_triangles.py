"""Intersections of triangles, the commonest cells by far: with no branch, a pair in each lane.

Moments are sums over cones from the clipping triangle's first corner. Its two edges at that corner
then add nothing, so the other triangle's edges are merely shortened to the wedge between them.
Only the third edge closes the outline with a new one. A triangle is a tuple of three x and y.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.overlap.moments import SNAP, fan_moments
from isomass.overlap.search import Candidates, Clipped
from isomass.support.arrays import INDEX, Floats, Indices
from isomass.support.jit import inline, kernel_noalloc, uint32
from isomass.support.lanes import LANES, Number, every, greater, lane, lanes_of, lesser, where

Numbers = tuple[Number, ...]
Triangle = Numbers
Line = Numbers  # a point and a direction


class _Flat(NamedTuple):  # a mesh of triangles, with every array flattened
    points: Floats
    nodes: Indices
    signs: np.ndarray
    centroids: Floats


def clip_triangles(source: Geometry, target: Geometry, pairs: Candidates, out: Clipped) -> None:
    """Fill `out` as `clip_polygons` does, for two meshes of triangles alone."""
    ours, theirs = _flat(source), _flat(target)
    sifted = np.zeros((len(pairs.donors) + LANES, 2), INDEX)
    count = _sift(ours, theirs, pairs, sifted)
    _clip(ours, theirs, pairs, sifted, count, out)
    np.cumsum(out.offsets, out=out.offsets)


def _flat(mesh: Geometry) -> _Flat:
    topology = mesh.topology
    return _Flat(mesh.points.ravel(), topology.cells.nodes, topology.signs, mesh.centroids.ravel())


@inline
def _corners(mesh: _Flat, cell: int, x: float, y: float) -> Triangle:
    """Return a cell's corners about the point (x, y)."""
    points, nodes, first = mesh.points, mesh.nodes, 3 * uint32(cell)
    a, b, c = 2 * uint32(nodes[first]), 2 * uint32(nodes[first + 1]), 2 * uint32(nodes[first + 2])
    ends = points[a] - x, points[a + 1] - y, points[b] - x, points[b + 1] - y
    return (*ends, points[c] - x, points[c + 1] - y)


@inline
def _edges(t: Triangle, sign: float) -> Line:
    """Return a triangle's edges in lanes, with the inside on their left."""
    x, y = lanes_of(t[0], t[2], t[4], t[4]), lanes_of(t[1], t[3], t[5], t[5])
    ex, ey = lanes_of(t[2], t[4], t[0], t[0]) - x, lanes_of(t[3], t[5], t[1], t[1]) - y
    return x, y, sign * ex, sign * ey


@inline
def _left_of(line: Line, x: Number, y: Number) -> Number:
    """Return how far a point is left of a line, times the line's length."""
    return line[2] * (y - line[1]) - line[3] * (x - line[0])


@inline
def _reaches(t: Triangle, edges: Line) -> Number:
    """Return for each of the `edges` whether the triangle has a corner on its left."""
    a, b = _left_of(edges, t[0], t[1]), _left_of(edges, t[2], t[3])
    return greater(greater(a, b), _left_of(edges, t[4], t[5])) > 0.0


@kernel_noalloc
def _sift(source: _Flat, target: _Flat, pairs: Candidates, sifted: Indices) -> int:
    """List the query and the donor of each pair that no edge parts, and return their number."""
    (target_cells, shifts, offsets, candidates), kept = pairs, 0
    for q in range(len(target_cells)):
        theirs = _corners(target, target_cells[q], -shifts[q, 0], -shifts[q, 1])
        edges = _edges(theirs, target.signs[uint32(target_cells[q])])
        for k in range(uint32(offsets[q]), uint32(offsets[q + 1])):
            donor = candidates[k]
            ours, sign = _corners(source, donor, 0.0, 0.0), source.signs[uint32(donor)]
            sifted[uint32(kept), 0], sifted[uint32(kept), 1] = q, donor
            kept += every(_reaches(ours, edges) & _reaches(theirs, _edges(ours, sign)))
    return kept


@inline
def _height(line: Line, x: Number, y: Number, tolerance: Number) -> Number:
    """Return `_left_of`, or 0 for a point within `tolerance` of the line."""
    height = _left_of(line, x, y)
    return where(abs(height) > tolerance * (abs(line[2]) + abs(line[3])), height, 0.0)


@inline
def _shortened(edge: Line, line: Line, tolerance: Number, begin: Number, end: Number) -> Numbers:
    """Narrow a range of the edge from (x, y) along e to what is left of a line."""
    x, y, ex, ey = edge
    a, b = _height(line, x, y, tolerance), _height(line, x + ex, y + ey, tolerance)
    t = a / (a - b)
    begin = greater(where(a < 0.0, t, 0.0), begin)
    end = where(b < 0.0, lesser(t, end), end)
    return begin, where(greater(a, b) > 0.0, end, 0.0)


@inline
def _add_edge(
    sums: Numbers, edge: Line, left: Line, right: Line, tolerance: Number, quadratic: bool
) -> Numbers:
    (x, y, ex, ey), zero = edge, lanes_of(0.0, 0.0, 0.0, 0.0)
    begin, end = _shortened(edge, left, tolerance, zero, zero + 1.0)
    begin, end = _shortened(edge, right, tolerance, begin, end)
    begin = lesser(begin, 1.0)
    end = greater(end, begin)
    x, y = x - left[0], y - left[1]
    ax, ay, bx, by = x + begin * ex, y + begin * ey, x + end * ex, y + end * ey
    fan = fan_moments(left[0], left[1], ax, ay, bx, by, quadratic)
    first = sums[0] + fan[0], sums[1] + fan[1], sums[2] + fan[2]
    length = sums[6] + (end - begin) * (abs(ex) + abs(ey))
    return (*first, sums[3] + fan[3], sums[4] + fan[4], sums[5] + fan[5], length)


@inline
def _within(p: Numbers, q: Numbers, cap: Line) -> tuple[Line, Line]:
    """Return an edge's part at or above height zero, and `cap` with its end at any crossing."""
    leaves, enters = (p[2] >= 0.0) & (q[2] < 0.0), (p[2] < 0.0) & (q[2] >= 0.0)
    t = where(leaves | enters, p[2] / (p[2] - q[2]), 0.0)
    x, y = p[0] + t * (q[0] - p[0]), p[1] + t * (q[1] - p[1])
    x0, y0 = where(enters, x, p[0]), where(enters, y, p[1])
    x1, y1 = where(q[2] < 0.0, x, q[0]), where(q[2] < 0.0, y, q[1])
    start = where(leaves, x, cap[0]), where(leaves, y, cap[1])
    end = where(enters, x, cap[2]), where(enters, y, cap[3])
    return (x0, y0, x1 - x0, y1 - y0), (*start, *end)


@inline
def _overlap(t: Triangle, s: Triangle, sign: Number, tolerance: Number, quadratic: bool) -> Numbers:
    """Return six moments of the part of `t` in `s`, signed as `t` is, and its rough perimeter."""
    left = (s[0], s[1], sign * (s[2] - s[0]), sign * (s[3] - s[1]))
    base = (s[2], s[3], sign * (s[4] - s[2]), sign * (s[5] - s[3]))
    right = (s[0], s[1], sign * (s[0] - s[4]), sign * (s[1] - s[5]))
    a = (t[0], t[1], _height(base, t[0], t[1], tolerance))
    b = (t[2], t[3], _height(base, t[2], t[3], tolerance))
    c = (t[4], t[5], _height(base, t[4], t[5], tolerance))
    zero = lanes_of(0.0, 0.0, 0.0, 0.0)
    first, cap = _within(a, b, (zero, zero, zero, zero))
    second, cap = _within(b, c, cap)
    third, cap = _within(c, a, cap)
    sums: Numbers = (zero, zero, zero, zero, zero, zero, zero)
    closing = (cap[0], cap[1], cap[2] - cap[0], cap[3] - cap[1])
    for edge in (first, second, third, closing):
        sums = _add_edge(sums, edge, left, right, tolerance, quadratic)
    length = where(greater(greater(a[2], b[2]), c[2]) > 0.0, sums[6], np.inf)
    return sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], length


@inline
def _pair(source: _Flat, target: _Flat, pairs: Candidates, sifted: Indices, k: int) -> Numbers:
    """Return both triangles of a pair about the donor's centroid, each with its sign, and then
    that centroid and its image beside the target cell."""
    q, donor = uint32(sifted[uint32(k), 0]), sifted[uint32(k), 1]
    x, y = source.centroids[2 * uint32(donor)], source.centroids[2 * uint32(donor) + 1]
    cell, u, v = pairs.target_cells[q], x - pairs.shifts[q, 0], y - pairs.shifts[q, 1]
    ours = (*_corners(source, donor, x, y), 1.0 * source.signs[uint32(donor)])
    theirs = (*_corners(target, cell, u, v), 1.0 * target.signs[uint32(cell)])
    return (*ours, *theirs, x, y, u, v)


@inline
def _sizes(t: Triangle, x: Number, y: Number) -> Numbers:
    """Return the span of a triangle that is given about (x, y), and its largest coordinate."""
    x0, x1 = lesser(lesser(t[0], t[2]), t[4]), greater(greater(t[0], t[2]), t[4])
    y0, y1 = lesser(lesser(t[1], t[3]), t[5]), greater(greater(t[1], t[3]), t[5])
    largest = greater(greater(x + x1, y + y1), 0.0 - lesser(x + x0, y + y0))
    return (x1 - x0) + (y1 - y0), largest


@inline
def _either(flags: Number, t: Triangle, s: Triangle) -> Triangle:
    ends = where(flags, t[0], s[0]), where(flags, t[1], s[1]), where(flags, t[2], s[2])
    return (*ends, where(flags, t[3], s[3]), where(flags, t[4], s[4]), where(flags, t[5], s[5]))


@kernel_noalloc
def _clip(
    source: _Flat, target: _Flat, pairs: Candidates, sifted: Indices, count: int, out: Clipped
) -> None:
    """Fill `out`, with counts in place of offsets. The smaller triangle clips, for accuracy."""
    (counts, donors, moments), kept, width = out, 0, out.moments.shape[1]
    for first in range(0, count, LANES):
        four = lanes_of(
            _pair(source, target, pairs, sifted, first),
            _pair(source, target, pairs, sifted, first + 1),
            _pair(source, target, pairs, sifted, first + 2),
            _pair(source, target, pairs, sifted, first + 3),
        )
        ours, theirs = four[:6], four[7:13]
        our_span, our_reach = _sizes(ours, four[14], four[15])
        their_span, their_reach = _sizes(theirs, four[16], four[17])
        larger, tolerance = our_span > their_span, SNAP * greater(our_reach, their_reach)
        sign, turn = where(larger, four[13], four[6]), where(larger, four[6], four[13])
        clipped, clipping = _either(larger, ours, theirs), _either(larger, theirs, ours)
        sums = _overlap(clipped, clipping, sign, tolerance, width > 3)
        real = turn * sums[0] > tolerance * sums[6]  # Any less is round-off.
        for k in range(LANES):
            row, at = uint32(kept), uint32(first + k)
            donors[row], moments[row, 0] = sifted[at, 1], lane(turn * sums[0], k)
            if width > 1:
                moments[row, 1], moments[row, 2] = lane(turn * sums[1], k), lane(turn * sums[2], k)
            if width > 3:
                for m in range(3, 6):
                    moments[row, m] = lane(turn * sums[m], k)
            found = lane(real, k) & (first + k < count)
            counts[uint32(sifted[at, 0] + 1)] += found
            kept += found
