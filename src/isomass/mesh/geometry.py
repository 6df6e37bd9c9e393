"""A topology at given positions, and what is measured from those. Each part is built on demand."""

import numpy as np

from isomass.errors import InputError
from isomass.mesh import structured
from isomass.mesh.cells import Corners
from isomass.mesh.curve import curve_keys
from isomass.mesh.spaces.base import Measures
from isomass.mesh.topology import CellNeighbours, Topology
from isomass.support.arrays import INDEX, Flags, Floats, Indices, rows
from isomass.support.cached import cached_property


class TangledError(InputError):
    """A cell is inverted or crosses itself."""


class Geometry:
    """Holds a mesh as the kernels see it: flat arrays over the cells, measured by its `space`.

    A rectilinear mesh is given by its `axes`, and makes its points only if they are asked for.
    Others are given by their points, or by the coordinates that users know them by.
    """

    def __init__(self, topology: Topology, positions: Floats | tuple[Floats, ...]) -> None:
        self.topology, self.space = topology, topology.space
        self.dim, self.n_coordinates = topology.dim, topology.n_coordinates
        self.axes = positions if isinstance(positions, tuple) else None
        self._is_measured = False
        if not isinstance(positions, tuple):
            if positions.shape[1] == self.n_coordinates:
                self.points = positions
            if positions.shape[1] == self.dim:
                self.coordinates = positions

    @classmethod
    def first(cls, topology: Topology, points: Floats) -> "Geometry":
        """Build the first geometry of a new topology, and record there which way cells turn."""
        geometry = cls(topology, points)
        signed, centroids, convex = topology.space.measure(geometry)
        topology.reference, topology.first_coordinates = (geometry.points, signed), points
        if topology.structured:
            topology.sign = 1.0 if signed.sum() >= 0 else -1.0
        if topology.structured and not topology.space.curved:  # See `broken`.
            folded = signed * topology.sign < 0
            geometry.refuse(folded, "is folded over: its nodes are out of order")
        geometry.measures = Measures(np.abs(signed), centroids, convex)
        geometry._is_measured = True
        return geometry

    def __len__(self) -> int:
        return self.topology.n_cells

    @cached_property
    def points(self) -> Floats:
        return self.space.embedded(self.coordinates)

    @cached_property
    def coordinates(self) -> Floats:
        if self.axes is None:
            return self.space.shown(self.points)
        return structured.product_points(self.axes)

    @cached_property
    def broken(self) -> Flags | None:
        """Return the tangled cells, which only the sphere lets pass; None if there are none."""
        return self.space.broken(self)

    @cached_property
    def copies(self) -> Indices | None:
        """Return for each cell one that stands for all that repeat it; None if all count."""
        return self.space.copies(self)

    @cached_property
    def bases(self) -> Floats:
        return self.space.bases(self)

    @cached_property
    def neighbours(self) -> CellNeighbours:
        """Return the cells from which stencils grow."""
        return self.space.neighbours(self)

    @property
    def corners(self) -> Corners:
        return Corners(self.points, self.topology.cells.offsets, self.topology.cells.nodes)

    @cached_property
    def measures(self) -> Measures:
        """Raises TangledError if a move has inverted or flattened a cell."""
        volumes, centroids, convex = self.space.measure(self)
        if self.axes is None:
            volumes *= self.topology.signs
            if not volumes.min() > 0:
                self.refuse((volumes <= 0) & (self.topology.signs != 0), "is inverted by the move")
        self._is_measured = True
        return Measures(volumes, centroids, convex)

    @cached_property
    def volumes(self) -> Floats:
        quick = None if self._is_measured else self.space.quick_volumes(self)
        return self.measures.volumes if quick is None else quick

    @cached_property
    def sections(self) -> Floats:
        """Return the volumes; of rings, the areas of their sections."""
        return self.space.sections(self)

    @property
    def centroids(self) -> Floats:
        return self.measures.centroids

    @cached_property
    def boxes(self) -> Floats:
        """Return a row (low..., high...) for each cell."""
        return self.space.boxes(self)

    @property
    def box_sizes(self) -> Floats:
        """Return the length of each cell's box along each axis."""
        return self.boxes[:, self.n_coordinates :] - self.boxes[:, : self.n_coordinates]

    @cached_property
    def sizes(self) -> Floats:
        """Return the mean length of a cell along each axis, from a sample."""
        cells = self.topology.cells
        offsets, places = rows(cells.offsets, slice(0, len(self), len(self) // 1024 + 1))
        corners, starts = self.points[cells.nodes[places]], offsets[:-1]
        sizes = np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts)
        return sizes.mean(axis=0)

    @cached_property
    def curve_keys(self) -> np.ndarray:
        """Return the cells' places along Morton's curve. Whoever has sorted the cells sets them."""
        return curve_keys(self.centroids, self.sizes)

    @cached_property
    def extent(self) -> Floats:
        """Return the box of the whole mesh."""
        return self.space.extent(self)

    @cached_property
    def second_moments(self) -> Floats:
        """Return the mean of `x x^T` over each cell, about its centroid."""
        return self.space.second_moments(self, np.arange(len(self), dtype=INDEX))

    def refuse(self, faulty: Flags, fault: str) -> None:
        """Raise a TangledError that names the first `faulty` cell, if there is one."""
        if faulty.any():
            cell, cells = np.argmax(faulty), self.topology.cells
            index = tuple(int(i) for i in np.unravel_index(cell, self.topology.shape))
            [corner] = self.space.shown(self.points[cells.nodes[cells.offsets[cell]], None])
            near = ", ".join(f"{x:.6g}" for x in corner)
            name = index if len(index) > 1 else index[0]
            raise TangledError(f"cell {name}, near ({near}), {fault}")
