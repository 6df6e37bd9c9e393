"""`optimal_transport`: checks its arguments, and picks a solver."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import ConvergenceError, InputError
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
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.plan import TransportPlan
from isomass.wasserstein.problem import Outcome, Settings, TransportProblem
from isomass.wasserstein.quadratic import solve_quadratic
from isomass.wasserstein.refined import solve_refined
from isomass.wasserstein.separable import is_separable, solve_separable
from isomass.wasserstein.staggered import solve_staggered

_PAPERS = ("newton", "sqp")
_STAGGERED = ("admm", *_PAPERS)
_QUADRATIC = ("back-and-forth", "simplex", "separable")
_LEAST_P = 1.01  # For the paper's scheme, whose Hessian is singular at p = 1.
_MOST_CONTRAST = 1e12


def optimal_transport(
    a: ArrayLike,
    b: ArrayLike,
    p: float = 2.0,
    steps: int | None = None,
    extent: ArrayLike | None = None,
    method: str = "auto",
    tol: float | None = None,
    progress: bool = False,
    *,
    max_iterations: int | None = None,
    linear_solver: str = "auto",
) -> TransportPlan:
    """Find the cheapest way to move the density `a` onto `b`, and the whole path between them.

    Both lie on one uniform grid of cells in a box. Each is scaled to unit mass, and is uniform
    over each cell. No mass crosses the box's walls.

    Args:
        a: the first density: an array with one, two or three axes, and no negative entry.
        b: the last density, of the same shape.
        p: the exponent of the cost: moving unit mass a distance r costs `r**p`. It lies between 1
            and 2, or in 1D is any number from 1 up.
        steps: the number of time steps in the path, at least 2. By default it is half the number
            of cells along the longest axis, but from 8 to 32.
        extent: the box, `[(x0, x1), ...]`, with a pair for each axis of the arrays. By default
            cells are cubes, and the longest side has length 1.
        method: "auto" picks what suits the input. "exact" matches quantiles, in 1D. For p = 2,
            "back-and-forth" suits images and volumes, "simplex" scattered cells, and "separable"
            products of profiles. "admm" solves on a grid of space and time, for p from 1 to 2.
            "sqp" is the method of Haber and Horesh (2015), and "newton" solves the same problem
            with the exact Hessian. Those two need positive densities and p >= 1.01.
        tol: the limit on `TransportPlan.residual`. Where the plan has `bounds` it is the relative
            error of the distance, by default 0.01. For "admm", "newton" and "sqp" it is roughly
            the solver's relative error in the cost, by default 1e-4; the grid adds its own error.
        progress: whether to show progress on standard error.
        max_iterations: the limit on each grid: by default 16 to 256 for "back-and-forth", 10,000
            for "admm", 200 for "newton" and 2,000 for "sqp".
        linear_solver: for "sqp" and "newton": "gmres" (with algebraic multigrid), "cg" or "auto".

    Returns:
        The distance, and the path, whose arrays are worked out when they are first asked for.

    Warns:
        UserWarning: if the bounds leave the distance less sure than `tol`, or if "auto" finds
            features too thin for the grid at a p other than 2.

    Raises:
        InputError: for a bad argument, or a problem too large for this machine's memory.
        ConvergenceError: if "admm", "newton" or "sqp" does not reach `tol`, or if the given
            `max_iterations` stops "back-and-forth". Its `result` is the plan of the last iterate.
    """
    require_choice(method, "method", ("auto", "exact", *_QUADRATIC, *_STAGGERED))
    first, last = _density(a, "a", method), _density(b, "b", method)
    if first.shape != last.shape:
        raise InputError(
            f"a has shape {first.shape} and b has shape {last.shape}: "
            "bring them to one grid first, for instance with isomass.remap"
        )
    p = real_number(p, "p")
    _require_able(method, first.shape, p)
    ends = box_ends(extent, first.shape)
    sides = np.abs(ends[:, 1] - ends[:, 0])
    if steps is None:
        steps = min(max(max(first.shape) // 2, 8), 32)
    grid = StaggeredGrid(whole_number(steps, "steps", 2), first.shape, tuple(sides / sides.max()))
    problem = TransportProblem(grid, first, last, p)
    if tol is not None:
        tol = real_number(tol, "tol", positive=True)
    if max_iterations is not None:
        max_iterations = whole_number(max_iterations, "max_iterations", 1)
    require_choice(linear_solver, "linear_solver", ("auto", "gmres", "cg"))
    if linear_solver != "auto" and method not in _PAPERS:
        raise InputError("linear_solver belongs to methods 'sqp' and 'newton': leave it out")
    work = f"transport on {grid} cells of space and time"
    require_memory(8.0 * grid.size, work, "use fewer steps, or coarser densities")

    with Progress("transport", None, progress, unit=" rounds") as bar:
        settings = Settings(tol, max_iterations, linear_solver, lambda note: bar.advance(1, note))
        outcome = _solve(problem, method, settings)
    plan = TransportPlan(problem, outcome, ends)
    if outcome.failure:
        raise ConvergenceError(outcome.failure, plan)
    if outcome.doubt:
        warnings.warn(outcome.doubt, stacklevel=2)
    return plan


def _solve(problem: TransportProblem, method: str, settings: Settings) -> Outcome:
    if method in _STAGGERED:
        return solve_staggered(problem, method, settings)
    if method in ("auto", "exact", "separable") and is_separable(problem):
        return solve_separable(problem, method)
    if method == "separable":
        raise InputError(
            "method 'separable' needs each density to be a product of profiles along the axes, "
            "and these are not: use method 'auto'"
        )
    if problem.p == 2:
        return solve_quadratic(problem, method, settings)
    return solve_refined(problem, settings)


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


def box_ends(extent: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    """Return the checked extent, or by default that of cubic cells with a longest side of 1."""
    if extent is None:
        return np.array([(0.0, count / max(shape)) for count in shape])
    return grid_extent(extent, len(shape)).copy()


def _require_able(method: str, shape: tuple[int, ...], p: float) -> None:
    """Check that the method can do this p on this grid."""
    if method == "exact" and len(shape) != 1:
        raise InputError(f"method 'exact' needs one axis, not {len(shape)}: use method 'auto'")
    if method == "back-and-forth" and len(shape) == 1:
        raise InputError("method 'back-and-forth' needs two or three axes: use method 'exact'")
    if method in _QUADRATIC and p != 2:
        raise InputError(f"method {method!r} needs p = 2, not {p:g}: use method 'auto'")
    if method in ("auto", "exact") and max(shape) == np.prod(shape):
        if p < 1:
            raise InputError(f"p must be at least 1, not {p:g}")
    elif not 1 <= p <= 2:
        raise InputError(
            f"p must lie between 1 and 2 for method {method!r}, not {p:g}: "
            "only method 'exact', in 1D, takes a greater p"
        )
    if method in _PAPERS and p < _LEAST_P:
        raise InputError(f"method {method!r} needs p >= {_LEAST_P}, not {p:g}: use method 'admm'")
