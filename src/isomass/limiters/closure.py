"""The last digits of a total, where two meshes agree only to the round-off of their coordinates."""

from dataclasses import replace

import numpy as np

from isomass.limiters.problem import CONSERVED, LimiterProblem, ProjectionInfo
from isomass.linalg.sums import totals_by_component
from isomass.support.arrays import Floats

NEGLIGIBLE = 0.2 * CONSERVED
"""An error in a total that is left alone, as a share of the sum of absolute masses."""


def limit(problem: LimiterProblem, negligible: float = NEGLIGIBLE) -> ProjectionInfo:
    """Keep the totals but no bounds. A cell that is held unmoved keeps its bits."""
    upper = np.full(len(problem.values), np.inf)
    lower, cells = -upper, problem.unmoved
    cells = cells[problem.lower[cells] == problem.upper[cells]]
    lower[cells] = upper[cells] = problem.values[cells]
    return close_totals(replace(problem, lower=lower, upper=upper), negligible)


def close_totals(problem: LimiterProblem, negligible: float = NEGLIGIBLE) -> ProjectionInfo:
    """Make up in place what the totals miss, within the bounds and the range of the values.

    Each cell changes by a share of its value squared, so the strongest cells pay, a weak one keeps
    its digits and an empty one stays so.
    """
    x, weights, comm = problem.values, problem.halo.owned(problem.weights), problem.halo.comm
    components, count = problem.components, len(problem.totals)

    def totals(values: Floats) -> Floats:
        return comm.sum(totals_by_component(weights, values, components, count))

    masses = totals(x)
    missing, sizes = problem.totals - masses, np.abs(masses)
    if (np.abs(missing) > negligible * sizes).any():
        sizes = totals(np.abs(x))
    missing[np.abs(missing) <= negligible * sizes] = 0
    if missing.any():
        own = components if len(components) else 0
        least, most = comm.extremes(np.where(weights > 0, x, np.nan))
        low = np.minimum(np.maximum(least, problem.lower), x)
        high = np.maximum(np.minimum(most, problem.upper), x)
        caps = x * (x / (max(-least, most) or 1))
        steps = np.where(missing[own] > 0, np.minimum(high - x, caps), np.maximum(low - x, -caps))
        room = totals(steps)
        shares = np.minimum(missing / np.where(room != 0, room, np.inf), 1)
        np.clip(x + shares[own] * steps, low, high, out=x)
        masses, missing = totals(x), missing - shares * room
    worst = missing[np.abs(missing).argmax()]
    return ProjectionInfo(0, float(masses.sum()), worst, float(sizes.sum()))


def misses_by_round_off(problem: LimiterProblem, info: ProjectionInfo) -> bool:
    """Return whether a shortfall is no fault of the input. Where boundaries differ by the round-off
    of their coordinates, a field that fills its bounds may miss its total by that much."""
    if abs(info.shortfall) <= CONSERVED * info.scale:
        return True
    weights, comm = problem.halo.owned(problem.weights), problem.halo.comm
    peak = np.abs(comm.extremes(np.where(weights > 0, problem.values, np.nan))).max()
    weight = comm.sum(weights.sum(keepdims=True))[0]
    return abs(info.shortfall) <= 2 * problem.tolerance * weight * peak
