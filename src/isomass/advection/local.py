"""A step of either scheme by the local method: no mass goes further than the flow takes it.

Each cell holds its pieces, its inflow, and the slivers that chords cut off a wall beside it. In an
incompressible flow the cells are then levelled. In another they compress what they hold, after they
are levelled to the true volumes of their departure cells, if the scheme knows those.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from isomass.advection.inflow import Intake
from isomass.advection.levelling import Levelling, blend
from isomass.advection.problem import AdvectionProblem, State, SteppedField
from isomass.limiters.closure import close_totals
from isomass.limiters.problem import CONSERVED
from isomass.reconstruction.reconstructor import SourceField
from isomass.remapping.plan import RemapPlan, point_links
from isomass.remapping.records import Integral, source_field
from isomass.remapping.tracers import carrier_of, integrals_of
from isomass.remapping.weights import Weights
from isomass.support.arrays import EPSILON, INDEX, NO_FLOATS, Floats, Indices, ratio


class Openings(NamedTuple):
    """What cells take in beside their pieces."""

    fed: Indices  # the cells that take in inflow, once for each place where they do
    entering: Floats  # the volumes that they take in
    homes: Indices  # for each rest of a donor at one of `Weights.walls`, the cell that takes it


class LocalStep:
    """Takes steps with one geometry, whose pieces are those of `weights`.

    Args:
        guess: gives the volume that each inner face should pass beyond the pieces.
        squeeze: the factors by which the forward scheme compresses donors before it cuts them.
        wanted: in a compressible flow, the volumes that cells should hold.
    """

    def __init__(
        self,
        problem: AdvectionProblem,
        remap: RemapPlan,
        weights: Weights,
        openings: Openings,
        guess: Callable[[], Floats] = lambda: NO_FLOATS,
        squeeze: Floats | float = 1.0,
        wanted: Floats | None = None,
    ) -> None:
        assert weights.walls is not None
        self.problem, self.remap, self.weights, self.openings = problem, remap, weights, openings
        mesh, self.walls, self.squeeze, self.levelling = problem.mesh, weights.walls, squeeze, None
        self.cells = np.r_[np.arange(len(mesh), dtype=INDEX), openings.homes, openings.fed]
        received = weights.pieces.received(weights.reconstructor.valid)
        held: Any = np.bincount(
            self.cells, np.r_[received, weights.rests[self.walls], openings.entering]
        )
        if problem.incompressible and (np.abs(held - mesh.volumes) > problem.round_off).any():
            self.levelling = Levelling(problem.flux_solver, held, mesh.volumes, guess())
        elif wanted is not None and (np.abs(held - wanted) > problem.round_off).any():
            self.levelling = Levelling.scaled(problem.flux_solver, held, wanted, guess())

    def advance(self, state: State, intake: Intake) -> State:
        """Take the step."""
        problem, volumes, entering = self.problem, self.problem.mesh.volumes, self.openings.entering
        if problem.limits is None and len(self.remap.overlaps.unmoved) == len(volumes):
            through = intake.through
            return state._replace(
                mass_in=state.mass_in + through, mass_out=state.mass_out + through
            )
        fields, carrier, density, held = problem.fields(state.rows), None, None, None
        given, masses = list(map(self._squeezed, fields)), (volumes, volumes)
        if state.density is not None and intake.density is not None:
            old, inflow = source_field(state.density, volumes), intake.density
            given, carrier = fields, carrier_of(self.remap, self.weights, self._squeezed(old))
            held, x = self._filled(old, carrier.integral, (entering, inflow), None)
            density = self._closed(old, carrier.integral, x, (entering, inflow), masses).values
            entering, masses = entering * inflow, (old.values * volumes, density * volumes)
        stepped, integrals = [], integrals_of(self.remap, self.weights, given, carrier)
        for field, integral, inflow in zip(fields, integrals, intake.values, strict=True):
            x = self._filled(field, integral, (entering, inflow), held)[1]
            stepped.append(self._closed(field, integral, x, (entering, inflow), masses))
        return state.after(stepped, density, intake.through)

    def _squeezed(self, field: SourceField) -> SourceField:
        return field._replace(values=field.values * self.squeeze)

    def _filled(
        self,
        field: SourceField,
        own: Integral,
        inflow: tuple[Floats, Floats],
        density: Floats | None,
    ) -> tuple[Floats, Floats]:
        """Return the means over what the cells hold, and their new values.

        `inflow` is its weights and its values. A tracer has a mean `density` over what they hold.
        """
        weights = np.r_[own.weights, own.rest_weights[self.walls], inflow[0]]
        values = np.r_[own.values, own.rest_values[self.walls], inflow[1]]
        means, held = blend(self.cells, weights, values, field.values)
        if self.levelling is not None:
            alone = not (self.problem.options.linked or own.piece_masses)
            donors = self.weights.reconstructor if alone else None
            levelled = self.levelling.level(means, density, donors)
            if self.problem.incompressible or density is not None:
                return means, levelled
            volumes = self.problem.mesh.volumes
            return means, ratio(levelled * self.levelling.volumes, volumes, levelled)
        if self.problem.incompressible or density is not None:
            return means, means.copy()
        return means, ratio(means * held, self.problem.mesh.volumes, means)

    def _closed(
        self,
        field: SourceField,
        own: Integral,
        x: Floats,
        inflow: tuple[Floats, Floats],
        masses: tuple[Floats, Floats],
    ) -> SteppedField:
        """Keep a user's bounds, and the totals to their last digits. `masses` weigh the values
        before and after the step."""
        problem, lost = self.problem, own.mass_outside[~self.walls]
        endless = np.full(len(x), np.inf)
        totals = problem.totals(masses[0], field.values)
        totals += problem.totals(*inflow, self.openings.fed)
        totals -= problem.totals(np.ones(len(lost)), lost, self.weights.partial[~self.walls])
        posed = problem.pose(x, field.limits or (-endless, endless), masses[1], totals)
        if field.limits is not None and ((x < posed.lower) | (x > posed.upper)).any():
            posed.limits, posed.links = field.limits, lambda: [point_links(problem.mesh)]
            problem.options.limiter.limit(posed).require_held(10 * CONSERVED)
        else:
            close_totals(posed, 8 * EPSILON)
        return SteppedField(x, float(inflow[0] @ inflow[1]), float(lost.sum()))
