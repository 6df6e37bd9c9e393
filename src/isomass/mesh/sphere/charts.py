"""The flat chart of a cell, and the moments that an outline encloses in it.

A chart has axes to the east and to the north at the cell's centre c. A point x has the coordinates
u and v along them, and the depth q = |x - c|^2 / 2. The monomials are 1, u, v, uu, uv and vv, as in
the plane. By Stokes's theorem, with o = u dv - v du, U = q dv - v dq and V = u dq - q du, their
integrals over a region are those of these forms round its outline:

    o / (2 - q),  U / 2,  V / 2,  (e + u U) / 3,  (v U + u V) / 6,  (e + v V) / 3

where e = q o / (4 - 2 q). No term is much larger than the result, however small the region.
"""

import math

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import inline, kernel_noalloc
from isomass.support.vectors import Point, along, cross, dot, minus, unit

Chart = tuple[Point, Point, Point]  # east, north and centre
Moments = tuple[float, ...]

NOTHING: Moments = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

WIDEST_ARC = 22.5
"""The most degrees of a parallel that `along_parallel` integrates to round-off."""

# A hemisphere's centre of mass is at 0.5. A wider cell fits in no chart, and gets no slopes.
_DEEPEST = 0.49


def rule_for(degrees: float) -> Floats:
    """Return the nodes and weights, as rows, that `along_parallel` needs for so long an arc."""
    return np.array(
        np.polynomial.legendre.leggauss(4 if degrees < 0.7 else 5 if degrees < 3 else 8)
    )


@inline
def chart_at(place: Point) -> Chart:
    """Return the chart whose centre lies in the direction of `place`."""
    centre = unit(place)
    radius = math.sqrt(centre[0] * centre[0] + centre[1] * centre[1])
    east = (-centre[1] / radius, centre[0] / radius, 0.0) if radius > 1e-100 else (0.0, 1.0, 0.0)
    return east, cross(centre, east), centre


@inline
def chart_of(bases: Floats, cell: int) -> Chart:
    """Return a cell's chart. It is all zero if the cell has none."""
    east = bases[cell, 0, 0], bases[cell, 0, 1], bases[cell, 0, 2]
    north = bases[cell, 1, 0], bases[cell, 1, 1], bases[cell, 1, 2]
    return east, north, cross(east, north)


@kernel_noalloc
def fill_bases(start: int, stop: int, centroids: Floats, bases: Floats) -> None:
    """Fill `bases`, `(n, 2, 3)`, with the axes of the charts at these centres of mass."""
    for cell in range(start, stop):
        place = centroids[cell, 0], centroids[cell, 1], centroids[cell, 2]
        east, north, _ = chart_at(place)
        fits = dot(place, place) > _DEEPEST * _DEEPEST
        for k in range(3):
            bases[cell, 0, k], bases[cell, 1, k] = (east[k], north[k]) if fits else (0.0, 0.0)


@inline
def in_chart(chart: Chart, x: Point) -> Point:
    """Return (u, v, q) of a unit vector."""
    step = minus(x, chart[2])
    return dot(step, chart[0]), dot(step, chart[1]), 0.5 * dot(step, step)


@inline
def plus(a: Moments, b: Moments, sign: float) -> Moments:
    first = a[0] + sign * b[0], a[1] + sign * b[1], a[2] + sign * b[2]
    return (*first, a[3] + sign * b[3], a[4] + sign * b[4], a[5] + sign * b[5])


@inline
def store(table: Floats, row: int, moments: Moments) -> None:
    """Write as many moments as the table is wide."""
    table[row, 0] = moments[0]
    if table.shape[1] > 1:
        table[row, 1], table[row, 2] = moments[1], moments[2]
    if table.shape[1] > 3:
        table[row, 3], table[row, 4], table[row, 5] = moments[3], moments[4], moments[5]


@inline
def arc_excess(tan2: float) -> float:
    """Return angle / sin(angle) - 1, given the squared tangent of half the angle."""
    if tan2 < 1e-3:
        return tan2 * (
            2 / 3 - tan2 * (2 / 15 - tan2 * (2 / 35 - tan2 * (2 / 63 - tan2 * (2 / 99))))
        )
    return _wide_arc_excess(tan2)


