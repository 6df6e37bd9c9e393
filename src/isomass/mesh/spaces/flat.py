"""Cartesian space in one, two or three dimensions, which may repeat along its axes."""

from __future__ import annotations

from functools import cache, reduce
from typing import TYPE_CHECKING

import numpy as np

from isomass.mesh import hexahedra, polygons, seams, simplices, structured
from isomass.mesh.boxtree import enclose
from isomass.mesh.cells import Cells, Corners, Faces
from isomass.mesh.spaces.base import Measures, Space
from isomass.mesh.spaces.frames import NO_BASES, NO_PERIODS, CellFrames
from isomass.mesh.structured import product_points
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices, indices
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.threads import BLOCK, run_blocks

if TYPE_CHECKING:
    from isomass.mesh.geometry import Geometry
    from isomass.mesh.topology import CellNeighbours

_SOLID_BLOCK = 2048


class FlatSpace(Space):
    """Implements `Space` with straight edges, and the same axes in every cell's frame."""

    name = "flat"
    allows_rectilinear = allows_sweeps = allows_fused = True
    curved = False

    def __reduce__(self) -> str:
        """Unpickle as the one instance, so that ranks find their spaces equal."""
        return "FLAT"

    def n_coordinates(self, dim: int) -> int:
        return dim

    def embedded(self, coordinates: Floats) -> Floats:
        return coordinates

    def shown(self, points: Floats) -> Floats:
        return points

    def for_polygons(self) -> Space:
        return self

    def broken(self, mesh: Geometry) -> Flags | None:
        return None

    def copies(self, mesh: Geometry) -> Indices | None:
        return None

    def bases(self, mesh: Geometry) -> Floats:
        return NO_BASES

    def measure(self, mesh: Geometry) -> Measures:
        n, empty = len(mesh), mesh.topology.buffers.empty
        if mesh.axes is not None:
            middles = [(axis[:-1] + axis[1:]) / 2 for axis in mesh.axes]
            return Measures(mesh.volumes, product_points(middles), np.ones(n, bool))
        measures = Measures(empty(n), empty((n, mesh.dim)), np.ones(n, bool))
        if n:
            (_measure_segments, _measure_polygons, _measure_solids)[mesh.dim - 1](mesh, measures)
        return measures

    def quick_volumes(self, mesh: Geometry) -> Floats | None:
        topology = mesh.topology
        if mesh.axes is not None:
            return reduce(np.multiply.outer, [np.abs(np.diff(a)) for a in mesh.axes]).ravel()
        if mesh.dim != 2 or not topology.structured:
            return None
        nx, ny = topology.shape
        areas, nodes = topology.buffers.empty((nx, ny)), mesh.points.reshape(nx + 1, -1)
        block = 4 * BLOCK // ny + 1
        doubts = run_blocks(structured.measure_quads, nx, nodes, topology.sign, areas, block=block)
        return None if any(doubts) else areas.ravel()

    def second_moments(self, mesh: Geometry, cells: Indices) -> Floats:
        dim = mesh.dim
        means = np.zeros((len(cells), dim, dim))
        if mesh.axes is not None:
            low, high = np.split(mesh.boxes[cells], 2, axis=1)
            means[:, range(dim), range(dim)] = (high - low) ** 2 / 12
            return means
        if dim == 2:
            run_blocks(
                polygons.fill_second_moments, len(cells), mesh.corners, mesh.centroids, cells, means
            )
            return means
        sides, centroids = mesh.topology.sides, mesh.centroids

        def measure(start: int, stop: int) -> None:
            some = cells[start:stop]
            parts = simplices.cut(mesh.points, sides, some, centroids[some])
            simplices.second_moments(parts, means[start:stop])

        run_blocks(measure, len(cells), block=_SOLID_BLOCK)
        return means

    def boxes(self, mesh: Geometry) -> Floats:
        if mesh.axes is not None:
            ends = ([end(a[:-1], a[1:]) for a in mesh.axes] for end in (np.minimum, np.maximum))
            return np.hstack([product_points(axes) for axes in ends])
        boxes = np.empty((len(mesh), 2 * mesh.dim))
        run_blocks(_bound_cells, len(mesh), mesh.corners, boxes)
        return boxes

    def extent(self, mesh: Geometry) -> Floats:
        if mesh.axes is not None:
            return np.array([end(axis) for end in (np.min, np.max) for axis in mesh.axes])
        return enclose(mesh.boxes)

    def tolerance_volumes(self, mesh: Geometry, cells: Indices, max_coordinate: float) -> Floats:
        if mesh.axes is None:
            sizes = np.diff(mesh.boxes[cells].reshape(-1, 2, mesh.dim), axis=1)[:, 0]
        else:  # A large raster need not make all its boxes.
            places = zip(mesh.axes, np.unravel_index(cells, mesh.topology.shape), strict=True)
            sizes = np.column_stack([np.abs(axis[i + 1] - axis[i]) for axis, i in places])
        sides = (np.delete(sizes, axis, axis=1).prod(axis=1) for axis in range(mesh.dim))
        return 32 * EPSILON * max_coordinate * sum(sides, np.zeros(len(cells)))

    def quadrature(self, mesh: Geometry, cells: Indices) -> tuple[Indices, Floats, Floats]:
        """Sample a box by a product rule, and any other cell on a fan about its centroid."""
        dim = mesh.dim
        if mesh.axes is not None:
            nodes, weights = _product([0] * dim)
            low, high = np.split(mesh.boxes[cells], 2, axis=1)
            points = low[:, None] + nodes * (high - low)[:, None]
            offsets, volumes = np.arange(len(cells) + 1, dtype=INDEX), np.ones(len(cells))
        else:
            nodes, weights = _product(list(range(dim - 1, -1, -1)))
            sides, apexes = mesh.topology.sides, mesh.centroids[cells]
            offsets, corners, volumes = simplices.cut(mesh.points, sides, cells, apexes)
            left = np.cumprod(np.column_stack([np.ones(len(nodes)), 1 - nodes[:, :-1]]), axis=1)
            points = np.repeat(apexes, np.diff(offsets), axis=0)[:, None] + (nodes * left) @ corners
            volumes[np.repeat(mesh.volumes[cells] == 0, np.diff(offsets))] = 1.0
        return offsets * len(weights), points.reshape(-1, dim), np.outer(volumes, weights).ravel()

    def face_centres(self, faces: Cells, points: Floats) -> Floats:
        return seams.centres_of(faces, points)

    def area_vectors(self, faces: Cells, points: Floats, centres: Floats) -> Floats:
        return seams.area_vectors(faces, points, centres)

    def gauge(self, sides: Faces, cells: Indices, points: Floats, volumes: Floats) -> seams.Gauge:
        return seams.gauge_of(sides, cells, points, volumes)

    def neighbours(self, mesh: Geometry) -> CellNeighbours:
        return mesh.topology.cell_neighbours

    def frames(self, mesh: Geometry, degree: int) -> CellFrames:
        second_moments = mesh.second_moments if degree == 2 else np.empty((0, 0, 0))
        periods = (*map(float, mesh.topology.periods), *NO_PERIODS)[:3]
        return CellFrames(mesh.dim, mesh.centroids, second_moments, periods, False, NO_BASES)

    def move(self, points: Floats, velocities: Floats, span: float) -> Floats:
        return points + span * velocities

    def wrap(self, mesh: Geometry, points: Floats) -> Floats:
        points, periods = points.copy(), mesh.topology.periods
        for axis in periods.nonzero()[0]:
            laps = np.floor((points[axis] - mesh.extent[axis]) / periods[axis])
            points[axis] -= periods[axis] * laps
        return points

    def clipper(self, source: Geometry, target: Geometry) -> str:
        if source.dim == 3:
            return "polyhedra"
        triangles = all(len(m.topology.cells.nodes) == 3 * len(m) for m in (source, target))
        return "triangles" if triangles else "polygons"


