"""The default remap of columns at degree 0 or 1, in one pass down each.

It is a fast path: the slopes are those of `gradients`, the clipping is that of `limiters.local`,
and the few donors that have `slack` get their share back from `give_back` itself. Coordinates are
multiplied by a sign that makes the source's rise.
"""

from typing import NamedTuple

import numpy as np

from isomass.limiters.local import OUTSIDE, Clipped, TargetCells, give_back, share, trusted_share
from isomass.limiters.problem import CONSERVED
from isomass.overlap.moments import SNAP
from isomass.reconstruction.gradients import TINY
from isomass.remapping.columns.batch import Answer, Batch
from isomass.remapping.columns.donors import TILE, Tile, has_far_neighbour, reconstruct, slack
from isomass.remapping.columns.survey import MOVED, ROUND_OFF, SWEPT, Side, column_of
from isomass.remapping.coverage import TIE
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices, indices, ratio
from isomass.support.jit import add, clamp, inline, kernel_noalloc, uint32
from isomass.support.lanes import greater, lesser


class _Job(NamedTuple):
    source: Side
    target: Side
    values: Floats  # a row for each column
    kinds: Indices
    done: Flags  # on entry the columns to remap, and on return those that were remapped
    sloped: bool


class _Trusted(NamedTuple):
    """The pieces of the donors that may get back what was clipped; see `Clipped`."""

    donors: Indices
    targets: Indices
    masses: Floats
    shares: Floats
    empty: Flags
    columns: Indices  # of each donor


def remap_fused(
    batch: Batch, kinds: Indices, done: Flags, degree: int, amounts: bool, out: Answer
) -> None:
    """Fill `out` for the columns flagged `done`. Clear the flag of any that it has to leave."""
    values, masses = batch.values[:, 0], out.masses[:, 0]
    values = ratio(values, np.abs(np.diff(batch.source.edges)), 0 * values) if amounts else values
    job = _Job(batch.source, batch.target, values, kinds, done, degree > 0)
    cells = TargetCells(*(array.reshape(-1) for array in out[:4]))  # Coverage holds the weights.
    room = values.size + cells.values.size + 2 * len(values)
    donors, targets, columns = np.empty((3, room), INDEX)
    found = _Trusted(donors, targets, np.empty(room), np.empty(room), np.empty(room, bool), columns)
    n_donors, n_pieces = _integrate(job, Tile.empty(), cells, masses, found)
    if n_donors:
        donors, targets, given = donors[:n_pieces], targets[:n_pieces], found.masses[:n_pieces]
        shares, empty = found.shares[None, :n_donors], found.empty[None, :n_donors]
        clipped = Clipped(donors, targets, given[None], shares, np.zeros_like(empty), empty)
        rows = TargetCells(cells.values[None], cells.lower[None], cells.upper[None], cells.weights)
        give_back(clipped, rows, np.empty((2, *rows.values.shape)))
        rests = indices(targets == OUTSIDE)
        np.add.at(masses[:, 2], columns[donors[rests]], given[rests] * shares[0, donors[rests]])
    _finish(job, cells, masses)
    if amounts:
        out.coverage[~done] = 0
        covered = out.coverage[:, 0] * np.abs(np.diff(batch.target.edges))
        for array in out[:3]:
            np.multiply(array[:, 0], covered, out=array[:, 0], where=done[:, None])


@inline
def _clip(excess: float, weight: float, value: float, low: float, high: float) -> float:
    return clamp(excess, weight * (low - value), weight * (high - value))


@inline
def _with_piece(
    sums: tuple[float, ...], mass: float, weight: float, low: float, high: float
) -> tuple[float, ...]:
    total, error = add(sums[0], sums[1], mass)
    return total, error, sums[2] + weight, lesser(sums[3], low), greater(sums[4], high)


@inline
def _store(cells: TargetCells, at: int, sums: tuple[float, ...]) -> tuple[float, ...]:
    """Store a target layer from its `sums`: mass, that mass's round-off, weight, and two bounds.

    Return the sums of an empty layer, with which the next one starts.
    """
    cells.values[uint32(at)], cells.weights[uint32(at)] = (sums[0] + sums[1]) / sums[2], sums[2]
    cells.lower[uint32(at)], cells.upper[uint32(at)] = sums[3], sums[4]
    return 0.0, 0.0, 0.0, np.inf, -np.inf


