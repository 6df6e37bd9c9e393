"""Polygons on the sphere from their corners, which may be shuffled, rounded or missing."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from isomass.errors import InputError
from isomass.files.request import Note
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.sphere.building import checked_degrees
from isomass.mesh.sphere.degrees import east_north, unit_vectors_at
from isomass.support.arrays import INDEX, Flags, Floats

# A cell that has no place becomes this bow tie of no area, and so is a broken cell like any other.
_NOWHERE = 1e-3 * np.array([(-1, -1), (1, 1), (1, -1), (-1, 1)])
_ROUNDING = np.radians(2e-3)  # The most by which two cells may differ about one corner,
_SHARE = 0.02  # and the same as a share of the shortest side that ends there.


def without_fill(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Return degrees with NaN for the fill values that files hold without declaring them."""
    gaps = ~((np.abs(lon) < 999) & (np.abs(lat) < 999))
    return np.where(gaps, np.nan, lon), np.where(gaps, np.nan, lat)


def from_corners(lon: Floats, lat: Floats, note: Note) -> Mesh:
    """Return a polygon for each row of corners, which may end in NaN or in repeats."""
    lon, lat = without_fill(lon, lat)
    shape, width = lon.shape[:-1], lon.shape[-1]
    places = (lon + 1j * lat).reshape(-1, width)
    used = ~np.isnan(places)
    lost = ~used[:, :3].all(axis=1) if len(shape) == 1 else ~used.all(axis=1)
    lost |= (places == places[:, :1]).all(axis=1) & np.isin(places[:, 0], (0, -1 - 1j))
    places = np.where(used, places, places[:, :1])[~lost]
    points, numbers = np.unique(places, return_inverse=True)
    x, y = checked_degrees(points.real, points.imag)
    vectors, table = unit_vectors_at(x, y), numbers.reshape(places.shape)
    if len(table):
        table = _in_order(vectors, table, note)
        same = _welded(vectors, table, note)
        kept, numbers = np.unique(same, return_inverse=True)
        x, y, table = x[kept], y[kept], numbers[table]
    cells = np.full((len(lost), width), -1, INDEX)
    cells[~lost] = table if len(shape) > 1 else _each_once(table)
    return from_table(x, y, cells.reshape(*shape, width), note, lost)


def from_table(
    lon: Floats, lat: Floats, cells: np.ndarray, note: Note, lost: Flags | None = None
) -> Mesh:
    """Return the polygons of a table padded with -1. Those with a corner at NaN have no place."""
    lon, lat = without_fill(lon, lat)
    table, gaps = cells.reshape(-1, cells.shape[-1]), np.isnan(lon)
    if table.max(initial=0) >= max(len(lon), 1):
        raise InputError(f"a cell names point {table.max():,}, but there are {len(lon):,} points")
    lost = np.zeros(len(table), bool) if lost is None else lost.ravel()
    if gaps.any():
        lost = lost | (gaps[table] & (table >= 0)).any(axis=1)
    if lost.all():
        raise InputError("none of its cells has coordinates")
    lon, lat = np.nan_to_num(lon), np.nan_to_num(lat)
    if lost.any():
        note(f"{lost.sum():,} cells have no coordinates: they get no area, and count as broken")
        table = np.pad(table, ((0, 0), (0, max(4 - table.shape[1], 0))), constant_values=-1)
        table[lost] = -1
        table[lost, :4] = len(lon) + np.arange(4)
        lon, lat = np.append(lon, _NOWHERE[:, 0]), np.append(lat, _NOWHERE[:, 1])
    return Mesh.on_sphere(lon, lat, table.reshape(*cells.shape[:-1], -1))


def from_nodes(lon: Floats, lat: Floats, note: Note, lost: Flags | None = None) -> Mesh:
    """Return the curvilinear grid between nodes."""
    numbers = np.arange(lon.size, dtype=INDEX).reshape(lon.shape)
    cells = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], -1)
    return from_table(lon.ravel(), lat.ravel(), cells, note, lost)


