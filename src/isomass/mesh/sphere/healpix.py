"""The pixels of HEALPix (Gorski and others, 2005), as polygons with their true areas.

Each of the twelve faces is the unit square in (x, y), with x + y rising to the north.
"""

import numpy as np

from isomass.mesh.cells import Cells
from isomass.mesh.sphere.curves import joints
from isomass.mesh.sphere.degrees import unit_vectors_at
from isomass.support.arrays import INDEX, Floats, Indices, offsets_from, owners

# A side has as many parts as this over its distance in pixels from a pole, where sides bend most,
_NEAR_POLE = 12
_MOST_PARTS = 4  # but no more than this,
_FEWEST = 16  # unless a face would then have fewer along its edge.


def pixel_places(nside: int, nest: bool) -> tuple[np.ndarray, ...]:
    """Return the face, i and j of each pixel, in nested or in ring order."""
    return _nested(nside) if nest else _rings(nside)


def healpix_cells(nside: int, nest: bool) -> tuple[Floats, Cells]:
    """Return the points, as unit vectors, and the pixels in nested or in ring order."""
    face, i, j = pixel_places(nside, nest)
    lattice = np.indices((12, nside + 1, nside + 1)).reshape(3, -1)
    corners = _place(lattice[0], lattice[1] / nside, lattice[2] / nside)[0]
    numbers = np.arange(len(corners), dtype=INDEX).reshape(12, nside + 1, nside + 1)

    # A side is named by the corner that it starts from: first those along x, then those along y.
    along_y = np.repeat([False, True], len(corners))
    offsets, between = _side_points(np.tile(lattice, 2), along_y, nside)
    here, east, west = numbers[face, i, j], numbers[face, i + 1, j], numbers[face, i, j + 1]
    starts = np.column_stack([here, east, numbers[face, i + 1, j + 1], west]).ravel()
    sides = np.column_stack([here, east + len(corners), west, here + len(corners)]).ravel()
    runs = offsets_from(np.diff(offsets)[sides] + 1)
    run = owners(runs)
    rank, side = np.arange(runs[-1], dtype=INDEX) - runs[run], sides[run]
    inner = np.where(run % 4 < 2, offsets[side] + rank - 1, offsets[side + 1] - rank)
    nodes = np.where(rank == 0, starts[run], len(corners) + inner).astype(INDEX)
    return np.vstack([corners, between]), Cells(runs[::4].copy(), nodes)


def _side_points(lattice: np.ndarray, along_y: np.ndarray, nside: int) -> tuple[Indices, Floats]:
    """Return offsets by side, and the points between its ends: joints, and ends of its parts."""
    face, i, j = lattice
    from_pole = 2 * nside - np.abs(i + j + 0.5 - face // 4 * nside)
    parts = np.clip(np.ceil(_NEAR_POLE / np.maximum(from_pole, 1)), 1, _MOST_PARTS).astype(int)
    parts = np.maximum(parts, _FEWEST // nside) * ((along_y * j + ~along_y * i) < nside)
    firsts = offsets_from(parts)
    side = owners(firsts)
    rank = np.arange(len(side)) - firsts[side]
    (start, _, z0, cap0), (end, _, z1, cap1) = (
        _place(
            face[side],
            (i[side] + share * ~along_y[side]) / nside,
            (j[side] + share * along_y[side]) / nside,
        )
        for share in (rank / parts[side], (rank + 1) / parts[side])
    )
    # The mean of 1 - |z| over longitude: z is linear in it in the belt, and 1 / cap in a polar cap.
    poles = np.where(z0 + z1 < 0, -1.0, 1.0)
    drop = np.where(cap0 + cap1 < 2, cap0 * cap1 / 3, 1 - poles * (z0 + z1) / 2)
    points = np.stack([start, joints(start, end, drop, poles)], axis=1)
    kept = np.column_stack([rank > 0, np.ones(len(rank), bool)])
    return offsets_from(np.maximum(2 * parts - 1, 0)), points[kept]


def _place(face: np.ndarray, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the unit vector, longitude and z of points, and their distance from the pole as a
    share of the polar cap's, which is 1 in the belt."""
    row, column = np.divmod(face, 4)
    north = x + y - row
    cap = np.minimum(2 - np.abs(north), 1)
    z = np.where(cap < 1, np.sign(north) * (1 - cap**2 / 3), 2 * north / 3)
    radius = np.where(cap < 1, cap * np.sqrt(6 - cap**2) / 3, np.sqrt(np.maximum(1 - z**2, 0)))
    lon = 45 * (2 * column + (row != 1) + (x - y) / np.where(cap > 0, cap, 1))
    points = unit_vectors_at(lon, 0.0) * radius[:, None]
    points[:, 2] = z
    return points, lon, z, cap


def _nested(nside: int) -> tuple[np.ndarray, ...]:
    """Return the face, i and j of each pixel. The bits of i and j alternate in its number."""
    face, within = np.divmod(np.arange(12 * nside**2), nside**2)
    i, j = np.zeros((2, len(face)), int)
    for bit in range(nside.bit_length() - 1):
        i |= (within >> 2 * bit & 1) << bit
        j |= (within >> 2 * bit + 1 & 1) << bit
    return face, i, j


def _rings(nside: int) -> tuple[np.ndarray, ...]:
    """Return the face, i and j of each pixel, from north to south and eastwards from 0."""
    face, i, j = np.indices((12, nside, nside)).reshape(3, -1)
    lon = _place(face, (i + 0.5) / nside, (j + 0.5) / nside)[1]
    order = np.lexsort(((lon + 1e-9) % 360, face // 4 * nside - i - j))
    return face[order], i[order], j[order]
