"""Pieces: for each target cell its donors, and the moments of what it shares with each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from isomass.support.arrays import INDEX, Flags, Floats, Indices, offsets_from, owners
from isomass.support.jit import add, inline, int64, kernel_noalloc, uint32
from isomass.support.threads import BLOCK, run_blocks

Result = TypeVar("Result")


class Block(NamedTuple):
    """Target cell `first + i` has the pieces `offsets[i]:offsets[i + 1]`."""

    first: int
    offsets: Indices
    donors: Indices
    moments: Floats  # about the donor's centroid

    @property
    def cells(self) -> slice:
        return slice(self.first, self.first + len(self.offsets) - 1)


class Pieces:
    """Holds all the pieces, in the blocks that made them: joining those would copy.

    Swept pieces have `twists`, by block: the volume that each one's face sweeps both ways at once.
    """

    def __init__(
        self, blocks: list[Block], n_donors: int, twists: list[Floats] | None = None
    ) -> None:
        self.twists = twists
        self.blocks, self.n_donors, self.n_targets = blocks, n_donors, blocks[-1].cells.stop
        self.width = blocks[0].moments.shape[1]

    def means(self, coefficients: Floats) -> Floats:
        """Return the polynomials' mean over the covered part of each target cell, else 0.

        A donor whose first coefficient is NaN gives nothing.
        """
        means = np.empty(self.n_targets)
        self.each(lambda _, block: _average(block, coefficients, means[block.cells]))
        return means

    def hull(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the least `lower` and greatest `upper` of each target cell's donors, but NaN."""
        low, high = np.empty(self.n_targets), np.empty(self.n_targets)
        self.each(lambda _, block: _hull(block, lower, upper, low[block.cells], high[block.cells]))
        return low, high

    def received(self, valid: Flags) -> Floats:
        """Return the volume that each target cell gets from `valid` donors."""
        volumes = np.empty(self.n_targets)
        self.each(lambda _, block: _receive(block, valid, volumes[block.cells]))
        return volumes

    def given(self, slots: Indices, width: int) -> Floats:
        """Sum the first `width` moments of each donor's pieces, in row `slots[donor]` if >= 0."""
        sums, errors = np.zeros((slots.max() + 1, width)), np.zeros(slots.max() + 1)
        for block in self.blocks:
            _give(block, slots, sums, errors)
        sums[:, 0] += errors
        return sums

    def scale(self, factors: Floats) -> None:
        """Multiply the moments of each donor's pieces by its factor."""
        for block in self.blocks:
            block.moments[:] *= factors[block.donors, None]

    def complete(self, given: Floats, whole: Floats, donors: Flags) -> None:
        """Scale and shift the moments of the `donors`' pieces from the sums `given` to `whole`.

        A donor then gives exactly its own mass, whatever its slopes.
        """
        self.each(lambda _, block: _complete(block, given, whole, donors))

    def add(self, donors: Indices, target_cells: Indices, moments: Floats) -> None:
        """Add pieces, which are sorted by target cell."""
        for k, block in enumerate(self.blocks):
            new = slice(*np.searchsorted(target_cells, [block.first, block.cells.stop]))
            cells = target_cells[new] - block.first
            if len(cells):
                added = offsets_from(np.bincount(cells, minlength=len(block.offsets) - 1))
                self.blocks[k] = Block(
                    block.first,
                    block.offsets + added,
                    np.insert(block.donors, block.offsets[cells], donors[new]),
                    np.insert(block.moments, block.offsets[cells], moments[new], axis=0),
                )

    def pairs(self) -> tuple[Indices, Indices]:
        """Return the donor and the target cell of every piece."""
        target_cells = [owners(block.offsets) + INDEX(block.cells.start) for block in self.blocks]
        return np.concatenate([block.donors for block in self.blocks]), np.concatenate(target_cells)

    def moments(self) -> Floats:
        """Return the moments of every piece, in the order of `pairs`."""
        return np.concatenate([block.moments for block in self.blocks])

    def each(self, work: Callable[[int, Block], Result]) -> list[Result]:
        """Return `work(number, block)` for each block, run on the threads."""

        def run(start: int, stop: int) -> list[Result]:
            return [work(k, self.blocks[k]) for k in range(start, stop)]

        runs = run_blocks(run, len(self.blocks), block=max(1, 16384 // self.blocks[0].cells.stop))
        return [result for run in runs for result in run]


def by_target(
    parts: Sequence[tuple[Indices, Indices, Floats]], n_donors: int, n_targets: int
) -> Pieces:
    """Return the pieces that `parts` list in any order, as donors, target cells and moments."""
    counts = np.zeros(n_targets, INDEX)
    for _, targets, _ in parts:
        _count(targets, counts)
    offsets = offsets_from(counts)
    donors, moments = np.empty(offsets[-1], INDEX), np.empty((offsets[-1], parts[0][2].shape[1]))
    filling = Block(0, offsets.copy(), donors, moments)
    for part in parts:
        _deal(*part, filling)
    blocks, step = [], int(np.clip(4 * BLOCK * n_targets // max(len(donors), 1), 1, BLOCK))
    for start in range(0, n_targets, step):
        own = offsets[start : start + step + 1]
        kept = slice(own[0], own[-1])
        blocks.append(Block(start, own - own[0], donors[kept], moments[kept]))
    return Pieces(blocks, n_donors)


def in_blocks(
    parts: Sequence[tuple[Indices, Indices, Floats]], block: int, n_donors: int, n_targets: int
) -> Pieces:
    """Return the pieces that `parts` list as rising target cells, donors and moments. Each part has
    those of the next `block` target cells, so nothing need be copied."""
    blocks = []
    for start, (targets, donors, moments) in zip(range(0, n_targets, block), parts, strict=True):
        counts = np.bincount(targets - start, minlength=min(block, n_targets - start))
        blocks.append(Block(start, offsets_from(counts), donors, moments))
    return Pieces(blocks, n_donors)


@kernel_noalloc
def _count(targets: Indices, counts: Indices) -> None:
    for target in targets:
        counts[uint32(target)] += 1


@kernel_noalloc
def _deal(donors: Indices, targets: Indices, moments: Floats, out: Block) -> None:
    """Put each piece at its target cell's offset, and move that on."""
    for p in range(len(donors)):
        at = uint32(out.offsets[uint32(targets[p])])
        out.offsets[uint32(targets[p])], out.donors[at] = at + 1, donors[p]
        for k in range(moments.shape[1]):
            out.moments[at, k] = moments[p, k]


@kernel_noalloc
def _average(block: Block, coefficients: Floats, means: Floats) -> None:
    """Fill `means`. Sums are taken about the first donor's value, so a constant is exact."""
    _, offsets, donors, moments = block
    width = coefficients.shape[1]
    for cell in range(len(means)):
        base = volume = mass = 0.0
        for p in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
            donor = uint32(donors[p])
            value = coefficients[donor, 0]
            if value == value:
                base = value if volume == 0 and mass == 0 else base
                part = (value - base) * moments[p, 0]
                for k in range(1, width):
                    part += coefficients[donor, k] * moments[p, k]
                mass += part
                volume += moments[p, 0]
        means[cell] = base + mass / volume if volume > 0 else 0.0


@kernel_noalloc
def _hull(block: Block, lower: Floats, upper: Floats, low: Floats, high: Floats) -> None:
    _, offsets, donors, _ = block
    for cell in range(len(low)):
        least, most = np.inf, -np.inf
        for p in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
            donor = uint32(donors[p])
            least = lower[donor] if lower[donor] < least else least
            most = upper[donor] if upper[donor] > most else most
        low[cell], high[cell] = least, most


@kernel_noalloc
def _receive(block: Block, valid: Flags, volumes: Floats) -> None:
    _, offsets, donors, moments = block
    for cell in range(len(volumes)):
        volume = error = 0.0  # One cell may have a million pieces.
        for p in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
            volume, error = add(volume, error, moments[p, 0] * valid[uint32(donors[p])])
        volumes[cell] = volume + error


@kernel_noalloc
def _give(block: Block, slots: Indices, sums: Floats, errors: Floats) -> None:
    if block.moments.shape[1] == sums.shape[1] == 3:  # It compiles to less.
        _give_pieces(block, slots, sums, errors, int64(3))
    else:
        _give_pieces(block, slots, sums, errors, sums.shape[1])


@inline
def _give_pieces(block: Block, slots: Indices, sums: Floats, errors: Floats, width: int) -> None:
    _, _, donors, moments = block
    for p in range(len(donors)):
        slot = slots[uint32(donors[p])]
        if slot >= 0:
            row = uint32(slot)
            sums[row, 0], errors[row] = add(sums[row, 0], errors[row], moments[p, 0])
            for k in range(1, width):
                sums[row, k] += moments[p, k]


@kernel_noalloc
def _complete(block: Block, given: Floats, whole: Floats, chosen: Flags) -> None:
    if block.moments.shape[1] == given.shape[1] == whole.shape[1] == 3:  # It compiles to less.
        _complete_pieces(block, given, whole, chosen, int64(3))
    else:
        _complete_pieces(block, given, whole, chosen, block.moments.shape[1])


@inline
def _complete_pieces(block: Block, given: Floats, whole: Floats, chosen: Flags, width: int) -> None:
    _, _, donors, moments = block
    for p in range(len(donors)):
        donor = uint32(donors[p])
        if chosen[donor]:
            part, factor = moments[p, 0] / given[donor, 0], whole[donor, 0] / given[donor, 0]
            moments[p, 0] = part * whole[donor, 0]
            for k in range(1, width):
                centred = moments[p, k] - part * given[donor, k]
                moments[p, k] = factor * centred + part * whole[donor, k]
