"""Inexact sequential quadratic programming, after Haber and Horesh (2015).

With the paper's diagonal Hessian it converges linearly; with the exact one it is Newton's method.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.iterate import ROUND_OFF, Filter, Iterate, Step
from isomass.wasserstein.levels import hierarchy, refine, refine_path
from isomass.wasserstein.paper_cost import PaperCost
from isomass.wasserstein.problem import Monitor, Solution, TransportProblem
from isomass.wasserstein.steps import KRYLOV_VECTORS, gmres_steps, projected_steps, reduced_steps

_GMRES_TOLERANCE = 0.1  # This and the next are the paper's.
_CG_TOLERANCE = 1e-4
_COARSE_TOLERANCE = 1e-4  # A coarse grid differs from the next by far more than this.
_SMOOTHING = 1e-2  # Of |m| for p < 2, as a share of its root mean square.
_CONTINUATION_RATIO = 0.63  # Of one value of p - 1 to the one before: ten steps reach p = 1.01.
_DAMPING = 0.3  # Times the residual, so that it fades as Newton's method converges.
_HALVINGS = 20
_LEAST_GAP = 1e-12  # A residual below this that no longer falls is round-off.


@dataclass(frozen=True)
class SQP:
    """The solver. `exact` picks the exact Hessian, and `linear_solver` is "gmres" or "cg"."""

    exact: bool
    linear_solver: str
    tol: float
    max_iterations: int

    def bytes_needed(self, grid: StaggeredGrid) -> float:
        """Estimate the most memory that a solve holds at once."""
        unknowns = len(grid.counts) + 1
        vectors = 20 if self.linear_solver == "cg" else 40 + KRYLOV_VECTORS
        return 8.0 * vectors * unknowns * grid.size

    def solve(self, problem: TransportProblem, report: Monitor) -> Solution:
        """Solve on each grid in turn, from the coarsest."""
        coarsest, *finer = hierarchy(problem)
        point = self._continue_in_p(coarsest, report)
        for level in finer:
            point, _ = self._converge(point, max(self.tol, _COARSE_TOLERANCE), report)
            path = refine_path(point.path, point.grid, level)
            potential = np.empty(level.grid.counts)
            refine(point.potential.reshape(point.grid.counts), potential)
            cost = PaperCost(level.grid, path, level.p, point.cost.smoothing)
            point = Iterate(cost, potential.ravel())
        point, history = self._converge(point, self.tol, report)
        # The Lagrangian corrects the cost, to first order, for what is left of the divergence.
        correction = point.lagrangian(point.potential) - point.cost.value
        total = PaperCost(point.grid, point.path, problem.p, 0.0).value + correction
        cost_per_cell = total / point.grid.size
        return Solution(point.path, cost_per_cell, len(history), point.residual, tuple(history))

    def _continue_in_p(self, problem: TransportProblem, report: Monitor) -> Iterate:
        """Return a start for exponent p: one iteration at each of a falling sequence from 2."""
        grid, p = problem.grid, problem.p
        path, potential = problem.cross_fade(), np.zeros(grid.size)
        smoothing = 0.0 if p == 2 else _SMOOTHING * math.sqrt(np.sum(path[1:] ** 2) / grid.size)
        stages = math.ceil(math.log(p - 1, _CONTINUATION_RATIO))
        for excess in np.geomspace(1, p - 1, stages + 1)[:-1]:
            point = Iterate(PaperCost(grid, path, 1 + excess, smoothing), potential)
            point, _ = self._iterate(point, Filter(), self.tol) or (point, 0)
            path, potential = point.path, point.potential
            report(grid, point.residual)
        return Iterate(PaperCost(grid, path, p, smoothing), potential)

    def _converge(
        self, point: Iterate, tol: float, report: Monitor
    ) -> tuple[Iterate, list[tuple[int, float]]]:
        history: list[tuple[int, float]] = []
        earlier = Filter()
        while point.residual > tol and len(history) < self.max_iterations:
            found = self._iterate(point, earlier, tol)
            if found is None or found[0].residual >= point.residual < _LEAST_GAP:
                break
            point, linear_iterations = found
            history.append((linear_iterations, point.residual))
            report(point.grid, point.residual)
        return point, history

    def _iterate(self, point: Iterate, earlier: Filter, tol: float) -> tuple[Iterate, int] | None:
        """Return the next point and its count of linear iterations, or None if no step helps."""
        earlier.add(point)
        for step in self._steps(point, tol):
            length = point.longest(step)
            trial = point.moved(step, length)
            if earlier.accepts(trial):
                break
        # The constraint is linear, so the filter alone would pass any step of a good linear solve.
        potential = point.potential + step.potential
        ceiling = point.lagrangian(potential) + ROUND_OFF * point.cost.value
        for _ in range(_HALVINGS):
            if earlier.accepts(trial) and (
                trial.lagrangian(potential) <= ceiling or trial.residual < 0.9 * point.residual
            ):
                return trial, step.iterations
            length /= 2
            trial = point.moved(step, length)
        return None

    def _steps(self, point: Iterate, tol: float) -> Iterator[Step]:
        if not self.exact:
            if self.linear_solver == "cg":
                return reduced_steps(point, _CG_TOLERANCE)
            return gmres_steps(point, partial(np.multiply, point.cost.diagonal), _GMRES_TOLERANCE)
        residual = point.residual
        forcing = max(min(_GMRES_TOLERANCE, math.sqrt(residual)), 0.3 * tol / max(residual, tol))
        solver = projected_steps if self.linear_solver == "cg" else gmres_steps
        return solver(point, point.cost.hessian(min(_DAMPING * residual, 1.0)), forcing)
