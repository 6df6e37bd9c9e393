"""A steady velocity given at the mesh's points, as a flow solver writes it.

Between the points it is multilinear on a rectilinear grid, and otherwise linear on the simplices
of each cell. Outside the mesh it goes on with the nearest cell's gradient. A linear flow is exact.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.velocity import wrapped
from isomass.errors import InputError
from isomass.mesh.boxtree import BoxTree
from isomass.mesh.geometry import Geometry
from isomass.mesh.seams import centres_of
from isomass.mesh.simplices import cut
from isomass.support.arrays import INDEX, Floats, Indices, owners
from isomass.support.cached import cached_property
from isomass.support.checks import as_floats, require_finite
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


class NodalVelocity:
    """Interpolates `values`, of shape `(n_points, d)` or that of a grid's nodes and then d."""

    steady = True

    def __init__(self, values: ArrayLike, mesh: Geometry, boundary: DomainBoundary) -> None:
        topology, array = mesh.topology, as_floats(values, "velocity")
        flat = (topology.n_points, mesh.n_coordinates)
        if not topology.fits_points(array.shape):
            hint = ": transpose it" if array.shape == flat[::-1] else ""
            if len(mesh) in array.shape or array.shape[:-1] == topology.shape:
                hint = ": it fits the cells, and must be given at the points"
            raise InputError(
                f"velocity must be a function, or an array of the shape of mesh.points, {flat}, "
                f"not {array.shape}{hint}"
            )
        require_finite(array, "velocity")
        self.values, self.mesh, self.boundary = array.reshape(flat).copy(), mesh, boundary
        kinks = self._gradients - self._smooth_gradients
        squares = np.abs((kinks * (mesh.second_moments @ kinks)).sum(axis=(1, 2)))
        self.roughness = self._size(np.sqrt(squares))

    def __call__(self, time: float, points: Floats) -> Floats:
        points = wrapped(points, self.mesh)
        if self.mesh.axes is not None:
            return self._multilinear(points)
        places, found = np.ascontiguousarray(points.T), np.empty(points.T.shape)
        tree, simplices = self._tree, self._simplices

        def interpolate(start: int, stop: int) -> None:
            some = places[start:stop]
            offsets, cells = tree.search(np.hstack([some, some]))
            lost = ~_interpolate(some, offsets, cells, simplices, found[start:stop])
            if lost.any():
                near = self.boundary.cells[self.boundary.nearest(some[lost].T)]
                steps = some[lost] - simplices.apexes[near]
                rise = np.einsum("ni,nij->nj", steps, self._gradients[near])
                found[start:stop][lost] = simplices.speeds[near] + rise

        run_blocks(interpolate, len(places))
        return found.T

    def is_solenoidal(self, duration: float) -> bool:
        """Return whether the divergence, averaged over neighbours, is below its own noise."""
        gradients, smooth = self._gradients, self._smooth_gradients
        noise = min(self._size(gradients - smooth), 0.1 * self._size(gradients))
        span = np.ptp(self.mesh.extent.reshape(2, -1), axis=0).max()
        noise += 1e-6 * self._size(gradients) + 1e-11 * np.abs(self.values).max() / span
        return bool(self._size(np.trace(smooth, axis1=1, axis2=2)) <= noise)

    def _size(self, values: Floats) -> float:
        """Return the root mean square over the mesh."""
        squares = (values**2).reshape(len(values), -1).sum(axis=1)
        return float(np.sqrt(np.average(squares, weights=self.mesh.volumes)))

    @cached_property
    def _smooth_gradients(self) -> Floats:
        """Return the means over the cells that share a point with each."""
        node_cells, volumes = self.mesh.topology.node_cells, self.mesh.volumes
        cells, gradients = owners(node_cells.offsets), self._gradients

        def blur(values: Floats) -> Floats:
            at_points = np.bincount(node_cells.nodes, (volumes * values)[cells])
            return np.asarray(np.bincount(cells, at_points[node_cells.nodes]), np.float64)

        weights = np.maximum(blur(np.ones(len(volumes))), 1e-300)
        columns = [blur(column) / weights for column in gradients.reshape(len(volumes), -1).T]
        return np.column_stack(columns).reshape(gradients.shape)

    @cached_property
    def _tree(self) -> BoxTree:
        low, high = np.split(self.mesh.boxes, 2, axis=1)
        margin = 1e-6 * (high - low).max(axis=1, keepdims=True)
        return BoxTree(np.hstack([low - margin, high + margin]))

    @cached_property
    def _simplices(self) -> _Simplices:
        mesh, cells = self.mesh, np.arange(len(self.mesh), dtype=INDEX)
        apexes, speeds = (centres_of(mesh.topology.cells, at) for at in (mesh.points, self.values))
        offsets, corners, volumes = cut(mesh.points, mesh.topology.sides, cells, apexes)
        rises = cut(self.values, mesh.topology.sides, cells, speeds).corners
        sound = np.abs(volumes) > 1e-9 * mesh.volumes[owners(offsets)]
        sound &= mesh.volumes[owners(offsets)] > 0
        inverses = np.zeros_like(corners)
        inverses[sound] = np.linalg.inv(corners[sound])
        return _Simplices(offsets, apexes, speeds, inverses, rises, volumes * sound)

    @cached_property
    def _gradients(self) -> Floats:
        """Return the mean of d velocity[j] / d x[i] over each cell."""
        offsets, _, _, inverses, rises, volumes = self._simplices
        sums = np.add.reduceat(volumes[:, None, None] * (inverses @ rises), offsets[:-1])
        totals = np.add.reduceat(volumes, offsets[:-1])
        return sums / np.where(totals == 0, 1, totals)[:, None, None]

    def _multilinear(self, points: Floats) -> Floats:
        assert self.mesh.axes is not None
        first, stride, steps = np.zeros(points.shape[1], np.int64), 1, []
        for axis, x in zip(self.mesh.axes[::-1], points[::-1], strict=True):
            way = np.sign(axis[-1] - axis[0])
            cell = np.searchsorted(way * axis[1:-1], way * x)
            share = (x - axis[cell]) / (axis[cell + 1] - axis[cell])
            steps.append(((0, 1 - share), (stride, share)))
            first, stride = first + cell * stride, stride * len(axis)
        base = self.values.take(first, axis=0).T
        found = base.copy()
        for corner in itertools.islice(itertools.product(*steps), 1, None):
            values = self.values.take(first + sum(step for step, _ in corner), axis=0).T
            found += np.prod([share for _, share in corner], axis=0) * (values - base)
        return found


@kernel
def _interpolate(
    points: Floats, offsets: Indices, cells: Indices, simplices: _Simplices, found: Floats
) -> np.ndarray:
    """Use the simplex that a point is deepest in. Return which points are in or beside one."""
    first, apexes, speeds, inverses, rises, volumes = simplices
    dim, located = points.shape[1], np.zeros(len(points), np.bool_)
    shares = np.empty(dim)
    for p in range(len(points)):
        best = -0.25
        for k in range(offsets[p], offsets[p + 1]):
            cell = cells[k]
            for s in range(first[cell], first[cell + 1] if best < 0 else 0):
                depth = rest = 1.0
                for j in range(dim):
                    shares[j] = 0.0
                    for i in range(dim):
                        shares[j] += (points[p, i] - apexes[cell, i]) * inverses[s, i, j]
                    depth, rest = min(depth, shares[j]), rest - shares[j]
                if min(depth, rest) > best and volumes[s] != 0:
                    best, located[p] = min(depth, rest), True
                    for i in range(dim):
                        found[p, i] = speeds[cell, i]
                        for j in range(dim):
                            found[p, i] += shares[j] * rises[s, j, i]
    return located
