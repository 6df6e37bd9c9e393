"""A forward step, as in Young, Ridzal and Bochev (2011): move the points by Euler's method, let
each cell keep its mass, and sweep back to the mesh. An unsteady flow is averaged over the step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isomass.advection.closure import hold, rescale
from isomass.advection.inflow import PARTS, Intake
from isomass.advection.inlets import Patches
from isomass.advection.levelling import blend
from isomass.advection.local import LocalStep, Openings
from isomass.advection.problem import AdvectionProblem, State, SteppedField
from isomass.advection.step_control import StepPlan
from isomass.advection.trajectories import displaced
from isomass.mesh.geometry import TangledError
from isomass.reconstruction.reconstructor import Reconstruction, SourceField
from isomass.remapping.coverage import full_weights
from isomass.remapping.overlaps import Overlaps
from isomass.remapping.plan import RemapPlan
from isomass.remapping.records import Integral, source_field
from isomass.support.arrays import INDEX, NO_INDICES, Floats, indices, ratio
from isomass.support.cached import cached_property


class Ledger(NamedTuple):
    """What is conserved: the values themselves, or for a tracer their product with the density."""

    before: Floats  # per volume, in the cells
    entering: Floats  # per volume, at the inlets
    leaving: Floats  # the mass through each exit
    weights: Floats  # what the new values are multiplied by, to give masses


class ForwardStep:
    """The geometry of the step from `time`. Raises TangledError if it inverts a cell."""

    def __init__(self, problem: AdvectionProblem, time: float, plan: StepPlan) -> None:
        self.problem, self.plan, mesh, boundary = problem, plan, problem.mesh, problem.boundary
        points, self.time = mesh.points.T, time
        moved = displaced(mesh, mesh.space.move(points, self._mean_flow(points), plan.span))
        self.squeeze = ratio(mesh.volumes, moved.measures.volumes, 1.0)
        self.remap = RemapPlan(overlaps := Overlaps(moved, mesh, problem.options))
        self.swept = swept = overlaps.swept
        if problem.options.limiter.local and not swept.gentle:
            raise TangledError("a cell would give up more than its volume")
        self.weights = full_weights(overlaps.reconstructor, swept, mesh)

        # Faces of the swept table: those with one cell, and of those the ones that flow crosses.
        self.outer, cells = mesh.topology.open_faces, swept.cells[:, 0]
        crossed = problem.crossed(time, plan.span)
        faces = swept.of_sides[boundary.sides[crossed]] >> 1
        volumes = swept.moments[faces, 0]
        self.exits, self.inlets, gone = faces[volumes > 0], faces[volumes < 0], volumes[volumes > 0]
        parts, self.entering = PARTS if problem.inflow_varies else 1, -volumes[volumes < 0]
        self.patches = Patches(boundary, indices(crossed)[volumes < 0], parts)
        if problem.keeps_volume:
            exits = cells[self.exits]
            gone = gone * self.squeeze[exits] if problem.options.limiter.local else gone
            self.entering, real = problem.matched(self.entering, cells[self.inlets], gone, exits)
            self.exits = self.exits[real]
        self.tight = np.count_nonzero(swept.moments[self.outer, 0]) == np.count_nonzero(volumes)
        self.local = self._local_step() if problem.options.limiter.local else None

    def advance(self, state: State, time: float) -> State:
        """Take the step from `time`, which in a steady flow may be any."""
        problem, intake = self.problem, self._intake(time)
        if self.local is not None:
            return self.local.advance(state, intake)
        pairs = list(zip(problem.fields(state.rows), intake.values, strict=True))
        if state.density is None or intake.density is None:
            return state.after([self._move(*pair) for pair in pairs], None)
        old, entering = state.density, intake.density
        new = self._move(source_field(old, problem.mesh.volumes), entering, carries=True).values
        return state.after([self._carry(*pair, old, entering, new) for pair in pairs], new)

    def _mean_flow(self, points: Floats) -> Floats:
        velocity, span = self.problem.velocity, self.plan.span
        if velocity.steady:
            return velocity(self.time, points)
        times, weights = velocity.timeline.quadrature(self.time, self.time + span)
        first = velocity(times[0], points)
        others = zip(times[1:], weights[1:] / span, strict=True)
        return first + sum(share * (velocity(time, points) - first) for time, share in others)

    @cached_property
    def _fluxes(self) -> Floats:
        """The weight of each patch in its inlet."""
        if not self.problem.inflow_varies or len(self.patches) == 0:
            return np.ones(len(self.patches))
        fluxes = (self._mean_flow(self.patches.centres) * self.patches.inward).sum(axis=0)
        return np.maximum(fluxes, 1e-9 * np.abs(fluxes).max() + 1e-300)

    def _intake(self, time: float) -> Intake:
        """Return the means of what enters over each inlet and the step."""
        problem, patches, weights = self.problem, self.patches, self._fluxes
        edges, density = np.array([time, time + self.plan.span]), None
        inlets, values = patches.owners.astype(INDEX), problem.inflow.means(patches, edges)[:, 0]
        firsts = np.searchsorted(inlets, np.arange(len(self.inlets)))
        if problem.inflow_density is not None:
            carrier = problem.inflow_density.means(patches, edges)[0].copy()
            density = blend(inlets, weights, carrier, carrier[firsts])[0]
            weights = weights * carrier
        means = [blend(inlets, weights, row.copy(), row[firsts])[0] for row in values]
        return Intake(np.array(means), density)

    def _local_step(self) -> LocalStep:
        """What a cell sweeps across a wall is left with it. In an incompressible flow its pieces
        are scaled to the volume that it had, and so hold its mass."""
        problem, swept, weights = self.problem, self.swept, self.weights
        swept.moments[np.setdiff1d(self.outer, np.r_[self.exits, self.inlets])] = 0
        weights.overlap, volumes = swept.as_pieces(), problem.mesh.volumes
        rests = np.zeros(len(volumes))
        np.add.at(rests, swept.cells[self.exits, 0], swept.moments[self.exits, 0])
        if problem.incompressible:
            weights.overlap.scale(self.squeeze)
            rests *= self.squeeze
        weights.partial = cells = indices(rests > 0)
        weights.rests, weights.walls = rests[cells], np.zeros(len(cells), bool)
        weights.covered = (volumes - rests)[cells, None].clip(1e-300)
        openings = Openings(swept.cells[self.inlets, 0], self.entering, NO_INDICES)
        squeeze = 1.0 if problem.incompressible else self.squeeze
        return LocalStep(problem, self.remap, weights, openings, squeeze=squeeze)

    def _move(self, field: SourceField, inflow: Floats, carries: bool = False) -> SteppedField:
        """Step a field per volume, which may be a density that `carries` tracers."""
        lifted = field._replace(values=self._lifted(field.values))
        donors = self.weights.reconstructor
        own = donors.reconstruct_density(lifted) if carries else donors.reconstruct(lifted)
        flat = self.problem.options.limiter.corrects_fluxes  # It starts from first order.
        used = own._replace(coefficients=own.values[:, None].copy()) if flat else own
        means, leaving = self._sweep(used, inflow)
        ledger = Ledger(field.values, inflow, leaving, self.problem.mesh.volumes)
        return self._limit(own, means, inflow, ledger)

    def _carry(
        self, field: SourceField, inflow: Floats, old: Floats, entering: Floats, new: Floats
    ) -> SteppedField:
        """Step a tracer, whose density goes from `old` to `new`."""
        donors, lifted = self.weights.reconstructor, self._lifted(old)
        own = (donors if old.all() else donors.only(old > 0)).reconstruct(field)
        lone, cells = ~(own.lower <= own.upper), self.swept.cells[self.exits, 0]
        own.lower[lone] = own.upper[lone] = field.values[lone]  # No cell near it has any mass.
        (masses, gone), (amounts, leaving) = (
            self._sweep(donors.reconstruct_density(field._replace(values=values)), given)
            for values, given in ((lifted, entering), (lifted * field.values, entering * inflow))
        )
        outflow = ratio(leaving, gone, field.values[cells]).clip(own.lower[cells], own.upper[cells])
        weights = new * self.problem.mesh.volumes
        ledger = Ledger(old * field.values, entering * inflow, gone * outflow, weights)
        return self._limit(own, ratio(amounts, masses, field.values), inflow, ledger)

    def _lifted(self, values: Floats) -> Floats:
        return values if self.problem.keeps_volume else values * self.squeeze

    def _sweep(self, field: Reconstruction, inflow: Floats) -> tuple[Floats, Floats]:
        """Return the unlimited means, and the mass through each exit, with its cell's sign."""
        swept, outside = self.swept, np.empty(len(self.swept.cells))
        values, coefficients = np.nan_to_num(field.values), np.nan_to_num(field.coefficients)
        outside[self.outer] = values[swept.cells[self.outer, 0]]
        outside[self.inlets] = inflow
        means, cells = swept.means(coefficients, values, outside), swept.cells[self.exits, 0]
        moments = swept.moments[self.exits, : coefficients.shape[1]]
        free = (coefficients[cells] * moments).sum(axis=1)
        leaving = np.where(free * np.sign(values[cells]) > 0, free, 0.0)
        np.add.at(means, cells, (free - leaving) / self.problem.mesh.volumes[cells])
        return means, leaving

    def _limit(
        self, own: Reconstruction, means: Floats, inflow: Floats, ledger: Ledger
    ) -> SteppedField:
        problem, leaving, limiter = self.problem, ledger.leaving, self.problem.options.limiter
        inlets, exits = self.swept.cells[self.inlets, 0], self.swept.cells[self.exits, 0]
        totals = problem.totals(problem.mesh.volumes, ledger.before)
        totals += problem.totals(self.entering, ledger.entering, inlets)
        totals -= problem.totals(np.ones(len(leaving)), leaving, exits)
        np.minimum.at(own.lower, inlets, inflow)
        np.maximum.at(own.upper, inlets, inflow)
        corrections = self.weights.corrections(own) if limiter.corrects_fluxes else None
        integral = Integral(own.field, means, *self.weights.bounds(own), leaving, corrections)
        posed = self.remap.pose(self.weights, integral, ledger.weights, totals)
        if limiter.bounded:
            hold(posed, limiter.limit(posed), own.field)
        else:  # Closing the totals is only for round-off; more than that is spread by rescaling.
            loose = not self.tight or problem.inflow_density is not None
            limiter.limit(
                replace(posed, totals=problem.totals(ledger.weights, means)) if loose else posed
            )
            if loose:
                rescale(posed)
        return SteppedField(means, float(self.entering @ ledger.entering), float(leaving.sum()))
