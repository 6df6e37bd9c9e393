"""The exact c-transform of a piecewise linear potential on a line, integrated against a density.

Places are in cells. Each segment of the potential is cheapest for an interval of starting points,
perhaps empty. Within that, mass goes to its first node, moves rigidly, or goes to its last node.
"""

import math

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import inline, kernel


@inline
def _offer(values: Floats, segment: int, x: float) -> tuple[float, float]:
    """Return the least of (x - y)^2 + values(y) within a segment, and the move y - x."""
    slope = values[segment + 1] - values[segment]
    move = min(max(-slope / 2, segment - x), segment + 1 - x)
    return move * move + values[segment] + slope * (x - segment + move), move


@inline
def _crossing(values: Floats, left: int, right: int) -> float:
    """Return the place beyond which the segment `right` is cheaper than `left`."""
    first = left + (values[left + 1] - values[left]) / 2
    second = right + (values[right + 1] - values[right]) / 2
    if right == left + 1 and second >= first + 1:
        return second
    low, high = -np.inf, np.inf
    for x in (first, first + 1, second, second + 1):  # The difference is quadratic between these.
        if _offer(values, right, x)[0] > _offer(values, left, x)[0]:
            low = max(low, x)
        else:
            high = min(high, x)
    x = low if low > -np.inf else high
    (ours, our_move), (theirs, their_move) = _offer(values, left, x), _offer(values, right, x)
    middle = (low + high) / 2
    curve = (1.0 if first < middle < first + 1 else 0.0) - (
        1.0 if second < middle < second + 1 else 0.0
    )
    excess, fall = theirs - ours, their_move - our_move
    divisor = fall + math.sqrt(max(fall * fall - curve * excess, 0.0))
    return min(max(x + excess / divisor, low), high) if divisor > 0 else x


@kernel
def integrate_lines(start: int, stop: int, potential: Floats, masses: Floats, out: Floats) -> float:
    """Return the integral over these rows. Add its gradient, the moved mass at the nodes, to `out`.

    A row of `potential` or of `out` has the n + 1 nodes of the n cells in a row of `masses`.
    """
    count, total = masses.shape[1], 0.0
    segments, begins = np.empty(count, np.int64), np.empty(count + 1)
    for row in range(start, stop):
        values, top = potential[row], 0
        segments[0], begins[0] = 0, -np.inf
        for segment in range(1, count):
            x = _crossing(values, segments[top], segment)
            while top > 0 and x <= begins[top]:
                top -= 1
                x = _crossing(values, segments[top], segment)
            top += 1
            segments[top], begins[top] = segment, x
        begins[top + 1] = np.inf
        x, entry = 0.0, 0
        while x < count:
            while begins[entry + 1] <= x:
                entry += 1
            cell, segment = int(x), segments[entry]
            rigid = segment + (values[segment + 1] - values[segment]) / 2
            end = min(cell + 1.0, begins[entry + 1])
            if x < rigid + 1:
                end = min(end, rigid if x < rigid else rigid + 1)
            middle, mass = (x + end) / 2, masses[row, cell] * (end - x)
            value, move = _offer(values, segment, middle)
            total += mass * (value if rigid < middle < rigid + 1 else value + (end - x) ** 2 / 12)
            share = middle - segment + move
            out[row, segment] += mass * (1 - share)
            out[row, segment + 1] += mass * share
            x = end
    return total
