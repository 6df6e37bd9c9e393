"""The nearest face array with no divergence, by one fast Poisson solve."""

from functools import reduce

import numpy as np
from scipy import fft

from isomass.support.arrays import Floats
from isomass.support.jit import kernel
from isomass.support.threads import BLOCK, run_blocks
from isomass.wasserstein.grid import StaggeredGrid

_MODES_PER_BLOCK = 1024  # So that both sweeps over time stay in the cache.


class Projector:
    """Projects on d(rho)/dt + div m = 0, in the norm sum(faces[axis]**2 / weights[axis]).

    Cosine transforms in space leave one tridiagonal system in time for each mode. A weight of
    zero in time holds the densities as they are.
    """

    def __init__(self, grid: StaggeredGrid, weights: Floats) -> None:
        self._grid, self._weights = grid, weights
        stiffness = weights * grid.rates**2
        spectra = [
            4 * factor * np.sin(np.pi / 2 * np.arange(count) / count) ** 2
            for factor, count in zip(stiffness[1:], grid.shape, strict=True)
        ]
        self._spectrum = reduce(np.add.outer, spectra).ravel()
        self._coupling = stiffness[0]
        self._cells = np.empty(grid.size)

    def project(self, faces: Floats) -> Floats:
        """Add `weights * gradient(potential)` to `faces`, and return the potential.

        The next call overwrites it.
        """
        grid = self._grid
        slabs = grid.divergence(faces, self._cells).reshape(grid.counts)
        slabs_per_block = max(1, 4 * BLOCK // grid.slab)
        run_blocks(_transform, grid.steps, slabs, False, block=slabs_per_block)
        modes = slabs.reshape(grid.steps, grid.slab)
        system = (modes, self._spectrum, self._coupling)
        run_blocks(_solve_in_time, grid.slab, *system, block=_MODES_PER_BLOCK)
        run_blocks(_transform, grid.steps, slabs, True, block=slabs_per_block)
        grid.add_gradient(faces, self._cells, self._weights)
        return self._cells


def _transform(start: int, stop: int, slabs: Floats, inverse: bool) -> None:
    part = work = slabs[start:stop]
    if part.ndim > 2 and part.shape[-1] % 256 == 0:
        # With such rows a whole column falls in one set of the cache, so pad them.
        work = np.empty((*part.shape[:-1], part.shape[-1] + 8))[..., :-8]
        work[...] = part
    transform = fft.idctn if inverse else fft.dctn
    result = transform(work, axes=range(1, part.ndim), overwrite_x=True)
    if not np.may_share_memory(result, part):
        part[...] = result


@kernel
def _solve_in_time(start: int, stop: int, modes: Floats, spectrum: Floats, coupling: float) -> None:
    """Solve (spectrum + coupling * L) x = modes in place, L being the Neumann Laplacian in time.

    Each pivot is kept as its excess over `coupling`, a sum of positive terms, so none cancels
    however strong the coupling. The constant mode is singular, and ends at zero.
    """
    steps, width = len(modes), stop - start
    own = spectrum[start:stop]
    excess = own.copy()
    inverse = np.empty((steps, width))
    for k in range(steps - 1):
        now, after, pivot = modes[k, start:stop], modes[k + 1, start:stop], inverse[k]
        for j in range(width):
            total = excess[j] + coupling
            pivot[j] = 1.0 / total if total > 0.0 else 0.0
            after[j] += coupling * pivot[j] * now[j]
            excess[j] = own[j] + coupling * pivot[j] * excess[j]
    now = modes[steps - 1, start:stop]
    for j in range(width):
        now[j] = now[j] / excess[j] if excess[j] > 0.0 else 0.0
    for k in range(steps - 2, -1, -1):
        now, after, pivot = modes[k, start:stop], modes[k + 1, start:stop], inverse[k]
        for j in range(width):
            now[j] = (now[j] + coupling * after[j]) * pivot[j]
