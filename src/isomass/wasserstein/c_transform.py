"""The c-transform for the quadratic cost on a grid, and the lower bound that it gives.

Potentials phi and psi are feasible if phi(x) + psi(y) + |x - y|^2 / 2 >= 0. The mass at x then
moves by grad phi, and -2 (<phi, a> + <psi, b>) is at most the cost.
"""

from collections.abc import Sequence

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import kernel
from isomass.support.threads import run_blocks

_BATCH = 8  # Lines whose results are written together, to fill a line of the cache.


def conjugate(
    potential: Floats, masses: Floats, spacing: Floats, places: Sequence[Floats] | None = None
) -> Floats:
    """Return the least potential that is feasible with this one, on the cells that have mass.

    It is found at the same cells, or at the grid with the coordinates `places`, in cells.
    """
    if places is None:
        places = [np.arange(float(count)) for count in masses.shape]
    values = np.where(masses > 0, potential, np.inf)
    for axis in reversed(range(masses.ndim)):  # Each pass brings the last axis to the front.
        lines = values.reshape(-1, masses.shape[axis])
        values = np.empty((len(places[axis]), len(lines)))
        weight = spacing[axis] ** 2 / 2
        run_blocks(_envelopes, len(lines), lines, weight, places[axis], values, block=256)
    return np.negative(values, out=values).reshape([len(along) for along in places])


def inner(first: Floats, second: Floats) -> float:
    """Return the sum of products, with bits that do not depend on BLAS's threads."""
    return float(np.einsum("i,i", first.ravel(), second.ravel()))


def corner_bound(a: Floats, b: Floats, phi: Floats, spacing: Floats) -> float:
    """Return a lower bound on the cost between uniform cells, from any potential on those of `a`.

    The product x.y is multilinear, so potentials that are feasible at the corners of the cells stay
    so in between. Moving mass to the corners adds a variance of h^2 / 6 per axis and density.
    """
    a, b = at_corners(a), at_corners(b)
    psi = conjugate(at_corners(phi, extend=True), a, spacing)
    dual = -2 * (inner(conjugate(psi, b, spacing), a) + inner(psi, b))
    return dual - float(spacing @ spacing) / 3


def at_corners(values: Floats, extend: bool = False) -> Floats:
    """Average cells at their corners. Beyond the walls they are zero, or go on linearly."""
    values = np.pad(values, 1, "reflect", reflect_type="odd") if extend else np.pad(values, 1)
    for axis in range(values.ndim):
        values = midpoints(values, axis)
    return values


def midpoints(values: Floats, axis: int) -> Floats:
    """Return the means of neighbours along an axis."""
    before = (slice(None),) * axis
    return (values[(*before, slice(1, None))] + values[(*before, slice(-1))]) / 2


@kernel
def _envelopes(
    start: int, stop: int, lines: Floats, weight: float, places: Floats, out: Floats
) -> None:
    """Set out[x, i] to the least of lines[i, y] + weight (places[x] - y)^2, by a lower hull."""
    count = lines.shape[1]
    sites, values = np.empty(count), np.empty(count)
    batch = np.empty((_BATCH, len(places)))
    for first in range(start, stop, _BATCH):
        size = min(_BATCH, stop - first)
        for row in range(size):
            top = -1
            for y in range(count):
                value = lines[first + row, y]
                if value == np.inf:
                    continue
                while top > 0:
                    left, right = sites[top] - sites[top - 1], y - sites[top]
                    bulge = (values[top] - values[top - 1]) * right - (value - values[top]) * left
                    if bulge < weight * left * right * (left + right):
                        break
                    top -= 1
                top += 1
                sites[top], values[top] = y, value
            nearest = 0
            for x in range(len(places)):
                least = np.inf
                if top >= 0:
                    least = values[nearest] + weight * (places[x] - sites[nearest]) ** 2
                while nearest < top:
                    other = values[nearest + 1] + weight * (places[x] - sites[nearest + 1]) ** 2
                    if other > least:
                        break
                    least, nearest = other, nearest + 1
                batch[row, x] = least
        for x in range(len(places)):
            for row in range(size):
                out[x, first + row] = batch[row, x]
