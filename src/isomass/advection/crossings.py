"""What crosses the boundary in a backward step.

The part of a departure cell that lies outside the mesh is inflow, and the part of the mesh under
no departure cell is outflow. Beside a curved wall both are only slivers, which belong inside.
"""

import math

import numpy as np

from isomass.advection.problem import AdvectionProblem
from isomass.advection.step_control import StepPlan
from isomass.advection.trajectories import path, traced
from isomass.mesh.geometry import Geometry
from isomass.remapping.weights import Weights
from isomass.support.arrays import Floats, Indices, indices, ratio
from isomass.support.cached import cached_property

_SLICES = 8, 64  # The least and the most parts of a step, in which to look for crossings.


class Crossings:
    """For the step from `time`, whose `weights` lead from the mesh to the `departure` cells.

    Attributes:
        stretch: each departure cell's volume over its cell's.
        coverage: its share that lies in the mesh.
        fed: the cells that take in inflow.
        entering, shares, entries: for each of those the volume, as measured where it enters; the
            share of the step at which it does; and the place.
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
        self.slices = int(np.clip(problem.inflow.rate * plan.span, *_SLICES))
        self.stretch = ratio(volumes, mesh.volumes, 1.0)
        self.coverage = np.ones(len(mesh)) if weights.coverage is None else weights.coverage
        times = time + plan.span * np.array([0.5] if velocity.steady else [0, 0.382, 0.7, 1])
        self.crossed = crossed = boundary.crossed(velocity, times, problem.speed)

        short = indices(self.coverage < 1)
        self.fed = short if crossed.any() else short[:0]
        starts = self._uncovered_centres(self.fed)
        self.leaving = np.full(len(weights.partial), crossed.any())
        rests = weights.rests
        if crossed.any() and not crossed.all():
            inflowing = crossed[boundary.nearest(starts)]
            self.fed, starts = self.fed[inflowing], starts[:, inflowing]
            ends = traced(velocity, self._rest_centres(rests), time, *plan)
            self.leaving = crossed[boundary.nearest(ends)]
        self.shares, self.entries = self._entries(starts)
        self.entering = ((1 - self.coverage) * volumes)[self.fed]
        if problem.keeps_volume:
            gone = rests * self.leaving
            self.entering, real = problem.matched(self.entering, self.fed, gone, weights.partial)
            self.leaving &= real
        else:
            self.entering *= self.stretch[self.fed] ** -self.shares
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

    def through(self, time: float) -> Floats | float:
        """Return each field's mass that both enters and leaves in the step from `time`."""
        problem = self.problem
        if problem.inflow.is_zero or not self.crossed.any():
            return 0.0
        volumes, shares, entries = self._passages
        times = time + shares * self.plan.span
        if problem.inflow_density is not None:
            volumes = volumes * problem.inflow_density.values_at(times, entries)
        return problem.inflow.values_at(times, entries) @ volumes

    def _uncovered_centres(self, cells: Indices) -> Floats:
        """Return the centroids of the parts of departure cells that lie outside the mesh."""
        mesh, departure = self.problem.mesh, self.departure
        centres, covered = departure.centroids[cells].T.copy(), self.coverage[cells]
        for axis in np.flatnonzero(mesh.topology.periods == 0) if len(cells) else ():
            linear = np.zeros((len(mesh), 1 + mesh.dim))
            linear[:, 0], linear[:, 1 + axis] = mesh.centroids[:, axis], 1
            inner = self.weights.means(linear, linear[:, 0].copy())[cells]
            centres[axis] += (centres[axis] - inner) * covered / (1 - covered)
            centres[axis] = np.clip(
                centres[axis], *departure.boxes[cells, axis :: mesh.n_coordinates].T
            )
        return centres

    def _rest_centres(self, rests: Floats) -> Floats:
        """Return the centroids of the donors' rests, which have these volumes."""
        mesh, weights = self.problem.mesh, self.weights
        centres = mesh.centroids[weights.partial]
        if len(rests):
            centres -= ratio(weights.covered[:, 1 : 1 + mesh.dim], rests[:, None], 0.0)
        return np.clip(centres, *np.split(mesh.boxes[weights.partial], 2, axis=1)).T

    def _entries(self, starts: Floats) -> tuple[Floats, Floats]:
        """Return at what share of the step paths from `starts` enter the domain, and where."""
        problem, count = self.problem, max(self.plan.strides, self.slices // 2)
        shares = np.ones(starts.shape[1])
        if starts.size == 0 or (problem.inflow.is_zero and problem.inflow_density is None):
            return shares / 2, starts  # Nothing depends on them.
        waiting, early, late = np.ones(len(shares), bool), starts.copy(), starts.copy()
        for k, ends in enumerate(path(problem.velocity, starts, self.time, self.plan.span, count)):
            shares[waiting], early[:, waiting] = k, late[:, waiting]
            late[:, waiting] = ends[:, waiting]
            waiting[waiting] = problem.boundary.depth(ends[:, waiting]) > 0
        part, width = np.zeros(len(shares)), 1.0
        for _ in range(4):  # Halve first: beside a wall, the depth is the distance to that.
            width /= 2
            part += width * (problem.boundary.depth(early + (part + width) * (late - early)) > 0)
        depths = (
            problem.boundary.depth(early + at * (late - early)) for at in (part, part + width)
        )
        part += width * _share_to_zero(*depths)
        return np.minimum((shares + part) / count, 1 - 1e-9), early + part * (late - early)

    @cached_property
    def _passages(self) -> tuple[Floats, Floats, Floats]:
        """The volumes that pass through, with the shares of the step and the places of entry.

        Each path from the centre of an inlet leads what enters there until the next one starts.
        """
        problem, boundary, span = self.problem, self.problem.boundary, self.plan.span
        count, faces, length = self.slices, np.flatnonzero(self.crossed), span / self.slices
        strides, centres = math.ceil(self.plan.strides / count), boundary.centres[:, faces]
        inward = -boundary.normals[:, faces] * boundary.areas[faces]
        starts = self.time + length * np.arange(count)
        volumes = length * np.concatenate(
            [(problem.velocity(start + length / 2, centres) * inward).sum(0) for start in starts]
        )
        entries, releases = np.tile(centres, count), np.repeat(np.arange(count), len(faces))
        points, depths, exits = (
            entries.copy(),
            np.zeros(len(volumes)),
            np.full(len(volumes), np.inf),
        )
        for k, start in enumerate(starts):
            live = np.flatnonzero((releases <= k) & (volumes > 0) & (exits == np.inf))
            if len(live):
                ends = traced(problem.velocity, points[:, live], start, length, strides)
                after = boundary.depth(ends)
                out = after > 0
                out[out] = self.crossed[boundary.nearest(ends[:, out])]
                exits[live[out]] = k + _share_to_zero(-depths[live], -after)[out]
                points[:, live], depths[live] = ends, after
        parts = np.clip(count - exits, 0, 1)
        some = parts > 0
        return (volumes * parts)[some], (releases + parts / 2)[some] / count, entries[:, some]


def _share_to_zero(before: Floats, after: Floats) -> Floats:
    """Return how far from `before` to `after` a height first is zero or less; else 1."""
    return np.clip(ratio(before, before - after, np.where(before > 0, 1.0, 0.0)), 0, 1)
