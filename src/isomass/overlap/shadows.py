"""The shadow that a face casts within a cell, from a lamp inside that cell.

The cell is fanned from the lamp into signed tetrahedra. Within one of them, a triangle's shadow is
the frustum between the part of the triangle that lies there and that part's image on the base.
So only triangles are clipped, and in the coordinates along the tetrahedron's three spokes.
All points are offsets from the lamp.
"""

from typing import NamedTuple

import numpy as np

from isomass.overlap.moments import add_tetrahedron
from isomass.support.arrays import Floats
from isomass.support.jit import inline, int64, kernel_noalloc, uint64
from isomass.support.vectors import Point, along, cross, dot, minus, point, put, size

ZERO = (0.0, 0.0, 0.0)
_HALF = 16  # rows for a polygon: four planes leave at most 13 corners, even with round-off
_CLEARANCE = 1e-6  # the least height of the lamp over a triangle, as a share of the spokes


class Fan(NamedTuple):
    """Holds the tetrahedra of the lit cell, and room to work in."""

    spokes: Floats  # three rows each
    duals: Floats  # (9, n): the matrix that gives a point's coordinates along those
    volumes: Floats  # their sizes, which have the sign with which they count
    ring: Floats  # the corners of a face, and then their mean
    places: Floats  # the same, along one tetrahedron's spokes
    beyond: np.ndarray  # by corner and tetrahedron, a bit for each plane that the corner is beyond
    polygon: Floats


def empty_fan(tetrahedra: int, corners: int) -> Fan:
    """Return room for so many `tetrahedra`, and for faces of so many `corners`."""
    solid = np.empty((3 * tetrahedra, 3)), np.empty((9, tetrahedra)), np.empty(tetrahedra)
    ring, places = np.empty((2, corners + 1, 3))
    beyond = np.empty((corners + 1, tetrahedra), np.int64)
    return Fan(*solid, ring, places, beyond, np.empty((2 * _HALF, 3)))


@inline
def triangles_of(corners: int) -> tuple[int, int]:
    """Return a face's number of triangles, and the row of the ring at which they all meet."""
    return (1, 2) if corners == 3 else (corners, corners)


@inline
def following(k: int, corners: int) -> int:
    return k + 1 if k + 1 < corners else 0


@inline
def _place(duals: Floats, t: int, x: Point) -> Point:
    return (
        dot((duals[0, t], duals[1, t], duals[2, t]), x),
        dot((duals[3, t], duals[4, t], duals[5, t]), x),
        dot((duals[6, t], duals[7, t], duals[8, t]), x),
    )


@inline
def _in_space(spokes: Floats, t: int, x: Point) -> Point:
    first = along(ZERO, point(spokes, 3 * t), x[0])
    return along(along(first, point(spokes, 3 * t + 1), x[1]), point(spokes, 3 * t + 2), x[2])


@inline
def _height(polygon: Floats, row: int, plane: int) -> float:
    if plane < 3:
        return polygon[row, uint64(plane)]
    return 1.0 - (polygon[row, 0] + polygon[row, 1] + polygon[row, 2])


@inline
def _trim(polygon: Floats, start: int, stop: int, plane: int) -> tuple[int, int]:
    """Copy what is inside a plane to the other half of `polygon`, and return its rows.

    An edge is cut at the same bits from either end, so that no light passes between triangles.
    """
    one, begin = uint64(1), uint64(_HALF) - start
    end, a, p = begin, point(polygon, stop - one), _height(polygon, stop - one, plane)
    for row in range(start, stop):
        b, q = point(polygon, row), _height(polygon, row, plane)
        scale = 1.0 / (p - q)
        x, y, z = p * b[0] - q * a[0], p * b[1] - q * a[1], p * b[2] - q * a[2]
        put(polygon, end, (x * scale, y * scale, z * scale))
        end += uint64((p < 0) != (q < 0))
        put(polygon, end, b)
        end += uint64(q >= 0)
        a, p = b, q
    return begin, end


@kernel_noalloc
def _add_frustum(
    spokes: Floats, t: int, volume: float, corners: tuple[Point, ...], out: Floats, row: int
) -> None:
    """Add all ten moments of a triangle's shadow. Its cone from the lamp has this `volume`."""
    a, b, c = corners
    p, q, r = 1 / (a[0] + a[1] + a[2]), 1 / (b[0] + b[1] + b[2]), 1 / (c[0] + c[1] + c[2])
    a, b, c = _in_space(spokes, t, a), _in_space(spokes, t, b), _in_space(spokes, t, c)
    add_tetrahedron(out, row, -volume, ZERO, a, b, c)
    a, b, c = along(ZERO, a, p), along(ZERO, b, q), along(ZERO, c, r)
    add_tetrahedron(out, row, volume * p * q * r, ZERO, a, b, c)


