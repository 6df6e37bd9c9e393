"""The mesh that zones are intersected with, cut into simple *parts* in the zones' own plane."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.boxtree import BoxTree
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.lonlat import LonLat
from isomass.mesh.spaces.zones import outlines_of
from isomass.mesh.zones.outlines import Outlines
from isomass.mesh.zones.sweep_line import faults_of, trapezoids_of
from isomass.overlap.sphere.grids import as_polygons
from isomass.overlap.zones.descent import Parts
from isomass.overlap.zones.great_arcs import redrawn
from isomass.support.arrays import (
    INDEX,
    NO_FLOATS,
    NO_INDICES,
    Flags,
    Indices,
    indices,
    offsets_from,
    owners,
)

_FAN = 40  # The most corners of a redrawn cell that stays in one part.


class _Polygons(NamedTuple):
    outlines: Outlines
    convex: Flags
    cells: Indices


def is_zoned(mesh: Geometry) -> bool:
    """Return whether the cells are zones, or flat polygons with as many corners."""
    topology = mesh.topology
    return topology.rings is not None or (topology.many_sided and not mesh.space.curved)


def parts_of(mesh: Geometry, zones: Geometry) -> Parts | None:
    """Return the parts of a mesh, or None if none is near the `zones`. Cells of many
    corners come as trapezoids, and any other as one part."""
    rotated = isinstance(mesh.space, LonLat) and mesh.space.pole is not None
    if mesh.axes is not None and not rotated:
        x, y = (np.sort(axis) for axis in mesh.axes)
        cells = np.arange(len(mesh), dtype=INDEX).reshape(mesh.topology.shape)
        cells = np.flip(cells, tuple(k for k, axis in enumerate(mesh.axes) if axis[0] > axis[-1]))
        tree, none = BoxTree(np.array([[0.0, 0, 1, 1]])).arrays, np.empty((0, 2))
        return Parts(x, y, tree, none, NO_INDICES, np.empty(0, bool), cells.ravel())
    near = mesh.volumes > 0
    if not (mesh.topology.periods.any() or zones.topology.periods.any()):
        near &= np.diff(BoxTree(zones.boxes).search(mesh.boxes)[0]) > 0
    cells = indices(near)
    if len(cells) == 0:
        return None
    if is_zoned(mesh):
        return _in_tree(_trapezoids(outlines_of(mesh).take(cells), cells))
    if not mesh.space.curved:
        polygons = Outlines.of_polygons(mesh.corners, cells, mesh.topology.signs[cells])
        return _in_tree(_Polygons(polygons, mesh.measures.convex[cells], cells))
    signs = np.ones(len(cells)) if rotated else mesh.topology.signs[cells]
    polygons = redrawn(as_polygons(mesh) if rotated else mesh.corners, cells, signs)
    # A wide fan is slow, and gathers round-off.
    large = indices(np.diff(polygons.offsets) > _FAN)
    large = large[faults_of(polygons.take(large))[:, 0] == 0] if len(large) else large
    small = np.delete(np.arange(len(cells), dtype=INDEX), large)
    groups = [_Polygons(polygons.take(small), np.zeros(len(small), bool), cells[small])]
    if len(large):
        groups.append(_trapezoids(polygons.take(large), cells[large]))
    return _in_tree(*groups)


def _trapezoids(zones: Outlines, cells: Indices) -> _Polygons:
    offsets, corners = trapezoids_of(zones)
    each = np.arange(len(corners) + 1, dtype=INDEX)
    polygons = Outlines(corners.reshape(-1, 2), each, 4 * each)
    return _Polygons(polygons, np.ones(len(corners), bool), cells[owners(offsets)])


def _in_tree(*groups: _Polygons) -> Parts:
    columns = [(g.outlines.points, np.diff(g.outlines.offsets), g.convex, g.cells) for g in groups]
    points, sizes, convex, cells = map(np.concatenate, zip(*columns, strict=True))
    polygons = Outlines(points, np.arange(len(sizes) + 1, dtype=INDEX), offsets_from(sizes))
    tree = BoxTree(polygons.boxes()).arrays
    return Parts(NO_FLOATS, NO_FLOATS, tree, points, polygons.offsets, convex, cells)
