"""The values that enter the domain."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.inlets import Patches
from isomass.advection.timeline import SAMPLES, Timeline, divided, gauss, survey
from isomass.advection.velocity import called_as
from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.mesh.quadrature import sample
from isomass.support.arrays import Floats, Indices
from isomass.support.checks import as_floats, require_finite

Given = ArrayLike | Callable[..., ArrayLike]

_LEVELS = 16, 1024  # The least and the most times between which a function is interpolated.
_MOST_SAMPLES = 2**15  # The most times in a survey.
PARTS = 4
"""The patches into which a segment is cut, if a function gives what enters through it."""


class Intake(NamedTuple):
    """What enters in a step."""

    values: Floats  # (fields, inlets)
    density: Floats | None  # at each inlet
    through: Floats | float = 0.0  # each field's mass that enters and leaves again within the step


class StackFunction:
    """Calls `function(t, x, y)`, and returns a finite row for each field of the `stack`."""

    def __init__(self, given: Given, name: str, stack: tuple[int, ...], mesh: Geometry) -> None:
        self.name, self.stack, self.mesh = name, stack, mesh
        self.function: Callable[..., ArrayLike] | None = given if callable(given) else None

    def at(self, time: float, places: Floats) -> Floats:
        """Return the values at rows of coordinates."""
        assert self.function is not None
        with called_as(self.name, places.shape[1], depth=1):
            return self.rows(sample(self.function, places, self.name, time))

    def rows(self, values: Floats) -> Floats:
        """Return values of shape `(..., n)` as a row for each field."""
        require_finite(values, self.name)
        try:
            stacked = np.broadcast_to(values, (*self.stack, values.shape[-1]))
        except ValueError:
            raise InputError(
                f"{self.name} is a stack of shape {values.shape[:-1]}, but the values are one of "
                f"shape {self.stack}"
            ) from None
        return stacked.reshape(math.prod(self.stack), values.shape[-1])


class Inflow(StackFunction):
    """Gives what enters, from a number, one for each field of the stack, or `f(t, x, y)`.

    `rate` is about the cells that the flow passes in unit time.
    """

    def __init__(
        self, given: Given, name: str, stack: tuple[int, ...], mesh: Geometry, rate: float
    ) -> None:
        super().__init__(given, name, stack, mesh)
        self.rate, self.timeline = rate, Timeline(0.0)
        self.constant = self.rows(as_floats(0.0 if callable(given) else given, name)[..., None])
        self.is_zero = self.function is None and not self.constant.any()

    def survey(self, boundary: DomainBoundary, faces: Indices, events: Timeline) -> None:
        """Find when a function changes abruptly on the open `faces`."""
        if self.function is None or len(faces) == 0 or len(self.constant) == 0:
            return
        points = Patches(boundary, faces, PARTS).samples(6, 1)
        places = self.mesh.space.shown(points[:: len(points) // 4096 + 1])
        count = int(np.clip(10 * self.rate * events.duration, SAMPLES, _MOST_SAMPLES))
        knots = survey(lambda time: self.at(time, places), self.name, events, count).knots
        self.timeline = Timeline(events.duration, divided(knots, 8))

    def means(self, patches: Patches, edges: Floats) -> Floats:
        """Return the means over each patch between the times `edges`: (fields, slices, patches)."""
        shape = len(self.constant), len(edges) - 1, len(patches)
        if self.function is None or len(patches) == 0:
            return np.broadcast_to(self.constant[:, :, None], shape)
        times, weights = gauss(np.union1d(edges, self.timeline.cut(edges[0], edges[-1])), 2)
        slices = np.searchsorted(edges[1:-1], times)
        weights /= np.bincount(slices, weights)[slices]
        count = 6 * int(np.clip(256 // len(patches), 1, 4))
        turn = round(edges[0] / (edges[-1] - edges[0])) * len(times)
        means, least, most = np.zeros(shape), np.full(shape, np.inf), np.full(shape, -np.inf)
        for j, (time, weight, k) in enumerate(zip(times.tolist(), weights, slices, strict=True)):
            values = self._sample(time, patches.samples(count, turn + j // 2))
            values = values.reshape(shape[0], shape[2], -1).swapaxes(1, 2).copy()
            means[:, k] += weight * values.mean(axis=1)
            np.minimum(least[:, k], values.min(axis=1), out=least[:, k])
            np.maximum(most[:, k], values.max(axis=1), out=most[:, k])
        return np.clip(means, least, most)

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
        return self.at(time, self.mesh.space.shown(points))


class InflowDensity:
    """Gives the density of what enters: as `given`, or else the initial one at the entry."""

    def __init__(
        self, given: Given | None, density: Floats, boundary: DomainBoundary, rate: float
    ) -> None:
        self.boundary, self.initial = boundary, density[boundary.cells]
        self.given = (
            None if given is None else Inflow(given, "inflow_density", (), boundary.mesh, rate)
        )
        if self.given is not None:
            self._checked(self.given.constant)

    def values_at(self, times: Floats, points: Floats) -> Floats:
        if self.given is not None:
            return self._checked(self.given.values_at(times, points)[0])
        return self.initial[self.boundary.nearest(points)]

    def means(self, patches: Patches, edges: Floats) -> Floats:
        """As `Inflow.means`, without the axis of fields."""
        if self.given is not None:
            return self._checked(self.given.means(patches, edges)[0])
        own = self.initial[self.boundary.nearest(patches.centres)]
        return np.broadcast_to(own, (len(edges) - 1, len(patches)))

    @staticmethod
    def _checked(found: Floats) -> Floats:
        if (found < 0).any():
            raise InputError(f"inflow_density must not be negative, as {found.min()} is")
        return found
