"""Volumes and first moments of hexahedra in closed form, many at once in vector lanes.

They serve cells, and the regions that quadrilaterals sweep. As everywhere, a face is fanned about
the mean of its corners. A batch is one flat array of rows of `BATCH` numbers: with constant strides
the compiler can tell that the rows do not overlap.
"""

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.spaces.base import Measures
from isomass.support.arrays import Floats
from isomass.support.jit import inline, kernel_noalloc, uint32
from isomass.support.vectors import Point, along, cross, dot, minus, point, put

BATCH = 32
# Rows 0 to 7 are the corners in VTK's order, three numbers each. The rest are results.
MIDDLE = 8  # the mean of the corners, from the first
MOMENT = 9  # about that mean
SIZES = 10  # the volume, the twist of the top against the bottom, and the volume of a box round it


def empty_batch() -> Floats:
    return np.zeros(3 * (SIZES + 1) * BATCH)


@inline
def read(batch: Floats, row: int, lane: int) -> Point:
    at = 3 * row * BATCH + lane
    return batch[at], batch[at + BATCH], batch[at + 2 * BATCH]


@inline
def write(batch: Floats, row: int, lane: int, x: Point) -> None:
    at = 3 * row * BATCH + lane
    batch[at], batch[at + BATCH], batch[at + 2 * BATCH] = x


@inline
def _both(low: Point, high: Point) -> tuple[Point, Point]:
    return along(high, low, 1.0), minus(high, low)


@inline
def _cone(m: Point, u: Point, v: Point, w: Point) -> tuple[float, Point]:
    """Return 3/4 of the volume, and three times the moment, of the cone on the face whose corners
    are `m + s u + t v + s t w` for `s` and `t` of 1 and -1."""
    volume, lean = dot(m, cross(u, v)), cross(w, m)
    moment = along((3 * volume * m[0], 3 * volume * m[1], 3 * volume * m[2]), u, dot(u, lean))
    return volume, along(moment, v, -dot(v, lean))


@inline
def _cones(
    m: Point, u: Point, du: Point, v: Point, dv: Point, w: Point, dw: Point
) -> tuple[float, Point]:
    """Return the same for two opposite faces together."""
    high, moment = _cone(m, along(u, du, 1.0), along(v, dv, 1.0), along(w, dw, 1.0))
    low, other = _cone((-m[0], -m[1], -m[2]), minus(u, du), minus(v, dv), minus(w, dw))
    return high - low, minus(moment, other)


@inline
def _sizes(a: Point, b: Point) -> Point:
    return a[0] + abs(b[0]), a[1] + abs(b[1]), a[2] + abs(b[2])


@inline
def _lift(normal: Point, middle: Point, half: Point) -> float:
    """Return the sizes of the heights of `middle + half` and `middle - half`, added and halved."""
    one, other = abs(dot(normal, middle)), abs(dot(normal, half))
    return one if one > other else other


@kernel_noalloc
def measure_batch(batch: Floats) -> None:
    """Fill the results from the corners. Each lane is expanded as a trilinear function, whose terms
    (times 8) are named after their variables. Differences from bottom to top are taken first, so a
    thin region keeps its digits."""
    for lane in range(BATCH):
        origin = read(batch, 0, lane)
        p, q = minus(read(batch, 1, lane), origin), minus(read(batch, 2, lane), origin)
        r = minus(read(batch, 3, lane), origin)
        base, slant = _both(r, q)
        (centre, v), (u, w) = _both(p, base), _both(p, slant)
        a = _both(
            minus(read(batch, 4, lane), origin), minus(read(batch, 5, lane), read(batch, 1, lane))
        )
        b = _both(
            minus(read(batch, 7, lane), read(batch, 3, lane)),
            minus(read(batch, 6, lane), read(batch, 2, lane)),
        )
        (z, yz), (xz, xyz) = _both(a[0], b[0]), _both(a[1], b[1])
        x, y, xy = along(xz, u, 2.0), along(yz, v, 2.0), along(xyz, w, 2.0)

        one = _cones(x, y, xy, z, xz, yz, xyz)
        two = _cones(y, z, yz, x, xy, xz, xyz)
        three = _cones(z, x, xz, y, yz, xy, xyz)
        moment = along(along(one[1], two[1], 1.0), three[1], 1.0)
        write(batch, MOMENT, lane, along((0.0, 0.0, 0.0), moment, 1 / (3 * 8**4)))
        write(batch, MIDDLE, lane, along((0.0, 0.0, 0.0), along(z, centre, 2.0), 1 / 8))

        # Each edge of the bottom: the lifts of its ends along the normal of its triangle.
        normal, uw, vw = cross(u, v), cross(u, w), cross(v, w)
        gross = _lift(along(normal, vw, 1.0), minus(z, yz), minus(xz, xyz))
        gross += _lift(minus(normal, vw), along(z, yz, 1.0), along(xz, xyz, 1.0))
        gross += _lift(along(normal, uw, 1.0), along(z, xz, 1.0), along(yz, xyz, 1.0))
        gross += _lift(minus(normal, uw), minus(z, xz), minus(yz, xyz))
        net = 4 * dot(normal, z) + 2 * (dot(uw, xz) - dot(vw, yz))
        twist = gross - abs(net)
        twist = twist / 128 if twist > 1e-14 * gross else 0.0
        box = _sizes(_sizes(_sizes((0.0, 0.0, 0.0), x), y), z)
        volume = (one[0] + two[0] + three[0]) * (4 / (3 * 8**3))
        write(batch, SIZES, lane, (volume, twist, box[0] * box[1] * box[2] / 64))


@kernel_noalloc
def measure_hexahedra(
    start: int, stop: int, corners: Corners, batch: Floats, out: Measures
) -> None:
    """Fill the signed volumes and the centroids. The volume of a cell that may be flat is NaN."""
    points, _, nodes = corners
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        for lane in range(count):
            for k in range(8):
                write(batch, k, lane, point(points, uint32(nodes[uint32(8 * (first + lane) + k)])))
        measure_batch(batch)
        for lane in range(count):
            (volume, _, box), cell = read(batch, SIZES, lane), uint32(first + lane)
            step = along(read(batch, MIDDLE, lane), read(batch, MOMENT, lane), 1 / volume)
            put(out.centroids, cell, along(read(batch, 0, lane), step, 1.0))
            out.volumes[cell] = volume if abs(volume) > 1e-9 * box else np.nan
