"""Local descent of the energy over probabilities on the grid."""

import numpy as np
from scipy import fft

from isomass.limiters.projection import project
from isomass.support.arrays import Floats

_MOST_HOPPERS = 64


class Energy:
    """Twice the energy is p . field(p), for a potential of zero mean."""

    def __init__(self, potential: Floats) -> None:
        self.potential = potential
        self._modes = fft.rfftn(potential).real
        self.curvature = max(self._modes.max(), 1e-3 * np.abs(self._modes).max()) or 1.0

    def field(self, density: Floats) -> Floats:
        """Return the potential felt at each point."""
        return fft.irfftn(self._modes * fft.rfftn(density), density.shape)


def descend(energy: Energy, guess: Floats, steps: int) -> tuple[Floats, float]:
    """Run accelerated projected gradient from `guess`. Return the density, and twice its energy.

    Momentum is dropped whenever it would raise the energy. At a standstill, a Dirac may hop.
    """
    density = project(guess, 0.0, None, 1.0)
    field = energy.field(density)
    value = float(np.vdot(density, field))
    ahead, run = density - field / energy.curvature, 0
    trial = ahead
    for _ in range(steps):
        new = project(trial, 0.0, None, 1.0)
        new_field = energy.field(new)
        new_value = float(np.vdot(new, new_field))
        if new_value < value - 1e-16:
            density, field, value = new, new_field, new_value
            behind, ahead = ahead, density - field / energy.curvature
            run += 1
            trial = ahead + (run - 1) / (run + 2) * (ahead - behind)
        elif run > 0:
            trial, run = ahead, 0
        elif (hopped := _hop(energy, density, field)) is not None:
            trial = hopped
        else:
            break
    return density, value


def _hop(energy: Energy, density: Floats, field: Floats) -> Floats | None:
    """Return the best move of all the mass at one point, if the support is small and one gains.

    Where the potential is higher between two points than at zero, the energy is concave along that
    move, so it can gain although no small step does.
    """
    support = np.argwhere(density > 0)
    if len(support) > _MOST_HOPPERS:
        return None
    best, gain = None, 1e-14
    axes = tuple(range(density.ndim))
    for source in map(tuple, support):
        mass = density[source]
        between = np.roll(energy.potential, source, axes) - energy.potential.flat[0]
        gains = 2 * mass * (field[source] - field + mass * between)
        if gains.max() > gain:
            best, gain = density.copy(), gains.max()
            best[source] = 0.0
            best.flat[gains.argmax()] += mass
    return best
