"""Stencils that grow a ring of face neighbours at a time, and the fits that are stored on them.

A fit is *calm* if white noise in the cell means gives its polynomial little energy. With w_j the
polynomial that a value of 1 in cell j alone gives, and |w_j| its mean square over the cell, the sum
of |w_j| times the cell's volume over j's, plus `OWN` times the same for the cell itself, is below a
limit. Remaps that go back and forth grow where a large cell takes its slopes from small ones, or
extrapolates its own value towards a wall. With calm fits they do not. Nor do they in a *box*,
whose neighbours lie along its axes, so that keeps its face neighbours, and one that is
nearly a box bears more noise.
"""

from typing import NamedTuple

import numpy as np

from isomass.reconstruction.gradients import TINY, Samples, Stencils, step_to
from isomass.support.arrays import Flags, Floats, Indices
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.lanes import in_lanes, like, table_in_lanes
from isomass.support.vectors import Triangle, dot, lower_times, whitening

RINGS = {1: 4, 2: 6}
"""The most rings in a stencil, by degree."""

MOST = 128  # cells in a stencil
OWN = 5.0
BOX, NEARLY_BOX = 1e-9, 0.02  # the most skew of such cells
CALM_BOX = 3.0  # The limit of noise in a cell that is nearly a box.


class Fit(NamedTuple):
    """The coefficients of `cells[i]` are the sum of `weights[e] * (value[members[e]] - own value)`
    over `e` in `offsets[i]:offsets[i + 1]`. A member `~b` is the ghost `b`."""

    cells: Indices
    offsets: Indices
    members: Indices
    weights: Floats


@inline
def spread_of(second_moments: Floats, i: int) -> Triangle:
    """Return a cell's second moments, with zeros beyond its dimension."""
    y, z, s = min(1, second_moments.shape[1] - 1), second_moments.shape[1] - 1, second_moments
    solid = z > 1
    return (
        s[i, 0, 0],
        s[i, 0, y] * y,
        s[i, 0, z] * solid,
        s[i, y, y] * y,
        s[i, y, z] * solid,
        s[i, z, z] * solid,
    )


@inline
def widths_of(spread: Triangle) -> Triangle:
    """Return the map from offsets to a cell's standard deviations."""
    return whitening(spread, 1e-15 * max(spread[0], spread[3], spread[5]) + TINY)


@kernel_noalloc
def skew_of(stencils: Stencils, cell: int, widths: Triangle) -> float:
    """Return how far any two of a cell's neighbours are from being in line or at right angles, as
    a squared sine in its own `widths`; 1 unless it has two sides for each axis."""
    (offsets, targets), skew = stencils.neighbours, 0.0
    if offsets[cell + 1] - offsets[cell] != 2 * stencils.frames.dim:
        return 1.0
    for k in range(offsets[cell], offsets[cell + 1]):
        for m in range(offsets[cell], k):
            if targets[k] >= 0 and targets[m] >= 0:
                a = lower_times(
                    widths, step_to(stencils, cell, int64(targets[k]), stencils.frames.dim)
                )
                b = lower_times(
                    widths, step_to(stencils, cell, int64(targets[m]), stencils.frames.dim)
                )
                cos2 = dot(a, b) ** 2 / (dot(a, a) * dot(b, b))
                skew = min(cos2, 1 - cos2) if min(cos2, 1 - cos2) > skew else skew
    return skew


@inline
def add_ring(stencils: Stencils, valid: Flags, seen: np.ndarray, front: int, size: int) -> int:
    """Add the new neighbours of `seen[front:size]` to `seen`, and return its new size."""
    (offsets, targets), _, volumes, ghosts = stencils
    for k in range(front, size):
        inner = seen[k]
        if inner < 0:  # A ghost has no neighbours.
            continue
        for side in range(uint32(offsets[inner]), uint32(offsets[inner + 1])):
            other = targets[side]
            # A flat cell has no value, but its neighbours are near.
            fresh = len(ghosts) > 0 if other < 0 else valid[other] or volumes[other] == 0
            for m in range(uint32(size)):
                fresh &= seen[m] != other
            if fresh and size <= MOST:
                seen[size] = other
                size += 1
    return size


@kernel_noalloc
def apply_fit(fitted: Fit, samples: Samples, table: Floats) -> None:
    """Fill the coefficients of the fitted cells, with their values for the constant ones."""
    (cells, offsets, members, weights), coefficients = fitted, table_in_lanes(table)
    values, ghost_values = in_lanes(samples.values), in_lanes(samples.ghost_values)
    width, zero = weights.shape[1], like(values, 0.0)
    if width == 2 and coefficients.shape[1] == 3 and len(ghost_values) == 0:  # the usual case
        for i in range(len(cells)):
            cell, x, y = uint32(cells[i]), zero, zero
            for m in range(uint32(offsets[i]), uint32(offsets[i + 1])):
                rise = values[uint32(members[m])] - values[cell]
                x, y = x + weights[m, 0] * rise, y + weights[m, 1] * rise
            coefficients[cell, 0], coefficients[cell, 1], coefficients[cell, 2] = values[cell], x, y
        return
    for i in range(len(cells)):
        cell, own = uint32(cells[i]), values[uint32(cells[i])]
        coefficients[cell, 0] = own
        for first in range(0, width, 5):  # Five sums at a time stay in registers.
            k0, last = uint32(first), width - 1
            k1, k2 = uint32(min(first + 1, last)), uint32(min(first + 2, last))
            k3, k4 = uint32(min(first + 3, last)), uint32(min(first + 4, last))
            a = b = c = d = e = zero
            for m in range(uint32(offsets[i]), uint32(offsets[i + 1])):
                other = members[m]
                rise = (values[uint32(other)] if other >= 0 else ghost_values[~other]) - own
                a, b = a + weights[m, k0] * rise, b + weights[m, k1] * rise
                c = c + weights[m, k2] * rise
                d, e = d + weights[m, k3] * rise, e + weights[m, k4] * rise
            coefficients[cell, 1 + k0], coefficients[cell, 1 + k1] = a, b
            coefficients[cell, 1 + k2], coefficients[cell, 1 + k3] = c, d
            coefficients[cell, 1 + k4] = e
