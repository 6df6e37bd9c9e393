"""The fused kernel's reconstruction, in a column with the edges `s` and the values `v`."""

from typing import NamedTuple

import numpy as np

from isomass.reconstruction.slack import _RINGS, BREADTH, DISTRUST
from isomass.support.arrays import Floats
from isomass.support.jit import inline, int64, kernel_with, uint32
from isomass.support.lanes import greater, lesser

TILE = 256


class Tile(NamedTuple):
    """Work space for `TILE` donors. Edges and values begin two layers before the first."""

    edges: Floats  # made to rise
    values: Floats  # NaN in a layer that is no donor
    slopes: Floats  # NaN where no face neighbour has a value
    limited: Floats  # the slope that clipping leaves, if that is plainly all or none; else NaN
    lower: Floats
    upper: Floats

    @classmethod
    def empty(cls) -> "Tile":
        return cls(*np.empty((6, TILE + 8)))


@kernel_with(allocates=False, from_python=False)
def reconstruct(s: Floats, v: Floats, first: int, sloped: bool, swept: bool, tile: Tile) -> None:
    """Fill the `tile` for the donors from `first` on. Its loops run in vector lanes."""
    count, sign = min(TILE, len(v) - first), 1.0 if s[-1] > s[0] else -1.0
    x, u, slopes, limited, lower, upper = tile
    for j in (0, 1, count + 2, count + 3):
        x[j] = x[j + 1] = u[j] = np.nan
    begin, end = max(first - 2, 0), min(first + count + 2, len(v))
    edges, values = s[begin : end + 1], v[begin:end]
    xs, us = x[begin + 2 - first :], u[begin + 2 - first :]
    for j in range(len(edges)):
        xs[j] = sign * edges[j]
    for j in range(len(values)):
        value = values[j]
        us[j] = value if edges[j + 1] != edges[j] else np.nan
    for j in range(count):
        before, value, after = u[j + 1], u[j + 2], u[j + 3]
        rise = (value - before) / (x[j + 3] - x[j + 1])
        fall = (after - value) / (x[j + 4] - x[j + 2])
        slope = (rise if rise == rise else fall) + (fall if fall == fall else rise)
        slopes[j] = slope if sloped else 0.0
    for j in range(count):
        lower[j], upper[j] = local_range(u[j + 2], u[j + 1], u[j + 3])
    for j in range(count):
        value, low, high, half = u[j + 2], lower[j], upper[j], 0.5 * slopes[j]
        centre, room = x[j + 2] + x[j + 3], lesser(value - low, high - value)
        misfit = greater(
            abs(value - u[j] + half * (x[j] + x[j + 1] - centre)),
            abs(value - u[j + 4] + half * (x[j + 4] + x[j + 5] - centre)),
        )
        misfit = greater(misfit, abs(value - u[j + 1] + half * (x[j + 1] + x[j + 2] - centre)))
        low, high = lesser(lesser(u[j], u[j + 4]), low), greater(greater(u[j], u[j + 4]), high)
        # An extremum is flat, unless it has slack, which four neighbours mostly rule out.
        rough = high - low + 0 * (u[j] + u[j + 1] + u[j + 3] + u[j + 4]) <= DISTRUST * misfit
        otherwise = 0.0 if rough & (room == 0) & (not swept) else np.nan
        limited[j] = 2 * half if abs(half) * (x[j + 3] - x[j + 2]) <= room else otherwise


@inline
def local_range(value: float, one: float, other: float) -> tuple[float, float]:
    """Return the range of a value and two more, which count for nothing if they are NaN."""
    return lesser(other, lesser(one, value)), greater(other, greater(one, value))


@inline
def has_far_neighbour(s: Floats, v: Floats, i: int) -> bool:
    """Return whether the next layer with a thickness, on either side, has a value."""
    for step in (-1, 1):
        j = int64(i) + step
        while 0 <= j < len(v) and s[j + 1] == s[j]:
            j += step
        if 0 <= j < len(v) and v[j] == v[j]:
            return True
    return False


@inline
def _miss(s: Floats, v: Floats, i: int, j: int, slope: float) -> float:
    own, other = uint32(i), uint32(j)
    step = 0.5 * ((s[other] - s[own]) + (s[other + 1] - s[own + 1]))
    return abs(v[own] - v[other] + slope * step)


@kernel_with(allocates=False, from_python=False)
def slack(s: Floats, v: Floats, i: int, slope: float) -> float:
    """Return the slack of `reconstruction.slack`. Rings pass through layers of no thickness, and
    end at a missing one."""
    least = most = v[i]
    count, misfit, largest, second, open_before, open_after = 0, 0.0, 0.0, 0.0, True, True
    for ring in range(1, _RINGS + 1):
        for j in (i - ring, i + ring):
            if not (0 <= j < len(v) and (open_before if j < i else open_after)) or s[j + 1] == s[j]:
                continue
            if v[j] != v[j]:
                open_before, open_after = open_before and j > i, open_after and j < i
                continue
            count, misfit = count + 1, greater(misfit, _miss(s, v, i, j, slope))
            least, most, difference = lesser(least, v[j]), greater(most, v[j]), abs(v[j] - v[i])
            largest, second = (
                greater(largest, difference),
                greater(second, lesser(largest, difference)),
            )
        if ring > 1 and count > 2:
            break
    if count < 2:
        return 0.0
    return greater(lesser(most - least, BREADTH * second) - DISTRUST * misfit, 0.0)
