"""Areas, centroids and shape checks of polygons."""

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.spaces.base import Measures
from isomass.mesh.zones.outlines import MANY_CORNERS, Outlines, ring_areas
from isomass.mesh.zones.sweep_line import faults_of
from isomass.support.arrays import EPSILON, Flags, Floats, Indices
from isomass.support.jit import inline, int64, kernel_noalloc, prefetch, uint32
from isomass.support.threads import run_blocks

Pair = tuple[float, float]


@kernel_noalloc
def measure_polygons(start: int, stop: int, corners: Corners, measures: Measures) -> None:
    """Fill `measures` with signed areas and centroids, by a fan from each first corner.

    An area within round-off of zero is zero. A polygon is convex if it always turns one way and
    goes round once, which is when its edges change between up and down just twice.
    """
    (points, offsets, nodes), (areas, centroids, convex) = corners, measures
    if points.shape[1] != 2 or centroids.shape[1] != 2:
        return  # Unreachable. The test lets LLVM treat the row length as a constant.
    for cell in range(uint32(start), uint32(stop)):
        begin, end = uint32(offsets[cell]), uint32(offsets[cell + 1])
        for k in range(3 if begin + 48 < len(nodes) else 0):  # Files list points in any order.
            prefetch(points, 2 * nodes[uint32(begin + 45 + k)])
        x0, y0 = _corner(points, nodes, begin, 0.0, 0.0)
        first = _corner(points, nodes, begin + 1, x0, y0)
        second = last = _corner(points, nodes, begin + 2, x0, y0)
        area, gross, mx, my = _fan(first, second, (0.0, 0.0, 0.0, 0.0))
        plainly_convex = end - begin == 3
        if end - begin == 4:
            last = _corner(points, nodes, begin + 3, x0, y0)
            area, gross, mx, my = _fan(second, last, (area, gross, mx, my))
            plainly_convex = _turns_clearly(first, second, last, area)
        elif end - begin > 4:
            for k in range(begin + 3, end):
                corner = _corner(points, nodes, k, x0, y0)
                area, gross, mx, my = _fan(last, corner, (area, gross, mx, my))
                last = corner
        if abs(area) > 4 * EPSILON * gross:
            third = 1.0 / (3.0 * area)
        else:
            area, third, mx, my = 0.0, 1.0 / (end - begin), 0.0, 0.0
            for k in range(begin, end):
                corner = _corner(points, nodes, k, x0, y0)
                mx, my = mx + corner[0], my + corner[1]
        areas[cell] = 0.5 * area
        centroids[cell, 0], centroids[cell, 1] = x0 + mx * third, y0 + my * third
        convex[cell] = plainly_convex or _is_convex(points, nodes, int64(begin), int64(end), area)


@kernel_noalloc
def fill_second_moments(
    start: int, stop: int, corners: Corners, centroids: Floats, cells: Indices, means: Floats
) -> None:
    """Fill `means` with the mean of `x x^T` over each of the `cells`, by a fan about its
    centroid."""
    points, offsets, nodes = corners
    for i in range(uint32(start), uint32(stop)):
        cell, area, xx, xy, yy = uint32(cells[i]), 0.0, 0.0, 0.0, 0.0
        x0, y0 = centroids[cell, 0], centroids[cell, 1]
        ax, ay = _corner(points, nodes, offsets[cell + 1] - 1, x0, y0)
        for k in range(offsets[cell], offsets[cell + 1]):
            bx, by = _corner(points, nodes, k, x0, y0)
            twice = ax * by - ay * bx
            xx = xx + twice * (ax * (ax + bx) + bx * bx)
            yy = yy + twice * (ay * (ay + by) + by * by)
            xy += twice * (ax * ay + bx * by + 0.5 * (ax * by + bx * ay))
            area, ax, ay = area + twice, bx, by
        scale = 1 / (6 * area) if area != 0 else 0.0
        means[i, 0, 0], means[i, 1, 1] = xx * scale, yy * scale
        means[i, 0, 1] = means[i, 1, 0] = xy * scale


@inline
def _corner(points: Floats, nodes: Indices, k: int, x0: float, y0: float) -> Pair:
    node = uint32(nodes[uint32(k)])
    return points[node, 0] - x0, points[node, 1] - y0


