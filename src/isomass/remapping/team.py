"""What a remap needs to know of other processes. This class is the case that there are none."""

from typing import Any, Literal

import numpy as np

from isomass.mesh.connectivity import components
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Flags, Floats, Indices

Side = Literal["source", "target"]


class Team:
    """In a larger team each process has its own cells and copies of those round them, and all
    processes call these methods in the same order."""

    alone = True

    def own(self, side: Side, weights: Floats) -> Floats:
        """`weights`, with zero for copies."""
        return weights

    def refresh(self, side: Side, *arrays: np.ndarray) -> None:
        """Overwrite the values of copies with those of their originals. Cells are the last axis."""

    def sum(self, numbers: Floats) -> Floats:
        """The sum over processes."""
        return numbers

    def any(self, flag: bool) -> bool:
        """Whether `flag` is true in any process."""
        return flag

    def gather(self, item: Any) -> list[Any]:
        """The small `item` of every process."""
        return [item]

    def extremes(self, values: Floats) -> tuple[float, float]:
        """The least and greatest of all `values` but NaN."""
        return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)

    def components(self, side: Side, mesh: Geometry, members: Flags) -> tuple[int, Indices]:
        """Number the sets of `members` that hang together."""
        return (
            mesh.topology.components
            if members.all()
            else components(mesh.topology.node_cells, members)
        )


ALONE = Team()
