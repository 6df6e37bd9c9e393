"""The values that enter the domain."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.velocity import called_as
from isomass.errors import InputError
from isomass.mesh.quadrature import sample
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, require_finite

Given = ArrayLike | Callable[..., ArrayLike]

_LEVELS = 16, 1024  # The least and the most times between which a function is interpolated.


class Inflow:
    """Gives what enters, from a number, one for each field of the stack, or `f(t, x, y)`.

    `rate` is about the cells that the flow passes in unit time.
    """

    def __init__(self, given: Given, name: str, stack: tuple[int, ...], rate: float) -> None:
        self.name, self.stack, self.rate = name, stack, rate
        self.function: Callable[..., ArrayLike] | None = given if callable(given) else None
        self.constant = self._rows(as_floats(0.0 if callable(given) else given, name)[..., None])
        self.is_zero = self.function is None and not self.constant.any()

    def values_at(self, times: Floats, points: Floats) -> Floats:
        """Return a row for each field, at points `(d, n)` that each have their own time.

        The function gets one time at a call, as a velocity does. If there are far more times than
        the mesh can tell apart, it is interpolated between evenly spaced ones.
        """
        if self.function is None or len(times) == 0:
            return np.broadcast_to(self.constant, (len(self.constant), len(times)))
        levels = np.unique(times)
        count = int(np.clip(4 * self.rate * np.ptp(levels), *_LEVELS))
        if len(levels) > count:
            levels = np.linspace(levels[0], levels[-1], count)
        places = np.interp(times, levels, np.arange(len(levels)))
        order, found = np.argsort(places), np.zeros((len(self.constant), len(times)))
        firsts = np.searchsorted(places[order], np.arange(len(levels)) - 1, "right")
        lasts = np.searchsorted(places[order], np.arange(len(levels)) + 1, "left")
        least, most = np.full_like(found, np.inf), np.full_like(found, -np.inf)
        for k in np.flatnonzero(lasts > firsts):
            near = order[firsts[k] : lasts[k]]
            values = self._sample(float(levels[k]), points.T[near])
            found[:, near] += (1 - np.abs(places[near] - k)) * values
            least[:, near] = np.minimum(least[:, near], values)
            most[:, near] = np.maximum(most[:, near], values)
        return np.clip(found, least, most)  # Round-off must not widen the range.

    def _sample(self, time: float, points: Floats) -> Floats:
        assert self.function is not None
        with called_as(self.name, points.shape[1], depth=1):
            return self._rows(sample(self.function, points, self.name, time))

    def _rows(self, values: Floats) -> Floats:
        require_finite(values, self.name)
        try:
            stacked = np.broadcast_to(values, (*self.stack, values.shape[-1]))
        except ValueError:
            raise InputError(
                f"{self.name} is a stack of shape {values.shape[:-1]}, but the values are one of "
                f"shape {self.stack}"
            ) from None
        return stacked.reshape(math.prod(self.stack), values.shape[-1])


class InflowDensity:
    """Gives the density of what enters: as `given`, or else the initial one at the entry."""

    def __init__(
        self, given: Given | None, density: Floats, boundary: DomainBoundary, rate: float
    ) -> None:
        self.boundary, self.initial = boundary, density[boundary.cells]
        self.given = None if given is None else Inflow(given, "inflow_density", (), rate)
        if self.given is not None:
            self._checked(self.given.constant)

    def values_at(self, times: Floats, points: Floats) -> Floats:
        if self.given is not None:
            return self._checked(self.given.values_at(times, points)[0])
        return self.initial[self.boundary.nearest(points)]

    @staticmethod
    def _checked(found: Floats) -> Floats:
        if (found < 0).any():
            raise InputError(f"inflow_density must not be negative, as {found.min()} is")
        return found
