"""Areas, centres of mass, bounding boxes and shape checks of polygons with great-circle sides."""

import math

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.polygons import crossed_polygons
from isomass.mesh.spaces.base import Measures
from isomass.mesh.sphere.charts import (
    NOTHING,
    along_great_arc,
    arc_excess,
    chart_at,
    chart_of,
    in_chart,
    plus,
)
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices, owners, rows
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.vectors import Point, along, cross, dot, minus, point, put, size

ROUND_OFF = 4 * EPSILON
"""Points nearer than this to each other, or to a great circle, count as on it."""

_MANY = 32  # A polygon with more corners is not tested for convexity.


@inline
def side_normal(a: Point, b: Point) -> Point:
    """Return a normal of the great circle from `a` to `b`, to its left. It is zero for a side of
    no length, and exactly opposite for the way back."""
    step = minus(b, a)
    return cross(along(a, b, 1.0), step) if size(step) > 4 * ROUND_OFF else (0.0, 0.0, 0.0)


@kernel_noalloc
def measure_polygons(start: int, stop: int, corners: Corners, measures: Measures) -> None:
    """Fill `measures` with signed areas, centres of mass (inside the sphere) and convexity."""
    (points, offsets, nodes), (areas, centroids, convex) = corners, measures
    for cell in range(start, stop):
        begin, end, middle = uint32(offsets[cell]), uint32(offsets[cell + 1]), (0.0, 0.0, 1e-100)
        for k in range(begin, end):
            middle = along(middle, point(points, uint32(nodes[k])), 1.0)
        chart, sums = chart_at(middle), NOTHING
        a = in_chart(chart, point(points, uint32(nodes[end - 1])))
        height = outline = longest = 0.0
        for k in range(begin, end):
            b = in_chart(chart, point(points, uint32(nodes[k])))
            step = minus(b, a)
            sums, chord2 = plus(sums, along_great_arc(a, b, int64(3)), 1.0), dot(step, step)
            stretch = 1 + arc_excess(chord2 / (4 - chord2))
            height += 0.5 * (a[0] * step[1] - a[1] * step[0]) * stretch
            outline, longest, a = outline + size(step), max(longest, chord2), b
        area, centre = sums[0], chart[2]
        if abs(area) > 0.25 * ROUND_OFF * outline and longest < 4 - 1e-12:
            centre = along((0.0, 0.0, 0.0), centre, height / area)
            centre = along(along(centre, chart[0], sums[1] / area), chart[1], sums[2] / area)
        else:
            area = 0.0
        areas[cell] = area
        put(centroids, cell, centre)
        few = area != 0 and end - begin <= _MANY and abs(area) < 2 * np.pi - 1e-6
        convex[cell] = few and (end - begin == 3 or _is_convex(corners, cell, area))


@kernel_noalloc
def _is_convex(corners: Corners, cell: int, area: float) -> bool:
    """Return whether every corner is on the inner side of every side, as clipping needs."""
    points, offsets, nodes = corners
    begin, end, sign = uint32(offsets[cell]), uint32(offsets[cell + 1]), math.copysign(1.0, area)
    a, inside = point(points, uint32(nodes[end - 1])), True
    for k in range(begin, end):
        b = point(points, uint32(nodes[k]))
        normal = side_normal(a, b)
        tolerance = -0.5 * ROUND_OFF * size(normal)
        for m in range(begin, end):
            inside &= sign * dot(normal, minus(point(points, uint32(nodes[m])), a)) >= tolerance
        a = b
    return inside


@kernel_noalloc
def fill_second_moments(
    start: int, stop: int, corners: Corners, bases: Floats, cells: Indices, means: Floats
) -> None:
    """Fill `means` with the mean of uu, uv and vv over each of the `cells`, as matrices."""
    points, offsets, nodes = corners
    for i in range(start, stop):
        cell = cells[i]
        chart, sums = chart_of(bases, cell), NOTHING
        a = in_chart(chart, point(points, nodes[offsets[cell + 1] - 1]))
        for k in range(offsets[cell], offsets[cell + 1]):
            b = in_chart(chart, point(points, nodes[k]))
            sums, a = plus(sums, along_great_arc(a, b, int64(6)), 1.0), b
        scale = 1 / sums[0] if sums[0] != 0 else 0.0
        means[i, 0, 0], means[i, 1, 1] = sums[3] * scale, sums[5] * scale
        means[i, 0, 1] = means[i, 1, 0] = sums[4] * scale


@kernel_noalloc
def bound_polygons(
    start: int, stop: int, corners: Corners, centroids: Floats, boxes: Floats
) -> None:
    """Fill `boxes`. A cell is its corners' hull, pushed outwards by at most 1 / `nearest`."""
    points, offsets, nodes = corners
    for cell in range(start, stop):
        centre, nearest = point(centroids, cell), 1.0
        for k in range(offsets[cell], offsets[cell + 1]):
            nearest = min(nearest, dot(centre, point(points, uint32(nodes[k]))))
        nearest /= math.sqrt(dot(centre, centre))
        for axis in range(3):
            low, high = np.inf, -np.inf
            for k in range(offsets[cell], offsets[cell + 1]):
                x = points[uint32(nodes[k]), axis]
                low, high = min(low, x), max(high, x)
            if nearest > 0:
                low, high = min(low, low / nearest), max(high, high / nearest)
            else:
                low, high = -1.0, 1.0
            boxes[cell, axis] = max(low, -1.0) - EPSILON
            boxes[cell, 3 + axis] = min(high, 1.0) + EPSILON


def sides_of_cells(corners: Corners, cells: Indices) -> tuple[Indices, Floats, Floats]:
    """Return offsets by cell, and the point at which each side of the `cells` starts and ends."""
    offsets, places = rows(corners.offsets, cells)
    following = np.arange(1, len(places) + 1)
    following[offsets[1:] - 1] = offsets[:-1]
    starts = corners.points[corners.nodes[places]]
    return offsets, starts, starts[following]


def perimeters(corners: Corners, cells: Indices) -> Floats:
    """Return the sum of the chords of each of the `cells`."""
    offsets, starts, ends = sides_of_cells(corners, cells)
    return np.add.reduceat(np.linalg.norm(ends - starts, axis=1), offsets[:-1])


def crossed(corners: Corners, centroids: Floats, bases: Floats, cells: Indices) -> Flags:
    """Return which of the `cells` cross themselves, or reach a right angle from their centre.

    Seen from the sphere's centre great circles are straight, so the plane's test serves.
    """
    offsets, points, _ = sides_of_cells(corners, cells)
    owner = cells[owners(offsets)]
    heights = np.einsum("nk,nk->n", points, centroids[owner])
    found = np.bincount(owners(offsets), heights < 1e-3, len(cells)) > 0
    found |= ~bases[cells].any(axis=(1, 2))
    # The shift makes the test's tolerance that of unit vectors.
    flat = 1 + np.einsum("nak,nk->na", bases[owner], points) / np.maximum(heights, 1e-3)[:, None]
    plane = Corners(np.ascontiguousarray(flat), offsets, np.arange(len(flat), dtype=INDEX))
    return found | crossed_polygons(np.arange(len(cells), dtype=INDEX), plane)
