"""One sweep along x that finds a zone's faults and cuts it into trapezoids, in n log n steps.

Two sides can first cross only after they have been neighbours on the sweep line (Shamos and Hoey,
*Geometric intersection problems*, 1976). The gap between two neighbours is a trapezoid, whose
winding number must be 0 or 1; that finds outlines that cross at a corner, and stray holes. Rings
may touch themselves and each other, to round-off.
"""

import math
from typing import NamedTuple

import numpy as np

from isomass.mesh.zones import treap
from isomass.mesh.zones.outlines import Outlines, following
from isomass.mesh.zones.treap import ABOVE, BELOW, HIGH, LOW, TOTAL, WAY
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices, offsets_from
from isomass.support.jit import inline, int64, kernel_noalloc
from isomass.support.threads import run_blocks

CROSSING, OVERLAP, STRAY = 1, 2, 3
"""The faults: two sides cross, a place is inside twice, or inside a hole and no shell."""

_CORNERS = 2**16  # in a block
_UNKNOWN = 2**40  # the winding number of a gap that has just opened


class _Line(NamedTuple):
    """Has a row for each side of one zone. A gap goes by the side below it."""

    ends: Floats  # x and y of the end that the line meets first, and of the other
    tree: np.ndarray
    since: Floats  # the x at which the gap opened
    windings: np.ndarray
    opened: np.ndarray  # the gaps that opened at this corner
    counts: np.ndarray  # of those, and of the trapezoids
    trapezoids: Floats
    fault: Floats  # its kind and place


def faults_of(zones: Outlines) -> Floats:
    """Return for each zone the kind of a fault, or 0 if it has none, and that fault's x and y."""
    return _swept(zones, 0)[0]


def trapezoids_of(zones: Outlines) -> tuple[Indices, Floats]:
    """Return offsets by zone, and the corners `(n, 4, 2)` of trapezoids that make it up. They run
    anticlockwise from the lower left, and the left and right sides are upright."""
    _, counts, table = _swept(zones, 3)
    return offsets_from(counts), table.take([0, 2, 1, 3, 1, 5, 0, 4], axis=1).reshape(-1, 4, 2)


