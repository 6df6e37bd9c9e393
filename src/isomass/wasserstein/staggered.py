"""Runs a solver on the staggered grid of space and time, and finishes its path."""

from typing import NamedTuple

import numpy as np

from isomass.limiters.projection import project
from isomass.support.arrays import Floats
from isomass.support.memory import require_memory
from isomass.wasserstein.admm import ADMM
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.problem import Outcome, Settings, Solution, TransportProblem
from isomass.wasserstein.sqp import SQP
from isomass.wasserstein.streamlines import displacements

_TOLERANCE = 1e-4
_MOST_ITERATIONS = {"admm": 10_000, "newton": 200, "sqp": 2_000}


class StaggeredPath(NamedTuple):
    """Densities that are linear in time, and momenta that are constant, within each step."""

    grid: StaggeredGrid
    faces: Floats

    def density(self, t: float) -> Floats:
        frames, place = self.grid.boxes(self.faces)[0], t * self.grid.steps
        if abs(place - round(place)) < 1e-12:
            return frames[round(place)]
        share = place - int(place)
        return (1 - share) * frames[int(place)] + share * frames[int(place) + 1]

    def momentum(self, t: float) -> Floats:
        uppers = self.grid.boxes(self.faces)[1:, int(t * self.grid.steps) + 1]
        # The last upper face is a wall, whose zero serves for the first lower one.
        means = [(upper + np.roll(upper, 1, axis)) / 2 for axis, upper in enumerate(uppers)]
        return np.stack(means, axis=-1)

    def displacement(self) -> Floats:
        return displacements(self.grid, self.faces)

    def potential(self) -> None:
        return None


def solve_staggered(problem: TransportProblem, method: str, settings: Settings) -> Outcome:
    """Solve by "admm", "newton" or "sqp"."""
    grid, solver = problem.grid, _solver(problem, method, settings)
    work = f"transport on {grid} cells of space and time"
    require_memory(solver.bytes_needed(grid), work, "use fewer steps, or coarser densities")
    if problem.identical():
        solution = Solution(problem.cross_fade(), cost=0.0, iterations=0, residual=0.0)
        solution.path[1:] = 0.0
    else:
        solution = solver.solve(
            problem, lambda level, gap: settings.report(f"grid {level}, residual {gap:.1e}")
        )
    faces, cost, iterations, residual, _ = solution
    for frame in grid.boxes(faces)[0, 1:-1]:  # A solver keeps mass and sign only to its tolerance.
        frame[...] = project(frame, 0.0, float(grid.slab), float(grid.slab))

    failure = ""
    if not residual <= solver.tol:
        failure = (
            f"{method} stopped after {iterations} iterations at a residual of {residual:.1e}, "
            f"short of tol = {solver.tol:g}: loosen tol or raise max_iterations"
        ) + ("" if method == "admm" else ", or use method 'admm'")
    path, distance = StaggeredPath(grid, faces), cost ** (1 / problem.p)
    return Outcome(method, path, distance, None, iterations, residual, failure=failure)


def _solver(problem: TransportProblem, method: str, settings: Settings) -> ADMM | SQP:
    tol, linear_solver = settings.tol or _TOLERANCE, settings.linear_solver
    max_iterations = settings.max_iterations or _MOST_ITERATIONS[method]
    if method == "admm":
        return ADMM(tol, max_iterations)
    if linear_solver == "auto":  # Newton's CG needs little memory, but slows with the contrast.
        mild = all(ends.max() <= 30 * ends.min() for ends in (problem.first, problem.last))
        linear_solver = "cg" if method == "sqp" or mild else "gmres"
    return SQP(method == "newton", linear_solver, tol, max_iterations)
