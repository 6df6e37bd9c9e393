"""The pair potentials of Bandegi, "Convex relaxations of a continuum aggregation model, and their
efficient numerical solution" (2019). Each builder returns a function of one to three offsets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, real_number, require_choice

__all__ = ["MORSE_CASES", "dlvo", "morse", "nuclear"]

MORSE_CASES = {
    "continuous": (0.9, 1.5),
    "one Dirac": (2.0, 1.5),
    "two Diracs": (3.0, 0.2),
    "four Diracs": (2.0, 0.15),
}
"""The thesis's four pairs (G, L) for `morse`, named for their ground states in 1D.

The names are "continuous", "one Dirac", "two Diracs" and "four Diracs".
"""


def morse(G: float = 0.9, L: float = 1.5, period: Any = 1.0) -> Callable[..., Floats]:
    """The periodic Morse potential exp(-r) - G L exp(-r / L), the thesis's (3.16).

    r is |sin(pi x / period)|, or the root of the sum of such squares over the axes. `period` is the
    side of the box: a number, or one per axis. Raises InputError unless both L and
    `period` are positive.
    """
    G, L = real_number(G, "G"), real_number(L, "L", positive=True)
    periods = [real_number(p, "period", True) for p in as_floats(period, "period").ravel().tolist()]

    def potential(*offsets: Floats) -> Floats:
        if len(periods) not in (1, len(offsets)):
            raise InputError(f"period gives {len(periods)} sides, for a box in {len(offsets)}D")
        sides = np.broadcast_to(periods, len(offsets))
        r = _length(*(np.sin(np.pi / p * x) for x, p in zip(offsets, sides, strict=True)))
        return np.exp(-r) - G * L * np.exp(-r / L)

    return potential


def nuclear(pair: str = "pp", core: float = 0.5) -> Callable[..., Floats]:
    """The energy in MeV of two nucleons at an offset in fm: the thesis's (2.8) and Table 2.1.

    `pair` is "pp", "nn" or "np". Two protons add a screened Coulomb term, which is singular at
    zero, and is held at its value at `core` for shorter distances. Raises InputError for another
    `pair`, or unless `core` is positive.
    """
    require_choice(pair, "pair", ("pp", "nn", "np"))
    core = real_number(core, "core", positive=True)
    a, b, c, reach = 110.0, -26.0, 24.0, 1.25
    charge_squared, screening = 1.44 * (pair == "pp"), 10.0
    attraction = b - c if pair == "np" else b + c

    def potential(*offsets: Floats) -> Floats:
        r = _length(*offsets)
        strong = a * np.exp(-(r**2) / reach) + attraction * np.exp(-(r**2) / (2 * reach))
        r = np.maximum(r, core)
        return strong + charge_squared * np.exp(-r / screening) / r

    return potential


def dlvo(
    attraction: float = 1.0, repulsion: float = 6.0, kappa: float = 1.0, core: float = 0.25
) -> Callable[..., Floats]:
    """The colloids' potential repulsion * exp(-kappa D) - attraction / D, the thesis's (2.9).

    `attraction` and `repulsion` stand for the physical constants in (2.10) and (2.11), and
    1 / `kappa` is the Debye length. D is the distance, but at least `core`, which caps the
    singularity. Raises InputError unless all are finite, and `kappa` and `core` are positive.
    """
    attraction = real_number(attraction, "attraction")
    repulsion = real_number(repulsion, "repulsion")
    kappa, core = real_number(kappa, "kappa", True), real_number(core, "core", True)

    def potential(*offsets: Floats) -> Floats:
        distance = np.maximum(_length(*offsets), core)
        return repulsion * np.exp(-kappa * distance) - attraction / distance

    return potential


def _length(*offsets: Floats) -> Floats:
    return np.sqrt(sum(np.square(offset) for offset in offsets))
