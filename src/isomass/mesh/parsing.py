"""From what users pass to checked points and flat cells."""

import math
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.cells import Cells, Faces
from isomass.mesh.topology import Topology
from isomass.support.arrays import INDEX, MAX_INDEX, Floats, Indices, offsets_from, owners
from isomass.support.checks import as_floats, require_finite
from isomass.support.jit import kernel_noalloc
from isomass.support.memory import require_memory
from isomass.support.threads import run_blocks

Lists = Any  # Lists or arrays of point indices, nested and ragged in any way, or `Cells`.

_SIZES = {
    1: "a cell in 1D has 2",
    2: "a polygon has at least 3",
    3: "a cell in 3D has 4, 5, 6 or 8. For a flat mesh pass two coordinates, points[:, :2]; "
    "for other solids use Mesh.from_polyhedra",
}


def parse_points(points: ArrayLike) -> Floats:
    """Return a private `(n, d)` copy of finite coordinates."""
    array = as_floats(points, "points")
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3:
        hint = ": transpose them" if array.ndim == 2 and 1 <= len(array) <= 3 else ""
        raise InputError(
            f"points must have shape (n, 1), (n, 2) or (n, 3), not {array.shape}{hint}"
        )
    return copy_finite(array, np.empty(array.shape))


def copy_finite(points: Floats, copy: Floats) -> Floats:
    """Fill `copy` with the `points`, which must be finite."""
    if not points.flags.writeable:  # The kernel would compile again.
        copy[...] = points
        points = copy
    if any(run_blocks(_copy, points.size, points.ravel(), copy.ravel(), block=2**18)):
        require_finite(points, "the coordinates of points")
    return copy


def parse_cells(cells: Lists, n_points: int, dim: int) -> Cells:
    """Check index lists (ragged or padded with -1) or `Cells` against the points."""
    if not isinstance(cells, Cells):
        cells = Cells(*_flatten(cells, "cell", n_points))
    faces = cells.faces
    if faces is not None:
        faces = Faces(*map(_cast, faces))
        _check_range(faces.offsets[faces.first], faces.nodes, "cell", n_points)
    cells = Cells(_cast(cells.offsets), _cast(cells.nodes), faces)
    _check_range(cells.offsets, cells.nodes, "cell", n_points)

    sizes = np.diff(cells.offsets)
    wrong = sizes != 2 if dim == 1 else sizes < 3 if dim == 2 else ~np.isin(sizes, (4, 5, 6, 8))
    if faces is not None:
        wrong &= np.diff(faces.first) == 0
    if wrong.any():
        cell = np.argmax(wrong)
        raise InputError(f"cell {cell} has {sizes[cell]} points, but {_SIZES[dim]}")
    return cells


