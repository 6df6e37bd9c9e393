"""The mass that slopes put in each piece, and a list of the pieces of the few donors to limit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isomass.limiters.local import PieceList, TargetCells
from isomass.overlap.pieces import Block, Pieces
from isomass.support.arrays import INDEX, NO_INDICES, Flags, Floats, Indices, offsets_from
from isomass.support.jit import add, inline, kernel_noalloc, uint32
from isomass.support.lanes import Number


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


_NOTHING = Selection(NO_INDICES, NO_INDICES)


class Listing(NamedTuple):
    """The donors to limit, and their pieces."""

    donors: Indices
    slots: Indices  # for each cell of the source its number among them, or -1
    chosen: list[Selection]  # by block
    pieces: PieceList


class Weighed(NamedTuple):
    """A block of pieces and their weights, which are empty if the pieces weigh their volumes."""

    block: Block
    weights: Floats


def select(pieces: Pieces, flagged: Flags) -> list[Selection]:
    """Return by block the pieces of the `flagged` donors."""

    def work(_: int, block: Block) -> Selection:
        found = Selection(*np.empty((2, len(block.donors) + 1), INDEX))
        count = _select(block, flagged, found)
        return Selection(found.places[:count].copy(), found.targets[:count].copy())

    return pieces.each(work) if flagged.any() else [_NOTHING] * len(pieces.blocks)


def narrowed(pieces: Pieces, chosen: list[Selection], flagged: Flags) -> list[Selection]:
    """Return those of the `chosen` pieces whose donors are `flagged`."""

    def work(b: int, block: Block) -> Selection:
        found = Selection(*np.empty((2, len(chosen[b].places) + 1), INDEX))
        count = _narrow(block, chosen[b], flagged, found)
        return Selection(found.places[:count], found.targets[:count])

    return pieces.each(work) if flagged.any() else [_NOTHING] * len(pieces.blocks)


def withdraw(
    pieces: Pieces,
    weights: Sequence[Floats],
    fields: list[Profile],
    donors: Indices,
    chosen: list[Selection],
    cells: TargetCells,
    spare: int,
) -> Listing:
    """List the `chosen` pieces, which are all that the `donors` have, with `spare` more entries,
    and work out the `cells` again without them. Subtracting them would leave their round-off, which
    can outweigh a weak donor."""
    slots = np.full(pieces.n_donors, -1, INDEX)
    slots[donors] = np.arange(len(donors))

    def fill(b: int, block: Block) -> None:
        weighed, targets = Weighed(block, weights[b]), chosen[b].targets
        for k, field in enumerate(fields if len(targets) else ()):
            _withdraw(weighed, field, slots, targets, listed, (k, starts[b]), cells.values[k])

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
def piece_excess(
    moments: Floats, p: int, field: Profile, donor: int, width: int
) -> tuple[Number, Number]:
    """Return a piece's excess, and the sum of the sizes of its terms."""
    excess = (field.coefficients[donor, 0] - field.centres[donor]) * moments[p, 0]
    gross = abs(excess)
    for k in range(1, width):
        term = field.coefficients[donor, k] * moments[p, k]
        excess, gross = excess + term, gross + abs(term)
    return excess, gross


@kernel_noalloc
def _select(block: Block, flagged: Flags, found: Selection) -> int:
    count, i = 0, 0
    for p in range(len(block.donors)):
        found.places[uint32(count)] = p
        count += flagged[uint32(block.donors[p])]
    for k in range(count):
        while block.offsets[uint32(i + 1)] <= found.places[k]:
            i += 1
        found.targets[k] = i
    return count


@kernel_noalloc
def _narrow(block: Block, chosen: Selection, flagged: Flags, found: Selection) -> int:
    count = 0
    for k, p in enumerate(chosen.places):
        found.places[uint32(count)], found.targets[uint32(count)] = p, chosen.targets[k]
        count += flagged[uint32(block.donors[uint32(p)])]
    return count


@kernel_noalloc
def _withdraw(
    pieces: Weighed,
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
            excess = piece_excess(block.moments, p, field, donor, width)[0]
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
        mass += piece_excess(block.moments, p, field, donor, field.coefficients.shape[1])[0]
        masses[p] = mass if mass > 0 else 0.0
