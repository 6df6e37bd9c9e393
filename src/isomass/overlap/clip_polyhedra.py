"""Intersections of polyhedra. If both are convex, one's tetrahedra are split by the other's planes.

What is left of a tetrahedron on one side of a plane is a tetrahedron or a prism, which is three
more. So clipping needs no topology, and no case is degenerate. Other pairs go to `clip_warped`.

All work is in offsets from the donor's centroid. A corner within round-off of a plane counts as
on it, so cells that share a face give no sliver.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.overlap.clip_warped import warped_moments
from isomass.overlap.moments import add_tetrahedron, tetrahedron_volume
from isomass.overlap.search import Candidates, Clipped
from isomass.overlap.solids import WARPED, Solids, solids_of
from isomass.support.arrays import INDEX, Floats, Indices, indices, offsets_from, owners
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.vectors import Point, along, dot, minus, point, put

BUDGET = 2_000_000  # pairs of a plane and a tetrahedron in one call, so that Ctrl-C is heard
_APART = -1
# By the bits of the corners that are inside a plane: the corners, with those first.
_ORDERS = np.argsort(~np.arange(16)[:, None] >> np.arange(4) & 1, kind="stable").astype(np.uint32)


class _Scratch(NamedTuple):
    planes: Floats  # those that cut the other cell, as rows (normal, offset, the share they keep)
    stack: Floats  # tetrahedra, four rows each
    levels: np.ndarray  # for each of those, the first plane that it has yet to meet
    heights: Floats  # of the present one's corners


def clip_polyhedra(source: Geometry, target: Geometry, pairs: Candidates, out: Clipped) -> None:
    """Fill `out` with the real pieces among the candidates."""
    donors = pairs.donors
    places = np.zeros(len(source), INDEX)
    places[donors] = 1
    near = indices(places > 0) if len(donors) * 8 > len(source) else np.unique(donors)
    places[near] = np.arange(len(near))
    ours, theirs = solids_of(source, near), solids_of(target, pairs.target_cells)
    local = pairs._replace(donors=places.take(donors))
    warped = ours.counts[:, 0] == WARPED, theirs.counts[:, 0] == WARPED
    if not (warped[0].all() or warped[1].all()):
        _clip_convex(ours, theirs, local, out)
        out.donors[: out.offsets[-1]] = near[out.donors[: out.offsets[-1]]]
    if warped[0].any() or warped[1].any():
        queries = owners(pairs.offsets)
        chosen = indices(warped[0][local.donors] | warped[1][queries])
        donors, queries = donors[chosen], queries[chosen]
        cells, shifts = pairs.target_cells[queries], pairs.shifts.take(queries, axis=0)
        moments = warped_moments(source, target, donors, cells, shifts, out.moments.shape[1])
        real = indices(moments[:, 0] > 0)
        _merge(out, queries[real], donors[real], moments.take(real, axis=0))


def _clip_convex(ours: Solids, theirs: Solids, pairs: Candidates, out: Clipped) -> None:
    most = 2 * int(max(ours.counts[:, 1].max(initial=4), theirs.counts[:, 1].max(initial=4)))
    room = most + 2
    stack, levels = np.empty((4 * room, 3)), np.empty(room, np.int64)
    scratch = _Scratch(np.empty((room, 5)), stack, levels, np.empty(4))
    out.moments[0] = 0  # The kernel clears each later row before it adds to it.
    reached = 0, 0, 0
    while reached[0] < len(pairs.target_cells):
        reached = _clip(reached, BUDGET, ours, theirs, pairs, scratch, out)


def _merge(out: Clipped, queries: Indices, donors: Indices, moments: Floats) -> None:
    """Add pieces, which are sorted by query, to those that `out` has."""
    if count := out.offsets[-1]:
        places = out.offsets[queries]
        donors = np.insert(out.donors[:count], places, donors)
        moments = np.insert(out.moments[:count], places, moments, axis=0)
    out.donors[: len(donors)], out.moments[: len(donors)] = donors, moments
    out.offsets[:] += offsets_from(np.bincount(queries, minlength=len(out.offsets) - 1))


@inline
def _push(stack: Floats, top: int, a: Point, b: Point, c: Point, d: Point) -> None:
    put(stack, uint32(4 * top), a)
    put(stack, uint32(4 * top + 1), b)
    put(stack, uint32(4 * top + 2), c)
    put(stack, uint32(4 * top + 3), d)


@inline
def _height(planes: Floats, row: int, a: Point, tolerance: float) -> float:
    height = dot(point(planes, row), a) + planes[row, 3]
    return height if abs(height) > tolerance else 0.0


@inline
def _meet(a: Point, p: float, b: Point, q: float) -> Point:
    return along(a, minus(b, a), p / (p - q))


@inline
def _split(
    scratch: _Scratch, span: tuple[int, int], tolerance: float, sign: float, out: Floats, row: int
) -> float:
    """Add to `out[row]` the first tetrahedron's part inside some planes, and return its size."""
    planes, stack, levels, heights = scratch
    gross, top = 0.0, 1
    levels[0], count = span
    while top:
        top -= 1
        at = uint32(4 * top)
        a, b = point(stack, at), point(stack, at + 1)
        c, d = point(stack, at + 2), point(stack, at + 3)
        for level in range(uint32(levels[uint32(top)]), uint32(count)):
            p, q = _height(planes, level, a, tolerance), _height(planes, level, b, tolerance)
            r, s = _height(planes, level, c, tolerance), _height(planes, level, d, tolerance)
            inside = (p > 0) + 2 * (q > 0) + 4 * (r > 0) + 8 * (s > 0)
            if inside == 0:
                break
            if (p >= 0) & (q >= 0) & (r >= 0) & (s >= 0):
                continue
            _push(stack, top, a, b, c, d)
            heights[0], heights[1], heights[2], heights[3] = p, q, r, s
            at = uint32(4 * top)
            i, j = _ORDERS[inside, 0], _ORDERS[inside, 1]
            k, m = _ORDERS[inside, 2], _ORDERS[inside, 3]
            a, b = point(stack, at + i), point(stack, at + j)
            c, d = point(stack, at + k), point(stack, at + m)
            p, q, r, s = heights[i], heights[j], heights[k], heights[m]
            ad = _meet(a, p, d, s)
            if q <= 0:
                b, c, d = _meet(a, p, b, q), _meet(a, p, c, r), ad
                continue
            bd = _meet(b, q, d, s)
            levels[uint32(top)] = levels[uint32(top + 1)] = level + 1
            if r <= 0:
                ac, bc = _meet(a, p, c, r), _meet(b, q, c, r)
                _push(stack, top, ad, b, bc, bd)
                _push(stack, top + 1, ac, ad, b, bc)
                c, d = ac, ad
            else:
                _push(stack, top, b, c, ad, bd)
                _push(stack, top + 1, c, ad, bd, _meet(c, r, d, s))
                d = ad
            top += 2
        else:
            volume = abs(tetrahedron_volume(a, b, c, d))
            add_tetrahedron(out, row, sign * volume, a, b, c, d)
            gross += volume
    return gross


