"""Zones as rings of points in a plane, which on the sphere is that of longitude and latitude."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Cells, Corners, Faces, Rings
from isomass.support.arrays import INDEX, Floats, Indices, offsets_from, owners, rows

MANY_CORNERS = 48
"""A plain polygon with more corners is checked, joined and cut as a zone is."""


class Outlines(NamedTuple):
    """Zone `z` has the rings `first[z]:first[z + 1]`, and ring `r` the corners
    `points[offsets[r]:offsets[r + 1]]`. Shells turn anticlockwise, and holes clockwise."""

    points: Floats
    first: Indices
    offsets: Indices

    @classmethod
    def of_polygons(cls, corners: Corners, cells: Indices, signs: np.ndarray) -> "Outlines":
        """Return plain polygons as zones. Those whose `signs` are negative are turned round."""
        offsets, places = rows(corners.offsets, cells)
        places = places[turned(offsets, signs < 0)]
        each = np.arange(len(cells) + 1, dtype=INDEX)
        return cls(corners.points.take(corners.nodes[places], axis=0), each, offsets)

    def take(self, zones: Indices) -> "Outlines":
        """Return some of the zones."""
        first, rings = rows(self.first, zones)
        offsets, places = rows(self.offsets, rings)
        return Outlines(self.points.take(places, axis=0), first, offsets)

    def boxes(self) -> Floats:
        """Return a row (low..., high...) for each zone."""
        starts = self.offsets[self.first[:-1]]
        return np.hstack([end.reduceat(self.points, starts) for end in (np.minimum, np.maximum)])


def following(offsets: Indices) -> Indices:
    """Return for each corner the next one round its ring."""
    after = np.arange(1, offsets[-1] + 1, dtype=INDEX)
    after[offsets[1:] - 1] = offsets[:-1]
    return after


def turned(offsets: Indices, chosen: np.ndarray) -> Indices:
    """Return the order of the corners in which the `chosen` rings run backwards."""
    places, ring = np.arange(offsets[-1], dtype=INDEX), owners(offsets)
    return np.where(chosen[ring], (offsets[:-1] + offsets[1:] - 1)[ring] - places, places)


def ring_areas(points: Floats, offsets: Indices) -> Floats:
    """Return the signed area of each ring in the plane."""
    x, y = (points - np.repeat(points[offsets[:-1]], np.diff(offsets), axis=0)).T
    after = following(offsets)
    return np.add.reduceat(x * y[after] - y * x[after], offsets[:-1]) / 2


def with_short_sides(zones: Outlines, longest: float) -> Outlines:
    """Return the zones with corners added along long sides, alike in both directions."""
    points, after = zones.points, following(zones.offsets)
    parts = np.maximum(np.ceil(np.abs(points[after] - points).max(axis=1) / longest - 1e-9), 1)
    if parts.max() == 1:
        return zones
    offsets = offsets_from(parts.astype(int))
    side = owners(offsets)
    done, whole = (np.arange(len(side)) - offsets[side])[:, None], parts[side, None]
    a, b = points[side], points[after[side]]
    added = np.where((done == 0) | (a == b), a, (a * (whole - done) + b * done) / whole)
    return Outlines(added, zones.first, offsets[zones.offsets])


def ring_sides(rings: Rings) -> Faces:
    """Return the sides of every zone."""
    count = int(rings.offsets[-1])
    ends = np.column_stack([np.arange(count, dtype=INDEX), following(rings.offsets)])
    pairs = np.arange(0, 2 * count + 1, 2, dtype=INDEX)
    return Faces(rings.offsets[rings.first], pairs, ends.ravel())


def bridged(rings: Rings) -> Cells:
    """Return each zone as one polygon, which goes to each ring and back along the same line."""
    first, offsets = rings
    zone, starts = owners(first), offsets[:-1]
    several = np.diff(first)[zone] > 1
    later = np.arange(len(zone)) > first[zone]
    extra = np.column_stack([starts, starts[first[zone]]])
    wanted = np.column_stack([several, later])
    places = np.repeat(offsets[1:], wanted.sum(axis=1))
    nodes = np.insert(np.arange(offsets[-1], dtype=INDEX), places, extra[wanted])
    return Cells(offsets_from(np.diff(offsets) + wanted.sum(axis=1))[first], nodes)