@kernel_noalloc
def _integrate(
    job: _Job, tile: Tile, cells: TargetCells, masses: Floats, out: _Trusted
) -> tuple[int, int]:
    """Fill the `cells` with the means of clipped pieces, and `masses` before and outside. Return
    how many donors and pieces are trusted."""
    n_donors, n_pieces, width = 0, 0, job.target.edges.shape[1] - 1
    for column in range(len(job.values)):
        if not job.done[column]:
            continue
        (s, first, _), (t, top, _) = column_of(job.source, column), column_of(job.target, column)
        v, m = job.values[column, first : first + len(s) - 1], len(t) - 1
        sign, swept = 1.0 if s[-1] > s[0] else -1.0, job.kinds[column] == SWEPT
        # The target layer at hand has the far edge `t[k]`, and the place `k + shift` in `cells`.
        step = 1 if sign * (t[-1] - t[0]) > 0 else -1
        k, last, shift = (1, m, -1) if step > 0 else (m - 1, 0, 0)
        shift += column * width + top
        start, end = sign * t[k - step], sign * t[last]
        tolerance = ROUND_OFF * greater(
            greater(abs(s[0]), abs(s[-1])), greater(abs(start), abs(end))
        )
        sums: tuple[float, ...] = (0.0, 0.0, 0.0, np.inf, -np.inf)
        total, error, outside, rounding = 0.0, 0.0, 0.0, 0.0 if swept else SNAP
        for i in range(len(v)):
            j = uint32(i & (TILE - 1))
            if j == 0:
                reconstruct(s, v, i, job.sloped, swept, tile)
            a, b, value = tile.edges[j + 2], tile.edges[j + 3], tile.values[j + 2]
            size, slope, low, high = b - a, tile.limited[j], tile.lower[j], tile.upper[j]
            if value != value:
                total += 0.0 if v[i] != v[i] else 0 * v[i]  # An infinity must show.
                continue
            total, error = add(total, error, size * value)
            snap, edge = rounding * greater(-a, b), sign * t[uint32(k)]
            if (slope == slope) & (start <= a) & (b <= end) & (edge > a + snap):
                x = a  # Most donors lie under the target, and need no more limiting.
                while edge < b - snap:
                    mean = value + 0.5 * slope * ((x - a) + (edge - b))
                    if edge > x:
                        mass = (edge - x) * clamp(mean, low, high)
                        sums = _with_piece(sums, mass, edge - x, low, high)
                    sums, k, x = _store(cells, k + shift, sums), k + step, edge
                    edge = sign * t[uint32(k)]
                mass = (b - x) * clamp(value + 0.5 * slope * (x - a), low, high)
                sums = _with_piece(sums, mass, b - x, low, high)
                if edge <= b + snap and k != last:
                    sums, k = _store(cells, k + shift, sums), k + step
                continue
            slope = tile.slopes[j]
            if slope != slope:
                job.done[column] &= not has_far_neighbour(s, v, i)
                slope = 0.0

            # The part from `near` to `far` lies under the target.
            entry, leave = greater(a, start) + snap, lesser(b, end) - snap
            if entry - snap >= leave:
                outside += size * value
                continue
            near, far = a if start <= a + tolerance else start, b if end >= b - tolerance else end
            rest, rest_excess = (near - a) + (b - far), 0.0
            while k != last and sign * t[uint32(k)] <= entry:
                sums, k = _store(cells, k + shift, sums), k + step

            # Sum the clipped excesses of each sign, if any may need clipping.
            gain = loss = 1.0
            budget = clipped = 0.0
            suspect = 0.5 * size * abs(slope) > lesser(value - low, high - value)
            if rest > 0:
                rest_excess = -0.5 * slope * (far - near) * ((near - a) + (far - b))
            if suspect:
                excess = _clip(rest_excess, rest, value, low, high)
                over, under, x, ahead = greater(excess, 0.0), greater(-excess, 0.0), near, k
                while swept or low < value < high:  # An extremum is flat.
                    edge = sign * t[uint32(ahead)]
                    y, least, most = far if edge >= leave else edge, low, high
                    if swept:
                        least, most = _swept_range(v, ahead - 1)
                    excess = 0.5 * slope * (y - x) * ((x - a) + (y - b))
                    excess = _clip(excess, y - x, value, least, most)
                    over, under = over + greater(excess, 0.0), under + greater(-excess, 0.0)
                    if edge >= leave:
                        break
                    x, ahead = y, ahead + step
                kept = lesser(over, under)
                gain, loss = kept / greater(over, TINY), kept / greater(under, TINY)
                budget = size * slack(s, v, i, sign * slope)

            x = near
            while True:
                edge = sign * t[uint32(k)]
                y, least, most = far if edge >= leave else edge, low, high
                if swept:
                    least, most = _swept_range(v, k - 1)
                weight = y - x
                free = 0.5 * slope * weight * ((x - a) + (y - b))
                excess = _clip(free, weight, value, least, most)
                excess = gain * greater(excess, 0.0) + loss * lesser(excess, 0.0)
                mass = clamp(weight * value + excess, weight * least, weight * most)
                if weight > 0:
                    sums = _with_piece(sums, mass, weight, least, most)
                    if budget > 0:
                        out.donors[n_pieces], out.targets[n_pieces] = n_donors, k + shift
                        out.masses[n_pieces], n_pieces = free - excess, n_pieces + 1
                        clipped += 0.5 * abs(free - excess)
                if edge >= leave:
                    break
                sums, k, x = _store(cells, k + shift, sums), k + step, y

            allowed = 1.0
            if rest > 0:
                excess = _clip(rest_excess, rest, value, low, high)
                excess *= gain if excess > 0 else loss
                mass = clamp(rest * value + excess, rest * low, rest * high)
                outside, change = outside + mass, rest_excess - excess
                if budget > 0:
                    out.donors[n_pieces], out.targets[n_pieces] = n_donors, OUTSIDE
                    out.masses[n_pieces], n_pieces = change, n_pieces + 1
                    clipped += 0.5 * abs(change)
                    if (change > 0 and high <= 0) or (change < 0 and low >= 0):
                        allowed = share(abs(mass) * (1 - 4 * EPSILON), abs(change))
            if budget > 0:
                out.shares[n_donors] = lesser(allowed, trusted_share(budget, clipped))
                out.empty[n_donors], out.columns[n_donors] = value == 0, column
                n_donors += 1
        while k != last + step:
            sums, k = _store(cells, k + shift, sums), k + step
        lower, upper = cells.lower[shift + 1 :], cells.upper[shift + 1 :]
        for i in range(len(v) if swept else 0):
            lower[i], upper[i] = _swept_range(v, i)
        masses[column, 0], masses[column, 2] = total + error, outside
    return n_donors, n_pieces