@inline
def _cutting(
    knife: Solids, i: int, cut: Solids, j: int, apart: Point, tolerance: float, out: Floats, at: int
) -> int:
    """List from row `at` on the planes of cell `i` that cut cell `j`, whose centroid is `apart`
    from its own. Return where the list ends, or _APART if a plane parts the two."""
    for row in range(uint32(4 * knife.first[i]), uint32(4 * knife.first[i] + knife.counts[i, 1])):
        normal, low, high = point(knife.planes, row), np.inf, -np.inf
        offset = knife.planes[row, 3] + dot(normal, apart)
        for k in range(uint32(cut.corner_offsets[j]), uint32(cut.corner_offsets[j + 1])):
            height = dot(normal, point(cut.corners, k))
            low, high = height if height < low else low, height if height > high else high
        if high + offset <= tolerance:
            return _APART
        put(out, uint32(at), normal)
        out[uint32(at), 3], out[uint32(at), 4] = (
            knife.planes[row, 3],
            (high + offset) / (high - low),
        )
        at += low + offset < -tolerance
    return at


@inline
def _deepest_first(planes: Floats, begin: int, end: int) -> None:
    """Sort planes by the share that they keep, which leaves the later ones fewer tetrahedra."""
    for row in range(begin, end - 1):
        best = row
        for other in range(row + 1, end):
            best = other if planes[uint32(other), 4] < planes[uint32(best), 4] else best
        i, j = uint32(row), uint32(best)
        for k in range(5):
            planes[i, k], planes[j, k] = planes[j, k], planes[i, k]


