"""Local bounds: the least and greatest value among the cells that share a point with a cell."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from isomass.mesh.topology import Topology
from isomass.support.arrays import Bounds, Floats, Indices
from isomass.support.jit import kernel, kernel_noalloc, uint32
from isomass.support.threads import BLOCK, run_blocks

if TYPE_CHECKING:
    from isomass.reconstruction.reconstructor import Fitted, Reconstructor


class BoundaryRange(NamedTuple):
    """Values that some points contribute as well: those known on the boundary."""

    nodes: Indices
    lower: Floats
    upper: Floats


def donor_bounds(donors: "Reconstructor", fitted: "Fitted") -> Bounds:
    """Return the range of the field round each donor."""
    return fitted.nearest


def local_bounds(
    topology: Topology, lower: Floats, upper: Floats, known: BoundaryRange | None = None
) -> Bounds:
    """Return the least `lower` and greatest `upper` round each cell. NaN counts for nothing.

    It goes through the points, which is cheaper than listing each cell's neighbours.
    """
    if topology.is_lattice and known is None:
        return _lattice_bounds(topology, lower, upper)
    least, most = at_points(topology, lower, upper)
    if known is not None:
        np.fmin.at(least, known.nodes, known.lower)
        np.fmax.at(most, known.nodes, known.upper)
    return from_points(topology, least, most)


def at_points(topology: Topology, lower: Floats, upper: Floats) -> Bounds:
    """Return the least `lower` and greatest `upper` of the cells round each point."""
    return _over(
        topology, topology.node_cells.node_offsets, topology.node_cells.cells, lower, upper
    )


def from_points(topology: Topology, lower: Floats, upper: Floats) -> Bounds:
    """Return the least `lower` and greatest `upper` of the points of each cell."""
    return _over(topology, topology.node_cells.offsets, topology.node_cells.nodes, lower, upper)


def _over(topology: Topology, offsets: Indices, members: Indices, *ends: Floats) -> Bounds:
    count, empty = len(offsets) - 1, topology.buffers.empty
    out = empty(count), empty(count)
    run_blocks(_extremes, count, offsets, members, ends, out)
    return out


def _lattice_bounds(topology: Topology, lower: Floats, upper: Floats) -> Bounds:
    """Return the same by index arithmetic, a line of cells at a time."""
    shape, periodic = (
        (1, 1, *topology.shape)[-3:],
        (False, False, *topology.periodic[: topology.dim])[-3:],
    )
    out = topology.buffers.empty(len(lower)), topology.buffers.empty(len(lower))
    ends, bounds = (
        (pair[0].reshape(shape), pair[1].reshape(shape)) for pair in ((lower, upper), out)
    )
    run_blocks(
        _line_extremes, shape[0] * shape[1], periodic, ends, bounds, block=4 * BLOCK // shape[2] + 1
    )
    for row in np.array([0, -1])[list(topology.poles)]:
        for end, bound, extreme in zip(ends, bounds, (np.fmin, np.fmax), strict=True):
            bound[..., row] = extreme(bound[..., row], extreme.reduce(end[0, :, row]))
    return out


@kernel
def _line_extremes(
    start: int, stop: int, periodic: tuple[bool, ...], ends: Bounds, out: Bounds
) -> None:
    nx, ny, nz = ends[0].shape
    least, most = np.empty(nz + 2), np.empty(nz + 2)
    for line in range(start, stop):
        i, j = divmod(line, ny)
        for k in range(nz + 2):
            least[k], most[k] = np.inf, -np.inf
        for a in range(i - 1, i + 2):
            for b in range(j - 1, j + 2):
                if (periodic[0] or 0 <= a < nx) and (periodic[1] or 0 <= b < ny):
                    lower, upper = ends[0][a % nx, b % ny], ends[1][a % nx, b % ny]
                    for k in range(nz):
                        least[k + 1] = lower[k] if lower[k] < least[k + 1] else least[k + 1]
                        most[k + 1] = upper[k] if upper[k] > most[k + 1] else most[k + 1]
        if periodic[2]:
            least[0], least[nz + 1], most[0], most[nz + 1] = least[nz], least[1], most[nz], most[1]
        low, high = out[0][i, j], out[1][i, j]
        for k in range(nz):
            one = least[k] if least[k] < least[k + 1] else least[k + 1]
            other = most[k] if most[k] > most[k + 1] else most[k + 1]
            low[k] = one if one < least[k + 2] else least[k + 2]
            high[k] = other if other > most[k + 2] else most[k + 2]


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
