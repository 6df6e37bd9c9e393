"""The linear program that bounds the energy from below, and the best bracket on its value.

With C the unitary DFT on orbits and N the number of points:

    primal   least cost . x / N       with x >= 0, y = C x >= 0 and y[0] = sqrt(N);
    dual     greatest q[0] / sqrt(N)  with s = cost - C q >= 0 and q[1:] >= 0.

x is N times the autocorrelation, s the positive part of the potential, and q[1:] the modes of its
definite part. The common value is twice the bound.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isomass.interaction.orbits import Orbits
from isomass.support.arrays import Floats


@dataclass(frozen=True)
class Iterate:
    """A primal and a dual guess, feasible or not, and the steps and work spent on them.

    Work is in microseconds, roughly. It is counted, never timed, so that runs repeat.
    """

    method: str
    x: Floats
    q: Floats
    steps: int = 1
    work: float = 0.0


Solver = Iterator[Iterate]
"""A solver yields iterates until its caller has enough, or until it can do no better."""


class Relaxation:
    """The program for one potential of zero mean. It keeps the best points that it is offered.

    `x` and `q` are feasible at all times, so `lower <= value <= upper` whatever a solver does.
    """

    def __init__(self, potential: Floats, orbits: Orbits) -> None:
        self.orbits = orbits
        self.cost = orbits.fold(potential)
        self.x, self.upper = orbits.root, 0.0  # The uniform density.
        self.q, self.lower = np.zeros(orbits.size), -math.inf
        self.offer_dual(self.q)

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def offer(self, iterate: Iterate) -> None:
        """Repair both halves of `iterate`, and keep each if it is the best so far."""
        self.offer_primal(iterate.x)
        self.offer_dual(iterate.q)

    def offer_closed_forms(self) -> None:
        """Try the answers for a potential that is least at zero, or that has no negative mode."""
        dirac = np.zeros(self.orbits.size)
        dirac[0] = self.orbits.points
        self.offer_primal(dirac)
        self.offer_dual(self.orbits.transform(self.cost))

    def offer_dual(self, q: Floats) -> None:
        """Clip the modes at zero, and take the greatest level that leaves s non-negative."""
        q = np.maximum(q, 0.0)
        q[0] = 0.0
        lower = float(((self.cost - self.orbits.transform(q)) / self.orbits.root).min())
        if lower > self.lower:
            q[0] = lower * math.sqrt(self.orbits.points)
            self.q, self.lower = q, lower

    def offer_primal(self, x: Floats) -> None:
        """Lift negative modes with a Dirac at zero; or clip them, and lift with a constant."""
        orbits, root = self.orbits, self.orbits.root
        spiked = np.maximum(x, 0.0)
        modes = orbits.transform(spiked)
        spiked[0] -= min((modes / root).min(), 0.0) * math.sqrt(orbits.points)
        raised = orbits.transform(np.maximum(modes, 0.0))
        raised = np.maximum(raised - min((raised / root).min(), 0.0) * root, 0.0)
        for feasible in (spiked, raised):
            mass = float(feasible @ root)
            if mass > 0 and (upper := float(self.cost @ feasible) / mass) < self.upper:
                self.x, self.upper = feasible * (orbits.points / mass), upper


class Stall:
    """Tells when an error has not shrunk by `factor` in `patience` steps."""

    def __init__(self, patience: int, factor: float) -> None:
        self._patience, self._factor = patience, factor
        self._mark, self._waited = math.inf, 0

    def seen(self, error: float, steps: int = 1) -> bool:
        """Note the `error` after `steps` more steps, and say whether it has stalled."""
        self._waited += steps
        if error < self._factor * self._mark:
            self._mark, self._waited = error, 0
        return self._waited >= self._patience


def step_to_boundary(values: Floats, change: Floats) -> float:
    """Return 0.99 of the step along `change` that zeroes an entry of `values`, or at most 1."""
    return 0.99 / max(float((-change / values).max()), 0.99)
