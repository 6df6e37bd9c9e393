"""Exact transport on a line, for any p: each quantile of one density goes to that of the other.

Mass is uniform over each cell, so the line falls into *parcels* that start within one cell, end
within one cell, and stretch evenly on the way. Places are in cells.
"""

from collections.abc import Sequence

import numpy as np

from isomass.support.arrays import Floats

_ROUND_OFF = 4 * np.finfo(float).eps
_EVEN = 1e-5  # A parcel whose ends move alike to this share counts as moving rigidly.


class QuantilePath:
    """The monotone path between two densities on a line of length 1."""

    def __init__(self, first: Floats, last: Floats, p: float) -> None:
        self._first, self._p = first, p
        self._source = _running_mass(first)
        self._target = _snapped(_running_mass(last), self._source)
        levels = np.union1d(self._source, self._target)
        self._masses = np.diff(levels)
        self._starts = _parcel_ends(self._source, levels)
        self._moves = _parcel_ends(self._target, levels) - self._starts

    def distance(self) -> float:
        """Return the Wasserstein distance."""
        longest = np.abs(self._moves).max()
        if longest == 0:
            return 0.0
        cost = self._masses @ _mean_power(self._moves / longest, self._p)
        return float(longest * cost ** (1 / self._p) / len(self._first))

    def density(self, t: float) -> Floats:
        parcel, share = self._below_edges(t)
        below = np.append(0.0, np.cumsum(self._masses))[parcel] + share * self._masses[parcel]
        masses = np.maximum(np.diff(below), 0.0)
        return masses / masses.mean()

    def momentum(self, t: float) -> Floats:
        parcel, share = self._below_edges(t)
        whole = np.append(0.0, np.cumsum(self._masses * self._moves.mean(axis=0)))
        left, right = self._moves[:, parcel]
        part = self._masses[parcel] * share * (left + share * (right - left) / 2)
        return np.diff(whole[parcel] + part)

    def displacement(self) -> Floats:
        count = len(self._first)
        middles = (self._source[:-1] + self._source[1:]) / 2
        moves = _quantile(self._target, middles, "left") - (np.arange(count) + 0.5)
        return np.where(self._first > 0, moves / count, 0.0)

    def potential(self) -> Floats:
        """Integrate the slope of the cost along the parcels and the empty cells between them."""
        count, p = len(self._first), self._p
        empty = np.flatnonzero(np.diff(self._source) == 0)
        edges = np.array([empty, empty + 1.0])
        reach = (_quantile(self._target, self._source[empty], side) for side in ("left", "right"))
        starts = np.hstack([self._starts, edges])
        moves = np.hstack([self._moves, np.clip(edges, *reach) - edges]) / count
        order = np.argsort(starts.sum(axis=0), kind="stable")
        starts, moves = starts[:, order], moves[:, order]

        (left, right), widths, even = moves, starts[1] - starts[0], _is_even(moves)
        slope = p * np.sign(left + right) * np.abs((left + right) / 2) ** (p - 1)
        spread = np.where(even, 1.0, right - left)
        to_end = np.where(even, slope, (np.abs(right) ** p - np.abs(left) ** p) / spread)
        to_mean = np.where(even, slope / 2, (_mean_power(moves, p) - np.abs(left) ** p) / spread)
        means = -(np.cumsum(widths * to_end) + widths * (to_mean - to_end)) / count
        cells = np.minimum(starts.mean(axis=0).astype(int), count - 1)
        return np.asarray(np.bincount(cells, widths * means, count), float)

    def _below_edges(self, t: float) -> tuple[np.ndarray, Floats]:
        """Return the last parcel that begins below each edge at time t, and its share below it."""
        left, right = self._starts + t * self._moves
        edges = np.arange(len(self._first) + 1.0)
        parcel = np.maximum(np.searchsorted(left, edges) - 1, 0)
        widths = np.maximum((right - left)[parcel], 1e-200)
        return parcel, np.clip((edges - left[parcel]) / widths, 0.0, 1.0)


def mean_of_quantiles(densities: Sequence[Floats], weights: Floats) -> Floats:
    """Return the masses of the cells of the barycenter, whose quantiles are the weighted means."""
    sums = [_running_mass(densities[0])]
    sums += [_snapped(_running_mass(each), sums[0]) for each in densities[1:]]
    levels = np.unique(sums)
    ends = np.zeros((2, len(levels) - 1))
    for each, weight in zip(sums, weights, strict=True):
        ends += weight * _parcel_ends(each, levels)
    places, masses = np.maximum.accumulate(ends.T.ravel()), levels.repeat(2)[1:-1]
    return np.maximum(np.diff(np.interp(np.arange(len(sums[0])), places, masses)), 0.0)


def _running_mass(density: Floats) -> Floats:
    sums = np.cumsum(density, dtype=np.longdouble)
    return np.append(0.0, (sums / sums[-1]).astype(float))


def _snapped(levels: Floats, others: Floats) -> Floats:
    """Make levels equal that differ by round-off, lest a sliver of mass leap a gap."""
    nearest = others[np.searchsorted((others[:-1] + others[1:]) / 2, levels)]
    snapped = np.where(np.abs(nearest - levels) <= _ROUND_OFF * levels, nearest, levels)
    return np.where(levels == 1, 1.0, np.maximum.accumulate(snapped))


def _parcel_ends(sums: Floats, levels: Floats) -> Floats:
    return np.array([_quantile(sums, levels[:-1], "right"), _quantile(sums, levels[1:], "left")])


def _quantile(sums: Floats, levels: Floats, side: str) -> Floats:
    """Return where the running mass `sums` reaches `levels`: at that side of any gap."""
    occupied = np.flatnonzero(np.diff(sums))
    found = np.searchsorted(sums, levels, "left" if side == "left" else "right") - 1
    cells = np.clip(found, occupied[0], occupied[-1])
    return cells + (levels - sums[cells]) / (sums[cells + 1] - sums[cells])


def _is_even(moves: Floats) -> np.ndarray:
    return np.abs(moves[1] - moves[0]) <= _EVEN * np.abs(moves[0])


def _mean_power(moves: Floats, p: float) -> Floats:
    """Return the mean of |move|^p over each parcel, given the moves of its two ends."""
    (left, right), even = moves, _is_even(moves)
    rise = right * np.abs(right) ** p - left * np.abs(left) ** p
    means = rise / np.where(even, 1.0, (p + 1) * (right - left))
    return np.where(even, np.abs((left + right) / 2) ** p, means)
