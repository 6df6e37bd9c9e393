"""Local bounds: the least and greatest value among the cells that share a point with a cell."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from isomass.mesh.topology import Topology
from isomass.support.arrays import Bounds, Floats, Indices
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.threads import run_blocks

if TYPE_CHECKING:
    from isomass.reconstruction.reconstructor import Reconstructor, SourceField


class BoundaryRange(NamedTuple):
    """Values that some points contribute as well: those known on the boundary."""

    nodes: Indices
    lower: Floats
    upper: Floats


def donor_bounds(donors: "Reconstructor", field: "SourceField", coefficients: Floats) -> Bounds:
    """Return the range of the field round each donor."""
    return donors.local_bounds(field.values, donors.boundary_range(field))


def local_bounds(
    topology: Topology, lower: Floats, upper: Floats, known: BoundaryRange | None = None
) -> Bounds:
    """Return the least `lower` and greatest `upper` round each cell. NaN counts for nothing.

    It goes through the points, which is cheaper than listing each cell's neighbours.
    """
    node_cells, empty = topology.node_cells, topology.buffers.empty
    count = len(node_cells.node_offsets) - 1
    at_nodes, at_cells = (empty(count), empty(count)), (empty(len(lower)), empty(len(lower)))
    run_blocks(
        _extremes, count, node_cells.node_offsets, node_cells.cells, (lower, upper), at_nodes
    )
    if known is not None:
        np.fmin.at(at_nodes[0], known.nodes, known.lower)
        np.fmax.at(at_nodes[1], known.nodes, known.upper)
    run_blocks(_extremes, len(lower), node_cells.offsets, node_cells.nodes, at_nodes, at_cells)
    return at_cells


@kernel_noalloc
def _extremes(
    start: int, stop: int, offsets: Indices, members: Indices, ends: Bounds, out: Bounds
) -> None:
    (lower, upper), (low, high) = ends, out
    for i in range(uint32(start), uint32(stop)):
        least, most = np.inf, -np.inf
        for k in range(uint32(offsets[i]), uint32(offsets[i + 1])):
            member = uint32(members[k])
            least = lower[member] if lower[member] < least else least
            most = upper[member] if upper[member] > most else most
        low[i], high[i] = least, most
