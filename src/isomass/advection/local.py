"""A step of either scheme by the local method: no mass goes further than the flow takes it.

Each cell holds its pieces, its inflow, and the slivers that chords cut off a wall beside it. In an
incompressible flow the cells are then levelled; in another, they compress what they hold.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isomass.advection.levelling import Levelling, blend
from isomass.advection.problem import AdvectionProblem, State, SteppedField
from isomass.limiters import projection
from isomass.limiters.closure import close_total
from isomass.reconstruction.density import ratio
from isomass.remapping.field import SourceField
from isomass.remapping.local import Transferred, spill_over, transfer
from isomass.remapping.team import ALONE
from isomass.remapping.weights import Weights
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices


class Openings(NamedTuple):
    """Where the pieces end: at inlets, at outlets and at walls."""

    fed: Indices  # the cells that take in inflow, once for each place where they do
    entering: Floats  # the volumes that they take in
    leaving: Flags  # for each of `cover.partial`, whether its rest leaves the domain
    homes: Indices  # for each of those that stay, the cell that takes it


class LocalStep:
    """`guess` gives the volume that each inner face should pass beyond the pieces. A scheme
    that compresses its donors before it cuts them gives the factors as `squeeze`."""

    def __init__(
        self,
        problem: AdvectionProblem,
        setup: Weights,
        received: Floats,
        openings: Openings,
        guess: Callable[[], Floats] | None = None,
        squeeze: Floats | float = 1.0,
    ) -> None:
        self.squeeze = squeeze
        self.problem, self.setup, self.openings = problem, setup, openings
        mesh, self.levelling = problem.mesh, None
        self.cells = np.r_[np.arange(len(mesh), dtype=INDEX), openings.homes, openings.fed]
        volumes = np.r_[received, setup.cover.rests[~openings.leaving], openings.entering]
        held = np.bincount(self.cells, volumes).astype(float)
        if problem.incompressible and (np.abs(held - mesh.volumes) > problem.round_off).any():
            solver = problem.flux_solver
            fluxes = np.zeros(0) if guess is None else guess()
            fluxes = np.pad(fluxes, (0, len(solver.pairs) - len(fluxes)))
            self.levelling = Levelling(solver, held, mesh.volumes, fluxes)

    def __call__(
        self, state: State, arrivals: tuple[Floats, Floats], through: Floats | float
    ) -> State:
        """Take the step. `arrivals` are the times and the places at which the inflow enters."""
        problem, volumes, entering = self.problem, self.problem.mesh.volumes, self.openings.entering
        fields, inflows = problem.fields(state.rows), problem.inflow(*arrivals)
        carrier = None if state.density is None else SourceField.of(state.density, volumes)
        squeezed = [
            replace(f, values=f.values * self.squeeze) for f in ([carrier] if carrier else fields)
        ]
        carried, dense = (squeezed, None) if carrier is None else (fields, squeezed[0])
        moved = transfer(self.setup, carried, dense, ~self.openings.leaving)
        done, density, mixed, masses = [], None, None, (volumes, volumes)
        if carrier is not None:
            assert problem.inflow_density is not None
            inflow, first = problem.inflow_density(*arrivals), moved.pop(0)
            mixed, x = self._filled(carrier, first, inflow, entering, None, carrier=True)
            density = self._closed(carrier, first, x, inflow, entering, masses).values
            entering, masses = entering * inflow, (carrier.values * volumes, density * volumes)
        for field, each, inflow in zip(fields, moved, inflows, strict=True):
            x = self._filled(field, each, inflow, entering, mixed)[1]
            done.append(self._closed(field, each, x, inflow, entering, masses))
        return state.after(done, density, through)

    def _filled(
        self,
        field: SourceField,
        moved: Transferred,
        inflow: Floats,
        entering: Floats,
        density: Floats | None,
        carrier: bool = False,
    ) -> tuple[Floats, Floats]:
        """The means over what the cells hold, and the new values. A tracer has a mean `density`."""
        walls = ~self.openings.leaving
        weights = np.r_[moved.weights, moved.rest_weights[walls], entering]
        values = np.r_[moved.values, moved.rests[walls], inflow]
        means, held = blend(self.cells, weights, values, field.values)
        if self.levelling is not None:
            alone = not (self.problem.options.linked or carrier)
            return means, self.levelling(means, density, self.setup.donors if alone else None)
        if self.problem.incompressible or density is not None:
            return means, means.copy()
        return means, ratio(means * held, self.problem.mesh.volumes, means)

    def _closed(
        self,
        field: SourceField,
        moved: Transferred,
        x: Floats,
        inflow: Floats,
        entering: Floats,
        masses: tuple[Floats, Floats],
    ) -> SteppedField:
        """Keep a user's bounds, and the totals to their last digits. `masses` weigh the values
        before and after the step."""
        problem, leaving = self.problem, self.openings.leaving
        lost = (moved.rests * moved.rest_weights)[leaving]
        totals = problem.totals(masses[0], field.values)
        totals += problem.totals(entering, inflow, self.openings.fed)
        totals -= problem.totals(np.ones(len(lost)), lost, self.setup.cover.partial[leaving])
        endless = np.full(len(x), np.inf)
        low, high = field.limits or (-endless, endless)
        estimate = problem.estimate(x, low, high, masses[1], totals)
        if field.limits is not None and ((x < low) | (x > high)).any():
            spill_over(estimate, problem.mesh, None, ALONE)
            projection.require_held(
                projection.project_in_place(estimate), 10 * projection.CONSERVED
            )
        else:
            close_total(estimate, ALONE.sum, ALONE.extremes, 8 * EPSILON)
        return SteppedField(x, float(entering @ inflow), float(lost.sum()))
