"""Vectors and small matrices in 3D as tuples, which kernels keep in registers."""

import math

from isomass.support.arrays import Floats
from isomass.support.jit import inline

Point = tuple[float, float, float]
Triangle = tuple[float, ...]  # xx, xy, xz, yy, yz, zz of a symmetric or a triangular matrix

NO_SQUARES: Triangle = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def along(a: Point, step: Point, t: float) -> Point:
    return a[0] + t * step[0], a[1] + t * step[1], a[2] + t * step[2]


@inline
def cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def point(array: Floats, i: int) -> Point:
    return array[i, 0], array[i, 1], array[i, 2]


@inline
def put(array: Floats, i: int, a: Point) -> None:
    array[i, 0], array[i, 1], array[i, 2] = a


@inline
def size(a: Point) -> float:
    """Return the sum of the components' sizes, which is the length to within a factor 1.8."""
    return abs(a[0]) + abs(a[1]) + abs(a[2])


@inline
def unit(a: Point) -> Point:
    scale = 1 / math.sqrt(dot(a, a))
    return a[0] * scale, a[1] * scale, a[2] * scale


@inline
def whitening(s: Triangle, floor: float) -> Triangle:
    """Return the inverse of Cholesky's factor of `s`, with its pivots held above `floor`."""
    a = 1 / math.sqrt(max(s[0], floor))
    b, c = s[1] * a, s[2] * a
    d = 1 / math.sqrt(max(s[3] - b * b, floor))
    e = (s[4] - b * c) * d
    f = 1 / math.sqrt(max(s[5] - c * c - e * e, floor))
    return a, -a * b * d, a * (b * d * e - c) * f, d, -d * e * f, f


@inline
def lower_times(t: Triangle, x: Point) -> Point:
    """Multiply by a lower triangular matrix, which is listed by columns."""
    return t[0] * x[0], t[1] * x[0] + t[3] * x[1], t[2] * x[0] + t[4] * x[1] + t[5] * x[2]


@inline
def transposed_times(t: Triangle, x: Point) -> Point:
    return t[0] * x[0] + t[1] * x[1] + t[2] * x[2], t[3] * x[1] + t[4] * x[2], t[5] * x[2]


@inline
def symmetric_times(s: Triangle, x: Point) -> Point:
    return dot((s[0], s[1], s[2]), x), dot((s[1], s[3], s[4]), x), dot((s[2], s[4], s[5]), x)


@inline
def with_square(s: Triangle, x: Point, w: float) -> Triangle:
    first = s[0] + w * x[0] * x[0], s[1] + w * x[0] * x[1], s[2] + w * x[0] * x[2]
    return (*first, s[3] + w * x[1] * x[1], s[4] + w * x[1] * x[2], s[5] + w * x[2] * x[2])


@inline
def solve_symmetric(s: Triangle, b: Point) -> Point:
    """Solve a positive definite system."""
    root = whitening(s, 1e-300)
    return transposed_times(root, lower_times(root, b))
