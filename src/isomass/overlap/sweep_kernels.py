"""The region that each face sweeps as its points move in straight lines.

A region's moments are signed: its volume is positive if the face's first cell gives it up, and
that cell is then the donor. They are taken about the donor's centroid, or about the first cell's
if the region comes from outside. Regions fit together, so those round a cell add up to its change.

`twists` holds the volume that a face sweeps both ways at once, which the signed volume hides.
"""

import numpy as np

from isomass.overlap.moments import (
    add_tetrahedron,
    along,
    cross,
    dot,
    fan_moments,
    interval_moments,
    minus,
    point,
    put,
    tetrahedron_volume,
)
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import inline, kernel, kernel_noalloc, uint32


def sweep_points(
    start: int,
    stop: int,
    old: Floats,
    new: Floats,
    offsets: Indices,
    nodes: Indices,
    cells: Indices,
    turns: np.ndarray,
    centroids: Floats,
    periods: Floats,
    moments: Floats,
    twists: Floats,
) -> None:
    """In 1D, where a face is a point. It faces away from its first cell's centroid."""
    span = slice(start, stop)
    x, first, second = old[nodes[span], 0], cells[span, 0], cells[span, 1]
    step = new[nodes[span], 0] - x
    lengths = step * np.sign(centroids[first, 0] - x)
    offset = x - centroids[np.where((lengths > 0) | (second < 0), first, second), 0]
    if periods[0]:
        offset -= periods[0] * np.round(offset / periods[0])
    moments[span] = interval_moments(lengths, offset + step / 2)[:, : moments.shape[1]]
    twists[span] = 0


@inline
def _nearest(offset: float, period: float) -> float:
    return offset - period * np.rint(offset / period) if period else offset


@kernel_noalloc
def sweep_edges(
    start: int,
    stop: int,
    old: Floats,
    new: Floats,
    offsets: Indices,
    nodes: Indices,
    cells: Indices,
    turns: np.ndarray,
    centroids: Floats,
    periods: Floats,
    moments: Floats,
    twists: Floats,
) -> None:
    """In 2D: the quadrilateral from the old edge to the new, as two triangles."""
    arrays = (old, new, nodes, cells, turns, centroids, moments, twists)
    rows = (old.shape[1], new.shape[1], cells.shape[1], centroids.shape[1])
    if rows == (2, 2, 2, 2) and moments.shape[1] == 3 and periods[0] == periods[1] == 0:
        _sweep_edges(start, stop, *arrays, 0.0, 0.0)  # The usual case compiles to less.
    else:
        _sweep_edges(start, stop, *arrays, periods[0], periods[1])


@inline
def _sweep_edges(
    start: int,
    stop: int,
    old: Floats,
    new: Floats,
    nodes: Indices,
    cells: Indices,
    turns: np.ndarray,
    centroids: Floats,
    moments: Floats,
    twists: Floats,
    px: float,
    py: float,
) -> None:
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
        x, y = _nearest(x - centroids[donor, 0], px), _nearest(y - centroids[donor, 1], py)
        moments[f, 0], twists[f] = volume, twist(one, other)
        if width > 1:
            moments[f, 1] = volume * x + (one * (bx + cx) + other * (cx + dx)) * (1 / 6)
            moments[f, 2] = volume * y + (one * (by + cy) + other * (cy + dy)) * (1 / 6)
        if width > 3:
            p, q = fan_moments(x, y, bx, by, cx, cy, True), fan_moments(x, y, cx, cy, dx, dy, True)
            for k in range(3, 6):
                moments[f, k] = turn * (p[k] + q[k])


@inline
def twist(one: float, other: float) -> float:
    """Of an edge whose two ends sweep triangles of twice these signed areas."""
    return 0.25 * (abs(one) + abs(other) - abs(one + other))


@kernel
def sweep_faces(
    start: int,
    stop: int,
    old: Floats,
    new: Floats,
    offsets: Indices,
    nodes: Indices,
    cells: Indices,
    turns: np.ndarray,
    centroids: Floats,
    periods: Floats,
    moments: Floats,
    twists: Floats,
) -> None:
    """In 3D: cones from the old face's middle to the new face, and to the wall of each edge.

    Like a face, a wall is fanned about its middle, which is the same for all faces at that edge.
    """
    zero, ring, shift = (0.0, 0.0, 0.0), np.empty((5, 3)), np.empty(3)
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
                add_tetrahedron(
                    moments, f, turn * tetrahedron_volume(zero, p, q, middle), zero, p, q, middle
                )
            lid = minus(after, before)
            add_tetrahedron(moments, f, turn * tetrahedron_volume(zero, d, c, lid), zero, d, c, lid)
            normal = cross(a, b)
            one, other = dot(normal, minus(d, a)), dot(normal, minus(c, b))
            gross, net = gross + abs(one) + abs(other), net + one + other
        twists[f] = (gross - abs(net)) / 8

        donor = cells[f, 0] if moments[f, 0] > 0 or cells[f, 1] < 0 else cells[f, 1]
        for i in range(3):
            shift[i] = _nearest(origin[i] - centroids[donor, i] + before[i], periods[i])
        if moments.shape[1] > 4:
            k = 4
            for i in range(3):
                for j in range(i, 3):
                    moments[f, k] += shift[i] * (moments[f, 1 + j] + shift[j] * moments[f, 0])
                    moments[f, k] += shift[j] * moments[f, 1 + i]
                    k += 1
        for i in range(min(3, moments.shape[1] - 1)):
            moments[f, 1 + i] += shift[i] * moments[f, 0]
