"""The unit sphere, with cells whose sides are great circles."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from isomass.mesh import seams
from isomass.mesh.cells import Cells, Faces
from isomass.mesh.spaces.base import Measures, Space
from isomass.mesh.spaces.frames import NO_PERIODS, CellFrames
from isomass.mesh.sphere import polygons
from isomass.mesh.sphere.charts import fill_bases
from isomass.mesh.sphere.degrees import degrees_of, unit_vectors_at
from isomass.mesh.sphere.repeats import first_copies
from isomass.support.arrays import EPSILON, Flags, Floats, Indices, indices, owners
from isomass.support.threads import run_blocks

if TYPE_CHECKING:
    from isomass.mesh.geometry import Geometry
    from isomass.mesh.topology import CellNeighbours

_SINGLE = np.radians(2.0**-15)  # The spacing of float32 at 360 degrees.


@dataclass(frozen=True)
class Sphere(Space):
    """Implements `Space` with unit vectors for points. A centroid is the centre of mass, which
    lies inside the sphere, and each cell's frame is its chart (see `sphere.charts`).

    Users see longitudes from `west` on. The pixels of HEALPix have an `nside`.
    """

    west: float = field(default=-180.0, compare=False)
    nside: int = 0

    name = "sphere"
    allows_rectilinear = allows_sweeps = allows_fused = False
    curved = True

    def n_coordinates(self, dim: int) -> int:
        return 3

    def embedded(self, coordinates: Floats) -> Floats:
        return unit_vectors_at(coordinates[:, 0], coordinates[:, 1])

    def shown(self, points: Floats) -> Floats:
        return degrees_of(points, self.west)

    def for_polygons(self) -> Space:
        return Sphere(self.west)

    def measure(self, mesh: Geometry) -> Measures:
        n = len(mesh)
        measures = Measures(np.empty(n), np.empty((n, 3)), np.ones(n, bool))
        run_blocks(polygons.measure_polygons, n, mesh.corners, measures)
        return measures

    def quick_volumes(self, mesh: Geometry) -> Floats | None:
        return None

    def broken(self, mesh: Geometry) -> Flags | None:
        found = np.zeros(len(mesh), bool)
        if mesh.topology.structured:
            found |= mesh.topology.signs * mesh.topology.sign < 0
        if len(cells := indices(~mesh.measures.convex)) and not self.nside:
            found[cells] |= polygons.crossed(mesh.corners, mesh.centroids, mesh.bases, cells)
        return found if found.any() else None

    def copies(self, mesh: Geometry) -> Indices | None:
        return first_copies(mesh.corners, mesh.centroids, mesh.volumes)

    def bases(self, mesh: Geometry) -> Floats:
        bases = np.empty((len(mesh), 2, 3))
        run_blocks(fill_bases, len(mesh), mesh.centroids, bases)
        return bases

    def second_moments(self, mesh: Geometry, cells: Indices) -> Floats:
        means = np.empty((len(cells), 2, 2))
        run_blocks(polygons.fill_second_moments, len(cells), mesh.corners, mesh.bases, cells, means)
        return means

    def boxes(self, mesh: Geometry) -> Floats:
        boxes = np.empty((len(mesh), 6))
        centroids = mesh.centroids if mesh.topology.reference else self.measure(mesh).centroids
        run_blocks(polygons.bound_polygons, len(mesh), mesh.corners, centroids, boxes)
        return boxes

    def extent(self, mesh: Geometry) -> Floats:
        return np.repeat([-1.0, 1.0], 3)

    def tolerance_volumes(self, mesh: Geometry, cells: Indices, max_coordinate: float) -> Floats:
        return 16 * EPSILON * polygons.perimeters(mesh.corners, cells)

    def quadrature(self, mesh: Geometry, cells: Indices) -> tuple[Indices, Floats, Floats]:
        """Sample a fan of flat triangles about the centre, and project them on the sphere."""
        offsets, starts, ends = polygons.sides_of_cells(mesh.corners, cells)
        apexes = seams.unit_vectors(mesh.centroids[cells])[owners(offsets)]
        spokes, sides = starts - apexes, ends - starts
        nodes, weights = gauss_rule(np.linalg.norm(spokes, axis=1).max() * 2)
        out, across = np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))
        points = apexes[:, None] + np.column_stack([out, out * across]) @ np.stack(
            [spokes, sides], 1
        )
        radii = np.sqrt(np.einsum("snk,snk->sn", points, points))
        sizes = np.einsum("sk,sk->s", apexes, np.cross(spokes, sides))
        sizes[mesh.volumes[cells][owners(offsets)] == 0] = 1.0
        weights = np.outer(sizes, out * np.outer(weights, weights).ravel()) / radii**3
        return offsets * len(out), self.shown(points.reshape(-1, 3)), weights.ravel()

    def face_centres(self, faces: Cells, points: Floats) -> Floats:
        return seams.unit_vectors(seams.centres_of(faces, points))

    def area_vectors(self, faces: Cells, points: Floats, centres: Floats) -> Floats:
        return np.cross(points[faces.nodes[1::2]] - points[faces.nodes[::2]], centres)

    def gauge(self, sides: Faces, cells: Indices, points: Floats, volumes: Floats) -> seams.Gauge:
        """Take a cell to be as wide every way, and its degrees to have been float32."""
        corners = polygons.Corners(points, sides.first, sides.nodes[::2])
        widths = 2 * np.abs(volumes) / (polygons.perimeters(corners, cells) + 1e-300)
        return seams.Gauge(np.repeat(widths[:, None], 3, axis=1), np.full((len(cells), 3), _SINGLE))

    def frames(self, mesh: Geometry, degree: int) -> CellFrames:
        second_moments = mesh.second_moments if degree == 2 else np.empty((0, 0, 0))
        return CellFrames(2, mesh.centroids, second_moments, NO_PERIODS, True, mesh.bases)

    def neighbours(self, mesh: Geometry) -> CellNeighbours:
        return mesh.topology.cell_neighbours

    def move(self, points: Floats, velocities: Floats, span: float) -> Floats:
        moved = points + span * velocities
        return moved / np.sqrt((moved * moved).sum(axis=0))

    def wrap(self, mesh: Geometry, points: Floats) -> Floats:
        return points.copy()

    def clipper(self, source: Geometry, target: Geometry) -> str:
        if type(target.space) is not Sphere:
            return target.space.clipper(target, source)
        few, many = sorted([self.nside, target.space.nside])
        return "healpix" if few and many % few == 0 else "spherical polygons"


def gauss_rule(width: float) -> tuple[Floats, Floats]:
    """Return Gauss's rule on [0, 1], with enough points for cells of `width` radians."""
    nodes, weights = np.polynomial.legendre.leggauss(min(4 + int(6 * np.sqrt(width)), 20))
    return (nodes + 1) / 2, weights / 2