@kernel_noalloc
def add_shadow(fan: Fan, count: int, corners: int, out: Floats, row: int) -> tuple[float, bool]:
    """Add to `out[row]` the moments of the ring's shadow in `count` tetrahedra.

    They are positive if the ring faces away from the lamp. Return the volume between the two, which
    sets the round-off, and whether the lamp is clear of the face.
    """
    spokes, duals, volumes, ring, places, beyond, polygon = fan
    (triangles, hub), width, lit, clear = triangles_of(corners), out.shape[1], 0.0, True
    for k in range(uint64(hub + 1)):
        spot = point(ring, k)
        for t in range(uint64(count)):
            u, v, w = _place(duals, t, spot)
            beyond[k, t] = (u < 0) + 2 * (v < 0) + 4 * (w < 0) + 8 * (u + v + w >= 1)
    for t in range(uint64(count)):
        shared = beyond[0, t] & beyond[1, t] & beyond[2, t]
        if shared & beyond[uint64(corners - 1), t] and corners > 4:
            for k in range(3, corners):
                shared &= beyond[uint64(k), t]
        if shared & beyond[uint64(corners - 1), t]:
            continue
        for k in range(uint64(hub + 1)):
            put(places, k, _place(duals, t, point(ring, k)))
        dark, moment = 0.0, ZERO
        for k in range(triangles):
            i, j, m = uint64(k), uint64(following(k, corners)), uint64(hub)
            if beyond[i, t] & beyond[j, t] & beyond[m, t]:
                continue
            a, b, c = point(places, i), point(places, j), point(places, m)
            normal = cross(minus(a, c), minus(b, c))
            height = dot(normal, c)
            clear &= abs(height) >= _CLEARANCE * size(normal)
            if max(height * normal[0], height * normal[1], height * normal[2]) <= height * height:
                continue  # The whole tetrahedron is on the lamp's side.
            put(polygon, 0, a)
            put(polygon, 1, b)
            put(polygon, 2, c)
            start, stop, cutting = uint64(0), uint64(3), beyond[i, t] | beyond[j, t] | beyond[m, t]
            for plane in range(4):
                if (cutting >> plane & 1) & (stop > start):
                    start, stop = _trim(polygon, start, stop, plane)
            if stop < start + uint64(3):
                continue
            a, b = point(polygon, start), point(polygon, start + uint64(1))
            p, q = 1 / (a[0] + a[1] + a[2]), 1 / (b[0] + b[1] + b[2])
            for corner in range(start + uint64(2), stop):
                c = point(polygon, corner)
                near, r = volumes[t] * dot(a, cross(b, c)), 1 / (c[0] + c[1] + c[2])
                far = near * p * q * r
                dark, lit = dark + (far - near), lit + abs(near)
                moment = along(along(moment, a, far * p - near), b, far * q - near)
                moment = along(moment, c, far * r - near)
                if width > 4:
                    _add_frustum(spokes, int64(t), near, (a, b, c), out, row)
                b, q = c, r
        if width <= 4:
            out[row, 0] += dark
        if width == 4:
            x, y, z = _in_space(spokes, int64(t), moment)
            out[row, 1] += 0.25 * x
            out[row, 2] += 0.25 * y
            out[row, 3] += 0.25 * z
    return lit, clear


@inline
def _turn(a: Point, b: Point) -> float:
    """Return twice the area that an edge spans round the z axis, which is nudged off the edge."""
    area = a[0] * b[1] - a[1] * b[0]
    return area if area else 1e-150 * np.sign(a[1] - b[1] if a[1] != b[1] else b[0] - a[0])


@inline
def crossings(ring: Floats, corners: int) -> int:
    """Return how often the ray from the lamp along z leaves through a face, less how often it
    enters. Over a cell's faces that adds up to 1 if the cell holds the lamp, and else to 0."""
    (triangles, hub), count = triangles_of(corners), 0
    c = point(ring, hub)
    for k in range(triangles):
        a, b = point(ring, k), point(ring, following(k, corners))
        p, q, r = _turn(b, c), _turn(c, a), _turn(a, b)
        if p * a[2] + q * b[2] + r * c[2] > 0:
            count += (p > 0) & (q > 0) & (r > 0)
        else:
            count -= (p < 0) & (q < 0) & (r < 0)
    return count
