"""One pass over the pieces that gives the target's means, and finds the few donors to limit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isomass.limiters.local import PieceList, TargetCells
from isomass.overlap.pieces import Block, Pieces
from isomass.support.arrays import INDEX, Flags, Floats, Indices, offsets_from
from isomass.support.jit import add, inline, int64, kernel_noalloc, uint32

# An excess must stand clear of its own round-off, which comes from the strongest neighbour: its
# terms may be at most this many times the mass between the donor's value and its nearer bound.
_CLEAR = 256.0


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

    donors: Indices
    slots: Indices  # for each cell of the source its number among them, or -1
    chosen: list[Selection]  # by block
    pieces: PieceList


class _Weighed(NamedTuple):
    """A block of pieces and their weights, which are empty if the pieces weigh their volumes."""

    block: Block
    weights: Floats


def screen(
    pieces: Pieces, weights: Sequence[Floats], fields: list[Profile], cells: TargetCells
) -> Flags:
    """Fill the values and weights of the `cells` without limiting, and flag the donors that may
    need it. `weights` are by block; an empty array stands for the pieces' volumes."""
    suspect = np.zeros(pieces.n_donors, bool)

    def work(b: int, block: Block) -> None:
        for field, means in zip(fields, cells.values, strict=True):
            _screen(_Weighed(block, weights[b]), field, (means, cells.weights), suspect)

    pieces.each(work)
    return suspect


def withdraw(
    pieces: Pieces,
    weights: Sequence[Floats],
    fields: list[Profile],
    donors: Indices,
    cells: TargetCells,
    spare: int,
) -> Listing:
    """List the pieces of the `donors`, with `spare` more entries, and work out the `cells` again
    without them. Subtracting them would leave their round-off, which can outweigh a weak donor."""
    slots = np.full(pieces.n_donors, -1, INDEX)
    slots[donors] = np.arange(len(donors))

    def select(_: int, block: Block) -> Selection:
        found = Selection(*np.empty((2, len(block.donors) + 1), INDEX))
        count = _select(block, slots, found)
        return Selection(found.places[:count].copy(), found.targets[:count].copy())

    def fill(b: int, block: Block) -> None:
        weighed, targets = _Weighed(block, weights[b]), chosen[b].targets
        for k, field in enumerate(fields):
            _withdraw(weighed, field, slots, targets, listed, (k, starts[b]), cells.values[k])

    chosen = pieces.each(select)
    starts = offsets_from([len(each.places) for each in chosen])
    numbers = np.empty((2, starts[-1] + spare), INDEX)
    tables = np.zeros((7, len(fields), numbers.shape[1]))
    listed = PieceList(numbers[0], numbers[1], np.empty(numbers.shape[1]), *tables)
    pieces.each(fill)
    return Listing(donors, slots, chosen, listed)


def piece_masses(pieces: Pieces, density: Profile, listing: Listing) -> list[Floats]:
    """Return by block the masses of a density's pieces, of which the listed ones were limited."""
    ends = np.cumsum([len(each.places) for each in listing.chosen])
    limited = np.split(np.maximum(listing.pieces.masses[0], 0), ends)

    def weigh(b: int, block: Block) -> Floats:
        masses = np.empty(len(block.donors))
        _weigh(block, density, masses)
        masses[listing.chosen[b].places] = limited[b]
        return masses

    return pieces.each(weigh)


@inline
def _excess(moments: Floats, p: int, field: Profile, donor: int, width: int) -> tuple[float, float]:
    """Return a piece's excess, and the sum of the sizes of its terms."""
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
def _screen(pieces: _Weighed, field: Profile, out: tuple[Floats, Floats], suspect: Flags) -> None:
    width = field.coefficients.shape[1]
    if pieces.block.moments.shape[1] == width == 3 and len(pieces.weights) == 0:
        _screen_block(pieces, field, out, suspect, int64(3))  # The usual case compiles to less.
    else:
        _screen_block(pieces, field, out, suspect, width)


@inline
def _screen_block(
    pieces: _Weighed, field: Profile, out: tuple[Floats, Floats], suspect: Flags, width: int
) -> None:
    (block, weights), (means, totals) = pieces, out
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
        means[cell], totals[cell] = _mean(sums, total), sums[0] + sums[1]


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
    pieces: _Weighed,
    field: Profile,
    slots: Indices,
    targets: Indices,
    listed: PieceList,
    place: tuple[int, int],
    means: Floats,
) -> None:
    """A mean is taken about its donors' value where that is constant, and else about zero."""
    (block, weights), (k, start), width, count = pieces, place, field.coefficients.shape[1], 0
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
