"""Lists of cells, as readers and writers pick, join and tabulate them."""

import numpy as np

from isomass.mesh.cells import Cells, Faces
from isomass.mesh.sides import take_faces
from isomass.mesh.submesh import chained
from isomass.support.arrays import INDEX, Flags, Indices, offsets_from, owners, rows


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the ranges `starts[k] : starts[k] + sizes[k]`, end to end."""
    offsets = offsets_from(sizes)
    return np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])


def take_cells(cells: Cells, chosen: np.ndarray) -> Cells:
    """Return the chosen cells, with their faces. Points keep their numbers."""
    offsets, places = rows(cells.offsets, chosen)
    return Cells(offsets, cells.nodes[places], cells.faces and take_faces(cells.faces, chosen))


def table_cells(table: np.ndarray, used: np.ndarray | None = None) -> Cells:
    """Return a cell for each row of `table`, of the entries that are `used`."""
    if used is None:
        return Cells(offsets_from(np.full(len(table), table.shape[1])), table.ravel())
    return Cells(offsets_from(used.sum(axis=1)), table[used])


def with_faces(cells: Cells, first: Indices, polygons: Cells) -> Cells:
    """Give cell `c` the faces `polygons[first[c]:first[c + 1]]`, and if any, just their points."""
    cell = owners(polygons.offsets[first])
    nodes = polygons.nodes[np.lexsort((polygons.nodes, cell))]
    fresh = (np.diff(cell, prepend=-1) != 0) | (np.diff(nodes, prepend=0) != 0)
    sizes = np.bincount(cell[fresh], minlength=len(cells))
    both = chained([cells, Cells(offsets_from(sizes), nodes[fresh])])
    cells = take_cells(both, np.arange(len(cells)) + len(cells) * (sizes > 0))
    return Cells(cells.offsets, cells.nodes, Faces(first, polygons.offsets, polygons.nodes))


def without_collapsed_faces(faces: Faces) -> Faces:
    """Drop each point that a face names twice in a row, and the faces that are left without area.

    A cell that would have no face keeps them as they are.
    """
    sizes, face = np.diff(faces.offsets), owners(faces.offsets)
    previous = np.arange(len(face)) - 1
    previous[faces.offsets[:-1][sizes > 0]] += sizes[sizes > 0]
    distinct = faces.nodes != faces.nodes[previous]
    kept = np.bincount(face[distinct], minlength=len(sizes)) > 2
    if distinct.all() and kept.all():
        return faces
    cell, n_cells = owners(faces.first), len(faces.first) - 1
    vanishing = (np.bincount(cell[kept], minlength=n_cells) == 0)[cell] & (sizes > 0)
    distinct, kept = (distinct & kept[face]) | vanishing[face], kept | vanishing
    return Faces(
        offsets_from(np.bincount(cell[kept], minlength=n_cells)),
        offsets_from(np.bincount(face[distinct], minlength=len(sizes))[kept]),
        faces.nodes[distinct],
    )


def padded(cells: Cells, fill: int | np.ndarray) -> np.ndarray:
    """Return the cells' points as a table, padded with `fill`: one value, or one for each row."""
    sizes = np.diff(cells.offsets)
    table = np.full((len(cells), sizes.max()), np.reshape(fill, (-1, 1)), dtype=INDEX)
    table[np.arange(table.shape[1]) < sizes[:, None]] = cells.nodes
    return table


def reverse_rows(table: np.ndarray, chosen: Flags) -> None:
    """Reverse in place the chosen rows of a table padded with -1. Each keeps its first entry."""
    sizes, columns = (table[chosen] >= 0).sum(axis=1, keepdims=True), np.arange(table.shape[1])
    back = np.where(columns < sizes, -columns % sizes, columns)
    table[chosen] = np.take_along_axis(table[chosen], back, axis=1)
