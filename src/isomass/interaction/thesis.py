"""The matrix-free primal-dual interior point of Bandegi's thesis (Algorithm 1), with MINRES.

The thesis works on the whole grid, where every Krylov vector is symmetric. Working on orbits, with
each barrier term counted once per point, gives the same iterates in any dimension.
"""

import math

import numpy as np

from isomass.interaction.minres import Operator, minres
from isomass.interaction.orbits import Orbits
from isomass.interaction.relaxation import Iterate, Relaxation, Solver, Stall, step_to_boundary
from isomass.support.arrays import Floats

_COUPLING = 0.1  # The constant c of P3, which is definite for c < 1.
_RESIDUAL = 1e-8


class ThesisMethod:
    """The solver of: least u . z with A z = b and z >= 0, where z = (x, y[1:]).

    `products` counts the products with the matrix of Newton's step, and `surrogate_gap` is the
    mean of z * s over the whole grid, which each step aims to divide by `centring`.
    """

    def __init__(self, problem: Relaxation, preconditioner: str, centring: float) -> None:
        self._problem, self._preconditioner, self._centring = problem, preconditioner, centring
        self._root = np.concatenate([problem.orbits.root, problem.orbits.root[1:]])
        self.products, self.surrogate_gap = 0, 1.0

    def iterates(self) -> Solver:
        """Take Newton steps from z = s = 1."""
        orbits, m = self._problem.orbits, self._problem.orbits.size
        u = np.concatenate([self._problem.cost, np.zeros(m - 1)])
        b = np.append(math.sqrt(orbits.points), np.zeros(m - 1))
        z, s, multipliers = self._root, self._root, np.zeros(m)
        stall = Stall(patience=30, factor=max(0.9, 1 / self._centring))
        while not stall.seen(self.surrogate_gap) and self.surrogate_gap > 1e-18:
            shortfall = self.surrogate_gap / self._centring * self._root**2 / z - s
            dual_error = u + _adjoint(orbits, multipliers) - s
            right = np.concatenate([shortfall - dual_error, b - _constraints(orbits, z)])
            dz, dmultipliers = np.split(self._solve(z, s, right), [z.size])
            ds = shortfall - s / z * dz
            length = min(step_to_boundary(z, dz), step_to_boundary(s, ds))
            z, s = z + length * dz, s + length * ds
            multipliers = multipliers + length * dmultipliers
            self.surrogate_gap = float(z @ s) / (2 * orbits.points - 1)
            yield Iterate("minres", z[:m], -multipliers)

    def _solve(self, z: Floats, s: Floats, right: Floats) -> Floats:
        """Solve [[s / z, A'], [A, 0]] step = right."""
        orbits, theta = self._problem.orbits, s / z

        def product(step: Floats) -> Floats:
            self.products += 1
            dz = step[: z.size]
            top = theta * dz + _adjoint(orbits, step[z.size :])
            return np.concatenate([top, _constraints(orbits, dz)])

        inverse = preconditioner_inverse(self._preconditioner, z / self._root, theta)
        return minres(product, inverse, right, min(_RESIDUAL, 0.01 * self.surrogate_gap))


def preconditioner_inverse(name: str, z: Floats, theta: Floats) -> Operator:
    """Return the inverse of P1 (5.29), P2 (5.27), P3 (C.1) or the identity."""
    m = (z.size + 1) // 2
    scales = {"P1": 1 / (1 + theta), "P2": z, "P3": 1 / (1 + theta), "none": np.ones_like(z)}
    diagonal = np.concatenate([scales[name], np.ones(m)])
    if name != "P3":
        return lambda right: diagonal * right
    pivot = 1 - _COUPLING**2 + theta[:m]

    def coupled(right: Floats) -> Floats:
        result = diagonal * right
        result[:m] = (right[:m] - _COUPLING * right[-m:]) / pivot
        result[-m:] -= _COUPLING * result[:m]
        return result

    return coupled


def _constraints(orbits: Orbits, z: Floats) -> Floats:
    """Return A z: the modes of x, less y."""
    modes = orbits.transform(z[: orbits.size])
    modes[1:] -= z[orbits.size :]
    return modes


def _adjoint(orbits: Orbits, multipliers: Floats) -> Floats:
    return np.concatenate([orbits.transform(multipliers), -multipliers[1:]])
