"""A tree of bounding boxes, to find the boxes that overlap others.

A box is a row (low..., high...). Boxes are sorted along Morton's curve and split where their keys
first differ, so the tree follows the mesh however it is graded.

Where cells are long, thin and slanted, boxes hold mostly air. Each cell, node and query may then
have an *oriented box* too: d rows of axes, a row for the centre and one of half-lengths.

All cells of a fan meet at its hub, so no box parts them. Each may then have a *sector* as well:
the box (hub, least angle, hub, greatest angle), with a hub of -1 if it is in no fan.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.curve import curve_keys, sorting
from isomass.support.arrays import INDEX, Floats, Indices, offsets_from
from isomass.support.jit import inline, int64, kernel_noalloc, uint32, uint64
from isomass.support.lanes import LANES, bits_of, lowest_bit, table_in_lanes

# The stack of nodes, the boxes near a group of queries, and some of those by columns, in lanes.
_Work = tuple[np.ndarray, Indices, Floats]
_LEAF = 8
_COLUMN, _WORD = 1024, 60  # boxes in those columns, and in the bits of one integer
_GROUP = 24  # The most queries that share one walk down the tree.
_DEPTH = 128  # A level for each bit of a key, and for each halving of equal keys.


def enclose(boxes: Floats) -> Floats:
    """Return the one box that holds all the boxes."""
    whole = boxes[0].copy()
    _grow(whole, boxes, 0, len(boxes))
    return whole


class Tree(NamedTuple):
    """Node `i` holds the sorted boxes `spans[i]`, and has the children `left[i]` and the next.

    A leaf has no children, and `left` 0. Parents come before their children, level by level.
    """

    left: Indices
    spans: Indices
    bounds: Floats  # each node's box
    boxes: Floats
    order: Indices  # the original index of each sorted box


class Outlines(NamedTuple):
    """Holds closer bounds than boxes, for some cells or nodes."""

    oriented: Floats
    sectors: Floats


_Closer = tuple[Outlines, Outlines, Outlines]  # of the sorted boxes, the nodes and the queries


class BoxTree:
    """Builds a `Tree` over the boxes, with at most `leaf` in each leaf, and searches it."""

    def __init__(self, boxes: Floats, keys: np.ndarray | None = None, leaf: int = _LEAF) -> None:
        if keys is None:
            low, high = np.split(boxes, 2, axis=1)
            keys = curve_keys((low + high) / 2, (high - low).mean(axis=0))
        order = np.arange(len(boxes), dtype=INDEX)
        if (keys[1:] < keys[:-1]).any():
            order = sorting(keys)
            keys, boxes = keys[order], boxes.take(order, axis=0)
        spans, left = np.empty((2 * len(boxes), 2), INDEX), np.empty(2 * len(boxes), INDEX)
        count = _split(keys, leaf, spans, left)
        self.left, self.bounds = left[:count].copy(), np.empty((count, boxes.shape[1]))
        self.arrays = Tree(self.left, spans[:count].copy(), self.bounds, boxes, order)
        _bound(boxes, spans, self.left, self.bounds)

    def enclosing(self, boxes: Floats) -> Floats:
        """Return for each node the box round its members' rows of other, sorted `boxes`."""
        bounds = np.empty((len(self.left), boxes.shape[1]))
        _bound(boxes, self.arrays.spans, self.left, bounds)
        return bounds

    def search(self, queries: Floats, closer: _Closer | None = None) -> tuple[Indices, Indices]:
        """Return offsets by query, and the boxes that each overlaps and does not merely touch."""
        counts = np.empty(len(queries), INDEX)
        room = 8 * 3 ** (queries.shape[1] // 2 - 1) * len(queries)
        columns = np.empty((queries.shape[1], _COLUMN // LANES, LANES))
        work = np.empty(_DEPTH, np.int64), np.empty(len(self.arrays.order) + 1, INDEX), columns
        while True:
            found = np.empty(room + 1, INDEX)
            needed = _search(self.arrays, queries, closer, work, counts, found)
            if needed <= room:
                return offsets_from(counts), found[:needed]
            room = int(offsets_from(counts)[-1])


@kernel_noalloc
def _split(keys: np.ndarray, leaf: int, spans: Indices, left: Indices) -> int:
    spans[0, 0], spans[0, 1] = 0, len(keys)
    node, count = 0, 1
    while node < count:
        begin, end = int64(spans[node, 0]), int64(spans[node, 1])
        left[node] = 0
        if end - begin > leaf:
            middle = (begin + end) // 2
            differing = keys[begin] ^ keys[end - 1]
            if differing:  # Bisect for the first key that has the highest differing bit set.
                while differing & (differing - 1):
                    differing &= differing - 1
                low, middle = begin, end - 1
                while middle - low > 1:
                    probe = (low + middle) // 2
                    if keys[probe] & differing:
                        middle = probe
                    else:
                        low = probe
            left[node] = count
            spans[count, 0], spans[count, 1] = begin, middle
            spans[count + 1, 0], spans[count + 1, 1] = middle, end
            count += 2
        node += 1
    return count


@kernel_noalloc
def _grow(whole: Floats, boxes: Floats, begin: int, end: int) -> None:
    dim = len(whole) // 2
    for axis in range(dim):
        low, high = np.inf, -np.inf
        for i in range(begin, end):
            low, high = min(low, boxes[i, axis]), max(high, boxes[i, dim + axis])
        whole[axis], whole[dim + axis] = low, high


@kernel_noalloc
def _bound(boxes: Floats, spans: Indices, left: Indices, bounds: Floats) -> None:
    for node in range(len(left) - 1, -1, -1):
        if left[node]:
            _grow(bounds[node], bounds, int64(left[node]), left[node] + 2)
        else:
            _grow(bounds[node], boxes, int64(spans[node, 0]), int64(spans[node, 1]))


@inline
def _meets(boxes: Floats, i: int, query: tuple[float, ...], dim: int) -> bool:
    met = (boxes[i, 0] < query[3]) & (boxes[i, dim] > query[0])
    if dim > 1:
        met &= (boxes[i, 1] < query[4]) & (boxes[i, dim + 1] > query[1])
    if dim > 2:
        met &= (boxes[i, 2] < query[5]) & (boxes[i, 5] > query[2])
    return met


@kernel_noalloc
def _apart(oriented: Floats, i: int, others: Floats, j: int) -> bool:
    """Return whether an axis of the first oriented box separates it from the second."""
    dim = oriented.shape[2]
    for axis in range(dim):
        gap, radius = 0.0, oriented[i, dim + 1, axis]
        for k in range(dim):
            gap += oriented[i, axis, k] * (others[j, dim, k] - oriented[i, dim, k])
            cosine = 0.0
            for m in range(dim):
                cosine += oriented[i, axis, m] * others[j, k, m]
            radius += abs(cosine) * others[j, dim + 1, k]
        if abs(gap) > radius:
            return True
    return False


@inline
def _parted(ours: Outlines, i: int, theirs: Outlines, j: int) -> bool:
    a, b = ours.sectors, theirs.sectors
    if 0 <= b[j, 0] == a[i, 0] == a[i, 2]:  # In one fan the angles tell all.
        return a[i, 1] > b[j, 3] or b[j, 1] > a[i, 3]
    return _apart(ours.oriented, i, theirs.oriented, j) or _apart(
        theirs.oriented, j, ours.oriented, i
    )


@inline
def _box(boxes: Floats, i: int, dim: int) -> tuple[float, ...]:
    """Return a box in three dimensions, with its last axis repeated if it has fewer."""
    y, z = min(1, dim - 1), dim - 1
    low = boxes[i, 0], boxes[i, y], boxes[i, z]
    return (*low, boxes[i, dim], boxes[i, dim + y], boxes[i, dim + z])


@inline
def _size(box: tuple[float, ...], dim: int) -> float:
    return (box[3] - box[0]) * (box[4] - box[1]) * (box[5] - box[2] if dim == 3 else 1.0)


@inline
def _fill_columns(boxes: Floats, near: Indices, first: int, count: int, columns: Floats) -> None:
    """Copy `count` of the `near` boxes, from the `first` on. Spare lanes meet nothing."""
    for column in range(len(columns)):
        for k in range(uint32(count)):
            columns[column, k >> 2, k & 3] = boxes[uint32(near[uint32(first + k)]), column]
    for k in range(count, (count + 3) & -4):
        columns[0, k >> 2, k & 3] = np.inf


@inline
def _meetings(columns: Floats, first: int, stop: int, query: tuple[float, ...], dim: int) -> int:
    """Return a bit for each of the boxes `first:stop` of the columns, set if it meets the query."""
    table, bits = table_in_lanes(columns), 0
    for k in range(uint32(first), uint32(stop), LANES):
        row = uint32(k >> 2)
        met = (table[0, row] < query[3]) & (table[uint32(dim), row] > query[0])
        if dim > 1:
            met = met & (table[1, row] < query[4]) & (table[uint32(dim + 1), row] > query[1])
        if dim > 2:
            met = met & (table[2, row] < query[5]) & (table[5, row] > query[2])
        bits |= bits_of(met) << (k - first)
    return bits


@kernel_noalloc
def _search(
    tree: Tree,
    queries: Floats,
    closer: _Closer | None,
    work: _Work,
    counts: Indices,
    found: Indices,
) -> int:
    """Fill `counts`, and `found` as far as it has room. Return the room that it needs.

    Queries that follow one another and lie together walk the tree as one box.
    """
    (left, spans, bounds, boxes, order), (stack, near, columns) = tree, work
    dim, slanted = queries.shape[1] // 2, closer is not None
    total, q, members = 0, 0, _GROUP
    while q < len(queries):
        group, end = _box(queries, q, dim), q + 1
        filled = _size(group, dim)
        while end < min(q + members, len(queries)) and not slanted:
            box = _box(queries, end, dim)
            low = min(group[0], box[0]), min(group[1], box[1]), min(group[2], box[2])
            both = (*low, max(group[3], box[3]), max(group[4], box[4]), max(group[5], box[5]))
            filled += _size(box, dim)
            if not _size(both, dim) < 2 * filled:
                break
            group, end = both, end + 1

        stack[0], depth, count = 0, 1, uint64(0)
        while depth:
            depth -= 1
            node = stack[depth]
            if closer is not None and _parted(closer[1], node, closer[2], q):
                continue
            child = int64(uint32(left[node]))
            if child:
                stack[depth] = child + 1
                depth += _meets(bounds, child + 1, group, dim)
                stack[depth] = child
                depth += _meets(bounds, child, group, dim)
                continue
            for i in range(int64(uint32(spans[node, 0])), int64(spans[node, 1])):
                met = _meets(boxes, i, group, dim)
                if closer is not None and met:
                    met = not _parted(closer[0], i, closer[2], q)
                near[count] = i
                count += uint64(met)

        for member in range(q, end):
            box, before = _box(queries, member, dim), total
            for start in range(0, int64(count), _COLUMN):
                size = min(_COLUMN, int64(count) - start)
                if member == q or size < int64(count):
                    _fill_columns(boxes, near, start, size, columns)
                for first in range(0, size, _WORD):
                    bits = _meetings(columns, first, min(first + _WORD, size), box, dim)
                    while bits:
                        i = near[uint32(start + first + lowest_bit(bits))]
                        found[uint64(min(total, len(found) - 1))] = order[uint32(i)]
                        total, bits = total + 1, bits & (bits - 1)
            counts[member] = total - before
        # The boxes near the next group should fit in the columns.
        members = min(_GROUP, _COLUMN * (end - q) // (2 * int64(count) + 1))
        q = end
    return total
