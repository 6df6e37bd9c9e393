"""What a source adds in a step: half before the move and half after, which is second order."""

from typing import Any

import numpy as np

from isomass.advection.domain import Domain
from isomass.advection.inflow import StackFunction
from isomass.advection.problem import State
from isomass.advection.timeline import Timeline, survey
from isomass.errors import InputError
from isomass.linalg.sums import total
from isomass.mesh.quadrature import average
from isomass.remapping.inputs import Stack
from isomass.support.arrays import Floats, ratio
from isomass.support.checks import as_floats


class Source(StackFunction):
    """Gives the mass that each field gains in unit volume and time, from cell means, a number or
    `f(t, x, y)`. An array is divided by the `units`, which are the volumes if it holds amounts.

    Attributes:
        peaks: the most that it is in each cell at any time, without its sign, for each field.
    """

    def __init__(
        self, given: Any, stack: tuple[int, ...], domain: Domain, units: Any, events: Timeline
    ) -> None:
        super().__init__(given, "source", stack, mesh := domain.mesh)
        if callable(given):
            places = mesh.space.shown(mesh.centroids)
            self.timeline = survey(lambda time: self.at(time, places), "source", events)
            self.peaks = np.abs(self._means(0.0))
            for time in self.timeline.quadrature(0, events.duration)[0]:
                np.maximum(self.peaks, np.abs(self._means(time)), out=self.peaks)
            return
        array = as_floats(given, "source")
        if array.ndim == 0:
            array, units = np.broadcast_to(array, domain.given.topology.shape), 1.0
        _, rows, shape = Stack.of(array, "source", domain.given)
        self.constant = self.rows(domain.gather(rows).reshape(*shape, len(mesh))) / units
        self.peaks = np.abs(self.constant)

    def halves(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Return what to add before and after a step. The earlier it comes, the more is before."""
        if self.function is None:
            return (self.constant * ((end - start) / 2),) * 2
        before, after = np.zeros((2, *self.peaks.shape))
        for time, weight in zip(*self.timeline.quadrature(start, end), strict=True):
            gain, share = weight * self._means(time), (time - start) / (end - start)
            before += (1 - share) * gain
            after += share * gain
        return before, after

    def added(self, state: State, gains: Floats) -> State:
        """Return the state with these masses per volume added."""
        volumes, rises = self.mesh.volumes, gains
        if state.density is not None:
            if gains[:, (state.density == 0) & (volumes > 0)].any():
                raise InputError(
                    "source adds to a cell whose density is zero: nothing can carry it"
                )
            rises = ratio(gains, state.density, 0.0)
        masses = np.array([total(volumes, row) for row in gains])
        return state._replace(rows=state.rows + rises, mass_source=state.mass_source + masses)

    @property
    def width(self) -> float:
        """About the fewest cells in which a field's source rises from nothing to its peak."""
        first, second = self.mesh.topology.neighbours.T
        rises = np.abs(self.peaks[:, first] - self.peaks[:, second]).max(axis=1, initial=0)
        return float(ratio(self.peaks.max(axis=1), rises, np.inf).min(initial=np.inf))

    def _means(self, time: float) -> Floats:
        return average(self.mesh, lambda *x: self.at(float(time), np.array(x).T))