def note_odd_cells(mesh: Mesh, note: Note) -> None:
    """Tell of the cells that repeat others, and of those that are broken."""
    geometry = geometry_of(mesh, empty=True)
    if len(geometry) and geometry.copies is not None:
        count = len(geometry) - len(np.unique(geometry.copies))
        note(
            f"{count:,} cells repeat others: each place counts once, and every copy gets its value"
        )
    if len(geometry) and geometry.broken is not None:
        note(f"{geometry.broken.sum():,} cells are broken: they must hold no value, and get none")


def _each_once(table: np.ndarray) -> np.ndarray:
    """Drop each corner that repeats the one before, and pad with -1."""
    fresh = table != np.roll(table, 1, axis=1)
    fresh[:, 0] = True
    fresh[:, 1:] &= np.logical_or.accumulate((table != table[:, :1])[:, :0:-1], axis=1)[:, ::-1]
    fresh[fresh.sum(axis=1) < 3] = True
    out = np.full_like(table, -1)
    out[np.arange(table.shape[1]) < fresh.sum(axis=1)[:, None]] = table[fresh]
    return out


def _in_order(vectors: Floats, table: np.ndarray, note: Note) -> np.ndarray:
    """Sort the corners round each cell, if many cells list them in another order."""
    if table.shape[1] < 4:
        return table
    _, shuffled, convex = _round_centres(vectors, table[:: len(table) // 2000 + 1 | 1])
    if (shuffled & convex).mean() < 0.25:
        return table
    note("the corners do not go round their cells, and are put in order")
    ordered, shuffled, _ = _round_centres(vectors, table)
    return np.where(shuffled[:, None], ordered, table)


def _round_centres(vectors: Floats, table: np.ndarray) -> tuple[np.ndarray, Flags, Flags]:
    """Return the corners by angle, which cells had another order, and which are then convex."""
    corners = vectors[table]
    east, north = east_north(corners.sum(axis=1))
    flat = np.einsum("nck,nk->nc", corners, east + 1j * north)
    order = np.argsort(np.angle(flat), axis=1)
    steps = np.roll(np.angle(flat), -1, axis=1) - np.angle(flat)
    shuffled = np.minimum((steps > 0).sum(axis=1), (steps < 0).sum(axis=1)) > 1
    flat = np.take_along_axis(flat, order, axis=1)
    sides = np.roll(flat, -1, axis=1) - flat
    convex = ((np.roll(sides, -1, axis=1) * sides.conj()).imag >= 0).all(axis=1)
    return np.take_along_axis(table, order, axis=1), shuffled, convex


def _welded(vectors: Floats, table: np.ndarray, note: Note) -> np.ndarray:
    """Return for each point the one that stands for all that differ from it by rounding alone."""
    same = np.arange(len(vectors))
    loose = np.bincount(table.ravel(), minlength=len(same)) < 3  # Shared corners serve more cells.
    poles = [same[vectors[:, 2] == z] for z in (-1, 1)]
    loose |= loose.mean() > 0.1
    for at_pole in poles:  # These are many, and the first stands for all.
        loose[at_pole] = at_pole == at_pole[:1]
    chosen = same[loose]
    table = table[loose[table].any(axis=1)]
    ends = table.ravel(), np.roll(table, 1, axis=1).ravel()
    lengths = np.linalg.norm(vectors[ends[0]] - vectors[ends[1]], axis=1)
    if not (lengths > 0).any():
        return same
    reach = np.full(len(same), _ROUNDING)
    for end in ends:
        np.minimum.at(reach, end[lengths > 0], _SHARE * lengths[lengths > 0])
    pairs = KDTree(vectors[chosen]).query_pairs(np.median(reach[chosen]), output_type="ndarray")
    a, b = chosen[pairs.T]
    gaps = np.linalg.norm(vectors[a] - vectors[b], axis=1)
    near = (gaps > 1e-14) & (gaps < np.minimum(reach[a], reach[b]))
    if not near.any():
        return same
    if (worst := np.degrees(gaps[near].max())) > 1e-9:
        note(f"the cells' corners miss each other by up to {worst:.2g} degrees, and are joined")
    a = np.concatenate([a[near], *poles])
    b = np.concatenate([b[near], *(np.roll(at_pole, 1) for at_pole in poles)])
    links = coo_array((np.ones(len(a)), (a, b)), shape=(len(same), len(same)))
    groups = connected_components(links, directed=False)[1]
    return np.unique(groups, return_index=True)[1][groups]
