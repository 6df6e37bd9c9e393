"""Where cells touch without sharing point indices: duplicated points and hanging nodes.

A gap or an overlap counts as contact if it is a hairline beside the narrower of two cells, or the
round-off of float32 in either. The rule looks at those cells alone, so a part of a mesh joins as
the whole does. Only sides that found no partner can be on a seam, so the search costs little.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from isomass.mesh.boxtree import BoxTree
from isomass.mesh.cells import Cells, Faces
from isomass.mesh.connectivity import components
from isomass.mesh.curve import sorting
from isomass.mesh.spaces.base import Space
from isomass.support.arrays import (
    EPSILON,
    INDEX,
    Flags,
    Floats,
    Indices,
    distinct,
    indices,
    offsets_from,
    owners,
    rows,
)
from isomass.support.jit import kernel_noalloc

_HAIRLINE = 4e-3  # The share of a cell's width that counts as contact at any precision.
_VISIBLE = 0.08  # The share that no round-off excuses.
_SINGLE = 2.0**-23  # The spacing of float32 at 1.
_SCRAMBLE = 0x2545F4914F6CDD1D
_FACING = -0.98  # The greatest cosine between the normals of sides that touch.


class BoundaryFaces(NamedTuple):
    """Holds some sides of a mesh, with the cell and the points of each."""

    sides: Indices
    cells: Indices
    faces: Cells


class Gauge(NamedTuple):
    """Holds the scales that decide contact: a row for each side or point, a column per axis."""

    widths: Floats  # of its cell
    steps: Floats  # the spacing of float32, if the cell's corners seem rounded to that; else 0

    def gaps(self) -> Floats:
        """Return the widest gaps that count as contact."""
        return np.minimum(_HAIRLINE * self.widths + 2 * self.steps, _VISIBLE * self.widths)

    def between(self, one: Indices, other: Indices) -> Floats:
        """Return `gaps` for pairs of rows, by the narrower cell and the coarser coordinates."""
        widths = np.minimum(self.widths[one], self.widths[other])
        return Gauge(widths, np.maximum(self.steps[one], self.steps[other])).gaps()


def take_sides(sides: Faces, chosen: Indices) -> BoundaryFaces:
    """Return the `chosen` sides."""
    offsets, places = rows(sides.offsets, chosen)
    cells = (np.searchsorted(sides.first, chosen, "right") - 1).astype(INDEX)
    return BoundaryFaces(chosen, cells, Cells(offsets, sides.nodes[places]))


def centres_of(faces: Cells, points: Floats) -> Floats:
    """Return the mean of each face's points."""
    corners, sizes = points.take(faces.nodes, axis=0), np.diff(faces.offsets)
    firsts = corners.take(faces.offsets[:-1], axis=0)
    rest = corners - np.repeat(firsts, sizes, axis=0)
    return firsts + _over_faces(np.add, rest, faces) / sizes[:, None]


def gauge_of(sides: Faces, cells: Indices, points: Floats, volumes: Floats) -> Gauge:
    """Measure the `cells`. `volumes` has an entry for each of those, of either sign."""
    gauge = Gauge(*np.zeros((2, len(cells), points.shape[1])))
    _measure(sides, cells, points, volumes, gauge)
    return gauge


def widest_gaps(boxes: Floats) -> Floats:
    """Return, along each axis, a bound on the gap that a cell inside each box can close."""
    low, high = np.split(boxes, 2, axis=1)
    return Gauge(high - low, _SINGLE * np.maximum(-low, high)).gaps()


def copies(boundary: BoundaryFaces, points: Floats) -> Indices | None:
    """Return `duplicates`, as far as a sort finds them. A search is quadratic in those."""
    return copies_among(_used(boundary, len(points)), points)


def copies_among(used: Indices, points: Floats) -> Indices | None:
    """Return `copies` for the `used` points, which rise."""
    if len(used) == 0:
        return None
    order, starts = equal_runs(points.take(used, axis=0))
    if len(starts) == len(used):
        return None
    same, members = np.arange(len(points), dtype=INDEX), used[order]
    same[members] = np.repeat(members[starts], np.diff(starts, append=len(members)))
    return same


def equal_runs(points: Floats) -> tuple[Indices, Indices]:
    """Return a stable order in which points that round alike stand in runs, and their starts."""
    powers = np.frexp(round_off(points)[:, 0])[1] - 1  # A bin is no wider than the round-off.
    bins = [powers, *(np.rint(np.ldexp(x, -powers)).astype(np.int64) for x in points.T)]
    keys = np.zeros(len(points), np.int64)
    for column in bins:
        keys = (keys ^ (keys >> 29) ^ column) * _SCRAMBLE
    order = sorting(keys & (2**63 - 1))
    differs = reduce(np.logical_or, (np.diff(column[order]) != 0 for column in bins))
    return order, indices(np.append(True, differs))


