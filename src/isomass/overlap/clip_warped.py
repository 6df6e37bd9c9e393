"""Intersections of polyhedra that are concave or have warped faces, from the shadows of faces.

A lamp stands in one cell of a pair. A ray from it is inside the other cell or not, and changes
sides at each of that cell's faces. So the piece is the lit cell, if the other holds the lamp, less
the signed shadows of the other's faces. One shadow serves both cells of a face.

The sum is continuous where faces coincide, so nothing is snapped. Its round-off is a share of the
lit cell, which must therefore not be much the larger. A lamp that lands on a face is moved.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Corners, Faces
from isomass.mesh.geometry import Geometry
from isomass.overlap.moments import SNAP, add_tetrahedron, shift_moments
from isomass.overlap.shadows import (
    ZERO,
    Fan,
    add_shadow,
    crossings,
    empty_fan,
    following,
    triangles_of,
)
from isomass.support.arrays import EPSILON, Floats, Indices, indices
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.vectors import Point, along, cross, dot, minus, point, put

_LARGER = 8.0  # The target cell is lit unless it has this many times the donor's volume.
_SLOTS = 512  # shadows that are remembered
_ATTEMPTS = 8
BUDGET = 2_000_000  # pairs of a face and a tetrahedron in one call, so that Ctrl-C is heard


class _Surfaces(NamedTuple):
    corners: Corners
    sides: Faces
    turns: np.ndarray
    centroids: Floats
    boxes: Floats


class _Pairs(NamedTuple):
    """Pairs of cells, in runs that share the lit cell and the shift of the other."""

    lit: Indices
    others: Indices
    shifts: Floats
    runs: Indices  # where each starts


class _Lit(NamedTuple):
    """The lit cell, about its lamp."""

    hull: Floats  # its corners
    planes: Floats  # rows (normal, reach): for each face a plane that has all corners behind it
    whole: Floats  # its moments, in one row


class _Memo(NamedTuple):
    """Shadows from the present lamp, in slots that a hash of the face's points picks."""

    tags: np.ndarray  # rows (the lamp's number, the side, its crossings)
    moments: Floats
    gross: Floats


def warped_moments(
    source: Geometry, target: Geometry, donors: Indices, cells: Indices, shifts: Floats, width: int
) -> Floats:
    """Return the moments of what `donors` share with target `cells` that are moved by `shifts`.

    The volume is zero where they share only round-off.
    """
    moments = np.empty((len(donors), width))
    large = target.volumes[cells] > _LARGER * source.volumes[donors]
    if len(chosen := indices(~large)):
        pairs = cells[chosen], donors[chosen], -shifts[chosen]
        moments[chosen] = _moments(target, source, *pairs, width, about_lit=False)
    if len(chosen := indices(large)):
        chosen = chosen[np.argsort(donors[chosen], kind="stable")]
        pairs = donors[chosen], cells[chosen], shifts[chosen]
        moments[chosen] = _moments(source, target, *pairs, width, about_lit=True)
    return moments


def _moments(
    ours: Geometry,
    theirs: Geometry,
    lit: Indices,
    others: Indices,
    shifts: Floats,
    width: int,
    about_lit: bool,
) -> Floats:
    changes = lit[1:] != lit[:-1]
    if shifts.any():
        changes |= (shifts[1:] != shifts[:-1]).any(axis=1)
    pairs = _Pairs(lit, others, shifts, indices(np.concatenate([[True], changes, [True]])))
    most = max(_most_edges(ours, lit[pairs.runs[:-1]]), _most_edges(theirs, others))
    fan = empty_fan(most, max(ours.topology.widest_side, theirs.topology.widest_side))
    cell = _Lit(np.empty((most + 1, 3)), np.empty((most, 4)), np.empty((1, width)))
    memo = _Memo(np.full((_SLOTS, 3), -1), np.empty((_SLOTS, width)), np.empty(_SLOTS))
    one, other = (
        _Surfaces(m.corners, m.topology.sides, m.topology.signs, m.centroids, m.boxes)
        for m in (ours, theirs)
    )
    moments, run = np.zeros((len(lit), width)), 0
    while run < len(pairs.runs) - 1:
        run = _intersect(run, BUDGET, one, other, pairs, about_lit, fan, cell, memo, moments)
    return moments


