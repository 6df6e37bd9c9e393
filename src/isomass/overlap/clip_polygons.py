"""Intersections of simple polygons, by Sutherland and Hodgman's clipping.

Any polygon may be clipped by a convex one: the doubled edges that a concave one leaves enclose
nothing. If neither is convex, the donor is cut into a fan of signed triangles.

All work is in offsets from the donor's centroid. A corner within round-off of an edge counts as
on it, so cells that share an edge give no sliver.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.geometry import Geometry
from isomass.mesh.rings import TURN, ring_moments
from isomass.mesh.spaces.base import Measures
from isomass.overlap.moments import SNAP, fan_moments
from isomass.overlap.search import Candidates, Clipped
from isomass.support.arrays import EPSILON, Floats
from isomass.support.jit import inline, int64, kernel_noalloc, uint32


class _Polygons(NamedTuple):
    corners: Corners
    signs: np.ndarray
    measures: Measures
    boxes: Floats


def clip_polygons(source: Geometry, target: Geometry, candidates: Candidates, out: Clipped) -> None:
    """Fill `out` with the real pieces among the candidates."""
    meshes = [_Polygons(m.corners, m.topology.signs, m.measures, m.boxes) for m in (source, target)]
    room, revolved = 64, source.space.revolved
    while not _clip(meshes[0], meshes[1], candidates, np.empty((2 * room, 3)), revolved, out):
        room *= 8


@inline
def _max_coordinate(boxes: Floats, cell: int) -> float:
    return max(max(-boxes[cell, 0], -boxes[cell, 1]), max(boxes[cell, 2], boxes[cell, 3]))


@inline
def _cut(
    ring: Floats, begin: int, count: int, line: tuple[float, ...], tolerance: float
) -> tuple[int, int]:
    """Keep the part of a polygon left of a line, given as a point and a direction.

    The polygon is `ring[begin:begin + count]`, in one half of `ring`; return where it is now.
    """
    x0, y0, ex, ey = line
    tolerance *= abs(ex) + abs(ey)
    inside = outside = False
    for k in range(uint32(begin), uint32(begin + count)):
        height = ex * (ring[k, 1] - y0) - ey * (ring[k, 0] - x0)
        inside |= height > tolerance
        outside |= height < -tolerance
        ring[k, 2] = height if abs(height) > tolerance else 0.0
    if not inside:
        return begin, 0
    if not outside:
        return begin, count
    other = len(ring) // 2 - begin
    end = other
    last = uint32(begin + count - 1)
    ax, ay, a = ring[last, 0], ring[last, 1], ring[last, 2]
    for k in range(uint32(begin), uint32(begin + count)):
        bx, by, b = ring[k, 0], ring[k, 1], ring[k, 2]
        t = a / (a - b)  # Both points are always written, and kept by moving on: no branches.
        ring[uint32(end), 0], ring[uint32(end), 1] = ax + t * (bx - ax), ay + t * (by - ay)
        end += ((a > 0) & (b < 0)) | ((a < 0) & (b > 0))
        ring[uint32(end), 0], ring[uint32(end), 1] = bx, by
        end += b >= 0
        ax, ay, a = bx, by, b
    return other, end - other


@kernel_noalloc
def _clip(
    source: _Polygons,
    target: _Polygons,
    pairs: Candidates,
    ring: Floats,
    revolved: bool,
    out: Clipped,
) -> bool:
    """Return False if `ring` is too small for a polygon."""
    (target_cells, shifts, offsets, candidates), (kept_offsets, donors, moments) = pairs, out
    (s_points, s_offsets, s_nodes), s_signs, (_, centroids, s_convex), s_boxes = source
    (t_points, t_offsets, t_nodes), t_signs, (_, _, t_convex), t_boxes = target
    if (s_points.shape[1], t_points.shape[1], s_boxes.shape[1], ring.shape[1]) != (2, 2, 4, 3):
        return True  # Unreachable. The test lets LLVM treat the row length as a constant.
    width, room, kept = moments.shape[1], len(ring) // 4, 0
    for q in range(len(target_cells)):
        cell = uint32(target_cells[q])
        t_first, t_size = uint32(t_offsets[cell]), t_offsets[cell + 1] - t_offsets[cell]
        t_max = _max_coordinate(t_boxes, cell)

        for p in range(uint32(offsets[q]), uint32(offsets[q + 1])):
            donor = uint32(candidates[p])
            if s_signs[donor] == 0 or t_signs[cell] == 0:
                continue
            s_first, s_size = uint32(s_offsets[donor]), s_offsets[donor + 1] - s_offsets[donor]
            sx, sy = centroids[donor, 0], centroids[donor, 1]
            tx, ty = sx - shifts[q, 0], sy - shifts[q, 1]
            tolerance = SNAP * max(t_max, _max_coordinate(s_boxes, donor))
            swapped = t_convex[cell] and not s_convex[donor]
            fanned = not (t_convex[cell] or s_convex[donor])
            if max(s_size, t_size) >= room:
                return False

            area = mx = my = xx = xy = yy = gross = 0.0
            for part in range(s_size - 2 if fanned else 1):
                begin, count = 0, int64(s_size if swapped else t_size)
                for k in range(count):
                    if swapped:
                        node = uint32(s_nodes[uint32(s_first + k)])
                        ring[k, 0], ring[k, 1] = s_points[node, 0] - sx, s_points[node, 1] - sy
                    else:
                        node = uint32(t_nodes[uint32(t_first + k)])
                        ring[k, 0], ring[k, 1] = t_points[node, 0] - tx, t_points[node, 1] - ty
                turn = float(t_signs[cell] if swapped else s_signs[donor])
                if fanned:
                    a, b = uint32(s_nodes[s_first]), uint32(s_nodes[s_first + part + 1])
                    c = s_nodes[s_first + part + 2]
                    turn = np.sign(
                        (s_points[b, 0] - s_points[a, 0]) * (s_points[c, 1] - s_points[a, 1])
                        - (s_points[b, 1] - s_points[a, 1]) * (s_points[c, 0] - s_points[a, 0])
                    )
                    count *= turn != 0

                edges = int64(t_size if swapped else 3 if fanned else s_size)
                for k in range(edges):
                    m = k + 1 if k + 1 < edges else 0
                    if swapped:
                        a, b = uint32(t_nodes[t_first + k]), uint32(t_nodes[t_first + m])
                        x0, y0 = t_points[a, 0] - tx, t_points[a, 1] - ty
                        ex, ey = t_points[b, 0] - t_points[a, 0], t_points[b, 1] - t_points[a, 1]
                    else:
                        a = uint32(s_nodes[uint32(s_first + k + part * (k > 0))])
                        b = uint32(s_nodes[uint32(s_first + m + part * (m > 0))])
                        x0, y0 = s_points[a, 0] - sx, s_points[a, 1] - sy
                        ex, ey = s_points[b, 0] - s_points[a, 0], s_points[b, 1] - s_points[a, 1]
                    if ex != 0 or ey != 0:
                        line = (x0, y0, turn * ex, turn * ey)
                        begin, count = _cut(ring, begin, count, line, tolerance)
                    if count >= room:
                        return False
                    if count == 0:
                        break

                sign = turn * s_signs[donor] * t_signs[cell]
                x0, y0 = ring[begin, 0], ring[begin, 1]
                ax, ay = ring[begin + 1, 0] - x0, ring[begin + 1, 1] - y0
                for k in range(uint32(begin + 2), uint32(begin + count)):
                    bx, by = ring[k, 0] - x0, ring[k, 1] - y0
                    if revolved:
                        fan = ring_moments(sx, x0, y0, ax, ay, bx, by)
                    else:
                        fan = fan_moments(x0, y0, ax, ay, bx, by, width > 3)
                    area, mx, my = area + sign * fan[0], mx + sign * fan[1], my + sign * fan[2]
                    xx, xy, yy = xx + sign * fan[3], xy + sign * fan[4], yy + sign * fan[5]
                    gross += max(abs(ax) + abs(ay), abs(bx) + abs(by))
                    ax, ay = bx, by

            # Doubled edges and signed triangles cancel only to round-off.
            both_convex = t_convex[cell] and s_convex[donor]
            floor = EPSILON * gross * gross if both_convex else tolerance * gross
            if revolved:
                floor *= TURN * min(s_boxes[donor, 2], t_boxes[cell, 2])
            if area > floor:
                donors[kept], moments[kept, 0] = donor, area
                if width > 1:
                    moments[kept, 1], moments[kept, 2] = mx, my
                if width > 3:
                    moments[kept, 3], moments[kept, 4], moments[kept, 5] = xx, xy, yy
                kept += 1
        kept_offsets[q + 1] = kept
    return True
