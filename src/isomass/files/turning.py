"""Cells turned as other programs expect: polygons anticlockwise, and solids right side out."""

import numpy as np

from isomass.mesh import Mesh, geometry_of
from isomass.mesh.cells import Cells, Faces
from isomass.mesh.sides import take_faces
from isomass.support.arrays import Flags, Indices, offsets_from, owners

_MIRRORED = ((0, 2, 1, 3), (0, 3, 2, 1, 4), (0, 2, 1, 3, 5, 4), (0, 3, 2, 1, 4, 7, 6, 5))


def positive_cells(mesh: Mesh) -> Cells:
    """Return the mesh's cells, each with a positive signed area or volume."""
    topology = geometry_of(mesh).topology
    cells, inverted = topology.cells, topology.signs < 0
    if mesh.dim == 1 or (cells.faces is None and not inverted.any()):
        return cells
    if mesh.dim == 2:
        return Cells(cells.offsets, _reversed(cells.offsets, cells.nodes, inverted))
    nodes, sizes, faces = cells.nodes.copy(), np.diff(cells.offsets), cells.faces
    if faces is not None:  # A mesh's own faces may turn either way, but its sides all turn alike.
        general = np.diff(faces.first) > 0
        sizes[general] = 0
        sides = take_faces(topology.sides, general)
        turned = _reversed(sides.offsets, sides.nodes, inverted[general][owners(sides.first)])
        faces = Faces(offsets_from(np.diff(topology.sides.first) * general), sides.offsets, turned)
    for order in _MIRRORED:
        starts = cells.offsets[:-1][inverted & (sizes == len(order)), None]
        nodes[starts + np.arange(len(order))] = cells.nodes[starts + order]
    return Cells(cells.offsets, nodes, faces)


def _reversed(offsets: Indices, nodes: Indices, chosen: Flags) -> Indices:
    """Return the nodes with the chosen rings reversed. Each keeps its first node."""
    ring = owners(offsets)
    starts = offsets[ring]
    steps = np.arange(len(nodes)) - starts
    return nodes[starts + np.where(chosen[ring], -steps % np.diff(offsets)[ring], steps)]
