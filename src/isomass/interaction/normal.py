"""The normal equations of an interior point: (C diag(spatial) C + diag(modal)) dq = right."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from isomass.interaction.orbits import Orbits
from isomass.support.arrays import Floats
from isomass.support.jit import kernel

_MOST_CG_STEPS = 400


class NormalEquations:
    """Conjugate gradients with FFT products, preconditioned by a Cholesky factor of order `rank`.

    If `rank` covers all orbits, the factor is that of the whole matrix, and the iterations only
    refine. Otherwise the `rank` largest spatial weights, which gather on the support of the
    autocorrelation, are kept as they are, the others give way to their mean, and Woodbury's
    identity inverts the result.
    """

    def __init__(self, orbits: Orbits, spatial: Floats, modal: Floats, rank: int) -> None:
        self._orbits, self._spatial, self._modal = orbits, spatial, modal
        self.steps = 0
        if rank >= orbits.size:
            self._precondition = _factor(orbits, np.arange(orbits.size), spatial, modal)
            return
        order = np.argpartition(-spatial, rank)
        kept = np.sort(order[:rank])
        inverse = 1 / (modal + spatial[order[rank:]].mean())
        solve = _factor(orbits, kept, inverse, 1 / spatial[kept])

        def precondition(right: Floats) -> Floats:
            sparse = np.zeros(orbits.size)
            sparse[kept] = solve(orbits.transform(inverse * right)[kept])
            return inverse * (right - orbits.transform(sparse))

        self._precondition = precondition

    def solve(self, right: Floats, allowed: Floats) -> Floats:
        """Return the iterate whose residual is least against `allowed`, or the first within it."""
        transform = self._orbits.transform
        best = solution = direction = np.zeros_like(right)
        residual, least, previous = right, np.inf, 1.0
        for _ in range(_MOST_CG_STEPS):
            self.steps += 1
            guess = self._precondition(residual)
            product = float(residual @ guess)
            if not product > 0:
                break
            direction = guess + product / previous * direction
            image = transform(self._spatial * transform(direction)) + self._modal * direction
            length = product / (direction @ image)
            solution, residual = solution + length * direction, residual - length * image
            previous = product
            if (excess := np.abs(residual / allowed).max()) < least:
                best, least = solution, excess
            if least <= 1:
                break
        return best


def circulant_block(orbits: Orbits, kept: np.ndarray, weights: Floats) -> Floats:
    """Return the lower triangle of C diag(weights) C on the orbits `kept`; the rest is not set.

    On the whole grid the matrix is circulant. On orbits it is a sum of one shifted copy for each
    symmetry: in 1D, Toeplitz plus Hankel.
    """
    images = orbits.images(kept)
    column = orbits.unfold(orbits.transform(weights * orbits.root))
    column /= np.sqrt(orbits.points) * images.shape[1]
    tiled = np.tile(column, (2,) * column.ndim)  # So that a sum of two indices needs no wrapping.
    offsets = np.ravel_multi_index(tuple(images), tiled.shape).astype(np.uint64)
    matrix = np.empty((kept.size, kept.size))
    _gather(matrix, tiled.ravel(), offsets, orbits.root[kept])
    return matrix


@kernel
def _gather(matrix: Floats, column: Floats, offsets: np.ndarray, root: Floats) -> None:
    for a in range(len(matrix)):
        row, shifted = matrix[a], column[offsets[0, a] :]
        for b in range(a + 1):
            row[b] = 0.0
        for image in offsets:
            for b in range(a + 1):
                row[b] += shifted[image[b]]
        for b in range(a + 1):
            row[b] *= root[a] * root[b]


def _factor(
    orbits: Orbits, kept: np.ndarray, weights: Floats, diagonal: Floats
) -> Callable[[Floats], Floats]:
    """Return a solver of a circulant block plus a diagonal, shifted until it proves definite."""
    shift = np.finfo(float).eps * weights.mean()
    while np.isfinite(shift):
        matrix = circulant_block(orbits, kept, weights)
        matrix.flat[:: kept.size + 1] += diagonal + shift
        factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if not failed:
            break
        shift *= 100
    return lambda right: blas.dtrsv(factor, blas.dtrsv(factor, right, trans=1))
