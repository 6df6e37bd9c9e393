"""The meridians and parallels of a mesh of boxes, continued round the whole globe."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.lonlat import boxes_of
from isomass.mesh.sphere.charts import WIDEST_ARC
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices, offsets_from, owners

SNAP_DEGREES = 4 * EPSILON * 360
"""Meridians or parallels that are nearer than this count as one."""


class Graticule(NamedTuple):
    """`cells[i, j]` lies between `lon[i]`, `lon[i + 1]`, `lat[j]` and `lat[j + 1]`; -1 is none.

    Longitudes rise from -180 or more through one lap, and latitudes from pole to pole. A cell
    may take several places.
    """

    lon: Floats
    lat: Floats
    cells: Indices


def graticule_of(mesh: Geometry, narrow: bool = False) -> Graticule:
    """Return the graticule of boxes that do not overlap; if `narrow`, with wide columns split."""
    spans, lat_spans, columns, rows = boxes_of(mesh)
    lon = _distinct(_in_lap(spans, -180.0))
    lon = np.append(lon[lon < lon[0] + 360 - SNAP_DEGREES], lon[0] + 360)
    if narrow:
        parts = np.ceil(np.diff(lon) / WIDEST_ARC)
        offsets = offsets_from(parts.astype(int))
        column = owners(offsets)
        shares = (np.arange(len(column)) - offsets[column]) / parts[column]
        lon = np.append(lon[column] + shares * np.diff(lon)[column], lon[-1])
    lat = _distinct(np.append(lat_spans, [-90, 90]))
    lat[-1] = 90

    starts = _in_lap(spans[:, 0], lon[0] - SNAP_DEGREES)
    ends = np.column_stack([starts, starts + np.diff(spans)[:, 0]])
    across, up = _covered(np.append(lon[:-1], lon + 360), ends), _covered(lat, lat_spans)
    cells = np.full((len(lon) - 1, len(lat) - 1), -1, INDEX)
    if mesh.axes is not None:
        of_column, of_row = (np.full(count, -1, INDEX) for count in cells.shape)
        of_column[across[1] % len(cells)], of_row[up[1]] = owners(across[0]), owners(up[0])
        np.add.outer(of_column * INDEX(len(lat_spans)), of_row, out=cells)
        cells[of_column < 0], cells[:, of_row < 0] = -1, -1
        return Graticule(lon, lat, cells)
    heights = np.diff(up[0])
    offsets = offsets_from(np.diff(across[0]) * heights)
    cell = owners(offsets)
    i, j = np.divmod(np.arange(len(cell)) - offsets[cell], heights[cell])
    cells[across[1][across[0][columns[cell]] + i] % len(cells), up[1][up[0][rows[cell]] + j]] = cell
    return Graticule(lon, lat, cells)


def _in_lap(lon: Floats, west: float) -> Floats:
    return lon - 360 * np.floor((lon - west) / 360)


def _distinct(edges: Floats) -> Floats:
    edges = np.unique(edges)
    return edges[np.append(True, np.diff(edges) > SNAP_DEGREES)]


def _covered(edges: Floats, spans: Floats) -> tuple[Indices, Indices]:
    """Return offsets by span, and the intervals between the `edges` that each covers."""
    first, last = np.searchsorted((edges[:-1] + edges[1:]) / 2, spans.T)
    offsets = offsets_from(last - first)
    span = owners(offsets)
    return offsets, (first[span] + np.arange(len(span)) - offsets[span]).astype(INDEX)
