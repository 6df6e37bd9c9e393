"""Transport at p < 2: ADMM on the box that holds the mass, with its cells split if they are few."""

import math
from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Floats
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.overlay import bounding_box, merge, split, window
from isomass.wasserstein.problem import Outcome, Path, Settings, TransportProblem
from isomass.wasserstein.staggered import solve_staggered

_CELLS = {2: 64**2, 3: 20**3}  # Cells are split while there are no more than this.
_MOST_SPLITS = 16
_FEWEST_STEPS = 32
_TOO_THIN = 0.02  # The estimated error of the distance that earns a warning.


class RefinedPath(NamedTuple):
    """A path on the split cells of a box, in that box's own units, seen from the whole grid."""

    fine: Path
    shape: tuple[int, ...]
    box: tuple[slice, ...]
    factors: np.ndarray
    length: float
    substeps: Floats  # The middles of the finer steps, from the middle of a step.

    def density(self, t: float) -> Floats:
        return self._placed(self.fine.density(t))

    def momentum(self, t: float) -> Floats:
        total = np.sum([self.fine.momentum(t + offset) for offset in self.substeps], axis=0)
        return self._placed(total) * (self.length / len(self.substeps))

    def displacement(self) -> Floats:
        moves = np.zeros((*self.shape, len(self.shape)))
        moves[self.box] = merge(self.fine.displacement(), self.factors)
        return moves * (self.length / self.factors.prod())

    def potential(self) -> None:
        return None

    def _placed(self, values: Floats) -> Floats:
        axes = len(self.shape)
        out = np.zeros(self.shape + values.shape[axes:])
        out[self.box] = merge(values, self.factors)
        return out * (math.prod(self.shape) / math.prod(values.shape[:axes]))


def solve_refined(problem: TransportProblem, settings: Settings) -> Outcome:
    """Solve, and doubt the answer if features are too thin even for the split cells."""
    box = window(*bounding_box(problem.first + problem.last))
    first, last = problem.first[box], problem.last[box]
    factors = _factors(first.shape, problem.spacing)
    sides, steps = first.shape * problem.spacing, problem.grid.steps
    first, last = (split(each / each.mean(), factors) for each in (first, last))
    parts = -(-_FEWEST_STEPS // steps) if factors.max() > 1 else 1
    grid = StaggeredGrid(steps * parts, first.shape, tuple(sides / sides.max()))
    fine = TransportProblem(grid, first, last, problem.p)
    outcome = solve_staggered(fine, "admm", settings)

    doubt = ""
    if _grid_error(fine, outcome.distance) > _TOO_THIN:
        doubt = (
            f"not sure of the distance: features are too thin for the grid at p = {problem.p:g}, "
            f"and it may be over {100 * _TOO_THIN:g} % too long. Split the cells, or use p = 2"
        )
    substeps = ((np.arange(parts) + 0.5) / parts - 0.5) / steps
    path = RefinedPath(outcome.path, problem.grid.shape, box, factors, sides.max(), substeps)
    return outcome._replace(path=path, distance=outcome.distance * sides.max(), doubt=doubt)


def _factors(shape: tuple[int, ...], spacing: Floats) -> np.ndarray:
    """Split the longest sides of the cells, again and again, while the cells stay few."""
    factors, room = np.ones(len(shape), int), _CELLS[len(shape)] / math.prod(shape)
    while True:
        widths = np.where((np.array(shape) > 1) & (factors < _MOST_SPLITS), spacing / factors, 0)
        more = factors + (widths > 0.99 * widths.max())
        if widths.max() == 0 or more.prod() > room:
            return factors
        factors = more


def _grid_error(problem: TransportProblem, distance: float) -> float:
    """Estimate the relative error: the grid smears each jump in the difference over a cell.

    Fourth differences find the jumps, and pass over what is smooth. This is no bound.
    """
    if distance == 0:
        return 0.0
    change, error = problem.last - problem.first, 0.0
    for axis, width in enumerate(problem.spacing):
        padding = [(2 * (other == axis),) * 2 for other in range(change.ndim)]
        jumps = np.abs(np.diff(np.pad(change, padding, "symmetric"), 4, axis)).sum() / 8
        if distance < width:  # A move within a cell errs in proportion, however little mass moves.
            error += jumps / min(2 * change.size, 10 * np.abs(change).sum())
        else:
            error += jumps / (2 * change.size) * width / distance
    return error
