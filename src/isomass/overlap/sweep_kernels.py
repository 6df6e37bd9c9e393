"""The region that each face sweeps as its points move in straight lines.

A region's moments are signed: its volume is positive if the face's first cell gives it up, and
that cell is then the donor. They are taken about the donor's centroid, or about the first cell's
if the region comes from outside. Regions fit together, so those round a cell add up to its change.

`twists` holds the volume that a face sweeps both ways at once, which the signed volume hides.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.hexahedra import (
    BATCH,
    MIDDLE,
    MOMENT,
    SIZES,
    empty_batch,
    measure_batch,
    read,
    write,
)
from isomass.mesh.rings import ring_moments
from isomass.mesh.spaces.frames import NO_PERIODS, CellFrames, offset, offsets_of, unwrapped
from isomass.overlap.moments import add_tetrahedron, fan_moments, shift_moments, tetrahedron_volume
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import inline, kernel, kernel_noalloc, uint32
from isomass.support.vectors import along, cross, dot, minus, point, put


class Motion(NamedTuple):
    """Face `f` has the points `nodes[offsets[f]:offsets[f + 1]]`, which go from `old` to `new`."""

    old: Floats
    new: Floats
    offsets: Indices
    nodes: Indices
    turns: np.ndarray  # each cell's sign


class Regions(NamedTuple):
    """Holds a region for each face of a `FaceTable`. Cell `c`'s sides start at `first[c]`."""

    first: Indices
    of_sides: Indices
    cells: Indices
    moments: Floats
    twists: Floats


@kernel_noalloc
def sweep_points(start: int, stop: int, move: Motion, frames: CellFrames, out: Regions) -> None:
    """Fill `out` in 1D, where a face is a point."""
    (old, new, _, nodes, _), (_, _, cells, moments, twists) = move, out
    for f in range(start, stop):
        node, first, second = nodes[f], cells[f, 0], cells[f, 1]
        step = new[node, 0] - old[node, 0]
        length = step * np.sign(frames.centroids[first, 0] - old[node, 0])
        middle = offset(frames, first if length > 0 or second < 0 else second, old, node, 0)
        middle, twists[f] = middle + step / 2, 0.0
        for k in range(moments.shape[1]):
            moments[f, k] = length * (1.0, middle, middle**2 + length**2 / 12)[k]


@kernel_noalloc
def sweep_edges(start: int, stop: int, move: Motion, frames: CellFrames, out: Regions) -> None:
    """Fill `out` in 2D: the quadrilateral from the old edge to the new is two triangles."""
    rows = move.old.shape[1], move.new.shape[1], frames.centroids.shape[1]
    rows_of_regions = out.cells.shape[1], out.moments.shape[1]
    if rows == (2, 2, 2) and rows_of_regions == (2, 3) and frames.periods == NO_PERIODS:
        plain = unwrapped(frames, False)
        _sweep_edges(start, stop, move, plain, out)  # Constants make the usual case faster.
    else:
        _sweep_edges(start, stop, move, frames, out)


@inline
def _sweep_edges(start: int, stop: int, move: Motion, frames: CellFrames, out: Regions) -> None:
    (old, new, _, nodes, turns), (_, _, cells, moments, twists) = move, out
    width = moments.shape[1]
    for f in range(uint32(start), uint32(stop)):
        a, b = uint32(nodes[2 * f]), uint32(nodes[2 * f + 1])
        first, second = cells[f, 0], cells[f, 1]
        turn = float(turns[uint32(first)])
        x, y = old[a, 0], old[a, 1]
        bx, by = old[b, 0] - x, old[b, 1] - y
        cx, cy = new[b, 0] - x, new[b, 1] - y
        dx, dy = new[a, 0] - x, new[a, 1] - y
        one, other = turn * (bx * cy - by * cx), turn * (cx * dy - cy * dx)
        volume = 0.5 * (one + other)
        donor = uint32(first if (volume > 0) | (second < 0) else second)
        x, y = offset(frames, donor, old, a, 0), offset(frames, donor, old, a, 1)
        moments[f, 0], twists[f] = volume, twist(one, other)
        if width > 1:
            moments[f, 1] = volume * x + (one * (bx + cx) + other * (cx + dx)) * (1 / 6)
            moments[f, 2] = volume * y + (one * (by + cy) + other * (cy + dy)) * (1 / 6)
        if width > 3:
            p, q = fan_moments(x, y, bx, by, cx, cy, True), fan_moments(x, y, cx, cy, dx, dy, True)
            for k in range(3, 6):
                moments[f, k] = turn * (p[k] + q[k])


@kernel_noalloc
def sweep_rings(start: int, stop: int, move: Motion, frames: CellFrames, out: Regions) -> None:
    """Fill `out` with the rings of the triangles of `sweep_edges`."""
    (old, new, _, nodes, turns), (_, _, cells, moments, twists) = move, out
    for f in range(uint32(start), uint32(stop)):
        a, b, first, second = nodes[2 * f], nodes[2 * f + 1], cells[f, 0], cells[f, 1]
        turn, x, y = float(turns[first]), old[a, 0], old[a, 1]
        bx, by, cx, cy = old[b, 0] - x, old[b, 1] - y, new[b, 0] - x, new[b, 1] - y
        dx, dy = new[a, 0] - x, new[a, 1] - y
        one = turn * ring_moments(x, 0.0, 0.0, bx, by, cx, cy)[0]
        other = turn * ring_moments(x, 0.0, 0.0, cx, cy, dx, dy)[0]
        donor = uint32(first if one + other > 0 or second < 0 else second)
        radius = frames.centroids[donor, 0]
        x, y = offset(frames, donor, old, uint32(a), 0), offset(frames, donor, old, uint32(a), 1)
        p = ring_moments(radius, x, y, bx, by, cx, cy)
        q = ring_moments(radius, x, y, cx, cy, dx, dy)
        moments[f, 0], twists[f] = one + other, twist(2 * one, 2 * other)
        for k in range(1, moments.shape[1]):
            moments[f, k] = turn * (p[k] + q[k])


