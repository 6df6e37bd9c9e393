"""Rings in longitude and latitude that pass the date line or go round a pole, laid out in one lap
of the plane."""

import numpy as np

from isomass.mesh.zones.outlines import following, ring_areas
from isomass.support.arrays import INDEX, Floats, owners

_JUMP = 270.0


def laps_of(points: Floats, offsets: np.ndarray) -> Floats:
    """Return for each side the degrees to add to its end, so that it goes the way that is meant.

    A side of 270 degrees or more goes the short way, over the date line; on a ring along one
    parallel, so does one of over 180. But a whole lap beside a side along a meridian is the edge
    of a band, and a side at a pole has no length anyway.
    """
    (lon, lat), after, ring = points.T, following(offsets), owners(offsets)
    east, north = lon[after] - lon, lat[after] - lat
    level = np.add.reduceat(np.abs(north), offsets[:-1]) == 0
    jumps = np.where(level[ring], np.abs(east) > 180, np.abs(east) >= _JUMP)
    upright = (np.abs(east) < 1e-4) & (north != 0)
    beside = upright[after]
    beside[after] |= upright
    jumps &= ~(beside & (np.abs(np.abs(east) - 360) < 1e-4))
    jumps &= (np.abs(lat) < 90) | (north != 0)
    return np.where(jumps, -360 * np.rint(east / 360), 0.0)


def in_one_lap(ring: Floats, laps: Floats, hole: bool, west: float) -> list[Floats]:
    """Return a ring as rings in the lap from `west`, which turn as a shell or a hole does."""
    ring = ring + np.outer(np.cumsum(laps) - laps, [1, 0])
    first, last = (int((end - west) // 360) for end in (ring[:, 0].min(), ring[:, 0].max()))
    shifts = -360.0 * np.arange(first, last + 1)
    if laps.sum():
        ring, shifts = _round_pole(ring, laps.sum(), abs(first) + abs(last) + 2), np.zeros(1)
    if (ring_areas(ring, np.array([0, len(ring)], INDEX))[0] < 0) != hole:
        ring = ring[::-1]
    parts = [_beyond(_beyond(_moved(ring, shift), west, 1), west + 360, -1) for shift in shifts]
    return [part for part in parts if len(part) > 2 and np.ptp(part[:, 0]) > 0]


def _moved(ring: Floats, east: float) -> Floats:
    return ring + np.array([east, 0.0])


def _round_pole(ring: Floats, lap: float, more: int) -> Floats:
    """Continue a ring that ends a `lap` from its start for `more` laps each way, and close it along
    the pole that it reaches or is nearer to."""
    lon, lat = np.vstack([ring, _moved(ring[:1], lap)]).T
    height = np.sin(np.radians(lat[1:] + lat[:-1]) / 2) @ np.diff(lon) / lap
    reached = lat[np.abs(lat) == 90]
    pole = reached[0] if len(reached) else np.copysign(90, height)
    line = np.vstack([_moved(ring, k * lap) for k in range(-more, more + 1)])
    return np.vstack([line, [line[-1, 0], pole], [line[0, 0], pole]])


def _beyond(ring: Floats, meridian: float, way: int) -> Floats:
    """Return the part of a ring to the east of a meridian, or to the west if `way` is -1."""
    ahead, here = np.roll(ring, -1, axis=0), way * (ring[:, 0] - meridian)
    there = np.roll(here, -1)
    crosses = here * there < 0
    met = ring + (here / np.where(crosses, here - there, 1))[:, None] * (ahead - ring)
    met[:, 0] = meridian
    return np.stack([ring, met], axis=1)[np.column_stack([here >= 0, crosses])]
