"""Cells as flat arrays: the form in which meshes are stored, read and written."""

from dataclasses import dataclass
from typing import NamedTuple

from isomass.support.arrays import Floats, Indices


class Corners(NamedTuple):
    """Gives kernels the corners of cell `c`, as `points[nodes[offsets[c]:offsets[c + 1]]]`."""

    points: Floats
    offsets: Indices
    nodes: Indices


class Faces(NamedTuple):
    """Holds the faces of general polyhedra, or the sides of any cells.

    Cell `c` has the faces `first[c]:first[c + 1]`, and face `f` the points
    `nodes[offsets[f]:offsets[f + 1]]`, in either direction. A face stands once for each cell.
    """

    first: Indices
    offsets: Indices
    nodes: Indices


class Rings(NamedTuple):
    """Zone `z` has the rings `first[z]:first[z + 1]`, and ring `r` the points from `offsets[r]`."""

    first: Indices
    offsets: Indices


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell `c` has the points `nodes[offsets[c]:offsets[c + 1]]`.

    In 3D a cell with `faces` is a general polyhedron, whose points are listed once each. A cell
    with none is a tetrahedron, pyramid, wedge or hexahedron by its number of points.
    """

    offsets: Indices
    nodes: Indices
    faces: Faces | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1
