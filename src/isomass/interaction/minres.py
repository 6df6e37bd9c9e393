"""Paige and Saunders's MINRES, stopped on the residual itself.

SciPy's stops on the residual over the matrix's norm, which grows without bound along an interior
point's path, so that it returns long before the residual is small. Restarts make up for
that with the preconditioner P1, even at 1024 points, but with none it can stall at 64.
"""

import math
from collections.abc import Callable

import numpy as np

from isomass.support.arrays import Floats

Operator = Callable[[Floats], Floats]

_RESTARTS = 3


def minres(product: Operator, inverse: Operator, right: Floats, goal: float) -> Floats:
    """Solve a symmetric system until no entry of the residual exceeds `goal`, or effort runs out.

    `inverse` applies the inverse of a definite preconditioner. The residual that the iteration
    carries drifts from the true one, so what is truly left is solved for again.
    """
    solution, residual = np.zeros_like(right), right
    for _ in range(_RESTARTS):
        if np.abs(residual).max() <= goal:
            break
        solution += _iterate(product, inverse, residual, goal / 2)
        residual = right - product(solution)
    return solution


def _iterate(product: Operator, inverse: Operator, right: Floats, goal: float) -> Floats:
    """Run MINRES once. Lanczos makes the matrix tridiagonal, and rotations make that triangular."""
    solution = earlier = direction = older_direction = np.zeros_like(right)
    residual = latest = right
    basis = inverse(latest)
    length = remaining = math.sqrt(latest @ basis)
    cosine, sine, carried, fill = -1.0, 0.0, 0.0, 0.0
    for _ in range(2000 + 20 * right.size):
        basis, unit = basis / length, latest / length
        latest = product(basis) - length * earlier
        diagonal = float(basis @ latest)
        latest -= diagonal * unit
        earlier, next_basis = unit, inverse(latest)
        length = math.sqrt(max(float(latest @ next_basis), 0.0))

        above, pivot = cosine * carried + sine * diagonal, sine * carried - cosine * diagonal
        combined = basis - above * direction - fill * older_direction
        fill, carried = sine * length, -cosine * length
        radius = math.hypot(pivot, length)
        if not radius > 0:
            break
        cosine, sine = pivot / radius, length / radius
        older_direction, direction, basis = direction, combined / radius, next_basis
        solution = solution + cosine * remaining * direction
        residual = sine**2 * residual - cosine * remaining / radius * latest
        remaining *= sine
        if np.abs(residual).max() <= goal or length == 0:
            break
    return solution
