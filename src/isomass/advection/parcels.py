"""What enters during a backward step, as parcels: one for each patch of an inlet and slice of time.

Parcels that leave again are counted in the balance. The others say what each fed cell takes in,
if the inflow has detail that one sample for each cell would miss.
"""

import itertools

import numpy as np

from isomass.advection.inflow import PARTS, Intake
from isomass.advection.inlets import Patches
from isomass.advection.levelling import Levelling, blend
from isomass.advection.problem import AdvectionProblem
from isomass.advection.step_control import StepPlan
from isomass.advection.timeline import divided, gauss
from isomass.advection.trajectories import traced
from isomass.linalg.laplacian import FluxSolver
from isomass.support.arrays import INDEX, NO_FLOATS, Flags, Floats, Indices, indices, ratio
from isomass.support.cached import cached_property

_FINE = 8  # The slices in the time that the flow takes to pass a cell,
_MOST_FINE = 32  # and the most between two paths that are traced.
_RESOLVED = 5e-3  # The share of the inflow's range that one sample for each cell may miss.


class Parcels:
    """For the step from `time`, in which the cells `fed` take in the volumes `entering`.

    Attributes:
        edges: the times between the slices, from the start of the step.
        volumes, gone: for each slice and patch what enters, and how much of that leaves.
    """

    def __init__(
        self,
        problem: AdvectionProblem,
        time: float,
        plan: StepPlan,
        crossed: Flags,
        fed: Indices,
        entering: Floats,
    ) -> None:
        self.problem, self.fed, self.entering, self.crossed = problem, fed, entering, crossed
        boundary, varies = problem.boundary, problem.inflow_varies
        releases = slices_of(problem, time, plan.span)
        self.fine = 1
        if varies:
            wanted = _FINE * problem.inflow.rate * np.diff(releases).max()
            self.fine = int(np.clip(np.ceil(wanted), 1, _MOST_FINE))
        edges, faces = divided(releases, self.fine), indices(crossed)
        inward = self._volumes(Patches(boundary, faces, 2), releases, 1).max(axis=0) > 0
        faces = faces[np.unique(Patches(boundary, faces, 2).owners[inward])]
        self.patches = Patches(boundary, faces, PARTS if varies else 1)
        self.volumes = self._volumes(self.patches, edges, 1 + (not varies))
        self.edges = edges - time
        self.ends, exits = self._follow(releases, plan.times(time))
        # Each path leads what enters behind it, until the next one starts.
        left = (releases[-1] - exits + releases[:-1, None]).repeat(self.fine, axis=0)
        self.gone = self.volumes * np.clip(
            (left - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1
        )

    def intake(self, time: float, sampled: Intake) -> Intake:
        """Complete what was `sampled` once for each fed cell, in the step from `time`."""
        problem, edges, values = self.problem, time + self.edges, sampled.values
        means, density = problem.inflow.means(self.patches, edges), sampled.density
        carrier = (
            problem.inflow_density.means(self.patches, edges) if problem.inflow_density else None
        )
        through = (means * (self.gone if carrier is None else self.gone * carrier)).sum(axis=(1, 2))
        if not problem.inflow_varies or len(self.fed) == 0 or not (self.volumes > self.gone).any():
            return Intake(values, density, through)
        rough = self._unresolved(means, values, problem.inflow.values_at(*self._middles(time)))
        if problem.options.linked:
            rough[:] = rough.any()
        if carrier is not None and density is not None and problem.inflow_density is not None:
            middles = problem.inflow_density.values_at(*self._middles(time))
            if self._unresolved(carrier[None], density[None], middles[None])[0] or rough.any():
                rough[:], density = True, self._delivered(carrier, None, density)
        values = values.copy()
        for k in np.flatnonzero(rough):
            values[k] = self._delivered(means[k], carrier, values[k])
        return Intake(values, density, through)

    def _volumes(self, patches: Patches, edges: Floats, count: int) -> Floats:
        velocity = self.problem.velocity
        if len(patches) == 0:
            return np.zeros((len(edges) - 1, 0))
        times, weights = gauss(edges, count)
        flows = (
            velocity(time, patches.centres) for time in times[: 1 if velocity.steady else None]
        )
        fluxes = np.array([(flow * patches.inward).sum(axis=0) for flow in flows]).clip(0)
        return (fluxes * weights[:, None]).reshape(-1, count, len(patches)).sum(axis=1)

    def _follow(self, releases: Floats, strides: Floats) -> tuple[Floats, Floats]:
        """Return where the paths that start at the `releases` end, and when they leave."""
        problem, boundary, count = self.problem, self.problem.boundary, len(self.patches)
        points = np.tile(self.patches.centres, len(releases))
        exits = np.full(points.shape[1], np.inf)
        for k, (start, end) in enumerate(itertools.pairwise(releases)):
            live = np.flatnonzero(exits[: (k + 1) * count] >= releases[max(k - 1, 0)])
            times = np.r_[start, strides[(strides > start) & (strides < end)], end]
            before = points[:, live]
            after = points[:, live] = traced(problem.velocity, before, times)
            out = indices((exits[live] == np.inf) & (boundary.depth(after) > 0))
            faces = boundary.nearest(after[:, out])
            out, faces = out[self.crossed[faces]], faces[self.crossed[faces]]
            depths = (-boundary.heights(each[:, out], faces) for each in (before, after))
            exits[live[out]] = start + (end - start) * share_to_zero(*depths)
        shape = len(releases), count
        return points.reshape(len(points), *shape), exits.reshape(shape)[:-1]

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, Floats]:
        """For each parcel its block, of a face and the time to pass a cell; and its share there."""
        slices, owners = np.arange(len(self.volumes)) // _FINE, self.patches.owners
        blocks = (slices[:, None] * (owners.max() + 1) + owners).ravel()
        staying = (self.volumes - self.gone).ravel()
        blocks = np.unique(
            np.where(staying > 0, blocks, blocks[staying.argmax()]), return_inverse=True
        )[1]
        return blocks, staying / np.bincount(blocks, staying)[blocks]

    def _middles(self, time: float) -> tuple[Floats, Floats]:
        """Return the mean time and the mean place of entry of each block."""
        times = (self.edges[:-1, None] + self.edges[1:, None]) / 2
        middles = np.array([self._block_means(row) for row in (times, *self.patches.centres)])
        return time + middles[0], middles[1:]

    def _block_means(self, values: Floats) -> Floats:
        blocks, shares = self._blocks
        values = np.broadcast_to(values, self.volumes.shape).ravel()
        return values[0] + np.bincount(blocks, shares * (values - values[0]))

    def _unresolved(self, means: Floats, sampled: Floats, middles: Floats) -> Flags:
        """Return for each field whether samples miss the means of the blocks, or their total."""
        blocks, staying = np.array([*map(self._block_means, means)]), self.volumes - self.gone
        shares = staying / staying.sum()
        total = (means * shares).sum(axis=(1, 2))
        spread = (np.abs(means - total[:, None, None]) * shares).sum(axis=(1, 2))
        missed = np.abs(total - ratio(sampled @ self.entering, self.entering.sum(), 0.0))
        size = np.minimum((np.abs(means) * shares).sum(axis=(1, 2)), 4 * spread)
        detailed = np.abs(blocks - middles).max(axis=1) > 4 * _RESOLVED * np.ptp(blocks, axis=1)
        # A pipe whose edges are those of faces shows in no block, but stands on a level background.
        ends = (end(means, axis=(1, 2), keepdims=True) for end in (np.min, np.max))
        level = sum(((means == end) * shares).sum(axis=(1, 2)) for end in ends) > 0.25
        return (spread > 1e-13 * np.abs(total)) & (detailed | (level & (missed > _RESOLVED * size)))

    @cached_property
    def _delivery(self) -> tuple[Indices, Levelling]:
        """The fed cell nearest to where each parcel ends, and the fluxes between those cells that
        bring the parcels' volumes to the cells' own."""
        from scipy.spatial import KDTree

        mesh, count = self.problem.mesh, len(self.fed)
        shares = ((np.arange(self.fine) + 0.5) / self.fine)[:, None]
        ends = self.ends[:, :-1, None] + shares * np.diff(self.ends, axis=1)[:, :, None]
        ends = mesh.space.wrap(mesh, ends.reshape(len(ends), -1))
        cells = KDTree(mesh.centroids[self.fed]).query(ends.T)[1].astype(INDEX)
        held = np.asarray(np.bincount(cells, (self.volumes - self.gone).ravel(), count), float)
        numbers = np.full(len(mesh), -1, INDEX)
        numbers[self.fed] = np.arange(count)
        pairs = numbers[mesh.topology.neighbours]
        pairs = pairs[(pairs >= 0).all(axis=1)]
        sizes = ratio(self.entering, self.entering.max(), 1.0).clip(1e-6)
        solver = FluxSolver(pairs, count, sizes[pairs].min(axis=1))
        return cells, Levelling.scaled(solver, held, self.entering, NO_FLOATS)

    def _delivered(self, means: Floats, carrier: Floats | None, otherwise: Floats) -> Floats:
        """Return for each fed cell the mean of the parcels in it, per unit of any `carrier`."""
        (cells, levelling), weights, density = self._delivery, self.volumes - self.gone, None
        if carrier is not None:
            density = blend(cells, weights.ravel(), carrier.flatten(), 0 * otherwise)[0]
            weights = weights * carrier
        values = blend(cells, weights.ravel(), means.flatten(), otherwise.copy())[0]
        return levelling.level(values, density, None)


def slices_of(problem: AdvectionProblem, time: float, span: float) -> Floats:
    """Return the times that cut a step into 8 to 64 parts, and more if the flow changes often."""
    edges = problem.velocity.timeline.cut(time, time + span)
    count = int(np.clip(problem.inflow.rate * span, 8, 64))
    least = 1 if problem.velocity.steady else 4 if len(edges) < 18 else 2
    return divided(edges, np.ceil(count * np.diff(edges) / span - 1e-9).astype(int).clip(least))


def share_to_zero(before: Floats, after: Floats) -> Floats:
    """Return how far from `before` to `after` a height first is zero or less; else 1."""
    return np.clip(ratio(before, before - after, np.where(before > 0, 1.0, 0.0)), 0, 1)
