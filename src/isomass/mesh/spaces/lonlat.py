"""The unit sphere, with cells between two meridians and two true parallels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from isomass.mesh.spaces.base import Measures
from isomass.mesh.spaces.sphere import Sphere, gauss_rule
from isomass.mesh.sphere import boxes
from isomass.mesh.sphere.boxes import Boxes
from isomass.mesh.sphere.degrees import cos_sin, rotation_of
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices, indices
from isomass.support.threads import run_blocks

if TYPE_CHECKING:
    from isomass.mesh.geometry import Geometry
    from isomass.mesh.topology import CellNeighbours


@dataclass(frozen=True)
class LonLat(Sphere):
    """A mesh here is given by its `axes`, or under MPI by the `coordinates` of its boxes' corners.

    Those are degrees about its own `pole`, if it is rotated. Its points and charts are not.
    """

    pole: tuple[float, ...] | None = None

    def to_grid(self, vectors: Floats) -> Floats:
        """Return vectors in the axes of the grid."""
        return vectors if self.pole is None else vectors @ rotation_of(self.pole).T

    def from_grid(self, vectors: Floats) -> Floats:
        """Return vectors that are given in the axes of the grid."""
        return vectors if self.pole is None else vectors @ rotation_of(self.pole)

    def embedded(self, coordinates: Floats) -> Floats:
        return self.from_grid(super().embedded(coordinates))

    def measure(self, mesh: Geometry) -> Measures:
        centroids = np.empty((len(mesh), 3))
        run_blocks(boxes.fill_centroids, len(mesh), boxes_of(mesh).integrals(), centroids)
        volumes = self.quick_volumes(mesh)
        if mesh.axes is None:
            first, opposite = _diagonals(mesh)
            volumes *= np.sign(opposite - first).prod(axis=1)
        return Measures(volumes, self.from_grid(centroids), np.ones(len(mesh), bool))

    def quick_volumes(self, mesh: Geometry) -> Floats:
        lon, lat = _spans(mesh)
        widths, heights = np.radians(np.diff(lon)), boxes.row_integrals(lat)[:, 2]
        return widths[:, 0] * heights if mesh.axes is None else (widths * heights).ravel()

    def broken(self, mesh: Geometry) -> Flags | None:
        return None

    def copies(self, mesh: Geometry) -> Indices | None:
        if mesh.axes is None:
            return super().copies(mesh)
        (nx, ny), lap = mesh.topology.shape, columns_in_lap(mesh.axes[0])
        return None if lap == nx else np.arange(nx * ny, dtype=INDEX) % INDEX(lap * ny)

    def second_moments(self, mesh: Geometry, cells: Indices) -> Floats:
        lon, lat, columns, rows = boxes_of(mesh).integrals()
        chosen, means = Boxes(lon, lat, columns[cells], rows[cells]), np.empty((len(cells), 2, 2))
        run_blocks(
            boxes.fill_second_moments, len(cells), chosen, self.to_grid(mesh.bases[cells]), means
        )
        return means

    def boxes(self, mesh: Geometry) -> Floats:
        low, high = np.split(boxes.bounding_boxes(boxes_of(mesh)), 2, axis=1)
        middles = self.from_grid((low + high) / 2)
        halves = (high - low) / 2 @ np.abs(self.from_grid(np.eye(3))) + 4 * EPSILON
        return np.hstack([middles - halves, middles + halves])

    def tolerance_volumes(self, mesh: Geometry, cells: Indices, max_coordinate: float) -> Floats:
        (lon, lat), (columns, rows) = _spans(mesh), _places(mesh, cells)
        widths = np.diff(lon)[columns, 0] * cos_sin(lat.mean(axis=1))[0][rows]
        return 32 * EPSILON * np.radians(widths + np.diff(lat)[rows, 0])

    def quadrature(self, mesh: Geometry, cells: Indices) -> tuple[Indices, Floats, Floats]:
        """Sample each box by a product rule, weighted by the cosine of the latitude."""
        (lon, lat), (columns, rows) = _spans(mesh), _places(mesh, cells)
        nodes, weights = gauss_rule(np.radians(max(np.diff(lon).max(), np.diff(lat).max())))
        x, y = (ends[:, :1] + nodes * np.diff(ends) for ends in (lon[columns], lat[rows]))
        places = np.stack(np.broadcast_arrays(x[:, :, None], y[:, None]), axis=-1).reshape(-1, 2)
        weights = weights[:, None] * (weights * cos_sin(y)[0])[:, None]
        offsets = np.arange(len(cells) + 1, dtype=INDEX) * len(nodes) ** 2
        shown = places if self.pole is None else self.shown(self.embedded(places))
        return offsets, shown, weights.ravel()

    def neighbours(self, mesh: Geometry) -> CellNeighbours:
        """Give each box at a pole the one opposite as a neighbour too, which centres its slope."""
        neighbours, (lon, lat) = mesh.topology.cell_neighbours, _spans(mesh)
        pairs = [np.empty((0, 2), INDEX)]
        for at_pole in (indices(lat[:, 0] == -90), indices(lat[:, 1] == 90)):
            if mesh.axes is not None:
                at_pole = np.add.outer(np.arange(len(lon), dtype=INDEX) * len(lat), at_pole).ravel()
            if len(at_pole):
                spans = lon[_places(mesh, at_pole)[0]]
                order = np.argsort(spans[:, 0] % 360)
                wanted = spans.mean(axis=1) + 180 + 1e-6  # The nudge decides between two.
                found = order[np.searchsorted(spans[order, 0] % 360, wanted % 360) - 1]
                there = (wanted - spans[found, 0]) % 360 < np.diff(spans[found])[:, 0]
                pairs.append(np.column_stack([at_pole, at_pole[found]])[there])
        return neighbours.extended(np.vstack(pairs))

    def clipper(self, source: Geometry, target: Geometry) -> str:
        return "lonlat"


def boxes_of(mesh: Geometry) -> Boxes:
    """Return the cells of a mesh in this space."""
    lon, lat = _spans(mesh)
    columns, rows = (np.arange(len(spans), dtype=INDEX) for spans in (lon, lat))
    if mesh.axes is not None:
        columns, rows = np.repeat(columns, len(lat)), np.tile(rows, len(lon))
    return Boxes(lon, lat, columns, rows)


def columns_in_lap(lon: Floats) -> int:
    """Return how many columns between these edges go once round, or all if they are fewer."""
    return int(np.searchsorted(np.abs(lon - lon[0]), 360 + 1e-10)) - 1


def _spans(mesh: Geometry) -> tuple[Floats, Floats]:
    """Return the rising ends of each column and each row; without axes, of each cell."""
    if mesh.axes is None:
        lon, lat = np.sort(np.stack(_diagonals(mesh), axis=2), axis=2).transpose(1, 0, 2)
    else:
        lon, lat = (np.sort(np.column_stack([a[:-1], a[1:]]), axis=1) for a in mesh.axes)
    return lon, lat


def _places(mesh: Geometry, cells: Indices) -> tuple[Indices, Indices]:
    return (cells, cells) if mesh.axes is None else np.divmod(cells, mesh.topology.shape[1])


def _diagonals(mesh: Geometry) -> tuple[Floats, Floats]:
    nodes = mesh.topology.cells.nodes
    return mesh.coordinates[nodes[::4]], mesh.coordinates[nodes[2::4]]
