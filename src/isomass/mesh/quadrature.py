"""Cell means of a function of position, by the quadrature of the mesh's space."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import INDEX, Floats
from isomass.support.checks import as_floats

_SAMPLES = 2**19  # About how many points go to the function at a time.


def sample(function: Callable[..., ArrayLike], points: Floats, name: str, *first: float) -> Floats:
    """Return `function(*first, x, y, z)` at the `(n, d)` points, with shape `(..., n)`."""
    n, dim = points.shape
    if not callable(function):
        raise InputError(f"{name} must be a function of {', '.join('xyz'[:dim])}, not {function!r}")
    found: Any = function(*first, *points.T.copy())
    listed = isinstance(found, list | tuple)
    if listed and any(np.shape(part) != np.shape(found[0]) for part in found):
        found = np.broadcast_arrays(*found)
    values = as_floats(found, f"the result of {name}")
    if values.ndim == 0 or (listed and values.ndim == 1 and len(values) != n):
        values = values[..., None]
    if values.shape[-1] not in (1, n):
        raise InputError(
            f"{name} must return one value for each point, but returned shape {values.shape} "
            f"for {n} points"
        )
    return np.broadcast_to(values, (*values.shape[:-1], n))


def average(geometry: Geometry, function: Callable[..., ArrayLike]) -> Floats:
    """Return the means of `function` over the cells, with shape `(..., n_cells)`.

    Sums are taken about the first sample of each cell, so a constant comes out exactly.
    """
    n, means = len(geometry), []
    if n == 0:
        return np.array(sample(function, geometry.space.shown(geometry.centroids), "the function"))
    step = _SAMPLES // {1: 6, 2: 36, 3: 648}[geometry.dim]
    step //= 4 if geometry.space.curved else 1
    for start in range(0, n, step):
        cells = np.arange(start, min(start + step, n), dtype=INDEX)
        offsets, points, weights = geometry.space.quadrature(geometry, cells)
        values = sample(function, points, "the function")
        firsts = values[..., offsets[:-1]]
        rest = (values - np.repeat(firsts, np.diff(offsets), axis=-1)) * weights
        total = np.add.reduceat(weights, offsets[:-1])
        means.append(firsts + np.add.reduceat(rest, offsets[:-1], axis=-1) / total)
    return np.concatenate(means, axis=-1)
