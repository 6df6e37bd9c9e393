"""The intervals of a run within which a function of time is smooth, found by sampling it.

Error control sees only the times at which it looks. So each function that a user gives is first
surveyed over the whole run, and no stride or quadrature then passes over a knot of its timeline.
"""

import itertools
import warnings
from collections import deque
from collections.abc import Callable
from functools import cache

import numpy as np

from isomass.support.arrays import Floats

SAMPLES = 256
"""The fewest times in a survey. They are uneven, and at most 0.5 % of the run apart."""

GOLDEN = (5**0.5 - 1) / 2
_NUDGE = 1e-12  # The share of the run by which a sample stays clear of a jump.
_SMOOTH = 5e-3  # The share of its size by which a function may leave a quartic in an interval.
_MOST_KNOTS = 20_000
_SKETCH = 6


class Timeline:
    """Holds the rising `knots`, from 0 to the duration."""

    def __init__(self, duration: float, inner: Floats | tuple[()] = ()) -> None:
        self.duration, self.nudge = duration, _NUDGE * duration
        times = np.unique(inner)
        times = times[(times < duration - 4 * self.nudge) & (times > 0)]
        self.knots = np.r_[0.0, times[np.diff(times, prepend=0) > 4 * self.nudge], duration]

    def cut(self, start: float, end: float) -> Floats:
        """Return `start`, the knots after it, and `end`."""
        first, last = np.searchsorted(self.knots, [start + 2 * self.nudge, end - 2 * self.nudge])
        return np.concatenate([[start], self.knots[first:last], [end]])

    def samples(self, start: float, end: float, count: int) -> Floats:
        """Return `count` times in each interval, from just after its start to just before its
        end."""
        edges = self.cut(start, end)
        inset = np.minimum(self.nudge, np.diff(edges) / 4)
        return np.linspace(edges[:-1] + inset, edges[1:] - inset, count, axis=1).ravel()

    def quadrature(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Return times and weights that integrate from `start` to `end`."""
        return gauss(self.cut(start, end), 2 if end - start < self.shortest / 8 else 3)

    @property
    def shortest(self) -> float:
        return float(np.diff(self.knots).min())


def divided(edges: Floats, counts: np.ndarray | int) -> Floats:
    """Return the `edges`, with each interval cut into its count of equal parts."""
    places = np.r_[0, np.cumsum(np.broadcast_to(counts, len(edges) - 1))]
    return np.interp(np.arange(places[-1] + 1), places, edges)


def gauss(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Return Gauss's rule with `count` times in each interval."""
    (nodes, weights), halves = _legendre(count), np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def survey(
    function: Callable[[float], Floats],
    name: str,
    events: Timeline,
    count: int = SAMPLES,
    weights: Floats | float = 1.0,
    tolerance: float = np.inf,
) -> Timeline:
    """Return the timeline of a function that gives a row of numbers for each field.

    Intervals between the `events` are cut at jumps, or halved, until a quartic fits the samples
    in each. The integral of what it misses, times the `weights`, must also be within `tolerance`.
    Only a few random sums of each row are kept, which are about as large as its norm.
    """
    duration, nudge = events.duration, events.nudge
    if duration == 0:
        return events
    mixer = np.random.default_rng(0).normal(size=(function(0.0).shape[-1], _SKETCH))
    mixer *= np.reshape(weights, (-1, 1)) / _SKETCH**0.5

    def sketch(time: float) -> Floats:
        return function(float(time)) @ mixer

    steps = np.arange(count + 1)
    times = (steps + 0.27 * (steps**2 * GOLDEN % 1)).clip(0, count) / count * duration
    values = np.array([sketch(time) for time in times])
    queue = deque((a, b, times, values) for a, b in itertools.pairwise(events.knots))
    knots, most = list(events.knots), np.zeros(values.shape[1])
    while queue and len(knots) < _MOST_KNOTS + len(events.knots):
        start, end, times, values = queue.popleft()
        kept, length = (times > start + nudge) & (times < end - nudge), end - start
        added = [start + nudge, end - nudge]
        added += list(start + length * (np.arange(1, 8) * GOLDEN % 1)) if kept.sum() < 7 else []
        times = np.concatenate([times[kept], added])
        order = np.argsort(times)
        times, values = times[order], np.vstack([values[kept], [*map(sketch, added)]])[order]
        sizes = np.linalg.norm(values, axis=2).max(axis=0)
        most = np.maximum(most, sizes * length)
        misses = _misfit((times - start) / length, values)
        rough = (misses > _SMOOTH * sizes) | (misses * length > tolerance)
        rough &= misses * length > 1e-9 * most
        if rough.any() and length > 1e3 * nudge:
            middle = _jump(sketch, times, values, int(rough.argmax()), nudge) or start + length / 2
            knots.append(middle)
            queue += [(start, middle, times, values), (middle, end, times, values)]
    if queue:
        warnings.warn(
            f"{name} changes too often to be followed, in more than {_MOST_KNOTS:,} intervals: "
            "the result may miss some of it. Smooth it in time, or advect in shorter runs",
            UserWarning,
            stacklevel=2,
        )
    return Timeline(duration, np.array(knots))


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)


def _misfit(shares: Floats, values: Floats) -> Floats:
    """Return for each field the most by which its samples leave the nearest quartic."""
    basis, table = np.linalg.qr(np.vander(2 * shares - 1, 5))[0], values.reshape(len(shares), -1)
    rest = table - basis @ (basis.T @ table)
    return np.linalg.norm(rest.reshape(values.shape), axis=2).max(axis=0)


def _jump(
    sketch: Callable[[float], Floats], times: Floats, values: Floats, row: int, nudge: float
) -> float | None:
    """Halve the gap in which a field changes most. Return the time of a change that stays."""
    k = np.linalg.norm(np.diff(values[:, row], axis=0), axis=1).argmax()
    early, late, before, after = times[k], times[k + 1], values[k, row], values[k + 1, row]
    while late - early > nudge / 4:
        middle = (early + late) / 2
        value = sketch(middle)[row]
        first, second, whole = np.linalg.norm(
            [value - before, after - value, after - before], axis=1
        )
        if max(first, second) <= 0.75 * whole:
            return None
        if first > second:
            late, after = middle, value
        else:
            early, before = middle, value
    return float(late) if times[0] + 8 * nudge < late < times[-1] - 8 * nudge else None
