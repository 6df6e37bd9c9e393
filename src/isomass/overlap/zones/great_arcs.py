"""Polygons with great-circle sides, redrawn with sides that are straight in longitude and latitude.

Each short arc becomes two such sides that enclose the same area, so every cell keeps its own.
"""

import math

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.sphere.charts import chart_at
from isomass.mesh.zones.integrals import RADIANS, along_line
from isomass.mesh.zones.outlines import Outlines
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices, offsets_from
from isomass.support.jit import inline, int64, kernel_noalloc
from isomass.support.threads import run_blocks
from isomass.support.vectors import Point, along, minus, point, put, size, unit

_ARC = 0.25  # The most degrees of longitude or latitude in an arc.
_SHORTEST = 1e-9  # An arc at a pole is halved down to this, where it encloses only round-off.


def redrawn(corners: Corners, cells: Indices, signs: np.ndarray) -> Outlines:
    """Return the `cells` in the plane of longitude and latitude, anticlockwise."""
    polygons, sizes = Outlines.of_polygons(corners, cells, signs), np.empty(len(cells), INDEX)

    def draw(start: int, stop: int) -> Floats:
        room = 16 * int(polygons.offsets[stop] - polygons.offsets[start])
        while True:
            out = np.empty((room, 2))
            room = _draw(start, stop, polygons, np.empty((128, 3)), out, sizes)
            if room <= len(out):
                return out[:room].copy()

    points = np.vstack(run_blocks(draw, len(cells), block=256))
    return Outlines(points, polygons.first, offsets_from(sizes))


@inline
def _degrees(x: Point, near: float) -> tuple[float, float]:
    lon = math.atan2(x[1], x[0]) / RADIANS
    lat = math.atan2(x[2], math.hypot(x[0], x[1])) / RADIANS
    return lon + 360 * np.rint((near - lon) / 360), lat


@inline
def _joint(a: Point, lon: float, lat: float, east: float, north: float) -> tuple[float, float]:
    """Return the corner between two straight sides that enclose no area with the arc from `a`.

    In the chart at `a` the arc adds nothing to an area. Newton's steps move the corner sideways.
    """
    chart, x, y = chart_at(a), east / 2, north / 2
    cos = math.cos((lat + y) * RADIANS)
    slope = 0.5 * cos * (east * east + north * north) * RADIANS**2
    length = (abs(east) * cos + abs(north)) * RADIANS
    for _ in range(8 if length > 4 * _SHORTEST and abs(east) <= _ARC else 0):
        lens = along_line(chart, lon, lat, x, y)[0][0]
        lens += along_line(chart, lon + x, lat + y, east - x, north - y)[0][0]
        x, y = x - north * lens / slope, y + east * lens / slope
        if abs(lens) < 16 * EPSILON * length:
            break
    return lon + x, lat + y


@kernel_noalloc
def _draw(
    start: int, stop: int, polygons: Outlines, ends: Floats, out: Floats, sizes: Indices
) -> int:
    """Fill `out` as far as it has room, and return the room that it needs."""
    (points, _, offsets), at = polygons, 0
    for cell in range(start, stop):
        a, before, height = point(points, offsets[cell + 1] - 1), at, 0.0
        lon, lat = origin = _degrees(a, 0.0)
        for k in range(offsets[cell], offsets[cell + 1]):
            put(ends, int64(0), point(points, k))
            depth = 1
            while depth:
                b = point(ends, depth - 1)
                x, y = _degrees(b, lon)
                if max(abs(x - lon), abs(y - lat)) > _ARC and size(minus(b, a)) > _SHORTEST:
                    put(ends, depth, unit(along(a, b, 1.0)))
                    depth += 1
                    continue
                if at + 2 <= len(out):
                    out[at, 0], out[at, 1] = _joint(a, lon, lat, x - lon, y - lat)
                    out[at + 1, 0], out[at + 1, 1] = x, y
                height += b[2] * abs(x - lon)
                a, lon, lat, at, depth = b, x, y, at + 2, depth - 1
        if abs(lon - origin[0]) > 180:  # It has gone round a pole, and is closed along that.
            if at + 3 <= len(out):
                out[at, 0], out[at + 1, 0] = lon, origin[0]
                out[at, 1] = out[at + 1, 1] = math.copysign(90.0, height)
                out[at + 2, 0], out[at + 2, 1] = origin
            at += 3
        sizes[cell] = at - before
    return at
