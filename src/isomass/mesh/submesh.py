"""Some cells of a mesh as a mesh of their own."""

from collections.abc import Sequence

import numpy as np

from isomass.mesh.cells import Cells, Faces
from isomass.mesh.curve import curve_keys, sorting
from isomass.mesh.geometry import Geometry
from isomass.mesh.sides import join_faces, take_faces
from isomass.mesh.topology import Topology
from isomass.support.arrays import INDEX, Indices, offsets_from
from isomass.support.jit import kernel_noalloc, prefetch


def take_cells(topology: Topology, chosen: Indices) -> tuple[Cells, Indices]:
    """Return the `chosen` cells with points numbered by first use, and the points' old indices."""
    cells = topology.cells
    offsets = offsets_from(np.diff(cells.offsets).take(chosen))
    nodes, numbers = np.empty(offsets[-1], INDEX), np.full(topology.n_points, -1, INDEX)
    used = np.empty(min(topology.n_points, len(nodes)), INDEX)
    count = _renumber(cells.offsets, cells.nodes, chosen, numbers, nodes, used)
    faces = None
    if cells.faces is not None:
        taken = take_faces(cells.faces, chosen)
        faces = Faces(taken.first, taken.offsets, numbers[taken.nodes])
    return Cells(offsets, nodes, faces), used[:count]


def chained(blocks: Sequence[Cells]) -> Cells:
    """Return the cells of all the blocks, in order."""
    faces, zero = None, np.zeros(1, INDEX)
    if any(block.faces for block in blocks):
        faces = join_faces(
            [b.faces or Faces(zero.repeat(len(b) + 1), zero, zero[:0]) for b in blocks]
        )
    starts = offsets_from([len(block.nodes) for block in blocks])
    ends = [block.offsets[1:] + start for block, start in zip(blocks, starts, strict=False)]
    offsets = np.concatenate([zero, *ends], dtype=INDEX)
    return Cells(offsets, np.concatenate([block.nodes for block in blocks]), faces)


def renamed(cells: Cells, names: Indices) -> Cells:
    """Return the cells with `names[p]` for each point `p`."""
    faces = cells.faces and cells.faces._replace(nodes=names[cells.faces.nodes])
    return Cells(cells.offsets, names.take(cells.nodes), faces)


def along_curve(geometry: Geometry, chosen: Indices | None = None) -> tuple[Geometry, Indices]:
    """Return the mesh, or its `chosen` cells, sorted along Morton's curve, and their old places."""
    keys = curve_keys(geometry.centroids, geometry.sizes)
    order = sorting(keys) if chosen is None else chosen[sorting(keys[chosen])]
    cells, used = take_cells(geometry.topology, order)
    topology = geometry.topology.with_cells(len(used), cells)
    ordered = Geometry.first(topology, geometry.points.take(used, axis=0))
    ordered.sizes = geometry.sizes
    return ordered, order


@kernel_noalloc
def _renumber(
    offsets: Indices, nodes: Indices, chosen: Indices, numbers: Indices, new: Indices, used: Indices
) -> int:
    place = 0
    for i in range(len(chosen)):  # Both loops jump about in memory, and so look ahead.
        cell = chosen[i]
        prefetch(offsets, chosen[min(i + 32, len(chosen) - 1)])
        prefetch(nodes, offsets[chosen[min(i + 16, len(chosen) - 1)]])
        for k in range(offsets[cell], offsets[cell + 1]):
            new[place] = nodes[k]
            place += 1
    count = 0
    for place in range(len(new)):
        node = new[place]
        prefetch(numbers, new[min(place + 32, len(new) - 1)])
        if numbers[node] < 0:
            numbers[node], used[count] = count, node
            count += 1
        new[place] = numbers[node]
    return count
