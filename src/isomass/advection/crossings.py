"""What crosses the boundary in a backward step.

The part of a departure cell that lies outside the mesh is inflow, and the part of the mesh under
no departure cell is outflow. Beside a curved wall both are only slivers, which belong inside.
"""

import math

import numpy as np

from isomass.advection.problem import AdvectionProblem
from isomass.advection.step_control import StepPlan
from isomass.advection.trajectories import path, traced
from isomass.advection.velocity import wrapped
from isomass.mesh.seams import centres_of
from isomass.reconstruction.density import ratio
from isomass.remapping.plan import RemapPlan
from isomass.support.arrays import Floats, Indices, indices
from isomass.support.cached import cached_property

_SLICES = 8, 64  # The least and the most parts of a step, in which to look for crossings.


class Crossings:
    """For the step from `time`, whose `pipeline` leads from the mesh to the departure cells.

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
        self, problem: AdvectionProblem, pipeline: RemapPlan, time: float, plan: StepPlan
    ) -> None:
        self.problem, self.pipeline, self.time, self.plan = problem, pipeline, time, plan
        mesh, outline, velocity = problem.mesh, problem.outline, problem.velocity
        cover, volumes = pipeline.plain.cover, pipeline.target.volumes
        self.slices = int(np.clip(problem.inflow.rate * plan.span, *_SLICES))
        self.stretch = ratio(volumes, mesh.volumes, np.ones(len(mesh)))
        self.coverage = np.ones(len(mesh)) if cover.coverage is None else cover.coverage
        times = time + plan.span * np.array([0.5] if velocity.steady else [0, 0.382, 0.7, 1])
        self.crossed = crossed = outline.crossed(velocity, times, problem.speed)

        short = indices(self.coverage < 1)
        self.fed = short if crossed.any() else short[:0]
        starts = self._uncovered_centres(self.fed)
        self.leaving = np.full(len(cover.partial), crossed.any())
        rests = cover.rests
        if crossed.any() and not crossed.all():
            inflowing = crossed[outline.nearest(starts)]
            self.fed, starts = self.fed[inflowing], starts[:, inflowing]
            ends = traced(velocity, self._rest_centres(rests), time, *plan)
            self.leaving = crossed[outline.nearest(ends)]
        self.shares, self.entries = self._entries(starts)
        self.entering = ((1 - self.coverage) * volumes)[self.fed]
        if problem.keeps_volume:
            gone = rests * self.leaving
            self.entering, real = problem.matched(self.entering, self.fed, gone, cover.partial)
            self.leaving &= real
        else:
            self.entering *= self.stretch[self.fed] ** -self.shares
        self.tight = len(self.fed) == len(short) and bool(self.leaving.all())

    def homes(self) -> Indices:
        """For each rest of a donor that stays in the domain, the nearest wall's departure cell."""
        from scipy.spatial import KDTree

        outline, departure = self.problem.outline, self.pipeline.target
        centres = self._rest_centres(self.pipeline.plain.cover.rests).T[~self.leaving]
        if len(centres) == 0 or len(outline) == 0:
            return self.pipeline.plain.cover.partial[~self.leaving]
        faces = wrapped(centres_of(outline.faces, departure.points).T, self.problem.mesh)
        return outline.cells[KDTree(faces.T).query(centres)[1]]

    def through(self, time: float) -> Floats | float:
        """Each field's mass that enters and leaves in the step from `time`, unseen by cells."""
        problem = self.problem
        if problem.inflow.is_zero or not self.crossed.any():
            return 0.0
        volumes, shares, entries = self._passages
        times = time + shares * self.plan.span
        if problem.inflow_density is not None:
            volumes = volumes * problem.inflow_density(times, entries)
        return problem.inflow(times, entries) @ volumes

    def _uncovered_centres(self, cells: Indices) -> Floats:
        """The centroids of the parts of departure cells that lie outside the mesh."""
        mesh, departure = self.problem.mesh, self.pipeline.target
        centres, covered = departure.centroids[cells].T.copy(), self.coverage[cells]
        for axis in np.flatnonzero(mesh.topology.periods == 0) if len(cells) else ():
            linear = np.zeros((len(mesh), 1 + mesh.dim))
            linear[:, 0], linear[:, 1 + axis] = mesh.centroids[:, axis], 1
            inner = self.pipeline.plain.means(linear, linear[:, 0].copy())[cells]
            centres[axis] += (centres[axis] - inner) * covered / (1 - covered)
            centres[axis] = np.clip(centres[axis], *departure.boxes[cells, axis :: mesh.dim].T)
        return centres

    def _rest_centres(self, rests: Floats) -> Floats:
        """The centroids of the parts of donors, with these volumes, under no departure cell."""
        mesh, cover = self.problem.mesh, self.pipeline.plain.cover
        centres = mesh.centroids[cover.partial]
        if len(rests):
            centres -= (
                cover.taken[:, 1 : 1 + mesh.dim] / np.where(rests > 0, rests, np.inf)[:, None]
            )
        return np.clip(centres, *np.split(mesh.boxes[cover.partial], 2, axis=1)).T

    def _entries(self, starts: Floats) -> tuple[Floats, Floats]:
        """At what share of the step paths from `starts` enter the domain, and where."""
        problem, count = self.problem, max(self.plan.strides, self.slices // 2)
        shares = np.ones(starts.shape[1])
        if starts.size == 0 or (problem.inflow.is_zero and problem.inflow_density is None):
            return shares / 2, starts  # Nothing depends on them.
        waiting, early, late = np.ones(len(shares), bool), starts.copy(), starts.copy()
        for k, ends in enumerate(path(problem.velocity, starts, self.time, self.plan.span, count)):
            shares[waiting], early[:, waiting] = k, late[:, waiting]
            late[:, waiting] = ends[:, waiting]
            waiting[waiting] = problem.outline.depth(ends[:, waiting]) > 0
        part, width = np.zeros(len(shares)), 1.0
        for _ in range(4):  # Halve first: beside a wall, the depth is the distance to that.
            width /= 2
            part += width * (problem.outline.depth(early + (part + width) * (late - early)) > 0)
        depths = (problem.outline.depth(early + at * (late - early)) for at in (part, part + width))
        part += width * _share_to_zero(*depths)
        return np.minimum((shares + part) / count, 1 - 1e-9), early + part * (late - early)

    @cached_property
    def _passages(self) -> tuple[Floats, Floats, Floats]:
        """The volumes that pass through, with the shares of the step and the places of entry.

        Each path from the centre of an inlet leads what enters there until the next one starts.
        """
        problem, outline, span = self.problem, self.problem.outline, self.plan.span
        count, faces, length = self.slices, np.flatnonzero(self.crossed), span / self.slices
        strides, centres = math.ceil(self.plan.strides / count), outline.centres[:, faces]
        inward = -outline.normals[:, faces] * outline.areas[faces]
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
                after = outline.depth(ends)
                out = after > 0
                out[out] = self.crossed[outline.nearest(ends[:, out])]
                exits[live[out]] = k + _share_to_zero(-depths[live], -after)[out]
                points[:, live], depths[live] = ends, after
        parts = np.clip(count - exits, 0, 1)
        some = parts > 0
        return (volumes * parts)[some], (releases + parts / 2)[some] / count, entries[:, some]


def _share_to_zero(before: Floats, after: Floats) -> Floats:
    """How far from `before` to `after` a height first is zero or less: 1 if it never is."""
    return np.clip(ratio(before, before - after, np.where(before > 0, 1.0, 0.0)), 0, 1)
