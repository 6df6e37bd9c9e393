"""Convex cells with flat faces, made ready for clipping: as signed tetrahedra, and as planes.

Coordinates are offsets from the cell's centroid.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Faces
from isomass.mesh.geometry import Geometry
from isomass.overlap.moments import SNAP, tetrahedron_volume
from isomass.support.arrays import INDEX, Floats, Indices, offsets_from, rows
from isomass.support.jit import inline, int64, kernel_noalloc
from isomass.support.vectors import Point, along, cross, dot, minus, point, put

WARPED = -1


class Solids(NamedTuple):
    """Holds some cells of a mesh. Each list has room for the worst case, from `first[i]` on."""

    centroids: Floats
    tolerance: Floats  # the distance that is round-off
    corner_offsets: Indices
    corners: Floats
    first: Indices
    counts: Indices  # (n, 2): tetrahedra and planes; 0 for a flat cell, and WARPED if not convex
    tetrahedra: Floats  # four rows each
    signs: Floats
    planes: Floats  # rows (normal, offset), positive inside; cell i starts at 4 * first[i]


def solids_of(mesh: Geometry, cells: Indices) -> Solids:
    """Cut the `cells` into tetrahedra and planes, if they are convex."""
    topology, centroids = mesh.topology, mesh.centroids[cells]
    sides = topology.sides
    offsets, places = rows(topology.cells.offsets, cells)
    sizes = np.diff(offsets)
    begin, end = sides.first[cells], sides.first[cells + 1]
    room = np.where(sizes == 4, end - begin - 3, sides.offsets[end] - sides.offsets[begin])
    first = offsets_from(room)
    total = int(first[-1])
    solids = Solids(
        centroids=centroids,
        tolerance=SNAP * np.abs(mesh.boxes[cells]).max(axis=1),
        corner_offsets=offsets,
        corners=mesh.points.take(topology.cells.nodes[places], axis=0),
        first=first,
        counts=np.zeros((len(cells), 2), INDEX),
        tetrahedra=np.empty((4 * total, 3)),
        signs=np.empty(total),
        planes=np.empty((4 * total, 4)),
    )
    _prepare(mesh.points, sides, topology.signs, cells, solids)
    return solids


@kernel_noalloc
def _set_plane(planes: Floats, row: int, normal: Point, on: Point) -> None:
    scale = 1.0 / np.sqrt(dot(normal, normal))
    put(planes, row, (normal[0] * scale, normal[1] * scale, normal[2] * scale))
    planes[row, 3] = -dot(point(planes, row), on)


@inline
def _set_tetrahedron(
    out: Solids, t: int, turn: float, corners: tuple[Point, ...], tolerance: float
) -> bool:
    """Store tetrahedron `t` and return True, unless it is flat to round-off."""
    (a, b, c, d), tetrahedra, signs = corners, out.tetrahedra, out.signs
    volume = tetrahedron_volume(a, b, c, d)
    base = cross(minus(c, b), minus(d, b))
    if abs(volume) <= 0.01 * tolerance * np.sqrt(dot(base, base)):
        return False
    if volume < 0:
        c, d = d, c
    put(tetrahedra, 4 * t, a)
    put(tetrahedra, 4 * t + 1, b)
    put(tetrahedra, 4 * t + 2, c)
    put(tetrahedra, 4 * t + 3, d)
    signs[t] = turn * np.sign(volume)
    return True


@kernel_noalloc
def _set_faces(tetrahedra: Floats, t: int, planes: Floats, row: int) -> None:
    for k in range(4):  # The face opposite corner k; odd and even ones turn in opposite ways.
        a = point(tetrahedra, 4 * t + (k + 1) % 4)
        b = minus(point(tetrahedra, 4 * t + (k + 2) % 4), a)
        c = minus(point(tetrahedra, 4 * t + (k + 3) % 4), a)
        _set_plane(planes, row + k, cross(b, c) if k % 2 else cross(c, b), a)


@inline
def _middle(points: Floats, face: Indices, origin: Point) -> Point:
    middle = (0.0, 0.0, 0.0)
    for node in face:
        middle = along(middle, minus(point(points, node), origin), 1.0 / len(face))
    return middle


@kernel_noalloc
def _prepare(points: Floats, sides: Faces, turns: np.ndarray, cells: Indices, out: Solids) -> None:
    first_sides, offsets, nodes = sides
    centroids, tolerance, corner_offsets, corners, first, counts, tetrahedra, signs, planes = out
    for i in range(len(cells)):
        cell, origin, t = cells[i], point(centroids, i), int64(first[i])
        turn, begin, end = float(turns[cell]), corner_offsets[i], corner_offsets[i + 1]
        for k in range(begin, end):
            put(corners, k, minus(point(corners, k), origin))
        if turn == 0:
            continue
        if end - begin == 4:
            a, b = point(corners, begin), point(corners, begin + 1)
            c, d = point(corners, begin + 2), point(corners, begin + 3)
            if _set_tetrahedron(out, t, 1.0, (a, b, c, d), tolerance[i]):
                _set_faces(tetrahedra, t, planes, 4 * t)
                signs[t], counts[i, 0], counts[i, 1] = 1.0, 1, 4
            continue

        convex, row = True, 4 * t
        for side in range(first_sides[cell], first_sides[cell + 1]):
            face = nodes[offsets[side] : offsets[side + 1]]
            middle, normal, size = _middle(points, face, origin), (0.0, 0.0, 0.0), 0.0
            for k in range(len(face)):
                a = minus(minus(point(points, face[k - 1]), origin), middle)
                b = minus(minus(point(points, face[k]), origin), middle)
                normal, size = along(normal, cross(b, a), turn), max(size, dot(b, b))
            if dot(normal, normal) <= tolerance[i] ** 2 * size:  # The face has collapsed.
                continue
            _set_plane(planes, row, normal, middle)
            for k in range(begin, end):
                height = dot(point(planes, row), point(corners, k)) + planes[row, 3]
                convex &= height >= -tolerance[i]
            row += 1
            if not convex:
                break
        if not convex:
            counts[i, 0] = counts[i, 1] = WARPED
            continue

        apex = point(corners, begin)
        for side in range(first_sides[cell], first_sides[cell + 1]):
            face = nodes[offsets[side] : offsets[side + 1]]
            hub = minus(point(points, face[0]), origin)
            for k in range(2, len(face)):
                a = minus(point(points, face[k - 1]), origin)
                b = minus(point(points, face[k]), origin)
                t += _set_tetrahedron(out, t, turn, (apex, hub, a, b), tolerance[i])
        counts[i, 0], counts[i, 1] = t - first[i], row - 4 * first[i]
