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
    """Holds the boundary faces' cells, centres, areas and outward normals. Points are `(d, n)`."""

    def __init__(self, mesh: Geometry) -> None:
        self.mesh = mesh
        self.sides, self.cells, self.faces = mesh.topology.connectivity.boundary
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
        for time in times if len(self) else ():
            flow = velocity(time, points)
            allowed = self._slack * np.linalg.norm(flow, axis=0) + 1e-9 * speed
            crossed[faces[np.abs((flow * self.normals[:, faces]).sum(axis=0)) > allowed]] = True
        return crossed

    def nearest(self, points: Floats) -> Indices:
        """Return the face whose centre is nearest to each point."""
        return self._tree.query(points.T)[1] if points.size else np.empty(0, INDEX)

    def depth(self, points: Floats) -> Floats:
        """Return about how far each point is outside the domain; negative inside."""
        mesh = self.mesh
        if mesh.axes is None:
            faces = self.nearest(points)
            return ((points - self.centres[:, faces]) * self.normals[:, faces]).sum(axis=0)
        low, high = mesh.extent.reshape(2, -1, 1)
        return np.maximum(low - points, points - high)[mesh.topology.periods == 0].max(axis=0)

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.centres.T)

    @cached_property
    def _slack(self) -> Floats:
        """Return the sine of the angle at which flow may cross a wall, at centres then points."""
        face, same = owners(self.faces.offsets), self.mesh.topology.connectivity.same
        nodes = self.faces.nodes if same is None else same[self.faces.nodes]
        normals = self.normals[:, face]
        means = np.array([np.bincount(nodes, row)[nodes] for row in normals], np.float64)
        means /= np.maximum(np.linalg.norm(means, axis=0), 1e-300)
        angles = np.linalg.norm(means - normals, axis=0)
        bends = np.maximum.reduceat(np.where(angles < _CORNER, angles, 0), self.faces.offsets[:-1])
        return np.concatenate([bends, 3 * bends[face]]) + 1e-6