@kernel_noalloc
def _clip(
    start: tuple[int, int, int],
    budget: int,
    ours: Solids,
    theirs: Solids,
    pairs: Candidates,
    scratch: _Scratch,
    out: Clipped,
) -> tuple[int, int, int]:
    """Clip some convex pairs. `start` is a query, a candidate and the number of pieces so far, and
    the result says the same of what is left. In each pair the cell with less to split is split."""
    (_, shifts, offsets, donors), (planes, stack, _, _), moments = pairs, scratch, out.moments
    zero, kept, work = (0.0, 0.0, 0.0), start[2], 0
    for j in range(start[0], len(offsets) - 1):
        for pair in range(max(offsets[j], start[1]), offsets[j + 1]):
            if work > budget:
                return j, pair, kept
            i = int64(uint32(donors[uint32(pair)]))
            work += 1 + abs(ours.counts[i, 0] * theirs.counts[j, 1]) // 4
            if ours.counts[i, 0] <= 0 or theirs.counts[j, 0] <= 0:
                continue
            apart = minus(point(theirs.centroids, j), point(ours.centroids, i))
            apart = along(apart, point(shifts, j), 1.0)
            tolerance, gross = max(ours.tolerance[i], theirs.tolerance[j]), 0.0
            middle = _cutting(ours, i, theirs, j, apart, tolerance, planes, int64(0))
            if middle == _APART:
                continue
            end = _cutting(theirs, j, ours, i, minus(zero, apart), tolerance, planes, middle)
            if end == _APART:
                continue
            if theirs.counts[j, 0] * middle**2 < ours.counts[i, 0] * (end - middle) ** 2:
                span, move, first, count = (0, middle), apart, theirs.first[j], theirs.counts[j, 0]
                tetrahedra, signs = theirs.tetrahedra, theirs.signs
            else:
                span, move, first, count = (middle, end), zero, ours.first[i], ours.counts[i, 0]
                tetrahedra, signs = ours.tetrahedra, ours.signs
                for row in range(middle, end):
                    planes[row, 3] -= dot(point(planes, row), apart)
            _deepest_first(planes, span[0], span[1])
            work += count * (span[1] - span[0])
            for t in range(first, first + count):
                for k in range(4):
                    put(stack, k, along(point(tetrahedra, uint32(4 * t + k)), move, 1.0))
                gross += _split(scratch, span, tolerance, signs[t], moments, kept)

            if gross > 0:
                volume = moments[kept, 0]  # Signed parts cancel only to round-off.
                floor = (1e3 * tolerance) ** 3
                if gross != volume:
                    floor += 16 * tolerance * abs(gross - volume) ** (2 / 3)
                if volume > floor:
                    out.donors[kept] = i
                    kept += 1
                for k in range(moments.shape[1]):
                    moments[kept, k] = 0.0
        out.offsets[j + 1] = kept
    return len(offsets) - 1, len(donors), kept