@inline
def _swept_range(v: Floats, layer: int) -> tuple[float, float]:
    """Return the bounds of a layer in a sweep, which are those that it had as a donor."""
    before, own = v[uint32(max(layer - 1, 0))], v[uint32(layer)]
    after = v[uint32(min(layer + 1, len(v) - 1))]
    low = lesser(before, lesser(own, lesser(after, np.inf)))
    return low, greater(before, greater(own, greater(after, -np.inf)))


@kernel_noalloc
def _finish(job: _Job, cells: TargetCells, masses: Floats) -> None:
    """Turn the weights into coverage, keep the bounds to the last bit, and fill the layers that got
    nothing. A column whose total is off by the round-off of its edges is not done."""
    width = job.target.edges.shape[1] - 1
    for column in range(len(job.values)):
        if not job.done[column]:
            continue
        (s, first, _), (t, top, _) = column_of(job.source, column), column_of(job.target, column)
        own = slice(column * width + top, column * width + top + len(t) - 1)
        x, lower, upper = cells.values[own], cells.lower[own], cells.upper[own]
        coverage, moved = cells.weights[own], MOVED <= job.kinds[column] <= SWEPT
        tolerance = ROUND_OFF * greater(
            greater(abs(s[0]), abs(s[-1])), greater(abs(t[0]), abs(t[-1]))
        )
        total, error, gross, flat = 0.0, 0.0, abs(masses[column, 2]), False
        for j in range(uint32(len(x))):
            size, weight = abs(t[j + 1] - t[j]), coverage[j]
            if weight > 0:
                if moved and t[j] == s[j] and t[j + 1] == s[j + 1]:
                    lower[j] = upper[j] = job.values[column, first + j]
                x[j], coverage[j] = clamp(x[j], lower[j], upper[j]), 1.0
                if size - weight > greater(tolerance, 64 * EPSILON * size):
                    coverage[j], size = weight / size, weight
                (total, error), gross = add(total, error, size * x[j]), gross + abs(size * x[j])
            else:
                x[j] = lower[j] = upper[j] = np.nan
                flat |= size == 0
        masses[column, 1] = total + error
        missing = masses[column, 0] - masses[column, 1] - masses[column, 2]
        job.done[column] = abs(missing) <= 0.5 * CONSERVED * gross < np.inf
        if flat:
            _fill_flat_layers(t, TargetCells(x, lower, upper, coverage))
        for j in range(column * width, own.start):
            _store(cells, j, (0.0, 0.0, 0.0, np.nan, np.nan))
        for j in range(own.stop, (column + 1) * width):
            _store(cells, j, (0.0, 0.0, 0.0, np.nan, np.nan))


@inline
def _fill_flat_layers(t: Floats, cells: TargetCells) -> None:
    """Give each layer of no thickness the value of the nearest covered layer that it touches."""
    count, before = len(t) - 1, -1
    for after in range(count + 1):
        if after < count and t[after + 1] == t[after]:
            continue
        has_before = before >= 0 and cells.weights[before] > 0
        has_after = after < count and cells.weights[after] > 0
        for j in range(before + 1, after if has_before or has_after else 0):
            later = not has_before or (has_after and after - j < j - before)
            if has_before and has_after and after - j == j - before:
                later = abs(t[after + 1] - t[after]) * TIE < abs(t[before + 1] - t[before])
            other = after if later else before
            cells.values[j], cells.weights[j] = cells.values[other], cells.weights[other]
            cells.lower[j], cells.upper[j] = cells.lower[other], cells.upper[other]
        before = after
