"""Morton's curve, along which points that lie together mostly follow one another."""

import numpy as np

from isomass.support.arrays import INDEX, Floats, Indices, distinct
from isomass.support.jit import int64, kernel_noalloc


def curve_keys(centres: Floats, sizes: Floats) -> np.ndarray:
    """Return the places of points along Morton's curve, in units of a typical cell's `sizes`."""
    dim, keys = len(sizes), np.empty(len(centres), np.int64)
    sizes = np.maximum(sizes, 1e-9 * sizes.max()) if sizes.any() else np.ones(dim)
    _interleave(centres, sizes, 2.0 ** {1: 52, 2: 31, 3: 21}[dim] - 2, np.empty((2, dim)), keys)
    return keys


def sorting(keys: np.ndarray) -> Indices:
    """Return `np.argsort(keys)`, several times as fast: sort the keys with their indices in their
    lowest bits, and then the few that differ only there."""
    bits = len(keys).bit_length()
    packed = keys >> bits
    packed <<= bits
    packed |= np.arange(len(keys), dtype=INDEX)
    packed.sort()
    order = packed.astype(INDEX) & (2**bits - 1)
    packed >>= bits
    same = np.flatnonzero(packed[1:] == packed[:-1])
    tied = distinct(np.concatenate([same, same + 1]))
    order[tied] = order[tied][np.argsort(keys[order[tied]], kind="stable")]
    return order


@kernel_noalloc
def _interleave(centres: Floats, sizes: Floats, top: float, work: Floats, keys: np.ndarray) -> None:
    dim, span = len(sizes), 1e-300
    corner, scales = work[0], work[1]
    for axis in range(dim):
        low, high = np.inf, -np.inf
        for i in range(len(centres)):
            low, high = min(low, centres[i, axis]), max(high, centres[i, axis])
        corner[axis], span = low, max(span, (high - low) / sizes[axis])
    for axis in range(dim):
        scales[axis] = min(top / span / sizes[axis], 1e300)
    for i in range(len(centres)):
        key = 0
        for axis in range(dim):
            x = int64((centres[i, axis] - corner[axis]) * scales[axis])
            if dim == 2:
                x = (x | x << 16) & 0x0000FFFF0000FFFF
                x = (x | x << 8) & 0x00FF00FF00FF00FF
                x = (x | x << 4) & 0x0F0F0F0F0F0F0F0F
                x = (x | x << 2) & 0x3333333333333333
                x = (x | x << 1) & 0x5555555555555555
            elif dim == 3:
                x = (x | x << 32) & 0x001F00000000FFFF
                x = (x | x << 16) & 0x001F0000FF0000FF
                x = (x | x << 8) & 0x100F00F00F00F00F
                x = (x | x << 4) & 0x10C30C30C30C30C3
                x = (x | x << 2) & 0x1249249249249249
            key |= x << axis
        keys[i] = key
