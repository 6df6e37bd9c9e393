"""The warning for a source whose cells do not touch."""

import warnings

import numpy as np

from isomass.mesh.topology import Topology
from isomass.support.comm import Halo

_FEW = 8  # So many separate cells are plainly meant to be so.


def warn_of_lone_cells(topology: Topology, degree: int, halo: Halo) -> None:
    """Warn if a source has more than a few cells, and most have no neighbour for a slope."""
    if degree == 0 or topology.structured:
        return
    cells, open_sides = np.unique(topology.connectivity.boundary.cells, return_counts=True)
    offsets = topology.cell_neighbours.offsets
    counted = halo.owned(np.ones(topology.n_cells))
    alone = cells[open_sides == offsets[cells + 1] - offsets[cells]]
    lone, count = map(int, halo.comm.sum(np.array([counted[alone].sum(), counted.sum()])))
    if count > _FEW and 2 * lone > count:
        warnings.warn(
            f"{lone:,} of the source's {count:,} cells have no neighbour, because gaps or overlaps "
            "part their sides, so the remap is only first order in them: join their corners if "
            "they should touch, or else ask for degree 0",
            UserWarning,
            stacklevel=2,
        )
