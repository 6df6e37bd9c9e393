"""The plane and the sphere, with zones for cells. Sides are straight in the coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.seams import unit_vectors
from isomass.mesh.spaces.base import Measures, Space
from isomass.mesh.spaces.flat import FLAT, FlatSpace
from isomass.mesh.spaces.frames import NO_BASES
from isomass.mesh.spaces.sphere import Sphere, gauss_rule
from isomass.mesh.sphere.boxes import Boxes, bounding_boxes
from isomass.mesh.sphere.degrees import cos_sin, east_north
from isomass.mesh.zones.integrals import Frames, fill_moments
from isomass.mesh.zones.outlines import Outlines, following
from isomass.mesh.zones.sweep_line import trapezoids_of
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices
from isomass.support.threads import run_blocks

if TYPE_CHECKING:
    from isomass.mesh.geometry import Geometry


class _Zones:
    """Answers what is alike for zones in both spaces."""

    curved: bool

    def broken(self, mesh: Geometry) -> Flags | None:
        return None

    def copies(self, mesh: Geometry) -> Indices | None:
        return None

    def second_moments(self, mesh: Geometry, cells: Indices) -> Floats:
        bases = mesh.bases[cells] if self.curved else NO_BASES
        frames = Frames(self.curved, mesh.centroids[cells], bases)
        table = _moments(outlines_of(mesh).take(cells), frames)
        return _per_area(table, [3, 4, 4, 5]).reshape(-1, 2, 2)

    def tolerance_volumes(self, mesh: Geometry, cells: Indices, max_coordinate: float) -> Floats:
        if len(cells) == 0:
            return np.empty(0)
        points, first, offsets = outlines_of(mesh)._replace(points=mesh.points).take(cells)
        lengths = np.abs(points[following(offsets)] - points).sum(axis=1)
        return 32 * EPSILON * max_coordinate * np.add.reduceat(lengths, offsets[first[:-1]])

    def quadrature(self, mesh: Geometry, cells: Indices) -> tuple[Indices, Floats, Floats]:
        """Sample the zones' trapezoids by a product rule, so that no sample lies outside."""
        zones = outlines_of(mesh).take(cells)
        offsets, corners = trapezoids_of(zones)
        empty = np.diff(offsets) == 0  # An empty zone gets one trapezoid, of no size.
        spots = zones.points[zones.offsets[zones.first[:-1][empty]], None]
        corners = np.insert(corners, offsets[:-1][empty], spots.repeat(4, axis=1), axis=0)
        offsets[1:] += np.cumsum(empty, dtype=INDEX)
        tallest = np.radians(np.ptp(corners[:, :, 1], axis=1).max()) if self.curved else 0.0
        (s, along), (t, up) = gauss_rule(min(tallest, 0.04)), gauss_rule(tallest)
        low, high = (
            corners[:, a, None] + s[:, None] * (corners[:, b] - corners[:, a])[:, None]
            for a, b in ((0, 1), (3, 2))
        )
        points = low[:, :, None] + t[:, None] * (high - low)[:, :, None]
        widths = corners[:, 1, :1] - corners[:, 0, :1]
        weights = (widths * (high - low)[..., 1] * along)[..., None] * up
        weights *= cos_sin(points[..., 1])[0] if self.curved else 1.0
        weights[offsets[:-1][empty]] = np.nan
        return offsets * weights[0].size, points.reshape(-1, 2), weights.ravel()


class FlatZones(_Zones, FlatSpace):
    """Implements `Space` for zones in the plane."""

    allows_rectilinear = allows_sweeps = allows_fused = False

    def __reduce__(self) -> str:
        return "FLAT_ZONES"

    def for_polygons(self) -> Space:
        return FLAT

    def measure(self, mesh: Geometry) -> Measures:
        zones = outlines_of(mesh)
        origins = zones.points[zones.offsets[zones.first[:-1]]]
        table = _moments(zones, Frames(False, origins, NO_BASES))
        centroids = origins + _per_area(table, [1, 2])
        return Measures(table[:, 0].copy(), centroids, np.zeros(len(mesh), bool))


FLAT_ZONES = FlatZones()


@dataclass(frozen=True)
class SphereZones(_Zones, Sphere):
    """Implements `Space` for zones whose sides are straight in longitude and latitude."""

    def measure(self, mesh: Geometry) -> Measures:
        zones = outlines_of(mesh)
        origins = mesh.points[zones.offsets[zones.first[:-1]]]
        east = east_north(origins)[0]
        axes = np.stack([east, unit_vectors(np.cross(origins, east)), origins], axis=1)
        table = _moments(zones, Frames(True, origins, axes[:, :2].copy()))
        centroids = np.einsum("na,nak->nk", _per_area(table, [1, 2, 6]), axes)
        centroids += origins * np.where(table[:, :1] == 0, 1.0, 1e-100)  # The globe's is zero.
        return Measures(table[:, 0].copy(), centroids, np.zeros(len(mesh), bool))

    def boxes(self, mesh: Geometry) -> Floats:
        spans, each = outlines_of(mesh).boxes(), np.arange(len(mesh), dtype=INDEX)
        boxes = bounding_boxes(Boxes(spans[:, ::2], spans[:, 1::2], each, each))
        return boxes + np.repeat([-4 * EPSILON, 4 * EPSILON], 3)


def outlines_of(mesh: Geometry) -> Outlines:
    """Return the cells of a mesh of zones, or of flat polygons."""
    topology = mesh.topology
    if topology.rings is not None:
        return Outlines(mesh.coordinates, *topology.rings)
    corners = Corners(mesh.coordinates, topology.cells.offsets, topology.cells.nodes)
    return Outlines.of_polygons(corners, np.arange(len(mesh), dtype=INDEX), topology.signs)


def _moments(zones: Outlines, frames: Frames) -> Floats:
    n = len(zones.first) - 1
    table = np.zeros((n, 7))
    run_blocks(fill_moments, n, zones, frames, table, block=2**16 * n // len(zones.points) + 1)
    return table


def _per_area(table: Floats, columns: list[int]) -> Floats:
    return table.take(columns, axis=1) / np.where(table[:, :1] != 0, table[:, :1], np.inf)
