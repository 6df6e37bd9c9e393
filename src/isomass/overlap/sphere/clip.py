"""Intersections of polygons with great-circle sides.

A polygon is the cone over its chords, so Sutherland and Hodgman's clipping by the planes of a
convex one serves at any size. If neither is convex, the donor is cut into a fan of signed
triangles.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.geometry import Geometry
from isomass.mesh.sphere.charts import (
    NOTHING,
    Chart,
    Moments,
    along_great_arc,
    chart_of,
    in_chart,
    plus,
    store,
)
from isomass.mesh.sphere.polygons import ROUND_OFF, side_normal
from isomass.overlap.search import Candidates, Clipped
from isomass.support.arrays import Flags, Floats
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.vectors import Point, along, dot, minus, point, put, size, unit


class _Polygons(NamedTuple):
    corners: Corners
    signs: np.ndarray
    convex: Flags


def clip_on_sphere(
    source: Geometry, target: Geometry, candidates: Candidates, out: Clipped
) -> None:
    """Fill `out` with the real pieces among the candidates."""
    ours, theirs = (
        _Polygons(m.corners, m.topology.signs, m.measures.convex) for m in (source, target)
    )
    room = 128
    while not _clip(ours, theirs, source.bases, candidates, np.empty((2 * room, 4)), out):
        room *= 8


@inline
def keep_inside(ring: Floats, begin: int, count: int) -> tuple[int, int]:
    """Keep the part of a polygon in which the height, its fourth column, is not below zero.

    The polygon is `ring[begin:begin + count]`, in one half of `ring`; return where it is now.
    """
    inside = outside = False
    for k in range(uint32(begin), uint32(begin + count)):
        inside, outside = inside | (ring[k, 3] > 0), outside | (ring[k, 3] < 0)
    if not (inside and outside):
        return begin, count * inside
    end = other = len(ring) // 2 - begin
    a, above = point(ring, uint32(begin + count - 1)), ring[uint32(begin + count - 1), 3]
    for k in range(uint32(begin), uint32(begin + count)):
        b, height = point(ring, k), ring[k, 3]
        put(ring, uint32(end), along(a, minus(b, a), above / (above - height)))
        end += ((above > 0) & (height < 0)) | ((above < 0) & (height > 0))
        put(ring, uint32(end), b)
        end += height >= 0
        a, above = b, height
    return other, end - other


@inline
def _cut(ring: Floats, begin: int, count: int, a: Point, b: Point, turn: float) -> tuple[int, int]:
    """Keep the part of a polygon left of the great circle from `a` to `b`; if `turn` is negative,
    the part to its right."""
    normal = side_normal(a, b)
    tolerance, level = 0.5 * ROUND_OFF * size(normal), dot(normal, a)
    if tolerance == 0:
        return begin, count
    for k in range(uint32(begin), uint32(begin + count)):
        height = turn * (dot(normal, point(ring, k)) - level)
        ring[k, 3] = height if abs(height) > tolerance else 0.0
    return keep_inside(ring, begin, count)


@inline
def _enclosed(
    ring: Floats, begin: int, count: int, chart: Chart, width: int
) -> tuple[Moments, float]:
    """Return a polygon's moments, and roughly the length of its outline."""
    sums, outline = NOTHING, 0.0
    a = in_chart(chart, unit(point(ring, uint32(begin + count - 1))))
    for k in range(uint32(begin), uint32(begin + count)):
        b = in_chart(chart, unit(point(ring, k)))
        sums, outline = plus(sums, along_great_arc(a, b, width), 1.0), outline + size(minus(b, a))
        a = b
    return sums, outline


@kernel_noalloc
def _clip(
    source: _Polygons,
    target: _Polygons,
    bases: Floats,
    pairs: Candidates,
    ring: Floats,
    out: Clipped,
) -> bool:
    """Return False if `ring` is too small for a polygon."""
    (target_cells, _, offsets, candidates), (kept_offsets, donors, moments) = pairs, out
    if (source.corners.points.shape[1], target.corners.points.shape[1], ring.shape[1]) != (3, 3, 4):
        return True  # Unreachable. The test lets LLVM treat the row length as a constant.
    room, kept = len(ring) // 4, 0
    for q in range(len(target_cells)):
        cell = uint32(target_cells[q])
        for p in range(uint32(offsets[q]), uint32(offsets[q + 1])):
            donor = uint32(candidates[p])
            if source.signs[donor] == 0 or target.signs[cell] == 0:
                continue
            swapped = target.convex[cell] and not source.convex[donor]
            fanned = not (target.convex[cell] or source.convex[donor])
            cutter, blade = (target, cell) if swapped else (source, donor)
            subject, cut = (source, donor) if swapped else (target, cell)
            points, firsts, nodes = cutter.corners
            first, corners = uint32(firsts[blade]), firsts[blade + 1] - firsts[blade]
            sums, outline = NOTHING, 0.0
            for part in range(corners - 2 if fanned else 1):
                start = uint32(subject.corners.offsets[cut])
                begin, count = 0, int64(subject.corners.offsets[cut + 1] - start)
                if count >= room:
                    return False
                for k in range(uint32(count)):
                    put(
                        ring,
                        k,
                        point(subject.corners.points, uint32(subject.corners.nodes[start + k])),
                    )
                apex = a = point(points, uint32(nodes[first]))
                turn, sides = float(cutter.signs[blade]), int64(3 if fanned else corners)
                if fanned:
                    b = point(points, nodes[first + part + 1])
                    normal = side_normal(a, b)
                    height = dot(normal, minus(point(points, nodes[first + part + 2]), a))
                    turn = np.sign(height) if abs(height) > ROUND_OFF * size(normal) else 0.0
                for k in range(1, sides + 1):
                    b = (
                        apex
                        if k == sides
                        else point(points, uint32(nodes[uint32(first + part + k)]))
                    )
                    begin, count = _cut(ring, begin, count, a, b, turn)
                    a = b
                    if count >= room:
                        return False
                    if count == 0:
                        break
                if count:
                    more, length = _enclosed(
                        ring, begin, count, chart_of(bases, donor), moments.shape[1]
                    )
                    sums = plus(sums, more, turn * source.signs[donor] * target.signs[cell])
                    outline += length
            if sums[0] > 0.25 * ROUND_OFF * outline:
                donors[kept] = donor
                store(moments, kept, sums)
                kept += 1
        kept_offsets[q + 1] = kept
    return True
