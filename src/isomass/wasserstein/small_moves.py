"""Bounds on the quadratic cost that stay close when mass moves by a cell or less.

The bounds of `back_and_forth` are a fraction of a squared cell apart, however small the cost.
These treat each line of the grid exactly (see `sweeps`), so their gap shrinks with the cost. In 2D
the upper comes from descent on the density between the two sweeps, and the lower from ascent on
its dual, a bilinear potential. In 3D there is only an upper bound, from the linearised problem.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from isomass.support.arrays import Floats
from isomass.support.threads import run_blocks
from isomass.wasserstein.bracket import Bracket
from isomass.wasserstein.c_transform import inner, midpoints
from isomass.wasserstein.line_dual import integrate_lines
from isomass.wasserstein.overlay import Overlay
from isomass.wasserstein.sweeps import sweep_slopes, swept

_MOST_CELLS = 300_000  # Cells are split no further than this.
_DESCENTS, _ASCENTS, _MEMORY = 12, 60, 8
_STALLED = 0.02  # A step that gains less than this share of the tolerance is the last.


def bound_small_moves(level: Overlay, bracket: Bracket) -> None:
    """Narrow the bracket on ever finer grids, until it is sure or they no longer help."""
    shift_cost, last_gap = level.shift_cost(), math.inf
    while True:
        (a, b), spacing = level.masses, level.spacing
        least_gain = _STALLED * bracket.tol * bracket.estimate
        upper = _last(_upper_bounds(a, b, spacing), least_gain, 1) + shift_cost
        if a.ndim != 2:
            bracket.narrow(0.0, upper)
            return
        lower = _last(_lower_bounds(a, b, spacing), least_gain, 5) + shift_cost
        closer = upper - lower <= bracket.upper - bracket.lower
        # The dual has about twice the grid's error of the primal.
        bracket.narrow(lower, upper, (lower + 2 * upper) / 3 if closer else None)
        if 4 * level.cells > _MOST_CELLS or upper - lower > 0.7 * last_gap:
            return
        if 16 * level.cells > _MOST_CELLS:
            bracket.centre()
        if bracket.sure:
            return
        level, last_gap = level.finer(), upper - lower


def _last(bounds: Iterator[float], least_gain: float, patience: int) -> float:
    """Follow improving bounds until `patience` steps together gain next to nothing."""
    seen: list[float] = []
    for bound in bounds:
        seen.append(bound)
        if len(seen) > patience and abs(bound - seen[-1 - patience]) < least_gain:
            break
    return seen[-1]


def _upper_bounds(a: Floats, b: Floats, spacing: Floats) -> Iterator[float]:
    """Start from the linearised problem. In 2D go on by Newton's steps, with a lumped Hessian."""
    floor = 1e-12 * max(a.max(), b.max())
    resistance = 1 / ((a + b) / 2 + floor)
    weights = [1 / (midpoints(resistance, k) * h**2) for k, h in enumerate(spacing)]
    pressure = _solve(weights, a - b)
    changes = [_divergence(w * np.diff(pressure, axis=k), k) for k, w in enumerate(weights[:-1])]
    cost, middle = swept(a, b, spacing, changes)
    yield cost
    for _ in range(_DESCENTS if a.ndim == 2 else 0):
        slopes, weights = [], []
        for axis, end in enumerate((a, b)):
            slope, curvature = sweep_slopes(end, middle, axis)
            least = np.minimum(np.delete(middle, 0, axis), np.delete(middle, -1, axis))
            slopes.append(slope * spacing[axis] ** 2)
            weights.append((least / np.maximum(least * curvature, 1) + floor) / spacing[axis] ** 2)
        down, across = (_divergence(weights[k] * slopes[k], k) for k in (0, 1))
        pressure = _solve(weights, across - down)
        change = down - _divergence(weights[0] * np.diff(pressure, axis=0), 0)
        for step in 0.5 ** np.arange(6):
            trial = swept(a, b, spacing, [middle + np.maximum(step * change, -0.9 * middle) - a])
            if trial[0] < cost:
                break
        else:
            return
        cost, middle = trial
        yield cost


