"""How far the quadratics of neighbouring cells disagree, which tells smooth fields from others."""

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.frames import CellFrames, offsets_of
from isomass.mesh.topology import CellNeighbours
from isomass.reconstruction.bounds import local_bounds
from isomass.support.arrays import Floats
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.threads import run_blocks


def roughness(mesh: Geometry, values: Floats, quadratics: Floats) -> Floats:
    """Return the greatest jump between two quadratics, midway between their cells, among each cell
    and those that share a point with it. Cells whose `values` are NaN count for nothing."""
    jumps = np.empty(len(mesh))
    frames = mesh.space.frames(mesh, 1)
    run_blocks(
        _jumps, len(mesh), mesh.topology.cell_neighbours, frames, (values, quadratics), jumps
    )
    return local_bounds(mesh.topology, jumps, jumps)[1]


@inline
def value_at(quadratics: Floats, cell: int, x: float, y: float, z: float, dim: int) -> float:
    """Return a cell's quadratic at an offset from its centroid."""
    c = quadratics
    if dim == 1:
        return c[cell, 0] + x * (c[cell, 1] + x * c[cell, 2])
    if dim == 2:
        along_x = c[cell, 1] + x * c[cell, 3] + y * c[cell, 4]
        return c[cell, 0] + x * along_x + y * (c[cell, 2] + y * c[cell, 5])
    along_x = c[cell, 1] + x * c[cell, 4] + y * c[cell, 5] + z * c[cell, 6]
    along_y = c[cell, 2] + y * c[cell, 7] + z * c[cell, 8]
    return c[cell, 0] + x * along_x + y * along_y + z * (c[cell, 3] + z * c[cell, 9])


@kernel_noalloc
def _jumps(
    start: int,
    stop: int,
    neighbours: CellNeighbours,
    frames: CellFrames,
    field: tuple[Floats, Floats],
    jumps: Floats,
) -> None:
    (offsets, targets), (values, quadratics), dim = neighbours, field, int64(frames.dim)
    for cell in range(uint32(start), uint32(stop)):
        most = 0.0
        for k in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
            other = uint32(targets[k])
            if targets[k] >= 0 and values[other] == values[other]:
                x, y, z = offsets_of(frames, cell, frames.centroids, other, dim)
                ours = value_at(quadratics, cell, 0.5 * x, 0.5 * y, 0.5 * z, dim)
                x, y, z = (
                    offsets_of(frames, other, frames.centroids, cell, dim)
                    if frames.curved
                    else (-x, -y, -z)
                )
                most = max(
                    most, abs(ours - value_at(quadratics, other, 0.5 * x, 0.5 * y, 0.5 * z, dim))
                )
        jumps[cell] = most if values[cell] == values[cell] else np.nan
