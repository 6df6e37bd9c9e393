"""Conjugate gradients with algebraic multigrid, for Laplacians too large to factor."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from isomass.linalg.sums import total
from isomass.support.arrays import Floats

_REDUCTION = 1e-13
_STEPS = 200


def solver(system: Any) -> Callable[[Floats], Floats]:
    """A function that solves a positive definite `system`. The caller checks its residual."""
    from pyamg import ruge_stuben_solver

    return partial(
        _solve, system, ruge_stuben_solver(system, coarse_solver="splu").aspreconditioner()
    )


def _solve(system: Any, cycle: Any, right: Floats) -> Floats:
    """The sums are our own, because the bits of BLAS's depend on its number of threads."""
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