def _most_edges(mesh: Geometry, cells: Indices) -> int:
    """Return the most edges, counted face by face, or corners that any of the `cells` has."""
    (first, offsets, _), corners = mesh.topology.sides, mesh.topology.cells.offsets
    edges = offsets[first[cells + 1]] - offsets[first[cells]]
    return int(max(edges.max(), (corners[cells + 1] - corners[cells]).max()))


@inline
def _load(ring: Floats, points: Floats, nodes: Indices, origin: Point, lamp: Point) -> None:
    """Fill `ring` with the points, about the `lamp` that is an offset from `origin`, and then with
    their mean."""
    total = ZERO
    for k in range(len(nodes)):
        x = minus(minus(point(points, uint32(nodes[k])), origin), lamp)
        put(ring, k, x)
        total = along(total, x, 1.0)
    put(ring, len(nodes), along(ZERO, total, 1.0 / len(nodes)))


@kernel_noalloc
def _light(
    mesh: _Surfaces, cell: int, attempt: int, fan: Fan, out: _Lit
) -> tuple[Point, int, Point]:
    """Put a lamp in a cell. Return it as an offset from the centroid, the number of tetrahedra, and
    the area of the surface as seen along each axis."""
    (points, starts, corners), (first, offsets, nodes), turns, centroids, _ = mesh
    own, origin, lamp = corners[starts[cell] : starts[cell + 1]], point(centroids, cell), ZERO
    for k in range(len(own)):  # Not at the centroid, where a finer mesh may well have a point.
        share = (k + 1 + 7 * attempt) ** 2 * 0.6180339887498949
        lamp = along(lamp, minus(point(points, own[k]), origin), (share - int(share)) / len(own))
    _load(out.hull, points, own, origin, lamp)
    for k in range(out.whole.shape[1]):
        out.whole[0, k] = 0.0
    count, areas, turn = 0, ZERO, float(turns[cell])
    for side in range(first[cell], first[cell + 1]):
        face, normal = nodes[offsets[side] : offsets[side + 1]], ZERO
        _load(fan.ring, points, face, origin, lamp)
        triangles, hub = triangles_of(len(face))
        for k in range(triangles):
            a, b = point(fan.ring, k), point(fan.ring, following(k, len(face)))
            c = point(fan.ring, hub)
            area = cross(minus(a, c), minus(b, c))
            normal, six = along(normal, area, turn), dot(area, c)
            areas = along(areas, (abs(area[0]), abs(area[1]), abs(area[2])), 0.5)
            terms = abs(area[0] * c[0]) + abs(area[1] * c[1]) + abs(area[2] * c[2])
            if abs(six) <= 4 * EPSILON * terms:
                continue
            for i, (spoke, p, q) in enumerate(((a, b, c), (b, c, a), (c, a, b))):
                put(fan.spokes, 3 * count + i, spoke)
                x, y, z = along(ZERO, cross(p, minus(q, p)), 1 / six)
                fan.duals[3 * i, count], fan.duals[3 * i + 1, count] = x, y
                fan.duals[3 * i + 2, count] = z
            add_tetrahedron(out.whole, int64(0), turn * six / 6, ZERO, a, b, c)
            fan.volumes[count] = turn * abs(six) / 6
            count += 1
        reach = -np.inf
        for k in range(len(own)):
            reach = max(reach, dot(normal, point(out.hull, k)))
        put(out.planes, side - first[cell], normal)
        out.planes[side - first[cell], 3] = reach
    return lamp, count, areas


@inline
def _outside(planes: Floats, count: int, points: Floats, corners: int) -> bool:
    """Return whether one of the lit cell's planes has all the points beyond it."""
    for row in range(uint32(count)):
        normal, least = point(planes, row), np.inf
        for k in range(uint32(corners)):
            height = dot(normal, point(points, k))
            least = height if height < least else least
        if least > planes[row, 3]:
            return True
    return False


