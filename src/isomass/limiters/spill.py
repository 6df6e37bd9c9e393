"""Move the mass that a user's bounds shut out to the nearest cells that have room for it.

In each round the overflow of a cell walks down the graph's distance to the cells with room, and is
shared among the nearest by their room. What overfills those is the next round's overflow.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from isomass.limiters.problem import LimiterProblem
from isomass.support.arrays import Floats

_ROUNDS = 1000  # After so many, the caller's projection places what is left.
_ROOMY = 1e100  # Cap on a cell's room: with an infinite bound its share would be inf / inf.


class Processes(Protocol):
    """What the spill needs of a communicator."""

    def any(self, flag: bool) -> bool: ...

    def refresh(self, side: Any, *arrays: np.ndarray) -> None: ...


def spill(estimate: LimiterProblem, incidence: Any, team: Processes) -> None:
    """Bring `estimate.values` within the bounds in place, as far as connected cells have room.

    Two cells are neighbours if they share a column of the sparse matrix `incidence`. Cells without
    weight take no part.
    """
    x, weights = estimate.values, estimate.weights
    taking, transposed = weights > 0, incidence.T.tocsr()

    def gather(numbers: Floats) -> Floats:
        sums = incidence @ (transposed @ numbers) * taking
        team.refresh("target", sums)
        return sums

    for sign, bound in ((1.0, estimate.upper), (-1.0, estimate.lower)):
        for _ in range(_ROUNDS):
            gaps = np.clip(sign * (bound - x), None, _ROOMY) * weights
            moved = _walk(np.maximum(-gaps, 0), np.maximum(gaps, 0), gather, team)
            if moved is None:
                break
            emptied, gains = moved
            x[emptied] = bound[emptied]
            x[taking] += sign * gains[taking] / weights[taking]


def _walk(
    overflow: Floats, room: Floats, gather: Callable[[Floats], Floats], team: Processes
) -> tuple[np.ndarray, Floats] | None:
    """The cells whose overflow can reach any room, and the mass that each cell gains; or None."""
    distances, farthest = np.where(room > 0, 0, -1), 0
    while team.any(bool(overflow[distances < 0].any())):
        reached = (gather(1.0 * (distances == farthest)) > 0) & (distances < 0)
        if not team.any(bool(reached.any())):
            break
        farthest += 1
        distances[reached] = farthest
    emptied = (overflow > 0) & (distances > 0)
    if not team.any(bool(emptied.any())):
        return None
    moving = np.zeros(len(room))
    for distance in range(farthest, 0, -1):
        here, nearer = distances == distance, room if distance == 1 else distances == distance - 1
        shares = (moving + overflow) / np.where(here, gather(1.0 * nearer), np.inf)
        moving = nearer * gather(shares)
    return emptied, moving
