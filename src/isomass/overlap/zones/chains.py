"""Outlines on their way down a tree, as *chains*, cut as by Sutherland and Hodgman.

A chain has for each ring a row that holds its length, and then its corners. Chains are stacked in
one array.
"""

import numpy as np

from isomass.mesh.sphere.charts import NOTHING, Moments, plus
from isomass.mesh.zones.integrals import Frames, ring_moments
from isomass.support.arrays import Floats
from isomass.support.jit import inline, int64, kernel_noalloc, uint64

Box = tuple[float, float, float, float]


@inline
def _put(chains: Floats, first: int, at: int, x: float, y: float) -> int:
    """Add a corner to the ring that starts at `first`, in place of any that it makes idle."""
    while at > first + 1:
        a, b = uint64(at - 1), uint64(at - 2)
        upright = (chains[a, 0] == x) & (chains[b, 0] == x)
        if not (upright | ((chains[a, 1] == y) & (chains[b, 1] == y))):
            break
        at -= 1
    chains[uint64(at), 0], chains[uint64(at), 1] = x, y
    return at + 1


@kernel_noalloc
def cut(chains: Floats, begin: int, end: int, at: int, line: Box) -> int:
    """Write at `at` the part of a chain left of a line, given as a point and a direction. Return
    its end, or -1 if there may be no room for it."""
    x0, y0, ex, ey = line
    if at + 2 * (end - begin) > len(chains) or chains.shape[1] != 2:
        return -1
    while begin < end:
        stop, first, inside = begin + 1 + int64(chains[begin, 0]), at + 1, False
        ax, ay, at = chains[stop - 1, 0], chains[stop - 1, 1], at + 1
        a = ex * (ay - y0) - ey * (ax - x0)
        for k in range(uint64(begin + 1), uint64(stop)):
            bx, by = chains[k, 0], chains[k, 1]
            b = ex * (by - y0) - ey * (bx - x0)
            if ((a > 0) & (b < 0)) | ((a < 0) & (b > 0)):
                t = a / (a - b)
                x, y = x0 if ex == 0 else ax + t * (bx - ax), y0 if ey == 0 else ay + t * (by - ay)
                at = _put(chains, first, at, x, y)
            if b >= 0:
                at, inside = _put(chains, first, at, bx, by), inside | (b > 0)
            ax, ay, a = bx, by, b
        chains[first - 1, 0], begin = at - first, stop
        at = at if inside and at - first > 2 else first - 1
    return at


@inline
def share_of_box(chains: Floats, begin: int, end: int, box: Box) -> float:
    """Return the share of its box that a chain fills, or NaN if it leaves the box's sides."""
    area = 0.0
    while begin < end:
        stop = begin + 1 + int64(chains[begin, 0])
        ax, ay = chains[stop - 1, 0], chains[stop - 1, 1]
        for k in range(begin + 1, stop):
            bx, by = chains[k, 0], chains[k, 1]
            upright = (ax == bx) & ((ax == box[0]) | (ax == box[2]))
            if not (upright | ((ay == by) & ((ay == box[1]) | (ay == box[3])))):
                return np.nan
            area, ax, ay = area + (ax - bx) * (ay == box[3]), bx, by
        begin = stop
    return area / (box[2] - box[0])


@kernel_noalloc
def measure(
    chains: Floats, begin: int, end: int, frames: Frames, donor: int, width: int
) -> tuple[Moments, float, float]:
    """Return a chain's moments, and in the plane its area and the length of its outline."""
    sums, area, length = NOTHING, 0.0, 0.0
    while begin < end:
        stop = begin + 1 + int64(chains[begin, 0])
        sums = plus(sums, ring_moments(chains, begin + 1, stop, frames, donor, width)[0], 1.0)
        x0, y0, ax, ay = chains[stop - 1, 0], chains[stop - 1, 1], 0.0, 0.0
        for k in range(begin + 1, stop):
            bx, by = chains[k, 0] - x0, chains[k, 1] - y0
            area, length = area + (ax * by - ay * bx) / 2, length + abs(bx - ax) + abs(by - ay)
            ax, ay = bx, by
        begin = stop
    return sums, area, length


@inline
def load(chains: Floats, at: int, points: Floats, begin: int, end: int, shift: Box) -> int:
    """Write the ring `points[begin:end]` at `at`, moved by `shift[:2]`. Return its end."""
    chains[at, 0] = end - begin
    for k in range(end - begin):
        chains[at + 1 + k, 0] = points[begin + k, 0] + shift[0]
        chains[at + 1 + k, 1] = points[begin + k, 1] + shift[1]
    return at + 1 + end - begin