def _lower_bounds(a: Floats, b: Floats, spacing: Floats) -> Iterator[float]:
    """Climb by L-BFGS, preconditioned with a V-cycle on the Laplacian that the density weighs."""
    rows, columns = np.ascontiguousarray(_on_edges(a, 1).T), _on_edges(b, 0)
    dual = partial(_dual, rows, columns, spacing**2)
    density = (a + b) / 2
    density += 1e-3 * np.average(density, weights=density)
    weights = [_on_edges(density, 1 - k) / (2 * h**2) for k, h in enumerate(spacing)]
    cycle = _multigrid(weights).aspreconditioner()

    def smoothed(values: Floats) -> Floats:
        values = (cycle @ values.ravel()).reshape(values.shape)
        return values - values.mean()

    potential = np.zeros(np.add(a.shape, 1))
    value, gradient = dual(potential)
    smooth = smoothed(gradient)
    history: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_MEMORY)
    yield value
    for _ in range(_ASCENTS):
        step = _quasi_newton(gradient, smooth, history)
        found = _first_rise(dual, potential, step, value)
        if found is None:
            return
        step, value, new_gradient = found
        new_smooth = smoothed(new_gradient)
        if inner(step, gradient - new_gradient) > 0:
            history.append((step, gradient - new_gradient, smooth - new_smooth))
        potential, gradient, smooth = potential + step, new_gradient, new_smooth
        yield value


def _dual(
    rows: Floats, columns: Floats, squares: Floats, potential: Floats
) -> tuple[float, Floats]:
    """Return a lower bound and its gradient, from a potential at the nodes between the sweeps.

    A c-transform along one axis is concave along the other within each cell. So it is at least the
    linear interpolant of those on the cell's two edges, which carry half of its mass each.
    """
    value, moved = 0.0, []
    for masses, own, square in zip(
        (rows, columns), (-potential.T, potential), squares, strict=True
    ):
        own, out = np.ascontiguousarray(own / square), np.zeros(own.shape)
        value += square * sum(run_blocks(integrate_lines, len(own), own, masses, out, block=64))
        moved.append(out)
    return value, moved[1] - moved[0].T


def _quasi_newton(
    gradient: Floats, smooth: Floats, history: Sequence[tuple[Floats, Floats, Floats]]
) -> Floats:
    """Run the two loops. The history has steps, falls of the gradient, and those smoothed."""
    shares = []
    for step, fall, smooth_fall in reversed(history):
        shares.append(inner(step, gradient) / inner(step, fall))
        gradient, smooth = gradient - shares[-1] * fall, smooth - shares[-1] * smooth_fall
    if history:
        step, fall, smooth_fall = history[-1]
        smooth = smooth * (inner(step, fall) / max(inner(fall, smooth_fall), inner(step, fall)))
    for (step, fall, _), share in zip(history, reversed(shares), strict=True):
        smooth = smooth + (share - inner(fall, smooth) / inner(step, fall)) * step
    return smooth


def _first_rise(
    function: Callable[[Floats], tuple[float, Floats]], start: Floats, step: Floats, value: float
) -> tuple[Floats, float, Floats] | None:
    for _ in range(9):
        new_value, gradient = function(start + step)
        if new_value > value:
            return step, new_value, gradient
        step = step / 3
    return None


def _on_edges(masses: Floats, axis: int) -> Floats:
    return midpoints(np.pad(masses, [(int(k == axis),) * 2 for k in range(masses.ndim)]), axis)


def _divergence(fluxes: Floats, axis: int) -> Floats:
    return np.diff(fluxes, axis=axis, prepend=0.0, append=0.0)


def _solve(weights: Sequence[Floats], right: Floats) -> Floats:
    """Solve -div(weights grad x) = right roughly: an error only loosens a bound."""
    unit = float(np.abs(right).max()) or 1.0
    found = _multigrid(weights).solve(right.ravel() / unit, tol=1e-5, maxiter=30, accel="cg")
    return found.reshape(right.shape) * unit


def _multigrid(weights: Sequence[Floats]) -> Any:
    """Set up on the grid whose inner faces have these weights, an array for each axis."""
    from pyamg import ruge_stuben_solver

    shape = (weights[1].shape[0], *weights[0].shape[1:])
    size = math.prod(shape)
    links = sparse.csr_array((size, size))
    for axis, weight in enumerate(weights):
        stride = math.prod(shape[axis + 1 :])
        band = np.pad(weight, [(0, int(k == axis)) for k in range(len(shape))]).ravel()[:-stride]
        links += sparse.diags_array([band, band], offsets=[stride, -stride])
    matrix = sparse.diags_array(links.sum(axis=1) * (1 + 1e-10)) - links
    return ruge_stuben_solver(matrix.tocsr(), max_coarse=200, coarse_solver="splu")
