"""Find the least change to the fluxes that brings every cell between its bounds.

This is the flux-variable flux-target remap of Bochev, Ridzal and Shashkov (2013). Only the change
to the fluxes enters, so it needs the target's faces but no fluxes, and serves unrelated meshes too.
"""

from typing import Any, NamedTuple

import numpy as np

from isomass.errors import ConvergenceError
from isomass.limiters.fvft import active_set, coleman_li
from isomass.limiters.fvft.dual import Dual
from isomass.limiters.problem import LimiterProblem
from isomass.linalg.cholesky import Cholesky
from isomass.linalg.dissection import Graph, graph_of
from isomass.support.arrays import EPSILON, Floats, Indices
from isomass.support.jit import clamp, kernel

_SOLVERS = {"newton": active_set.iterates, "coleman-li": coleman_li.iterates}
_STEPS = 400
_KEPT = 2**29  # The most bytes of factors that are kept between calls.


class _Cells(NamedTuple):
    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats


def redistribute(
    problem: LimiterProblem,
    pairs: Indices,
    solver: str = "newton",
    cache: dict[str, Any] | None = None,
) -> int:
    """Move mass between the cells of `pairs`, changing `problem.values`; return the steps taken.

    Bounds and totals are then right to the solver's tolerance, and a projection makes them exact.
    A connected component whose bounds cannot hold its mass keeps it, evenly beyond them.
    `cache` keeps the graph and factors of the last `pairs`. Threads may share it.

    Raises ConvergenceError if the solver fails, with its last values.
    """
    values, count = problem.values, len(problem.values)
    if not ((values < problem.lower) | (values > problem.upper)).any():
        return 0
    cache = {} if cache is None else cache
    factors = _take_factors(cache, pairs, count)
    graph, cells = factors.graph, _Cells(values, problem.lower, problem.upper, problem.weights)
    dual = Dual(graph, np.empty(count), np.empty(count))
    scales = np.zeros(len(graph.components) - 1)
    _pose(cells, dual, scales)
    point, steps = dual.at(np.zeros(count)), 0
    iterates = _SOLVERS[solver](dual, factors, point)
    while point.error != 0 and steps < _STEPS:
        point, steps = next(iterates), steps + 1
    _apply(cells, graph, point.gains, scales)
    if factors.fronts.pool.nbytes <= _KEPT:
        cache["factors"] = factors
    if point.error != 0:
        advice = "method='mvmt-local'" if solver == "newton" else "solver='newton'"
        raise ConvergenceError(
            f"fvft did not converge in {steps} steps: its error is still {point.error:.2g} of the "
            f"first; use {advice}",
            values,
        )
    return steps


def _take_factors(cache: dict[str, Any], pairs: Indices, count: int) -> Cholesky:
    """Take the factors out of `cache`, so that no other thread uses them, or make new ones."""
    known, graph = cache.get("graph", (None, None))
    if graph is None or len(graph.order) != count or not np.array_equal(known, pairs):
        _, graph = cache["graph"] = pairs.copy(), graph_of(pairs, count)
    factors = cache.pop("factors", None)
    return factors if factors is not None and factors.graph is graph else Cholesky(graph)


@kernel
def _pose(cells: _Cells, dual: Dual, scales: Floats) -> None:
    """Fill in the dual's bounds, in units of each component's largest violation: its scale.

    A component keeps a scale of 0, and gets no bounds, if it breaks none by more than round-off, or
    if it has no room to spare. The second kind gets its final values here.
    """
    x, lower, upper, weights = cells
    order, starts, least, most = dual.graph.order, dual.graph.components, dual.least, dual.most
    for component in range(len(scales)):
        start, stop = starts[component], starts[component + 1]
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
        scale = scales[component] = scale if broken and not full else 0.0
        for k in range(start, stop):
            least[k] = least[k] / scale if scale > 0 else -np.inf
            most[k] = most[k] / scale if scale > 0 else np.inf


@kernel
def _apply(cells: _Cells, graph: Graph, gains: Floats, scales: Floats) -> None:
    x, lower, upper, weights = cells
    order, starts = graph.order, graph.components
    for component in range(len(scales)):
        scale = scales[component]
        if scale > 0:
            for k in range(starts[component], starts[component + 1]):
                i = order[k]
                x[i] = clamp(x[i] + gains[k] * scale / weights[i], lower[i], upper[i])
