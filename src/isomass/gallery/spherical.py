"""The advection tests of Lauritzen, Skamarock, Prather and Taylor (2012), on the unit sphere.

Fields take arrays of longitude and latitude in degrees, and the flow a time before those.
"""

import numpy as np

from isomass.mesh.sphere.degrees import unit_vectors_at
from isomass.support.arrays import Floats

__all__ = [
    "PERIOD",
    "correlated",
    "cosine_bells",
    "deformation",
    "gaussian_hills",
    "slotted_cylinders",
]

PERIOD = 5.0
"""The time at which `deformation` has brought a field back: 5."""

_CENTRES = (150.0, 210.0)


def deformation(t: float, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """The wind (east, north) that draws a field into filaments and back.

    After `PERIOD` the field is as it began, and has gone once round the sphere.
    """
    x, y = np.radians(lon) - 2 * np.pi * t / PERIOD, np.radians(lat)
    strength, cos = 10 / PERIOD * np.cos(np.pi * t / PERIOD), np.cos(y)
    east = strength * np.sin(x) ** 2 * np.sin(2 * y) + 2 * np.pi / PERIOD * cos
    return east, strength * np.sin(2 * x) * cos


def gaussian_hills(lon: Floats, lat: Floats) -> Floats:
    """Two smooth hills of height 0.95."""
    first, second = 0.95 * np.exp(-20 * np.sin(_distances(lon, lat) / 2) ** 2)
    return first + second


def cosine_bells(lon: Floats, lat: Floats) -> Floats:
    """Two bells of radius 1/2, which rise from 0.1 to 1."""
    return 0.1 + 0.45 * (1 + np.cos(2 * np.pi * _distances(lon, lat).min(axis=0).clip(0, 0.5)))


def slotted_cylinders(lon: Floats, lat: Floats) -> Floats:
    """Two discs of 1 on 0.1, with slots that open to the north and to the south."""
    inside = np.zeros(np.broadcast(lon, lat).shape, bool)
    for centre, distance, way in zip(_CENTRES, _distances(lon, lat), (1, -1), strict=True):
        across = np.radians((lon - centre + 180) % 360 - 180)
        slot = (np.abs(across) < 1 / 12) & (way * np.radians(lat) > -5 / 24)
        inside |= (distance <= 0.5) & ~slot
    return np.where(inside, 1.0, 0.1)


def correlated(bells: Floats) -> Floats:
    """The second tracer of the test of mixing, `0.9 - 0.8 * bells**2`, from the cosine bells."""
    return 0.9 - 0.8 * bells**2


def _distances(lon: Floats, lat: Floats) -> Floats:
    cosines = unit_vectors_at(lon, lat) @ unit_vectors_at(_CENTRES, 0.0).T
    return np.arccos(np.moveaxis(cosines, -1, 0).clip(-1, 1))
