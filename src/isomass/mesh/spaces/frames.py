"""The frame in which each cell's polynomial is written, as kernels see it."""

from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import inline
from isomass.support.vectors import Point, dot, minus, point

NO_PERIODS = (0.0, 0.0, 0.0)
NO_BASES = np.empty((0, 2, 3))


class CellFrames(NamedTuple):
    """Gives each cell a frame of `dim` axes, with its origin at the centroid."""

    dim: int
    centroids: Floats
    second_moments: Floats  # (n, dim, dim); empty below degree 2
    periods: tuple[float, ...]  # three; 0 along an axis that does not repeat
    curved: bool  # whether each cell has axes of its own,
    bases: Floats  # which are then these, (n, 2, 3)


@inline
def unwrapped(frames: CellFrames, curved: bool) -> CellFrames:
    """Return the frames without periods. A constant for `curved` makes a kernel faster.

    Only a `kernel_noalloc` may call it: any other would release arrays that it never counted.
    """
    dim, centroids, second_moments, _, _, bases = frames
    return CellFrames(dim, centroids, second_moments, NO_PERIODS, curved, bases)


@inline
def offset(frames: CellFrames, cell: int, points: Floats, i: int, axis: int) -> float:
    """Return one coordinate, in the cell's frame, of the nearest periodic image of `points[i]`."""
    if frames.curved:
        step = minus(point(points, i), point(frames.centroids, cell))
        return dot(step, _axis(frames, cell, axis))
    length, period = points[i, axis] - frames.centroids[cell, axis], frames.periods[axis]
    return length - period * np.rint(length / period) if period else length


@inline
def offsets_of(frames: CellFrames, cell: int, points: Floats, i: int, dim: int) -> Point:
    """Return all three coordinates of `offset`, with zeros beyond the cell's dimension."""
    y = offset(frames, cell, points, i, 1) if dim > 1 else 0.0
    z = offset(frames, cell, points, i, 2) if dim > 2 else 0.0
    return offset(frames, cell, points, i, 0), y, z


@inline
def turned(frames: CellFrames, cell: int, matrices: Floats, other: int, p: int, q: int) -> float:
    """Return an entry, in the cell's frame, of a symmetric matrix that is in the `other` cell's."""
    if not frames.curved:
        return matrices[other, p, q]
    east, north = _axis(frames, other, 0), _axis(frames, other, 1)
    a, b = dot(_axis(frames, cell, p), east), dot(_axis(frames, cell, p), north)
    c, d = dot(_axis(frames, cell, q), east), dot(_axis(frames, cell, q), north)
    mixed = (a * d + b * c) * matrices[other, 0, 1]
    return a * c * matrices[other, 0, 0] + mixed + b * d * matrices[other, 1, 1]


@inline
def _axis(frames: CellFrames, cell: int, axis: int) -> Point:
    return frames.bases[cell, axis, 0], frames.bases[cell, axis, 1], frames.bases[cell, axis, 2]
