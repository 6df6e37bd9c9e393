"""The linear algebra of one cell's fit, on matrices too small for a library."""

import numpy as np

from isomass.reconstruction.gradients import TINY
from isomass.support.arrays import Floats
from isomass.support.jit import kernel_noalloc

_RESOLVED = 1e-3  # The least sum of squared offsets along a direction, in cell widths.
_USABLE = 1e-5  # The least pivot, against the stencil's size, of a monomial that is kept.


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


@kernel_noalloc
def orthonormalise(
    local: Floats, count: int, dim: int, rank: int, factor: Floats, scales: Floats
) -> float:
    """Weigh the members by 1 / distance^4 and orthonormalise the monomials `local` over them.

    Gram and Schmidt's steps go to `factor`, and a monomial that adds nothing becomes zero. Return
    the least pivot of those that the stencil should resolve.
    """
    for m in range(count):
        scales[m] = 0.01 * rank
        for i in range(dim):
            scales[m] += local[i, m] ** 2
        scales[m] = 1.0 / scales[m]
    least = 1.0
    for i in range(len(local)):
        before = 0.0
        for m in range(count):
            local[i, m] *= scales[m]
            before += local[i, m] ** 2
        for j in range(i):
            overlap = 0.0
            for m in range(count):
                overlap += local[i, m] * local[j, m]
            for m in range(count):
                local[i, m] -= overlap * local[j, m]
            factor[j, i] = overlap
        pivot = 0.0
        for m in range(count):
            pivot += local[i, m] ** 2
        least = min(least, pivot / count) if before > 0 else least
        factor[i, i] = 1.0 / np.sqrt(pivot) if pivot > _USABLE * count else 0.0
        for m in range(count):
            local[i, m] *= factor[i, i]
    return least
