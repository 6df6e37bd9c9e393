"""Solve with the graph's Laplacian plus a diagonal of `shifts` that changes from call to call.

A cell with an infinite shift stays at zero and takes no part, so a small subset costs little. This
is a multifrontal Cholesky factorisation that keeps each front's Schur complement. Only fronts whose
shifts changed, and the cuts above those, are factored again, so a wide plateau is factored once.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import diags_array

from isomass.linalg import multigrid
from isomass.linalg.dissection import Graph
from isomass.support.arrays import INDEX, Floats, Indices
from isomass.support.jit import inline, kernel, kernel_reassoc

U = np.uint64  # An unsigned index cannot wrap round, which lets a loop be vectorised.

_WORK = 30_000  # The most multiplications for each cell; multigrid is cheaper beyond.
_ALL_WORK = 6e9  # The most in all, which keeps the factors to about a gigabyte.
_KEPT = 2**29  # The most bytes of factors that are kept between steps.

# The columns of the table of fronts. Children and siblings count from 1, so 0 is none.
_PIVOTS, _SIZE, _PLACE, _ROOM, _STALE, _CHILD, _SIBLING = range(7)


class Frontal:
    """The factors for the last shifts. An answer's bits do not depend on earlier calls."""

    def __init__(self, graph: Graph) -> None:
        self.shifts = np.full(len(graph.order), np.inf)
        self.table = np.zeros((len(graph.parents), 7), np.int64)
        self.members = np.empty_like(graph.rims)  # Each front's share of its rim.
        self.pool, self.used = np.empty(0), 0

    def solve(self, graph: Graph, shifts: Floats, right: Floats) -> None:
        """Overwrite `right`, which is zero where `shifts` is infinite. Each part needs a shift."""
        held = shifts < np.inf
        if self._plan(graph, shifts) > min(_WORK * float(np.count_nonzero(held)), _ALL_WORK):
            system = graph.laplacian()[held][:, held] + diags_array(shifts[held])
            right[held] = multigrid.solver(system)(right[held])
            return
        if self.used > len(self.pool):  # Start afresh, which drops the places that were outgrown.
            self.shifts[:], self.table[:], self.used = np.inf, 0, 0
            self._plan(graph, shifts)
            self.pool = np.empty(self.used * 3 // 2)
        layout, count = (graph.rim_offsets, self.members, self.table, self.pool), len(shifts)
        _factor(graph.offsets, graph.neighbours, *layout, shifts, *np.empty((2, count), INDEX))
        _substitute(*layout, right, np.empty(count))

    def _plan(self, graph: Graph, shifts: Floats) -> float:
        tree = (graph.offsets, graph.neighbours, graph.fronts, graph.parents, graph.rims)
        layout = (graph.rim_offsets, self.members, self.table)
        marks = np.full(len(shifts), -1, INDEX)
        self.used, work = _plan(*tree, *layout, shifts, self.shifts, marks, self.used)
        return work


_spares: WeakKeyDictionary[Graph, Frontal] = WeakKeyDictionary()


def solve(graph: Graph, shifts: Floats, right: Floats) -> None:
    """`Frontal.solve`, from the factors that the last call on this graph left, if they are free."""
    factors = _spares.pop(graph, None) or Frontal(graph)
    factors.solve(graph, shifts, right)
    if factors.pool.nbytes <= _KEPT:
        _spares[graph] = factors


@kernel
def _plan(
    offsets: Indices,
    neighbours: Indices,
    fronts: Indices,
    parents: Indices,
    rims: Indices,
    rim_offsets: Indices,
    members: Indices,
    table: np.ndarray,
    shifts: Floats,
    before: Floats,
    marks: Indices,
    used: int,
) -> tuple[int, float]:
    """List the members of each front that has changed, and give it a place in the pool.

    Returns the pool's size and the multiplications of all fronts.
    """
    work = 0.0
    for front in range(len(parents)):
        table[front, _CHILD] = 0
    for front in range(len(parents)):
        base, stale = rim_offsets[front], table[front, _STALE] != 0
        for k in range(base, rim_offsets[front + 1]):
            stale |= shifts[rims[k]] != before[rims[k]]
        if stale:
            pivots = size = 0
            for cell in range(fronts[front], fronts[front + 1]):
                if shifts[cell] < np.inf:
                    pivots += 1
                    marks[cell] = front
                    for k in range(offsets[cell], offsets[cell + 1]):
                        marks[neighbours[k]] = front
            child = table[front, _CHILD] - 1
            while child >= 0:
                for k in range(table[child, _PIVOTS], table[child, _SIZE]):
                    marks[members[rim_offsets[child] + k]] = front
                child = table[child, _SIBLING] - 1
            for k in range(base, rim_offsets[front + 1]):
                if shifts[rims[k]] < np.inf and marks[rims[k]] == front:
                    members[base + size] = rims[k]
                    size += 1
            table[front, _PIVOTS], table[front, _SIZE], table[front, _STALE] = pivots, size, 1
            need = size * (size + 1) // 2
            if need > table[front, _ROOM]:
                table[front, _PLACE], table[front, _ROOM] = used, need + need // 4
                used += table[front, _ROOM]
        whole, rest = float(table[front, _SIZE]), table[front, _SIZE] - table[front, _PIVOTS]
        work += (whole * whole * whole - float(rest) * rest * rest) / 6
        parent = parents[front]
        if parent >= 0:
            table[front, _SIBLING], table[parent, _CHILD] = table[parent, _CHILD], front + 1
            table[parent, _STALE] |= stale
    for cell in range(len(shifts)):
        before[cell] = shifts[cell]
    return used, work


@kernel
def _factor(
    offsets: Indices,
    neighbours: Indices,
    rim_offsets: Indices,
    members: Indices,
    table: np.ndarray,
    pool: Floats,
    shifts: Floats,
    slots: Indices,
    targets: Indices,
) -> None:
    """Assemble and eliminate the stale fronts. Each is an upper triangle, packed by rows."""
    for front in range(len(table)):
        if not table[front, _STALE]:
            continue
        table[front, _STALE] = 0
        base, pivots, size = rim_offsets[front], table[front, _PIVOTS], table[front, _SIZE]
        block = pool[table[front, _PLACE] : table[front, _PLACE] + size * (size + 1) // 2]
        for k in range(len(block)):
            block[k] = 0.0
        for r in range(size):
            slots[members[base + r]] = r
        for r in range(pivots):
            cell, row = members[base + r], _row(r, size)
            block[row + U(r)] = offsets[cell + 1] - offsets[cell] + shifts[cell]
            for k in range(offsets[cell], offsets[cell + 1]):
                if neighbours[k] > cell and shifts[neighbours[k]] < np.inf:
                    block[row + U(slots[neighbours[k]])] -= 1.0
        child = table[front, _CHILD] - 1
        while child >= 0:
            first, last = table[child, _PIVOTS], table[child, _SIZE]
            for r in range(first, last):
                targets[r] = slots[members[rim_offsets[child] + r]]
            for r in range(first, last):
                row, source = _row(targets[r], size), U(table[child, _PLACE]) + _row(r, last)
                for c in range(U(r), U(last)):
                    block[row + U(targets[c])] += pool[source + c]
            child = table[child, _SIBLING] - 1
        _eliminate(block, pivots, size)


@inline
def _row(r: int, size: int) -> Any:
    """Where column 0 of row `r` would be."""
    return U(r * (2 * size - r - 1) >> 1)


@kernel
def _eliminate(block: Floats, pivots: int, size: int) -> None:
    """Turn the first rows into the factor, with its diagonal inverted, and the rest into the Schur
    complement."""
    for r in range(size):
        row, done = _row(r, size), r if r < pivots else pivots
        columns = range(U(r), U(size))
        for k in range(0, done - 3, 4):
            a, b, c, d = _row(k, size), _row(k + 1, size), _row(k + 2, size), _row(k + 3, size)
            p, q, s, t = block[a + U(r)], block[b + U(r)], block[c + U(r)], block[d + U(r)]
            for j in columns:
                near, far = p * block[a + j] + q * block[b + j], s * block[c + j] + t * block[d + j]
                block[row + j] -= near + far
        for k in range(done & ~3, done):
            a = _row(k, size)
            p = block[a + U(r)]
            for j in columns:
                block[row + j] -= p * block[a + j]
        if r < pivots:
            inverse = 1 / np.sqrt(block[row + U(r)])
            for j in columns:
                block[row + j] *= inverse
            block[row + U(r)] = inverse


@kernel_reassoc
def _substitute(
    rim_offsets: Indices, members: Indices, table: np.ndarray, pool: Floats, x: Floats, y: Floats
) -> None:
    """Solve in place, forwards and then backwards. `y` takes a front's share of `x`."""
    count = len(table)
    for turn in range(2 * count):
        front = turn if turn < count else 2 * count - 1 - turn
        base, pivots, size = U(rim_offsets[front]), table[front, _PIVOTS], table[front, _SIZE]
        if pivots == 0:
            continue
        for j in range(U(size)):
            y[j] = x[U(members[base + j])]
        for step in range(pivots):
            r = step if turn < count else pivots - 1 - step
            row, own = U(table[front, _PLACE]) + _row(r, size), y[r]
            if turn < count:
                own *= pool[row + U(r)]
                for j in range(U(r + 1), U(size if own else 0)):
                    y[j] -= own * pool[row + j]
            else:
                for j in range(U(r + 1), U(size)):
                    own -= pool[row + j] * y[j]
                own *= pool[row + U(r)]
            y[r] = own
        for j in range(U(size if turn < count else pivots)):
            x[U(members[base + j])] = y[j]
