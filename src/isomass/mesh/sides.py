"""The sides of cells: end points in 1D, edges in 2D and faces in 3D.

The sides of one cell all turn the same way, and point outwards if its volume is positive.
"""

import numpy as np

from isomass.errors import InputError
from isomass.mesh.cells import Cells, Faces
from isomass.support.arrays import INDEX, Indices, offsets_from, owners, rows
from isomass.support.jit import kernel_noalloc
from isomass.support.threads import run_blocks

# By the number of points, in VTK's order. A hexahedron's sides run -x, +x, -y, +y, -z, +z.
_SOLIDS = {
    4: ((0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)),
    5: ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    6: ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    8: ((0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)),
}


def sides_of(cells: Cells, dim: int) -> Faces:
    """Return the sides of every cell, in cell order."""
    count = len(cells.nodes)
    if dim == 1:
        return Faces(cells.offsets, np.arange(count + 1, dtype=INDEX), cells.nodes)
    if dim == 2:
        ends = np.empty((count, 2), INDEX)
        ends[:, 0] = cells.nodes
        ends[:-1, 1] = cells.nodes[1:]
        ends[cells.offsets[1:] - 1, 1] = cells.nodes[cells.offsets[:-1]]
        return Faces(cells.offsets, np.arange(0, 2 * count + 1, 2, dtype=INDEX), ends.ravel())
    return _faces_of_solids(cells)


def _faces_of_solids(cells: Cells) -> Faces:
    kinds = np.diff(cells.offsets)
    groups: list[tuple[np.ndarray, Faces]] = []
    if cells.faces is not None:
        general = np.diff(cells.faces.first) > 0
        kinds[general] = 0
        groups.append((np.flatnonzero(general), take_faces(_aligned(cells.faces), general)))
    for size, faces in _SOLIDS.items():
        members = np.flatnonzero(kinds == size)
        if len(members):
            corners = cells.nodes.take(np.add.outer(cells.offsets[members], np.arange(size)))
            lengths = np.tile(np.array([len(face) for face in faces], INDEX), len(members))
            first = np.arange(len(members) + 1, dtype=INDEX) * len(faces)
            nodes = corners.take(np.concatenate(faces), axis=1).ravel()
            groups.append((members, Faces(first, offsets_from(lengths), nodes)))
    if len(groups) == 1:
        return groups[0][1]
    order = np.argsort(np.concatenate([members for members, _ in groups]))
    return take_faces(join_faces([faces for _, faces in groups]), order)


def take_faces(faces: Faces, chosen: np.ndarray) -> Faces:
    """Return the faces of the `chosen` cells."""
    first, kept = rows(faces.first, chosen)
    offsets, places = rows(faces.offsets, kept)
    return Faces(first, offsets, faces.nodes[places])


def join_faces(parts: list[Faces]) -> Faces:
    """Return the faces of several lists of cells, one list after another."""
    return Faces(
        offsets_from(np.concatenate([np.diff(part.first) for part in parts])),
        offsets_from(np.concatenate([np.diff(part.offsets) for part in parts])),
        np.concatenate([part.nodes for part in parts]),
    )


def _aligned(faces: Faces) -> Faces:
    """Return `faces`, with those reversed that turn against the first face of their cell."""
    turns = np.zeros(len(faces.offsets) - 1, INDEX)
    run_blocks(_turn, len(faces.first) - 1, faces, turns)
    if not turns.all():
        cell = owners(faces.first)[np.argmin(turns != 0)]
        raise InputError(f"the faces of cell {cell} do not join along their edges into one surface")
    face = owners(faces.offsets)
    places = np.arange(len(faces.nodes))
    mirrored = faces.offsets[face].astype(np.int64) + faces.offsets[face + 1] - 1 - places
    return faces._replace(nodes=faces.nodes[np.where(turns[face] > 0, places, mirrored)])


@kernel_noalloc
def _turn(start: int, stop: int, faces: Faces, turns: Indices) -> None:
    """Set `turns` to 1 or -1 so that two faces run along their shared edge in opposite ways."""
    first, offsets, nodes = faces
    for cell in range(start, stop):
        if first[cell] == first[cell + 1]:
            continue
        turns[first[cell]] = 1
        spreading = True
        while spreading:
            spreading = False
            for face in range(first[cell], first[cell + 1]):
                for other in range(first[cell], first[cell + 1]):
                    if turns[face] != 0 or turns[other] == 0:
                        continue
                    a = nodes[offsets[face + 1] - 1]
                    for b in nodes[offsets[face] : offsets[face + 1]]:
                        c = nodes[offsets[other + 1] - 1]
                        for d in nodes[offsets[other] : offsets[other + 1]]:
                            if a != b and ((a == d and b == c) or (a == c and b == d)):
                                turns[face] = turns[other] if a == d else -turns[other]
                                spreading = True
                            c = d
                        a = b
