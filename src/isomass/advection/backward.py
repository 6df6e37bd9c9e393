"""A backward step: each cell takes the mass that lies in its departure cell.

The remap onto the departure cells does nearly all. What is left for here is to add the inflow, and
to put back what straight-sided departure cells miss. `local.py` does that for the default method.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isomass.advection.closure import hold, rescale
from isomass.advection.crossings import Crossings
from isomass.advection.divergence import blurred
from isomass.advection.local import LocalStep, Openings
from isomass.advection.problem import AdvectionProblem, State, SteppedField
from isomass.advection.step_control import StepPlan
from isomass.advection.trajectories import displaced, traced
from isomass.limiters import projection
from isomass.remapping.overlaps import Overlaps
from isomass.remapping.plan import RemapPlan
from isomass.remapping.records import Integral, RemappedField, source_field
from isomass.remapping.tracers import integrals_of, remap_tracers
from isomass.support.arrays import NO_FLOATS, Floats, indices, ratio
from isomass.support.cached import cached_property


class StepWeights(NamedTuple):
    """Volumes, or for a tracer masses."""

    inside: Floats  # of the departure cells' parts in the mesh
    entering: Floats  # of what each fed cell takes in
    cells: Floats  # of the cells, after the step


class BackwardStep:
    """The geometry of the step from `time`. Raises TangledError if a departure cell is inverted."""

    def __init__(self, problem: AdvectionProblem, time: float, plan: StepPlan) -> None:
        self.problem, self.plan, self.local, mesh = problem, plan, None, problem.mesh
        self.time = time
        departure = displaced(mesh, self._traced_back(mesh.points))
        _ = departure.measures
        if departure.broken is not None:
            departure.refuse(departure.broken, "crosses itself after the move")
        options = replace(problem.options, degree=problem.options.degree or 1)  # For centroids.
        overlaps = Overlaps(mesh, departure, options, stencils=problem.reconstructor, disjoint=True)
        self.remap, self.weights = RemapPlan(overlaps), overlaps.weights(None)
        self.crossings = ends = Crossings(problem, self.weights, departure, time, plan)
        if options.limiter.local:
            self.weights.walls = ~ends.leaving
            openings = Openings(ends.fed, ends.entering, ends.homes())
            self.local = LocalStep(
                problem, self.remap, self.weights, openings, self._guess, wanted=self._wanted()
            )

    def advance(self, state: State, time: float) -> State:
        """Take the step from `time`, which in a steady flow may be any."""
        problem, crossings, volumes = self.problem, self.crossings, self.problem.mesh.volumes
        intake = crossings.intake(time)
        if self.local is not None:
            return self.local.advance(state, intake)
        fields, density = problem.fields(state.rows), None
        weights = StepWeights(self.weights.volumes, crossings.entering, volumes)
        if state.density is None or intake.density is None:
            integrals = integrals_of(self.remap, self.weights, fields, None)
            remapped = [(each, self.remap.limit(self.weights, each)) for each in integrals]
        else:
            entering = intake.density
            first, *remapped = remap_tracers(
                self.remap, source_field(state.density, volumes), fields
            )
            inside = np.nan_to_num(first[1].values) * weights.inside
            density = self._fill(*first, entering, weights, tracer=False).values
            weights = StepWeights(inside, entering * weights.entering, density * volumes)
        stepped = [
            self._fill(*pair, inflow, weights, tracer=density is not None)
            for pair, inflow in zip(remapped, intake.values, strict=True)
        ]
        return state.after(stepped, density, intake.through)

    def _traced_back(self, points: Floats) -> Floats:
        ends = traced(self.problem.velocity, points.T, self.plan.times(self.time)[::-1])
        if self.problem.mesh.space.curved:  # A point at rest must keep its bits.
            ends = np.where(np.abs(ends - points.T).max(axis=0) < 1e-15, points.T, ends)
        return ends

    @cached_property
    def _bulges(self) -> Floats:
        """The volume between each face of the departure cells and the parabola through its traced
        centre, as a flux from its first cell to its second."""
        mesh, space, points = self.problem.mesh, self.problem.mesh.space, self.remap.target.points
        faces, cells, _ = mesh.topology.face_table
        centres = space.face_centres(faces, points)
        sags = centres.T - self._traced_back(self.problem.face_centres)
        volumes = (sags * space.area_vectors(faces, points, centres).T).sum(axis=0)
        shares = np.where(np.diff(faces.offsets) == 3, 3 / 4, 2 / 3)
        return shares * volumes * mesh.topology.signs[cells[:, 0]]

    def _guess(self) -> Floats:
        """Return the bulges of the inner faces, from which levelling starts."""
        mesh = self.problem.mesh
        if mesh.dim == 1:
            return NO_FLOATS
        return self._bulges[mesh.topology.face_table.cells[:, 1] >= 0]

    def _wanted(self) -> Floats | None:
        """Return the volumes that cells should hold in a compressible flow: those of departure
        cells with curved sides. None if straight ones will do, as those of a grid.

        Beside a curved wall a chord may cut off most of a cell, and at a stagnation point the same
        cell would gain or lose in every step.
        """
        problem, mesh, crossings = self.problem, self.problem.mesh, self.crossings
        if problem.incompressible or mesh.dim == 1 or (mesh.axes is not None and crossings.tight):
            return None
        (first, second), straight = mesh.topology.face_table.cells.T, self.remap.target.volumes
        gains = np.bincount(second + 1, self._bulges, len(mesh) + 1)[1:]
        curved = straight + gains - np.bincount(first, self._bulges, len(mesh))
        factors = ratio(curved, mesh.volumes, 1.0)
        if problem.velocity.roughness > 0:  # Interpolation makes the divergence noisy.
            factors = self._calmed(factors)
        factors = np.maximum(factors, 0.1 * crossings.stretch)
        fed, wanted = crossings.fed, factors * mesh.volumes
        inside = crossings.coverage[fed] * straight[fed]
        wanted[fed] *= ratio(inside + crossings.entering, straight[fed], 1.0)
        return wanted

    def _calmed(self, factors: Floats) -> Floats:
        """Average over neighbours, and more widely beside a wall, whose chords the flow crosses."""
        mesh, boundary = self.problem.mesh, self.problem.boundary
        factors, walled = blurred(mesh, factors), np.zeros(len(mesh))
        walled[boundary.cells[~self.crossings.crossed & boundary.curved]] = 1
        if self.crossings.tight or not walled.any():
            return factors
        shares = np.minimum(50 * blurred(mesh, blurred(mesh, blurred(mesh, walled))), 1)
        for _ in range(8):
            factors += shares * (blurred(mesh, factors) - factors)
        return factors

    def _fill(
        self,
        integral: Integral,
        new: RemappedField,
        inflow: Floats,
        weights: StepWeights,
        tracer: bool,
    ) -> SteppedField:
        """Make whole cells from the parts of their departure cells that lie in the mesh.

        A value that rides on unchanged keeps its bounds; a compressed one only its sign.
        """
        problem, crossings = self.problem, self.crossings
        fed, field = crossings.fed, integral.field
        x, lower, upper, bare = new.values, new.lower, new.upper, indices(np.isnan(new.values))
        x[bare] = lower[bare] = upper[bare] = field.values[bare]
        totals = problem.totals(weights.inside, x) + problem.totals(weights.entering, inflow, fed)
        totals += problem.totals(~crossings.leaving, integral.mass_outside, self.weights.partial)

        inside, rides = weights.inside[fed], tracer or problem.keeps_volume
        if rides:
            x[fed] = inflow + ratio(inside, inside + weights.entering, 1.0) * (x[fed] - inflow)
        else:
            masses = x[fed] * inside + inflow * weights.entering
            x *= crossings.stretch
            x[fed] = ratio(masses, weights.cells[fed], inflow)
        lower[fed] = np.where(inside == 0, inflow, np.minimum(lower[fed], inflow))
        upper[fed] = np.where(inside == 0, inflow, np.maximum(upper[fed], inflow))
        posed = problem.pose(x, field.limits or (lower, upper), weights.cells, totals)
        bounded = problem.options.limiter.bounded
        if not (rides and bounded) and (rides or not crossings.tight):
            rescale(posed)
        if bounded and (rides or field.limits is not None):
            hold(posed, projection.limit(posed), field)
        lost = integral.mass_outside[crossings.leaving].sum()
        return SteppedField(x, float(weights.entering @ inflow), float(lost))
