"""Transport at p = 2 in 2D and 3D: solvers take turns to narrow one bracket, until it is sure."""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.memory import require_memory
from isomass.wasserstein import simplex
from isomass.wasserstein.back_and_forth import BYTES_PER_CELL, BackAndForth, MapPath
from isomass.wasserstein.bracket import Bracket
from isomass.wasserstein.overlay import Overlay, overlay
from isomass.wasserstein.parcel_path import ParcelPath
from isomass.wasserstein.problem import Outcome, Settings, TransportProblem
from isomass.wasserstein.small_moves import bound_small_moves
from isomass.wasserstein.sweeps import marginal_bound, swept

_TOLERANCE = 0.01
_SMALL_MOVE = 4.0  # In squared diagonals of a cell, apart from the shift of the whole.


def solve_quadratic(problem: TransportProblem, method: str, settings: Settings) -> Outcome:
    """Solve by "back-and-forth", by "simplex", or for "auto" by whichever suits."""
    shape, spacing = problem.grid.shape, problem.spacing
    work = f"transport on {' x '.join(map(str, shape))} cells"
    require_memory(BYTES_PER_CELL * problem.grid.slab, work, "use coarser densities")
    a, b = (np.ascontiguousarray(each / each.size) for each in (problem.first, problem.last))
    bracket = Bracket(
        settings.tol or _TOLERANCE, lambda error: settings.report(f"sure within {error:.1%}")
    )
    if problem.identical():
        b = a
        bracket.narrow(0.0, 0.0)
    backward = a.flat[first := np.argmax(a != b)] < b.flat[first]
    if backward:  # One order for both, so that the distance is symmetric to the last bit.
        a, b = b, a
    bracket.narrow(marginal_bound(a, b, spacing), swept(a, b, spacing)[0])

    method, path, iterations = _narrow(a, b, spacing, bracket, method, settings.max_iterations)
    bracket.centre()
    if backward:
        path.reverse()
    bounds = math.sqrt(bracket.lower), math.sqrt(bracket.upper)
    distance = math.sqrt(bracket.estimate)
    outcome = Outcome(method, path, distance, bounds, iterations, bracket.error)
    if bracket.sure:
        return outcome
    low, high = (bound / distance - 1 if distance else math.inf for bound in bounds)
    spread = f"the true one lies between {low:+.2%} and {high:+.2%} of it (see the plan's bounds)"
    if method == "back-and-forth" and iterations == settings.max_iterations:
        return outcome._replace(
            failure=f"{method} stopped after {iterations} iterations with a distance short of tol "
            f"= {bracket.tol:g}, as {spread}: loosen tol or raise max_iterations"
        )
    return outcome._replace(
        doubt=f"not sure that the distance is within {100 * bracket.tol:g} %: {spread}"
    )


def _narrow(
    a: Floats, b: Floats, spacing: Floats, bracket: Bracket, method: str, limit: int | None
) -> tuple[str, ParcelPath, int]:
    """Return the method that gave the path, the path, and its iterations."""
    occupied = np.count_nonzero(a) + np.count_nonzero(b)
    few = occupied <= simplex.MOST_CELLS
    if method == "simplex" and not few:
        raise InputError(
            f"method 'simplex' takes {simplex.MOST_CELLS:,} cells with mass in all, and these "
            f"densities have {occupied:,}: use method 'auto'"
        )
    coupling = None
    if method == "simplex" or (method == "auto" and few and _scattered(a) and _scattered(b)):
        coupling = simplex.solve_by_simplex(a, b, spacing, bracket)
        bracket.centre()
    if coupling is None or (method == "auto" and not bracket.sure):
        solver, small = _back_and_forth(overlay((a, b), spacing), bracket, limit)
        if coupling is None:
            if bracket.sure or small or method != "auto" or not few or solver.out_of_iterations:
                return "back-and-forth", MapPath(a.shape, spacing, solver.ascent), solver.iterations
            coupling = simplex.solve_by_simplex(a, b, spacing, bracket)
    return "simplex", coupling, coupling.matching.rounds


def _back_and_forth(
    level: Overlay, bracket: Bracket, limit: int | None
) -> tuple[BackAndForth, bool]:
    """Return the solver on its last grid, and whether the mass moves by only a cell or so."""
    solver = BackAndForth(level, bracket, limit)
    solver.converge()
    small = bracket.estimate - level.shift_cost() < _SMALL_MOVE * level.spacing @ level.spacing
    if small and not (bracket.sure or solver.out_of_iterations):
        bound_small_moves(level, bracket)
        bracket.centre()
    while not (bracket.sure or solver.out_of_iterations) and solver.refine():
        solver.converge()
        bracket.centre()
    return solver, bool(small)


def _scattered(masses: Floats) -> bool:
    """Return whether a cell with mass has, on average, fewer than one such neighbour."""
    occupied = (masses > 0).astype(float)
    return uniform_filter(occupied, 3, mode="constant")[masses > 0].mean() * 3**masses.ndim < 2
