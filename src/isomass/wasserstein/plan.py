"""The result of `optimal_transport`."""

import numpy as np

from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.cached import cached_property
from isomass.support.checks import real_number
from isomass.wasserstein.problem import Solution, TransportProblem
from isomass.wasserstein.streamlines import displacements


class TransportPlan:
    """The cheapest path from one density to another, as `optimal_transport` returns it.

    Attributes:
        cost: the integral of |m|^p / rho^(p-1) over space and time.
        distance: `cost ** (1 / p)`, the Wasserstein distance, in the units of `extent`.
        frames: the density at each of `times`, with shape `(steps + 1, *shape)`. None is negative,
            and each sums to 1 when multiplied by the volume of a cell.
        times: `steps + 1` evenly spaced times from 0 to 1.
        momentum: density times velocity, at the centre of each cell and the middle of each step,
            with shape `(steps, *shape, d)`.
        displacement: where the mass at each cell's centre ends up, less where it starts, with
            shape `(*shape, d)`. It is zero in a cell that starts empty.
        iterations: how many the solver took on the finest grid.
        residual: what was held to `tol`: the relative duality gap for "admm", and the relative
            residual of the optimality conditions for "newton" and "sqp".
        p, method, extent: as used, with "auto" and the default extent filled in.
    """

    def __init__(
        self, problem: TransportProblem, solution: Solution, extent: Floats, method: str
    ) -> None:
        self._grid, self._path = problem.grid, solution.path
        sides = extent[:, 1] - extent[:, 0]
        longest = float(np.abs(sides).max())
        self._scales = longest * np.sign(sides)
        self._volume = float(np.abs(sides.prod()))
        self.p, self.method, self.extent = problem.p, method, extent
        self.cost = solution.cost * longest**self.p
        self.distance: float = self.cost ** (1 / self.p)
        self.frames: Floats = self._grid.boxes(self._path)[0] / self._volume
        self.times: Floats = np.linspace(0.0, 1.0, len(self.frames))
        self.iterations, self.residual = solution.iterations, solution.residual

    @cached_property
    def momentum(self) -> Floats:
        """Density times velocity, with shape `(steps, *shape, d)`."""
        momentum = np.empty((*self._grid.counts, len(self._scales)))
        for axis, scale in enumerate(self._scales, 1):
            faces = np.moveaxis(self._grid.staggered(self._path, axis), axis, 0)
            means = (faces[:-1] + faces[1:]) * (scale / self._volume / 2)
            momentum[..., axis - 1] = np.moveaxis(means, 0, axis)
        return momentum

    @cached_property
    def displacement(self) -> Floats:
        """Where each cell's mass ends up, less where it starts, with shape `(*shape, d)`."""
        return displacements(self._grid, self._path) * self._scales

    def at(self, t: float) -> Floats:
        """Interpolate the density linearly to time `t`. Raises InputError outside [0, 1]."""
        if not 0 <= real_number(t, "t") <= 1:
            raise InputError(f"t must lie between 0 and 1, not {t!r}")
        place = float(t) * self._grid.steps
        before = min(int(place), self._grid.steps - 1)
        share = place - before
        return (1 - share) * self.frames[before] + share * self.frames[before + 1]

    def __repr__(self) -> str:
        return (
            f"TransportPlan(distance={self.distance:.6g}, p={self.p:g}, shape={self._grid.shape}, "
            f"steps={self._grid.steps}, method={self.method!r}, iterations={self.iterations})"
        )
