"""The cells of one mesh that a rank works on.

However the user has split the meshes, both are partitioned again along one curve, so each rank's
*owned* cells lie together, over each other, and in equal numbers. Its *halo* is copies of the cells
round them, which it adds a layer at a time. Boxes that touch stand in for cells that do.
"""

from dataclasses import dataclass

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.exchange import ExchangePattern
from isomass.distributed.mesh_blocks import NO_CELLS, MeshBlock, joined
from isomass.distributed.partition import Run
from isomass.mesh.boxtree import BoxTree
from isomass.mesh.geometry import Geometry
from isomass.mesh.seams import widest_gaps
from isomass.mesh.topology import Topology
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices, owners
from isomass.support.comm import Communicator, Halo

_TOP = 255  # nodes at the top of a rank's tree, whose boxes all ranks know


@dataclass(frozen=True, eq=False)
class WorkingMesh(Halo):
    """A rank's `mesh`: its `n_owned` cells, and then their halo.

    `fetch` brings values from the user's cells to their owners, and `copy` from there to halos.
    """

    mesh: Geometry
    n_owned: int
    fetch: ExchangePattern
    copy: ExchangePattern
    comm: Communicator

    def fetched(self, rows: Floats) -> Floats:
        """Return rows on the user's cells as rows on the working mesh."""
        into = np.empty((len(rows), len(self.mesh)), rows.dtype)
        post = self.fetch.post(list(rows), rows.dtype)
        self.fetch.place(post, into)
        if sum(map(len, self.fetch.receives.values())) > self.n_owned:
            for rank, cells in self.fetch.receives.items():  # A missing copy gives way to another.
                fields, places = np.nonzero(np.isnan(into[:, cells]) & ~np.isnan(post[rank]))
                into[fields, cells[places]] = post[rank][fields, places]
        return self.copy.move(into, into)

    def owned(self, weights: Floats) -> Floats:
        return np.concatenate([weights[: self.n_owned], np.zeros(len(weights) - self.n_owned)])

    def refresh(self, *arrays: np.ndarray) -> None:
        rows = [row for array in arrays for row in np.atleast_2d(array)]
        self.copy.place(self.copy.post(rows, rows[0].dtype), rows)


class OwnedCells:
    """A rank's cells in the order of the curve. `send_lists` has those in others' halos."""

    def __init__(
        self, comm: MpiCommunicator, mesh: Geometry, runs: dict[int, Run], kind: Topology
    ) -> None:
        self.comm, self.kind, given = comm, kind, MeshBlock(mesh.topology.cells, mesh.coordinates)
        parts = comm.exchange(
            {r: (given.take(run.cells, kind), run.keys) for r, run in runs.items()}
        )
        sizes = {rank: len(keys) for rank, (_, keys) in parts.items()}
        self.own, self.tree = MeshBlock(NO_CELLS, np.empty((0, kind.dim))), None
        self.boxes = top = np.empty((0, 2 * kind.n_coordinates))
        places = np.arange(sum(sizes.values()), dtype=INDEX)
        if parts:
            keys = np.concatenate([keys for _, keys in parts.values()])
            self.own = joined([parts.pop(rank)[0] for rank in sizes])
            if (keys[1:] < keys[:-1]).any():
                order = np.argsort(keys, kind="stable")  # It merges the sorted runs.
                self.own, keys = self.own.take(order.astype(INDEX), kind), keys[order]
                places[order] = places.copy()
            if kind.space.curved:
                kept, slots = _once(
                    Geometry.first(self.own.geometry(kind).topology, self.own.points)
                )
                self.own, keys, places = self.own.take(kept, kind), keys[kept], slots[places]
            self.boxes = self.own.geometry(kind).boxes
            self.tree = BoxTree(self.boxes, keys)
            left = self.tree.left[:_TOP]
            top = self.tree.bounds[: len(left)][(left == 0) | (left >= _TOP)]
        self.fetch = ExchangePattern(
            comm, {r: run.cells for r, run in runs.items()}, _cut(places, sizes)
        )

        tops, firsts = zip(*comm.gather((_widened(top), self.boxes[:1])), strict=True)
        tops = tuple(top[:0] if rank == comm.rank else t for rank, t in enumerate(tops))
        self.others = np.vstack(tops)  # Boxes that hold the other ranks' cells.
        self.other_ranks = np.repeat(np.arange(comm.size), [len(boxes) for boxes in tops])
        self.other_tree = BoxTree(self.others) if len(self.others) else None
        self.any_box = np.vstack(firsts)[:1]
        self.send_lists: dict[int, Indices] = {}

    def beside(self, other: "OwnedCells") -> Floats:
        """Return the boxes of owned cells that may touch other ranks' cells of the `other` mesh."""
        return self.boxes[self._touching(other.others)]

    def grow_halo(self, boxes: Floats, layers: int) -> Floats:
        """Add to the halo so many `layers` of other ranks' cells, from those that touch `boxes`.

        Return the boxes of those that are new.
        """
        found = [boxes]
        for _ in range(layers):
            found.append(self._add_layer(found[-1]))
        return np.vstack(found[1:])

    def working_mesh(self) -> WorkingMesh:
        """Return the working mesh, with the halo so far."""
        # The kernels need a mesh: a rank that has no part in the work copies a few cells.
        senders = self.comm.exchange(dict.fromkeys(self.send_lists))
        self._add_layer(self.boxes[:0] if senders or len(self.boxes) else self.any_box)
        blocks = self.comm.exchange(
            {r: self.own.take(cells, self.kind) for r, cells in self.send_lists.items()}
        )
        whole, n_owned = joined([self.own, *blocks.values()]), len(self.boxes)
        sizes = {rank: len(block.cells) for rank, block in blocks.items()}
        copies = _cut(np.arange(n_owned, len(whole.cells), dtype=INDEX), sizes)
        mesh = Geometry.first(whole.geometry(self.kind).topology, whole.points)
        copy = ExchangePattern(self.comm, dict(self.send_lists), copies)
        return WorkingMesh(mesh, n_owned, self.fetch, copy, self.comm)

    def _add_layer(self, boxes: Floats) -> Floats:
        questions = {}
        if self.other_tree is not None and len(boxes):
            boxes = _widened(boxes)
            offsets, found = self.other_tree.search(boxes)
            asking, ranks = owners(offsets), self.other_ranks[found]
            questions = {r: boxes[_distinct(asking[ranks == r])] for r in _distinct(ranks).tolist()}
        answers = {}
        for rank, theirs in self.comm.exchange(questions).items():
            known = self.send_lists.get(rank, np.empty(0, INDEX))
            new = np.setdiff1d(self._touching(theirs), known, assume_unique=True)
            if len(new):
                self.send_lists[rank], answers[rank] = np.concatenate([known, new]), self.boxes[new]
        return np.vstack([self.boxes[:0], *self.comm.exchange(answers).values()])

    def _touching(self, boxes: Floats) -> Indices:
        if self.tree is None or len(boxes) == 0:
            return np.empty(0, INDEX)
        return _distinct(self.tree.search(boxes)[1])


def _once(mesh: Geometry) -> tuple[Indices, Indices]:
    """Return one of each set of repeated cells, and for every cell its place among those."""
    copies = np.arange(len(mesh), dtype=INDEX) if mesh.copies is None else mesh.copies
    kept, slots = np.unique(copies, return_inverse=True)
    return kept, slots.astype(INDEX)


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
