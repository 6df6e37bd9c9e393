"""How far the local limiter may trust a donor's polynomial beyond the donor's bounds.

The slack is the range of the values in two rings of face neighbours, less five times the most that
the polynomial misses any of them by. So it is zero but where the field is smooth and has a slope.
A plane fits any few strong cells among weak ones, so their range does not count in full: it is at
most four times the difference that one more cell than there are axes reaches.
"""

from typing import TypeVar

import numpy as np

from isomass.mesh.spaces.frames import turned
from isomass.reconstruction.gradients import Stencils, member_offset, stencils_of
from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import kernel_noalloc
from isomass.support.threads import run_blocks

DISTRUST, BREADTH = 5.0, 4.0
_RINGS = 4  # The most, where two hold too few cells to put a polynomial to the test.
_MOST = 64  # cells

_Field = tuple[Floats, Floats]  # values and coefficients
Values = TypeVar("Values", float, Floats)


def calm(value: Values, low: Values, high: Values) -> Values:
    """Return how far values are inside their bounds, less an eighth of the range. That is zero
    for a value beside a far stronger one."""
    return np.maximum(np.minimum(value - low, high - value) - 0.125 * (high - low), 0.0)


def slack_of(donors: Reconstructor, cells: Indices, fit: Reconstruction) -> Floats:
    """Return the slack of the `cells`. Missing and thin cells count for nothing."""
    mesh, slack, width = donors.mesh, np.zeros(len(cells)), fit.coefficients.shape[1]
    if width > 1:
        stencils = stencils_of(mesh, 2 if width > 1 + mesh.dim else 1, None, donors.thin)
        field = (donors.visible(fit.values), fit.coefficients)

        def fill(start: int, stop: int) -> None:
            work = np.empty(_MOST, np.int64), np.empty(mesh.dim), np.empty(mesh.dim + 1)
            _slack(cells[start:stop], stencils, field, work, slack[start:stop])

        run_blocks(fill, len(cells), block=4096)
    return slack


@kernel_noalloc
def _slack(
    cells: Indices, stencils: Stencils, field: _Field, work: tuple[np.ndarray, ...], slack: Floats
) -> None:
    (offsets, targets), frames, volumes, ghosts = stencils
    values, rows = field
    dim, squares, unknowns = frames.dim, frames.second_moments, rows.shape[1] - 1
    seen, step, largest = work
    for i in range(len(cells)):
        cell = seen[0] = cells[i]
        own = values[cell] if values[cell] == values[cell] else rows[cell, 0]
        least = most = own
        front, size, count, misfit, masked = 0, 1, 0, 0.0, False
        for m in range(dim + 1):
            largest[m] = 0.0
        for ring in range(1, _RINGS + 1):
            known = size
            for at in range(front, known):
                for side in range(offsets[seen[at]], offsets[seen[at] + 1]):
                    other = targets[side]
                    fresh = other >= 0 and size < _MOST
                    for m in range(size):
                        fresh &= seen[m] != other
                    if fresh and (values[other] == values[other] or volumes[other] == 0):
                        seen[size] = other
                        size += 1
                    elif fresh:
                        masked = True
            front = known
            for at in range(known, size):
                other = seen[at]
                miss, k = rows[cell, 0] - values[other], 1 + dim
                for p in range(dim):
                    step[p] = member_offset(frames, ghosts, cell, other, p)
                    miss += rows[cell, 1 + p] * step[p]
                for p in range(dim if len(squares) else 0):
                    for q in range(p, dim):
                        theirs = turned(frames, cell, squares, other, p, q)
                        miss += rows[cell, k] * (step[p] * step[q] + theirs)
                        k += 1
                if miss == miss:
                    count, misfit = count + 1, max(misfit, abs(miss))
                    least, most = min(least, values[other]), max(most, values[other])
                    difference = abs(values[other] - own)
                    for m in range(dim + 1):
                        greater = max(largest[m], difference)
                        largest[m], difference = greater, min(largest[m], difference)
            if ring > 1 and count > unknowns + 1:
                break
        # A polynomial fits any few cells, which says nothing.
        if count > (unknowns if masked else 1 + 2 * (unknowns > dim)):
            spread = min(most - least, BREADTH * largest[min(dim, count - 1)])
            slack[i] = max(spread - DISTRUST * misfit, 0.0)