@inline
def twist(one: float, other: float) -> float:
    """Return the twist of an edge whose two ends sweep triangles of twice these signed areas."""
    return 0.25 * (abs(one) + abs(other) - abs(one + other))


@kernel
def sweep_faces(start: int, stop: int, move: Motion, frames: CellFrames, out: Regions) -> None:
    """Fill `out` in 3D, by cones from the old face's middle to the new face and each edge's wall.

    Like a face, a wall is fanned about its middle, which is the same for all faces at that edge.
    """
    (old, new, offsets, nodes, turns), (_, _, cells, moments, twists) = move, out
    zero, ring = (0.0, 0.0, 0.0), np.empty((5, 3))
    for f in range(start, stop):
        face = nodes[offsets[f] : offsets[f + 1]]
        origin, before, after, moving = point(old, face[0]), zero, zero, False
        for node in face:
            before = along(before, minus(point(old, node), origin), 1.0 / len(face))
            after = along(after, minus(point(new, node), origin), 1.0 / len(face))
            moving |= point(old, node) != point(new, node)
        for k in range(moments.shape[1]):
            moments[f, k] = 0.0
        turn, gross, net = -float(turns[cells[f, 0]]), 0.0, 0.0
        for k in range(len(face) if moving else 0):
            a = minus(minus(point(old, face[k - 1]), origin), before)
            b = minus(minus(point(old, face[k]), origin), before)
            c = minus(minus(point(new, face[k]), origin), before)
            d = minus(minus(point(new, face[k - 1]), origin), before)
            put(ring, 0, a)
            put(ring, 1, b)
            put(ring, 2, c)
            put(ring, 3, d)
            put(ring, 4, a)
            middle = along(zero, along(along(a, b, 1.0), along(c, d, 1.0), 1.0), 0.25)
            for m in range(4):
                p, q = point(ring, m), point(ring, m + 1)
                volume = turn * tetrahedron_volume(zero, p, q, middle)
                add_tetrahedron(moments, f, volume, zero, p, q, middle)
            lid = minus(after, before)
            add_tetrahedron(moments, f, turn * tetrahedron_volume(zero, d, c, lid), zero, d, c, lid)
            normal = cross(a, b)
            one, other = dot(normal, minus(d, a)), dot(normal, minus(c, b))
            gross, net = gross + abs(one) + abs(other), net + one + other
        twists[f] = (gross - abs(net)) / 8

        donor = cells[f, 0] if moments[f, 0] > 0 or cells[f, 1] < 0 else cells[f, 1]
        shift_moments(moments, f, along(offsets_of(frames, donor, old, face[0], 3), before, 1.0))


def sweep_solids(start: int, stop: int, move: Motion, frames: CellFrames, out: Regions) -> None:
    """Fill `out` in 3D. Quadrilaterals sweep hexahedra, whose first moments have a closed form."""
    if out.moments.shape[1] > 4 or not _sweep_quads(start, stop, move, frames, empty_batch(), out):
        sweep_faces(start, stop, move, frames, out)


@kernel_noalloc
def _sweep_quads(
    start: int, stop: int, move: Motion, frames: CellFrames, batch: Floats, out: Regions
) -> bool:
    """Do as `sweep_faces` up to degree 1, or return False if some face is no quadrilateral."""
    (old, new, offsets, nodes, turns), (_, _, cells, moments, twists) = move, out
    others, periodic = 0, frames.periods != NO_PERIODS
    for f in range(uint32(start), uint32(stop)):
        others += offsets[f + 1] - offsets[f] != 4
    if others:
        return False
    for first in range(start, stop, BATCH):
        count, at = min(BATCH, stop - first), offsets[first]
        for lane in range(count):
            for k in range(4):
                node = uint32(nodes[uint32(at + 4 * lane + k)])
                write(batch, k, lane, point(old, node))
                write(batch, 4 + k, lane, point(new, node))
        measure_batch(batch)
        for lane in range(count):
            f = uint32(first + lane)
            volume, twists[f], _ = read(batch, SIZES, lane)
            turn = -float(turns[uint32(cells[f, 0])])
            moments[f, 0] = volume = turn * volume
            if moments.shape[1] > 1:
                donor = uint32(cells[f, uint32((volume <= 0) & (cells[f, 1] >= 0))])
                step = minus(read(batch, 0, lane), point(frames.centroids, donor))
                if periodic:
                    step = offsets_of(frames, donor, old, nodes[at + 4 * lane], 3)
                step = along(step, read(batch, MIDDLE, lane), 1.0)
                moment = read(batch, MOMENT, lane)
                for i in range(3):
                    moments[f, 1 + i] = turn * moment[i] + volume * step[i]
    return True
