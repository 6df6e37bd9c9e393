"""What the edges of each column are like, which decides how it is remapped."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.thin import THIN
from isomass.overlap.moments import SNAP
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices
from isomass.support.jit import inline, int64, kernel_noalloc
from isomass.support.lanes import greater

UNRELATED, MOVED, SWEPT, APART, EMPTY = range(5)
"""The kinds of column. As in `remap`, edges with as many layers are a move of the source's, and a
small move between fixed ends is swept. Sides that are apart do not overlap, and in an empty
column one has no thickness."""

FAULTY, HAS_FLAT, HAS_THIN, HAS_SLIVER = 1, 2, 4, 8
"""The traits of one side of a column. A sliver is no thicker than the round-off of its edges."""

ROUND_OFF = 32 * EPSILON
"""Ends of a column that differ by this share of its largest coordinate count as equal."""


class Side(NamedTuple):
    """The source or the target of some columns."""

    edges: Floats  # a row for each column, or one for all
    spans: Indices  # for each row, the first and the last edge that is not NaN
    traits: Indices

    @classmethod
    def of(cls, edges: Floats) -> "Side":
        side = cls(edges, np.empty((len(edges), 2), INDEX), np.empty(len(edges), INDEX))
        _describe(side)
        return side

    def take(self, columns: Indices) -> "Side":
        """Return a row for each of the `columns`."""
        return Side(*(part.take(columns, axis=0, mode="clip") for part in self))  # type: ignore[arg-type]

    def ends(self) -> Floats:
        """Return the first and the last edge of each row."""
        return np.take_along_axis(self.edges, self.spans, axis=1)


def kinds_of(source: Side, target: Side, count: int, may_sweep: bool) -> Indices:
    """Return the kind of each of so many columns."""
    kinds = np.empty(count, INDEX)
    _classify(source, target, may_sweep, kinds)
    return kinds


@inline
def column_of(side: Side, column: int) -> tuple[Floats, int, int]:
    """Return a column's edges, the number of its first layer, and its traits."""
    row = min(column, len(side.edges) - 1)
    first = side.spans[row, 0]
    return side.edges[row, first : side.spans[row, 1] + 1], first, side.traits[row]


@inline
def _differ_widely(one: float, other: float) -> bool:
    return ((one > 0) & (one < 2 * THIN * other)) | ((other > 0) & (other < 2 * THIN * one))


@kernel_noalloc
def _describe(side: Side) -> None:
    for row in range(len(side.edges)):
        x, first, last = side.edges[row], 0, side.edges.shape[1] - 1
        while last > 0 and x[last] != x[last]:
            last -= 1
        while first < last and x[first] != x[first]:
            first += 1
        x = x[first : last + 1]
        sign, floor = 1.0 if x[-1] >= x[0] else -1.0, 4 * ROUND_OFF * greater(abs(x[0]), abs(x[-1]))
        traits, before, odd = FAULTY * np.isinf(floor), 0.0, int64(len(x) < 3)
        for i in range(len(x) - 2):  # A first look, in vector lanes.
            one, other = sign * (x[i + 1] - x[i]), sign * (x[i + 2] - x[i + 1])
            odd += not (one > floor + 2 * THIN * other) & (other > floor + 2 * THIN * one)
        for i in range(len(x) - 1 if odd else 0):
            size = sign * (x[i + 1] - x[i])
            if not size > floor:
                traits |= HAS_FLAT if size == 0 else HAS_SLIVER if size > 0 else FAULTY
                size = before if size == 0 else size
            if _differ_widely(size, before):
                traits |= HAS_THIN
            before = size
        side.spans[row, 0], side.spans[row, 1], side.traits[row] = first, last, traits


@kernel_noalloc
def _classify(source: Side, target: Side, may_sweep: bool, kinds: Indices) -> None:
    for column in range(len(kinds)):
        (s, _, ours), (t, _, theirs) = column_of(source, column), column_of(target, column)
        if not (abs(s[-1] - s[0]) > 0 and abs(t[-1] - t[0]) > 0):
            kinds[column] = EMPTY
        elif min(s[0], s[-1]) >= max(t[0], t[-1]) or min(t[0], t[-1]) >= max(s[0], s[-1]):
            kinds[column] = APART
        elif len(s) != len(t) or (ours | theirs) & HAS_FLAT or (s[-1] > s[0]) != (t[-1] > t[0]):
            kinds[column] = UNRELATED
        else:
            sign = 1.0 if s[-1] > s[0] else -1.0
            tolerance = 2 * SNAP * greater(abs(s[0]), abs(s[-1]))
            swept = may_sweep and greater(abs(t[0] - s[0]), abs(t[-1] - s[-1])) <= tolerance
            for i in range(len(s) - 1):  # A layer may not give up more than it has.
                swept = swept and sign * (s[i + 1] - t[i]) >= 0 and sign * (t[i + 1] - s[i]) >= 0
                if not swept:
                    break
            kinds[column] = SWEPT if swept else MOVED
