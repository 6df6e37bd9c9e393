"""A fixed pattern of neighbour exchanges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.support.arrays import Indices

Rows = TypeVar("Rows", np.ndarray, list[np.ndarray])
Post = dict[int, np.ndarray]
"""By rank, a block with a row for each field."""


@dataclass(frozen=True)
class ExchangePattern:
    """By rank, the cells whose values go to it, and the cells that take what comes from it."""

    comm: MpiCommunicator
    sends: dict[int, Indices]
    receives: dict[int, Indices]

    def move(self, rows: np.ndarray, into: np.ndarray) -> np.ndarray:
        """Move columns of `rows` into those of `into`, and return that."""
        return self.place(self.post(list(rows), rows.dtype), into)

    def reversed(self) -> "ExchangePattern":
        """Return the way back."""
        return ExchangePattern(self.comm, self.receives, self.sends)

    def post(self, rows: Sequence[np.ndarray], dtype: np.dtype) -> Post:
        """Send the `rows` in one message to each neighbour, and return what comes."""
        outgoing, incoming = (
            {rank: np.empty((len(rows), len(cells)), dtype) for rank, cells in side.items()}
            for side in (self.sends, self.receives)
        )
        for rank, cells in self.sends.items():
            for row, part in zip(rows, outgoing[rank], strict=True):
                row.take(cells, out=part, mode="clip")
        if self.comm.rank in outgoing:
            incoming[self.comm.rank] = outgoing[self.comm.rank]
        self.comm.swap(outgoing, incoming)
        return incoming

    def place(self, post: Post, into: Rows, first: int = 0) -> Rows:
        """Put the rows that came, from the `first` on, in their cells. It needs no other rank."""
        for rank, cells in self.receives.items():
            for row, part in zip(into, post[rank][first:], strict=False):
                row[cells] = part
        return into


def by_rank(cells: Indices, sizes: dict[int, int]) -> dict[int, Indices]:
    """Cut a list of cells into consecutive parts, of the given size for each rank."""
    return dict(zip(sizes, np.split(cells, np.cumsum([*sizes.values()], dtype=int)), strict=False))