def duplicates(boundary: BoundaryFaces, points: Floats) -> Indices | None:
    """Return for each point the first that equals it to round-off; None if all are distinct."""
    used = _used(boundary, len(points))
    boxes = _around(points[used], points[used], round_off(points[used]))
    offsets, found = BoxTree(boxes).search(boxes)
    if len(found) == len(used):
        return None
    return _firsts(_groups(offsets, found), used, len(points))


def welds(boundary: BoundaryFaces, points: Floats, gauge: Gauge) -> Indices | None:
    """Return for each point the first that is joined to it by gaps that count as contact; None if
    all stand apart. No weld pinches a cell or reaches across one, however thin it is."""
    used, numbers = _used(boundary, len(points)), np.empty(len(points), np.int64)
    numbers[used] = np.arange(len(used))
    places = numbers[boundary.faces.nodes]
    side, spots = owners(boundary.faces.offsets), points.take(used, axis=0)
    own = Gauge(np.full(spots.shape, np.inf), np.zeros(spots.shape))
    for axis in range(spots.shape[1]):
        np.minimum.at(own.widths[:, axis], places, gauge.widths[side, axis])
        np.maximum.at(own.steps[:, axis], places, gauge.steps[side, axis])
    tolerance = round_off(spots)
    tree = BoxTree(_around(spots, spots, tolerance))
    offsets, other = tree.search(_around(spots, spots, own.gaps() + tolerance))
    if len(other) == len(used):
        return None
    one, lengths = owners(offsets), np.zeros(len(other))
    for axis, x in enumerate(spots.T):
        gaps = np.abs(x[one] - x[other]) - tolerance[one, 0] - tolerance[other, 0]
        allowed = Gauge(own.widths[:, axis], own.steps[:, axis]).between(one, other)
        lengths = np.maximum(lengths, np.where(gaps <= allowed, gaps, np.inf))
    other, lengths = np.where(lengths < np.inf, other, one), np.where(lengths < np.inf, lengths, 0)

    pairs = distinct(boundary.cells[side] * np.int64(len(used)) + places)
    cells, corners = np.divmod(pairs, len(used))
    while True:  # A group that would do so loses its longest links, until none does.
        groups = _groups(offsets, other)
        keys = np.sort(cells * len(used) + groups[corners])
        pinching = _too_wide(groups, spots, own.widths)
        pinching[keys[1:][keys[1:] == keys[:-1]] % len(used)] = True
        links = np.flatnonzero(pinching[groups][one] & (lengths > 0))
        if len(links) == 0:
            return _firsts(groups, used, len(points)) if groups.max() + 1 < len(used) else None
        longest = np.zeros(len(used))
        np.maximum.at(longest, groups[one[links]], lengths[links])
        cut = links[lengths[links] >= longest[groups[one[links]]] / 2]
        other[cut], lengths[cut] = one[cut], 0


def contacts(
    boundary: BoundaryFaces, points: Floats, volumes: Floats, gauge: Gauge, space: Space
) -> Indices:
    """Return the pairs of sides that face each other, with the centre of one on the other."""
    if points.shape[1] == 1:
        return np.empty((0, 2), INDEX)
    corners = points.take(boundary.faces.nodes, axis=0)
    low, high = (_over_faces(end, corners, boundary.faces) for end in (np.minimum, np.maximum))
    centres = space.face_centres(boundary.faces, points)
    tolerance = round_off(np.maximum(-low, high))
    if space.curved:  # An arc rises above its chord.
        rise = np.linalg.norm(centres - (low + high) / 2, axis=1, keepdims=True)
        low, high = low - rise, high + rise
    margin = gauge.gaps() + tolerance
    offsets, other = BoxTree(_around(low, high, margin)).search(_around(centres, centres, margin))
    one = owners(offsets)
    apart = indices(boundary.cells[one] != boundary.cells[other])
    one, other = one[apart], other[apart]
    if len(one) == 0:
        return np.empty((0, 2), INDEX)
    normals = unit_vectors(space.area_vectors(boundary.faces, points, centres))
    normals *= np.sign(volumes[boundary.cells])[:, None]
    facing = indices(reduce(np.add, (x[one] * x[other] for x in normals.T)) < _FACING)
    one, other = one[facing], other[facing]
    slack = np.maximum(tolerance[one, 0], tolerance[other, 0])
    beside, gaps, reach = np.ones(len(one), bool), np.zeros(len(one)), np.zeros(len(one))
    for axis, (x, normal) in enumerate(zip(centres.T, normals.T, strict=True)):
        allowed = Gauge(gauge.widths[:, axis], gauge.steps[:, axis]).between(one, other) + slack
        here, across = x[one], normal[other]
        beside &= np.maximum(low[:, axis][other] - here, here - high[:, axis][other]) <= allowed
        gaps += (here - x[other]) * across
        reach = np.hypot(reach, allowed * across)
    near = indices(beside & (np.abs(gaps) <= reach))
    one, other = one[near].astype(np.int64), other[near].astype(np.int64)
    pairs = distinct(np.concatenate([one << 32 | other, other << 32 | one]))
    return np.column_stack([pairs >> 32, pairs & (2**32 - 1)]).astype(INDEX)


