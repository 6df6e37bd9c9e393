"""Find the least change to fluxes between pairs of cells that gives each cell a wanted gain."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from isomass.errors import ConvergenceError
from isomass.linalg import multigrid
from isomass.support.arrays import EPSILON, Floats, Indices

_DIRECT = 20_000  # The most cells that a sparse factorisation takes on; multigrid does the rest.
_STALLED = 1e-6  # Fluxes that miss this share of the gains have failed.


def incidence(pairs: Indices, count: int) -> csr_array:
    """Return the sparse map from fluxes to gains. A flux runs from a pair's first cell."""
    starts = np.arange(0, pairs.size + 1, 2, dtype=pairs.dtype)
    signs = np.tile([-1.0, 1.0], len(pairs))
    return csr_array((signs, pairs.flatten(), starts), shape=(len(pairs), count)).T.tocsr()


class FluxSolver:
    """Changes fluxes least, in the sum of their squares over their `conductances`.

    Up to `direct` cells, the graph's Laplacian is factored.
    """

    def __init__(
        self,
        pairs: Indices,
        count: int,
        conductances: Floats | None = None,
        direct: int | None = None,
    ) -> None:
        self.pairs, self.gains = pairs, incidence(pairs, count)
        self.flows = (
            self.gains.T if conductances is None else diags_array(conductances) @ self.gains.T
        )
        laplacian = (self.gains @ self.flows).tocsr()
        labels = self.components = connected_components(laplacian, directed=False)[1]
        self.shares = np.ones(count) if conductances is None else laplacian.diagonal() + 1e-300
        self.shares /= np.bincount(labels, self.shares)[labels]
        order = np.lexsort((-self.shares, labels))
        self.free = np.ones(count, bool)
        self.free[order[np.diff(labels[order], prepend=-1) > 0]] = False
        system = laplacian[self.free][:, self.free]
        if self.free.sum() > (direct or _DIRECT):
            self.solve = multigrid.solver(system)
        elif self.free.any():
            options = {"SymmetricMode": True}
            self.solve = splu(system.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).solve

    def fluxes(self, gains: Floats, guess: Floats) -> tuple[Floats, Floats]:
        """Return the fluxes nearest to `guess` with these `gains`, and the gains that they miss.

        The gains of a connected component must sum to zero; what they sum to is missed.
        """
        missed = self.shares * np.bincount(self.components, gains)[self.components]
        fluxes, potential = guess.copy(), np.zeros(len(gains))
        wanted = (gains - missed - self.gains @ fluxes)[self.free]
        first = scale = np.abs(wanted).max(initial=0)
        for _ in range(2):  # The second round mends the round-off of the first.
            if scale > 4 * EPSILON * np.abs(fluxes).max(initial=0):
                potential[self.free] = self.solve(wanted / scale)
                fluxes += scale * (self.flows @ potential)
                wanted = (gains - missed - self.gains @ fluxes)[self.free]
                scale = np.abs(wanted).max()
        if scale > _STALLED * first + 1e3 * EPSILON * np.abs(fluxes).max(initial=0):
            raise ConvergenceError(
                f"the fluxes miss {scale / first:.1e} of the cells' gains", fluxes
            )
        return fluxes, missed
