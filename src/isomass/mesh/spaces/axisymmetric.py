"""The r-z plane, in which each polygon stands for the ring that it sweeps about the axis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from isomass.errors import InputError
from isomass.mesh import seams, simplices
from isomass.mesh.cells import Cells, Faces
from isomass.mesh.rings import TURN, fill_ring_moments, shell_centres
from isomass.mesh.spaces.base import Measures
from isomass.mesh.spaces.flat import FLAT, FlatSpace
from isomass.mesh.structured import product_points
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices, owners
from isomass.support.threads import run_blocks

if TYPE_CHECKING:
    from isomass.mesh.geometry import Geometry

_HAIR = 1e-100  # The radius of a face on the axis, which has no area but must keep its direction.


class Axisymmetric(FlatSpace):
    """Implements `Space` with the flat plane's shapes, and the weight 2 pi x in every integral."""

    name = "axisymmetric"
    allows_fused, revolved = False, True

    def __reduce__(self) -> str:
        return "AXISYMMETRIC"

    def measure(self, mesh: Geometry) -> Measures:
        if mesh.axes is not None:
            r, z = mesh.axes
            middles = (r[:-1] + r[1:]) / 2 + shell_centres(r[:-1], r[1:]), (z[:-1] + z[1:]) / 2
            return Measures(mesh.volumes, product_points(middles), np.ones(len(mesh), bool))
        areas, centroids, convex = FLAT.measure(mesh)
        moments = _moments(mesh, np.arange(len(mesh), dtype=INDEX), centroids)
        volumes = TURN * np.maximum(centroids[:, 0], 0) * areas
        centroids += moments[:, 1:3] / np.where(volumes != 0, volumes, np.inf)[:, None]
        return Measures(volumes, centroids, convex)

    def quick_volumes(self, mesh: Geometry) -> Floats | None:
        if mesh.axes is None:
            return None
        r, z = mesh.axes
        return np.abs(np.outer(TURN / 2 * (r[:-1] + r[1:]) * np.diff(r), np.diff(z))).ravel()

    def sections(self, mesh: Geometry) -> Floats:
        if mesh.axes is not None:
            return mesh.box_sizes.prod(axis=1)
        return np.abs(FLAT.measure(mesh).volumes) * (mesh.volumes > 0)

    def second_moments(self, mesh: Geometry, cells: Indices) -> Floats:
        moments = _moments(mesh, cells, mesh.centroids[cells])
        volumes = np.where(mesh.volumes[cells] > 0, moments[:, 0], np.inf)
        return (moments.take([3, 4, 4, 5], axis=1) / volumes[:, None]).reshape(-1, 2, 2)

    def tolerance_volumes(self, mesh: Geometry, cells: Indices, max_coordinate: float) -> Floats:
        return TURN * mesh.boxes[cells, 2] * FLAT.tolerance_volumes(mesh, cells, max_coordinate)

    def quadrature(self, mesh: Geometry, cells: Indices) -> tuple[Indices, Floats, Floats]:
        """Weigh the flat rule by the radius, which leaves it exact to degree 4."""
        offsets, points, weights = FLAT.quadrature(mesh, cells)
        solid = (mesh.volumes[cells] > 0)[owners(offsets)]
        return offsets, points, weights * np.where(solid, points[:, 0], 1.0)

    def area_vectors(self, faces: Cells, points: Floats, centres: Floats) -> Floats:
        radii = np.maximum(centres[:, :1], _HAIR)
        return TURN * radii * seams.area_vectors(faces, points, centres)

    def gauge(self, sides: Faces, cells: Indices, points: Floats, volumes: Floats) -> seams.Gauge:
        apexes = points[sides.nodes[sides.offsets[sides.first[cells]]]]
        offsets, _, areas = simplices.cut(points, sides, cells, apexes)
        return seams.gauge_of(sides, cells, points, np.add.reduceat(areas, offsets[:-1]))

    def clipper(self, source: Geometry, target: Geometry) -> str:
        return "polygons"


AXISYMMETRIC = Axisymmetric()


def require_radii(radii: Floats) -> None:
    """Refuse a point that lies beyond the axis by more than round-off."""
    if len(radii) and radii.min() < -4 * EPSILON * radii.max():
        raise InputError(
            f"a ring cannot have a negative radius, but the mesh reaches x = {radii.min():.6g}: "
            "the axis is x = 0, and the mesh must lie on its positive side"
        )


def _moments(mesh: Geometry, cells: Indices, origins: Floats) -> Floats:
    moments = np.zeros((len(cells), 6))
    run_blocks(fill_ring_moments, len(cells), mesh.corners, cells, origins, moments)
    return moments
