"""The nearest values that keep their bounds and their total (Bochev, Ridzal and Shashkov, 2013).

The answer is `clip(values + shift, lower, upper)` for one shift, the multiplier lambda, in each
component. The total is monotone and piecewise linear in the shift, so Newton's steps inside a
bracket find it in a few passes. The paper adds one *mass* to every free cell; adding one *density*
keeps small cells accurate on a graded mesh.
"""

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import ConvergenceError, InputError
from isomass.limiters.problem import LimiterProblem, ProjectionInfo, TargetCells
from isomass.linalg.sums import LONG_BLOCK, RUN, column_sums, total
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices
from isomass.support.checks import as_floats, first_index, real_number, require_finite
from isomass.support.jit import add, inline, kernel_noalloc, kernel_reassoc
from isomass.support.threads import run_blocks

_PASSES = 400
_NOISE = 128 * EPSILON  # What the plain sum of a run of equal terms may lose.
_SHIFT, _LEFT, _RIGHT, _PREVIOUS, _STATE = range(5)
_SEARCHING, _SETTLED, _FULL, _COARSE = 0.0, 1.0, 2.0, 3.0


def project(
    values: ArrayLike,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    total: float,
    weights: ArrayLike | None = None,
) -> Floats:
    """The array `x` nearest to `values` with `lower <= x <= upper` and `sum(weights * x) = total`.

    Nearest is in `sum(weights * (x - values)**2)`. The bounds and the weights are numbers or arrays
    that broadcast to `values`; a bound may be infinite, or None. The bounds hold exactly, and the
    total to 1e-13 of the sum of absolute masses.

    Raises InputError for NaN, negative weights, crossed bounds, or bounds that cannot hold `total`.
    """
    start = as_floats(values, "values")
    require_finite(start, "values")
    goal = real_number(np.asarray(total)[()], "total")
    low, high = bounds_of(lower, upper, start.shape)
    shares = spread_over(1.0 if weights is None else weights, "weights", start.shape)
    require_finite(shares, "weights")
    if (shares < 0).any():
        raise InputError(f"weights must not be negative, as at index {first_index(shares < 0)}")
    x = start.flatten()
    limit(
        LimiterProblem(x, low.ravel(), high.ravel(), shares.ravel(), np.array([goal]))
    ).require_held()
    return x.reshape(start.shape)


