"""What crosses the boundary in a backward step.

The part of a departure cell that lies outside the mesh is inflow, and the part of the mesh under
no departure cell is outflow. Beside a curved wall both are only slivers, which belong inside.
"""

import itertools

import numpy as np

from isomass.advection.divergence import divergence_at
from isomass.advection.inflow import Intake
from isomass.advection.parcels import Parcels, share_to_zero, slices_of
from isomass.advection.problem import AdvectionProblem
from isomass.advection.step_control import StepPlan
from isomass.advection.trajectories import stride, traced
from isomass.advection.velocity import on_mesh, widths_of
from isomass.mesh.geometry import Geometry
from isomass.remapping.weights import Weights
from isomass.support.arrays import Floats, Indices, indices, ratio
from isomass.support.cached import cached_property


class Crossings:
    """For the step from `time`, whose `weights` lead from the mesh to the `departure` cells.

    Attributes:
        stretch: each departure cell's volume over its cell's.
        coverage: its share that lies in the mesh.
        fed: the cells that take in inflow.
        entering, delays, entries: for each of those the volume, as measured where it enters; the
            time into the step at which it does; and the place.
        leaving: for each partly covered donor, whether its rest leaves the domain.
        tight: whether no wall has slivers.
    """

    def __init__(
        self,
        problem: AdvectionProblem,
        weights: Weights,
        departure: Geometry,
        time: float,
        plan: StepPlan,
    ) -> None:
        self.problem, self.weights, self.time, self.plan = problem, weights, time, plan
        mesh, boundary, velocity = problem.mesh, problem.boundary, problem.velocity
        self.departure, volumes = departure, departure.volumes
        self.stretch = ratio(volumes, mesh.volumes, 1.0)
        self.coverage = np.ones(len(mesh)) if weights.coverage is None else weights.coverage
        self.crossed = crossed = problem.crossed(time, plan.span)

        short = indices(self.coverage < 1)
        self.fed = short if crossed.any() else short[:0]
        starts = self._uncovered_centres(self.fed)
        self.leaving = np.full(len(weights.partial), crossed.any())
        rests = weights.rests
        if crossed.any() and not crossed.all():
            inflowing = crossed[boundary.nearest(starts)]
            self.fed, starts = self.fed[inflowing], starts[:, inflowing]
            ends = traced(velocity, self._rest_centres(rests), plan.times(time))
            self.leaving = crossed[boundary.nearest(ends)]
        self.delays, self.entries, swelling = self._entries(starts)
        self.entering = ((1 - self.coverage) * volumes)[self.fed]
        if problem.keeps_volume:
            gone = rests * self.leaving
            self.entering, real = problem.matched(self.entering, self.fed, gone, weights.partial)
            self.leaving &= real
        else:
            self.entering *= swelling
        self.tight = len(self.fed) == len(short) and bool(self.leaving.all())

    def homes(self) -> Indices:
        """Return for each rest of a donor that stays in the domain the nearest departure cell."""
        from scipy.spatial import KDTree

        boundary, departure = self.problem.boundary, self.departure
        centres = self._rest_centres(self.weights.rests).T[~self.leaving]
        if len(centres) == 0 or len(boundary) == 0:
            return self.weights.partial[~self.leaving]
        faces = departure.space.face_centres(boundary.faces, departure.points)
        faces = departure.space.wrap(self.problem.mesh, faces.T)
        return boundary.cells[KDTree(faces.T).query(centres)[1]]

    def intake(self, time: float) -> Intake:
        """Return what enters in the step from `time`."""
        problem, arrivals = self.problem, (time + self.delays, self.entries)
        density = problem.inflow_density.values_at(*arrivals) if problem.inflow_density else None
        sampled = Intake(problem.inflow.values_at(*arrivals), density)
        if (problem.inflow.is_zero and not problem.inflow_varies) or not self.crossed.any():
            return sampled
        return self._parcels.intake(time, sampled)

    @cached_property
    def _parcels(self) -> Parcels:
        return Parcels(self.problem, self.time, self.plan, self.crossed, self.fed, self.entering)

    def _uncovered_centres(self, cells: Indices) -> Floats:
        """Return the centroids of the parts of departure cells that lie outside the mesh."""
        mesh, departure = self.problem.mesh, self.departure
        centres, covered = departure.centroids[cells].T.copy(), self.coverage[cells]
        for axis in np.flatnonzero(mesh.topology.periods == 0) if len(cells) else ():
            linear = np.zeros((len(mesh), 1 + mesh.dim))
            linear[:, 0] = mesh.centroids[:, axis]
            linear[:, 1:] = mesh.bases[:, :, axis] if mesh.space.curved else np.eye(mesh.dim)[axis]
            inner = self.weights.means(linear, linear[:, 0].copy())[cells]
            centres[axis] += (centres[axis] - inner) * covered / (1 - covered)
            centres[axis] = np.clip(
                centres[axis], *departure.boxes[cells, axis :: mesh.n_coordinates].T
            )
        return on_mesh(centres, mesh)

    def _rest_centres(self, rests: Floats) -> Floats:
        """Return the centroids of the donors' rests, which have these volumes."""
        mesh, weights = self.problem.mesh, self.weights
        centres = mesh.centroids[weights.partial]
        if len(rests):
            steps = ratio(weights.covered[:, 1 : 1 + mesh.dim], rests[:, None], 0.0)
            if mesh.space.curved:
                steps = np.einsum("na,nak->nk", steps, mesh.bases[weights.partial])
            centres -= steps
        return on_mesh(np.clip(centres, *np.split(mesh.boxes[weights.partial], 2, axis=1)).T, mesh)

    def _entries(self, starts: Floats) -> tuple[Floats, Floats, Floats]:
        """Return how long paths from `starts` take to enter the domain, where they do, and by what
        factor the flow has swollen volumes on the way."""
        problem, span, count = self.problem, self.plan.span, starts.shape[1]
        if count == 0 or (problem.inflow.is_zero and problem.inflow_density is None):
            # Only zeros enter, so rough values will do.
            return np.full(count, span / 2), starts, self.stretch[self.fed] ** -0.5
        velocity, depth, mesh = problem.velocity, problem.boundary.depth, problem.mesh
        times = np.union1d(slices_of(problem, self.time, span)[::2], self.plan.times(self.time))
        early, late, waiting = starts.copy(), starts.copy(), np.arange(count)
        (begun, lengths, growth, last), widths = np.zeros((4, count)), widths_of(mesh)[self.fed]
        for time, later in itertools.pairwise(times):
            early[:, waiting] = late[:, waiting]
            begun[waiting] = time
            lengths[waiting] = later - time
            late[:, waiting] = stride(velocity, early[:, waiting], time, later - time)
            if not problem.keeps_volume:
                middles = (early[:, waiting] + late[:, waiting]) / 2
                deltas = np.broadcast_to(widths[waiting] / 4, middles.shape)
                rates = divergence_at(
                    velocity, (time + later) / 2, middles, deltas, problem.mesh.space.revolved
                )[0]
                last[waiting] = rates * (later - time)
                growth[waiting] += last[waiting]
            waiting = waiting[depth(late[:, waiting]) > 0]
            if len(waiting) == 0:
                break
        part, width = np.zeros(count), 1.0
        for _ in range(4):  # Halve first: beside a wall, the depth is the distance to that.
            width /= 2
            part += width * (depth(early + (part + width) * (late - early)) > 0)
        part += width * share_to_zero(
            *(depth(early + at * (late - early)) for at in (part, part + width))
        )
        delays = np.minimum(begun - self.time + part * lengths, span * (1 - 1e-9))
        return delays, early + part * (late - early), np.exp(growth - (1 - part) * last)
