"""Number the graph of cells that exchange mass by nested dissection.

A connected set of cells is cut along one level of a breadth-first search (George and Liu, 1978).
The pieces are numbered first, each in the same way, and the cut last. A cut, or a piece too small
to cut, is a *front*. The order needs no coordinates, and serves every subset of the cells too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from isomass.linalg.laplacian import incidence
from isomass.support.arrays import INDEX, MAX_INDEX, Indices, offsets_from, owners, rows
from isomass.support.jit import kernel

_LEAF = 24  # The most cells in a piece that is not cut.


class Graph(NamedTuple):
    """Cell `i` of the graph is cell `order[i]` of the mesh. All else is in the new numbers."""

    order: Indices
    offsets: Indices
    neighbours: Indices  # one entry for each pair, so two cells may list each other twice
    components: Indices  # the offsets of the connected components
    fronts: Indices  # the offsets of the fronts
    parents: Indices  # the cut that split off each front's piece, or -1
    pattern_offsets: Indices
    patterns: Indices  # ascending: each front's cells, then the later ones that its piece touches

    def laplacian(self) -> csr_array:
        """Return the sparse map from potentials to gains."""
        cells = owners(self.offsets)
        places = (np.append(cells, cells), np.append(cells, self.neighbours))
        return csr_array((np.repeat([1.0, -1.0], len(cells)), places), (len(self.order),) * 2)


class _Search(NamedTuple):
    """A graph in the mesh's numbers, and the state of breadth-first searches in it."""

    offsets: Indices
    neighbours: Indices
    stamps: Indices
    levels: Indices
    queue: Indices


def graph_of(pairs: Indices, count: int) -> Graph:
    """Build the graph of `count` cells that has the (n, 2) `pairs` as its edges."""
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    sides = incidence(pairs, count)
    across = pairs[sides.indices, (sides.data < 0).astype(INDEX)]
    order, above = np.arange(count, dtype=INDEX), np.full(count, -2, INDEX)
    search = _Search(sides.indptr.astype(INDEX), across, *np.zeros((3, count), INDEX))
    _dissect(search, order, above, np.empty((count // _LEAF + 1, 3), np.int64))

    ends = np.flatnonzero(above > -2)
    fronts = np.append(0, ends + 1).astype(INDEX)
    parents = np.where(above[ends] < 0, -1, np.searchsorted(ends, above[ends])).astype(INDEX)
    components = np.append(0, ends[parents < 0] + 1).astype(INDEX)
    offsets, places = rows(search.offsets, order)
    rank = np.empty(count, INDEX)
    rank[order] = np.arange(count)
    neighbours = rank[across[places]]

    sizes, homes, empty = np.zeros(len(parents), INDEX), owners(fronts), np.empty(0, INDEX)
    graph = Graph(order, offsets, neighbours, components, fronts, parents, empty, empty)
    _list_patterns(graph, homes, np.full(len(parents), -1, INDEX), sizes)
    starts = offsets_from(sizes)
    graph = graph._replace(pattern_offsets=starts, patterns=np.empty(starts[-1], INDEX))
    _list_patterns(graph, homes, np.full(len(parents), -1, INDEX), starts.copy())
    return graph


@kernel
def _search(search: _Search, seed: int, stamp: int, head: int) -> int:
    """List from `queue[head]` on, by level, the cells with a lower stamp that `seed` reaches."""
    offsets, neighbours, stamps, levels, queue = search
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
def _dissect(search: _Search, order: Indices, above: Indices, stack: NDArray[np.int64]) -> None:
    """Sort `order`. At the last place of each front, `above` gets that of its parent, or -1.

    Pieces wait on a stack. Each depth has two stamps, one for each search; cuts have the highest.
    """
    _, _, stamps, levels, queue = search
    stop, parent = len(order), -1
    start = waiting = depth = 0 * stop  # A literal 0 would compile `_search` twice.
    while True:
        head = start  # What is left of a piece falls into connected pieces.
        for place in range(start, stop):
            if stamps[order[place]] <= 2 * depth:
                tail = _search(search, order[place], 2 * depth + 1, head)
                above[tail - 1] = parent
                if tail - head > _LEAF:
                    stack[waiting, 0], stack[waiting, 1], stack[waiting, 2] = head, tail, depth + 1
                    waiting += 1
                head = tail
        for place in range(start, stop):
            order[place] = queue[place]
        if waiting == 0:
            return
        waiting -= 1
        start, stop, depth = stack[waiting, 0], stack[waiting, 1], stack[waiting, 2]
        parent = stop - 1
        _search(search, order[stop - 1], 2 * depth, start)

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
def _list_patterns(graph: Graph, homes: Indices, latest: Indices, cursors: Indices) -> None:
    """Enter each cell in its own front, and in all on the way there from its earlier neighbours'.
    With no room in `graph.patterns`, only count."""
    offsets, neighbours, patterns = graph.offsets, graph.neighbours, graph.patterns
    for cell in range(len(homes)):
        for k in range(offsets[cell], offsets[cell + 1] + 1):
            front = homes[neighbours[k] if k < offsets[cell + 1] else cell]
            while 0 <= front <= homes[cell] and latest[front] != cell:
                if len(patterns):
                    patterns[cursors[front]] = cell
                cursors[front] += 1
                latest[front] = cell
                front = graph.parents[front]
