"""Mehrotra's interior point for a small dense program in inequalities."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from isomass.interaction.relaxation import step_to_boundary
from isomass.support.arrays import Floats

_MOST_STEPS = 40


def dense_path(
    cost: Floats, matrix: Floats, offset: Floats, z: Floats, v: Floats
) -> Iterator[tuple[Floats, Floats, float]]:
    """Minimise cost . t, with t >= 0 and r = offset + t @ matrix >= 0.

    Start from any positive z = (t, r) and prices v, of about unit size. Yield z, v and the mean of
    z * v after each step, until that is round-off or it diverges, as it does without a solution.
    """
    k, least = len(cost), np.inf
    for _ in range(_MOST_STEPS):
        mean = float(z @ v) / z.size
        if not 1e-13 < mean < 1e3 * least:
            return
        least = min(least, mean)
        newton = _Newton(matrix, v / z, offset + z[:k] @ matrix - z[k:])
        if newton.failed:
            return
        dual_error = cost - matrix @ v[k:] - v[:k]
        dz, dv = newton.direction(-v, dual_error)
        predicted = (z + step_to_boundary(z, dz) * dz) @ (v + step_to_boundary(v, dv) * dv)
        centre = (predicted / (z @ v)) ** 3 * mean
        dz, dv = newton.direction((centre - dz * dv) / z - v, dual_error)
        z, v = z + step_to_boundary(z, dz) * dz, v + step_to_boundary(v, dv) * dv
        yield z, v, float(z @ v) / z.size


class _Newton:
    """The optimality conditions, linearised where v / z is `ratio`, and factored."""

    def __init__(self, matrix: Floats, ratio: Floats, primal_error: Floats) -> None:
        self._matrix, self._ratio, self._primal_error = matrix, ratio, primal_error
        k = len(matrix)
        normal = blas.dsyrk(1.0, (matrix * np.sqrt(ratio[k:])).T, trans=1)
        normal.flat[:: k + 1] = (normal.diagonal() + ratio[:k]) * (1 + 1e-14)
        self._factor, self.failed = lapack.dpotrf(normal, overwrite_a=True, clean=False)

    def direction(self, target: Floats, dual_error: Floats) -> tuple[Floats, Floats]:
        """Return the steps in z and v that restore feasibility, with dv + dz v / z = target."""
        k = len(self._matrix)
        right = self._matrix @ (target[k:] - self._ratio[k:] * self._primal_error)
        dt = lapack.dpotrs(self._factor, right + target[:k] - dual_error)[0]
        dz = np.append(dt, self._primal_error + dt @ self._matrix)
        return dz, target - self._ratio * dz