@inline
def _fan(a: Pair, b: Pair, sums: tuple[float, ...]) -> tuple[float, ...]:
    """Add a triangle to twice the area, the size of its terms, and six times the first moments."""
    twice, gross = a[0] * b[1] - a[1] * b[0], abs(a[0] * b[1]) + abs(a[1] * b[0])
    mx, my = twice * (a[0] + b[0]), twice * (a[1] + b[1])
    return sums[0] + twice, sums[1] + gross, sums[2] + mx, sums[3] + my


@inline
def _turns_clearly(a: Pair, b: Pair, c: Pair, area: float) -> bool:
    """Return whether both diagonals of the quadrilateral (0, a, b, c) cut it well inside."""
    one, other = a[0] * b[1] - a[1] * b[0], a[0] * c[1] - a[1] * c[0]
    return (abs(2 * one - area) < 0.999 * abs(area)) & (abs(2 * other - area) < 0.999 * abs(area))


@kernel_noalloc
def _is_convex(points: Floats, nodes: Indices, begin: int, end: int, area: float) -> bool:
    count = end - begin
    ax = ay = rising = 0.0
    reversals = 0
    for step in range(2 * count):  # The first lap finds the edges that come before the second.
        k = step if step < count else step - count
        a, b = nodes[begin + k], nodes[begin + k + 1 if k + 1 < count else begin]
        bx, by = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        if bx == 0 and by == 0:
            continue
        if step >= count:
            turn = (ax * by - ay * bx) * np.sign(area)
            if turn < 0 or (turn == 0 and ax * bx + ay * by < 0):
                return False
            reversals += rising * by < 0
        ax, ay = bx, by
        rising = np.sign(by) if by != 0 else rising
    return reversals <= 2 and area != 0


def crossed_polygons(chosen: Indices, corners: Corners) -> Flags:
    """Return which polygons are `chosen`, and cross themselves by more than round-off."""
    found = np.zeros(len(corners.offsets) - 1, bool)
    large = corners.offsets[chosen + 1] - corners.offsets[chosen] > MANY_CORNERS
    if large.any():
        points, _, offsets = Outlines.of_polygons(corners, chosen[large], np.ones(large.sum()))
        outlines = Outlines.of_polygons(corners, chosen[large], ring_areas(points, offsets))
        found[chosen[large]] = faults_of(outlines)[:, 0] > 0
    if not large.all():
        run_blocks(_flag_crossed, int((~large).sum()), chosen[~large], corners, found)
    return found


@kernel_noalloc
def _flag_crossed(start: int, stop: int, chosen: Indices, corners: Corners, found: Flags) -> None:
    """Test every pair of edges, which for a few is quickest.

    Either two edges cross, or the outline crosses at a corner, which shows in the winding numbers
    beside its edges. A polygon that only touches itself is sound.
    """
    points, offsets, nodes = corners
    for cell in chosen[start:stop]:
        ring = nodes[offsets[cell] : offsets[cell + 1]]
        max_coordinate = 0.0
        for node in ring:
            max_coordinate = max(max_coordinate, abs(points[node, 0]), abs(points[node, 1]))
        tolerance = 64 * EPSILON * max_coordinate
        least = most = 0
        for i in range(len(ring)):
            x0, y0 = points[ring[i - 1], 0], points[ring[i - 1], 1]
            ex, ey = points[ring[i], 0] - x0, points[ring[i], 1] - y0
            length = np.sqrt(ex * ex + ey * ey)
            if length <= 4 * tolerance:
                continue
            ex, ey = ex / length, ey / length
            left = right = 0
            for j in range(len(ring)):
                # The other edge runs from (s0, t0) to (s1, t1), along and across this one.
                px, py = points[ring[j - 1], 0] - x0, points[ring[j - 1], 1] - y0
                qx, qy = points[ring[j], 0] - x0, points[ring[j], 1] - y0
                s0, t0 = ex * px + ey * py, ex * py - ey * px
                s1, t1 = ex * qx + ey * qy, ex * qy - ey * qx
                if min(t0, t1) < -tolerance and max(t0, t1) > tolerance:
                    met = s0 + (s1 - s0) * t0 / (t0 - t1)
                    margin = tolerance * (1 + abs((s1 - s0) / (t1 - t0)))
                    if margin < met < length - margin:
                        found[cell] = True
                if (s0 < 0.5 * length) != (s1 < 0.5 * length):
                    height = t0 + (t1 - t0) * (0.5 * length - s0) / (s1 - s0)
                    way = 1 if s1 < s0 else -1
                    left += way * (height > tolerance)
                    right += way * (height > -tolerance)
            least, most = min(least, left, right), max(most, left, right)
        found[cell] |= most - least > 1
