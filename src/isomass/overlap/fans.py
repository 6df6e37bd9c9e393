"""Fans: very many cells round one point, their hub. Two fans on one hub are matched by angle."""

import math

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.geometry import Geometry
from isomass.mesh.seams import equal_runs, round_off
from isomass.support.arrays import Floats, Indices, rows
from isomass.support.jit import inline, kernel_noalloc
from isomass.support.threads import run_blocks

_FEWEST = 200  # cells in a fan
_MARGIN = 1e-12  # radians


def hubs_of(source: Geometry, target: Geometry, periods: Floats) -> Floats:
    """Return the hubs of the source's fans that are large enough to matter, judged by a sample."""
    if source.dim != 2 or periods.any() or min(len(source), len(target)) < _FEWEST:
        return np.empty((0, source.n_coordinates))
    step, cells = math.isqrt(len(source)) // 4, source.topology.cells
    sample = np.arange(0, len(source) - step + 1, step)
    # Even steps could miss a whole row of a grid.
    sample += np.random.default_rng(0).integers(step, size=len(sample))
    corners = source.points.take(cells.nodes[rows(cells.offsets, sample)[1]], axis=0)
    order, starts = equal_runs(corners)
    counts = np.diff(starts, append=len(order))
    return corners[order[starts[counts >= max(8, _FEWEST / step)]]]


def sectors(mesh: Geometry, cells: Indices, hubs: Floats) -> Floats:
    """Return for each of the `cells` a row (hub, least angle, hub, greatest angle).

    The row is -1 for a cell that is in no fan, that spans half a turn, or that lies across the
    direction in which the angles jump from pi to -pi.
    """
    found = np.full((len(cells), 4), -1.0)
    for number, hub in enumerate(hubs):
        plane = np.linalg.svd(hub[None])[2][1:] if mesh.space.curved else np.eye(2)
        frame, tolerance = np.vstack([plane, hub]), 2 * round_off(hub[None]).item()
        run_blocks(_fill_sectors, len(cells), mesh.corners, cells, frame, tolerance, number, found)
    return found


@kernel_noalloc
def _fill_sectors(
    start: int,
    stop: int,
    corners: Corners,
    cells: Indices,
    frame: Floats,
    tolerance: float,
    number: int,
    found: Floats,
) -> None:
    """Fill the rows of the cells at one hub. `frame` holds two axes in its plane, and the hub."""
    points, offsets, nodes = corners
    for i in range(start, stop):
        own, at_hub = nodes[offsets[cells[i]] : offsets[cells[i] + 1]], False
        for node in own:
            at_hub |= _spoke(points[node], frame)[2] <= tolerance
        if not at_hub:
            continue
        low, high = np.inf, -np.inf
        for node in own:
            x, y, length = _spoke(points[node], frame)
            if length > tolerance:
                angle = math.atan2(y, x)
                low, high = min(low, angle), max(high, angle)
        if 0 <= high - low < 3:
            found[i, 0] = found[i, 2] = number
            found[i, 1], found[i, 3] = low - _MARGIN, high + _MARGIN


@inline
def _spoke(corner: Floats, frame: Floats) -> tuple[float, float, float]:
    """Return a corner's place in the hub's plane, and its greatest offset from the hub."""
    x = y = length = 0.0
    for k in range(len(corner)):
        offset = corner[k] - frame[2, k]
        x, y, length = x + offset * frame[0, k], y + offset * frame[1, k], max(length, abs(offset))
    return x, y, length
