"""The boundary of the domain, and which of its faces the flow crosses."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.seams import unit_vectors
from isomass.support.arrays import INDEX, Flags, Floats, Indices, owners
from isomass.support.cached import cached_property

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_CORNER = 0.4  # Beyond this angle between a face and the mean at its point, a wall is not curved.


class DomainBoundary:
    """Holds the boundary faces' cells, centres, areas and outward normals. Points are `(d, n)`.

    The faces of the `coast` are walls, whatever the flow does.
    """

    def __init__(self, mesh: Geometry, coast: Flags | None = None) -> None:
        self.mesh = mesh
        self.sides, self.cells, self.faces = mesh.topology.connectivity.boundary
        self.coast = np.zeros(len(self), bool) if coast is None else coast
        self.centres = self.normals = np.empty((mesh.n_coordinates, 0))
        self.areas = np.ones(len(self))  # In 1D a face has size 1, and in 2D its length.
        if len(self):
            centres = mesh.space.face_centres(self.faces, mesh.points)
            if mesh.dim == 1:
                normals = np.sign(centres - mesh.centroids[self.cells])
            else:
                vectors = mesh.space.area_vectors(self.faces, mesh.points, centres)
                self.areas = np.linalg.norm(vectors, axis=1)
                normals = unit_vectors(vectors) * mesh.topology.signs[self.cells, None]
            self.centres, self.normals = centres.T, normals.T

    def __len__(self) -> int:
        return len(self.cells)

    def crossed(
        self, velocity: Callable[[float, Floats], Floats], times: Iterable[float], speed: float
    ) -> Flags:
        """Return whether the flow crosses each face at any of the `times`; the others are walls.

        The faces of a curved wall are chords, which a flow along the wall crosses a little.
        `speed` is that of the whole flow, against which round-off is judged.
        """
        crossed, face = np.zeros(len(self), bool), owners(self.faces.offsets)
        points = np.hstack([self.centres, self.mesh.points[self.faces.nodes].T])
        faces = np.concatenate([np.arange(len(self)), face])
        normals = self.normals[:, faces]
        for time in () if self.coast.all() else times:
            flow = velocity(time, points)
            allowed = self._slack * np.linalg.norm(flow, axis=0) + 1e-9 * speed
            crossed[faces[np.abs((flow * normals).sum(axis=0)) > allowed]] = True
        return crossed & ~self.coast

    def blurred(self, values: Floats, passes: int) -> Floats:
        """Return values on the faces, averaged so often with those that share a point."""
        face, nodes = owners(self.faces.offsets), self.nodes
        for _ in range(passes):
            means = np.bincount(nodes, values[face])[nodes] / np.bincount(nodes)[nodes]
            values = np.bincount(face, means) / np.diff(self.faces.offsets)
        return values

    @property
    def curved(self) -> Flags:
        """Whether each face is a chord of a curve."""
        return self._slack[: len(self)] > 1e-3

    @cached_property
    def nodes(self) -> Indices:
        """The points of the faces, with one name for those that count as one."""
        same = self.mesh.topology.connectivity.same
        return self.faces.nodes if same is None else same[self.faces.nodes]

    def nearest(self, points: Floats) -> Indices:
        """Return the face nearest to each point. Faces that differ in size count as discs."""
        if points.size == 0:
            return np.empty(0, INDEX)
        places = self.mesh.space.wrap(self.mesh, points)
        if self.areas.max() <= 2 * self.areas.min():
            return self._tree.query(places.T)[1]
        faces = self._tree.query(places.T, min(8, len(self)))[1]
        steps = places[:, :, None] - self.centres[:, faces]
        heights = (steps * self.normals[:, faces]).sum(axis=0) ** 2
        beside = np.sqrt(np.abs((steps**2).sum(axis=0) - heights)) - self._radii[faces]
        return faces[np.arange(len(faces)), (heights + beside.clip(0) ** 2).argmin(axis=1)]

    def heights(self, points: Floats, faces: Indices) -> Floats:
        """Return how far each point is beyond the plane of its face."""
        steps = self.mesh.space.wrap(self.mesh, points) - self.centres[:, faces]
        return (steps * self.normals[:, faces]).sum(axis=0)

    def depth(self, points: Floats) -> Floats:
        """Return about how far each point is outside the domain; negative inside."""
        mesh = self.mesh
        if mesh.axes is None:
            return self.heights(points, self.nearest(points))
        low, high = mesh.extent.reshape(2, -1, 1)
        return np.maximum(low - points, points - high)[mesh.topology.periods == 0].max(axis=0)

    @cached_property
    def _radii(self) -> Floats:
        spokes = self.mesh.points[self.faces.nodes] - self.centres.T[owners(self.faces.offsets)]
        return np.minimum.reduceat(np.linalg.norm(spokes, axis=1), self.faces.offsets[:-1])

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.centres.T)

    @cached_property
    def _slack(self) -> Floats:
        """Return the sine of the angle at which flow may cross a wall, at centres then points."""
        face, nodes = owners(self.faces.offsets), self.nodes
        normals = self.normals[:, face]
        means = np.array([np.bincount(nodes, row)[nodes] for row in normals], np.float64)
        means /= np.maximum(np.linalg.norm(means, axis=0), 1e-300)
        angles = np.linalg.norm(means - normals, axis=0)
        bends = np.maximum.reduceat(np.where(angles < _CORNER, angles, 0), self.faces.offsets[:-1])
        return np.concatenate([bends, 3 * bends[face]]) + 1e-6
