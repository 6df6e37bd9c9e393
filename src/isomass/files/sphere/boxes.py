"""Boxes of longitude and latitude that form no grid: reduced grids, and grids with gaps."""

import numpy as np

from isomass.files.request import Note
from isomass.files.sphere import edges
from isomass.mesh import Mesh
from isomass.mesh.cells import Cells
from isomass.mesh.sphere.curves import joints
from isomass.mesh.sphere.degrees import degrees_of, rotation_of, unit_vectors_at, west_of
from isomass.support.arrays import INDEX, Floats, offsets_from, owners

_TICKS = 10**7  # To a degree. Corners that round to the same tick are one.
_LAP = 360 * _TICKS
_LONGEST = 5  # The degrees of a parallel that two great arcs may stand for.


def from_boxes(lon: Floats, lat: Floats, pole: tuple[float, ...] | None = None) -> Mesh:
    """Return a polygon with the true area of each box, whose ends are rows of `lon` and `lat`.

    A side along a parallel has a corner wherever the boxes beyond it do, so that all fit together.
    """
    levels, level = np.unique(np.round(np.sort(lat, axis=1), 9), return_inverse=True)
    level = level.reshape(-1, 2).astype(np.int64)
    ticks = np.rint(np.sort(lon, axis=1) * _TICKS).astype(np.int64)
    ticks -= ticks[:, :1] // _LAP * _LAP
    starts, stops = (ticks[:, k, None] + 2 * _LAP * level for k in (0, 1))
    wide = np.unique(level[np.diff(ticks)[:, 0] > _LONGEST * _TICKS])
    rulings = np.add.outer(2 * _LAP * wide, np.arange(0, _LAP, _LONGEST * _TICKS))
    keys = np.concatenate([(ticks[:, k, None] % _LAP + 2 * _LAP * level).ravel() for k in (0, 1)])
    keys = np.unique(np.append(keys, rulings))
    keys = np.sort(np.append(keys, keys + _LAP))  # A second lap serves the boxes that pass 360.

    # The points are each key, and after it the joint of the two arcs from it to the next key.
    x, y = keys % (2 * _LAP) / _TICKS, levels[keys // (2 * _LAP)]
    steps = np.clip(np.diff(keys, append=keys[-1] + 1) / _TICKS, 0, _LONGEST)
    poles = np.where(y < 0, -1.0, 1.0)
    here, drops = unit_vectors_at(x, y), 1 - np.abs(np.sin(np.radians(y)))
    between, bent = here.copy(), np.abs(y) < 90
    between[bent] = joints(
        here[bent], unit_vectors_at(x + steps, y)[bent], drops[bent], poles[bent]
    )
    points = np.stack([here, between], axis=1).reshape(-1, 3)

    first, last = (2 * np.searchsorted(keys, ends.ravel()) for ends in (starts, stops))
    runs = offsets_from(np.where(np.abs(levels[level.ravel()]) == 90, 1, last - first + 1))
    side = owners(runs)
    rank = np.arange(len(side)) - runs[side]
    nodes = np.where(side % 2 == 0, first[side] + rank, last[side] - rank)
    used, nodes = np.unique(nodes, return_inverse=True)
    points = points[used] if pole is None else points[used] @ rotation_of(pole)
    x, y = degrees_of(points, west_of(lon) if pole is None else -180).T
    return Mesh.on_sphere(x, y, Cells(runs[::2].copy(), nodes.astype(INDEX)))


def ends_of_boxes(lon: Floats, lat: Floats) -> tuple[Floats, Floats] | None:
    """Return the ends in longitude and in latitude of cells with four corners, if all are boxes."""
    if lon.shape[-1] != 4:
        return None
    y = np.sort(lat, axis=-1)
    if not np.abs(y[..., ::2] - y[..., 1::2]).max() < 1e-9:
        return None
    x = np.sort(lon - 360 * np.rint((lon - lon[..., :1]) / 360), axis=-1)
    return (x[..., ::3], y[..., ::3]) if np.abs(x[..., ::2] - x[..., 1::2]).max() < 1e-9 else None


def reduced_grid(lon: Floats, lat: Floats, note: Note) -> Mesh | None:
    """Return the cells round centres that go evenly round the globe, row by row; else None."""
    starts = np.flatnonzero(np.diff(lat, prepend=np.inf))
    counts, steps = np.diff(starts, append=len(lat)), np.diff(lat[starts])
    if len(starts) < 2 or counts.min() < 3 or not ((steps > 0).all() or (steps < 0).all()):
        return None
    row = np.repeat(np.arange(len(starts)), counts)
    width, rank = 360 / counts[row], np.arange(len(lon)) - starts[row]
    if not (np.abs((lon - lon[starts][row] - rank * width + 180) % 360 - 180) < 0.05 * width).all():
        return None
    note("the centres form a reduced grid, with no bounds: its edges are taken midway")
    ends = lon[starts][row, None] + (rank[:, None] + [-0.5, 0.5]) * width[:, None]
    return from_boxes(ends, edges.rows(lat[starts], None, True, note)[row])
