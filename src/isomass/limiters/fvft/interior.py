"""Mehrotra's interior-point method for the flux problem.

Its steps cost more than the active-set method's, but their number hardly depends on the problem. It
takes over where mass must pass through long runs of cells with tight bounds.

Row 0 of the `slacks` s and the `multipliers` m belongs to the lower bounds and row 1 to the upper
ones. A step aims at L u = z, u = m[0] - m[1] and s m = `aims`, where z is the `wanted` gain.
"""

from collections.abc import Iterator

import numpy as np

from isomass.limiters.fvft.dual import TOLERANCE, Dual, Point
from isomass.linalg.cholesky import Cholesky
from isomass.support.arrays import EPSILON, Floats

_SIGNS = np.array([[1.0], [-1.0]])
_INSIDE = 0.995  # The share of the way to the boundary that a step may go.
_SHORT = 0.2  # A prediction that goes less far is a poor guide to the step's curvature.
_FAR = 1e50  # A gain never comes near a bound beyond this.


def iterates(dual: Dual, factors: Cholesky, size: float) -> Iterator[Point]:
    """Yield the point after each step, for ever. `size` is a guess at the largest potential."""
    graph, least, most = dual
    level, bounds = most - least <= TOLERANCE, np.stack([least, most])
    binding = (np.abs(bounds) < _FAR) & ~level
    loose = ~level & ~binding.any(axis=0)
    margin = np.minimum((most - least) / 2, 1.0)
    wanted = np.clip(0.0, least + margin, most - margin)
    slacks = np.where(binding, np.maximum(_SIGNS * (wanted - bounds), margin), 1.0)
    multipliers = max(size, len(least)) * binding / slacks
    point, floor = dual.at(np.zeros(len(least))), 4 * EPSILON * np.diff(graph.offsets)

    def direction(aims: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the changes to the potentials, the slacks and the multipliers."""
        pull = aims[0] / slacks[0] - aims[1] / slacks[1] - point.potentials
        step = np.where(loose, 0.0, wanted - point.gains + give * pull)
        factors.solve(np.where(loose, np.inf, np.maximum(give, floor)), step)
        change = _SIGNS * give * (pull - step) * binding
        return step, change, (aims - multipliers * change) / slacks - multipliers

    while True:
        stiffness = (multipliers / slacks).sum(axis=0)
        give = np.divide(1.0, stiffness, out=np.zeros(len(least)), where=stiffness > 0)
        gap = np.sum(slacks * multipliers)
        step, change, turn = direction(np.zeros_like(slacks))
        length = min(1.0, _reach(slacks, change), _reach(multipliers, turn))
        left = np.sum((slacks + length * change) * (multipliers + length * turn))
        centre = (left / gap) ** 3 * gap / binding.sum() if gap > 0 else 0.0
        trust = 1.0 if length > _SHORT else length
        step, change, turn = direction(binding * (centre - trust * change * turn))
        length = min(1.0, _INSIDE * _reach(slacks, change), _INSIDE * _reach(multipliers, turn))
        wanted += length * np.where(binding[0], change[0], -change[1])
        slacks += length * change
        multipliers += length * turn
        point = dual.at(point.potentials + length * step)
        yield point


def _reach(values: Floats, changes: Floats) -> float:
    """Return how many times `changes` can be added before a value is zero."""
    falling = changes < 0
    with np.errstate(over="ignore"):
        return np.min(values[falling] / -changes[falling], initial=np.inf)
