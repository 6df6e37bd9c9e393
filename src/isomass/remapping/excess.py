"""One pass over the pieces that gives the target's means, and finds the few donors to limit."""

from typing import NamedTuple

import numpy as np

from isomass.limiters.local import PieceList
from isomass.overlap.pieces import Block, Pieces
from isomass.support.arrays import INDEX, Flags, Floats, Indices, offsets_from
from isomass.support.jit import add, inline, int64, kernel_noalloc, uint32

# An excess must stand clear of its own round-off, which comes from the strongest neighbour: its
# terms may be at most this many times the mass between the donor's value and its nearer bound.
_CLEAR = 256.0
NOTHING = np.empty(0)


class Profile(NamedTuple):
    """A field in its donors. A piece's excess is the integral of the polynomial less `centres`."""

    values: Floats  # NaN in a donor that gives nothing
    centres: Floats
    coefficients: Floats
    lower: Floats
    upper: Floats
    by_target: bool  # whether those bounds are the target cells', and not the donors'


class Selection(NamedTuple):
    """Some pieces of one block."""

    places: Indices
    targets: Indices  # counted from the block's first


class Listing(NamedTuple):
    """The donors to limit, and their pieces."""

    slots: Indices  # for each donor its number among them, or -1
    chosen: list[Selection]  # by block
    pieces: PieceList


class Sums(NamedTuple):
    """For each target cell, the mean of its pieces and the sum of their weights."""

    means: Floats
    weights: Floats


def screen(
    pieces: Pieces, weights: list[Floats], field: Profile, sums: Sums, suspect: Flags
) -> None:
    """Fill `sums` without limiting, and set the flag of each donor that may need limiting.

    `weights` has an array for each block of pieces, which is empty if they weigh their volumes.
    """
    pieces.each(lambda k, block: _screen(block, weights[k], field, sums, suspect))


def select(pieces: Pieces, slots: Indices) -> list[Selection]:
    """For each block, the pieces of the donors whose slot is not negative."""

    def find(_: int, block: Block) -> Selection:
        found = Selection(*np.empty((2, len(block.donors) + 1), INDEX))
        count = _select(block, slots, found)
        return Selection(found.places[:count].copy(), found.targets[:count].copy())

    return pieces.each(find)


def withdraw(
    pieces: Pieces, weights: list[Floats], field: Profile, listing: Listing, k: int, means: Floats
) -> None:
    """Fill row `k` of the list with the chosen pieces, and work the `means` out again without them.

    Subtracting them would leave their round-off behind, which can outweigh a weak donor.
    """
    slots, chosen, listed = listing
    starts = offsets_from([len(each.places) for each in chosen])

    def redo(b: int, block: Block) -> None:
        _withdraw(block, weights[b], field, slots, chosen[b].targets, listed, (k, starts[b]), means)

    pieces.each(redo)


def piece_masses(pieces: Pieces, field: Profile) -> list[Floats]:
    """For each block, the unlimited masses of pieces that weigh their volumes."""

    def weigh(_: int, block: Block) -> Floats:
        masses = np.empty(len(block.donors))
        _weigh(block, field, masses)
        return masses

    return pieces.each(weigh)


@inline
def _excess(moments: Floats, p: int, field: Profile, donor: int, width: int) -> tuple[float, float]:
    """A piece's excess, and the sum of the sizes of its terms."""
    excess = (field.coefficients[donor, 0] - field.centres[donor]) * moments[p, 0]
    gross = abs(excess)
    for k in range(1, width):
        term = field.coefficients[donor, k] * moments[p, k]
        excess, gross = excess + term, gross + abs(term)
    return excess, gross


_EMPTY: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, np.inf, -np.inf)


@inline
def _add_piece(sums: tuple[float, ...], weight: float, value: float) -> tuple[float, ...]:
    """Sums are compensated, as one cell may have a million pieces."""
    least = value if (value < sums[4]) & (weight > 0) else sums[4]
    most = value if (value > sums[5]) & (weight > 0) else sums[5]
    return (*add(sums[0], sums[1], weight), *add(sums[2], sums[3], weight * value), least, most)


