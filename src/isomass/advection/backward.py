"""A backward step: each cell takes the mass that lies in its departure cell.

The remap onto the departure cells does nearly all. What is left for here is to add the inflow, and
to put back what straight-sided departure cells miss. `local.py` does that for the default method.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from isomass.advection.closure import hold, rescale
from isomass.advection.crossings import Crossings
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


class StepWeights(NamedTuple):
    """Volumes, or for a tracer masses."""

    inside: Floats  # of the departure cells' parts in the mesh
    entering: Floats  # of what each fed cell takes in
    cells: Floats  # of the cells, after the step


class BackwardStep:
    """The geometry of the step from `time`. Raises TangledError if a departure cell is inverted."""

    def __init__(self, problem: AdvectionProblem, time: float, plan: StepPlan) -> None:
        self.problem, self.plan, self.local, mesh = problem, plan, None, problem.mesh
        departure = displaced(mesh, self._traced_back(mesh.points, time))
        _ = departure.measures
        options = replace(problem.options, degree=problem.options.degree or 1)  # For centroids.
        overlaps = Overlaps(mesh, departure, options, stencils=problem.reconstructor, disjoint=True)
        self.remap, self.weights = RemapPlan(overlaps), overlaps.weights(None)
        self.crossings = ends = Crossings(problem, self.weights, departure, time, plan)
        if options.limiter.local:
            self.weights.walls = ~ends.leaving
            openings = Openings(ends.fed, ends.entering, ends.homes())
            bulges = partial(self._bulges, time)
            self.local = LocalStep(problem, self.remap, self.weights, openings, bulges)

    def advance(self, state: State, time: float) -> State:
        """Take the step from `time`, which in a steady flow may be any."""
        problem, crossings, volumes = self.problem, self.crossings, self.problem.mesh.volumes
        arrivals = time + crossings.shares * self.plan.span, crossings.entries
        if self.local is not None:
            return self.local.advance(state, arrivals, crossings.through(time))
        fields, density = problem.fields(state.rows), None
        weights = StepWeights(self.weights.volumes, crossings.entering, volumes)
        if state.density is None:
            integrals = integrals_of(self.remap, self.weights, fields, None)
            remapped = [(each, self.remap.limit(self.weights, each)) for each in integrals]
        else:
            entering = problem.density_entering(arrivals)
            first, *remapped = remap_tracers(
                self.remap, source_field(state.density, volumes), fields
            )
            inside = np.nan_to_num(first[1].values) * weights.inside
            density = self._fill(*first, entering, weights, tracer=False).values
            weights = StepWeights(inside, entering * weights.entering, density * volumes)
        stepped = [
            self._fill(*pair, inflow, weights, tracer=density is not None)
            for pair, inflow in zip(remapped, problem.inflow.values_at(*arrivals), strict=True)
        ]
        return state.after(stepped, density, crossings.through(time))

    def _traced_back(self, points: Floats, time: float) -> Floats:
        span, strides = self.plan
        return traced(self.problem.velocity, points.T, time + span, -span, strides)

    def _bulges(self, time: float) -> Floats:
        """Return the volume between each inner face of the departure cells and the parabola through
        its traced centre, as a flux from its first cell to its second."""
        mesh, space, points = self.problem.mesh, self.problem.mesh.space, self.remap.target.points
        if mesh.dim == 1:
            return NO_FLOATS
        faces, cells, _ = mesh.topology.face_table
        inner, centres = cells[:, 1] >= 0, space.face_centres(faces, points)
        sags = (
            centres[inner]
            - self._traced_back(space.face_centres(faces, mesh.points)[inner], time).T
        )
        volumes = (sags * space.area_vectors(faces, points, centres)[inner]).sum(axis=1)
        shares = np.where(np.diff(faces.offsets)[inner] == 3, 3 / 4, 2 / 3)
        return shares * volumes * mesh.topology.signs[cells[inner, 0]]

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
        problem, crossings, fed, field = (
            self.problem,
            self.crossings,
            self.crossings.fed,
            integral.field,
        )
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
