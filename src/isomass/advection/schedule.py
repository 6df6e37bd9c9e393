"""The times at which a step must end: for `steps` or `cfl`, a source, a coast or a turning tide."""

import heapq
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from isomass.advection.problem import AdvectionProblem
from isomass.advection.source import Source
from isomass.advection.step_control import step_count
from isomass.advection.velocity import Velocity, widths_of
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Floats, indices, owners, ratio

Rate = Callable[[float], float]

_COAST = 0.8  # The cells by which a step may run into land, which it then cannot leap.
_RETURNED = 0.005  # The share of what crosses the boundary in a step that may cross back in it.


class Clock:
    """Counts what a `rate` of the flow adds up to, such as the cells that it passes."""

    def __init__(self, velocity: Velocity, rate: Rate) -> None:
        line = velocity.timeline
        if velocity.steady:
            self.times, rates = np.array([0, line.duration]), np.full(2, rate(0.0))
        else:
            self.times = line.samples(0, line.duration, 9 if len(line.knots) < 9 else 3)
            self.times[[0, -1]], rates = (0, line.duration), np.array([*map(rate, self.times)])
        passed = np.maximum(rates[:-1], rates[1:]) * np.diff(self.times)
        self.counts = np.r_[0, np.cumsum(passed)]
        self.total = float(self.counts[-1])

    def ends(self, count: int) -> Iterator[float]:
        """Yield the ends of all but the last of `count` steps, which each pass as much."""
        for k in range(1, count):
            yield float(np.interp(self.total * k / count, self.counts, self.times))


