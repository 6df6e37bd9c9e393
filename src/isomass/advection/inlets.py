"""Small patches of the open faces, over which what enters is integrated."""

import numpy as np

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.timeline import GOLDEN
from isomass.advection.velocity import on_mesh
from isomass.mesh.cells import Cells
from isomass.support.arrays import INDEX, Floats, Indices, owners, rows

_PLASTIC = 0.7548776662466927, 0.5698402909980532  # As the golden ratio, for two axes.


class Patches:
    """Cuts some `faces` of the boundary: a segment into `parts`, and a polygon into triangles,
    unless `parts` is 1.

    Attributes:
        owners: for each patch, its place among the faces.
        centres, inward: their centres, and their inward normals times their sizes, as columns.
    """

    def __init__(self, boundary: DomainBoundary, faces: Indices, parts: int) -> None:
        self.mesh = mesh = boundary.mesh
        self.owners: np.ndarray
        self.centres, self.owners = boundary.centres[:, faces], np.arange(len(faces))
        self.inward = -boundary.normals[:, faces] * boundary.areas[faces]
        self.corners = self.centres.T[:, None]
        if mesh.dim == 1 or parts == 1 or len(faces) == 0:
            return
        offsets, places = rows(boundary.faces.offsets, faces)
        points = mesh.points[boundary.faces.nodes[places]]
        if mesh.dim == 2:
            ends = np.linspace(points[::2], points[1::2], parts + 1, axis=1)
            corners = np.stack([ends[:, :-1], ends[:, 1:]], 2)
            self.owners = self.owners.repeat(parts)
        else:
            following, self.owners = np.arange(1, len(points) + 1), owners(offsets)
            following[offsets[1:] - 1] = offsets[:-1]
            corners = np.stack([self.centres.T[self.owners], points, points[following]], axis=1)
        points = on_mesh(corners.reshape(-1, mesh.n_coordinates).T, mesh).T.copy()
        numbers = np.arange(len(points) + 1, dtype=INDEX)
        patches = Cells(numbers[:: mesh.dim].copy(), numbers[:-1])
        centres = mesh.space.face_centres(patches, points)
        signs = mesh.topology.signs[boundary.cells[faces[self.owners]]]
        self.centres, self.corners = centres.T, points.reshape(len(centres), mesh.dim, -1)
        self.inward = -mesh.space.area_vectors(patches, points, centres).T * signs

    def __len__(self) -> int:
        return len(self.owners)

    def samples(self, count: int, turn: int) -> Floats:
        """Return rows of evenly spread points, `count` in each patch if it has a size.

        They are others in each `turn`, so that together the turns leave no gap.
        """
        corners = self.corners
        if corners.shape[1] == 1:
            return corners[:, 0]
        if corners.shape[1] == 2:
            along = (np.arange(count // 2) + (0.5 + turn * GOLDEN) % 1) / (count // 2)
            along = np.r_[along, 1 - along]  # Mirrored, they are exact for a linear function.
            shares = np.column_stack([1 - along, along])
        else:
            numbers = np.arange(count // 3) + turn % 10**6 * (count // 3)
            pairs = np.sort((0.5 + np.outer(numbers, _PLASTIC)) % 1, axis=1)
            shares = np.diff(pairs, axis=1, prepend=0, append=1)
            shares = np.vstack([np.roll(shares, k, axis=1) for k in range(3)])
        first = corners[:, :1]
        return (first + shares[:, 1:] @ (corners[:, 1:] - first)).reshape(-1, corners.shape[2])
