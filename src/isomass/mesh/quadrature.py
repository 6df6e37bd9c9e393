"""Cell means of a function of position, by Gauss rules that are exact to degree 5."""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.mesh.simplices import cut
from isomass.support.arrays import INDEX, Floats
from isomass.support.checks import as_floats

_SAMPLES = 2**19  # About how many points go to the function at a time.


def sample(function: Callable[..., Any], points: Floats, name: str, *first: Any) -> Floats:
    """`function(*first, x, y, z)` at the `(n, d)` points, as an array of shape `(..., n)`."""
    n, dim = points.shape
    if not callable(function):
        raise InputError(f"{name} must be a function of {', '.join('xyz'[:dim])}, not {function!r}")
    found = function(*first, *points.T.copy())
    if isinstance(found, list | tuple) and any(
        np.shape(part) != np.shape(found[0]) for part in found
    ):
        found = np.broadcast_arrays(*found)
    values = as_floats(found, f"the result of {name}")
    if values.ndim == 0 or (
        isinstance(found, list | tuple) and values.ndim == 1 and len(found) != n
    ):
        values = values[..., None]
    if values.shape[-1] not in (1, n):
        raise InputError(
            f"{name} must return one value for each point, but returned shape {values.shape} "
            f"for {n} points"
        )
    return np.broadcast_to(values, (*values.shape[:-1], n))


def average(geometry: Geometry, function: Callable[..., Any]) -> Floats:
    """The means of `function` over the cells, with shape `(..., n_cells)`.

    Sums are taken about the first sample of each cell, so a constant comes out exactly.
    """
    n, means = len(geometry), []
    if n == 0:
        return np.array(sample(function, geometry.centroids, "the function"))
    step = _SAMPLES // {1: 6, 2: 36, 3: 648}[geometry.dim]
    for start in range(0, n, step):
        cells = np.arange(start, min(start + step, n), dtype=INDEX)
        rule = _simplex_samples if geometry.axes is None else _box_samples
        offsets, points, weights = rule(geometry, cells)
        values = sample(function, points, "the function")
        firsts = values[..., offsets[:-1]]
        rest = (values - np.repeat(firsts, np.diff(offsets), axis=-1)) * weights
        total = np.add.reduceat(weights, offsets[:-1])
        means.append(firsts + np.add.reduceat(rest, offsets[:-1], axis=-1) / total)
    return np.concatenate(means, axis=-1)


def _box_samples(geometry: Geometry, cells: Any) -> tuple[Any, Floats, Floats]:
    nodes, weights = _product([0] * geometry.dim)
    low, high = np.split(geometry.boxes[cells], 2, axis=1)
    points = low[:, None] + nodes * (high - low)[:, None]
    offsets = np.arange(len(cells) + 1) * len(weights)
    return offsets, points.reshape(-1, geometry.dim), np.tile(weights, len(cells))


def _simplex_samples(geometry: Geometry, cells: Any) -> tuple[Any, Floats, Floats]:
    """Fans about the centroid, whose samples lie inside any cell that the centroid sees whole."""
    dim, centroids = geometry.dim, geometry.centroids[cells]
    offsets, corners, volumes = cut(geometry.points, geometry.topology.sides, cells, centroids)
    nodes, weights = _product(list(range(dim - 1, -1, -1)))
    left = np.cumprod(np.column_stack([np.ones(len(nodes)), 1 - nodes[:, :-1]]), axis=1)
    sizes = np.diff(offsets)
    points = np.repeat(centroids, sizes, axis=0)[:, None] + (nodes * left) @ corners
    volumes = np.where(np.repeat(geometry.volumes[cells] == 0, sizes), 1.0, volumes)
    return offsets * len(weights), points.reshape(-1, dim), np.outer(volumes, weights).ravel()


def _product(powers: list[int]) -> tuple[Floats, Floats]:
    nodes, weights = zip(*(_gauss(power) for power in powers), strict=True)
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    return grid.reshape(-1, len(powers)), reduce(np.multiply.outer, weights).ravel()


@cache
def _gauss(power: int) -> tuple[Floats, Floats]:
    """The three-point rule on [0, 1] for the weight (1 - x)^power, by Golub and Welsch's method."""
    k = np.arange(3.0)
    s = 2 * k + power
    diagonal = -(power**2) / np.maximum(s * (s + 2), 1)
    beside = 2 * k[1:] * (k[1:] + power) / (s[1:] * np.sqrt(s[1:] ** 2 - 1))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (roots + 1) / 2, vectors[0] ** 2
