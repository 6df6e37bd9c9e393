"""What every solver takes, and what it gives back."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from isomass.support.arrays import Floats
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.poisson import Projector

Monitor = Callable[[StaggeredGrid, float], None]
"""Told the grid and the residual, after each iteration."""


class TransportProblem(NamedTuple):
    """Two densities of mean 1, and the exponent of the cost."""

    grid: StaggeredGrid
    first: Floats
    last: Floats
    p: float

    @property
    def spacing(self) -> Floats:
        """The sides of a cell."""
        return np.divide(self.grid.lengths, self.grid.shape)

    def identical(self) -> bool:
        """Return whether round-off would swamp the flow between the two densities."""
        return self.difference() <= 1e-11

    def difference(self) -> float:
        """Return the mean size of the difference between the two densities."""
        return float(np.abs(self.last - self.first).mean())

    def cross_fade(self) -> Floats:
        """Return the path on which one density fades into the other, with the least momentum."""
        path = np.zeros(self.grid.free.shape)
        self.grid.boxes(path)[0] = np.linspace(self.first, self.last, self.grid.steps + 1)
        Projector(self.grid, np.array([0.0] + [1.0] * self.first.ndim)).project(path)
        return path


class Settings(NamedTuple):
    """The caller's choices, where None is the method's default. `report` shows progress."""

    tol: float | None
    max_iterations: int | None
    linear_solver: str
    report: Callable[[str], None]


class Solution(NamedTuple):
    """A last iterate. `history` has the linear iterations and the residual of each SQP step."""

    path: Floats
    cost: float
    iterations: int
    residual: float
    history: tuple[tuple[int, float], ...] = ()


class Path(Protocol):
    """A way from one density to the other, in units where the longest side and the mean are 1."""

    def density(self, t: float) -> Floats:
        """Return the density at a time strictly between 0 and 1."""

    def momentum(self, t: float) -> Floats:
        """Return density times velocity at such a time, with shape `(*shape, d)`."""

    def displacement(self) -> Floats:
        """Return how far each cell's mass goes, with shape `(*shape, d)`."""

    def potential(self) -> Floats | None:
        """Return the first density's Kantorovich potential, but for a constant, if it is known."""


class Outcome(NamedTuple):
    """What any method hands to a plan, in the units of `Path`.

    `doubt` is the text of a warning, and `failure` that of a ConvergenceError.
    """

    method: str
    path: Path
    distance: float
    bounds: tuple[float, float] | None
    iterations: int
    residual: float
    doubt: str = ""
    failure: str = ""
