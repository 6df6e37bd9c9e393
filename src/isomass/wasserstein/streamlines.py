"""Where the mass goes: streamlines of (rho, m) through space and time.

Inside a cell each component varies linearly between its two faces, so a streamline is an
exponential, and is followed exactly from face to face (as in Pollock's method for groundwater).
The field has no divergence, so the streamlines carry the first density onto the last. Nothing is
divided by rho: through an empty cell a streamline simply takes no time.
"""

import math

import numpy as np
from scipy import ndimage

from isomass.support.arrays import Floats
from isomass.support.jit import kernel
from isomass.support.threads import run_blocks
from isomass.wasserstein.grid import StaggeredGrid


def displacements(grid: StaggeredGrid, path: Floats) -> Floats:
    """Return how far each cell's centre travels, as `(*shape, d)`, or zero for an empty cell.

    Where a cell holds less mass than the solver's tolerance its streamline may never arrive. Such
    a cell moves as the nearest one whose streamline does.
    """
    out = np.full((grid.slab, len(grid.shape)), np.nan)
    counts = np.array(grid.counts)
    run_blocks(_trace, grid.slab, path, counts, grid.strides, grid.rates, out, block=1024)
    moves = out.reshape(*grid.shape, -1)
    lost = np.isnan(moves[..., 0])
    nearest = ndimage.distance_transform_edt(lost, return_distances=False, return_indices=True)
    centres = np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5
    moves = np.clip(moves[tuple(nearest)], -centres, grid.shape - centres)
    moves[grid.boxes(path)[0, 0] == 0] = 0.0
    return moves / grid.rates[1:]


@kernel
def _trace(
    start: int,
    stop: int,
    path: Floats,
    counts: np.ndarray,
    strides: np.ndarray,
    rates: Floats,
    out: Floats,
) -> None:
    """Fill in the streamlines that arrive, in cells. `place` runs from 0 to 1 across `cell`."""
    axes, slab = len(counts), strides[0]
    place, speed, slope = np.empty(axes), np.empty(axes), np.empty(axes)
    for origin in range(start, stop):
        if path[0, origin] <= 0.0:
            continue
        cell = origin
        place[:] = 0.5
        place[0] = 0.0
        for _ in range(20 * counts.sum()):  # Round-off can make an eddy where there is no mass.
            soonest, exit_axis = math.inf, -1
            for axis in range(axes):
                lower = rates[axis] * path[axis, slab + cell - strides[axis]]
                upper = rates[axis] * path[axis, slab + cell]
                slope[axis] = upper - lower
                speed[axis] = lower + slope[axis] * place[axis]
                wait = _time_to_face(place[axis], speed[axis], lower, upper)
                if wait < soonest:
                    soonest, exit_axis = wait, axis
            if exit_axis < 0:
                break
            for axis in range(axes):
                if speed[axis] != 0.0:
                    rate = slope[axis]
                    elapsed = math.expm1(rate * soonest) / rate if rate != 0.0 else soonest
                    place[axis] = min(max(place[axis] + speed[axis] * elapsed, 0.0), 1.0)
            upward = speed[exit_axis] > 0.0
            place[exit_axis] = 0.0 if upward else 1.0
            cell += strides[exit_axis] if upward else -strides[exit_axis]
            if cell >= counts[0] * slab:
                break
        if cell < counts[0] * slab:
            continue
        for axis in range(1, axes):
            cells = cell // strides[axis] % counts[axis] - origin // strides[axis] % counts[axis]
            out[origin, axis - 1] = cells + place[axis] - 0.5


@kernel
def _time_to_face(place: float, speed: float, lower: float, upper: float) -> float:
    """Return a point's time to the face ahead: infinite if the flow there is nil or contrary."""
    distance, final = (1.0 - place, upper) if speed > 0.0 else (-place, lower)
    if speed == 0.0 or not final / speed > 0.0:
        return math.inf
    ratio = final / speed
    return distance / speed * (math.log(ratio) / (ratio - 1.0) if ratio != 1.0 else 1.0)
