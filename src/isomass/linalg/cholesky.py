"""Solve with the graph's Laplacian plus a diagonal of `shifts` that changes from call to call.

A cell with an infinite shift stays at zero and takes no part, so a small subset costs little. This
is a multifrontal Cholesky factorisation that keeps each front's Schur complement. Only fronts whose
shifts changed, and the cuts above those, are factored again, so a wide plateau is factored once.

It is our own because qdldl and SuperLU factor the whole matrix anew at each call, and take 2 to 7
times as long on fields with plateaus.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import diags_array

from isomass.linalg import multigrid
from isomass.linalg.dissection import Graph
from isomass.support.arrays import INDEX, Floats, Indices
from isomass.support.jit import inline, kernel, kernel_reassoc

U = np.uint64  # An unsigned index cannot wrap round, which lets a loop be vectorised.

_WORK = 30_000  # The most multiplications for each cell; multigrid is cheaper beyond.
_ALL_WORK = 6e9  # The most in all, which keeps the factors to about a gigabyte.

# The columns of the table of fronts. Children and siblings count from 1, so 0 is none.
_PIVOTS, _SIZE, _PLACE, _ROOM, _STALE, _CHILD, _SIBLING = range(7)


class Fronts(NamedTuple):
    """The factors, with each front's block at its own place in `pool`."""

    table: NDArray[np.int64]
    members: Indices  # the cells of each front that take part, laid out as `Graph.patterns`
    shifts: Floats  # those that the factors belong to
    pool: Floats


class Cholesky:
    """Keeps the factors for the last shifts. An answer's bits do not depend on earlier calls."""

    def __init__(self, graph: Graph) -> None:
        table, members = np.zeros((len(graph.parents), 7), np.int64), np.empty_like(graph.patterns)
        self.fronts = Fronts(table, members, np.full(len(graph.order), np.inf), np.empty(0))
        self.graph, self.used = graph, 0

    def solve(self, shifts: Floats, right: Floats) -> None:
        """Overwrite `right`, which is zero where `shifts` is infinite, with the solution.

        Each connected component needs a cell with a shift above zero.
        """
        graph, held = self.graph, shifts < np.inf
        if self._plan(shifts) > min(_WORK * float(np.count_nonzero(held)), _ALL_WORK):
            system = graph.laplacian()[held][:, held] + diags_array(shifts[held])
            right[held] = multigrid.solver(system)(right[held])
            return
        if self.used > len(self.fronts.pool):  # Start afresh, to drop the places outgrown.
            self.fronts.shifts[:], self.fronts.table[:], self.used = np.inf, 0, 0
            self._plan(shifts)
            self.fronts = self.fronts._replace(pool=np.empty(self.used * 3 // 2))
        _factor(graph, self.fronts, *np.empty((2, len(shifts)), INDEX))
        _substitute(graph.pattern_offsets, self.fronts, right, np.empty(len(shifts)))

    def _plan(self, shifts: Floats) -> float:
        marks = np.full(len(shifts), -1, INDEX)
        self.used, work = _plan(self.graph, self.fronts, shifts, marks, self.used)
        return work


@kernel
def _plan(
    graph: Graph, fronts: Fronts, shifts: Floats, marks: Indices, used: int
) -> tuple[int, float]:
    """List the members of each front that has changed, and give it a place in the pool.

    Returns the pool's size and the multiplications of all fronts.
    """
    offsets, neighbours, parents = graph.offsets, graph.neighbours, graph.parents
    starts, patterns = graph.pattern_offsets, graph.patterns
    table, members, before, _ = fronts
    work = 0.0
    for front in range(len(parents)):
        table[front, _CHILD] = 0
    for front in range(len(parents)):
        base, stale = starts[front], table[front, _STALE] != 0
        for k in range(base, starts[front + 1]):
            stale |= shifts[patterns[k]] != before[patterns[k]]
        if stale:
            pivots = size = 0
            for cell in range(graph.fronts[front], graph.fronts[front + 1]):
                if shifts[cell] < np.inf:
                    pivots += 1
                    marks[cell] = front
                    for k in range(offsets[cell], offsets[cell + 1]):
                        marks[neighbours[k]] = front
            child = table[front, _CHILD] - 1
            while child >= 0:
                for k in range(table[child, _PIVOTS], table[child, _SIZE]):
                    marks[members[starts[child] + k]] = front
                child = table[child, _SIBLING] - 1
            for k in range(base, starts[front + 1]):
                if shifts[patterns[k]] < np.inf and marks[patterns[k]] == front:
                    members[base + size] = patterns[k]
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
def _factor(graph: Graph, fronts: Fronts, slots: Indices, targets: Indices) -> None:
    """Assemble and eliminate the stale fronts. Each is an upper triangle, packed by rows."""
    offsets, neighbours, starts = graph.offsets, graph.neighbours, graph.pattern_offsets
    table, members, shifts, pool = fronts
    for front in range(len(table)):
        if not table[front, _STALE]:
            continue
        table[front, _STALE] = 0
        base, pivots, size = starts[front], table[front, _PIVOTS], table[front, _SIZE]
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
                targets[r] = slots[members[starts[child] + r]]
            for r in range(first, last):
                row, source = _row(targets[r], size), U(table[child, _PLACE]) + _row(r, last)
                for c in range(U(r), U(last)):
                    block[row + U(targets[c])] += pool[source + c]
            child = table[child, _SIBLING] - 1
        _eliminate(block, pivots, size)


@inline
def _row(r: int, size: int) -> np.uint64:
    """Return the place where column 0 of row `r` would be."""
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
def _substitute(starts: Indices, fronts: Fronts, x: Floats, y: Floats) -> None:
    """Solve in place, forwards and then backwards. `y` takes a front's share of `x`."""
    table, members, _, pool = fronts
    count = len(table)
    for turn in range(2 * count):
        front = turn if turn < count else 2 * count - 1 - turn
        base, pivots, size = U(starts[front]), table[front, _PIVOTS], table[front, _SIZE]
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
