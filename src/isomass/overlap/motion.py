"""Which cells moved, between two meshes that share their topology."""

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Flags, Floats, Indices, indices
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.threads import run_blocks


def moved_points(source: Geometry, target: Geometry) -> Flags:
    """Whether each point moved."""
    moved = np.empty(len(source.points), bool)
    run_blocks(
        _compare,
        len(moved),
        source.points.ravel(),
        target.points.ravel(),
        source.dim,
        moved,
        block=2**17,
    )
    return moved


def unmoved_cells(source: Geometry, target: Geometry) -> Indices:
    """The cells of which no point moved."""
    cells, still = source.topology.cells, np.empty(len(source), bool)
    run_blocks(
        _all_still, len(still), cells.offsets, cells.nodes, moved_points(source, target), still
    )
    return indices(still)


def moves_widely(source: Geometry, target: Geometry, share: float) -> bool:
    """Whether a sample of the points shows that more than `share` of them moved."""
    step = (len(source.points) // 200) | 1
    differ = source.points[::step] != target.points[::step]
    return np.count_nonzero(differ) > share * differ.size


@kernel_noalloc
def _compare(start: int, stop: int, old: Floats, new: Floats, dim: int, moved: Flags) -> None:
    old, new, moved = (
        old[start * dim : stop * dim],
        new[start * dim : stop * dim],
        moved[start:stop],
    )
    if dim == 2:
        for i in range(len(moved)):
            moved[i] = (old[2 * i] != new[2 * i]) | (old[2 * i + 1] != new[2 * i + 1])
        return
    for i in range(len(moved)):
        moved[i] = False
        for k in range(dim * i, dim * i + dim):
            moved[i] |= old[k] != new[k]


@kernel_noalloc
def _all_still(
    start: int, stop: int, offsets: Indices, nodes: Indices, moved: Flags, still: Flags
) -> None:
    for cell in range(uint32(start), uint32(stop)):
        k, end = offsets[cell], offsets[cell + 1]
        while k < end and not moved[uint32(nodes[uint32(k)])]:
            k += 1
        still[cell] = k == end
