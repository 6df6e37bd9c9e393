"""The processes that share a file, each with some of its pieces. By default there is one."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from isomass.support.arrays import Floats

if TYPE_CHECKING:
    from isomass.mesh import Mesh


@dataclass(frozen=True)
class Crew:
    """All processes make the same calls in the same order.

    `gather` lists a small item from each, and an error inside `together` is raised in all.
    `comm` is their MPI communicator.
    """

    rank: int = 0
    size: int = 1
    gather: Callable[[Any], list[Any]] = lambda item: [item]
    together: Callable[[], AbstractContextManager[None]] = nullcontext
    comm: Any = None

    def share(self, count: int) -> range:
        """This process's run of `count` things."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def sum(self, numbers: Any) -> Any:
        """The sum over processes."""
        return sum(self.gather(numbers))

    def span(self, ends: Floats) -> Floats:
        """The least `ends[..., 0]` and the greatest `ends[..., 1]`, as a last axis. NaN is none."""
        lows, highs = np.moveaxis(np.array(self.gather(ends)), -1, 0)
        return np.stack([np.fmin.reduce(lows), np.fmax.reduce(highs)], axis=-1)

    def extent(self, mesh: "Mesh") -> Floats:
        """The least and the greatest coordinate along each axis, over all parts of a mesh."""
        from isomass.mesh import geometry_of

        ends = geometry_of(mesh).extent if mesh.n_cells else np.full(2 * mesh.dim, np.nan)
        return self.span(ends.reshape(2, -1).T)


ONE = Crew()
