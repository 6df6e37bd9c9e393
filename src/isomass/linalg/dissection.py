"""The graph of cells that exchange mass, numbered by nested dissection.

A connected set of cells is cut along one level of a breadth-first search (George and Liu, 1978).
The pieces are numbered first, each in the same way, and the cut last. A cut, or a piece too small
to cut, is a *front*. The order needs no coordinates, and serves every subset of the cells too.
"""

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from isomass.linalg.laplacian import incidence
from isomass.support.arrays import INDEX, MAX_INDEX, Indices, offsets_from, owners, rows
from isomass.support.jit import kernel

_LEAF = 24  # The most cells in a piece that is not cut.


@dataclass(frozen=True, eq=False)
class Graph:
    """Cell `i` of the graph is cell `order[i]` of the mesh. All else is in the new numbers."""

    order: Indices
    offsets: Indices
    neighbours: Indices  # one entry for each pair, so two cells may list each other twice
    parts: Indices  # the offsets of the connected parts
    fronts: Indices  # the offsets of the fronts
    parents: Indices  # the cut that split off each front's piece, or -1
    rim_offsets: Indices
    rims: (
        Indices  # for each front, ascending: its cells, then the later ones that its piece touches
    )

    def laplacian(self) -> Any:
        """The sparse map from potentials to gains."""
        cells = owners(self.offsets)
        places = (np.append(cells, cells), np.append(cells, self.neighbours))
        return csr_array((np.repeat([1.0, -1.0], len(cells)), places), (len(self.order),) * 2)


_graphs: dict[int, Graph] = {}


def graph_of(pairs: Indices, count: int) -> Graph:
    """The graph of `count` cells. It is kept while `pairs` lives, which must not change."""
    graph = _graphs.get(id(pairs))
    if graph is None or len(graph.order) != count:
        graph = _graphs[id(pairs)] = _build(pairs[pairs[:, 0] != pairs[:, 1]], count)
        weakref.finalize(pairs, _graphs.pop, id(pairs), None)
    return graph


def _build(pairs: Indices, count: int) -> Graph:
    sides = incidence(pairs, count)
    across = pairs[sides.indices, (sides.data < 0).astype(INDEX)]
    order, above = np.arange(count, dtype=INDEX), np.full(count, -2, INDEX)
    search, stack = np.zeros((3, count), INDEX), np.empty((3, count // _LEAF + 1), np.int64)
    _dissect(sides.indptr.astype(INDEX), across, order, above, *search, *stack)

    ends = np.flatnonzero(above > -2)
    fronts = np.append(0, ends + 1).astype(INDEX)
    parents = np.where(above[ends] < 0, -1, np.searchsorted(ends, above[ends])).astype(INDEX)
    parts = np.append(0, ends[parents < 0] + 1).astype(INDEX)
    offsets, places = rows(sides.indptr.astype(INDEX), order)
    rank = np.empty(count, INDEX)
    rank[order] = np.arange(count)
    neighbours = rank[across[places]]

    tree = (offsets, neighbours, owners(fronts), parents)
    sizes = np.zeros(len(parents), INDEX)
    _list_rims(*tree, np.full(len(parents), -1, INDEX), sizes, np.empty(0, INDEX))
    rim_offsets = offsets_from(sizes)
    rims = np.empty(rim_offsets[-1], INDEX)
    _list_rims(*tree, np.full(len(parents), -1, INDEX), rim_offsets.copy(), rims)
    return Graph(order, offsets, neighbours, parts, fronts, parents, rim_offsets, rims)


@kernel
def _search(
    offsets: Indices,
    neighbours: Indices,
    seed: int,
    stamp: int,
    stamps: Indices,
    levels: Indices,
    queue: Indices,
    head: int,
) -> int:
    """List from `queue[head]` on, by level, the cells with a lower stamp that `seed` reaches."""
    queue[head], stamps[seed], levels[seed] = seed, stamp, 0
    tail = head + 1
    while head < tail:
        cell = queue[head]
        head += 1
        for k in range(offsets[cell], offsets[cell + 1]):
            other = neighbours[k]
            if stamps[other] < stamp:
                queue[tail], stamps[other], levels[other] = other, stamp, levels[cell] + 1
                tail += 1
    return tail


@kernel
def _dissect(
    offsets: Indices,
    neighbours: Indices,
    order: Indices,
    above: Indices,
    stamps: Indices,
    levels: Indices,
    queue: Indices,
    starts: np.ndarray,
    stops: np.ndarray,
    depths: np.ndarray,
) -> None:
    """Sort `order`. At the last place of each front, `above` gets that of its parent, or -1.

    Pieces wait on a stack. Each depth has two stamps, one for each search; cuts have the highest.
    """
    stop, parent = len(order), -1
    start = waiting = depth = 0 * stop  # A literal 0 would compile `_search` twice.
    while True:
        head = start  # What is left of a piece falls into connected pieces.
        for place in range(start, stop):
            if stamps[order[place]] <= 2 * depth:
                seed = order[place]
                tail = _search(
                    offsets, neighbours, seed, 2 * depth + 1, stamps, levels, queue, head
                )
                above[tail - 1] = parent
                if tail - head > _LEAF:
                    starts[waiting], stops[waiting], depths[waiting] = head, tail, depth + 1
                    waiting += 1
                head = tail
        for place in range(start, stop):
            order[place] = queue[place]
        if waiting == 0:
            return
        waiting -= 1
        start, stop = starts[waiting], stops[waiting]
        depth, parent, far = depths[waiting], stop - 1, order[stop - 1]
        _search(offsets, neighbours, far, 2 * depth, stamps, levels, queue, start)

        # The best level to cut is short, and leaves two pieces of like size.
        first, cut_start, cut_stop, best = start, start, start + 1, 0.0
        for place in range(start + 1, stop):
            if levels[queue[place]] != levels[queue[first]]:
                merit = (first - start) / (place - first) * (stop - place)
                if merit > best:
                    cut_start, cut_stop, best = first, place, merit
                first = place
        for place in range(start, stop):
            if place < cut_start:
                order[place] = queue[place]
            elif place < cut_stop:
                order[place + stop - cut_stop], stamps[queue[place]] = queue[place], MAX_INDEX
            else:
                order[place + cut_start - cut_stop] = queue[place]
        stop -= cut_stop - cut_start


@kernel
def _list_rims(
    offsets: Indices,
    neighbours: Indices,
    homes: Indices,
    parents: Indices,
    latest: Indices,
    cursors: Indices,
    rims: Indices,
) -> None:
    """Enter each cell in its own front, and in all on the way there from its earlier neighbours'.
    With no room in `rims`, only count."""
    for cell in range(len(homes)):
        for k in range(offsets[cell], offsets[cell + 1] + 1):
            front = homes[neighbours[k] if k < offsets[cell + 1] else cell]
            while 0 <= front <= homes[cell] and latest[front] != cell:
                if len(rims):
                    rims[cursors[front]] = cell
                cursors[front] += 1
                latest[front] = cell
                front = parents[front]
