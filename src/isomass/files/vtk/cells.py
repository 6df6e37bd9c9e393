"""VTK's cell types, reduced to segments, polygons, standard solids and polyhedra."""

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Part, whole_numbers
from isomass.files.limits import MOST_FACE_CORNERS, MOST_REUSE
from isomass.files.ragged import ranges, table_cells, take_cells, with_faces
from isomass.files.request import Request
from isomass.files.vtk.dataset import Dataset
from isomass.mesh.cells import Cells
from isomass.mesh.submesh import chained
from isomass.support.arrays import Indices, offsets_from

_POLY_LINE, _STRIP, _PIXEL, _VOXEL, _QUADRATIC_POLYGON, _POLYHEDRON = 4, 6, 8, 11, 36, 42
_LINEAR = (3, 5, *range(8, 17))
_PRISMS = {15: 5, 16: 6}  # The sides of the base, by type.

# The types of each dimension and number of corners, where 0 stands for all the nodes. Every
# type lists its corners first.
_TYPES = {
    (0, 0): (0, 1, 2),
    (1, 2): (3, _POLY_LINE, 21, 35, 68, 75),
    (2, 3): (5, _STRIP, 22, 34, 69, 76),
    (2, 4): (_PIXEL, 9, 23, 28, 30, 70, 77),
    (2, 0): (7, _QUADRATIC_POLYGON),
    (3, 4): (10, 24, 71, 78),
    (3, 5): (14, 27, 37, 74, 81),
    (3, 6): (13, 26, 31, 32, 73, 80),
    (3, 8): (_VOXEL, 12, 25, 29, 33, 72, 79),
    (3, 10): (15,),
    (3, 12): (16,),
    (3, 0): (_POLYHEDRON,),
}


def checked_rows(offsets: np.ndarray, items: np.ndarray) -> Cells:
    """Split `items` at a file's own offsets. Raises InputError unless those rise within them."""
    offsets = whole_numbers(offsets)
    if offsets[0] != 0 or offsets[-1] != len(items) or (np.diff(offsets) < 0).any():
        raise InputError("it is cut off or damaged: its offsets do not fit its connectivity")
    return Cells(offsets_from(np.diff(offsets)), whole_numbers(items))


def poly_data(lists: list[Cells | None]) -> tuple[np.ndarray, Cells]:
    """Return the types and cells of vertices, lines, polygons and strips. Any may be None."""
    given = [each or table_cells(np.zeros((0, 1), int)) for each in lists]
    return np.repeat([2, _POLY_LINE, 7, _STRIP], [len(each) for each in given]), chained(given)


def face_streams(stream: np.ndarray, starts: np.ndarray, types: np.ndarray) -> tuple[Cells, Cells]:
    """Return each cell's faces and each face's points, from the older layout of polyhedra.

    There a polyhedron is its number of faces, then each face's size and points.
    """
    stream, rows = whole_numbers(stream), np.flatnonzero(types == _POLYHEDRON)
    counts = np.zeros(len(types), dtype=np.int64)
    counts[rows] = stream[starts[rows]]
    if not ((counts >= 0) & (counts <= MOST_FACE_CORNERS)).all() or counts.sum() > len(stream):
        raise InputError("it is damaged in the faces of its polyhedra")
    first, at = offsets_from(counts), starts.astype(np.int64) + 1
    heads = np.empty(first[-1], dtype=np.int64)
    for k in range(counts.max(initial=0)):  # The k-th face of every cell at once.
        rows = rows[counts[rows] > k]
        heads[first[rows] + k] = at[rows]
        at[rows] += 1 + stream[at[rows]]
    sizes = stream[heads]
    if sizes.min(initial=0) < 0 or sizes.sum(dtype=float) > len(stream):
        raise InputError("it is damaged in the faces of its polyhedra")
    faces = Cells(offsets_from(sizes), stream[ranges(heads + 1, sizes)])
    return Cells(first, np.arange(len(heads), dtype=first.dtype)), faces


