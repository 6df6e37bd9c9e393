"""Incompressible flows on the unit square, and the test problems that they make.

Each flow takes a time and arrays `x` and `y`, and returns the velocity `(u, v)` there.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from isomass.gallery.fields import combo, hump, slotted_cylinder
from isomass.support.arrays import Floats

__all__ = ["PROBLEMS", "ROTATION_PERIOD", "SWIRL_PERIOD", "Problem", "rotation", "swirl"]

ROTATION_PERIOD = 2 * np.pi
"""The time of one turn of `rotation`: 2 pi."""

SWIRL_PERIOD = 1.5
"""The time T at which `swirl` has brought a field back: 1.5."""


def rotation(t: float, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A steady turn about the centre, anticlockwise, once in `ROTATION_PERIOD`."""
    return 0.5 - y, x - 0.5


def swirl(t: float, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """LeVeque's (1996) swirl, which winds a field up and has unwound it at `SWIRL_PERIOD`.

    u = sin^2(pi x) sin(2 pi y) cos(pi t / T), and v = -sin^2(pi y) sin(2 pi x) cos(pi t / T).
    """
    across, up = np.sin(np.pi * x), np.sin(np.pi * y)
    strength = 2 * np.cos(np.pi * t / SWIRL_PERIOD) * across * up
    return strength * across * np.cos(np.pi * y), -strength * up * np.cos(np.pi * x)


class Problem(NamedTuple):
    """A `field` that the `flow` brings back to where it was after one `period`.

    Attributes:
        field: the initial values, as a function of `x` and `y`.
        flow: the velocity, as a function of `t`, `x` and `y`.
        period: the duration of the run.
        steady: whether the flow ignores the time.
    """

    field: Callable[[Floats, Floats], Floats]
    flow: Callable[[float, Floats, Floats], tuple[Floats, Floats]]
    period: float
    steady: bool


PROBLEMS = {
    "combo": Problem(combo, rotation, ROTATION_PERIOD, True),
    "hump": Problem(hump, rotation, ROTATION_PERIOD, True),
    "disk": Problem(partial(slotted_cylinder, centre=(0.5, 0.5)), rotation, ROTATION_PERIOD, True),
    "swirl": Problem(combo, swirl, SWIRL_PERIOD, False),
}
"""The problems of `isomass advect --problem`, by name: "combo", "hump", "disk" and "swirl".

The disk is a slotted cylinder that turns about its own centre.
"""