@inline
def _sense(face: Indices, other: Indices) -> int:
    """Return 1 if two faces list the same points the same way round, -1 if reversed, and else 0."""
    n, start = len(face), 0
    if len(other) != n:
        return 0
    for k in range(n):
        start = k if other[k] == face[0] else start
    ahead, behind, forwards, backwards = start, start, True, True
    for k in range(n):
        forwards &= other[uint32(ahead)] == face[k]
        backwards &= other[uint32(behind)] == face[k]
        ahead, behind = following(ahead, n), behind - 1 if behind else n - 1
    return 1 if forwards else -1 if backwards else 0


@kernel_noalloc
def _intersect(
    start: int,
    budget: int,
    ours: _Surfaces,
    theirs: _Surfaces,
    pairs: _Pairs,
    about_lit: bool,
    fan: Fan,
    lit: _Lit,
    memo: _Memo,
    moments: Floats,
) -> int:
    """Fill the `moments` of some runs from `start` on, and return the first that is left."""
    (points, starts, corners), (first, offsets, nodes), turns, centroids, boxes = theirs
    (tags, shadows, sizes), width, work = memo, moments.shape[1], 0
    for run in range(start, len(pairs.runs) - 1):
        if work > budget:
            return run
        cell = int64(pairs.lit[pairs.runs[run]])
        planes = int64(ours.sides.first[cell + 1] - ours.sides.first[cell])
        origin = minus(point(ours.centroids, cell), point(pairs.shifts, pairs.runs[run]))
        for attempt in range(_ATTEMPTS):
            lamp, count, areas = _light(ours, cell, attempt, fan, lit)
            clear, number = True, run * _ATTEMPTS + attempt
            for pair in range(pairs.runs[run], pairs.runs[run + 1]):
                other, inside, gross = pairs.others[pair], 0, 0.0
                for k in range(width):
                    moments[pair, k] = 0.0
                work += count * (first[other + 1] - first[other])
                own = corners[starts[other] : starts[other + 1]]
                _load(lit.hull, points, own, origin, lamp)
                if turns[other] == 0 or _outside(lit.planes, planes, lit.hull, len(own)):
                    continue
                for side in range(first[other], first[other + 1]):
                    face, key = nodes[offsets[side] : offsets[side + 1]], 0
                    for node in face:
                        key += (int64(node) * 40503 & 0xFFFFFF) ** 2 >> 16
                    slot, sense = key & (_SLOTS - 1), 0
                    if tags[slot, 0] == number:
                        known = tags[slot, 1]
                        sense = _sense(face, nodes[offsets[known] : offsets[known + 1]])
                    if sense == 0:
                        _load(fan.ring, points, face, origin, lamp)
                        tags[slot, 0], tags[slot, 1], sizes[slot], sense = number, side, 0.0, 1
                        tags[slot, 2] = crossings(fan.ring, len(face))
                        for k in range(width):
                            shadows[slot, k] = 0.0
                        if not _outside(lit.planes, planes, fan.ring, len(face)):
                            sizes[slot], apart = add_shadow(fan, count, len(face), shadows, slot)
                            clear &= apart
                    sense *= turns[other]
                    inside, gross = inside + sense * tags[slot, 2], gross + sizes[slot]
                    for k in range(width):
                        moments[pair, k] -= sense * shadows[slot, k]
                for k in range(width):
                    moments[pair, k] += inside * lit.whole[0, k]

                # Round-off in the sums, and in the coordinates of faces that should coincide.
                volume, layer = abs(lit.whole[0, 0]), 0.0
                for k in range(3):
                    far = max(-ours.boxes[cell, k], ours.boxes[cell, 3 + k])
                    layer += areas[k] * max(far, -boxes[other, k], boxes[other, 3 + k]) / 6
                gross += abs(inside) * volume
                if not moments[pair, 0] > SNAP * (gross * (4 + layer / volume) + volume):
                    moments[pair, 0] = 0.0
                step = ZERO if about_lit else minus(origin, point(centroids, other))
                shift_moments(moments, pair, along(step, lamp, 1.0))
            if clear:
                break
    return len(pairs.runs) - 1
