"""Which cells moved, between two meshes that share their topology."""

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Flags, Floats, Indices, indices
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.threads import run_blocks


def moved_points(source: Geometry, target: Geometry) -> Flags:
    """Return whether each point moved."""
    moved = np.empty(len(source.points), bool)
    old, new = source.points.ravel(), target.points.ravel()
    run_blocks(_compare, len(moved), old, new, source.n_coordinates, moved, block=2**17)
    return moved


def unmoved_cells(source: Geometry, target: Geometry) -> Indices:
    """Return the cells of which no point moved."""
    moved, unmoved = moved_points(source, target), np.empty(len(source), bool)
    run_blocks(_find_unmoved, len(source), source.corners, moved, unmoved)
    return indices(unmoved)


def moves_widely(source: Geometry, target: Geometry, share: float) -> bool:
    """Return whether a sample of the points shows that more than `share` of them moved."""
    step = (len(source.points) // 200) | 1
    differ = source.points[::step] != target.points[::step]
    return np.count_nonzero(differ) > share * differ.size


@kernel_noalloc
def _compare(start: int, stop: int, old: Floats, new: Floats, width: int, moved: Flags) -> None:
    old, new = old[start * width : stop * width], new[start * width : stop * width]
    moved = moved[start:stop]
    if width == 2:
        for i in range(len(moved)):
            moved[i] = (old[2 * i] != new[2 * i]) | (old[2 * i + 1] != new[2 * i + 1])
        return
    for i in range(len(moved)):
        moved[i] = False
        for k in range(width * i, width * i + width):
            moved[i] |= old[k] != new[k]


@kernel_noalloc
def _find_unmoved(start: int, stop: int, corners: Corners, moved: Flags, unmoved: Flags) -> None:
    _, offsets, nodes = corners
    for cell in range(uint32(start), uint32(stop)):
        k, end = offsets[cell], offsets[cell + 1]
        while k < end and not moved[uint32(nodes[uint32(k)])]:
            k += 1
        unmoved[cell] = k == end
