"""Plane sections of 3D meshes, for pictures."""

from dataclasses import dataclass

import numpy as np

from isomass.files.ragged import padded, take_cells
from isomass.mesh import Mesh, cells_of, geometry_of
from isomass.mesh.cells import Cells
from isomass.mesh.sides import sides_of
from isomass.support.arrays import INDEX, Flags, Floats, offsets_from, owners


@dataclass(frozen=True)
class Plane:
    """Where the coordinate `axis` equals `level`."""

    axis: int
    level: float

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]} = {self.level:.4g}"


def best_plane(mesh: Mesh, values: Floats) -> Plane:
    """Try a few planes, and return the one on which the field varies most, over most cells."""
    scores = {}
    for axis in (2, 1, 0):
        for level in np.quantile(mesh.centroids[..., axis], [0.5, 0.3, 0.7], method="lower"):
            plane = Plane(axis, float(level))
            cut = values.ravel()[_is_cut(mesh, plane) & ~np.isnan(values.ravel())]
            if cut.size:
                scores[plane] = (np.ptp(cut) * np.sqrt(cut.size), cut.size)
    return max(scores, key=lambda plane: scores[plane], default=Plane(2, mesh.points[:, 2].mean()))


def section(mesh: Mesh, plane: Plane) -> tuple[Floats, np.ndarray]:
    """Return the polygons in which the plane cuts cells, as a table of corners, and those cells.

    Corners are joined in order of angle, which is exact for convex cells and near for others.
    """
    cut = np.flatnonzero(_is_cut(mesh, plane))
    if len(cut) == 0:
        return np.zeros((0, 3, 2)), cut
    heights = mesh.points[:, plane.axis] - plane.level
    faces = sides_of(take_cells(cells_of(mesh), cut), 3)
    starts, ends = sides_of(Cells(faces.offsets, faces.nodes), 2).nodes.reshape(-1, 2).T
    rising = (heights[starts] <= 0) & (heights[ends] > 0)  # One of an edge's two faces has it so.
    cell, starts, ends = owners(faces.offsets[faces.first])[rising], starts[rising], ends[rising]
    flat = np.delete(mesh.points, plane.axis, axis=1)
    share = heights[starts] / (heights[starts] - heights[ends])
    corners = flat[starts] + share[:, None] * (flat[ends] - flat[starts])

    sizes = np.bincount(cell, minlength=len(cut))
    centres = np.column_stack([np.bincount(cell, each) / sizes for each in corners.T])
    order = np.lexsort((np.arctan2(*(corners - centres[cell]).T), cell))
    return corner_table(corners, Cells(offsets_from(sizes), order.astype(INDEX))), cut


def corner_table(points: Floats, polygons: Cells) -> Floats:
    """Return a row of corners for each polygon, filled up with its first."""
    return points[padded(polygons, polygons.nodes[polygons.offsets[:-1]])]


def _is_cut(mesh: Mesh, plane: Plane) -> Flags:
    low, high = geometry_of(mesh).boxes[:, plane.axis :: 3].T
    return (low <= plane.level) & (plane.level < high)
