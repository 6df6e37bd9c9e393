"""What the local method leaves to do on the target, after `local.py` has limited the pieces.

Only a user's own bounds can still be broken, where they shut out source values. That mass spills to
the nearest cells with room. In each round a cell's overflow walks down the distance to such cells,
and is shared among the nearest by their room. What overfills those is the next round's overflow.
"""

from collections.abc import Callable

import numpy as np

from isomass.limiters import projection
from isomass.limiters.closure import close_totals, misses_by_round_off
from isomass.limiters.problem import LimiterProblem, ProjectionInfo
from isomass.support.arrays import Flags, Floats, Indices
from isomass.support.comm import Communicator

_ROUNDS = 1000  # After so many, the projection places what is left.
_ROOMY = 1e100  # Cap on a cell's room: with an infinite bound its share would be inf / inf.


def limit(problem: LimiterProblem) -> ProjectionInfo:
    """Spill what the user's bounds shut out, or else close the totals."""
    x, lower, upper, halo = problem.values, problem.lower, problem.upper, problem.halo
    if problem.limits is None or not halo.comm.any(((x < lower) | (x > upper)).any()):
        info = close_totals(problem)
        return info if misses_by_round_off(problem, info) else projection.limit(problem)
    cells = problem.unmoved[problem.weights[problem.unmoved] > 0]  # These may take mass too.
    lower[cells], upper[cells] = (ends[cells] for ends in problem.limits)
    halo.refresh(x, weights := problem.weights.copy())
    for links in problem.links():
        _spill(problem, weights, *links)
    return projection.limit(problem)


def _spill(problem: LimiterProblem, weights: Floats, cells: Indices, links: Indices) -> None:
    """Spill among neighbours: `cells` of one component that have an entry of `links` in common."""
    from scipy.sparse import csr_array

    x, taking, columns = problem.values, weights > 0, links.astype(np.intp)
    if len(problem.components):
        keys = columns * len(problem.totals) + problem.components[cells]
        columns = np.unique(keys, return_inverse=True)[1]
    shape = len(x), columns.max(initial=0) + 1
    incidence = csr_array((np.ones(len(cells)), (cells, columns)), shape=shape)

    def gather(numbers: Floats) -> Floats:
        sums = incidence @ (incidence.T @ numbers) * taking
        problem.halo.refresh(sums)
        return sums

    for sign, bound in ((1.0, problem.upper), (-1.0, problem.lower)):
        for _ in range(_ROUNDS):
            gaps = np.minimum(sign * (bound - x), _ROOMY) * weights
            moved = _walk(np.maximum(-gaps, 0), np.maximum(gaps, 0), gather, problem.halo.comm)
            if moved is None:
                break
            emptied, gains = moved
            x[emptied] = bound[emptied]
            x[taking] += sign * gains[taking] / weights[taking]


def _walk(
    overflow: Floats, room: Floats, gather: Callable[[Floats], Floats], comm: Communicator
) -> tuple[Flags, Floats] | None:
    """Return the cells whose overflow can reach any room, and each cell's gain; or None."""
    distances, farthest = np.where(room > 0, 0, -1), 0
    while comm.any(overflow[distances < 0].any()):
        reached = (gather(1.0 * (distances == farthest)) > 0) & (distances < 0)
        if not comm.any(reached.any()):
            break
        farthest += 1
        distances[reached] = farthest
    emptied = (overflow > 0) & (distances > 0)
    if not comm.any(emptied.any()):
        return None
    moving = np.zeros(len(room))
    for distance in range(farthest, 0, -1):
        here, nearer = distances == distance, room if distance == 1 else distances == distance - 1
        shares = (moving + overflow) / np.where(here, gather(1.0 * nearer), np.inf)
        moving = nearer * gather(shares)
    return emptied, moving
