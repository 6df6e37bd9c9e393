"""A true coupling of two grids of masses, which is nearly the best if two potentials are.

Both densities are carried half way, where they should agree. One cloud of cells is cut in two,
the same mass is cut from the other along the same axis, and so on down to single cells.
"""

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import inline, kernel

_MASS, _CELL, _PLACE = 0, 1, 2  # The columns of a cloud. Its coordinates come last.


def couple(
    a: Floats, b: Floats, phi: Floats, psi: Floats, spacing: Floats
) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Return flat indices into `a` and into `b`, and the mass that goes between each pair."""
    first, second = _cloud(a, phi, spacing), _cloud(b, psi, spacing)
    pairs = np.empty((len(first) + len(second), 3))
    sources, targets, masses = pairs[: _bisect(first, second, pairs)].T
    return sources.astype(np.intp), targets.astype(np.intp), masses


def _cloud(masses: Floats, potential: Floats, spacing: Floats) -> Floats:
    cells = np.flatnonzero(masses)
    cloud = np.empty((len(cells), _PLACE + masses.ndim))
    cloud[:, _MASS], cloud[:, _CELL] = masses.ravel()[cells], cells
    for axis, index in enumerate(np.ix_(*map(np.arange, masses.shape))):
        places = index * spacing[axis] + np.gradient(potential, spacing[axis], axis=axis) / 2
        cloud[:, _PLACE + axis] = places.ravel()[cells]
    return cloud


@inline
def _swap(cloud: Floats, i: int, j: int) -> None:
    for column in range(cloud.shape[1]):
        cloud[i, column], cloud[j, column] = cloud[j, column], cloud[i, column]


@inline
def _halve(cloud: Floats, start: int, stop: int) -> tuple[int, int, float]:
    """Cut rows across their longest side. Return its column, the first row above, and the mass."""
    column, width, middle = _PLACE, -1.0, 0.0
    for other in range(_PLACE, cloud.shape[1]):
        low, high = np.inf, -np.inf
        for row in range(start, stop):
            low, high = min(low, cloud[row, other]), max(high, cloud[row, other])
        if high - low > width:
            column, width, middle = other, high - low, (low + high) / 2
    cut, last = start, stop - 1
    while cut <= last:
        if cloud[cut, column] < middle:
            cut += 1
        elif cloud[last, column] >= middle:
            last -= 1
        else:
            _swap(cloud, cut, last)
    if cut in (start, stop):
        cut = (start + stop) // 2
    mass = 0.0
    for row in range(start, cut):
        mass += cloud[row, _MASS]
    return column, cut, mass


@inline
def _select(cloud: Floats, low: int, high: int, column: int, mass: float) -> tuple[int, float]:
    """Find the row in which the running mass, in the order of `column`, passes `mass`.

    Rows are swapped in place to their sides of it. Return it, and the part of its mass below.
    """
    while low < high:
        pivot, i, j, below = cloud[(low + high) // 2, column], low, high, 0.0
        while True:
            while cloud[i, column] < pivot:
                below += cloud[i, _MASS]
                i += 1
            while cloud[j, column] > pivot:
                j -= 1
            if i >= j:
                break
            _swap(cloud, i, j)
            below += cloud[i, _MASS]
            i, j = i + 1, j - 1
        if i == j:
            below += cloud[i, _MASS]
        if below >= mass:
            high = j
        else:
            low, mass = j + 1, mass - below
    return low, min(mass, cloud[low, _MASS])


@kernel
def _bisect(first: Floats, second: Floats, pairs: Floats) -> int:
    """Fill in rows of two cells and a mass, and return how many.

    The row of `second` that a cut divides is in both halves. The upper half is done first and may
    move it, so the lower half keeps a copy on the stack.
    """
    width = second.shape[1]
    spans, shared = np.empty((len(first), 4), np.int64), np.empty((len(first), width))
    start, stop, low, high = 0, len(first), 0, len(second) - 1
    depth = count = 0
    while True:
        while stop - start > 1 and low < high:
            column, cut, mass = _halve(first, start, stop)
            row, part = _select(second, low, high, column, mass)
            spans[depth, 0], spans[depth, 1] = start, cut
            spans[depth, 2], spans[depth, 3] = low, row
            for other in range(width):
                shared[depth, other] = second[row, other]
            shared[depth, _MASS] = part
            second[row, _MASS] -= part
            start, low, depth = cut, row, depth + 1
        for i in range(start, stop):
            for j in range(low, high + 1):
                pairs[count, 0], pairs[count, 1] = first[i, _CELL], second[j, _CELL]
                pairs[count, 2] = first[i, _MASS] if low == high else second[j, _MASS]
                count += 1
        if depth == 0:
            return count
        depth -= 1
        start, stop, low, high = spans[depth, 0], spans[depth, 1], spans[depth, 2], spans[depth, 3]
        for other in range(width):
            second[high, other] = shared[depth, other]
