"""The least change to the fluxes that brings every cell between its bounds.

This is the flux-variable flux-target remap of Bochev, Ridzal and Shashkov (2013). Only the change
to the fluxes enters, so it needs the target's faces but no fluxes, and serves unrelated meshes too.
"""

import numpy as np

from isomass.errors import ConvergenceError
from isomass.limiters.fvft import active_set, coleman_li
from isomass.limiters.fvft.dual import Dual, clamp
from isomass.limiters.problem import LimiterProblem
from isomass.linalg.dissection import graph_of
from isomass.support.arrays import EPSILON, Floats, Indices
from isomass.support.jit import kernel

_SOLVERS = {"newton": active_set.iterates, "coleman-li": coleman_li.iterates}
_STEPS = 400


def redistribute(estimate: LimiterProblem, pairs: Indices, solver: str = "newton") -> int:
    """Move mass between the cells of `pairs`, changing `estimate.values`; return the steps taken.

    Bounds and totals are then right to the solver's tolerance, and a projection makes them exact.
    A connected part whose bounds cannot hold its mass keeps it, evenly beyond them.

    Raises ConvergenceError if the solver fails, with its last values.
    """
    values, count = estimate.values, len(estimate.values)
    if not ((values < estimate.lower) | (values > estimate.upper)).any():
        return 0
    graph = graph_of(pairs, count)
    cells = (graph.order, graph.parts, values, estimate.lower, estimate.upper, estimate.weights)
    dual, scales = Dual(graph, np.empty(count), np.empty(count)), np.zeros(len(graph.parts) - 1)
    _pose(*cells, dual.least, dual.most, scales)
    point, steps = dual.at(np.zeros(count)), 0
    iterates = _SOLVERS[solver](dual, point)
    while point.error != 0 and steps < _STEPS:
        point, steps = next(iterates), steps + 1
    _apply(*cells, point.gains, scales)
    if point.error != 0:
        advice = "method='mvmt-local'" if solver == "newton" else "solver='newton'"
        raise ConvergenceError(
            f"fvft did not converge in {steps} steps: its error is still {point.error:.2g} of the "
            f"first; use {advice}",
            values,
        )
    return steps


@kernel
def _pose(
    order: Indices,
    parts: Indices,
    x: Floats,
    lower: Floats,
    upper: Floats,
    weights: Floats,
    least: Floats,
    most: Floats,
    scales: Floats,
) -> None:
    """Bound the gains, in units of each part's largest violation.

    A part keeps a scale of 0, and gets no bounds, if it breaks none by more than round-off, or if
    it has no room to spare. The second kind is settled here.
    """
    for part in range(len(scales)):
        start, stop = parts[part], parts[part + 1]
        owed = room = weight = scale = 0.0
        broken = False
        for k in range(start, stop if stop > start + 1 else start):
            i = order[k]
            least[k], most[k] = weights[i] * (lower[i] - x[i]), weights[i] * (upper[i] - x[i])
            owed, room, weight = owed + least[k], room + most[k], weight + weights[i]
            miss = abs(clamp(0.0, least[k], most[k]))
            scale = miss if miss > scale else scale
            broken |= miss > 4 * EPSILON * abs(weights[i] * x[i])
        full = owed >= 0 or room <= 0
        if broken and full:
            for k in range(start, stop):
                i = order[k]
                x[i] = lower[i] - owed / weight if owed >= 0 else upper[i] - room / weight
        scale = scales[part] = scale if broken and not full else 0.0
        for k in range(start, stop):
            least[k] = least[k] / scale if scale > 0 else -np.inf
            most[k] = most[k] / scale if scale > 0 else np.inf


@kernel
def _apply(
    order: Indices,
    parts: Indices,
    x: Floats,
    lower: Floats,
    upper: Floats,
    weights: Floats,
    gains: Floats,
    scales: Floats,
) -> None:
    for part in range(len(scales)):
        if scales[part] > 0:
            for k in range(parts[part], parts[part + 1]):
                i = order[k]
                x[i] = clamp(x[i] + gains[k] * scales[part] / weights[i], lower[i], upper[i])
