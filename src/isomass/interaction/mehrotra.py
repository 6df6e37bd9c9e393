"""Mehrotra's predictor-corrector interior point, on the structured normal equations."""

import math

import numpy as np

from isomass.interaction.normal import NormalEquations
from isomass.interaction.relaxation import Iterate, Relaxation, Solver, Stall, step_to_boundary
from isomass.support.arrays import Floats

FIRST_RANK = 300
LAST_RANK = 4200
"""The orders of the first Cholesky factor and of the largest, which takes 135 MiB."""


def mehrotra(problem: Relaxation) -> Solver:
    """Follow the central path from a strictly feasible start.

    The factor grows whenever conjugate gradients have cost twice as much as it did.
    """
    orbits, cost = problem.orbits, problem.cost
    transform, root, m = orbits.transform, orbits.root, orbits.size
    total = math.sqrt(orbits.points)

    x = root.copy()
    x[0] += total
    x *= orbits.points / (x @ root)
    q = root / total
    q[0] = 0.0
    q[0] = total * ((cost - transform(q)) / root).min() - 1
    # z = (x, y[1:]) has the multipliers v = (s, q[1:]). The level q[0] is free.
    z = np.concatenate([x, transform(x)[1:]])
    v = np.concatenate([cost - transform(q), q[1:]])

    rank, stall = min(FIRST_RANK, m), Stall(patience=12, factor=0.8)
    while True:
        gap = float(z @ v)
        newton = _Newton(problem, z, v, q, rank)
        if stall.seen(gap / orbits.points + newton.infeasibility) or not gap > 1e-18:
            return
        dz, dv, _ = newton.direction(-z)
        predicted = (z + step_to_boundary(z, dz) * dz) @ (v + step_to_boundary(v, dv) * dv)
        centre = (predicted / gap) ** 3 * gap / z.size
        dz, dv, dq = newton.direction((centre - dz * dv) / v - z)
        dual_step = step_to_boundary(v, dv)
        z, v, q = z + step_to_boundary(z, dz) * dz, v + dual_step * dv, q + dual_step * dq
        iterating = newton.normal.steps * (4 * orbits.work + rank**2 / 3000)
        factoring = rank**3 / 120_000 + rank**2 / 200
        if iterating > 2 * factoring:
            rank = min(rank * 3 // 2, LAST_RANK, m)
        del newton  # Or two factors would be held at once.
        yield Iterate("cholesky", z[:m], q, work=iterating + factoring)


class _Newton:
    """The optimality conditions, linearised at one point and factored."""

    def __init__(self, problem: Relaxation, z: Floats, v: Floats, q: Floats, rank: int) -> None:
        orbits, m = problem.orbits, problem.orbits.size
        total = math.sqrt(orbits.points)
        self._transform, self._ratio = orbits.transform, z / v
        self._primal_error = np.append(total, z[m:]) - orbits.transform(z[:m])
        self._dual_error = problem.cost - v[:m] - orbits.transform(q)
        # What a solve leaves over becomes an error in the modes, which the gap must outweigh.
        self._allowed = 0.1 * (z @ v) / total * orbits.root
        self.infeasibility = float(np.abs(self._primal_error / orbits.root).max()) / total
        self.normal = NormalEquations(orbits, self._ratio[:m], np.append(0, self._ratio[m:]), rank)

    def direction(self, target: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the steps in z, v and q that restore feasibility, with dz + dv z / v = target."""
        m = self._dual_error.size
        right = self._primal_error - self._transform(
            target[:m] - self._ratio[:m] * self._dual_error
        )
        right[1:] += target[m:]
        dq = self.normal.solve(right, self._allowed)
        dv = np.concatenate([self._dual_error - self._transform(dq), dq[1:]])
        return target - self._ratio * dv, dv, dq