class Schedule:
    """Holds the least `count` of equal steps, and for an unsteady flow their `ends`.

    They are `free` if the user set no length, so that the backward scheme may choose shorter ones.
    """

    def __init__(
        self, problem: AdvectionProblem, source: Source | None, steps: int | None, cfl: float | None
    ) -> None:
        self.problem, self.free = problem, steps is None and cfl is None
        mesh, velocity = problem.mesh, problem.velocity
        self.steps, self.clock, self.count = steps or 1, None, 1
        rates = [] if cfl is None else [courant_rate(mesh, velocity, cfl)]
        if source is not None and source.peaks.any():
            passing = _passing_rate(problem, source)
            if self.free:
                rates.append(passing)
            else:
                count = steps or step_count(Clock(velocity, rates[0]).total)
                _warn_of_puffs(Clock(velocity, passing).total / count, source.width)
        if problem.boundary.coast.any():
            rates.append(_landing_rate(problem))
        if rates:
            self.clock = Clock(velocity, lambda time: max(rate(time) for rate in rates))
            self.count = step_count(self.clock.total)
        if steps is not None and (velocity.steady or self.count <= 1):
            self.count, self.clock = self.steps * -(-self.count // self.steps), None

    def ends(self) -> Iterator[float]:
        """Yield the rising times at which a step must end, up to the duration."""
        duration, last = self.problem.velocity.timeline.duration, 0.0
        equal = (duration * (k / self.steps) for k in range(1, self.steps))
        passing = () if self.clock is None else self.clock.ends(self.count)
        for end in heapq.merge(equal, passing, _turns(self.problem)):
            if last + 1e-9 * duration < end < (1 - 1e-9) * duration:
                yield (last := end)
        yield duration


def courant_rate(mesh: Geometry, velocity: Velocity, cfl: float) -> Rate:
    """Return the most times in unit time that the flow replaces `cfl` of any cell's contents."""
    cells, sizes, solid = mesh.topology.cells, mesh.box_sizes, mesh.volumes > 0
    if mesh.space.curved:
        sides = mesh.topology.sides
        starts, ends = mesh.points[sides.nodes[::2]], mesh.points[sides.nodes[1::2]]
        cell = owners(sides.first)
        normals = ratio(np.cross(starts, ends).T, 2 * mesh.volumes[cell], 0.0) / cfl

        def swept(time: float) -> float:
            flow = velocity(time, mesh.points.T)[:, sides.nodes[::2]]
            return float(np.bincount(cell, np.abs((flow * normals).sum(axis=0))).max())

        return swept
    shadows = np.array([np.delete(sizes, a, axis=1).prod(axis=1) for a in range(sizes.shape[1])])
    per_corner = (shadows / np.where(solid, mesh.sections, np.inf))[:, owners(cells.offsets)]

    def rate(time: float) -> float:
        flow = np.abs(velocity(time, mesh.points.T)).take(cells.nodes, axis=1)
        return float((flow * per_corner).sum(axis=0).max()) / cfl

    return rate


def _passing_rate(problem: AdvectionProblem, source: Source) -> Rate:
    """Return the most cells in unit time that the flow passes, where there is a source."""
    mesh, peaks = problem.mesh, source.peaks
    cells = indices((peaks > 1e-9 * peaks.max(axis=1, keepdims=True)).any(0) & (mesh.volumes > 0))
    centres = mesh.centroids[cells].T
    sizes = widths_of(mesh)[cells] if mesh.space.curved else mesh.box_sizes[cells].T

    def rate(time: float) -> float:
        return np.linalg.norm(problem.velocity(time, centres) / sizes, axis=0).max(initial=0)

    return rate


def _warn_of_puffs(passed: float, width: float) -> None:
    if passed > 2 * width:
        warnings.warn(
            f"a step passes {passed:.3g} cells, and the source changes within {width:.3g}: its "
            "plume will be a row of puffs. Take shorter steps, or let advect choose them",
            UserWarning,
            stacklevel=5,
        )


def _landing_rate(problem: AdvectionProblem) -> Rate:
    """Return how fast the flow runs into land, in `_COAST`s. Along a coast that is a staircase it
    runs in and out by turns, which counts for less."""
    boundary, warned = problem.boundary, False
    faces = indices(boundary.coast)
    shore = boundary.blurred(boundary.coast.astype(float), 6)[faces]
    volumes = problem.mesh.volumes[boundary.cells[faces]]

    def rate(time: float) -> float:
        nonlocal warned
        speeds = np.zeros(len(boundary))
        flow = problem.velocity(time, boundary.centres[:, faces])
        speeds[faces] = (flow * boundary.normals[:, faces]).sum(axis=0)
        net = np.abs(boundary.blurred(speeds, 6)[faces]) / shore
        if not warned and net.max() > 0.5 * problem.speed > 0:
            warned = True
            [place] = problem.mesh.space.shown(boundary.centres.T[faces[[net.argmax()]]])
            warnings.warn(
                f"the flow runs into the coast near ({', '.join(f'{x:.6g}' for x in place)}), "
                "which is a wall: it is turned aside there, and the result is rough",
                UserWarning,
                stacklevel=2,
            )
        speeds = np.maximum(net, np.abs(speeds[faces]) / 3)
        return float(ratio(speeds * boundary.areas[faces], volumes, 0.0).max()) / _COAST

    return rate


def _turns(problem: AdvectionProblem) -> Iterator[float]:
    """Yield the times at which the flow through the open faces turns round.

    Within a step, water that left and came back would be neither counted nor replaced.
    """
    boundary, velocity, faces = problem.boundary, problem.velocity, indices(problem.open_faces)
    if velocity.steady or len(faces) == 0:
        return
    centres = boundary.centres[:, faces]
    vectors = boundary.normals[:, faces] * boundary.areas[faces]
    times = velocity.timeline.samples(0, velocity.timeline.duration, 13)
    crossed, before, start = np.zeros((2, len(faces))), 0.0, 0.0
    early, old = 0.0, (velocity(times[0], centres) * vectors).sum(axis=0)
    for late in times[1:].tolist():
        new = (velocity(late, centres) * vectors).sum(axis=0)
        grown = crossed + _both_ways(old, new, late - early)
        if grown.min(axis=0).sum() > _RETURNED * max(grown.sum(), before):
            turning = old * new < 0
            weights = np.abs(old - new)[turning]
            share = np.abs(old)[turning].sum() / weights.sum() if turning.any() else 0.0
            if (end := early + share * (late - early)) > start:
                yield (start := end)
                middle, before = old + share * (new - old), grown.sum()
                grown = _both_ways(middle, new, late - end)
        early, old, crossed = late, new, grown


def _both_ways(old: Floats, new: Floats, span: float) -> Floats:
    """Return the volumes that go out and in, while fluxes change evenly from `old` to `new`."""
    ends = np.array([[old, new], [-old, -new]]).clip(0).sum(axis=1)
    return span / 2 * ratio(ends**2, np.abs(old) + np.abs(new), 0.0)
