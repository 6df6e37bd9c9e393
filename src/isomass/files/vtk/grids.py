"""VTK's structured datasets: placed in space, stitched from pieces, and made grids or cells."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import GridPart
from isomass.files.data import Fields
from isomass.files.limits import MOST_REUSE
from isomass.files.ragged import table_cells
from isomass.files.vtk.dataset import COPIED, GHOSTS, HIDDEN, Dataset
from isomass.support.arrays import Flags
from isomass.support.memory import require_memory

_BOXES = {1: 3, 2: 8, 3: 11}  # The types of a line, a pixel and a voxel.


def place_image(dataset: Dataset) -> None:
    """Give an image its axes, or its points if it is turned."""
    assert dataset.image is not None
    origin, spacing, direction = dataset.image
    start = np.array(origin if len(origin) else np.zeros(3), dtype=float).reshape(3)
    steps = np.array(spacing if len(spacing) else np.ones(3), dtype=float).reshape(3)
    turn = np.array(direction if len(direction) else np.eye(3), dtype=float).reshape(3, 3)
    axes = [h * np.arange(a, b + 1) for h, (a, b) in zip(steps, dataset.extent, strict=True)]
    if not dataset.is_turned:
        dataset.axes = [first + edges for first, edges in zip(start, axes, strict=True)]
    else:
        dataset.points = start + _grid_points(axes) @ turn.T


def stitched(pieces: list[Dataset]) -> list[Dataset]:
    """Join pieces, which may overlap, into one dataset over all their extents. Holes are hidden.

    Pieces stay apart if they would leave most of it empty, or disagree on where a node lies.
    """
    if len(pieces) < 2:
        return pieces
    kinds = {(piece.cells is None, piece.axes is None) for piece in pieces}
    if len(kinds) > 1 or pieces[0].cells is not None:
        raise InputError("it is damaged: its pieces are of different kinds")
    ends = np.concatenate([piece.extent for piece in pieces], axis=1)
    whole = Dataset(extent=np.column_stack([ends.min(axis=1), ends.max(axis=1)]))
    n_cells, n_points = whole.counts()
    names = [{"", *piece.fields, *piece.point_fields} for piece in pieces]
    given = sum(p.counts()[1] * len(own) for p, own in zip(pieces, names, strict=True))
    if n_points * len(set().union(*names)) > MOST_REUSE * given:
        return pieces
    require_room(whole)
    whole.fields[GHOSTS] = np.full(n_cells, HIDDEN, dtype=np.uint8)
    if pieces[0].axes is None:
        whole.points = np.zeros((n_points, 3), pieces[0].points.dtype)
    else:
        whole.axes = [np.zeros(size) for size in whole.sizes]
    for piece in pieces:
        starts = piece.extent[:, 0] - whole.extent[:, 0]
        nodes = _numbers(starts, piece.sizes, whole.sizes)
        cells = _numbers(starts, *([max(n - 1, 1) for n in d.sizes] for d in (piece, whole)))
        if whole.axes and piece.axes:
            for edges, own, start in zip(whole.axes, piece.axes, starts, strict=True):
                edges[start : start + len(own)] = own
        else:
            whole.points[nodes] = piece.points
        flags = piece.fields.setdefault(GHOSTS, np.zeros(len(cells), np.uint8))
        _paste(whole.fields, piece.fields, cells, flags.astype(np.uint8) & COPIED == 0, n_cells)
        _paste(whole.point_fields, piece.point_fields, nodes, slice(None), n_points)
        whole.units |= piece.units
    return [whole] if all(_lies_in(piece, whole) for piece in pieces) else pieces


def _lies_in(piece: Dataset, whole: Dataset) -> bool:
    """Return whether a piece's nodes are where the whole has them, to a hundredth of a cell."""
    starts = piece.extent[:, 0] - whole.extent[:, 0]
    if whole.axes and piece.axes:
        triples = zip(whole.axes, piece.axes, starts, strict=True)
        pairs = [(edges[start : start + len(own)], own) for edges, own, start in triples]
    else:
        pairs = [(whole.points[_numbers(starts, piece.sizes, whole.sizes)], piece.points)]
    cell = max(float(np.ptp(own, axis=0).max()) for _, own in pairs) / max(piece.sizes)
    return all(np.abs(theirs - own).max() <= 0.01 * cell for theirs, own in pairs)


def as_grid(dataset: Dataset) -> GridPart:
    """Return the dataset with arrays indexed `[i, j, k]`, without the axes of one node."""
    shape = [size for size in dataset.sizes if size > 1]

    def indexed(values: np.ndarray, shape: list[int]) -> np.ndarray:
        return values.reshape(*values.shape[:-1], *shape[::-1]).swapaxes(-len(shape), -1)

    return GridPart(
        dataset.axes or np.moveaxis(indexed(dataset.points.T, shape), 0, -1),
        tuple(reversed(range(len(shape)))),
        {name: indexed(v, [size - 1 for size in shape]) for name, v in dataset.fields.items()},
        {name: indexed(v, shape).reshape(v.shape) for name, v in dataset.point_fields.items()},
    )


def with_cells(dataset: Dataset) -> Dataset:
    """Return the dataset with its cells listed one by one."""
    require_room(dataset, 400)
    shape = [size for size in dataset.sizes if size > 1][::-1]
    numbers = np.arange(math.prod(shape)).reshape(shape)
    corners = itertools.product((slice(-1), slice(1, None)), repeat=len(shape))
    table = np.column_stack([numbers[corner].ravel() for corner in corners])
    points = _grid_points(dataset.axes) if dataset.axes else dataset.points
    types = np.full(len(table), _BOXES[len(shape)])
    return replace(dataset, points=points, types=types, cells=table_cells(table))


def require_room(dataset: Dataset, per_point: float = 100) -> None:
    """Refuse a grid that cannot fit in memory."""
    n_cells, n_points = dataset.counts()
    require_memory(per_point * n_points, f"a grid of {n_cells:,} cells", "crop it")


def _grid_points(axes: list[np.ndarray]) -> np.ndarray:
    return np.column_stack([each.ravel("F") for each in np.meshgrid(*axes, indexing="ij")])


def _numbers(starts: np.ndarray, sizes: Sequence[int], whole: Sequence[int]) -> np.ndarray:
    """Return the positions in the whole of a box of that size."""
    ranges = [start + np.arange(size) for start, size in zip(starts, sizes, strict=True)]
    return np.ravel_multi_index(np.ix_(*ranges), whole, mode="clip", order="F").ravel("F")


def _paste(whole: Fields, piece: Fields, places: np.ndarray, own: Flags | slice, size: int) -> None:
    for name, values in piece.items():
        if name not in whole:
            zeros = np.zeros((*values.shape[:-1], size), values.dtype)
            whole[name] = np.ma.masked_array(zeros, True)
        whole[name] = whole[name].astype(np.result_type(whole[name], values), copy=False)
        if whole[name].shape[:-1] != values.shape[:-1]:
            raise InputError(f"the number of components of {name!r} differs between its pieces")
        whole[name][..., places[own]] = values[..., own]