def parse_polyhedra(cells: Lists, n_points: int) -> Cells:
    """Check and flatten cells that are given as lists of faces, each a list of points."""
    try:
        first = offsets_from(np.array([len(cell) for cell in cells], dtype=INDEX))
    except TypeError:
        raise InputError("each cell must be a list of faces, each face a list of points") from None
    if (np.diff(first) < 4).any():
        cell = np.argmax(np.diff(first) < 4)
        raise InputError(
            f"cell {cell} has {np.diff(first)[cell]} faces; a polyhedron has at least 4"
        )
    offsets, nodes = _flatten(list(chain.from_iterable(cells)), "face", n_points)
    pairs = np.unique(owners(offsets[first]).astype(np.int64) * n_points + nodes)
    sizes = np.bincount(pairs // n_points, minlength=len(first) - 1)
    return Cells(offsets_from(sizes), _cast(pairs % n_points), Faces(first, offsets, nodes))


def listed_cells(topology: Topology) -> Lists:
    """Return the cells in a form that the parsers take: padded, or as lists of faces."""
    cells = topology.cells
    if cells.faces is not None:
        first, offsets, nodes = topology.sides
        faces = [face.tolist() for face in np.split(nodes, offsets[1:-1])]
        return [faces[start:stop] for start, stop in pairwise(first)]
    sizes = np.diff(cells.offsets)
    table = np.full((len(cells), sizes.max(initial=0)), -1, INDEX)
    table[np.arange(table.shape[1]) < sizes[:, None]] = cells.nodes
    return table


def require_edges(axis: Floats, name: str, strictly: bool = True) -> None:
    """Refuse the edges of a grid's axis unless they rise or fall, if so asked `strictly`."""
    if axis.ndim != 1 or len(axis) < 2:
        raise InputError(f"{name} must list at least two cell edges, not shape {axis.shape}")
    steps = np.sign(np.diff(axis))
    steps *= np.sign(axis[-1] - axis[0]) or steps[np.argmax(steps != 0)]
    stalls = steps <= 0 if strictly or not steps.any() else steps < 0
    if stalls.any():
        wanted = "strictly rise or strictly fall" if strictly else "rise or fall"
        raise InputError(
            f"the edges along {name} must {wanted}, but do not at index {np.argmax(stalls) + 1}"
        )


def require_grid_room(shape: tuple[int, ...]) -> None:
    """Refuse a grid that is too large for memory, or for the indices."""
    work = f"a grid of {' x '.join(f'{count:,}' for count in shape)} cells"
    require_memory(math.prod(shape) * 16.0 * (len(shape) + 1), work, "use fewer cells")
    if math.prod(count + 1 for count in shape) > MAX_INDEX:
        raise InputError(f"{work} has more than {MAX_INDEX:,} nodes: use fewer cells")


def _flatten(lists: Lists, item: str, n_points: int) -> tuple[Indices, Indices]:
    try:
        if isinstance(lists, np.ndarray) and lists.ndim == 2:
            sizes = np.full(len(lists), lists.shape[1], INDEX)
            nodes = np.array(np.ma.filled(lists, -1)).ravel()
        else:
            sizes = np.array([len(entry) for entry in lists], dtype=INDEX)
            nodes = np.array(list(chain.from_iterable(lists)))
    except (TypeError, ValueError):
        nodes = np.array(None)
    if nodes.ndim != 1:
        raise InputError(
            f"each {item} must be a list of point indices; lists of faces go to Mesh.from_polyhedra"
        )
    if nodes.dtype.kind == "f":
        nodes = np.where(np.isnan(nodes), -1, nodes)
    if nodes.dtype.kind not in "iu" and (nodes.dtype.kind != "f" or (nodes != nodes.round()).any()):
        raise InputError(f"each {item} must list whole numbers, the indices of its points")

    offsets = offsets_from(sizes)
    if nodes.size and nodes.min() == -1:
        kept = nodes != -1
        offsets = offsets_from(np.bincount(owners(offsets)[kept], minlength=len(sizes)))
        nodes = nodes[kept]
    _check_range(offsets, nodes, item, n_points)
    return offsets, _cast(nodes)


def _check_range(offsets: Indices, nodes: np.ndarray, item: str, n_points: int) -> None:
    if nodes.size and (nodes.min() < 0 or nodes.max() >= n_points):
        place = np.argmax((nodes < 0) | (nodes >= n_points))
        hint = " (do they count from 1?)" if (nodes.min(), nodes.max()) == (1, n_points) else ""
        raise InputError(
            f"{item} {np.searchsorted(offsets, place, 'right') - 1} has the point index "
            f"{nodes[place]}, out of range for {n_points} points{hint}"
        )


def _cast(array: np.ndarray) -> Indices:
    return np.require(array, INDEX, ["C", "W"])


@kernel_noalloc
def _copy(start: int, stop: int, numbers: Floats, copy: Floats) -> int:
    """Return how many are not finite."""
    numbers, copy, faulty = numbers[start:stop], copy[start:stop], 0
    for i in range(len(numbers)):
        copy[i] = numbers[i]
        faulty += not abs(numbers[i]) < np.inf
    return faulty
