"""Moments of pieces, in the order 1, x, y, z, xx, xy, xz, yy, yz, zz, less the missing axes.

A row of moments holds as many as the degree needs, so its dot product with a donor's coefficients
is the integral of that donor's polynomial.
"""

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import upper_triangle
from isomass.support.arrays import EPSILON, Floats
from isomass.support.jit import inline
from isomass.support.lanes import where
from isomass.support.vectors import Point, along, cross, dot, minus

SNAP = 4 * EPSILON
"""A point counts as on a line or plane within this share of the largest coordinate near it."""


def cell_moments(mesh: Geometry, width: int) -> Floats:
    """Return the first `width` moments of whole cells, about their centroids."""
    moments = np.zeros((len(mesh), width))
    moments[:, 0] = mesh.volumes
    if width > 1 + mesh.dim:
        moments[:, 1 + mesh.dim :] = upper_triangle(mesh.second_moments) * mesh.volumes[:, None]
    return moments


@inline
def fan_moments(
    x0: float, y0: float, ax: float, ay: float, bx: float, by: float, quadratic: bool
) -> tuple[float, float, float, float, float, float]:
    """Return the signed moments of the triangle with a corner (x0, y0) and sides a and b."""
    area = 0.5 * (ax * by - ay * bx)
    mx, my = (ax + bx) * (1 / 3), (ay + by) * (1 / 3)
    cx, cy = x0 + mx, y0 + my
    if not quadratic:
        zero = where(area < 0.0, 0.0, 0.0)  # in the type of the others
        return area, area * cx, area * cy, zero, zero, zero
    xx = cx * cx + (ax * ax + bx * bx - 3 * mx * mx) * (1 / 12)
    xy = cx * cy + (ax * ay + bx * by - 3 * mx * my) * (1 / 12)
    yy = cy * cy + (ay * ay + by * by - 3 * my * my) * (1 / 12)
    return area, area * cx, area * cy, area * xx, area * xy, area * yy


@inline
def tetrahedron_volume(a: Point, b: Point, c: Point, d: Point) -> float:
    return dot(minus(b, a), cross(minus(c, a), minus(d, a))) * (1 / 6)


@inline
def add_tetrahedron(
    moments: Floats, row: int, volume: float, a: Point, b: Point, c: Point, d: Point
) -> None:
    """Add the moments of a tetrahedron with the given signed volume to a row."""
    moments[row, 0] += volume
    if moments.shape[1] == 1:
        return
    s = along(along(a, b, 1.0), along(c, d, 1.0), 1.0)
    for i in range(3):
        moments[row, 1 + i] += 0.25 * volume * s[i]
    if moments.shape[1] > 4:
        k = 4
        for i in range(3):
            for j in range(i, 3):
                squares = a[i] * a[j] + b[i] * b[j] + c[i] * c[j] + d[i] * d[j]
                moments[row, k] += 0.05 * volume * (squares + s[i] * s[j])
                k += 1


@inline
def shift_moments(moments: Floats, row: int, step: Point) -> None:
    """Turn a row of moments of `x`, in 3D, into those of `x + step`."""
    if moments.shape[1] > 4:
        k = 4
        for i in range(3):
            for j in range(i, 3):
                moments[row, k] += step[i] * (moments[row, 1 + j] + step[j] * moments[row, 0])
                moments[row, k] += step[j] * moments[row, 1 + i]
                k += 1
    if moments.shape[1] > 1:
        for i in range(3):
            moments[row, 1 + i] += step[i] * moments[row, 0]
