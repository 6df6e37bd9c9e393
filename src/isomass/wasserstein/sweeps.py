"""Bounds on the quadratic cost from exact transport along the lines of the grid.

Let mass move along the first axis, then along the second, and so on. The moves are at right angles,
so their costs add up. Any densities between the sweeps thus give an upper bound, provided that each
sweep leaves every line its mass.
"""

import math
from collections.abc import Sequence

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import kernel_noalloc


def marginal(masses: Floats, axis: int) -> Floats:
    """Return the sum over all other axes."""
    return masses.sum(axis=tuple(other for other in range(masses.ndim) if other != axis))


def marginal_bound(a: Floats, b: Floats, spacing: Floats) -> float:
    """Return the cost between the marginals: a lower bound, and exact for shifts and products."""
    return sum(
        _sweep_cost(marginal(a, axis), marginal(b, axis), 0) * width**2
        for axis, width in enumerate(spacing)
    )


def coupling_bound(
    a: Floats, sources: np.ndarray, targets: np.ndarray, masses: Floats, spacing: Floats
) -> float:
    """Return an upper bound from a coupling of cells. It is at most that between their centres."""
    cost, before = 0.0, a
    for axis, width in enumerate(spacing):
        stride = math.prod(a.shape[axis + 1 :])
        cells = targets - targets % stride + sources % stride
        after = np.asarray(np.bincount(cells, masses, a.size), float).reshape(a.shape)
        cost, before = cost + _sweep_cost(before, after, axis) * width**2, after
    return cost


def swept(
    a: Floats, b: Floats, spacing: Floats, changes: Sequence[Floats] = ()
) -> tuple[float, Floats]:
    """Return an upper bound and the density after one sweep, from guesses of what sweeps change.

    Each sweep makes good what its guess misses. With no guess, that is the coupling of Knothe and
    Rosenblatt.
    """
    cost, stages = 0.0, [a]
    for axis, width in enumerate(spacing):
        guess = before = stages[-1]
        if axis < len(changes):
            guess = np.maximum(before + changes[axis], 1e-9 * before)
            totals, wanted = (each.sum(axis, keepdims=True) for each in (guess, before))
            guess *= wanted / np.where(totals > 0, totals, 1.0)
        stages.append(np.zeros(a.shape))
        _match(_lines(guess, axis), _lines(b, axis).sum(axis=2), _lines(stages[-1], axis))
        cost += _sweep_cost(before, stages[-1], axis) * width**2
    return cost, stages[1]


def sweep_slopes(fixed: Floats, free: Floats, axis: int) -> tuple[Floats, Floats]:
    """Differentiate a sweep's cost, in cells, by the mass of `free` that crosses each inner face.

    Return the first derivative, and the second with its neighbours lumped in. Both arrays are 2D.
    """
    rows = [_rows(each, axis) for each in (fixed, free)]
    out = np.zeros((2, len(rows[0]), fixed.shape[axis] + 1))
    _row_costs(rows[0], rows[1], out)
    slopes, curvatures = np.moveaxis(out[..., 1:-1], 2, 1 + axis)
    return slopes, curvatures


def _lines(values: Floats, axis: int) -> Floats:
    return values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)


def _rows(values: Floats, axis: int) -> Floats:
    return np.ascontiguousarray(np.moveaxis(values, axis, -1)).reshape(-1, values.shape[axis])


def _sweep_cost(before: Floats, after: Floats, axis: int) -> float:
    return _row_costs(_rows(before, axis), _rows(after, axis), np.empty((0, 0, 0)))


@kernel_noalloc
def _row_costs(before: Floats, after: Floats, derivatives: Floats) -> float:
    """Sum the costs, in cells, between rows of equal mass. Add to `derivatives`, unless empty."""
    cost, count = 0.0, before.shape[1]
    for row in range(len(before)):
        i = j = -1
        to_go = to_fill = 0.0
        while True:
            if to_go == 0:
                i += 1
                if i == count:
                    break
                to_go = before[row, i]
            elif to_fill == 0:
                j += 1
                if j == count:
                    break
                to_fill = after[row, j]
            else:
                mass = min(to_go, to_fill)
                left = 1 - to_fill / after[row, j]
                first = j + left - (i + 1 - to_go / before[row, i])
                to_go, to_fill = to_go - mass, to_fill - mass
                right = 1 - to_fill / after[row, j]
                last = j + right - (i + 1 - to_go / before[row, i])
                cost += mass * (first * first + first * last + last * last)
                if len(derivatives):
                    width = right - left
                    upper = width * (left * (2 * first + last) + right * (first + 2 * last)) / 3
                    derivatives[0, row, j] += width * (first + last) - upper
                    derivatives[0, row, j + 1] += upper
                    derivatives[1, row, j] += width * (2 - left - right) / before[row, i]
                    derivatives[1, row, j + 1] += width * (left + right) / before[row, i]
    return cost / 3


@kernel_noalloc
def _match(guess: Floats, wanted: Floats, out: Floats) -> None:
    """Move whole slices in order along the middle axis, so that they sum to `wanted`."""
    count, across = guess.shape[1:]
    for block in range(len(guess)):
        j, to_fill = -1, 0.0
        for i in range(count):
            total = 0.0
            for k in range(across):
                total += guess[block, i, k]
            to_go = total
            while to_go > 0 and (to_fill > 0 or j < count - 1):
                if to_fill == 0:
                    j += 1
                    to_fill = wanted[block, j]
                    continue
                mass = min(to_go, to_fill)
                for k in range(across):
                    out[block, j, k] += mass / total * guess[block, i, k]
                to_go, to_fill = to_go - mass, to_fill - mass
