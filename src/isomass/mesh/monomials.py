"""The monomials of a polynomial, in the order 1, x, y, z, xx, xy, xz, yy, yz, zz, less the missing
axes. Coefficients and moments share that order, so their dot product is an integral."""

import numpy as np

from isomass.support.arrays import Floats


def moment_count(dim: int, degree: int) -> int:
    """Return the number of monomials up to `degree`."""
    return (1, 1 + dim, 1 + dim + dim * (dim + 1) // 2)[degree]


def upper_triangle(matrices: Floats) -> Floats:
    """Return the entries xx, xy, ... of symmetric matrices, in the order of the moments."""
    return np.ascontiguousarray(matrices[:, *np.triu_indices(matrices.shape[1])])
