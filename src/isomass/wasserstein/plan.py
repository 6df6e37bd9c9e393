"""The result of `optimal_transport`."""

import numpy as np

from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.cached import cached_property
from isomass.support.checks import real_number
from isomass.wasserstein.problem import Outcome, TransportProblem


class TransportPlan:
    """The cheapest path from one density to another, as `optimal_transport` returns it.

    Below, `shape` is that of the two densities, and d is their number of axes.

    Attributes:
        cost: the mean over the mass of the distance that it moves, to the power p.
        distance: `cost ** (1 / p)`, the Wasserstein distance, in the units of `extent`.
        bounds: a lower and an upper bound on the true distance, with mass uniform over each cell.
            It is None for "admm", "newton" and "sqp".
        times: `steps + 1` evenly spaced times from 0 to 1.
        iterations: how many the solver took on the finest grid.
        residual: the error that `tol` limits. Where there are `bounds`, it is the greatest relative
            error of `distance` that they allow. It is the relative duality gap for "admm", and the
            relative residual of the optimality conditions for "newton" and "sqp".
        p: the exponent of the cost.
        method: the method that gave the path, which is never "auto".
        extent: the ends of the box, of shape `(d, 2)`.
    """

    def __init__(self, problem: TransportProblem, outcome: Outcome, extent: Floats) -> None:
        self._grid, self._path = problem.grid, outcome.path
        self._first, self._last = problem.first, problem.last
        sides = extent[:, 1] - extent[:, 0]
        self._longest = longest = float(np.abs(sides).max())
        self._scales = longest * np.sign(sides)
        self._volume = float(np.abs(sides.prod()))
        self.p, self.method, self.extent = problem.p, outcome.method, extent
        self.distance = float(outcome.distance * longest)
        with np.errstate(over="ignore"):  # At a great p the distance may fit where the cost cannot.
            self.cost = float(np.float64(self.distance) ** self.p)
        self.bounds: tuple[float, float] | None = None
        if outcome.bounds is not None:
            self.bounds = (outcome.bounds[0] * longest, outcome.bounds[1] * longest)
        self.times: Floats = np.linspace(0.0, 1.0, self._grid.steps + 1)
        self.iterations, self.residual = outcome.iterations, outcome.residual

    @cached_property
    def frames(self) -> Floats:
        """The density at each of `times`, with shape `(steps + 1, *shape)`.

        None is negative, and each sums to 1 when multiplied by the volume of a cell.
        """
        frames = np.empty((len(self.times), *self._grid.shape))
        for frame, t in zip(frames, self.times, strict=True):
            frame[...] = self.at(t)
        return frames

    @cached_property
    def momentum(self) -> Floats:
        """Density times velocity, with shape `(steps, *shape, d)`.

        It is given at the centre of each cell and the middle of each step.
        """
        momentum = np.empty((*self._grid.counts, len(self._scales)))
        for step, t in zip(momentum, (self.times[:-1] + self.times[1:]) / 2, strict=True):
            step[...] = self._path.momentum(t) * (self._scales / self._volume)
        return momentum

    @cached_property
    def displacement(self) -> Floats:
        """Where each cell's mass ends up, less where it starts, with shape `(*shape, d)`.

        It is zero in a cell that starts empty.
        """
        return self._path.displacement() * self._scales

    @cached_property
    def potential(self) -> Floats | None:
        """The Kantorovich potential, of shape `shape`; or None where `bounds` is None.

        It is the gradient of `cost` with respect to the mass in each cell of `a`, once `a` has
        unit mass. Its mean over that mass is zero.
        """
        potential = self._path.potential()
        if potential is None:
            return None
        potential = potential - np.average(potential, weights=self._first)
        with np.errstate(over="ignore"):  # At a great p it may be infinite, as the cost may.
            scale = np.float64(self._longest) ** (self.p / 2)
            return potential * scale * scale

    def at(self, t: float) -> Floats:
        """Return the density at a time `t` from 0 to 1, in the shape and the scale of a frame.

        For "admm", "newton" and "sqp" it is linear between frames.

        Raises:
            InputError: if `t` is not between 0 and 1.
        """
        if not 0 <= real_number(t, "t") <= 1:
            raise InputError(f"t must lie between 0 and 1, not {t!r}")
        if t in (0, 1):
            return (self._last if t else self._first) / self._volume
        return self._path.density(float(t)) / self._volume

    def __repr__(self) -> str:
        return (
            f"TransportPlan(distance={self.distance:.6g}, p={self.p:g}, shape={self._grid.shape}, "
            f"steps={self._grid.steps}, method={self.method!r}, iterations={self.iterations})"
        )
