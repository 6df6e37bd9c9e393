"""A velocity between the points of a mesh, at which it is given.

It is multilinear on a rectilinear grid, and otherwise linear on the simplices of each cell. Outside
the mesh it goes on with the nearest cell's gradient. A linear flow is exact.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.velocity import on_mesh
from isomass.mesh.boxtree import BoxTree
from isomass.mesh.seams import centres_of
from isomass.mesh.simplices import cut
from isomass.support.arrays import INDEX, Floats, Indices, owners
from isomass.support.cached import cached_property
from isomass.support.jit import kernel
from isomass.support.threads import run_blocks


class _Simplices(NamedTuple):
    """Cell `c` has the simplices `first[c]:first[c + 1]`, which meet at its apex."""

    first: Indices
    apexes: Floats
    speeds: Floats  # the velocity at each apex
    inverses: Floats  # the map from an offset to the shares of a simplex's other corners
    rises: Floats  # the velocities at those corners, less the apex's
    volumes: Floats


class Snapshot:
    """Holds the velocities at the points at one time, as rows."""

    def __init__(self, interpolator: "Interpolator", values: Floats) -> None:
        self.interpolator, self.values = interpolator, values

    @cached_property
    def simplices(self) -> _Simplices:
        speeds, rises = self.interpolator.spokes(self.values)
        return self.interpolator.simplices._replace(speeds=speeds, rises=rises)

    @cached_property
    def gradients(self) -> Floats:
        """The mean of d velocity[j] / d x[i] over each cell."""
        offsets, _, _, inverses, rises, volumes = self.simplices
        sums = np.add.reduceat(volumes[:, None, None] * (inverses @ rises), offsets[:-1])
        totals = np.add.reduceat(volumes, offsets[:-1])
        return sums / np.where(totals == 0, 1, totals)[:, None, None]


class Interpolator:
    """Holds what interpolation needs to know of the mesh, for any number of snapshots."""

    def __init__(self, boundary: DomainBoundary) -> None:
        self.mesh, self.boundary = boundary.mesh, boundary

    def __call__(self, snapshots: Sequence[Snapshot], points: Floats) -> list[Floats]:
        """Return each snapshot's velocities at the points `(d, n)`."""
        points = on_mesh(self.mesh.space.wrap(self.mesh, points), self.mesh)
        if self.mesh.axes is not None:
            return [self._multilinear(each.values, points) for each in snapshots]
        places, tree = np.ascontiguousarray(points.T), self._tree
        tables = [each.simplices for each in snapshots]
        found = np.empty((len(snapshots), *places.shape))

        def interpolate(start: int, stop: int) -> None:
            some, near = places[start:stop], None
            offsets, cells = tree.search(np.hstack([some, some]))
            for snapshot, table, out in zip(snapshots, tables, found[:, start:stop], strict=True):
                lost = ~_interpolate(some, offsets, cells, table, out)
                if lost.any():
                    near = self._nearest(some[lost]) if near is None else near
                    steps = some[lost] - table.apexes[near]
                    rise = np.einsum("ni,nij->nj", steps, snapshot.gradients[near])
                    out[lost] = table.speeds[near] + rise

        run_blocks(interpolate, len(places))
        if self.mesh.space.curved:
            found -= (found * places).sum(axis=2, keepdims=True) * places
        return [each.T for each in found]

    @cached_property
    def simplices(self) -> _Simplices:
        """The simplices' geometry. A snapshot replaces their `speeds` and `rises` with its own."""
        mesh = self.mesh
        apexes, corners = self.spokes(mesh.points)
        offsets = mesh.topology.sides.first if mesh.space.curved else self._cut(mesh.points)[0]
        cells, frames = owners(offsets), corners
        if mesh.space.curved:  # The third way, upwards, takes no share.
            frames = np.concatenate([corners, apexes[cells, None]], axis=1)
        volumes = np.linalg.det(frames)
        whole = np.add.reduceat(np.abs(volumes), offsets[:-1])
        sound = (np.abs(volumes) > 1e-9 * whole[cells]) & (mesh.volumes[cells] > 0)
        inverses = np.zeros((len(frames), mesh.n_coordinates, mesh.dim))
        inverses[sound] = np.linalg.inv(frames[sound])[:, :, : mesh.dim]
        return _Simplices(offsets, apexes, apexes, inverses, corners, volumes * sound)

    def spokes(self, values: Floats) -> tuple[Floats, Floats]:
        """Return `values` at each cell's apex, and at each simplex's other corners less those."""
        topology = self.mesh.topology
        centres = centres_of(topology.cells, values)
        if not self.mesh.space.curved:
            return centres, self._cut(values)[1]
        ends = values[topology.sides.nodes].reshape(-1, 2, 3)
        return centres, ends - centres[owners(topology.sides.first), None]

    def _cut(self, values: Floats) -> tuple[Indices, Floats, Floats]:
        topology, cells = self.mesh.topology, np.arange(len(self.mesh), dtype=INDEX)
        return cut(values, topology.sides, cells, centres_of(topology.cells, values))

    def _nearest(self, places: Floats) -> Indices:
        if len(self.boundary):
            return self.boundary.cells[self.boundary.nearest(places.T)]
        gaps = (((self.mesh.centroids - place) ** 2).sum(axis=1) for place in places)
        return np.array([gap.argmin() for gap in gaps], INDEX)

    @cached_property
    def _tree(self) -> BoxTree:
        low, high = np.split(self.mesh.boxes, 2, axis=1)
        margin = 1e-6 * (high - low).max(axis=1, keepdims=True)
        return BoxTree(np.hstack([low - margin, high + margin]))

    def _multilinear(self, values: Floats, points: Floats) -> Floats:
        assert self.mesh.axes is not None
        first, stride, steps = np.zeros(points.shape[1], np.int64), 1, []
        for axis, x in zip(self.mesh.axes[::-1], points[::-1], strict=True):
            way = np.sign(axis[-1] - axis[0])
            cell = np.searchsorted(way * axis[1:-1], way * x)
            share = (x - axis[cell]) / (axis[cell + 1] - axis[cell])
            steps.append(((0, 1 - share), (stride, share)))
            first, stride = first + cell * stride, stride * len(axis)
        base = values.take(first, axis=0).T
        found = base.copy()
        for corner in itertools.islice(itertools.product(*steps), 1, None):
            other = values.take(first + sum(step for step, _ in corner), axis=0).T
            found += np.prod([share for _, share in corner], axis=0) * (other - base)
        return found


@kernel
def _interpolate(
    points: Floats, offsets: Indices, cells: Indices, simplices: _Simplices, found: Floats
) -> np.ndarray:
    """Use the simplex that a point is deepest in. Return which points are in or beside one."""
    first, apexes, speeds, inverses, rises, volumes = simplices
    (_, width, dim), located = inverses.shape, np.zeros(len(points), np.bool_)
    shares = np.empty(dim)
    for p in range(len(points)):
        best = -0.25
        for k in range(offsets[p], offsets[p + 1]):
            cell = cells[k]
            for s in range(first[cell], first[cell + 1] if best < 0 else 0):
                depth = rest = 1.0
                for j in range(dim):
                    shares[j] = 0.0
                    for i in range(width):
                        shares[j] += (points[p, i] - apexes[cell, i]) * inverses[s, i, j]
                    depth, rest = min(depth, shares[j]), rest - shares[j]
                if min(depth, rest) > best and volumes[s] != 0:
                    best, located[p] = min(depth, rest), True
                    for i in range(width):
                        found[p, i] = speeds[cell, i]
                        for j in range(dim):
                            found[p, i] += shares[j] * rises[s, j, i]
    return located