def _swept(zones: Outlines, room: int) -> tuple[Floats, Indices, Floats]:
    n, after, starts = len(zones.first) - 1, following(zones.offsets), zones.offsets[zones.first]
    before = np.empty_like(after)
    before[after] = np.arange(len(after))
    faults, counts = np.zeros((n, 3)), np.zeros(n, INDEX)

    def sweep(start: int, stop: int) -> Floats:
        most = int(np.diff(starts[start : stop + 1]).max())
        line = _Line(
            np.empty((most, 4)),
            np.empty((most + 1, 7), np.int64),
            np.empty(most),
            np.empty(most, np.int64),
            np.empty(3 * most, np.int64),
            np.zeros(2, np.int64),
            np.empty((room * int(starts[stop] - starts[start]), 6)),
            np.zeros(3),
        )
        order = np.empty((2, most), np.int64)
        _sweep_zones(
            start, stop, (zones.points, starts, before, after), order, line, faults, counts
        )
        return line.trapezoids[: line.counts[1]]

    tables = run_blocks(sweep, n, block=max(1, _CORNERS * n // len(after)))
    return faults, counts, np.vstack(tables)


@inline
def _precedes(points: Floats, a: int, b: int) -> bool:
    same = points[a, 0] == points[b, 0]
    return points[a, 1] < points[b, 1] if same else points[a, 0] < points[b, 0]


@kernel_noalloc
def _sort(points: Floats, begin: int, n: int, order: np.ndarray) -> int:
    """Sort corners by x and then y, by merging. Return the row of `order` that has them."""
    for k in range(n):
        order[0, k] = begin + k
    row, run = 0, 1
    while run < n:
        for left in range(0, n, 2 * run):
            middle, end = min(left + run, n), min(left + 2 * run, n)
            i, j = left, middle
            for k in range(left, end):
                second = i == middle or (
                    j < end and _precedes(points, order[row, j], order[row, i])
                )
                order[1 - row, k] = order[row, j if second else i]
                i, j = i + 1 - int64(second), j + int64(second)
        row, run = 1 - row, 2 * run
    return row


@inline
def _height(ends: Floats, side: int, x: float, y: float) -> float:
    """Return how far a point is above the line of a side, in the norm of the larger coordinate."""
    dx, dy = ends[side, 2] - ends[side, 0], ends[side, 3] - ends[side, 1]
    return (dx * (y - ends[side, 1]) - dy * (x - ends[side, 0])) / (dx + abs(dy))


@inline
def _is_above(ends: Floats, side: int, other: int, tolerance: float) -> bool:
    """Return whether a side that starts is above another. If it starts on that, its end tells."""
    y, height = ends[side, 1], _height(ends, other, ends[side, 0], ends[side, 1])
    if y > max(ends[other, 1], ends[other, 3]) + tolerance:
        return True
    if y < min(ends[other, 1], ends[other, 3]) - tolerance:
        return False
    if abs(height) > tolerance:
        return height > 0
    return _height(ends, other, ends[side, 2], ends[side, 3]) > height


@inline
def _y_at(ends: Floats, side: int, x: float) -> float:
    share = (x - ends[side, 0]) / (ends[side, 2] - ends[side, 0])
    return ends[side, 3] if share == 1 else ends[side, 1] + share * (ends[side, 3] - ends[side, 1])


@kernel_noalloc
def _reopen(line: _Line, side: int, x: float, tolerance: float) -> None:
    """End the gap above a side at `x`, before one of the two sides round it changes."""
    ends, tree, since, windings, opened, counts, trapezoids, fault = line
    if side < 0 or windings[side] == _UNKNOWN:
        return
    winding, start, upper = windings[side], since[side], tree[side, ABOVE]
    windings[side], since[side], opened[counts[0]] = _UNKNOWN, x, side
    counts[0] += 1
    if winding == 0 or upper < 0 or x == start or (winding == 1 and len(trapezoids) == 0):
        return
    a, b = _y_at(ends, side, start), _y_at(ends, side, x)
    c, d = _y_at(ends, upper, start), _y_at(ends, upper, x)
    width, heights = x - start, (c - a) + (d - b)
    if winding == 1:
        if heights > 0:
            for k, entry in enumerate((start, x, a, b, max(c, a), max(d, b))):
                trapezoids[counts[1], k] = entry
            counts[1] += 1
    elif not fault[0] and width * heights > 4 * tolerance * (width + abs(b - a) + heights):
        fault[0] = OVERLAP if winding > 1 else STRAY
        fault[1], fault[2] = (start + x) / 2, (a + b + c + d) / 4


@inline
def _straddles(ends: Floats, side: int, other: int, tolerance: float) -> float:
    """Return the share of a side at which it clearly passes the other's line, or NaN."""
    a = _height(ends, other, ends[side, 0], ends[side, 1])
    b = _height(ends, other, ends[side, 2], ends[side, 3])
    return a / (a - b) if min(a, b) < -tolerance and max(a, b) > tolerance else math.nan


@kernel_noalloc
def _settle(line: _Line, tolerance: float) -> None:
    """Give the gaps that have opened their winding numbers, and see whether their sides cross."""
    ends, tree, _, windings, opened, counts, _, fault = line
    for k in range(counts[0]):
        side = opened[k]
        if tree[side, WAY] != 0:
            windings[side], upper = treap.winding_above(tree, side), tree[side, ABOVE]
            share = _straddles(ends, side, upper, tolerance) if upper >= 0 else math.nan
            if share > 0 and _straddles(ends, upper, side, tolerance) > 0:
                fault[0] = CROSSING
                for axis in range(2):
                    step = ends[side, 2 + axis] - ends[side, axis]
                    fault[1 + axis] = ends[side, axis] + share * step
    counts[0] = 0


@kernel_noalloc
def _sweep_zones(
    start: int,
    stop: int,
    zones: tuple[Floats, Indices, Indices, Indices],
    order: np.ndarray,
    line: _Line,
    faults: Floats,
    sizes: Indices,
) -> None:
    (points, starts, before, after), (ends, tree, _, windings, _, counts, _, fault) = zones, line
    for zone in range(start, stop):
        begin, n, tolerance = int64(starts[zone]), int64(starts[zone + 1] - starts[zone]), 0.0
        for side in range(n):
            a, b = begin + side, int64(after[begin + side])
            tree[side, WAY] = int64(_precedes(points, a, b)) - int64(_precedes(points, b, a))
            a, b = (a, b) if tree[side, WAY] > 0 else (b, a)
            for axis in range(2):
                ends[side, axis], ends[side, 2 + axis] = points[a, axis], points[b, axis]
                tolerance = max(tolerance, 64 * EPSILON * abs(points[a, axis]))
            windings[side] = 0
        tree[-1, LOW], tree[-1, HIGH], tree[-1, TOTAL], fault[0] = -1, -1, 0, 0.0
        row, first, earlier = _sort(points, begin, n, order), 0, counts[1]
        while first < n and fault[0] != CROSSING:
            x, y, last = points[order[row, first], 0], points[order[row, first], 1], first + 1
            while last < n and not _precedes(points, order[row, first], order[row, last]):
                last += 1
            for starting in range(2):  # At each place, sides end before others start.
                for k in range(2 * first, 2 * last):
                    corner = order[row, k >> 1]
                    side = (int64(before[corner]) if k & 1 else corner) - begin
                    end = 2 - 2 * starting
                    if tree[side, WAY] == 0 or ends[side, end] != x or ends[side, end + 1] != y:
                        continue
                    if starting:
                        parent, branch, node, below = -1, int64(LOW), tree[-1, LOW], -1
                        while node >= 0:
                            parent, branch = node, int64(_is_above(ends, side, node, tolerance))
                            below, node = node if branch else below, tree[node, branch]
                        _reopen(line, below, x, tolerance)
                        treap.insert(tree, side, parent, branch)
                        _reopen(line, side, x, tolerance)
                    else:
                        _reopen(line, tree[side, BELOW], x, tolerance)
                        _reopen(line, side, x, tolerance)
                        treap.remove(tree, side)
                        tree[side, WAY] = 0
            _settle(line, tolerance)
            first = last
        sizes[zone] = counts[1] - earlier
        for k in range(3):
            faults[zone, k] = fault[k]
