"""The frame in which each cell's polynomial is written, as kernels see it."""

from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import inline

NO_PERIODS = (0.0, 0.0, 0.0)


class CellFrames(NamedTuple):
    """Gives each cell a frame of `dim` axes, with its origin at the centroid."""

    dim: int
    centroids: Floats
    second_moments: Floats  # (n, dim, dim); empty below degree 2
    periods: tuple[float, ...]  # three; 0 along an axis that does not repeat


@inline
def offset(frames: CellFrames, cell: int, points: Floats, i: int, axis: int) -> float:
    """Return one coordinate, in the cell's frame, of the nearest periodic image of `points[i]`."""
    step, period = points[i, axis] - frames.centroids[cell, axis], frames.periods[axis]
    return step - period * np.rint(step / period) if period else step
