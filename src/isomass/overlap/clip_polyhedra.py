"""Intersections of polyhedra: the tetrahedra of one are split by the planes of the other's parts.

What is left of a tetrahedron on one side of a plane is a tetrahedron or a prism, which is three
more. So clipping needs no topology, and no case is degenerate.

All work is in offsets from the donor's centroid. A corner within round-off of a plane counts as
on it, so cells that share a face give no sliver.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.overlap.moments import add_tetrahedron, tetrahedron_volume
from isomass.overlap.search import Candidates, Clipped
from isomass.overlap.solids import Solids, solids_of
from isomass.support.arrays import INDEX, Floats, indices
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.vectors import Point, along, dot, minus, point, put


class _Scratch(NamedTuple):
    planes: Floats  # those that cut the present cell
    stack: Floats  # tetrahedra, four rows each
    levels: np.ndarray  # for each of those, the first plane that it has yet to meet


def clip_polyhedra(source: Geometry, target: Geometry, pairs: Candidates, out: Clipped) -> None:
    """Fill `out` with the real pieces among the candidates."""
    donors = pairs.donors
    places = np.zeros(len(source), INDEX)
    places[donors] = 1
    near = indices(places > 0) if len(donors) * 8 > len(source) else np.unique(donors)
    places[near] = np.arange(len(near))
    ours, theirs = solids_of(source, near), solids_of(target, pairs.target_cells)
    swapped = bool(len(near)) and _parts(theirs) < 0.5 * _parts(ours)
    knife, subject = (theirs, ours) if swapped else (ours, theirs)

    most = int(knife.counts[:, 1].max(initial=4))
    room = 2 * most + 2
    scratch = _Scratch(np.empty((most, 4)), np.empty((4 * room, 3)), np.empty(room, np.int64))
    out.moments[0] = 0  # The kernel clears each later row before it adds to it.
    _clip(knife, subject, swapped, pairs._replace(donors=places[donors]), scratch, out)
    out.donors[: out.offsets[-1]] = near[out.donors[: out.offsets[-1]]]


def _parts(solids: Solids) -> float:
    return float(np.where(solids.counts[:, 1] > 0, 1, solids.counts[:, 0]).mean())


@inline
def _push(stack: Floats, top: int, a: Point, b: Point, c: Point, d: Point) -> None:
    put(stack, 4 * top, a)
    put(stack, 4 * top + 1, b)
    put(stack, 4 * top + 2, c)
    put(stack, 4 * top + 3, d)


@inline
def _height(planes: Floats, row: int, a: Point, tolerance: float) -> float:
    height = dot(point(planes, row), a) + planes[row, 3]
    return height if abs(height) > tolerance else 0.0


@inline
def _ordered(a: Point, p: float, b: Point, q: float) -> tuple[Point, float, Point, float]:
    return (a, p, b, q) if p >= q else (b, q, a, p)


@inline
def _meet(a: Point, p: float, b: Point, q: float) -> Point:
    return along(a, minus(b, a), p / (p - q))


@kernel_noalloc
def _split(
    scratch: _Scratch, count: int, tolerance: float, sign: float, moments: Floats, row: int
) -> float:
    """Add to `moments[row]` the first tetrahedron's part inside `count` planes; return its size."""
    planes, stack, levels = scratch
    gross, top = 0.0, 1
    levels[0] = 0
    while top:
        top -= 1
        a, b = point(stack, 4 * top), point(stack, 4 * top + 1)
        c, d = point(stack, 4 * top + 2), point(stack, 4 * top + 3)
        for level in range(levels[top], count):
            p, q = _height(planes, level, a, tolerance), _height(planes, level, b, tolerance)
            r, s = _height(planes, level, c, tolerance), _height(planes, level, d, tolerance)
            if (p <= 0) & (q <= 0) & (r <= 0) & (s <= 0):
                break
            if (p >= 0) & (q >= 0) & (r >= 0) & (s >= 0):
                continue
            a, p, b, q = _ordered(a, p, b, q)
            c, r, d, s = _ordered(c, r, d, s)
            a, p, c, r = _ordered(a, p, c, r)
            b, q, d, s = _ordered(b, q, d, s)
            b, q, c, r = _ordered(b, q, c, r)
            ad = _meet(a, p, d, s)
            if q <= 0:
                b, c, d = _meet(a, p, b, q), _meet(a, p, c, r), ad
                continue
            bd = _meet(b, q, d, s)
            levels[top] = levels[top + 1] = level + 1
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
            add_tetrahedron(moments, row, sign * volume, a, b, c, d)
            gross += volume
    return gross


@kernel_noalloc
def _clip(
    knife: Solids, cut: Solids, swapped: bool, pairs: Candidates, work: _Scratch, out: Clipped
) -> None:
    """Split `cut` by the planes of `knife`, which holds the target cells if `swapped`."""
    (_, shifts, offsets, donors), (cutting, stack, _), moments = pairs, work, out.moments
    k_centroids, k_tolerance, _, _, k_first, k_counts, _, k_signs, planes = knife
    centroids, s_tolerance, corner_offsets, corners, first, counts, tetrahedra, signs, _ = cut
    zero, kept = (0.0, 0.0, 0.0), 0
    for q in range(len(offsets) - 1):
        for donor in donors[offsets[q] : offsets[q + 1]]:
            i, j = (q, int64(donor)) if swapped else (int64(donor), q)
            apart = minus(point(centroids, j), point(k_centroids, i))
            apart = along(apart, point(shifts, q), -1.0 if swapped else 1.0)
            move = zero if swapped else apart
            tolerance, gross = max(k_tolerance[i], s_tolerance[j]), 0.0
            convex = k_counts[i, 1] > 0
            for part in range(k_first[i], k_first[i] + (1 if convex else k_counts[i, 0])):
                count = 0
                for row in range(4 * part, 4 * part + (k_counts[i, 1] if convex else 4)):
                    normal = point(planes, row)
                    offset, low, high = planes[row, 3] + dot(normal, apart), np.inf, -np.inf
                    for k in range(uint32(corner_offsets[j]), uint32(corner_offsets[j + 1])):
                        height = dot(normal, point(corners, k))
                        low, high = min(low, height), max(high, height)
                    if high + offset <= tolerance:
                        break
                    put(cutting, count, normal)
                    cutting[count, 3] = offset if swapped else planes[row, 3]
                    count += low + offset < -tolerance
                else:
                    for t in range(first[j], first[j] + counts[j, 0]):
                        for k in range(4):
                            put(stack, k, along(point(tetrahedra, 4 * t + k), move, 1.0))
                        sign = signs[t] if convex else signs[t] * k_signs[part]
                        gross += _split(work, count, tolerance, sign, moments, kept)

            if gross > 0:
                volume = moments[kept, 0]  # Signed parts cancel only to round-off.
                floor = 16 * tolerance * abs(gross - volume) ** (2 / 3) + (1e3 * tolerance) ** 3
                if volume > floor:
                    out.donors[kept] = donor
                    kept += 1
                for k in range(moments.shape[1]):
                    moments[kept, k] = 0.0
        out.offsets[q + 1] = kept