def area_vectors(faces: Cells, points: Floats, centres: Floats) -> Floats:
    """Return the faces' normals times their sizes, pointing out of a cell of positive volume."""
    spokes = points.take(faces.nodes, axis=0) - np.repeat(centres, np.diff(faces.offsets), axis=0)
    if points.shape[1] == 2:
        return spokes[1::2, ::-1] * [2, -2]
    following = np.arange(1, len(spokes) + 1)
    following[faces.offsets[1:] - 1] = faces.offsets[:-1]
    return np.add.reduceat(np.cross(spokes, spokes[following]), faces.offsets[:-1]) / 2


def unit_vectors(vectors: Floats) -> Floats:
    """Return each row scaled to length 1, or left at 0."""
    lengths = reduce(np.hypot, np.abs(vectors).T)[:, None]
    return vectors / np.where(lengths > 0, lengths, 1)


def round_off(points: Floats) -> Floats:
    """Return the round-off of each point in float64, as a column."""
    return 4 * EPSILON * reduce(np.maximum, np.abs(points).T)[:, None] + 1e-300


def _used(boundary: BoundaryFaces, n_points: int) -> Indices:
    used = np.zeros(n_points, bool)
    used[boundary.faces.nodes] = True
    return indices(used)


def _over_faces(join: np.ufunc, corners: Floats, faces: Cells) -> Floats:
    """Reduce the rows of each face's corners."""
    if (np.diff(faces.offsets) == 2).all():
        return join(corners[::2], corners[1::2])
    return join.reduceat(corners, faces.offsets[:-1])


def _around(low: Floats, high: Floats, margin: Floats) -> Floats:
    return np.hstack([low - margin, high + margin])


def _groups(offsets: Indices, found: Indices) -> Indices:
    """Number the sets of points that hang together. Each lists itself and those it is linked to."""
    count = len(offsets) - 1
    return components(offsets, found, count, np.ones(count, bool))[1]


def _too_wide(groups: Indices, spots: Floats, widths: Floats) -> Flags:
    """Return whether each group of points spans over half of its narrowest cell, along any axis."""
    order, starts = np.argsort(groups), offsets_from(np.bincount(groups))[:-1]
    spans = np.maximum.reduceat(spots[order], starts) - np.minimum.reduceat(spots[order], starts)
    return (2 * spans > np.minimum.reduceat(widths[order], starts)).any(axis=1)


def _firsts(groups: Indices, used: Indices, n_points: int) -> Indices:
    """Map each `used` point to the first of its group, and every other point to itself."""
    same = np.arange(n_points, dtype=INDEX)
    same[used] = used[np.unique(groups, return_index=True)[1]][groups]
    return same


@kernel_noalloc
def _measure(sides: Faces, cells: Indices, points: Floats, volumes: Floats, gauge: Gauge) -> None:
    """Fill a `Gauge` of zeros. A width is the volume over the shadow that the cell casts along the
    axis. That is its mean chord, which in a simplex is the longest over the dimension."""
    (first, offsets, nodes), (widths, steps) = sides, gauge
    dim = points.shape[1]
    for i in range(len(cells)):
        begin, end = first[cells[i]], first[cells[i] + 1]
        single, whole, least = True, True, np.inf
        for axis in range(dim):
            u, v = (axis + 1) % dim, (axis + 2) % dim
            shadow = largest = 0.0
            for side in range(begin, end):
                a, b = nodes[offsets[side]], nodes[offsets[side + 1] - 1]
                area = 1.0 if dim == 1 else points[b, u] - points[a, u] if dim == 2 else 0.0
                for k in range(offsets[side], offsets[side + 1]):
                    c = nodes[k]
                    x = points[c, axis]
                    single, whole = single and np.float32(x) == x, whole and np.floor(x) == x
                    largest = max(largest, abs(x))
                    if dim == 3:
                        area += (points[b, u] - points[a, u]) * (points[c, v] - points[a, v]) / 2
                        area -= (points[b, v] - points[a, v]) * (points[c, u] - points[a, u]) / 2
                    b = c
                shadow += abs(area) / 2
            if shadow > 0:
                widths[i, axis] = abs(volumes[i]) / shadow * (dim if end - begin == dim + 1 else 1)
            steps[i, axis] = _SINGLE * 2.0 ** np.floor(np.log2(largest)) if largest else 0.0
            least = min(least, steps[i, axis])
        for axis in range(dim):  # Whole numbers are exact where float32 has room for fractions.
            steps[i, axis] = steps[i, axis] if single and (least >= 1 or not whole) else 0.0
