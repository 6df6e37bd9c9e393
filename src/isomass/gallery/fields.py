"""Fields on the unit square. Each takes arrays `x` and `y`, and returns its values there.

`sine`, `peak` and `shock` are the densities of Bochev, Ridzal and Shashkov (2013). The hump, the
cone and the slotted cylinder are those of LeVeque (1996).
"""

import numpy as np

from isomass.support.arrays import Floats

__all__ = ["combo", "cone", "hump", "linear", "peak", "shock", "sine", "slotted_cylinder"]

_RADIUS = 0.15


def linear(x: Floats, y: Floats) -> Floats:
    """1 + x + y, which a second-order remap should keep to round-off."""
    return 1.0 + x + y


def sine(x: Floats, y: Floats) -> Floats:
    """1 + sin(2 pi x) sin(2 pi y)."""
    return 1 + np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y)


def peak(x: Floats, y: Floats) -> Floats:
    """A cone of height 1 and radius 0.25 in the centre, with a rim of 0.001, on a plateau of 1."""
    distance = np.hypot(x - 0.5, y - 0.5)
    return 1 + np.where(distance <= 0.25, np.maximum(0.001, 4 * (0.25 - distance)), 0.0)


def shock(x: Floats, y: Floats) -> Floats:
    """2 on and to the left of the line from (0.4, 0) to (0.7, 1), and 1 to its right."""
    return np.where(y >= (x - 0.4) / 0.3, 2.0, 1.0)


def hump(x: Floats, y: Floats, *, centre: tuple[float, float] = (0.25, 0.5)) -> Floats:
    """A cosine hump of height 0.5 and radius 0.15 about `centre`, and 0 beyond."""
    return (1 + np.cos(np.pi * _reach(x, y, centre))) / 4


def cone(x: Floats, y: Floats, *, centre: tuple[float, float] = (0.5, 0.25)) -> Floats:
    """A cone of height 1 and radius 0.15 about `centre`, and 0 beyond."""
    return 1 - _reach(x, y, centre)


def slotted_cylinder(
    x: Floats, y: Floats, *, centre: tuple[float, float] = (0.5, 0.75), radius: float = _RADIUS
) -> Floats:
    """1 on the disc of this `radius` about `centre`, and 0 beyond it and in its slot.

    The slot opens downwards. It is a third of the radius wide, and ends two thirds of the radius
    above the centre.
    """
    across, up = x - centre[0], y - centre[1]
    slot = (np.abs(across) < radius / 6) & (up < 2 * radius / 3)
    return np.where((np.hypot(across, up) <= radius) & ~slot, 1.0, 0.0)


def combo(x: Floats, y: Floats) -> Floats:
    """The hump, the cone and the slotted cylinder together, each in its usual place."""
    return hump(x, y) + cone(x, y) + slotted_cylinder(x, y)


def _reach(x: Floats, y: Floats, centre: tuple[float, float]) -> Floats:
    return np.minimum(np.hypot(x - centre[0], y - centre[1]) / _RADIUS, 1.0)
