"""Cells as they travel between ranks, and how they are joined again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Cells
from isomass.mesh.geometry import Geometry
from isomass.mesh.submesh import chained, renamed, take_cells
from isomass.mesh.topology import Topology
from isomass.support.arrays import INDEX, Floats, Indices
from isomass.support.jit import inline, kernel_noalloc

NO_CELLS = Cells(np.zeros(1, INDEX), np.empty(0, INDEX))


class MeshBlock(NamedTuple):
    """Cells, and the coordinates of their points."""

    cells: Cells
    points: Floats

    def geometry(self, kind: Topology) -> Geometry:
        """Return the cells as a mesh in the space of `kind`, not yet measured."""
        return Geometry(kind.with_cells(len(self.points), self.cells), self.points)

    def take(self, chosen: Indices, kind: Topology) -> "MeshBlock":
        """Return the `chosen` cells, in that order."""
        cells, used = take_cells(self.geometry(kind).topology, chosen)
        return MeshBlock(cells, self.points.take(used, axis=0))


def joined(blocks: Sequence[MeshBlock]) -> MeshBlock:
    """Return all cells in order. Equal points merge here, quickly; a topology joins near ones."""
    if len(blocks) == 1:
        return blocks[0]
    # Only the smaller blocks' points go into a hash table, which then mostly fits in the cache.
    base = max(blocks, key=lambda block: len(block.points))
    rest = np.vstack([block.points for block in blocks if block is not base])
    names, slots = np.empty(len(rest), INDEX), np.full(4 * len(rest) + 1, -1, INDEX)
    count = _merge(base.points.view(np.uint64), rest.view(np.uint64), slots, names)
    parts = []
    for block in blocks:
        parts.append(block.cells if block is base else renamed(block.cells, names))
        names = names if block is base else names[len(block.points) :]
    return MeshBlock(chained(parts), np.vstack([base.points, rest[:count]]))


@inline
def _slot(points: np.ndarray, i: int, rest: np.ndarray, slots: Indices) -> int:
    """Return the slot of the row of `rest` with the bits of `points[i]`, or else a free one."""
    key = np.uint64(0)
    for axis in range(points.shape[1]):
        word = points[i, axis]
        key = (key ^ word ^ (word >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    slot = int(np.int64(((key >> np.uint64(32)) * np.uint64(len(slots))) >> np.uint64(32)))
    while slots[slot] >= 0:
        equal = True
        for axis in range(points.shape[1]):
            equal &= rest[slots[slot], axis] == points[i, axis]
        if equal:
            break
        slot = slot + 1 if slot + 1 < len(slots) else 0
    return slot


@kernel_noalloc
def _merge(base: np.ndarray, rest: np.ndarray, slots: Indices, names: Indices) -> int:
    """Move the new points of `rest` to its front, and return their number.

    `names` gets each point's index in `base` followed by those. On the way it holds the first
    equal row of `rest`, or in that row `~k` if it equals `base[k]`.
    """
    for i in range(len(rest)):
        slot = _slot(rest, i, rest, slots)
        if slots[slot] < 0:
            slots[slot] = i
        names[i] = slots[slot]
    for k in range(len(base)):
        first = slots[_slot(base, k, rest, slots)]
        if first >= 0:
            names[first] = ~k
    count = 0
    for i in range(len(rest)):
        if names[i] == i:
            for axis in range(rest.shape[1]):
                rest[count, axis] = rest[i, axis]
            names[i] = len(base) + count
            count += 1
        else:
            names[i] = ~names[i] if names[i] < 0 else names[names[i]]
    return count
