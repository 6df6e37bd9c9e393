"""Local bounds: the least and greatest value among the cells that share a point with a cell."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.topology import Topology
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.threads import run_blocks


class EdgeRange(NamedTuple):
    """Values that some points contribute as well: those known on the boundary."""

    nodes: Indices
    lower: Floats
    upper: Floats


def local_bounds(
    topology: Topology, lower: Floats, upper: Floats, edge: EdgeRange | None = None
) -> tuple[Floats, Floats]:
    """The least `lower` and greatest `upper` round each cell. NaN counts for nothing.

    It goes through the points, which is cheaper than listing each cell's neighbours.
    """
    stars, empty = topology.node_cells, topology.buffers.empty
    count = len(stars.node_offsets) - 1
    node_low, node_high = empty(count), empty(count)
    run_blocks(_extremes, count, stars.node_offsets, stars.cells, lower, upper, node_low, node_high)
    if edge is not None:
        np.fmin.at(node_low, edge.nodes, edge.lower)
        np.fmax.at(node_high, edge.nodes, edge.upper)
    low, high = empty(len(lower)), empty(len(lower))
    run_blocks(_extremes, len(low), stars.offsets, stars.nodes, node_low, node_high, low, high)
    return low, high


@kernel_noalloc
def _extremes(
    start: int,
    stop: int,
    offsets: Indices,
    members: Indices,
    lower: Floats,
    upper: Floats,
    low: Floats,
    high: Floats,
) -> None:
    for i in range(uint32(start), uint32(stop)):
        least, most = np.inf, -np.inf
        for k in range(uint32(offsets[i]), uint32(offsets[i + 1])):
            member = uint32(members[k])
            least = lower[member] if lower[member] < least else least
            most = upper[member] if upper[member] > most else most
        low[i], high[i] = least, most
