"""The linear algebra of one cell's fit, on matrices too small for a library."""

import numpy as np

from isomass.reconstruction.gradients import TINY
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import int64, kernel_noalloc, kernel_reassoc

_RESOLVED = 1e-3  # The least sum of squared offsets along a direction, in cell widths.
_USABLE = 1e-5  # The least pivot, against the size of its order, of a monomial that is kept.


@kernel_noalloc
def _principal_axes(matrix: Floats, axes: Floats, dim: int) -> None:
    """Diagonalise a symmetric matrix in place by Jacobi's rotations, and turn `axes` (rows) too."""
    for _ in range(8):
        turned = False
        for p in range(dim):
            for q in range(p + 1, dim):
                if matrix[p, q] ** 2 <= 1e-20 * matrix[p, p] * matrix[q, q] + TINY:
                    continue
                turned, cot = True, (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                t = (1.0 if cot >= 0 else -1.0) / (abs(cot) + np.sqrt(cot * cot + 1))
                c = 1 / np.sqrt(t * t + 1)
                for k in range(dim):
                    a, b, u, v = matrix[p, k], matrix[q, k], axes[p, k], axes[q, k]
                    matrix[p, k], matrix[q, k] = c * (a - t * b), c * (b + t * a)
                    axes[p, k], axes[q, k] = c * (u - t * v), c * (v + t * u)
                for k in range(dim):
                    a, b = matrix[k, p], matrix[k, q]
                    matrix[k, p], matrix[k, q] = c * (a - t * b), c * (b + t * a)
        if not turned:
            return


@kernel_noalloc
def round_stencil(
    second_moments: Floats, rows: Floats, count: int, axes: Floats, matrix: Floats
) -> int:
    """Set `axes` to the map that makes the stencil round, with zero rows for directions that it
    does not resolve, and return how many it does. `rows` start with the members' offsets."""
    dim = len(second_moments)
    for i in range(dim):
        for j in range(dim):
            matrix[i, j], axes[i, j] = 12 * second_moments[i, j], i == j
    _principal_axes(matrix, axes, dim)
    for i in range(dim):  # Now in cell widths.
        width = np.sqrt(max(matrix[i, i], 1e-15 * max(matrix[0, 0], matrix[dim - 1, dim - 1])))
        for j in range(dim):
            axes[i, j] /= width + TINY
    for i in range(dim):
        for j in range(i + 1):
            total = 0.0
            for m in range(count):
                one = other = 0.0
                for k in range(dim):
                    one, other = one + axes[i, k] * rows[k, m], other + axes[j, k] * rows[k, m]
                total += one * other
            matrix[i, j] = matrix[j, i] = total
    _principal_axes(matrix, axes, dim)
    rank = 0
    for i in range(dim):
        resolved = matrix[i, i] > _RESOLVED
        rank += resolved
        for j in range(dim):
            axes[i, j] *= np.sqrt(count / matrix[i, i]) if resolved else 0.0
    return rank


@kernel_noalloc
def lift_monomials(axes: Floats, dim: int, lift: Floats) -> None:
    """Return the map between monomials that the linear map `axes` gives."""
    row = dim
    for i in range(dim):
        for j in range(dim):
            lift[i, j] = axes[i, j]
        for j in range(i, dim if len(lift) > dim else 0):
            column = dim
            for p in range(dim):
                for q in range(p, dim):
                    lift[row, column] = axes[i, p] * axes[j, q] + (p != q) * axes[i, q] * axes[j, p]
                    column += 1
            row += 1


@kernel_reassoc
def solve_weighted(
    terms: Floats,
    scales: Floats,
    powers: Indices,
    rows: int,
    wanted: int,
    count: int,
    factors: Floats,
) -> int:
    """Turn the first `wanted` of `rows` terms into each member's share in their coefficients.

    It is weighted least squares, by Gram and Schmidt's steps. A term that adds nothing to those
    before it gets no coefficient. Return how many of the wanted ones got one.
    """
    dim, spare, kept = powers[-1, 0] + 1, len(factors), 0
    s0 = s1 = s2 = s3 = 0.0
    for m in range(count):
        weight, r2 = scales[m] ** 2, 0.0
        for p in range(dim):
            r2 += terms[1 + p, m] ** 2
        s0, s1, s2, s3 = s0 + weight, s1 + weight * r2, s2 + weight * r2**2, s3 + weight * r2**3
    sizes = (s0, s1, s2, s3)  # of the terms of each order
    for i in range(rows):
        row = terms[i]
        for m in range(count):
            row[m] *= scales[m]
        for j in range(i):
            other, overlap = terms[j], 0.0
            for m in range(count):
                overlap += row[m] * other[m]
            for m in range(count):
                row[m] -= overlap * other[m]
            factors[j, i] = overlap
        pivot, order = 0.0, 0
        for m in range(count):
            pivot += row[m] * row[m]
        for p in range(3):
            order += int64(powers[i, p] >= 0)
        factors[i, spare] = 1.0 / np.sqrt(pivot) if pivot > _USABLE * sizes[order] else 0.0
        kept += factors[i, spare] > 0 and i < wanted
        for m in range(count):
            row[m] *= factors[i, spare]
    for i in range(rows - 1, 0, -1):
        row = terms[i]
        for j in range(i + 1, rows):
            other = terms[j]
            for m in range(count):
                row[m] -= factors[i, j] * other[m]
        for m in range(count):
            row[m] *= factors[i, spare]
    for i in range(1, wanted):
        for m in range(count):
            terms[i, m] *= scales[m]
    return kept
