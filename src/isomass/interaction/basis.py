"""A simplex basis of the relaxation, factored once.

The unknowns are z = (x, y), the masses and their modes, with the prices v = (s, q).
"""

import math

import numpy as np
from scipy.linalg import lapack

from isomass.interaction.orbits import Orbits
from isomass.interaction.relaxation import Relaxation
from isomass.support.arrays import Floats
from isomass.support.jit import kernel_noalloc


class Basis:
    """Solves for as many of `masses` as there are `modes`, given those modes and the other masses.

    Pivoting chooses the masses, and prefers those of great `weights`. `basic` lists the unknowns
    that follow from the rest: the chosen masses, then all other modes.
    """

    def __init__(
        self, problem: Relaxation, modes: np.ndarray, masses: np.ndarray, weights: Floats
    ) -> None:
        self._problem, self._modes = problem, modes
        n, m = len(modes), problem.orbits.size
        block = transform_block(problem.orbits, modes, masses)
        block *= weights
        factors, swaps, _ = lapack.dgetrf(block.T, overwrite_a=True)
        order = np.arange(len(masses))
        for a, b in enumerate(swaps):
            order[a], order[b] = order[b], order[a]
        self._factors = np.asfortranarray(factors[:n])
        self._masses, self._weights = masses[order[:n]], weights[order[:n]]
        self._others = np.setdiff1d(np.arange(m), modes)
        self.basic = np.append(self._masses, m + self._others)
        pivots = np.abs(self._factors.diagonal())
        self.is_singular = not pivots.min() > 1e-9 * pivots.max()

    def responses(self, unknowns: np.ndarray) -> Floats:
        """Return, as rows, how the basic unknowns change with each of these others."""
        orbits = self._problem.orbits
        m, n = orbits.size, len(self._masses)
        right = (unknowns[:, None] == m + self._modes).astype(float)
        right[unknowns < m] = -transform_block(orbits, unknowns[unknowns < m], self._modes)
        changes = np.empty((len(unknowns), m))
        changes[:, :n] = self._solve(right.T, transposed=True).T * self._weights
        for unknown, change in zip(unknowns, changes, strict=True):
            z = np.zeros(2 * m)
            z[unknown], z[self._masses] = 1.0, change[:n]
            change[n:] = orbits.transform(z[:m])[self._others]
        return changes

    def prices(self, basic: Floats) -> Floats:
        """Return all prices, from those of the basic unknowns."""
        cost, transform = self._problem.cost, self._problem.orbits.transform
        q, n = np.zeros(cost.size), len(self._masses)
        q[self._others] = basic[n:]
        right = (cost - transform(q))[self._masses] - basic[:n]
        q[self._modes] = self._solve(right * self._weights, transposed=False)
        return np.append(cost - transform(q), q)

    def _solve(self, right: Floats, transposed: bool) -> Floats:
        unswapped = np.arange(len(self._factors))
        return lapack.dgetrs(self._factors, unswapped, right, trans=int(transposed))[0]


def transform_block(orbits: Orbits, rows: np.ndarray, columns: np.ndarray) -> Floats:
    """Return a block of the matrix of `orbits.transform`."""
    period = math.lcm(*orbits.shape)  # Phases are whole multiples of a turn over this.
    waves = orbits.images(rows)[:, 0].T * (period // np.array(orbits.shape))
    images = orbits.images(columns, up_to_sign=True).swapaxes(0, 1).astype(np.uint32, order="C")
    cosines = np.tile(np.cos(2 * np.pi / period * np.arange(period)), len(orbits.shape))
    block = np.zeros((len(rows), len(columns)))
    table, phases = np.empty(max(orbits.shape), np.uint32), np.empty(len(columns), np.uint32)
    _sum_cosines(block, np.ascontiguousarray(waves), images, cosines, period, table, phases)
    block *= orbits.root[columns] / (len(images) * math.sqrt(orbits.points))
    block *= orbits.root[rows, None]
    return block


@kernel_noalloc
def _sum_cosines(
    block: Floats,
    waves: np.ndarray,
    images: np.ndarray,
    cosines: Floats,
    period: int,
    table: np.ndarray,
    phases: np.ndarray,
) -> None:
    for a in range(len(block)):
        row = block[a]
        for image in images:
            for b in range(len(row)):
                phases[b] = 0
            for axis in range(len(image)):
                phase, places = 0, image[axis]
                for j in range(len(table)):
                    table[j] = phase
                    phase += waves[a, axis]
                    phase -= period if phase >= period else 0
                for b in range(len(row)):
                    phases[b] += table[places[b]]
            for b in range(len(row)):
                row[b] += cosines[phases[b]]
