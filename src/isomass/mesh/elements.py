"""Cells as finite elements of the lowest order, with a value at each corner.

A corner's *share* is the integral of its shape function over the cell's volume. Shares are never
negative, and weigh the corners to the cell's centroid, so a linear field has its true mean. They
are those of P1 in a simplex, and of Q1 in a quadrilateral, hexahedron, wedge or pyramid. Where that
misses the centroid, and in other cells, they are the nearest in relative entropy that do not.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count, upper_triangle
from isomass.support.arrays import EPSILON, Flags, Floats, Indices, indices, owners, ratio, sums_by
from isomass.support.cached import cached_property

_SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
_BOXES = {2: np.array(_SQUARE), 3: np.array([(*xy, z) for z in (-1, 1) for xy in _SQUARE])}
# By dimension and number of corners, the corner at each of those of a box.
_AS_BOX = {
    (2, 4): [0, 1, 2, 3],
    (3, 5): [0, 1, 2, 3, 4, 4, 4, 4],
    (3, 6): [0, 1, 2, 2, 3, 4, 5, 5],
    (3, 8): [0, 1, 2, 3, 4, 5, 6, 7],
}
_BATCH = 16384
_STEPS = 60  # of Newton's method; each shrinks a vanishing share by e


class Elements:
    """Holds arrays over the corners of a mesh's cells, in the order of `topology.cells.nodes`.

    `spokes` lead from the centroid to each corner, in the cell's frame.
    """

    def __init__(self, mesh: Geometry) -> None:
        self.mesh, self.offsets = mesh, mesh.topology.cells.offsets
        self.starts, self.cells = self.offsets[:-1], owners(self.offsets)
        self.spokes = mesh.points[mesh.topology.cells.nodes] - mesh.centroids[self.cells]
        if mesh.space.curved:
            self.spokes = np.einsum("cak,ck->ca", mesh.bases[self.cells], self.spokes)

    def sums(self, rows: Floats) -> Floats:
        """Return the sum over each cell's corners, along the first axis."""
        return np.add.reduceat(rows, self.starts)

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the least `lower` and the greatest `upper` at each cell's corners, or NaN."""
        return np.minimum.reduceat(lower, self.starts), np.maximum.reduceat(upper, self.starts)

    @cached_property
    def shares(self) -> Floats:
        mesh, shares = self.mesh, 1 / np.diff(self.offsets)[self.cells]
        for cells, places, box in self.groups(mesh.volumes > 0):
            if box is not None:
                radii = mesh.centroids[cells, 0] if mesh.space.revolved else None
                shares[places] = _box_shares(self.spokes[places], box, radii)
        return self.tilted(shares, mesh.volumes > 0, np.zeros((len(mesh), mesh.dim)))

    @cached_property
    def volumes(self) -> Floats:
        """Return the integral of each corner's shape function."""
        return self.shares * self.mesh.volumes[self.cells]

    def covered(self, volumes: Floats, centres: Floats) -> Floats:
        """Return the corners' `volumes` in parts of the cells, which have these sizes and centres.

        The smaller of a part and its rest is shared out, as that seldom overfills a corner.
        """
        whole, cells = self.mesh.volumes, self.cells
        large, rests = 2 * volumes > whole, np.maximum(whole - volumes, 0)
        goals = centres * np.where(large, -ratio(volumes, rests, 0.0), 1.0)[:, None]
        shares = self.tilted(self.shares, (volumes > 0) & (rests > 0), goals)
        parts = np.minimum(shares * np.where(large, rests, volumes)[cells], self.volumes)
        room, missing = self.volumes - parts, np.where(large, rests, volumes) - self.sums(parts)
        parts += room * ratio(np.maximum(missing, 0), self.sums(room), 0.0)[cells]
        return np.where(large[cells], np.maximum(self.volumes - parts, 0), parts)

    def tilted(self, shares: Floats, chosen: Flags, goals: Floats) -> Floats:
        """Return shares that weigh the spokes of the `chosen` cells to their `goals`."""
        shares, centroids = shares.copy(), self.mesh.centroids
        misses = np.abs(self.sums(shares[:, None] * self.spokes) - goals)
        noise = np.abs(centroids).max(axis=1) + np.abs(self.spokes[self.starts]).max(axis=1)
        for cells, places, _ in self.groups(chosen & (misses.max(axis=1) > 4 * EPSILON * noise)):
            spokes = self.spokes[places]
            axes = orthonormal_axes(spokes - spokes.mean(axis=1, keepdims=True))
            shares[places] = _tilted(shares[places], (spokes - goals[cells, None]) @ axes)
        return shares

    @cached_property
    def basis(self) -> Floats:
        """Return a polynomial for each corner that stands for its shape function, and has its mean.

        That is a plane through the corners, and in a quadrilateral or hexahedron also the products
        of two of its own coordinates. It is exact in a simplex and in a parallelogram.
        """
        mesh, dim = self.mesh, self.mesh.dim
        twisted = dim > 1 and (np.diff(self.offsets) == 2**dim).any()
        basis = np.zeros((len(self.cells), moment_count(dim, 2 if twisted else 1)))
        for _, places, box in self.groups(mesh.volumes > 0):
            spokes = self.spokes[places]
            spokes -= spokes.mean(axis=1, keepdims=True)
            axes = orthonormal_axes(spokes)
            basis[places, 1 : 1 + dim] = slopes = spokes @ axes @ axes.swapaxes(1, 2)
            if box is not None and places.shape[1] == 2**dim:
                basis[places, 1 + dim :] = _twists(spokes, slopes)
        basis[:, 0] = self.shares
        if twisted:
            squares = upper_triangle(mesh.second_moments)[self.cells]
            basis[:, 0] -= np.einsum("ck,ck->c", basis[:, 1 + dim :], squares)
        return basis

    def groups(self, chosen: Flags) -> Iterator[tuple[Indices, np.ndarray, list[int] | None]]:
        """Yield batches of like cells, the places of their corners, and how they map to a box."""
        sizes, faces = np.diff(self.offsets), self.mesh.topology.cells.faces
        kinds = sizes if faces is None else np.where(np.diff(faces.first) > 0, -sizes, sizes)
        for kind in np.unique(kinds[chosen]).tolist():
            members = indices(chosen & (kinds == kind))
            for cells in np.split(members, range(_BATCH, len(members), _BATCH)):
                places = self.starts[cells, None] + np.arange(abs(kind))
                yield cells, places, _AS_BOX.get((self.mesh.dim, kind))


