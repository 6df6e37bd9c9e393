"""Layers of no real thickness, such as an ocean model keeps where a layer has vanished.

Their values are stale, and must set no neighbour's slopes or bounds. They still give their mass.
"""

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Flags, Floats, indices, owners, rows
from isomass.support.comm import Halo

THIN = 1e-6
"""A cell is thin below this share of both the volume and the thickness of a face neighbour."""

_LAYERS = 8  # Thin cells pass their neighbours' sizes on so far, which is beyond any stencil.


def thin_cells(mesh: Geometry, halo: Halo) -> Flags | None:
    """Return which cells are thin but have a volume; None if no cell is."""
    extremes = halo.comm.extremes(mesh.volumes)
    if extremes[0] >= THIN * extremes[1]:
        return None
    volumes, neighbours = mesh.volumes, mesh.topology.cell_neighbours
    offsets, places = rows(neighbours.offsets, small := indices(volumes < THIN * extremes[1]))
    inner = neighbours.targets[places] >= 0
    cells, others = small[owners(offsets)[inner]], neighbours.targets[places][inner]
    lengths = mesh.box_sizes.max(axis=1)
    own = np.array([volumes, volumes / np.where(volumes > 0, lengths, 1) ** (mesh.dim - 1)])
    sizes: Floats = own.copy()
    for _ in range(_LAYERS):
        beside = (own[:, cells] < THIN * sizes[:, others]).all(axis=0)
        for row in sizes:
            np.maximum.at(row, cells[beside], row[others[beside]])
        halo.refresh(sizes)
    thin = (sizes[0] > volumes) & (volumes > 0)
    return thin if thin.any() else None
