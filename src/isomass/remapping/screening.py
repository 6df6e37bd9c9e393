"""One pass over the pieces that gives the target's means, and finds the few donors to limit.

It takes one field, or a batch of them in the lanes of a vector.
"""

from collections.abc import Sequence

import numpy as np

from isomass.limiters.local import TargetCells
from isomass.overlap.pieces import Pieces
from isomass.remapping.excess import Profile, Weighed, piece_excess
from isomass.support.arrays import Flags, Floats
from isomass.support.jit import add, inline, int64, kernel_noalloc, prefetch, uint32
from isomass.support.lanes import (
    Number,
    count_lanes,
    every,
    greater,
    in_lanes,
    is_missing,
    lane,
    lesser,
    like,
    table_in_lanes,
    where,
)

# An excess must stand clear of its own round-off, which comes from the strongest neighbour: its
# terms may be at most this many times the mass between the donor's value and its nearer bound.
_CLEAR = 256.0
_RUN = 32  # pieces that are summed plainly
_AHEAD = 32  # pieces between fetching a donor and using it

_Ends = tuple[Number, ...]  # the range of some donors' values, and that of their bounds


def screen(
    pieces: Pieces, weights: Sequence[Floats], field: Profile, cells: TargetCells, bound: bool
) -> Flags:
    """Fill the values and weights of the `cells` without limiting, and flag the donors that may
    need it. The `cells` have a row for each field, and the flags a column for each lane.

    `weights` are by block; an empty array stands for the pieces' volumes. If asked to `bound` the
    cells, it also fills their bounds with the range of their donors'.
    """
    suspect = np.zeros((pieces.n_donors, field.values[0].size), bool)
    out = cells if bound else cells._replace(lower=cells.lower[:0], upper=cells.upper[:0])
    pieces.each(lambda b, block: _screen(Weighed(block, weights[b]), field, out, suspect))
    return suspect


@kernel_noalloc
def _screen(pieces: Weighed, field: Profile, out: TargetCells, suspect: Flags) -> None:
    (block, weights), by_target = pieces, field.by_target
    values, centres = in_lanes(field.values), in_lanes(field.centres)
    lower, upper = in_lanes(field.lower), in_lanes(field.upper)
    coefficients = table_in_lanes(field.coefficients)
    width = coefficients.shape[1]
    if block.moments.shape[1] == width == 3 and len(weights) == 0 and not by_target:
        usual = Profile(values, centres, coefficients, lower, upper, len(weights) > 0)
        _screen_block(pieces, usual, out, suspect, int64(3))  # It compiles to less.
    else:
        other = Profile(values, centres, coefficients, lower, upper, by_target)
        _screen_block(pieces, other, out, suspect, width)


@inline
def _fetch(field: Profile, donor: int, width: int) -> None:
    prefetch(field.values, donor)
    prefetch(field.lower, donor)
    prefetch(field.upper, donor)
    prefetch(field.coefficients, width * donor)
    prefetch(field.coefficients, width * donor + width - 1)


@inline
def _screen_run(
    pieces: Weighed,
    field: Profile,
    span: tuple[int, int, int],
    ends: _Ends,
    suspect: Flags,
    width: int,
) -> tuple[float, Number, Number, _Ends]:
    """Return the weight, mass and excess of the pieces `first:end` of a cell, and `ends` widened by
    their donors. `span` is (cell, first, end)."""
    (block, weights), (least, most, low, high) = pieces, ends
    size, mass, moved = 0.0, like(field.values, 0.0), like(field.values, 0.0)
    for p in range(uint32(span[1]), uint32(span[2])):
        donor = uint32(block.donors[p])
        if count_lanes(mass) > 1:  # A batch outgrows the caches.
            _fetch(field, block.donors[uint32(min(p + _AHEAD, len(block.donors) - 1))], width)
        value = field.values[donor]
        weight = weights[p] if len(weights) else block.moments[p, 0]
        excess, gross = piece_excess(block.moments, p, field, donor, width)
        bounded = uint32(span[0]) if field.by_target else donor
        lower, upper = field.lower[bounded], field.upper[bounded]
        roomy = gross < weight * lesser(value - lower, upper - value)
        if not every(roomy):  # Few pieces come here, but those of a plateau.
            if is_missing(value):
                continue
            below = weight * greater(value - lower, 0.0)
            above = weight * greater(upper - value, 0.0)
            clear = (gross <= _CLEAR * below) & (gross <= _CLEAR * above)
            safe = roomy | (gross <= 0.0) | (clear & (0.0 - below <= excess) & (excess <= above))
            if not every(safe):
                for k in range(count_lanes(safe)):
                    if not lane(safe, k):
                        suspect[donor, k] = True
        size, mass, moved = size + weight, mass + weight * value, moved + excess
        low, high = lesser(lower, low), greater(upper, high)
        if weight > 0:
            least, most = lesser(value, least), greater(value, most)
    return size, mass, moved, (least, most, low, high)


@inline
def _screen_block(
    pieces: Weighed, field: Profile, out: TargetCells, suspect: Flags, width: int
) -> None:
    """One cell may have a million pieces, so the sums of their runs are added with compensation.
    The donors' mean is held to their range, so a constant comes out exactly."""
    block, zero = pieces.block, like(field.values, 0.0)
    no_ends: _Ends = zero + np.inf, zero - np.inf, zero + np.inf, zero - np.inf
    for i in range(len(block.offsets) - 1):
        cell, first, end = block.first + i, int64(block.offsets[i]), int64(block.offsets[i + 1])
        span = cell, first, min(first + _RUN, end)
        size, mass, moved, ends = _screen_run(pieces, field, span, no_ends, suspect, width)
        if end - first > _RUN:
            whole, held = (size, 0.0), (mass, zero)
            for start in range(first + _RUN, end, _RUN):
                span = cell, start, min(start + _RUN, end)
                size, mass, more, ends = _screen_run(pieces, field, span, ends, suspect, width)
                whole, held, moved = add(*whole, size), add(*held, mass), moved + more
            size, mass = whole[0] + whole[1], held[0] + held[1]
        mean = lesser(ends[1], greater(ends[0], mass / size))
        mean = where(size > 0, mean + moved / size, 0.0)
        out.weights[uint32(cell)] = size
        for k in range(count_lanes(mean)):
            if k < len(out.values):
                out.values[k, uint32(cell)] = lane(mean, k)
            if k < len(out.lower):
                out.lower[k, uint32(cell)] = lane(ends[2], k)
                out.upper[k, uint32(cell)] = lane(ends[3], k)