def orthonormal_axes(spokes: Floats) -> Floats:
    """Return for each `(k, d)` table the map that makes its columns orthonormal (Gram-Schmidt)."""
    columns, dim = spokes.copy(), spokes.shape[2]
    axes = np.tile(np.eye(dim), (len(spokes), 1, 1))
    for a in range(dim):
        for b in range(a):
            along = np.einsum("nk,nk->n", columns[..., a], columns[..., b])[:, None]
            columns[..., a] -= along * columns[..., b]
            axes[..., a] -= along * axes[..., b]
        scale = ratio(1.0, np.linalg.norm(columns[..., a], axis=1, keepdims=True), 0.0)
        columns[..., a] *= scale
        axes[..., a] *= scale
    return axes


def _box_shares(spokes: Floats, box: list[int], radii: Floats | None) -> Floats:
    """Integrate the shape functions of Q1 by Gauss's two points along each axis, which is exact."""
    signs, corners = _BOXES[spokes.shape[2]], spokes[:, box]
    integrals = np.zeros(corners.shape[:2])
    for factors in 1 + signs[:, None] * signs / np.sqrt(3):
        shapes = factors.prod(axis=1) / len(signs)
        sizes = np.linalg.det((shapes[:, None] * signs / factors).T @ corners)
        sizes *= 1.0 if radii is None else radii + corners[..., 0] @ shapes
        integrals += sizes[:, None] * shapes
    shares = integrals @ np.eye(spokes.shape[1])[box]
    shares = np.maximum(
        ratio(shares * np.sign(total := shares.sum(axis=1, keepdims=True)), np.abs(total), 1.0),
        1e-3,
    )
    return shares / shares.sum(axis=1, keepdims=True)


def _tilted(shares: Floats, spokes: Floats) -> Floats:
    """Multiply the shares by the exponential of a linear function, to weigh the spokes to zero."""
    active, ridge = np.arange(len(shares)), 1e-15 * np.eye(spokes.shape[2])
    for _ in range(_STEPS):
        means = shares[active, None] @ spokes[active]
        off = np.abs(means).max(axis=(1, 2)) > 4 * EPSILON
        active, means = active[off], means[off]
        if len(active) == 0:
            break
        own, arms = shares[active], spokes[active] - means
        steps = -(
            arms
            @ np.linalg.solve(
                arms.swapaxes(1, 2) * own[:, None] @ arms + ridge, means.swapaxes(1, 2)
            )
        )[..., 0]
        own *= np.exp(steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / 3, 1))
        shares[active] = own / own.sum(axis=1, keepdims=True)
    return shares


def _twists(spokes: Floats, slopes: Floats) -> Floats:
    """Return for each corner of boxes the quadratic terms that fit what its plane misses."""
    dim = spokes.shape[2]
    signs, (p, q) = _BOXES[dim], np.triu_indices(dim)
    edges = signs.T @ spokes / len(signs)
    sound = np.abs(np.linalg.det(edges)) > EPSILON * np.linalg.norm(edges, axis=2).prod(axis=1)
    own = np.linalg.inv(np.where(sound[:, None, None], edges, np.eye(dim))) * sound[:, None, None]
    terms = np.zeros((*spokes.shape[:2], len(p)))
    for a, b in combinations(range(dim), 2):
        pattern = signs[:, a] * signs[:, b] / len(signs)
        sizes = pattern - np.einsum("nd,nkd->nk", pattern @ spokes, slopes)
        products = own[:, p, a] * own[:, q, b] + (p != q) * own[:, q, a] * own[:, p, b]
        terms += sizes[..., None] * products[:, None]
    return terms


def point_volumes(mesh: Geometry) -> Floats:
    """Return the integral of each point's shape function."""
    topology = mesh.topology
    weights = Elements(mesh).volumes if len(mesh) else np.empty(0)
    return sums_by(topology.cells.nodes, weights, topology.n_points)
