"""Flux-corrected remap: a first-order answer, plus as much of each correction as is sure to fit.

This is Zalesak's limiter, the explicit baseline of Bochev, Ridzal and Shashkov (2013). It keeps
the bounds only where the first-order answer does.
"""

import numpy as np

from isomass.limiters import closure
from isomass.limiters.problem import LimiterProblem, ProjectionInfo, TargetCells
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import kernel_noalloc


def limit(problem: LimiterProblem) -> ProjectionInfo:
    """Correct the first-order values, and close their totals."""
    assert problem.corrections is not None
    cells = TargetCells(problem.values, problem.lower, problem.upper, problem.weights)
    correct(cells, *problem.corrections)
    return closure.limit(problem)


def correct(cells: TargetCells, pairs: Indices, corrections: Floats) -> None:
    """Limit the `corrections`, and add them to the first-order `cells.values`, both in place.

    A correction is a mass that should pass from the first cell of its pair to the second.
    """
    _correct(cells, pairs, corrections, *np.zeros((2, len(cells.values))))


@kernel_noalloc
def _correct(
    cells: TargetCells, pairs: Indices, corrections: Floats, gains: Floats, losses: Floats
) -> None:
    x, lower, upper, weights = cells
    for p in range(len(pairs)):
        back = int(corrections[p] < 0)
        losses[pairs[p, back]] += abs(corrections[p])
        gains[pairs[p, 1 - back]] += abs(corrections[p])
    for i in range(len(x)):  # Each becomes the share of itself that the cell has room for.
        up, down = weights[i] * (upper[i] - x[i]), weights[i] * (x[i] - lower[i])
        gains[i] = (1.0 if gains[i] <= up else up / gains[i]) if up > 0 else 0.0
        losses[i] = (1.0 if losses[i] <= down else down / losses[i]) if down > 0 else 0.0
    for p in range(len(pairs)):
        back = int(corrections[p] < 0)
        corrections[p] *= min(losses[pairs[p, back]], gains[pairs[p, 1 - back]])
        if corrections[p]:
            x[pairs[p, 0]] -= corrections[p] / weights[pairs[p, 0]]
            x[pairs[p, 1]] += corrections[p] / weights[pairs[p, 1]]