@inline
def _mean(sums: tuple[float, ...], excess: float) -> float:
    """The donors' mean is held to their range, so a constant comes out exactly."""
    weight = sums[0] + sums[1]
    if not weight > 0:
        return 0.0
    return min(max((sums[2] + sums[3]) / weight, sums[4]), sums[5]) + excess / weight


@kernel_noalloc
def _screen(block: Block, weights: Floats, field: Profile, out: Sums, suspect: Flags) -> None:
    if block.moments.shape[1] == field.coefficients.shape[1] == 3 and len(weights) == 0:
        _screen_block(block, weights, field, out, suspect, int64(3))  # It compiles to less.
    else:
        _screen_block(block, weights, field, out, suspect, field.coefficients.shape[1])


@inline
def _screen_block(
    block: Block, weights: Floats, field: Profile, out: Sums, suspect: Flags, width: int
) -> None:
    for i in range(len(block.offsets) - 1):
        cell, sums, total = uint32(block.first + i), _EMPTY, 0.0
        for p in range(uint32(block.offsets[i]), uint32(block.offsets[i + 1])):
            donor = uint32(block.donors[p])
            value = field.values[donor]
            if value == value:
                weight = weights[p] if len(weights) else block.moments[p, 0]
                excess, gross = _excess(block.moments, p, field, donor, width)
                sums, total = _add_piece(sums, weight, value), total + excess
                bounded = cell if field.by_target else donor
                below = weight * max(value - field.lower[bounded], 0.0)
                above = weight * max(field.upper[bounded] - value, 0.0)
                clear = (gross <= _CLEAR * below) & (gross <= _CLEAR * above)
                if not (clear & (-below <= excess) & (excess <= above)) and gross > 0:
                    suspect[donor] = True
        out.means[cell], out.weights[cell] = _mean(sums, total), sums[0] + sums[1]


@kernel_noalloc
def _select(block: Block, slots: Indices, found: Selection) -> int:
    count = 0
    for i in range(len(block.offsets) - 1):
        for p in range(uint32(block.offsets[i]), uint32(block.offsets[i + 1])):
            found.places[uint32(count)], found.targets[uint32(count)] = p, i
            count += slots[uint32(block.donors[p])] >= 0
    return count


@kernel_noalloc
def _withdraw(
    block: Block,
    weights: Floats,
    field: Profile,
    slots: Indices,
    targets: Indices,
    listed: PieceList,
    place: tuple[int, int],
    means: Floats,
) -> None:
    """A mean is taken about its donors' value where that is constant, and else about zero."""
    (k, start), width, count = place, field.coefficients.shape[1], 0
    while count < len(targets):
        i, first, whole, mass = targets[count], count, (0.0, 0.0), (0.0, 0.0)
        cell, base = uint32(block.first + i), np.inf
        for p in range(uint32(block.offsets[i]), uint32(block.offsets[i + 1])):
            donor = uint32(block.donors[p])
            value, slot = field.values[donor], slots[donor]
            if value != value:
                continue
            weight = weights[p] if len(weights) else block.moments[p, 0]
            excess = _excess(block.moments, p, field, donor, width)[0]
            base = value if ((base == value) | (base == np.inf)) & (excess == 0) else 0.0
            whole = add(*whole, weight)
            if slot < 0:
                mass = add(*mass, weight * value + excess)
                continue
            at, bounded = uint32(start + count), cell if field.by_target else donor
            listed.donors[at], listed.targets[at], listed.weights[at] = slot, cell, weight
            listed.values[k, at], listed.excess[k, at] = value, excess
            weightless = len(weights) > 0 and weight == 0  # A piece with no mass holds no tracer.
            low, high = field.lower[bounded], field.upper[bounded]
            listed.lower[k, at] = value if weightless or not low < value else low
            listed.upper[k, at] = value if weightless or not high > value else high
            count += 1
        for at in range(start + first, start + count):
            listed.bases[k, at] = base
        weight = whole[0] + whole[1]
        means[cell] = base if base != 0 or not weight > 0 else (mass[0] + mass[1]) / weight


@kernel_noalloc
def _weigh(block: Block, field: Profile, masses: Floats) -> None:
    for p in range(len(masses)):
        donor = uint32(block.donors[p])
        mass = block.moments[p, 0] * field.values[donor]
        mass += _excess(block.moments, p, field, donor, field.coefficients.shape[1])[0]
        masses[p] = mass if mass > 0 else 0.0
