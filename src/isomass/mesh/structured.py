"""The cells of a structured mesh, by index arithmetic. Cells and nodes are both in C order."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from isomass.mesh.cells import Cells
from isomass.mesh.connectivity import COLLAPSED, UNMATCHED
from isomass.mesh.seams import BoundaryFaces
from isomass.support.arrays import INDEX, Floats, Indices, offsets_from
from isomass.support.jit import kernel_noalloc

_CORNERS = {
    1: [(0,), (1,)],
    2: [(0, 0), (1, 0), (1, 1), (0, 1)],
    3: [(i, j, k) for k in (0, 1) for i, j in [(0, 0), (1, 0), (1, 1), (0, 1)]],
}
# A cell's sides at the low and the high end of each axis.
_ENDS = {1: [(0, 1)], 2: [(3, 1), (0, 2)], 3: [(0, 1), (2, 3), (4, 5)]}


def node_numbers(shape: tuple[int, ...]) -> Indices:
    """Return the index of each node, in an array with one more entry than cells along each axis."""
    nodes = tuple(count + 1 for count in shape)
    return np.arange(math.prod(nodes), dtype=INDEX).reshape(nodes)


def product_points(axes: Sequence[Floats]) -> Floats:
    """Return a row for each combination of one coordinate from each axis."""
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))


def structured_cells(shape: tuple[int, ...]) -> Cells:
    """Return the segments, quadrilaterals or hexahedra of a structured mesh."""
    steps = _steps(shape)
    offsets = offsets_from(np.broadcast_to(len(steps), math.prod(shape)))
    firsts = node_numbers(shape)[(slice(-1),) * len(shape)]
    return Cells(offsets, (firsts[..., None] + steps).ravel())


def joined_nodes(
    shape: tuple[int, ...], periodic: tuple[bool, ...], poles: tuple[bool, bool]
) -> Indices:
    """Return for each node its image in the first period, or the first node of its pole."""
    numbers = node_numbers(shape)
    for axis in np.flatnonzero(periodic):
        along = np.moveaxis(numbers, axis, 0)
        along[-1] = along[0]
    for end in np.array([0, -1])[list(poles)]:
        numbers[:, end] = numbers[0, end]
    return numbers.ravel()


def cells_across(
    shape: tuple[int, ...], periodic: tuple[bool, ...], poles: tuple[bool, bool]
) -> Indices:
    """Return the cell across each side: UNMATCHED on the boundary, and COLLAPSED at a pole."""
    cells, steps = np.arange(math.prod(shape), dtype=INDEX), np.empty(2 * len(shape), INDEX)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    steps[np.array(_ENDS[len(shape)])] = np.outer(strides, [-1, 1])
    across = np.empty((len(cells), len(steps)), INDEX)
    _add_steps(steps, across)
    table, numbers = across.reshape(*shape, -1), cells.reshape(shape)
    for axis, sides in enumerate(_ENDS[len(shape)]):
        for end, side, is_pole in zip((0, -1), sides, poles, strict=True):
            beyond = COLLAPSED if is_pole and axis == 1 else UNMATCHED
            rim: Any = (slice(None),) * axis + (end, ..., side)
            table[rim] = numbers.take(-1 - end, axis) if periodic[axis] else beyond
    return across.ravel()


def twin_sides(across: Indices, dim: int) -> Indices:
    """Return for each side the side of the cell `across` it, or else the mark that it has there."""
    facing, ends = np.empty(2 * dim, INDEX), np.array(_ENDS[dim])
    facing[ends] = ends[:, ::-1]
    table = across.reshape(-1, 2 * dim)
    return np.where(table >= 0, table * INDEX(2 * dim) + facing, table).ravel()


def boundary_faces(nx: int, ny: int) -> BoundaryFaces:
    """Return the outer edges in 2D: at the first and last `i`, then the first and last `j`."""
    i, j = np.arange(nx), np.arange(ny)
    cells = np.concatenate([j, (nx - 1) * ny + j, i * ny, i * ny + ny - 1])
    side = np.repeat(np.ravel(_ENDS[2]), [ny, ny, nx, nx])
    steps = _steps((nx, ny))[np.column_stack([side, (side + 1) % 4])]
    nodes = (cells + cells // ny)[:, None] + steps
    faces = Cells(np.arange(0, nodes.size + 1, 2, dtype=INDEX), nodes.astype(INDEX).ravel())
    return BoundaryFaces((4 * cells + side).astype(INDEX), cells.astype(INDEX), faces)


def _steps(shape: tuple[int, ...]) -> Indices:
    corners = np.array(_CORNERS[len(shape)]).T
    return np.ravel_multi_index(tuple(corners), [count + 1 for count in shape]).astype(INDEX)


@kernel_noalloc
def _add_steps(steps: Indices, table: Indices) -> None:
    for cell in range(len(table)):
        for side in range(len(steps)):
            table[cell, side] = cell + steps[side]


@kernel_noalloc
def measure_quads(start: int, stop: int, nodes: Floats, sign: float, areas: Floats) -> int:
    """Fill rows of `areas`, times `sign`. `nodes[i]` is x, y, x, y, ... along a row.

    Return how many cells need a closer look: those that neither diagonal cuts into two triangles
    of that sign.
    """
    doubtful = 0
    for i in range(start, stop):
        near, far, row = nodes[i], nodes[i + 1], areas[i]
        for j in range(len(row)):
            x0, y0 = near[2 * j], near[2 * j + 1]
            x1, y1 = far[2 * j] - x0, far[2 * j + 1] - y0
            x2, y2 = far[2 * j + 2] - x0, far[2 * j + 3] - y0
            x3, y3 = near[2 * j + 2] - x0, near[2 * j + 3] - y0
            one, other = sign * (x1 * y2 - y1 * x2), sign * (x2 * y3 - y2 * x3)
            corner, twice = sign * (x1 * y3 - y1 * x3), one + other
            row[j] = 0.5 * twice
            cut = ((one >= 0) & (other >= 0)) | ((corner >= 0) & (corner <= twice))
            doubtful += not (cut & (twice > 0))
    return doubtful
