"""The cells that CF coordinates and their bounds describe."""

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import GridPart, Part
from isomass.files.netcdf.values import coordinates_of
from isomass.files.netcdf.view import Variable
from isomass.files.ragged import table_cells
from isomass.files.sphere.edges import edges_of
from isomass.support.memory import require_memory

# The corners of a box in VTK's order. The first two are a segment's, and the first four a quad's.
_CORNERS = [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]


def intervals(axis: Variable, bounds: Variable | None) -> np.ndarray:
    """Return the start and end of each cell along an axis, which may descend, as `(n, 2)`.

    Ends that meet but for rounding are made equal. Raises InputError if cells overlap.
    """
    if bounds is None or bounds.shape == (axis.count() + 1,):
        edges = _between(axis, axis.dims) if bounds is None else coordinates_of(bounds)
        return np.column_stack([edges[:-1], edges[1:]])
    pairs = coordinates_of(bounds, axis.dims if axis.dims[0] in bounds.dims else ())
    if pairs.shape != (axis.count(), 2) or not np.isfinite(pairs).all():
        raise InputError(f"the bounds {bounds.name!r} must hold two numbers for each cell")
    pairs = np.sort(pairs, axis=1)
    slack = 1e-4 * np.ptp(pairs, axis=1).min() + 2 * np.spacing(np.abs(pairs).max())
    if pairs[-1, 0] < pairs[0, 0]:
        pairs, way = pairs[:, ::-1], -1
    else:
        way = 1
    order = np.argsort(way * pairs[:, 0], kind="stable")
    gaps = way * (pairs[order[1:], 0] - pairs[order[:-1], 1])
    if (gaps < -slack).any():
        raise InputError(f"the cells in {bounds.name!r} overlap, so a place would count twice")
    pairs[order[:-1][gaps <= slack], 1] = pairs[order[1:][gaps <= slack], 0]
    return pairs


def rectilinear(axes: list[np.ndarray], order: tuple[int, ...]) -> GridPart:
    """Return the grid of intervals that abut."""
    edges = [edges_of(pairs) for pairs in axes]
    return GridPart(edges + [np.zeros(1)] * (3 - len(edges)), order, {})


def boxes(axes: list[np.ndarray], order: tuple[int, ...]) -> Part:
    """Return a list of the products of any intervals, with the axis `order[0]` the slowest."""
    count = np.prod([float(len(pairs)) for pairs in axes])
    require_memory(64 * 2 ** len(axes) * count, "its grid", "cut out a part of the file")
    edges = [np.unique(pairs) for pairs in axes]
    ends = [np.searchsorted(e, np.sort(pairs)) for e, pairs in zip(edges, axes, strict=True)]
    columns = []
    for corner in _CORNERS[: 2 ** len(axes)]:
        places = np.ix_(*(each[:, side] for each, side in zip(ends, corner, strict=False)))
        nodes = np.ravel_multi_index(places, [len(each) for each in edges])
        columns.append(np.transpose(nodes, order).ravel())
    points = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1).reshape(-1, len(axes))
    return Part(points, table_cells(np.column_stack(columns)), len(axes))


def curvilinear(axes: list[Variable], dims: tuple[str, ...]) -> GridPart:
    """Return the grid round two arrays of centres."""
    return GridPart(np.stack([_between(axis, dims) for axis in axes], axis=-1), (0, 1), {})


def polygons(bounds: list[Variable], dims: tuple[str, ...]) -> Part:
    """Return a polygon for each row of corners, which may end in fill values or in repeats.

    Two numbers in a row are the ends of a rectangle.
    """
    x, y = (coordinates_of(each, dims) for each in bounds)
    if x.shape != y.shape or x.ndim != len(dims) + 1:
        names = " and ".join(repr(each.name) for each in bounds)
        raise InputError(f"the bounds {names} must both hold one row of corners for each cell")
    if x.shape[-1] == 2:
        x, y = x[..., [0, 1, 1, 0]], y[..., [0, 0, 1, 1]]
    corners = np.stack([x, y], axis=-1).reshape(-1, x.shape[-1], 2)
    used = ~np.isnan(corners).any(axis=-1)
    fresh = used & (corners != np.roll(corners, 1, axis=1)).any(axis=-1)
    used = np.where(fresh.sum(axis=1, keepdims=True) < 3, used, fresh)
    numbers = np.arange(used.size).reshape(used.shape)
    return Part(corners.reshape(-1, 2), table_cells(numbers, used), 2)


def _between(axis: Variable, dims: tuple[str, ...]) -> np.ndarray:
    """Return the nodes midway between the centres, and half a cell beyond the outermost."""
    if min(axis.shape) < 2:
        raise InputError(f"{axis.name!r} has one cell and no bounds, so its width is unknown")
    nodes = coordinates_of(axis, dims).astype(float)
    if not np.isfinite(nodes).all():
        raise InputError(f"the coordinate {axis.name!r} has missing values, and no bounds")
    if nodes.ndim == 1 and not ((np.diff(nodes) > 0).all() or (np.diff(nodes) < 0).all()):
        raise InputError(f"the coordinate {axis.name!r} must strictly rise or strictly fall")
    for _ in range(nodes.ndim):
        wider = np.concatenate([2 * nodes[:1] - nodes[1:2], nodes, 2 * nodes[-1:] - nodes[-2:-1]])
        nodes = ((wider[:-1] + wider[1:]) / 2).T
    return nodes
