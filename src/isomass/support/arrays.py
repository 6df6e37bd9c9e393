"""The array types that kernels take, and ragged lists stored as offsets into a flat array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from isomass.errors import InputError

INDEX = np.int32
MAX_INDEX = 2**31 - 1
EPSILON = 2.0**-52

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Bounds = tuple[Floats, Floats]

NO_FLOATS, NO_INDICES, NO_FLAGS = np.empty(0), np.empty(0, INDEX), np.empty(0, bool)


def offsets_from(sizes: Any) -> Indices:
    """The offsets of lists with these sizes."""
    if np.sum(sizes, dtype=np.int64) > MAX_INDEX:
        raise InputError(
            f"the mesh needs more than {MAX_INDEX:,} indices in one list: split it over MPI ranks"
        )
    offsets = np.zeros(len(sizes) + 1, INDEX)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def owners(offsets: Indices) -> Indices:
    """For each entry, the list that it belongs to."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=INDEX), np.diff(offsets))


def rows(offsets: Indices, chosen: Any) -> tuple[Indices, Indices]:
    """The offsets of the `chosen` lists on their own, and where each of their entries stood."""
    starts = offsets[:-1][chosen]
    sizes = offsets[1:][chosen] - starts
    packed = offsets_from(sizes)
    return packed, np.repeat(starts - packed[:-1], sizes) + np.arange(packed[-1], dtype=INDEX)


def indices(flags: Flags) -> Indices:
    """Where `flags` is true."""
    return np.flatnonzero(flags).astype(INDEX)


def sums_by(places: np.ndarray, terms: Floats, count: int) -> Floats:
    """Return the sum of the `terms` at each of `count` places."""
    return np.asarray(np.bincount(places, terms, count), np.float64)


def ratio(numerators: Floats | float, denominators: Floats, otherwise: Floats | float) -> Floats:
    """Return the quotients where the denominators are above zero, and `otherwise` elsewhere."""
    out = np.full(np.broadcast(numerators, denominators).shape, otherwise, float)
    return np.divide(numerators, denominators, out=out, where=denominators > 0)


def in_3d(values: Floats) -> Floats:
    """Return `values` in C order, with leading axes of length 1 to make three."""
    return np.ascontiguousarray(values).reshape((1,) * (3 - values.ndim) + values.shape)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view for users. Kernels keep the writable array, so that each compiles once."""
    view = array.view()
    view.flags.writeable = False
    return view


def distinct(keys: np.ndarray) -> np.ndarray:
    """Return `np.unique(keys)` for integers, by a sort, which is faster than its hash table."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=keys[:1] - 1) != 0]
