"""How far the local limiter may trust a donor's polynomial beyond the donor's bounds.

The slack is the range of the values in two rings of face neighbours, less five times the most that
the polynomial misses any of them by. So it is zero but where the field is smooth and has a slope.
A plane fits any few strong cells among weak ones, so their range does not count in full: it is at
most four times the difference that one more cell than there are axes reaches.
"""

from typing import Any, NamedTuple

import numpy as np

from isomass.mesh.topology import CellNeighbours
from isomass.reconstruction.gradients import offset
from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import kernel
from isomass.support.threads import run_blocks

DISTRUST, BREADTH = 5.0, 4.0
_RINGS = 4  # The most, where two hold too few cells to put a polynomial to the test.
_MOST = 64  # cells


class _Shapes(NamedTuple):
    centroids: Floats
    second_moments: Floats  # empty below degree 2
    periods: Floats
    volumes: Floats


def calm(value: Any, low: Any, high: Any) -> Any:
    """How far values are inside their bounds, less an eighth of the range: nothing for one that
    stands beside a far stronger one."""
    return np.maximum(np.minimum(value - low, high - value) - 0.125 * (high - low), 0.0)


def slack_of(donors: Reconstructor, cells: Indices, fit: Reconstruction) -> Floats:
    """The slack of the `cells`. Missing and thin cells count for nothing."""
    mesh, values, coefficients = donors.mesh, donors.visible(fit.values), fit.coefficients
    volumes = mesh.volumes if donors.thin is None else mesh.volumes * ~donors.thin
    slack, quadratic = np.zeros(len(cells)), coefficients.shape[1] > 1 + mesh.dim
    squares = mesh.second_moments if quadratic else np.empty((0, 0, 0))
    shapes = _Shapes(mesh.centroids, squares, mesh.topology.periods, volumes)
    arguments = (cells, mesh.topology.cell_neighbours, shapes, values, coefficients, slack)
    run_blocks(_slack, len(cells) * (coefficients.shape[1] > 1), *arguments, block=4096)
    return slack


@kernel
def _slack(
    start: int,
    stop: int,
    cells: Indices,
    links: CellNeighbours,
    shapes: _Shapes,
    values: Floats,
    coefficients: Floats,
    slack: Floats,
) -> None:
    centroids, squares, periods, volumes = shapes
    dim, unknowns = len(periods), coefficients.shape[1] - 1
    seen, step, largest = np.empty(_MOST, np.int64), np.empty(dim), np.empty(dim + 1)
    for i in range(start, stop):
        cell = seen[0] = cells[i]
        own = values[cell] if values[cell] == values[cell] else coefficients[cell, 0]
        least = most = own
        front, size, count, misfit, masked = 0, 1, 0, 0.0, False
        largest[:] = 0.0
        for ring in range(1, _RINGS + 1):
            known = size
            for inner in seen[front:known]:
                for other in links.targets[links.offsets[inner] : links.offsets[inner + 1]]:
                    fresh = other >= 0 and size < _MOST
                    for m in range(size):
                        fresh &= seen[m] != other
                    if fresh and (values[other] == values[other] or volumes[other] == 0):
                        seen[size] = other
                        size += 1
                    elif fresh:
                        masked = True
            front = known
            for other in seen[known:size]:
                miss, k = coefficients[cell, 0] - values[other], 1 + dim
                for p in range(dim):
                    step[p] = offset(centroids, centroids, periods, cell, other, p)
                    miss += coefficients[cell, 1 + p] * step[p]
                for p in range(dim if len(squares) else 0):
                    for q in range(p, dim):
                        miss += coefficients[cell, k] * (step[p] * step[q] + squares[other, p, q])
                        k += 1
                if miss == miss:
                    count, misfit = count + 1, max(misfit, abs(miss))
                    least, most = min(least, values[other]), max(most, values[other])
                    difference = abs(values[other] - own)
                    for m in range(dim + 1):
                        largest[m], difference = (
                            max(largest[m], difference),
                            min(largest[m], difference),
                        )
            if ring > 1 and count > unknowns + 1:
                break
        # A polynomial fits any few cells, which says nothing.
        if count > (unknowns if masked else 1 + (unknowns > dim)):
            spread = min(most - least, BREADTH * largest[min(dim, count - 1)])
            slack[i] = max(spread - DISTRUST * misfit, 0.0)
