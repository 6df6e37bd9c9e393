"""What the library asks of the space in which a mesh lies."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

from isomass.mesh.cells import Cells, Faces
from isomass.mesh.spaces.frames import CellFrames
from isomass.support.arrays import Flags, Floats, Indices

if TYPE_CHECKING:
    from isomass.mesh.geometry import Geometry
    from isomass.mesh.seams import Gauge
    from isomass.mesh.topology import CellNeighbours


class Measures(NamedTuple):
    """Holds what one pass over the cells gives."""

    volumes: Floats
    centroids: Floats
    convex: Flags  # in 2D only


class Space(Protocol):
    """Answers the questions that depend on the shape of space. A `Topology` holds one.

    Points are rows `(n, n_coordinates)`, but columns in `move` and `wrap`, as in all advection.
    Users give and see *coordinates*, which on the sphere are degrees and elsewhere the points.
    """

    name: str
    allows_rectilinear: bool  # The pieces of two rectilinear grids are products of intervals.
    allows_sweeps: bool  # The regions that faces sweep may stand in for intersections.
    allows_fused: bool  # The fused kernel may remap a moving 2D structured mesh.
    revolved: bool = False  # Each cell is a ring about the axis x = 0.
    curved: bool  # Each cell has two axes of its own, and a point has three coordinates.

    def n_coordinates(self, dim: int) -> int:
        """Return the number of coordinates of a point, for cells of dimension `dim`."""

    def embedded(self, coordinates: Floats) -> Floats:
        """Return the points at these coordinates."""

    def shown(self, points: Floats) -> Floats:
        """Return the coordinates of these points, as users see them."""

    def for_polygons(self) -> Space:
        """Return this space for cells of any shape, such as a move makes."""

    def measure(self, mesh: Geometry) -> Measures:
        """Measure the cells, and refuse tangled ones. Without `axes`, volumes are signed."""

    def quick_volumes(self, mesh: Geometry) -> Floats | None:
        """Return the positive volumes if that costs less than `measure`, else None."""

    def sections(self, mesh: Geometry) -> Floats:
        """Return the volumes to compare with lengths: of a ring, the area of its section."""
        return mesh.volumes

    def broken(self, mesh: Geometry) -> Flags | None:
        """Flag the tangled cells that `measure` allows if they hold no value; None if none are."""

    def copies(self, mesh: Geometry) -> Indices | None:
        """Return for each cell the one that stands for all its copies; None if none repeats."""

    def bases(self, mesh: Geometry) -> Floats:
        """Return the axes of each cell's frame, if the space is curved."""

    def second_moments(self, mesh: Geometry, cells: Indices) -> Floats:
        """Return the mean of `x x^T` over each of the `cells` in its own frame, `(n, dim, dim)`."""

    def boxes(self, mesh: Geometry) -> Floats:
        """Return each cell's bounding box, as a row (low..., high...)."""

    def extent(self, mesh: Geometry) -> Floats:
        """Return a box that holds the whole mesh."""

    def tolerance_volumes(self, mesh: Geometry, cells: Indices, max_coordinate: float) -> Floats:
        """Return the volume of a layer of round-off on each of the `cells`."""

    def quadrature(self, mesh: Geometry, cells: Indices) -> tuple[Indices, Floats, Floats]:
        """Return offsets by cell, coordinates and relative weights of a rule exact to degree 5."""

    def face_centres(self, faces: Cells, points: Floats) -> Floats:
        """Return the centre of each face."""

    def area_vectors(self, faces: Cells, points: Floats, centres: Floats) -> Floats:
        """Return the faces' normals times their sizes, pointing out of a positive cell."""

    def gauge(self, sides: Faces, cells: Indices, points: Floats, volumes: Floats) -> Gauge:
        """Return the scales that decide whether the `cells`, which have these volumes, touch."""

    def neighbours(self, mesh: Geometry) -> CellNeighbours:
        """Return the cells from which stencils grow: those across each side, at least."""

    def frames(self, mesh: Geometry, degree: int) -> CellFrames:
        """Return what `frames.offset` needs to place a neighbour in a cell's frame."""

    def move(self, points: Floats, velocities: Floats, span: float) -> Floats:
        """Return the points after they have kept these velocities for a time `span`."""

    def wrap(self, mesh: Geometry, points: Floats) -> Floats:
        """Return a copy of the points, brought into the mesh along its periodic axes."""

    def clipper(self, source: Geometry, target: Geometry) -> str:
        """Return the key by which `overlap.intersect` knows how to cut these meshes."""
