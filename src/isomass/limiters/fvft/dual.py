"""The dual of the flux problem, and the operations that its solvers share.

A *potential* u changes the flux from cell j to cell i by u[i] - u[j], so cells gain the masses
g = L u, where L is the graph's Laplacian. The least change that gives `least <= g <= most` has
the u that minimises the convex function

    E(u) = u.L u / 2 - sum(where(u > 0, least, most) * u).

A cell with u > 0 is then at its lower bound, and one with u < 0 at its upper bound. In Young,
Ridzal and Bochev (2011), u is lambda - mu.
"""

from typing import NamedTuple

import numpy as np

from isomass.linalg.dissection import Graph
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices
from isomass.support.jit import clamp, kernel

TOLERANCE = 1e-11
"""The error allowed in a gain, as a share of the largest violation of a bound at the start."""

_SWEEPS = 4  # `relax` does at most the work of so many sweeps.
_SHARE = 0.01  # It leaves errors below this share of the largest.


class Point(NamedTuple):
    """Potentials, the gains that they give, and the largest error in a condition of optimality.

    The error is 0 once it is within the tolerance, or within the round-off of the potentials.
    """

    potentials: Floats
    gains: Floats
    error: float


class Dual(NamedTuple):
    """The bounds on the gains, scaled so that the largest violation in each component is 1 or 0."""

    graph: Graph
    least: Floats
    most: Floats

    def at(self, potentials: Floats) -> Point:
        """Return the point with these potentials."""
        gains = np.empty(len(potentials))
        return Point(potentials, gains, _evaluate(self, potentials, gains))

    def relax(self, point: Point) -> Point:
        """Minimise E in one potential at a time, where the error is large.

        E falls by at least a fixed multiple of the squared error, so a solver that does this
        between its steps, and never raises E, converges.
        """
        potentials, count = point.potentials.copy(), len(self.least)
        floor = max(_SHARE * point.error, TOLERANCE / 4)
        queue, queued = np.arange(count + 1, dtype=INDEX), np.ones(count, bool)
        _relax(self, potentials, point.gains.copy(), floor, queue, queued)
        return self.at(potentials)

    def rise(self, old: Point, new: Point) -> float:
        """Return E(new) - E(old), without the cancellation. It is infinite out of E's domain."""
        return _rise(self.least, self.most, old.potentials, old.gains, new.potentials, new.gains)

    def release(self, potentials: Floats, held: Flags, goals: Floats) -> bool:
        """Free one cell in each component that is `held` throughout, and say if there was one.

        L is singular there. Adding a constant to its potentials moves no mass, and the
        constant that minimises E brings one of them to 0. All three arrays are changed to suit.
        """
        starts = self.graph.components
        whole = np.flatnonzero(np.logical_and.reduceat(held, starts[:-1]))
        for component in whole:  # The best constant is a median, weighted by the cells' room.
            span = slice(starts[component], starts[component + 1])
            cells = span.start + np.lexsort((goals[span] == self.least[span], potentials[span]))
            least, most = self.least[cells], self.most[cells]
            enough = np.cumsum(most[:-1]) >= -np.cumsum(least[:0:-1])[::-1]
            k = np.argmax(np.append(enough, True))
            potentials[cells] -= potentials[cells[k]]
            goals[cells], held[cells[k]] = np.append(most[:k], least[k:]), False
        return len(whole) > 0


@kernel
def _evaluate(dual: Dual, u: Floats, gains: Floats) -> float:
    """Fill in the `gains` of the potentials `u`, and return the error of that point."""
    graph, least, most = dual
    offsets, neighbours = graph.offsets, graph.neighbours
    error = 0.0
    for i in range(len(u)):
        gain = 0.0
        for k in range(np.uint32(offsets[i]), np.uint32(offsets[i + 1])):
            gain += u[i] - u[np.uint32(neighbours[k])]
        own = (offsets[i + 1] - offsets[i]) * u[i]
        gains[i], miss = gain, abs(clamp(gain - own, least[i], most[i]) - gain)
        if not miss <= TOLERANCE + 16 * EPSILON * abs(own):
            error = error if miss <= error else miss
    return error


@kernel
def _relax(
    dual: Dual, u: Floats, gains: Floats, floor: float, queue: Indices, queued: Flags
) -> None:
    """Run Gauss-Seidel on a circular queue, which a cell joins when a neighbour changes."""
    graph, least, most = dual
    offsets, neighbours = graph.offsets, graph.neighbours
    count = len(u)
    head, tail, budget = 0, count, _SWEEPS * count + 1000
    while head != tail and budget > 0:
        i = queue[head]
        head, queued[i] = head + 1 if head < count else 0, False
        degree = offsets[i + 1] - offsets[i]
        rest = gains[i] - degree * u[i]
        gain = clamp(rest, least[i], most[i])
        if abs(gain - gains[i]) > floor:
            potential = (gain - rest) / degree
            step, u[i], gains[i] = potential - u[i], potential, gain
            budget -= 1
            for k in range(offsets[i], offsets[i + 1]):
                j = neighbours[k]
                gains[j] -= step
                if not queued[j]:
                    queue[tail], queued[j] = j, True
                    tail = tail + 1 if tail < count else 0


@kernel
def _rise(least: Floats, most: Floats, u: Floats, g: Floats, v: Floats, h: Floats) -> float:
    rise = 0.0
    for i in range(len(u)):
        if u[i] != v[i]:
            gain = (g[i] + h[i]) / 2
            old = least[i] if u[i] > 0 else most[i] if u[i] < 0 else gain
            new = least[i] if v[i] > 0 else most[i] if v[i] < 0 else gain
            rise += (v[i] - u[i]) * (gain - new) + u[i] * (old - new)
    return rise
