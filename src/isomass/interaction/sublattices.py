"""The lattices that fit a periodic grid, and the grid modulo one of them.

A lattice is a matrix whose rows generate it. Grids have three axes here: see `in_3d`.
"""

import itertools
import math

import numpy as np
from scipy import fft

from isomass.support.arrays import Floats
from isomass.support.jit import kernel_noalloc


def sublattices(shape: tuple[int, ...]) -> np.ndarray:
    """Return every lattice of grid points that is periodic in the box, once, in Hermite's form.

    The rows are (a, 0, 0), (b, c, 0) and (d, e, f), with b and d below a, and e below c.
    """
    divisors = [np.flatnonzero(n % np.arange(1, n + 1) == 0) + 1 for n in shape]
    found = []
    for a, c, f in itertools.product(*divisors):
        rows, layers = shape[1] // c, shape[2] // f
        b, e, d = np.ogrid[: a : a // math.gcd(a, rows), : c : c // math.gcd(c, layers), :a]
        i, j, k = np.nonzero((layers * d - layers * e // c * b) % a == 0)
        lattices = np.tile(np.diag([a, c, f]), (len(i), 1, 1))
        lattices[:, 1, 0], lattices[:, 2, 1], lattices[:, 2, 0] = b.flat[i], e.flat[j], d.flat[k]
        found.append(lattices)
    return np.concatenate(found)


def cell_sizes(lattices: np.ndarray) -> np.ndarray:
    """Return the number of grid points for each point of a lattice in Hermite's form."""
    return lattices.diagonal(axis1=1, axis2=2).prod(axis=1)


def lattice_sums(values: Floats, lattices: np.ndarray, caps: Floats | float = math.inf) -> Floats:
    """Sum `values` over each lattice in Hermite's form. A sum stops once it is above its cap."""
    sums = np.full(len(lattices), caps, float)
    _sum_up_to(values, lattices, sums)
    return sums


@kernel_noalloc
def _sum_up_to(values: Floats, lattices: np.ndarray, sums: Floats) -> None:
    nx, ny, nz = values.shape
    for number in range(len(lattices)):
        rows, cap, total = lattices[number], sums[number], 0.0
        a, c, f = rows[0, 0], rows[1, 1], rows[2, 2]
        for layer in range(nz // f):
            back, y = divmod(layer * rows[2, 1], c)
            first = (layer * rows[2, 0] - back * rows[1, 0]) % a
            while y < ny and total <= cap:
                x = first
                while x < nx:
                    total += values[x, y, layer * f]
                    x += a
                y, first = y + c, first + rows[1, 0]
                first -= a if first >= a else 0
            if total > cap:
                break
        sums[number] = total


def diagonalised(lattice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rising `orders` and a matrix V, such that x is in the lattice just if x @ V is a
    multiple of `orders`. This is Smith's reduction, for a matrix that is not singular."""
    dim = len(lattice)
    both = np.vstack([lattice, np.eye(dim, dtype=int)]).astype(object)  # Entries may grow large.
    for k in range(dim):
        while both[k, k + 1 :].any() or both[k + 1 : dim, k].any():
            for lines in (both.T, both[:dim]):
                for other in range(k + 1, dim):
                    while lines[other, k]:
                        if lines[k, k]:  # Euclid's step: the pivot stays, or it shrinks.
                            lines[other] -= lines[other, k] // lines[k, k] * lines[k]
                        if lines[other, k]:
                            lines[[k, other]] = lines[[other, k]]
    orders = np.abs(both.diagonal())
    rising = np.argsort(orders, kind="stable")
    return orders[rising].astype(int), (both[dim:] % orders)[:, rising].astype(int)


class Cell:
    """The grid modulo a lattice, which is again a periodic grid, of the shape `orders`.

    A density on it is a basis: one that repeats with the lattice.
    """

    def __init__(self, lattice: np.ndarray, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self.orders, self._change = diagonalised(lattice)

    def averaged(self, modes: Floats) -> Floats:
        """Return the means, over the lattice's translates, of the function with these `modes`."""
        sides = np.array(self._shape)[:, None]
        indices = np.indices(tuple(self.orders)).reshape(3, -1)
        waves = (self._change * sides // self.orders) @ indices
        kept = modes[tuple(waves % sides)].reshape(self.orders)
        return np.ascontiguousarray(fft.ifftn(kept).real * (kept.size / modes.size))

    def repeated(self, basis: Floats) -> Floats:
        """Return the density on the whole grid."""
        places = self._change.T @ np.indices(self._shape).reshape(3, -1) % self.orders[:, None]
        return basis[tuple(places)].reshape(self._shape) * (basis.size / places.shape[1])
