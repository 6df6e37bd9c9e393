"""Flux-corrected remap: a first-order answer, plus as much of each correction as is sure to fit.

This is Zalesak's limiter, the explicit baseline of Bochev, Ridzal and Shashkov (2013). It keeps
the bounds only where the first-order answer does.
"""

import numpy as np

from isomass.limiters.problem import LimiterProblem
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import kernel_noalloc


def correct(estimate: LimiterProblem, pairs: Indices, corrections: Floats) -> None:
    """Add the limited `corrections` to the first-order `estimate.values`, both in place.

    A correction is a mass that should pass from the first cell of its pair to the second.
    """
    gains, losses = np.zeros(len(estimate.values)), np.zeros(len(estimate.values))
    arrays = (estimate.values, estimate.lower, estimate.upper, estimate.weights)
    _correct(*arrays, pairs, corrections, gains, losses)


@kernel_noalloc
def _correct(
    x: Floats,
    lower: Floats,
    upper: Floats,
    weights: Floats,
    pairs: Indices,
    corrections: Floats,
    gains: Floats,
    losses: Floats,
) -> None:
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
