"""`optimal_transport`: checks its arguments, picks a solver, and finishes the path."""

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import ConvergenceError, InputError
from isomass.limiters.projection import project
from isomass.support.arrays import Floats
from isomass.support.checks import (
    as_floats,
    first_index,
    grid_extent,
    real_number,
    require_choice,
    require_finite,
    whole_number,
)
from isomass.support.memory import require_memory
from isomass.support.progress import Progress
from isomass.wasserstein.admm import ADMM
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.plan import TransportPlan
from isomass.wasserstein.problem import Outcome, Solution, TransportProblem
from isomass.wasserstein.quantiles import solve_exactly
from isomass.wasserstein.sqp import SQP
from isomass.wasserstein.staggered_path import StaggeredPath

_MOST_ITERATIONS = {"admm": 10_000, "newton": 200, "sqp": 2_000}
_PAPERS = ("newton", "sqp")
_SAME = 1e-11  # Round-off swamps the flow between densities of mean 1 that differ by less.
_LEAST_P = 1.01  # For the paper's scheme, whose Hessian is singular at p = 1.
_MOST_CONTRAST = 1e12


def optimal_transport(
    a: ArrayLike,
    b: ArrayLike,
    p: float = 2.0,
    steps: int | None = None,
    extent: ArrayLike | None = None,
    method: str = "auto",
    tol: float = 1e-4,
    progress: bool = False,
    *,
    max_iterations: int | None = None,
    linear_solver: str = "auto",
) -> TransportPlan:
    """Find the cheapest way to move the density `a` onto `b`, and the whole path between them.

    Args:
        a, b: non-negative arrays of one shape, on one, two or three axes. Each is scaled to unit
            mass, and is uniform over each cell. No mass crosses the walls.
        p: moving unit mass a distance r costs r**p. From 1 to 2, or from 1 up for "exact".
        steps: time steps, at least 2. By default half the longest axis, but from 8 to 32.
        extent: `[(x0, x1), ...]`. By default cells are cubes, and the longest side has length 1.
        method: "exact", which "auto" picks in 1D, matches quantiles. "admm", which it picks
            otherwise, solves on a grid of space and time. "sqp" is the method of Haber and Horesh
            (2015), and "newton" solves the same problem with the exact Hessian. Those two need
            positive densities and p >= 1.01.
        tol: the limit on `TransportPlan.residual`, and roughly the relative error that is left in
            the cost. The grid has an error of its own.
        progress: show progress on standard error.
        max_iterations: the limit on each grid: by default 10,000 for "admm", 200 for "newton" and
            2,000 for "sqp".
        linear_solver: "gmres" (with algebraic multigrid) or "cg", for "sqp" and "newton".

    Returns:
        A `TransportPlan`.

    Raises:
        InputError: for a bad argument, or a problem too large for this machine's memory.
        ConvergenceError: if `tol` is not reached. Its `result` is the plan of the last iterate.
    """
    require_choice(method, "method", ("auto", "exact", *_MOST_ITERATIONS))
    first, last = _density(a, "a", method), _density(b, "b", method)
    if first.shape != last.shape:
        raise InputError(
            f"a has shape {first.shape} and b has shape {last.shape}: "
            "bring them to one grid first, for instance with isomass.remap"
        )
    p = real_number(p, "p")
    method = _method(method, first.ndim, p)
    ends = _ends(extent, first.shape)
    sides = np.abs(ends[:, 1] - ends[:, 0])
    if steps is None:
        steps = min(max(max(first.shape) // 2, 8), 32)
    grid = StaggeredGrid(whole_number(steps, "steps", 2), first.shape, tuple(sides / sides.max()))
    problem = TransportProblem(grid, first, last, p)
    tol = real_number(tol, "tol", positive=True)
    if max_iterations is not None:
        max_iterations = whole_number(max_iterations, "max_iterations", 1)
    require_choice(linear_solver, "linear_solver", ("auto", "gmres", "cg"))
    if linear_solver != "auto" and method not in _PAPERS:
        raise InputError("linear_solver belongs to methods 'sqp' and 'newton': leave it out")
    work = f"transport on {grid} cells of space and time"
    remedy = "use fewer steps, or coarser densities"
    if method == "exact":
        require_memory(8.0 * grid.size, work, remedy)
        return TransportPlan(problem, solve_exactly(problem), ends, method)

    solver = _solver(
        problem, method, tol, max_iterations or _MOST_ITERATIONS[method], linear_solver
    )
    require_memory(solver.bytes_needed(grid), work, remedy)
    solution = _solve(problem, solver, progress)
    _restore_frames(grid, solution.path)
    path, distance = StaggeredPath(grid, solution.path), solution.cost ** (1 / p)
    outcome = Outcome(path, distance, None, solution.iterations, solution.residual)
    plan = TransportPlan(problem, outcome, ends, method)
    if not plan.residual <= solver.tol:
        advice = "loosen tol or raise max_iterations"
        if method != "admm":
            advice += ", or use method 'admm'"
        raise ConvergenceError(
            f"{method} stopped after {plan.iterations} iterations at a residual of "
            f"{plan.residual:.1e}, short of tol = {tol:g}: {advice}",
            plan,
        )
    return plan


def unit_mean(values: ArrayLike, name: str) -> Floats:
    """Return a new array: `values`, checked to be a density and scaled to a mean of 1."""
    density = as_floats(values, name)
    if not 1 <= density.ndim <= 3 or density.size == 0:
        raise InputError(
            f"{name} must have one, two or three axes, none empty, not the shape {density.shape}"
        )
    require_finite(density, name, "put 0 where there is no mass")
    if density.min() < 0:
        index = first_index(density < 0)
        raise InputError(
            f"{name} must not be negative, but holds {density[index]:g} at index {index}: "
            "clip it at zero, or add a constant"
        )
    if density.max() == 0:
        raise InputError(f"{name} is zero everywhere, so it has no mass: give it a positive cell")
    density = density / density.max()  # First, so that the sum cannot overflow.
    return density / density.mean()


def _density(values: ArrayLike, name: str, method: str) -> Floats:
    density = unit_mean(values, name)
    if method in _PAPERS and density.min() * _MOST_CONTRAST < density.max():
        index = first_index(density == density.min())
        found = "zero" if density[index] == 0 else "all but zero"
        raise InputError(
            f"{name} is {found} at index {index}, and method {method!r} needs positive densities: "
            "use method 'admm', which admits zeros"
        )
    return density


def _ends(extent: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    if extent is None:
        return np.array([(0.0, count / max(shape)) for count in shape])
    return grid_extent(extent, len(shape)).copy()


def _method(method: str, axes: int, p: float) -> str:
    """Return the method to use, having checked that it can do this p on so many axes."""
    if method == "auto":
        method = "exact" if axes == 1 else "admm"
    if method == "exact":
        if axes != 1:
            raise InputError(f"method 'exact' needs one axis, not {axes}: use method 'auto'")
        if not 1 <= p < np.inf:
            raise InputError(f"p must be finite and at least 1, not {p:g}")
    elif not 1 <= p <= 2:
        raise InputError(
            f"p must lie between 1 and 2 for method {method!r}, not {p:g}: "
            "only method 'exact', in 1D, takes a greater p"
        )
    if method in _PAPERS and p < _LEAST_P:
        raise InputError(f"method {method!r} needs p >= {_LEAST_P}, not {p:g}: use method 'admm'")
    return method


def _solver(
    problem: TransportProblem, method: str, tol: float, max_iterations: int, linear_solver: str
) -> ADMM | SQP:
    if method == "admm":
        return ADMM(tol, max_iterations)
    if linear_solver == "auto":  # Newton's CG needs little memory, but slows with the contrast.
        mild = all(ends.max() <= 30 * ends.min() for ends in (problem.first, problem.last))
        linear_solver = "cg" if method == "sqp" or mild else "gmres"
    return SQP(method == "newton", linear_solver, tol, max_iterations)


def _solve(problem: TransportProblem, solver: ADMM | SQP, progress: bool) -> Solution:
    if problem.difference() <= _SAME:
        path = problem.cross_fade()
        path[1:] = 0.0
        return Solution(path, cost=0.0, iterations=0, residual=0.0)
    with Progress("transport", None, progress, unit=" iterations") as bar:

        def report(grid: StaggeredGrid, residual: float) -> None:
            bar.advance(1, f"grid {grid}, residual {residual:.1e}")

        return solver.solve(problem, report)


def _restore_frames(grid: StaggeredGrid, path: Floats) -> None:
    """Give each frame its exact mass and no negative cell, which a solver does only to `tol`."""
    for frame in grid.boxes(path)[0, 1:-1]:
        frame[...] = project(frame, 0.0, float(grid.slab), float(grid.slab))
