"""Vectors in 3D as tuples, which kernels keep in registers."""

import math

from isomass.support.arrays import Floats
from isomass.support.jit import inline

Point = tuple[float, float, float]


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
