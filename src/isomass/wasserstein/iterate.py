"""A point of the paper's problem, how far it is from optimal, and the filter that judges steps."""

from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.cached import cached_property
from isomass.wasserstein.paper_cost import PaperCost

_TO_BOUNDARY = 0.8  # A step goes at most this share of the way to a density of zero.
_MARGIN = 1e-4
ROUND_OFF = 1e-14


class Step(NamedTuple):
    """A change of the path and of the potential, and the linear iterations that found it."""

    path: Floats
    potential: Floats
    iterations: int


class Iterate:
    """A path with its cost, and the potential that multiplies the continuity equation."""

    def __init__(self, cost: PaperCost, potential: Floats) -> None:
        self.cost, self.potential = cost, potential
        self.grid, self.path = cost.grid, cost.path
        self.divergence = self.grid.divergence(self.path)
        density = self.grid.boxes(self.path)[0]
        self.source_norm = float(np.linalg.norm(density[-1] - density[0]) * self.grid.steps**0.5)
        self.infeasibility = float(np.linalg.norm(self.divergence)) / self.source_norm

    @cached_property
    def imbalance(self) -> Floats:
        """The gradient of the Lagrangian, cost + sum(potential * divergence), by the path."""
        imbalance = self.cost.gradient.copy()
        self.grid.add_gradient(imbalance, self.potential, -1.0)
        return imbalance

    @cached_property
    def gradient_norm(self) -> float:
        return float(np.linalg.norm(self.cost.gradient))

    @cached_property
    def residual(self) -> float:
        """The larger of the relative residuals of the two conditions for a minimum."""
        return max(float(np.linalg.norm(self.imbalance)) / self.gradient_norm, self.infeasibility)

    def lagrangian(self, potential: Floats) -> float:
        return self.cost.value + float(potential @ self.divergence)

    def longest(self, step: Step) -> float:
        """Return the share of `step`, at most 1, that keeps the density well above zero."""
        return _TO_BOUNDARY / max(float(np.max(-step.path[0] / self.path[0])), _TO_BOUNDARY)

    def moved(self, step: Step, length: float) -> "Iterate":
        path = self.path + length * step.path
        cost = PaperCost(self.grid, path, self.cost.p, self.cost.smoothing)
        return Iterate(cost, self.potential + length * step.potential)


class Filter:
    """Accepts a point that beats each earlier one in infeasibility or in cost."""

    def __init__(self) -> None:
        self._entries: list[tuple[float, float]] = []

    def add(self, point: Iterate) -> None:
        self._entries.append((point.infeasibility, point.cost.value))

    def accepts(self, trial: Iterate) -> bool:
        return all(
            trial.infeasibility < (1 - _MARGIN) * infeasibility
            or trial.cost.value < cost * (1 - _MARGIN * trial.infeasibility**2 + ROUND_OFF)
            for infeasibility, cost in self._entries
        )
