"""The edges of a grid of longitude and latitude, from its centres and any bounds.

Each function returns a row for each cell, with its two ends in the direction of the axis.
"""

import numpy as np
from scipy.special import roots_legendre

from isomass.errors import InputError
from isomass.files.request import Note
from isomass.support.arrays import Floats

_ROUNDING = 0.05  # The share of a cell's width by which rounded numbers may miss each other.


def columns(centres: Floats, bounds: Floats | None, note: Note) -> Floats:
    """Return the ends of each column, in one run of longitudes. A global axis comes out closed."""
    lon = np.unwrap(centres, period=360)
    if bounds is not None:
        apart = bounds - lon[:, None]
        laps = np.where(np.abs(apart) > 360 - 1e-4 * (len(lon) > 1), np.rint(apart / 360), 0)
        laps = np.rint(apart / 360) if len(lon) > 2 else laps
        pairs = _joined(bounds - 360 * laps, lon, "longitude", note)
    elif (order := _order_of_parts(lon)) is not None:
        pairs = np.empty((len(lon), 2))
        pairs[order] = _midway(lon[order[0]] + (lon[order] - lon[order[0]]) % 360, "longitude")
        return pairs
    else:
        pairs = _midway(lon, "longitude")
    if not abut(pairs):
        return pairs
    edges = edges_of(pairs)
    lap, widths = np.copysign(360, edges[-1] - edges[0]), np.abs(np.diff(edges))
    again = np.flatnonzero(np.abs(lon - lon[0] - lap) < _ROUNDING * widths)
    if len(again) and abs(edges[-1] - edges[0]) > 360 + _ROUNDING * widths.min():
        count = int(again[0])
        if np.abs(lon[count:] - lon[:-count] - lap).max() > _ROUNDING * widths.max():
            raise InputError("the columns beyond 360 degrees do not repeat the first ones")
    elif abs(edges[-1] - edges[0] - lap) < (0.5 if bounds is None else _ROUNDING) * widths[-1]:
        count = len(lon)
    else:
        return pairs
    if bounds is None:
        edges[0] = (lon[0] + lon[count - 1] - lap) / 2
    laps, within = np.divmod(np.arange(len(edges)), count)
    return _pairs(edges[within] + lap * laps)


def rows(centres: Floats, bounds: Floats | None, whole_lap: bool, note: Note) -> Floats:
    """Return the ends of each row. Those of a global grid reach the poles, and none goes beyond."""
    gaussian = _gaussian_edges(centres)
    if bounds is None and gaussian is not None:
        note("the latitudes are Gaussian: their edges instead give each row its Gaussian weight")
        return _pairs(gaussian)
    if bounds is None:
        pairs = _midway(centres, "latitude")
    else:
        pairs = _joined(bounds, centres, "latitude", note)
    if np.abs(pairs).max() > 90 + 1e-4:
        note("the rows that would reach beyond a pole end at it")
    pairs = np.clip(pairs, -90, 90)
    for pole in (-90, 90):
        row, end = np.unravel_index(np.argmax(pairs * pole), pairs.shape)
        gap, height = abs(pole - pairs[row, end]), np.ptp(pairs[row])
        near = gap < (0.51 if bounds is None else 0.4) * height and gap < 5
        if gap and near and (whole_lap or gaussian is not None):
            if gap > 1e-4:
                note(f"the grid is global, but stops {gap:.3g} degrees from a pole: it is closed")
            pairs[row, end] = pole
    return pairs


def abut(pairs: np.ndarray) -> bool:
    """Return whether each interval ends where the next one starts."""
    return np.array_equal(pairs[1:, 0], pairs[:-1, 1], equal_nan=True)


def edges_of(pairs: Floats) -> Floats:
    """Return the edges of intervals that abut."""
    return np.append(pairs[:, 0], pairs[-1, 1])


def _pairs(edges: Floats) -> Floats:
    return np.column_stack([edges[:-1], edges[1:]])


def _midway(centres: Floats, name: str) -> Floats:
    steps = np.diff(centres)
    if not len(steps):
        raise InputError(f"it has one {name} and no bounds, so the cells' width is unknown")
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"its {name}s must strictly rise or strictly fall")
    inner = (centres[:-1] + centres[1:]) / 2
    return _pairs(np.hstack([centres[0] - steps[0] / 2, inner, centres[-1] + steps[-1] / 2]))


def _joined(bounds: Floats, centres: Floats, name: str, note: Note) -> Floats:
    """Make ends equal that meet but for rounding. Raises InputError if cells overlap."""
    pairs = np.sort(bounds, axis=1)
    order = np.argsort(pairs[:, 0], kind="stable")
    before, after, widths = order[:-1], order[1:], np.ptp(pairs, axis=1)
    gaps = pairs[after, 0] - pairs[before, 1]
    slack = _ROUNDING * np.minimum(widths[before], widths[after])
    if (gaps < -slack).any():
        raise InputError(f"its bounds of {name} overlap, so a place would count twice")
    meet = gaps <= slack
    if (worst := np.abs(gaps[meet]).max(initial=0)) > 1e-9:
        note(f"the bounds of {name} miss each other by up to {worst:.2g} degrees, and are joined")
    pairs[before[meet], 1] = pairs[after[meet], 0] = (pairs[after, 0] - gaps / 2)[meet]
    return pairs[:, ::-1] if centres[-1] < centres[0] else pairs


def _order_of_parts(lon: Floats) -> np.ndarray | None:
    """Return the columns from west to east, if they are a region that the lap's end cuts in two."""
    if len(lon) < 4:
        return None
    steps = np.abs(np.diff(lon))
    cut, usual = int(steps.argmax()), np.median(steps)
    closed = (360 - abs(lon[-1] - lon[0])) % 360
    if steps[cut] < 2.5 * np.delete(steps, cut).max() or not min(closed, 360 - closed) > 0:
        return None
    if min(closed, 360 - closed) > 1.5 * usual:
        return None
    order = np.roll(np.arange(len(lon)), -cut - 1)
    return order if np.median(np.diff(lon)) > 0 else order[::-1]


def _gaussian_edges(centres: Floats) -> Floats | None:
    """Return the edges that give each row its weight, if the centres are Gauss's nodes."""
    count = len(centres)
    slack = _ROUNDING * 180 / count
    # The first zero of Bessel's J0 places the row that is nearest to a pole.
    if count < 4 or abs(90 - abs(centres[0]) - np.degrees(2.4048 / (count + 0.5))) > slack:
        return None
    nodes, weights = roots_legendre(count)
    way = 1 if centres[0] < 0 else -1
    if np.abs(way * centres - np.degrees(np.arcsin(nodes))).max() > slack:
        return None
    sines = np.append(0, np.cumsum(weights))
    sines = (sines - sines[::-1]) / sines[-1]
    return way * np.degrees(np.arcsin(sines))
