"""The cells of one mesh that a rank works on.

However the user has split the meshes, both are dealt out again along one curve, so each rank's
*home* cells lie together, over each other, and in equal numbers. A rank then *borrows* copies of
the cells round them, a ring at a time. Boxes that touch stand in for cells that do.
"""

from dataclasses import dataclass

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.exchange import ExchangePattern
from isomass.distributed.mesh_blocks import MeshBlock, joined
from isomass.distributed.partition import Run
from isomass.mesh.boxtree import BoxTree
from isomass.mesh.geometry import Geometry
from isomass.mesh.seams import widest_gaps
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices, owners

_OUTLINE = 255  # nodes at the top of a rank's tree, whose boxes all ranks know


@dataclass(frozen=True)
class WorkingMesh:
    """A working `mesh`: `n_own` home cells, and then the borrowed ones.

    `fetch` brings values from the user's cells to their homes, and `refresh` from there to copies.
    """

    mesh: Geometry
    n_own: int
    fetch: ExchangePattern
    refresh: ExchangePattern

    def fetched(self, rows: Floats) -> Floats:
        """Rows on the user's cells, as rows on the working mesh."""
        into = np.empty((len(rows), len(self.mesh)), rows.dtype)
        return self.refresh(self.fetch(rows, into), into)


class OwnedCells:
    """A rank's home cells in the order of the curve, and which of them it has lent to whom."""

    def __init__(
        self, network: MpiCommunicator, mesh: Geometry, runs: dict[int, Run], dim: int
    ) -> None:
        self.network, given = network, MeshBlock(mesh.topology.cells, mesh.points)
        parts = network.exchange({r: (given.take(run.cells), run.keys) for r, run in runs.items()})
        sizes = {rank: len(keys) for rank, (_, keys) in parts.items()}
        self.own, self.tree = MeshBlock.empty(dim), None
        self.boxes = top = np.empty((0, 2 * dim))
        places = np.arange(sum(sizes.values()), dtype=INDEX)
        if parts:
            keys = np.concatenate([keys for _, keys in parts.values()])
            self.own = joined([parts.pop(rank)[0] for rank in sizes])
            if (keys[1:] < keys[:-1]).any():
                order = np.argsort(keys, kind="stable")  # It merges the sorted runs.
                self.own, keys = self.own.take(order.astype(INDEX)), keys[order]
                places[order] = places.copy()
            self.boxes = Geometry(self.own.topology(), self.own.points).boxes
            self.tree = BoxTree(self.boxes, keys)
            left = self.tree.left[:_OUTLINE]
            top = self.tree.bounds[: len(left)][(left == 0) | (left >= _OUTLINE)]
        self.fetch = ExchangePattern(
            network, {r: run.cells for r, run in runs.items()}, _cut(places, sizes)
        )

        tops, firsts = zip(*network.gather((_widened(top), self.boxes[:1])), strict=True)
        tops = tuple(top[:0] if rank == network.rank else t for rank, t in enumerate(tops))
        self.others = np.vstack(tops)  # Boxes that hold the other ranks' home cells.
        self.other_ranks = np.repeat(np.arange(network.size), [len(boxes) for boxes in tops])
        self.other_tree = BoxTree(self.others) if len(self.others) else None
        self.any_box = np.vstack(firsts)[:1]
        self.lent: dict[int, Indices] = {}

    def beside(self, home: "OwnedCells") -> Floats:
        """The boxes of this home's cells that may touch other ranks' cells of that one's mesh."""
        return self.boxes[self._touching(home.others)]

    def borrow(self, boxes: Floats, rings: int) -> Floats:
        """Borrow the other ranks' cells that touch these `boxes`, as the first of so many `rings`.

        Return the boxes of those that are new.
        """
        found = [boxes]
        for _ in range(rings):
            found.append(self._borrow_ring(found[-1]))
        return np.vstack(found[1:])

    def local(self) -> WorkingMesh:
        """The working mesh, with all that is borrowed so far."""
        # The kernels need a mesh: a rank that has no part in the work borrows a few cells.
        lenders = self.network.exchange(dict.fromkeys(self.lent))
        self._borrow_ring(self.boxes[:0] if lenders or len(self.boxes) else self.any_box)
        parcels = self.network.exchange({r: self.own.take(cells) for r, cells in self.lent.items()})
        whole, n_own = joined([self.own, *parcels.values()]), len(self.boxes)
        sizes = {rank: len(parcel.cells) for rank, parcel in parcels.items()}
        copies = _cut(np.arange(n_own, len(whole.cells), dtype=INDEX), sizes)
        mesh = Geometry.first(whole.topology(), whole.points)
        return WorkingMesh(
            mesh, n_own, self.fetch, ExchangePattern(self.network, dict(self.lent), copies)
        )

    def _borrow_ring(self, boxes: Floats) -> Floats:
        questions = {}
        if self.other_tree is not None and len(boxes):
            boxes = _widened(boxes)
            offsets, found = self.other_tree.search(boxes)
            asking, ranks = owners(offsets), self.other_ranks[found]
            questions = {r: boxes[_distinct(asking[ranks == r])] for r in _distinct(ranks).tolist()}
        answers = {}
        for rank, theirs in self.network.exchange(questions).items():
            known = self.lent.get(rank, np.empty(0, INDEX))
            new = np.setdiff1d(self._touching(theirs), known, assume_unique=True)
            if len(new):
                self.lent[rank], answers[rank] = np.concatenate([known, new]), self.boxes[new]
        return np.vstack([self.boxes[:0], *self.network.exchange(answers).values()])

    def _touching(self, boxes: Floats) -> Indices:
        if self.tree is None or len(boxes) == 0:
            return np.empty(0, INDEX)
        return _distinct(self.tree.search(boxes)[1])


def _cut(cells: Indices, sizes: dict[int, int]) -> dict[int, Indices]:
    return dict(zip(sizes, np.split(cells, np.cumsum([*sizes.values()], dtype=int)), strict=False))


def _distinct(numbers: np.ndarray) -> Indices:
    seen = np.zeros(numbers.max(initial=0) + 1, bool)
    seen[numbers] = True
    return np.flatnonzero(seen).astype(INDEX)


def _widened(boxes: Floats) -> Floats:
    """The boxes, grown by round-off and by two gaps that count as contact, for chains of welds."""
    low, high = np.split(boxes, 2, axis=1)
    margins = 1e-6 * (high - low) + 16 * EPSILON * np.maximum(-low, high)
    margin = margins.max(axis=1, keepdims=True) + 2 * widest_gaps(boxes)
    return np.hstack([low - margin, high + margin])