def spread_over(array: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
    """Return a copy of `array`, broadcast to `shape`."""
    numbers = as_floats(array, name)
    try:
        return np.broadcast_to(numbers, shape).copy()
    except ValueError:
        raise InputError(f"{name} has shape {numbers.shape}, which does not fit {shape}") from None


def bounds_of(
    lower: ArrayLike | None, upper: ArrayLike | None, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return a user's bounds as two arrays of `shape`."""
    low = spread_over(-np.inf if lower is None else lower, "the lower bound", shape)
    high = spread_over(np.inf if upper is None else upper, "the upper bound", shape)
    wrong = ~(low <= high) | (low == np.inf) | (high == -np.inf)
    if wrong.any():
        index = first_index(wrong)
        raise InputError(
            f"no value lies between the lower bound {low[index]} and the upper bound "
            f"{high[index]}, at index {index}"
        )
    return low, high


def limit(problem: LimiterProblem) -> ProjectionInfo:
    """Project `problem.values` in place."""
    x, count, components = problem.values, len(problem.totals), problem.components
    cells = TargetCells(x, problem.lower, problem.upper, problem.halo.owned(problem.weights))
    search = np.empty((count, 5))
    search[:] = (0.0, -np.inf, np.inf, np.inf, _SEARCHING)
    fixed = np.full((len(x) // RUN + 1, 2), np.nan)
    labels = components
    for passes in range(1, _PASSES):
        sums = np.zeros((count, 7))
        if len(labels):
            _weigh_components(cells, labels, search, sums)
        else:
            blocks = run_blocks(_weigh, len(x), cells, fixed, search[0, _SHIFT], block=LONG_BLOCK)
            sums[0, :6] = column_sums(blocks)
        sums = problem.halo.comm.sum(sums)
        if passes == 1 and count == 1 and _is_right_constant(problem, cells.weights, sums[0]):
            sums[:, 0] = problem.halo.comm.sum(np.array([total(cells.weights, x)]))
            sums[0, 6], search[0, _STATE] = 0.0, _SETTLED
        state = _advance(search, sums, problem.totals)
        if state == _COARSE:  # The shift has too few digits left: make it part of the values.
            x += search[components if len(components) else 0, _SHIFT]
            search[:] = (0.0, -np.inf, np.inf, np.inf, _SEARCHING)
            # On a plateau `_weigh` may leap over the total, so go on with compensated sums.
            labels = components if len(components) else np.zeros(len(x), INDEX)
        elif state != _SEARCHING:
            run_blocks(_shift, len(x), cells, components, fixed, search, block=LONG_BLOCK)
            mass, scale, shortfall = _outcome(sums, problem.totals)
            return ProjectionInfo(passes, mass, shortfall, scale)
    raise ConvergenceError(f"the projection did not settle in {_PASSES} passes", x)


def _is_right_constant(problem: LimiterProblem, weights: Floats, sums: Floats) -> bool:
    """Return whether the values are one constant within its bounds, whose mass is off by no more
    than the round-off of the sums. A shift would only spoil it."""
    mass, size, _, _, below, above, _ = sums
    if below or above or not 4 * EPSILON * size < abs(mass - problem.totals[0]) < _NOISE * size:
        return False
    values = problem.values[weights > 0]
    return not problem.halo.comm.sum(np.array([float((values != values[:1]).any())]))[0]


@inline
def _terms(y: float, low: float, high: float, weight: float) -> tuple[float, ...]:
    """A cell's mass, its size, its weight if it can rise and if it can fall, and how far it is
    below and above its bounds."""
    x = y if y > low else low
    x = x if x < high else high
    rises = weight if (y >= low) & (y < high) else 0.0
    falls = weight if (y > low) & (y <= high) else 0.0
    return (
        weight * x,
        abs(weight * x),
        rises,
        falls,
        x - y if y < x else 0.0,
        y - x if y > x else 0.0,
    )


@kernel_reassoc
def _weigh_run(
    x: Floats, lower: Floats, upper: Floats, weights: Floats, shift: float
) -> tuple[float, ...]:
    mass = size = rises = falls = below = above = loose = 0.0
    for i in range(len(x)):
        loose += (x[i] != lower[i]) | (x[i] != upper[i])
        terms = _terms(x[i] + shift, lower[i], upper[i], weights[i])
        mass, size, rises = mass + terms[0], size + terms[1], rises + terms[2]
        falls, below, above = falls + terms[3], below + terms[4], above + terms[5]
    return mass, size, rises, falls, below, above, loose


@kernel_noalloc
def _weigh(
    start: int, stop: int, cells: TargetCells, fixed: Floats, shift: float
) -> tuple[float, ...]:
    """A run of cells that all sit on equal bounds, as on a plateau, is read only once: `fixed`
    keeps its mass and size, and is NaN for other runs."""
    x, lower, upper, weights = cells
    mass = error = size = rises = falls = below = above = 0.0
    for i in range(start, stop, RUN):
        end, run = min(i + RUN, stop), i // RUN
        terms: tuple[float, ...] = (fixed[run, 0], fixed[run, 1], 0.0, 0.0, 0.0, 0.0, 1.0)
        if np.isnan(terms[0]):
            terms = _weigh_run(x[i:end], lower[i:end], upper[i:end], weights[i:end], shift)
        if terms[6] == 0:
            fixed[run, 0], fixed[run, 1] = terms[0], terms[1]
        mass, error = add(mass, error, terms[0])
        size, rises, falls = size + terms[1], rises + terms[2], falls + terms[3]
        below, above = below + terms[4], above + terms[5]
    return mass + error, size, rises, falls, below, above


@kernel_noalloc
def _weigh_components(
    cells: TargetCells, components: Indices, search: Floats, sums: Floats
) -> None:
    x, lower, upper, weights = cells
    for i in range(len(x)):
        b = components[i]
        terms = _terms(x[i] + search[b, _SHIFT], lower[i], upper[i], weights[i])
        sums[b, 0], sums[b, 6] = add(sums[b, 0], sums[b, 6], terms[0])
        for k in range(1, 6):
            sums[b, k] += terms[k]


@kernel_noalloc
def _advance(search: Floats, sums: Floats, totals: Floats) -> float:
    """Take a step in each component that is still searching, and return the state of them all."""
    searching = coarse = False
    for b in range(len(totals)):
        shift, excess = search[b, _SHIFT], sums[b, 0] + sums[b, 6] - totals[b]
        size = abs(excess)
        if search[b, _STATE] == _SEARCHING and not size > 4 * EPSILON * sums[b, 1]:
            search[b, _STATE] = _SETTLED
        if search[b, _STATE] == _SEARCHING:
            search[b, _LEFT if excess < 0 else _RIGHT] = shift
            left, right = search[b, _LEFT], search[b, _RIGHT]
            slope, blocked = (sums[b, 2], sums[b, 4]) if excess < 0 else (sums[b, 3], sums[b, 5])
            # With no cell free, go to where none is still on the far side of its bounds.
            step = size / slope if slope > 0 else 2 * blocked
            new = shift + (step if excess < 0 else -step)
            slow = size > 0.5 * search[b, _PREVIOUS]
            if np.isfinite(right - left) and (slow or not left < new < right):
                new = 0.5 * left + 0.5 * right
            if slow and size <= 32 * EPSILON * sums[b, 1]:
                search[b, _STATE] = _SETTLED
            elif step == 0:
                search[b, _STATE] = _FULL
            elif not left < new < right:
                search[b, _STATE] = _COARSE if size > 32 * EPSILON * sums[b, 1] else _SETTLED
            else:
                search[b, _SHIFT], search[b, _PREVIOUS] = new, size
        searching |= search[b, _STATE] == _SEARCHING
        coarse |= search[b, _STATE] == _COARSE
    return _SEARCHING if searching else _COARSE if coarse else _SETTLED


@kernel_noalloc
def _shift(
    start: int, stop: int, cells: TargetCells, components: Indices, fixed: Floats, search: Floats
) -> None:
    x, lower, upper, _ = cells
    for i in range(start, stop if len(components) else start):
        x[i] += search[components[i], _SHIFT]
    shift = 0.0 if len(components) else search[0, _SHIFT]
    for i in range(start, stop, RUN):
        run, low, high = x[i : min(i + RUN, stop)], lower[i:], upper[i:]
        for k in range(len(run) if np.isnan(fixed[i // RUN, 0]) else 0):
            y = run[k] + shift
            y = y if y > low[k] else low[k]
            run[k] = y if y < high[k] else high[k]


@kernel_noalloc
def _outcome(sums: Floats, totals: Floats) -> tuple[float, float, float]:
    mass = error = scale = shortfall = 0.0
    for b in range(len(totals)):
        mass, error = add(mass, error + sums[b, 6], sums[b, 0])
        scale += sums[b, 1]
        missing = totals[b] - sums[b, 0] - sums[b, 6]
        shortfall = missing if abs(missing) > abs(shortfall) else shortfall
    return mass + error, scale, shortfall
