"""Solve Laplacians too large to factor, by conjugate gradients with algebraic multigrid."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from isomass.linalg.sums import total
from isomass.support.arrays import INDEX, Floats

_REDUCTION = 1e-13
_STEPS = 200


def solver(system: csr_array) -> Callable[[Floats], Floats]:
    """Return a function that solves a positive definite `system`. It checks no residual."""
    from pyamg import ruge_stuben_solver

    places = (each.astype(INDEX) for each in (system.indices, system.indptr))  # for PyAMG
    system = csr_array((system.data, *places), system.shape)
    cycle = ruge_stuben_solver(system, coarse_solver="splu").aspreconditioner()
    return partial(_solve, system, cycle)


def _solve(system: csr_array, cycle: LinearOperator, right: Floats) -> Floats:
    """Run conjugate gradients with our own sums: the bits of BLAS's depend on its threads."""
    x, residual, direction, previous = np.zeros(len(right)), right.copy(), 0 * right, np.inf
    goal = _REDUCTION * np.abs(right).max()
    for _ in range(_STEPS):
        if not np.abs(residual).max() > goal:
            break
        smoothed = cycle @ residual
        size = total(residual, smoothed)
        direction = smoothed + size / previous * direction
        image = system @ direction
        length, previous = size / total(direction, image), size
        x += length * direction
        residual -= length * image
    return x