FLAT = FlatSpace()


def _measure_polygons(mesh: Geometry, measures: Measures) -> None:
    corners, topology = mesh.corners, mesh.topology
    run_blocks(polygons.measure_polygons, len(mesh), corners, measures)
    if not measures.convex.all():
        doubtful, hint = indices(~measures.convex), "it is partly inverted"
        if topology.reference is None and not topology.structured:
            hint = "list its points in order round its outline"
        mesh.refuse(polygons.crossed_polygons(doubtful, corners), f"crosses itself: {hint}")


def _measure_segments(mesh: Geometry, measures: Measures) -> None:
    starts, ends = mesh.points[mesh.topology.cells.nodes, 0].reshape(-1, 2).T
    measures.volumes[:] = ends - starts
    measures.centroids[:, 0] = starts + measures.volumes / 2


def _measure_solids(mesh: Geometry, measures: Measures) -> None:
    cells = mesh.topology.cells
    if cells.faces is None and len(cells.nodes) == 8 * len(mesh):

        def measure(start: int, stop: int) -> None:
            hexahedra.measure_hexahedra(
                start, stop, mesh.corners, hexahedra.empty_batch(), measures
            )

        run_blocks(measure, len(mesh))
        left = indices(np.isnan(measures.volumes))
    else:
        left = np.arange(len(mesh), dtype=INDEX)
    if len(left):
        gaps, sides = np.empty(len(left)), mesh.topology.sides
        run_blocks(simplices.measure_solids, len(left), left, mesh.points, sides, measures, gaps)
        if cells.faces is not None:
            mesh.refuse(gaps > 1e-6, "is not closed: a face is missing, or stands twice")


def _product(powers: list[int]) -> tuple[Floats, Floats]:
    nodes, weights = zip(*(_gauss(power) for power in powers), strict=True)
    return product_points(nodes), reduce(np.multiply.outer, weights).ravel()


@cache
def _gauss(power: int) -> tuple[Floats, Floats]:
    """Return the three-point rule on [0, 1] for the weight (1 - x)^power (Golub and Welsch)."""
    k = np.arange(3.0)
    s = 2 * k + power
    diagonal = -(power**2) / np.maximum(s * (s + 2), 1)
    beside = 2 * k[1:] * (k[1:] + power) / (s[1:] * np.sqrt(s[1:] ** 2 - 1))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (roots + 1) / 2, vectors[0] ** 2


@kernel_noalloc
def _bound_cells(start: int, stop: int, corners: Corners, boxes: Floats) -> None:
    points, offsets, nodes = corners
    dim = points.shape[1]
    for cell in range(uint32(start), uint32(stop)):
        for axis in range(dim):
            low, high = np.inf, -np.inf
            for k in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
                x = points[uint32(nodes[k]), axis]
                low, high = x if x < low else low, x if x > high else high
            boxes[cell, axis], boxes[cell, dim + axis] = low, high
