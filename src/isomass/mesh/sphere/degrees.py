"""Between longitudes and latitudes in degrees, and unit vectors."""

import numpy as np
from numpy.typing import ArrayLike

from isomass.support.arrays import Floats
from isomass.support.jit import kernel_noalloc
from isomass.support.threads import run_blocks


def cos_sin(degrees: ArrayLike) -> tuple[Floats, Floats]:
    """Return cosines and sines that are exact at right angles, and the same in every lap."""
    angles = np.array(degrees, float, order="C")
    out = np.empty((2, angles.size))
    run_blocks(_cos_sin, angles.size, angles.ravel(), out)
    return out[0].reshape(angles.shape), out[1].reshape(angles.shape)


def unit_vectors_at(lon: ArrayLike, lat: ArrayLike) -> Floats:
    """Return the unit vectors at these degrees, along a new last axis."""
    (x, y), (radius, z) = cos_sin(lon), cos_sin(lat)
    return np.stack(np.broadcast_arrays(radius * x, radius * y, z), axis=-1)


def degrees_of(vectors: Floats, west: float = -180.0) -> Floats:
    """Return a row (lon, lat) for each vector, with longitudes from `west` eastwards."""
    x, y, z = vectors.T
    radius = np.hypot(x, y)
    lon = np.degrees(np.arctan2(y, x)) * (radius > 1e-14)
    lon -= 360 * np.floor((lon - west + 1e-12) / 360)
    return np.column_stack([lon, np.degrees(np.arctan2(z, radius))])


def west_of(lon: Floats) -> float:
    """Return where the lap begins in which these longitudes are written."""
    low, high = (float(lon.min()), float(lon.max())) if lon.size else (0.0, 0.0)
    if low >= -180 and high <= 180:
        return -180.0
    return 0.0 if low >= 0 and high <= 360 else (low + high) / 2 - 180


def east_north(vectors: Floats) -> tuple[Floats, Floats]:
    """Return the unit vectors to the east and to the north; at a pole, those of longitude 0."""
    lon, lat = degrees_of(vectors).T
    return unit_vectors_at(lon + 90, 0.0), unit_vectors_at(lon, lat + 90)


def rotation_of(pole: tuple[float, ...]) -> Floats:
    """Return the matrix whose rows are the axes of a rotated grid.

    `pole` is CF's grid_north_pole_longitude, grid_north_pole_latitude and
    north_pole_grid_longitude.
    """
    lon, lat, spin = pole
    up, to_north = unit_vectors_at(lon, lat), unit_vectors_at(lon, lat + 90)
    (cos, sin), across = cos_sin(spin), np.cross(up, to_north)
    return np.array([cos * to_north - sin * across, sin * to_north + cos * across, up])


@kernel_noalloc
def _cos_sin(start: int, stop: int, degrees: Floats, out: Floats) -> None:
    for i in range(start, stop):
        quarters = np.rint(degrees[i] / 90)
        rest = (degrees[i] - 90 * quarters) * (np.pi / 180)
        cos, sin = np.cos(rest), np.sin(rest)
        if quarters % 2 == 1:
            cos, sin = -sin, cos
        sign = -1.0 if quarters % 4 >= 2 else 1.0
        out[0, i], out[1, i] = sign * cos + 0.0, sign * sin + 0.0
