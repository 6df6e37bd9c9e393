"""Fans: very many cells round one point, their hub. Two fans on one hub are matched by angle."""

import math

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.seams import equal_runs, round_off
from isomass.support.arrays import Floats, Indices, indices, owners, rows

_FEWEST = 200  # cells in a fan
_MARGIN = 1e-12  # radians


def hubs_of(source: Geometry, target: Geometry, periods: Floats) -> Floats:
    """Return the hubs of the source's fans that are large enough to matter, judged by a sample."""
    if source.dim != 2 or periods.any() or min(len(source), len(target)) < _FEWEST:
        return np.empty((0, source.n_coordinates))
    step = math.isqrt(len(source)) // 4
    sample = np.arange(0, len(source) - step + 1, step)  # Even steps could miss a row of a grid.
    corners = _corners(source, sample + np.random.default_rng(0).integers(step, size=len(sample)))[
        1
    ]
    order, starts = equal_runs(corners)
    counts = np.diff(starts, append=len(order))
    return corners[order[starts[counts >= max(8, _FEWEST / step)]]]


def sectors(mesh: Geometry, cells: Indices, hubs: Floats) -> Floats:
    """Return the `cells`' sectors, as `boxtree` has them. One that spans half a turn, or the end
    of the angles, has none."""
    found = np.full((len(cells), 4), -1.0)
    if len(hubs) == 0:
        return found
    offsets, corners = _corners(mesh, cells)
    cell = owners(offsets)
    for number, (hub, tolerance) in enumerate(zip(hubs, 2 * round_off(hubs), strict=True)):
        near = indices(np.abs(corners[:, 0] - hub[0]) <= tolerance)
        fan = np.unique(cell[near[(np.abs(corners[near] - hub) <= tolerance).all(axis=1)]])
        packed, places = rows(offsets, fan)
        spokes = corners[places] - hub
        away = (np.abs(spokes) > tolerance).any(axis=1)
        if mesh.space.curved:
            spokes = spokes @ np.linalg.svd(hub[None])[2][1:].T  # in the tangent plane
        angles = np.where(away, np.arctan2(spokes[:, 1], spokes[:, 0]), np.nan)
        low, high = (end.reduceat(angles, packed[:-1]) for end in (np.fmin, np.fmax))
        narrow, names = high - low < 3, np.full(len(fan), number)
        found[fan[narrow]] = np.column_stack([names, low - _MARGIN, names, high + _MARGIN])[narrow]
    return found


def _corners(mesh: Geometry, cells: np.ndarray) -> tuple[Indices, Floats]:
    offsets, places = rows(mesh.topology.cells.offsets, cells)
    return offsets, mesh.points.take(mesh.topology.cells.nodes[places], axis=0)