def corner_cells(dataset: Dataset, request: Request) -> tuple[Part, np.ndarray]:
    """Return the cells by their corners, and the number of the VTK cell behind each."""
    types, cells = whole_numbers(dataset.types).reshape(len(dataset.types)), dataset.cells
    assert cells is not None
    table = np.full((2, 256), -1)
    for shape, codes in _TYPES.items():
        table[:, codes] = np.reshape(shape, (2, 1))
    dims, corners = table[:, types.clip(-1, 255)]
    if (dims < 0).any():
        raise InputError(f"it has cells of VTK type {types[dims < 0][0]}, which is not read")
    sizes = np.diff(cells.offsets)
    corners = np.where(corners, corners, sizes // (1 + (types == _QUADRATIC_POLYGON)))
    short = (sizes < corners) & ~np.isin(types, (_POLY_LINE, _STRIP))
    if (wrong := short | ((sizes > corners) & np.isin(types, _LINEAR))).any():
        cell = np.argmax(wrong)
        raise InputError(
            f"its cell {cell} has {sizes[cell]} points, too {'few' if short[cell] else 'many'} "
            "for its type"
        )
    dims = np.where((dims == 2) & (corners < 3), corners // 2, dims)  # Polygons without area.

    # A poly-line or a strip gives one cell for each run of two or three points.
    runs = np.isin(types, (_POLY_LINE, _STRIP))
    counts = np.where(runs, (sizes - corners + 1).clip(0), 1)
    origins = np.repeat(np.arange(len(types)), counts)
    if counts.max() > 1:
        request.note("split poly-lines and triangle strips, whose parts each carry their value")
    offsets = offsets_from(corners[origins])
    nodes = cells.nodes[ranges(ranges(cells.offsets[:-1], counts), corners[origins])]
    for kind, positions in ((_PIXEL, (2,)), (_VOXEL, (2, 6))):
        at = np.add.outer(offsets[:-1][types[origins] == kind], positions)
        nodes[at], nodes[at + 1] = nodes[at + 1], nodes[at]

    reduced = Cells(offsets, nodes)
    if faces := _faces(types, cells, dataset.faces, origins):
        reduced = with_faces(reduced, *faces)
    curved = (sizes > corners) & ~runs
    return Part(dataset.points, reduced, dims[origins], curved[origins]), origins


def _faces(
    types: np.ndarray, cells: Cells, given: tuple[Cells, Cells] | None, origins: np.ndarray
) -> tuple[Indices, Cells] | None:
    """Return the faces of polyhedra, and of prisms on pentagons and hexagons."""
    owners, groups = [], []
    if len(rows := np.flatnonzero(types == _POLYHEDRON)):
        if given is None or not np.diff(given[0].offsets)[rows].all():
            raise InputError("it is damaged: it has polyhedra without faces")
        listing = take_cells(given[0], rows)
        if listing.nodes.min() < 0 or listing.nodes.max() >= len(given[1]):
            raise InputError("it is damaged: a polyhedron names a face that does not exist")
        corners = np.diff(given[1].offsets)[listing.nodes].sum(dtype=np.int64)
        if corners > MOST_REUSE * len(given[1].nodes):
            raise InputError(f"it is damaged: its faces are each used over {MOST_REUSE} times")
        owners.append(np.repeat(rows, np.diff(listing.offsets)))
        groups.append(take_cells(given[1], listing.nodes))
    for kind, n in _PRISMS.items():
        if len(rows := np.flatnonzero(types == kind)):
            sides = [(k, (k + 1) % n, (k + 1) % n + n, k + n) for k in range(n)]
            for face in (range(n - 1, -1, -1), range(n, 2 * n), *sides):
                owners.append(rows)
                groups.append(table_cells(cells.nodes[np.add.outer(cells.offsets[rows], face)]))
    if not owners:
        return None
    owner, pool = np.concatenate(owners), chained(groups)
    first = offsets_from(np.bincount(owner, minlength=len(types))[origins])
    return first, take_cells(pool, np.argsort(owner, kind="stable"))
