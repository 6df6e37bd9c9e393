"""The cells of one mesh that a rank works on.

However the user has split the meshes, both are partitioned again along one curve, so each rank's
*owned* cells lie together, over each other, and in equal numbers. Its *halo* is copies of the cells
round them, which it adds a layer at a time. Boxes that touch stand in for cells that do.
"""

from dataclasses import dataclass

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.dealing import dealt
from isomass.distributed.exchange import ExchangePattern, by_rank
from isomass.distributed.mesh_blocks import joined
from isomass.distributed.partition import Run
from isomass.mesh.boxtree import BoxTree
from isomass.mesh.geometry import Geometry
from isomass.mesh.seams import widest_gaps
from isomass.mesh.topology import Topology
from isomass.support.arrays import EPSILON, INDEX, NO_INDICES, Floats, Indices, distinct, owners
from isomass.support.comm import Communicator, Halo

_TOP = 255  # nodes at the top of a rank's tree, whose boxes all ranks know
_LEAF = 64  # cells. The tree is searched only along the rim, so a shallow one costs least.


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
        self.comm, self.kind = comm, kind
        self.own, self.keys, self.fetch = dealt(comm, mesh, runs, kind)
        self.boxes = top = np.empty((0, 2 * kind.n_coordinates))
        self.tree = None
        if len(self.keys):
            self.boxes = self.own.geometry(kind).boxes
            self.tree = BoxTree(self.boxes, self.keys, _LEAF)
            left = self.tree.left[:_TOP]
            top = self.tree.bounds[: len(left)][(left == 0) | (left >= _TOP)]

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
        came = self.comm.exchange(
            {
                rank: (self.own.take(cells, self.kind), self.keys[cells], self.boxes[cells])
                for rank, cells in self.send_lists.items()
            }
        )
        blocks, keys, boxes = zip((self.own, self.keys, self.boxes), *came.values(), strict=True)
        whole, n_owned = joined(blocks), len(self.keys)
        mesh = Geometry.first(whole.geometry(self.kind).topology, whole.points)
        mesh.boxes, mesh.curve_keys = np.vstack(boxes), np.concatenate(keys) >> 1
        mesh.curve_keys[n_owned:] |= 1 << 62  # The halo follows as a second sorted run.
        sizes = {rank: len(block.cells) for rank, (block, _, _) in came.items()}
        copies = by_rank(np.arange(n_owned, len(mesh), dtype=INDEX), sizes)
        copy = ExchangePattern(self.comm, dict(self.send_lists), copies)
        return WorkingMesh(mesh, n_owned, self.fetch, copy, self.comm)

    def _add_layer(self, boxes: Floats) -> Floats:
        """Ask the other ranks for their cells that touch `boxes`; return the new ones' boxes."""
        questions = {}
        if self.other_tree is not None and len(boxes):
            boxes = _widened(boxes)
            offsets, found = self.other_tree.search(boxes)
            asking, ranks = owners(offsets), self.other_ranks.take(found)
            for rank in distinct(ranks).tolist():
                questions[rank] = boxes.take(distinct(asking[ranks == rank]), axis=0)
        answers = {}
        for rank, theirs in self.comm.exchange(questions).items():
            known = self.send_lists.get(rank, NO_INDICES)
            new = np.setdiff1d(self._touching(theirs), known, assume_unique=True)
            if len(new):
                self.send_lists[rank] = np.sort(np.concatenate([known, new]))
                answers[rank] = self.boxes.take(new, axis=0)
        return np.vstack([self.boxes[:0], *self.comm.exchange(answers).values()])

    def _touching(self, boxes: Floats) -> Indices:
        if self.tree is None or len(boxes) == 0:
            return NO_INDICES
        return distinct(self.tree.search(boxes)[1])


def _widened(boxes: Floats) -> Floats:
    """The boxes, grown by round-off and by two gaps that count as contact, for chains of welds."""
    boxes = np.asfortranarray(boxes)  # NumPy is slow along short rows.
    low, high = np.split(boxes, 2, axis=1)
    margins = 1e-6 * (high - low) + 16 * EPSILON * np.maximum(-low, high)
    margin = margins.max(axis=1, keepdims=True) + 2 * widest_gaps(boxes)
    return np.ascontiguousarray(np.hstack([low - margin, high + margin]))
