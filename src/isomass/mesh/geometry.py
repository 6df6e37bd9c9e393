"""A topology at given positions, and what is measured from those. Each part is built on demand."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from isomass.errors import InputError
from isomass.mesh import polygons, simplices, structured
from isomass.mesh.boxtree import enclose
from isomass.mesh.topology import Topology
from isomass.support.arrays import INDEX, Flags, Floats, Indices, indices, rows
from isomass.support.cached import cached_property
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.threads import BLOCK, run_blocks

_SOLID_BLOCK = 2048


class TangledError(InputError):
    """A cell is inverted or crosses itself."""


class Measures(NamedTuple):
    """What one pass over the cells gives."""

    volumes: Floats
    centroids: Floats
    convex: Flags  # in 2D only


class Geometry:
    """The mesh as the kernels see it: flat arrays over the cells.

    A rectilinear mesh is given by its `axes`, and makes its points only if they are asked for.
    """

    def __init__(self, topology: Topology, positions: Floats | tuple[Floats, ...]) -> None:
        self.topology, self.dim = topology, topology.dim
        self.axes = positions if isinstance(positions, tuple) else None
        if self.axes is None:
            self.__dict__["points"] = positions

    @classmethod
    def first(cls, topology: Topology, points: Floats) -> "Geometry":
        """The geometry that a new topology is born with, which settles how its cells turn."""
        geometry = cls(topology, points)
        signed, centroids, convex = geometry._measure()
        topology.reference = points, signed
        if topology.structured:
            topology.sign = 1.0 if signed.sum() >= 0 else -1.0
            geometry._refuse(
                signed * topology.sign < 0, "is folded over: its nodes are out of order"
            )
        geometry.__dict__["measures"] = Measures(np.abs(signed), centroids, convex)
        return geometry

    def __len__(self) -> int:
        return self.topology.n_cells

    @cached_property
    def points(self) -> Floats:
        assert self.axes is not None
        return _mesh_of(self.axes)

    @cached_property
    def measures(self) -> Measures:
        """Raises TangledError if a move has inverted or flattened a cell."""
        if self.axes is not None:
            middles = [(axis[:-1] + axis[1:]) / 2 for axis in self.axes]
            return Measures(self.volumes, _mesh_of(middles), np.ones(len(self), bool))
        volumes, centroids, convex = self._measure()
        volumes *= self.topology.signs
        if not volumes.min() > 0:
            self._refuse((volumes <= 0) & (self.topology.signs != 0), "is inverted by the move")
        return Measures(volumes, centroids, convex)

    @cached_property
    def volumes(self) -> Floats:
        if self.axes is not None:
            return reduce(np.multiply.outer, [np.abs(np.diff(axis)) for axis in self.axes]).ravel()
        if self.dim == 2 and self.topology.structured and "measures" not in self.__dict__:
            nx, ny = self.topology.shape
            areas, nodes = self.topology.buffers.empty((nx, ny)), self.points.reshape(nx + 1, -1)
            arguments = (nodes, self.topology.sign, areas)
            if not any(
                run_blocks(structured.measure_quads, nx, *arguments, block=4 * BLOCK // ny + 1)
            ):
                return areas.ravel()
        return self.measures.volumes

    @property
    def centroids(self) -> Floats:
        return self.measures.centroids

    @cached_property
    def boxes(self) -> Floats:
        """A row (low..., high...) for each cell."""
        if self.axes is not None:
            ends = (np.minimum, np.maximum)
            return np.hstack([_mesh_of([end(a[:-1], a[1:]) for a in self.axes]) for end in ends])
        boxes, cells = np.empty((len(self), 2 * self.dim)), self.topology.cells
        run_blocks(_bound_cells, len(self), self.points, cells.offsets, cells.nodes, boxes)
        return boxes

    @cached_property
    def sizes(self) -> Floats:
        """The mean length of a cell along each axis, from a sample."""
        cells = self.topology.cells
        offsets, places = rows(cells.offsets, slice(0, len(self), len(self) // 1024 + 1))
        corners, starts = self.points[cells.nodes[places]], offsets[:-1]
        return (np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts)).mean(
            axis=0
        )

    @cached_property
    def extent(self) -> Floats:
        """The box of the whole mesh."""
        if self.axes is not None:
            return np.array([end(axis) for end in (np.min, np.max) for axis in self.axes])
        return enclose(self.boxes)

    @cached_property
    def second_moments(self) -> Floats:
        """`second_moments_of` every cell."""
        return self.second_moments_of(np.arange(len(self), dtype=INDEX))

    def second_moments_of(self, cells: Indices) -> Floats:
        """The mean of `x x^T` over each of the `cells`, about its centroid."""
        means = np.zeros((len(cells), self.dim, self.dim))
        if self.axes is not None:
            low, high = np.split(self.boxes[cells], 2, axis=1)
            means[:, range(self.dim), range(self.dim)] = (high - low) ** 2 / 12
            return means
        sides, centroids = self.topology.sides, self.centroids

        def measure(start: int, stop: int) -> None:
            some = cells[start:stop]
            parts = simplices.cut(self.points, sides, some, centroids[some])
            simplices.second_moments(*parts, means[start:stop])

        run_blocks(measure, len(cells), block=_SOLID_BLOCK)
        return means

    def name(self, cell: Any) -> str:
        """A cell as a user would index it."""
        index = tuple(int(i) for i in np.unravel_index(cell, self.topology.shape))
        return f"cell {index if len(index) > 1 else index[0]}"

    def _measure(self) -> Measures:
        """Signed volumes, after the checks that do not depend on how cells turn."""
        n, cells = len(self), self.topology.cells
        empty = self.topology.buffers.empty
        measures = Measures(empty(n), empty((n, self.dim)), np.ones(n, bool))
        if n == 0:
            return measures
        if self.dim == 2:
            outlines = (self.points, cells.offsets, cells.nodes)
            run_blocks(polygons.measure_polygons, n, *outlines, *measures)
            if not measures.convex.all():
                doubtful = indices(~measures.convex)
                for cell in run_blocks(polygons.first_crossed, len(doubtful), doubtful, *outlines):
                    self._refuse(np.arange(n) == cell, self._crossing())
            return measures
        sides = self.topology.sides
        gaps = np.zeros(n)

        def measure(start: int, stop: int) -> None:
            apexes = self.points[cells.nodes[cells.offsets[start:stop]]]
            parts = simplices.cut(self.points, sides, np.arange(start, stop, dtype=INDEX), apexes)
            measures.volumes[start:stop], offsets = simplices.first_moments(parts)
            measures.centroids[start:stop] = apexes + offsets
            if cells.faces is not None:
                gaps[start:stop] = simplices.gaps(parts)

        run_blocks(measure, n, block=_SOLID_BLOCK)
        self._refuse(gaps > 1e-6, "is not closed: a face is missing, or stands twice")
        return measures

    def _crossing(self) -> str:
        if self.topology.reference is None and not self.topology.structured:
            return "crosses itself: list its points in order round its outline"
        return "crosses itself: it is partly inverted"

    def _refuse(self, faulty: Flags, fault: str) -> None:
        if faulty.any():
            cell, cells = np.argmax(faulty), self.topology.cells
            near = ", ".join(f"{x:.6g}" for x in self.points[cells.nodes[cells.offsets[cell]]])
            raise TangledError(f"{self.name(cell)}, near ({near}), {fault}")


def _mesh_of(axes: Any) -> Floats:
    grid = np.meshgrid(*axes, indexing="ij", copy=False)
    return np.stack(grid, axis=-1).reshape(-1, len(axes))


@kernel_noalloc
def _bound_cells(
    start: int, stop: int, points: Floats, offsets: Indices, nodes: Indices, boxes: Floats
) -> None:
    dim = points.shape[1]
    for cell in range(uint32(start), uint32(stop)):
        for axis in range(dim):
            low, high = np.inf, -np.inf
            for k in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
                x = points[uint32(nodes[k]), axis]
                low, high = x if x < low else low, x if x > high else high
            boxes[cell, axis], boxes[cell, dim + axis] = low, high
