"""One pass over the pieces that gives the target's means, and finds the few donors to limit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isomass.limiters.local import PieceList, TargetCells
from isomass.overlap.pieces import Block, Pieces
from isomass.support.arrays import INDEX, NO_FLOATS, Flags, Floats, Indices, offsets_from
from isomass.support.jit import add, inline, int64, kernel_noalloc, uint32

# An excess must stand clear of its own round-off, which comes from the strongest neighbour: its
# terms may be at most this many times the mass between the donor's value and its nearer bound.
_CLEAR = 256.0
_RUN = 32  # pieces that are summed plainly
_NO_ENDS: tuple[float, ...] = (np.inf, -np.inf, np.inf, -np.inf)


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
    pieces: Pieces,
    weights: Sequence[Floats],
    fields: list[Profile],
    cells: TargetCells,
    bound: bool,
) -> Flags:
    """Fill the values and weights of the `cells` without limiting, and flag the donors that may
    need it. `weights` are by block; an empty array stands for the pieces' volumes.

    If asked to `bound` the cells, it also fills their bounds with the range of their donors'.
    """
    suspect = np.zeros(pieces.n_donors, bool)

    def work(b: int, block: Block) -> None:
        for k, field in enumerate(fields):
            ends = (cells.lower[k], cells.upper[k]) if bound else (NO_FLOATS, NO_FLOATS)
            _screen(
                _Weighed(block, weights[b]), field, (cells.values[k], cells.weights, *ends), suspect
            )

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
    slots[donors], flagged = np.arange(len(donors)), np.zeros(pieces.n_donors, bool)
    flagged[donors] = True

    def select(_: int, block: Block) -> Selection:
        found = Selection(*np.empty((2, len(block.donors) + 1), INDEX))
        count = _select(block, flagged, found)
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


@kernel_noalloc
def _screen(pieces: _Weighed, field: Profile, out: tuple[Floats, ...], suspect: Flags) -> None:
    width, (block, weights) = field.coefficients.shape[1], pieces
    values, centres, coefficients, lower, upper, by_target = field
    if block.moments.shape[1] == width == 3 and len(weights) == 0 and not by_target:
        usual = Profile(values, centres, coefficients, lower, upper, len(weights) > 0)
        _screen_block(pieces, usual, out, suspect, int64(3))  # It compiles to less.
    else:
        _screen_block(pieces, field, out, suspect, width)


@inline
def _screen_run(
    pieces: _Weighed,
    field: Profile,
    span: tuple[int, int, int],
    ends: tuple[float, ...],
    suspect: Flags,
    width: int,
) -> tuple[float, float, float, tuple[float, ...]]:
    """Return the weight, mass and excess of the pieces `first:end` of a cell, and `ends` widened to
    the range of their donors' values and bounds. `span` is (cell, first, end)."""
    (block, weights), (least, most, low, high) = pieces, ends
    size = mass = moved = 0.0
    for p in range(uint32(span[1]), uint32(span[2])):
        donor = uint32(block.donors[p])
        value = field.values[donor]
        weight = weights[p] if len(weights) else block.moments[p, 0]
        excess, gross = _excess(block.moments, p, field, donor, width)
        bounded = uint32(span[0]) if field.by_target else donor
        lower, upper = field.lower[bounded], field.upper[bounded]
        room = value - lower if value - lower < upper - value else upper - value
        if not gross < weight * room:  # Few pieces come here, but those of a plateau.
            if value != value:
                continue
            below, above = weight * max(value - lower, 0.0), weight * max(upper - value, 0.0)
            clear = (gross <= _CLEAR * below) & (gross <= _CLEAR * above)
            if not (clear & (-below <= excess) & (excess <= above)) and gross > 0:
                suspect[donor] = True
            if not weight > 0:
                low, high, moved = min(low, lower), max(high, upper), moved + excess
                size, mass = size + weight, mass + weight * value
                continue
        size, mass, moved = size + weight, mass + weight * value, moved + excess
        least, most = value if value < least else least, value if value > most else most
        low, high = lower if lower < low else low, upper if upper > high else high
    return size, mass, moved, (least, most, low, high)


@inline
def _screen_block(
    pieces: _Weighed, field: Profile, out: tuple[Floats, ...], suspect: Flags, width: int
) -> None:
    """One cell may have a million pieces, so the sums of their runs are added with compensation.
    The donors' mean is held to their range, so a constant comes out exactly."""
    block, (means, totals, lows, highs) = pieces.block, out
    for i in range(len(block.offsets) - 1):
        cell, first, end = block.first + i, int64(block.offsets[i]), int64(block.offsets[i + 1])
        span = cell, first, min(first + _RUN, end)
        size, mass, moved, ends = _screen_run(pieces, field, span, _NO_ENDS, suspect, width)
        if end - first > _RUN:
            whole, held = (size, 0.0), (mass, 0.0)
            for start in range(first + _RUN, end, _RUN):
                span = cell, start, min(start + _RUN, end)
                size, mass, more, ends = _screen_run(pieces, field, span, ends, suspect, width)
                whole, held, moved = add(*whole, size), add(*held, mass), moved + more
            size, mass = whole[0] + whole[1], held[0] + held[1]
        mean = mass / size
        mean = ends[0] if mean < ends[0] else ends[1] if mean > ends[1] else mean
        means[uint32(cell)], totals[uint32(cell)] = mean + moved / size if size > 0 else 0.0, size
        if len(lows):
            lows[uint32(cell)], highs[uint32(cell)] = ends[2], ends[3]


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