@kernel_noalloc
def _wide_arc_excess(tan2: float) -> float:
    if tan2 > 0.1:
        return (1 + tan2) * math.atan(math.sqrt(tan2)) / math.sqrt(tan2) - 1
    series = 0.0
    for k in range(16, 0, -1):
        series = tan2 * (2 / (4 * k * k - 1) - series)
    return series


@inline
def along_great_arc(a: Point, b: Point, width: int) -> Moments:
    """Integrate the first `width` forms from `a` to `b`, both (u, v, q), in closed form."""
    du, dv, dq = step = minus(b, a)
    chord2, turn = dot(step, step), a[0] * dv - a[1] * du
    depth = a[2] + b[2] + 0.5 * chord2
    t = turn / (4 - depth)  # the tangent of half the area between the arc and the centre
    t2 = t * t
    if t2 < 1e-3 and depth < 4:
        beyond = -t * t2 * (1 / 3 - t2 * (1 / 5 - t2 * (1 / 7 - t2 * (1 / 9 - t2 * (1 / 11)))))
    else:
        beyond = math.atan2(turn, 4 - depth) - t
    area = 2 * (t + beyond)
    if width == 1:
        return area, 0.0, 0.0, 0.0, 0.0, 0.0
    tan2 = chord2 / (4 - chord2)
    excess, qu, qv = arc_excess(tan2), a[2] * dv - a[1] * dq, a[0] * dq - a[2] * du
    u, v = 0.5 * (qu + excess * (qu - dv)), 0.5 * (qv + excess * (qv + du))
    if width == 3:
        return area, u, v, 0.0, 0.0, 0.0
    even, ru, rv = (2 * beyond + 0.5 * t * depth) / 3, qu + tan2 * (qu - dv), qv + tan2 * (qv + du)
    su, sv = (a[0] + b[0]) * (1 / 6), (a[1] + b[1]) * (1 / 6)
    return area, u, v, even + su * ru, 0.5 * (sv * ru + su * rv), even + sv * rv


@kernel_noalloc
def along_parallel(chart: Chart, start: Point, end: Point, rule: Floats) -> Moments:
    """Integrate the forms between two unit vectors on a circle round the z axis, by Gauss's `rule`.

    The arc is a rational function of s in [-1, 1], so no trigonometry is needed.
    """
    outward = (0.5 * (start[0] + end[0]), 0.5 * (start[1] + end[1]), 0.0)
    dx, dy = end[0] - start[0], end[1] - start[1]
    tan2 = min(0.25 * (dx * dx + dy * dy) / (dot(outward, outward) + 1e-300), 1.0)
    k = tan2 / (1 + math.sqrt(1 + tan2)) ** 2  # the squared tangent of a quarter of the angle
    rise = 2 * k / (1 - k)
    bulge = (
        rise * dot(outward, chart[0]),
        rise * dot(outward, chart[1]),
        -rise * dot(outward, chart[2]),
    )
    a = in_chart(chart, start)
    half = along((0.0, 0.0, 0.0), minus(in_chart(chart, end), a), 0.5)
    middle, sums = along(a, half, 1.0), NOTHING
    for i in range(rule.shape[1]):
        s = rule[0, i]
        shrink = 1 / (1 + k * s * s)
        u, v, q = along(along(middle, half, s * (1 + k) * shrink), bulge, (1 - s * s) * shrink)
        du, dv, dq = along(along((0.0, 0.0, 0.0), half, 1 - k * s * s), bulge, -2 * s)
        area, fu, fv = (u * dv - v * du) / (2 - q), q * dv - v * dq, u * dq - q * du
        even = 0.5 * q * area
        forms = area, fu, fv, even + u * fu, v * fu + u * fv, even + v * fv
        sums = plus(sums, forms, rule[1, i] * (1 + k) * shrink * shrink)
    return sums[0], sums[1] / 2, sums[2] / 2, sums[3] / 3, sums[4] / 6, sums[5] / 3
