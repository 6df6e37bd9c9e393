"""Layers of quadrilaterals or hexahedra that thicken towards the boundary."""

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Flags, indices

_GROWTH = 1.15


def thickening_layers(mesh: Geometry) -> tuple[Flags, Flags] | None:
    """Return the cells of the last such layer, and those of the one before; None if there are
    none."""
    (offsets, targets), volumes, count = mesh.topology.cell_neighbours, mesh.sections, 2 * mesh.dim
    if mesh.dim == 1:
        return None
    sides = indices(targets < 0)
    outer = np.searchsorted(offsets, sides, "right") - 1
    boxes = np.diff(offsets)[outer] == count
    outer, rank = outer[boxes], (sides - offsets[outer])[boxes]
    inner = targets[offsets[outer] + (rank ^ (2 if mesh.dim == 2 else 1))]
    outer, inner = outer[inner >= 0], inner[inner >= 0]
    grows = (volumes[outer] > _GROWTH * volumes[inner]) & (np.diff(offsets)[inner] == count)
    outer, inner = outer[grows], inner[grows]
    beside = targets[offsets[inner, None] + np.arange(count)]
    beside = np.where(beside >= 0, beside, inner[:, None])
    grows = (volumes[inner, None] > _GROWTH * volumes[beside]).any(axis=1)
    if not grows.any():
        return None
    last, before = np.zeros((2, len(mesh)), bool)
    last[outer[grows]], before[inner[grows]] = True, True
    return last, before & ~last
