"""Local bounds: the least and greatest value among the cells that share a point with a cell."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from isomass.mesh.topology import Topology
from isomass.support.arrays import Bounds, Floats, Indices
from isomass.support.jit import kernel, kernel_noalloc, uint32
from isomass.support.lanes import greater, in_lanes, lesser, like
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

    It goes through the points, which is cheaper than listing each cell's neighbours. The ends may
    be batches, if nothing is `known`.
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
    out = empty((count, *ends[0].shape[1:])), empty((count, *ends[0].shape[1:]))
    run_blocks(_extremes, count, offsets, members, ends, out)
    return out


def _lattice_bounds(topology: Topology, lower: Floats, upper: Floats) -> Bounds:
    """Return the same by index arithmetic, a line of cells at a time."""
    nx, ny, nz = (1, 1, *topology.shape)[-3:]
    periodic = (False, False, *topology.periodic[: topology.dim])[-3:]
    out = topology.buffers.empty(lower.shape), topology.buffers.empty(lower.shape)
    lines = [array.reshape(nx, ny, -1) for array in (lower, upper, *out)]
    lanes = lines[0].shape[2] // nz
    run_blocks(_line_extremes, nx * ny, periodic, lanes, *lines, block=4 * BLOCK // nz + 1)
    for row in np.array([0, -1])[list(topology.poles)]:
        for end, bound, extreme in zip((lower, upper), out, (np.fmin, np.fmax), strict=True):
            at_pole = bound.reshape(ny, nz, lanes)[:, row]
            extreme(at_pole, extreme.reduce(end.reshape(ny, nz, lanes)[:, row]), out=at_pole)
    return out


@kernel
def _line_extremes(
    start: int,
    stop: int,
    periodic: tuple[bool, ...],
    lanes: int,
    lowers: Floats,
    uppers: Floats,
    lows: Floats,
    highs: Floats,
) -> None:
    """A line holds `lanes` numbers for each of its cells."""
    nx, ny, size = lowers.shape
    least, most = np.empty(size + 2 * lanes), np.empty(size + 2 * lanes)  # with a cell at each end
    own_least, own_most = least[lanes:], most[lanes:]
    next_least, next_most = least[2 * lanes :], most[2 * lanes :]
    for line in range(start, stop):
        i, j = divmod(line, ny)
        for k in range(len(least)):
            least[k], most[k] = np.inf, -np.inf
        for a in range(i - 1, i + 2):
            for b in range(j - 1, j + 2):
                if (periodic[0] or 0 <= a < nx) and (periodic[1] or 0 <= b < ny):
                    lower, upper = lowers[a % nx, b % ny], uppers[a % nx, b % ny]
                    for k in range(size):
                        own_least[k] = lesser(lower[k], own_least[k])
                        own_most[k] = greater(upper[k], own_most[k])
        for k in range(lanes if periodic[2] else 0):
            least[k], own_least[size + k] = least[size + k], own_least[k]
            most[k], own_most[size + k] = most[size + k], own_most[k]
        low, high = lows[i, j], highs[i, j]
        for k in range(size):
            low[k] = lesser(lesser(least[k], own_least[k]), next_least[k])
            high[k] = greater(greater(most[k], own_most[k]), next_most[k])


@kernel_noalloc
def _extremes(
    start: int, stop: int, offsets: Indices, members: Indices, ends: Bounds, out: Bounds
) -> None:
    lower, upper = in_lanes(ends[0]), in_lanes(ends[1])
    low, high = in_lanes(out[0]), in_lanes(out[1])
    for i in range(uint32(start), uint32(stop)):
        least, most = like(low, np.inf), like(high, -np.inf)
        for k in range(uint32(offsets[i]), uint32(offsets[i + 1])):
            member = uint32(members[k])
            least, most = lesser(lower[member], least), greater(upper[member], most)
        low[i], high[i] = least, most
