"""Exact transport between products of profiles, of which a density on a line is the simplest.

At p = 2 each axis is a problem of its own, and the costs add up.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Floats
from isomass.wasserstein.problem import Outcome, TransportProblem
from isomass.wasserstein.quantiles import QuantilePath
from isomass.wasserstein.sweeps import marginal


class ProductPath(NamedTuple):
    """A path on a line of length 1 for each axis. `occupied` marks the cells that start full."""

    lines: list[QuantilePath]
    lengths: tuple[float, ...]
    p: float
    occupied: np.ndarray

    def density(self, t: float) -> Floats:
        return product([line.density(t) for line in self.lines])

    def momentum(self, t: float) -> Floats:
        densities = [line.density(t) for line in self.lines]
        parts = [
            product([*densities[:axis], length * line.momentum(t), *densities[axis + 1 :]])
            for axis, (line, length) in enumerate(zip(self.lines, self.lengths, strict=True))
        ]
        return np.stack(parts, axis=-1)

    def displacement(self) -> Floats:
        moves = np.meshgrid(*(line.displacement() for line in self.lines), indexing="ij")
        return np.stack(moves, axis=-1) * self.lengths * self.occupied[..., None]

    def potential(self) -> Floats:
        pairs = zip(self.lines, self.lengths, strict=True)
        return reduce(np.add.outer, [line.potential() * length**self.p for line, length in pairs])


def is_separable(problem: TransportProblem) -> bool:
    """Return whether there is one long axis, or p is 2 and both densities are products."""
    line = max(problem.grid.shape) == problem.grid.slab
    return line or (problem.p == 2 and is_product(problem.first) and is_product(problem.last))


def is_product(density: Floats) -> bool:
    """Return whether a density of mean 1 is the product of its profiles, but for round-off."""
    return np.allclose(product(profiles(density)), density, rtol=1e-12, atol=1e-30)


def solve_separable(problem: TransportProblem, method: str) -> Outcome:
    """Solve a problem that `is_separable`."""
    grid, first, last, p = problem
    lines = [QuantilePath(a, b, p) for a, b in zip(profiles(first), profiles(last), strict=True)]
    distance = math.hypot(*np.multiply([line.distance() for line in lines], grid.lengths))
    if method == "auto":
        method = "exact" if first.ndim == 1 or p != 2 else "separable"
    path = ProductPath(lines, grid.lengths, p, first > 0)
    return Outcome(method, path, distance, (distance, distance), iterations=0, residual=0.0)


def profiles(density: Floats) -> list[Floats]:
    """Return, for each axis, the means over the others."""
    return [marginal(density, k) * (count / density.size) for k, count in enumerate(density.shape)]


def product(factors: Sequence[Floats]) -> Floats:
    """Return the outer product."""
    return reduce(np.multiply.outer, factors)
