"""Boxes between two meridians and two parallels. Their moments are products of 1D integrals.

About a box's middle m, with d the longitude from there, p = sin d, r = 1 - cos d, C the cosine of
the latitude, and S and R the sine and 1 - the cosine of the latitude from there, a point has

    u = C p,    v = S + C r sin(middle latitude),    q = R + C r cos(middle latitude).
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.sphere.charts import Moments, chart_of
from isomass.mesh.sphere.degrees import cos_sin
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import inline, kernel_noalloc, uint32
from isomass.support.vectors import Point, along, dot, put

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Boxes(NamedTuple):
    """Box `c` spans the longitudes `lon[columns[c]]` and the latitudes `lat[rows[c]]`."""

    lon: Floats  # rising pairs, in degrees
    lat: Floats
    columns: Indices
    rows: Indices

    def integrals(self) -> "Boxes":
        """Return the boxes with the integrals over each span in place of its ends."""
        return self._replace(lon=column_integrals(self.lon), lat=row_integrals(self.lat))


def column_integrals(spans: Floats) -> Floats:
    """Return for each span of longitudes its middle's cosine and sine, and the integrals of
    1, r, pp and rr."""
    half = np.radians(np.diff(spans)) / 2
    p, r = np.sin(half * _NODES), 2 * np.sin(half * _NODES / 2) ** 2
    integrals = [half[:, 0] * (f @ _WEIGHTS) for f in (r, p * p, r * r)]
    return np.column_stack([*cos_sin(spans.mean(axis=1)), 2 * half, *integrals])


def row_integrals(spans: Floats) -> Floats:
    """Return for each span of latitudes its middle's cosine and sine, and the integrals by area of
    1, S, R, C, SS, SR, RR, SC, RC and CC."""
    half, side = np.radians(np.diff(spans)) / 2, np.where(spans.sum(axis=1) < 0, -1.0, 1.0)
    sin, cos = cos_sin((90 - side[:, None] * spans).mean(axis=1))  # Exact beside a pole.
    sin = sin * side
    s, r = np.sin(half * _NODES), 2 * np.sin(half * _NODES / 2) ** 2
    c = cos[:, None] * (1 - r) - sin[:, None] * s
    terms = (s, r, c, s * s, s * r, r * r, s * c, r * c, c * c)
    integrals = [half[:, 0] * ((f * c) @ _WEIGHTS) for f in terms]
    return np.column_stack([cos, sin, 2 * cos * np.sin(half[:, 0]), *integrals])


@inline
def _axes(lon: Floats, i: int, lat: Floats, j: int) -> tuple[Point, Point, Point]:
    x, y, cos, sin = lon[i, 0], lon[i, 1], lat[j, 0], lat[j, 1]
    return (-y, x, 0.0), (-sin * x, -sin * y, cos), (cos * x, cos * y, sin)


@inline
def _first_moments(lon: Floats, i: int, lat: Floats, j: int) -> Point:
    """Return the integrals of 1, v and q. That of u is zero."""
    bend = lon[i, 3] * lat[j, 5]
    v, q = lon[i, 2] * lat[j, 3] + lat[j, 1] * bend, lon[i, 2] * lat[j, 4] + lat[j, 0] * bend
    return lon[i, 2] * lat[j, 2], v, q


@inline
def box_moments(
    lon: Floats, i: int, lat: Floats, j: int, e1: Point, e2: Point, width: int
) -> Moments:
    """Return the first `width` moments of a box in the chart with the axes `e1` and `e2`."""
    (east, north, middle), (area, v, q) = _axes(lon, i, lat, j), _first_moments(lon, i, lat, j)
    n1, n2, m1, m2 = dot(e1, north), dot(e2, north), dot(e1, middle), dot(e2, middle)
    first = area, m1 * (area - q) + n1 * v, m2 * (area - q) + n2 * v
    if width <= 3:
        return (*first, 0.0, 0.0, 0.0)
    cos, sin, length = lat[j, 0], lat[j, 1], lon[i, 2]
    rsc, rrc, rrcc = lon[i, 3] * lat[j, 9], lon[i, 3] * lat[j, 10], lon[i, 5] * lat[j, 11]
    uu, vv = lon[i, 4] * lat[j, 11], length * lat[j, 6] + sin * (2 * rsc + sin * rrcc)
    vw = v - (length * lat[j, 7] + cos * rsc + sin * rrc + sin * cos * rrcc)  # w is 1 - q.
    ww = area - 2 * q + length * lat[j, 8] + cos * (2 * rrc + cos * rrcc)
    a1, a2 = dot(e1, east), dot(e2, east)
    return (
        *first,
        m1 * m1 * ww + 2 * m1 * n1 * vw + a1 * a1 * uu + n1 * n1 * vv,
        m1 * m2 * ww + (m1 * n2 + m2 * n1) * vw + a1 * a2 * uu + n1 * n2 * vv,
        m2 * m2 * ww + 2 * m2 * n2 * vw + a2 * a2 * uu + n2 * n2 * vv,
    )


@kernel_noalloc
def fill_centroids(start: int, stop: int, integrals: Boxes, centroids: Floats) -> None:
    """Fill the boxes' centres of mass, which lie inside the sphere."""
    lon, lat, columns, rows = integrals
    for cell in range(uint32(start), uint32(stop)):
        i, j = uint32(columns[cell]), uint32(rows[cell])
        (_, north, middle), (area, v, q) = _axes(lon, i, lat, j), _first_moments(lon, i, lat, j)
        put(centroids, cell, along(along(middle, middle, -q / area), north, v / area))


@kernel_noalloc
def fill_second_moments(
    start: int, stop: int, integrals: Boxes, bases: Floats, out: Floats
) -> None:
    """Fill `out` with the mean of uu, uv and vv over each box in its chart, as matrices."""
    lon, lat, columns, rows = integrals
    for cell in range(start, stop):
        e1, e2, _ = chart_of(bases, cell)
        area, _, _, uu, uv, vv = box_moments(lon, columns[cell], lat, rows[cell], e1, e2, 6)
        out[cell, 0, 0], out[cell, 1, 1] = uu / area, vv / area
        out[cell, 0, 1] = out[cell, 1, 0] = uv / area


def bounding_boxes(boxes: Boxes) -> Floats:
    """Return a row (low..., high...) for each box, in three dimensions."""
    radii, ends = _cosine_range(boxes.lat)[boxes.rows], []
    for shift in (0.0, 90.0):
        cosines = _cosine_range(boxes.lon - shift)[boxes.columns]
        low, high = (radii * cosines[:, :1]).min(axis=1), (radii * cosines[:, 1:]).max(axis=1)
        ends.append(np.column_stack([low, high]))
    ends.append(cos_sin(boxes.lat)[1][boxes.rows])
    return np.stack(ends, axis=2).reshape(-1, 6)


def _cosine_range(spans: Floats) -> Floats:
    ends = np.sort(cos_sin(spans)[0], axis=1)
    for side, (angle, extreme) in enumerate([(180, -1), (0, 1)]):
        laps = np.floor((spans - angle) / 360)
        ends[laps[:, 0] != laps[:, 1], side] = extreme
    return ends
