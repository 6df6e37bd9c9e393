"""Cells in 3D, made ready for clipping: as signed tetrahedra, and as convex parts with planes.

A convex cell with flat faces is one part. Any other is fanned from its centroid, and each of the
tetrahedra is a part. Coordinates are offsets from the cell's centroid.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.overlap.moments import (
    SNAP,
    Point,
    along,
    cross,
    dot,
    minus,
    point,
    put,
    tetrahedron_volume,
)
from isomass.support.arrays import INDEX, Floats, Indices, offsets_from, rows
from isomass.support.jit import inline, int64, kernel_noalloc


class Solids(NamedTuple):
    """Some cells of a mesh. Each list has room for the worst case, from `first[i]` on."""

    centroids: Floats
    noise: Floats  # the distance that is round-off
    corner_offsets: Indices
    corners: Floats
    first: Indices
    counts: Indices  # (n, 2): tetrahedra, and planes if the cell is convex, else 0
    tetrahedra: Floats  # four rows each
    signs: Floats
    planes: Floats  # rows (normal, offset), positive inside; cell i starts at 4 * first[i]


def solids_of(mesh: Geometry, cells: Indices) -> Solids:
    """Prepare the `cells`."""
    topology, centroids = mesh.topology, mesh.centroids[cells]
    sides = topology.sides
    offsets, places = rows(topology.cells.offsets, cells)
    corners = mesh.points[topology.cells.nodes[places]] - np.repeat(
        centroids, np.diff(offsets), axis=0
    )
    room = sides.offsets[sides.first[cells + 1]] - sides.offsets[sides.first[cells]]
    first = offsets_from(
        np.where(np.diff(offsets) == 4, sides.first[cells + 1] - sides.first[cells] - 3, room)
    )
    noise = SNAP * np.abs(mesh.boxes[cells]).max(axis=1)
    total = int(first[-1])
    solids = Solids(
        centroids,
        noise,
        offsets,
        corners,
        first,
        np.zeros((len(cells), 2), INDEX),
        np.empty((4 * total, 3)),
        np.empty(total),
        np.empty((4 * total, 4)),
    )
    _prepare(mesh.points, sides.first, sides.offsets, sides.nodes, topology.signs, cells, *solids)
    return solids


@kernel_noalloc
def _set_plane(planes: Floats, row: int, normal: Point, on: Point) -> None:
    scale = 1.0 / np.sqrt(dot(normal, normal))
    put(planes, row, (normal[0] * scale, normal[1] * scale, normal[2] * scale))
    planes[row, 3] = -dot(point(planes, row), on)


@kernel_noalloc
def _set_tetrahedron(
    tetrahedra: Floats,
    signs: Floats,
    t: int,
    turn: float,
    a: Point,
    b: Point,
    c: Point,
    d: Point,
    noise: float,
) -> bool:
    """Store it, unless it is flat to round-off."""
    volume = tetrahedron_volume(a, b, c, d)
    base = cross(minus(c, b), minus(d, b))
    if abs(volume) <= 0.01 * noise * np.sqrt(dot(base, base)):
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
def _prepare(
    points: Floats,
    first_sides: Indices,
    offsets: Indices,
    nodes: Indices,
    turns: np.ndarray,
    cells: Indices,
    centroids: Floats,
    noise: Floats,
    corner_offsets: Indices,
    corners: Floats,
    first: Indices,
    counts: Indices,
    tetrahedra: Floats,
    signs: Floats,
    planes: Floats,
) -> None:
    for i in range(len(cells)):
        cell, origin, t = cells[i], point(centroids, i), int64(first[i])
        turn, begin, end = float(turns[cell]), corner_offsets[i], corner_offsets[i + 1]
        if turn == 0:
            continue
        if end - begin == 4:
            a, b = point(corners, begin), point(corners, begin + 1)
            c, d = point(corners, begin + 2), point(corners, begin + 3)
            if _set_tetrahedron(tetrahedra, signs, t, 1.0, a, b, c, d, noise[i]):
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
            if dot(normal, normal) <= noise[i] ** 2 * size:  # The face has collapsed.
                continue
            _set_plane(planes, row, normal, middle)
            for k in range(begin, end):
                convex &= dot(point(planes, row), point(corners, k)) + planes[row, 3] >= -noise[i]
            row += 1

        apex = point(corners, begin) if convex else (0.0, 0.0, 0.0)
        for side in range(first_sides[cell], first_sides[cell + 1]):
            face = nodes[offsets[side] : offsets[side + 1]]
            flat = convex or len(face) == 3
            hub = minus(point(points, face[0]), origin) if flat else _middle(points, face, origin)
            for k in range(2 if flat else 0, len(face)):
                a, b = (
                    minus(point(points, face[k - 1]), origin),
                    minus(point(points, face[k]), origin),
                )
                if _set_tetrahedron(tetrahedra, signs, t, turn, apex, hub, a, b, noise[i]):
                    if not convex:
                        _set_faces(tetrahedra, t, planes, 4 * t)
                    t += 1
        counts[i, 0], counts[i, 1] = t - first[i], row - 4 * first[i] if convex else 0
