"""What work needs to know of other processes. These classes are the case that there are none.

Under MPI all processes call the same methods in the same order; see `distributed`.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import numpy as np

from isomass.support.arrays import Floats

Item = TypeVar("Item")
Numbers = TypeVar("Numbers", bound=int | np.integer | np.ndarray)


class Communicator:
    """One process, which works alone."""

    rank, size = 0, 1

    def together(self) -> AbstractContextManager[None]:
        """Return a block whose errors are raised in every process."""
        return nullcontext()

    def gather(self, item: Item) -> list[Item]:
        """Return the small `item` of every process."""
        return [item]

    def sum(self, numbers: Numbers) -> Numbers:
        """Return the sum over processes."""
        return numbers

    def least(self, numbers: Floats) -> Floats:
        """Return the least of each entry over processes."""
        return numbers

    def any(self, flag: bool | np.bool_) -> bool:
        """Return whether `flag` is true in any process."""
        return bool(flag)

    def extremes(self, values: Floats) -> tuple[float, float]:
        """Return the least and the greatest of all processes' `values`, NaN aside."""
        ends = np.fmin.reduce(values, initial=np.inf), -np.fmax.reduce(values, initial=-np.inf)
        least, most = self.least(np.array(ends))
        return least, -most

    def span(self, ends: Floats) -> Floats:
        """Return the least `ends[..., 0]` and the greatest `ends[..., 1]`, NaN aside."""
        lows, highs = np.moveaxis(np.array(self.gather(ends)), -1, 0)
        return np.stack([np.fmin.reduce(lows), np.fmax.reduce(highs)], axis=-1)

    def share(self, count: int) -> range:
        """Return this process's run of `count` things."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)


SERIAL = Communicator()


class Halo:
    """The cells of a working mesh that are copies of other processes' cells. Here it is empty."""

    comm = SERIAL

    def owned(self, weights: Floats) -> Floats:
        """Return `weights` with zero in the halo."""
        return weights

    def refresh(self, *arrays: np.ndarray) -> None:
        """Overwrite the halo of `arrays`, whose last axis is the cells, with the owners' values."""


NO_HALO = Halo()
