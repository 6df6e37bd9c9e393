"""ADMM, in Douglas-Rachford form, on a cost that admits empty cells.

The cost of a cell divides by the mean of its two densities, so mass may flow into a cell that
starts empty. Each iteration projects on the continuity equation, which gives a path x and its
multiplier y, and then moves each cell's copy of the path by a proximal step e (see `pointwise`).

The cost at x + e, less the dual objective at y, is the duality gap y.e - x.e / step, up to second
order. The first term is what x + e gains by breaking continuity, and the second what y gains by
breaking the Hamilton-Jacobi inequality. The iteration stops when both are small beside the cost,
and steers the step size to keep them level.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.threads import run_blocks
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.levels import hierarchy, refine, refine_path
from isomass.wasserstein.pointwise import StepSizes, average_copies, relax
from isomass.wasserstein.poisson import Projector
from isomass.wasserstein.problem import Monitor, Solution, TransportProblem

_COARSE_TOLERANCE = 1e-4  # Any looser, and slow errors are left for the dearer grids.
_CANCELLATION = 0.03  # A term of the gap counts as at least this share of the sum of its sizes.
_SLOWEST = 0.1  # Slow flow makes the density's step large. Below this speed that no longer pays.
_ROUND_OFF_GUARD = 1e3  # But too small a step lets the round-off in rho drown a tiny cost.
_LEAST_GAP = 1e-14  # No gap can be measured below this.
_STEERING_PERIOD = 10
_LEVEL = 2.0  # Two terms within this factor count as level.
_FIRST_STEP = 0.7
_RELAXATIONS = (1.0, 2.0, 2.0, 2.0, 2.0)  # The plain step kills what reflections only turn round.


@dataclass(frozen=True)
class ADMM:
    """The solver."""

    tol: float
    max_iterations: int

    def bytes_needed(self, grid: StaggeredGrid) -> float:
        """Estimate the most memory that a solve holds at once."""
        return 8.0 * (4 * len(grid.counts) + 3) * (grid.size + grid.slab)

    def solve(self, problem: TransportProblem, report: Monitor) -> Solution:
        """Solve on each grid in turn, from the coarsest."""
        grid = problem.grid
        if problem.p == 1 and grid.steps > 1:  # The cost ignores rho, and a steady flow is best.
            steady = StaggeredGrid(1, grid.shape, grid.lengths)
            solution = self.solve(problem._replace(grid=steady), report)
            return solution._replace(path=refine_path(solution.path, steady, problem))
        coarsest, *finer = hierarchy(problem)
        state = _State(coarsest)
        for level in finer:
            state.converge(max(self.tol, _COARSE_TOLERANCE), self.max_iterations, report)
            state.refine(level)
        return state.converge(self.tol, self.max_iterations, report)


def _growth(primal: float, dual: float) -> float:
    """Return the factor on the step that would level the two terms of the gap.

    They trade places from one iteration to the next, so a mild imbalance is left alone.
    """
    if primal > _LEVEL * dual:
        return max(math.sqrt(_LEVEL * dual / primal), 1 / 3)
    if dual > _LEVEL * primal > 0:
        return min(math.sqrt(dual / (_LEVEL * primal)), 3.0)
    return 1.0


class _State:
    """The path, the cells' copies of it, and the step sizes."""

    def __init__(self, problem: TransportProblem) -> None:
        self.grid, self.p = problem.grid, problem.p
        self.path = problem.cross_fade()
        self.copies = np.zeros((len(self.path), 2, self.grid.size))
        for copy, faces in self._pairs(self.path):
            copy += faces
        # Each step is about one over the cost's curvature, at a typical density and speed.
        density = float(np.sum(self.path[0] ** 2) / np.sum(self.path[0]))
        speed = float(np.linalg.norm(self.path[1:], axis=0).mean())
        self.tau = _FIRST_STEP * density * speed ** (2 - self.p)
        self.sigma_by_tau = 1 / (speed**2 + min(_SLOWEST, _ROUND_OFF_GUARD * speed) ** 2)

    def converge(self, tol: float, max_iterations: int, report: Monitor) -> Solution:
        grid, path, copies = self.grid, self.path, self.copies
        project = Projector(grid, np.array([self.sigma_by_tau] + [1.0] * len(grid.shape))).project
        growth, next_steering = 1.0, _STEERING_PERIOD
        relaxations = cycle(_RELAXATIONS)
        terms: deque[tuple[float, float]] = deque(maxlen=len(_RELAXATIONS))
        for iteration in range(1, max_iterations + 1):
            run_blocks(average_copies, grid.size, copies, grid.free, grid.strides, path)
            project(path)
            self.tau *= growth
            steps = StepSizes(self.sigma_by_tau * self.tau, self.tau, growth, next(relaxations))
            sums = run_blocks(relax, grid.size, copies, path, grid.strides, self.p, steps)
            cost, primal, primal_size, dual, dual_size = np.abs(np.sum(sums, axis=0)).tolist()
            primal = max(primal, _CANCELLATION * primal_size)
            dual = max(dual, _CANCELLATION * dual_size)
            gap = (primal + dual) / cost if cost > 0 else math.inf
            report(grid, gap)
            if gap <= max(tol, _LEAST_GAP):
                break
            growth = 1.0
            terms.append((primal, dual))
            if iteration == next_steering:
                # Ever more rarely, since only a settled step is sure to converge.
                next_steering += max(_STEERING_PERIOD, iteration // _STEERING_PERIOD)
                growth = _growth(*np.sum(terms, axis=0).tolist())
        return Solution(path, cost / grid.size, iteration, gap)

    def refine(self, fine: TransportProblem) -> None:
        """Interpolate the path and the multipliers to a finer grid."""
        coarse = self.grid
        for copy, faces in self._pairs(self.path):
            copy -= faces
        # The two sides of a cell differ by half as much once it is half as wide.
        offsets = self.copies.reshape(-1, 2, *coarse.counts)
        offsets += offsets.mean(axis=1, keepdims=True)
        offsets /= 2
        self.grid, self.path = fine.grid, refine_path(self.path, coarse, fine)
        self.copies = np.empty((len(self.path), 2, fine.grid.size))
        for row in np.ndindex(offsets.shape[:2]):
            refine(offsets[row], self.copies[row].reshape(fine.grid.counts))
        for copy, is_free in list(self._pairs(fine.grid.free))[2:]:
            copy *= is_free  # No force acts through a wall.
        for copy, faces in self._pairs(self.path):
            copy += faces

    def _pairs(self, faces: np.ndarray) -> Iterator[tuple[Floats, np.ndarray]]:
        """Yield each row of the copies, beside the entries of a face array that it stands for."""
        slab, size = self.grid.slab, self.grid.size
        for both, row, stride in zip(self.copies, faces, self.grid.strides, strict=True):
            yield both[0], row[slab - stride :][:size]
            yield both[1], row[slab:]
