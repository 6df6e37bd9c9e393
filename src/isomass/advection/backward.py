"""A backward step: each cell takes the mass that lies in its departure cell.

The remap onto the departure cells does nearly all. What is left for here is to add the inflow, and
to put back what straight-sided departure cells miss.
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
from isomass.limiters.problem import LimiterProblem
from isomass.mesh.seams import area_vectors, centres_of
from isomass.reconstruction.density import ratio
from isomass.reconstruction.reconstructor import Reconstructor
from isomass.remapping.field import SourceField
from isomass.remapping.options import OPTIMISING
from isomass.remapping.plan import RemapPlan
from isomass.remapping.tracers import Carried, carry
from isomass.support.arrays import Floats, indices


class StepWeights(NamedTuple):
    """Volumes, or for a tracer masses."""

    inside: Floats  # of the departure cells' parts in the mesh
    entering: Floats  # of what each fed cell takes in
    cells: Floats  # of the cells, after the step


class BackwardStep:
    """The geometry of the step from `time`. Raises TangledError if a departure cell is inverted."""

    def __init__(
        self, problem: AdvectionProblem, donors: Reconstructor, time: float, plan: StepPlan
    ) -> None:
        self.problem, self.plan = problem, plan
        mesh, options = problem.mesh, problem.options
        points = traced(problem.velocity, mesh.points.T, time + plan.span, -plan.span, plan.strides)
        departure = displaced(mesh, points)
        _ = departure.measures
        options = replace(options, degree=max(options.degree, 1))  # Crossings need centroids.
        self.pipeline = RemapPlan(mesh, departure, options, donors=donors)
        self.cover = self.pipeline.plain.cover
        self.crossings = Crossings(problem, self.pipeline, time, plan)
        self.local = None
        if options.local:
            ends = self.crossings
            openings = Openings(ends.fed, ends.entering, ends.leaving, ends.homes())
            setup, bulges = self.pipeline.plain, partial(self._bulges, time)
            received = self.pipeline.pieces[0].received(setup.donors.valid)
            self.local = LocalStep(problem, setup, received, openings, bulges)

    def _bulges(self, time: float) -> Floats:
        """The volume between each inner face of the departure cells and the parabola through its
        traced centre, as a flux from its first cell to its second."""
        mesh, points, plan = self.problem.mesh, self.pipeline.target.points, self.plan
        faces, cells, _ = mesh.topology.face_table
        if mesh.dim == 1:
            return np.zeros(0)
        inner, centres = cells[:, 1] >= 0, centres_of(faces, points)
        starts = centres_of(faces, mesh.points)[inner].T
        ends = traced(self.problem.velocity, starts, time + plan.span, -plan.span, plan.strides)
        volumes = ((centres[inner] - ends.T) * area_vectors(faces, points, centres)[inner]).sum(
            axis=1
        )
        shares = np.where(np.diff(faces.offsets)[inner] == 3, 3 / 4, 2 / 3)
        return shares * volumes * mesh.topology.signs[cells[inner, 0]]

    def __call__(self, state: State, time: float) -> State:
        """Take the step from `time`, which in a steady flow may be any."""
        problem, crossings, volumes = self.problem, self.crossings, self.problem.mesh.volumes
        arrivals = time + crossings.shares * self.plan.span, crossings.entries
        if self.local and problem.limits is None and len(self.pipeline.still) == len(volumes):
            return state
        if self.local is not None:
            return self.local(state, arrivals, crossings.through(time))
        fields, density = problem.fields(state.rows), None
        weights = StepWeights(self.cover.weights, crossings.entering, volumes)
        if state.density is None:
            remapped = [self._remap(field) for field in fields]
        else:
            assert problem.inflow_density is not None
            carrier, entering = (
                SourceField.of(state.density, volumes),
                problem.inflow_density(*arrivals),
            )
            first, *remapped = carry(self.pipeline, carrier, fields)
            inside = np.nan_to_num(first.outcome.values) * weights.inside
            density = self._fill(carrier, first, entering, weights, tracer=False).values
            weights = StepWeights(inside, entering * weights.entering, density * volumes)
        moved = [
            self._fill(*each, weights, tracer=density is not None)
            for each in zip(fields, remapped, problem.inflow(*arrivals), strict=True)
        ]
        return state.after(moved, density, crossings.through(time))

    def _remap(self, field: SourceField) -> Carried:
        pipeline, setup = self.pipeline, self.pipeline.plain
        draft = pipeline.draft(field, setup, setup.donors(field))
        return Carried(pipeline.finish(field, setup, draft), draft.balance.left)

    def _fill(
        self,
        field: SourceField,
        remapped: Carried,
        inflow: Floats,
        weights: StepWeights,
        tracer: bool,
    ) -> SteppedField:
        """Whole cells, from the parts of their departure cells that lie in the mesh."""
        problem, crossings, fed = self.problem, self.crossings, self.crossings.fed
        x, lower, upper = remapped.outcome.values, remapped.outcome.lower, remapped.outcome.upper
        bare = indices(np.isnan(x))
        x[bare] = lower[bare] = upper[bare] = field.values[bare]
        totals = problem.totals(weights.inside, x) + problem.totals(weights.entering, inflow, fed)
        totals += problem.totals(~crossings.leaving, remapped.left, self.cover.partial)

        inside, rides = weights.inside[fed], tracer or problem.keeps_volume
        if rides:
            own = ratio(inside, inside + weights.entering, np.ones(len(fed)))
            x[fed] = inflow + own * (x[fed] - inflow)
        else:
            masses = x[fed] * inside + inflow * weights.entering
            x *= crossings.stretch
            x[fed] = ratio(masses, weights.cells[fed], inflow)
        lower[fed] = np.where(inside == 0, inflow, np.minimum(lower[fed], inflow))
        upper[fed] = np.where(inside == 0, inflow, np.maximum(upper[fed], inflow))
        lower, upper = field.limits or (lower, upper)
        self._settle(problem.estimate(x, lower, upper, weights.cells, totals), field, rides)
        lost = remapped.left[crossings.leaving].sum()
        return SteppedField(x, float(weights.entering @ inflow), float(lost))

    def _settle(self, estimate: LimiterProblem, field: SourceField, rides: bool) -> None:
        """A value that `rides` on unchanged has its bounds; a compressed one only its sign."""
        limited = self.problem.options.method in OPTIMISING
        if not (rides and limited) and (rides or not self.crossings.tight):
            rescale(estimate)
        if limited and (rides or field.limits is not None):
            hold(estimate, projection.project_in_place(estimate), field)
