"""The moments that a ring encloses, in the plane, or with sides that are straight in longitude and
latitude. Those on the sphere are the integrals of the forms in `sphere.charts`."""

import math
from typing import NamedTuple

import numpy as np

from isomass.mesh.sphere.charts import NOTHING, Chart, Moments, chart_of, in_chart, plus
from isomass.mesh.zones.outlines import Outlines
from isomass.support.arrays import Floats
from isomass.support.jit import inline, int64, kernel_noalloc
from isomass.support.vectors import dot

RADIANS = math.pi / 180
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_STEP = 1.0  # The most degrees that Gauss's rule integrates to round-off.


class Frames(NamedTuple):
    """Says what each donor's moments are taken about."""

    curved: bool
    centres: Floats  # in the plane
    bases: Floats  # on the sphere


@kernel_noalloc
def along_line(
    chart: Chart, lon: float, lat: float, east: float, north: float
) -> tuple[Moments, float, float]:
    """Integrate from a place so many degrees east and north: return the forms o / (2 - q), U, V,
    u U, v U + u V and v V; the form o; and the form e, which is NaN far from the centre."""
    steps = int64(max(abs(east), abs(north)) / _STEP) + 1
    dx, dy = east * RADIANS / steps, north * RADIANS / steps
    sums, turn, even = NOTHING, 0.0, 0.0
    for k in range(4 * steps):
        t, weight = (k >> 2) + 0.5 + 0.5 * _NODES[k & 3], 0.5 * _WEIGHTS[k & 3]
        x, y = lon * RADIANS + t * dx, lat * RADIANS + t * dy
        cx, sx, cy, sy = math.cos(x), math.sin(x), math.cos(y), math.sin(y)
        u, v, q = in_chart(chart, (cy * cx, cy * sx, sy))
        step = -cy * sx * dx - sy * cx * dy, cy * cx * dx - sy * sx * dy, cy * dy
        du, dv, dq = dot(step, chart[0]), dot(step, chart[1]), -dot(step, chart[2])
        o, fu, fv = u * dv - v * du, q * dv - v * dq, u * dq - q * du
        sums = plus(sums, (o / (2 - q), fu, fv, u * fu, v * fu + u * fv, v * fv), weight)
        turn += weight * o
        even += weight * q * o / (4 - 2 * q) if q < 0.1 else math.nan
    return sums, turn, even


@inline
def _in_plane(points: Floats, begin: int, end: int, x0: float, y0: float) -> Moments:
    """Sum a fan from the first corner, and then move the moments to (x0, y0)."""
    px, py = points[begin, 0], points[begin, 1]
    sums, ax, ay = NOTHING, 0.0, 0.0
    for k in range(begin + 1, end):
        bx, by = points[k, 0] - px, points[k, 1] - py
        sx, sy = ax + bx, ay + by
        squares = sx * sx - ax * bx, sx * sy + ax * ay + bx * by, sy * sy - ay * by
        sums, ax, ay = plus(sums, (1.0, sx, sy, *squares), ax * by - ay * bx), bx, by
    area, mx, my, dx, dy = sums[0] / 2, sums[1] / 6, sums[2] / 6, px - x0, py - y0
    x, y = mx + area * dx, my + area * dy
    xx, xy = sums[3] / 12 + dx * (mx + x), sums[4] / 24 + dx * my + dy * x
    return area, x, y, xx, xy, sums[5] / 12 + dy * (my + y)


@kernel_noalloc
def _on_sphere(
    points: Floats, begin: int, end: int, chart: Chart, width: int
) -> tuple[Moments, float]:
    """The area is that between each side and the first corner's parallel, in closed form."""
    base, before = points[begin, 1], end - 1
    sums, area, turn, even = NOTHING, 0.0, 0.0, 0.0
    for k in range(begin, end):
        lon, lat = points[before, 0], points[before, 1]
        east, north, before = points[k, 0] - lon, points[k, 1] - lat, k
        if east != 0:
            rise, half = (lat - base + north / 2) * RADIANS, north * RADIANS / 2
            h2 = half * half
            sag = h2 / 6 * (1 - h2 / 20 * (1 - h2 / 42 * (1 - h2 / 72 * (1 - h2 / 110))))
            sag = sag if h2 < 0.02 else 1 - math.sin(half) / half
            above = 2 * math.cos(base * RADIANS + rise / 2) * math.sin(rise / 2)
            area -= east * RADIANS * (above - sag * math.sin(base * RADIANS + rise))
        if width > 1:
            forms, o, e = along_line(chart, lon, lat, east, north)
            sums, turn, even = plus(sums, forms, 1.0), turn + o, even + e
    even = even if even == even else area - turn / 2
    squares = (even + sums[3]) / 3, sums[4] / 6, (even + sums[5]) / 3
    return (area, sums[1] / 2, sums[2] / 2, *squares), turn / 2


@kernel_noalloc
def ring_moments(
    points: Floats, begin: int, end: int, frames: Frames, donor: int, width: int
) -> tuple[Moments, float]:
    """Return the signed moments of `points[begin:end]` in a donor's frame, of which the first
    `width` count; and on the sphere the first moment along the chart's centre."""
    if not frames.curved:
        return _in_plane(
            points, begin, end, frames.centres[donor, 0], frames.centres[donor, 1]
        ), 0.0
    chart = chart_of(frames.bases, donor)
    return _on_sphere(points, begin, end, chart, width if dot(chart[2], chart[2]) > 0 else 1)


@kernel_noalloc
def fill_moments(start: int, stop: int, zones: Outlines, frames: Frames, table: Floats) -> None:
    """Add to each zone's row of `table` the seven numbers of `ring_moments`."""
    points, first, offsets = zones
    for zone in range(start, stop):
        for ring in range(first[zone], first[zone + 1]):
            begin, end = int64(offsets[ring]), int64(offsets[ring + 1])
            moments, height = ring_moments(points, begin, end, frames, zone, int64(6))
            for k in range(6):
                table[zone, k] += moments[k]
            table[zone, 6] += height
