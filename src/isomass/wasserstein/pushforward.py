"""Moving mass as boxes, each of which spreads evenly over the cells that it comes to cover.

The kernels see three axes, of which the first may have a single cell.
"""

from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Floats, in_3d
from isomass.support.jit import inline, kernel_noalloc

_THINNEST = 1e-7  # Of a cell.


class Parcels(NamedTuple):
    """Boxes of one `size`, in cells, whose lower and upper sides move at steady speeds.

    `corners` are the lower ones, with shape `(n, d)`, and `moves` has shape `(2, n, d)`.
    """

    masses: Floats
    corners: Floats
    size: Floats
    moves: Floats

    def spread(self, t: float, shape: tuple[int, ...], weights: Floats | None = None) -> Floats:
        """Return the mass in each cell at time t, or the sum of other `weights`."""
        sides = np.zeros((2, len(self.masses), 3))
        sides[1] = 1.0
        sides[0, :, -len(shape) :] = self.corners + t * self.moves[0]
        sides[1, :, -len(shape) :] = self.corners + self.size + t * self.moves[1]
        out = np.zeros(shape)
        _spread(self.masses if weights is None else weights, sides, in_3d(out))
        return out


def push(masses: Floats, phi: Floats, spacing: Floats) -> tuple[Floats, float]:
    """Move each face by the slope of `phi`. Return the new masses, and the cost of the move."""
    out = np.zeros(masses.shape)
    squares = np.append(np.ones(3 - masses.ndim), spacing**2)
    return out, _push(in_3d(masses), in_3d(phi), squares, in_3d(out))


@inline
def _within(low: float, high: float, count: int) -> tuple[float, float]:
    low = min(max(low, 0.0), count - 2 * _THINNEST)
    return low, min(max(high, low + _THINNEST), float(count))


@inline
def _deposit(
    out: Floats, mass: float, x0: float, x1: float, y0: float, y1: float, z0: float, z1: float
) -> None:
    x0, x1 = _within(x0, x1, out.shape[0])
    y0, y1 = _within(y0, y1, out.shape[1])
    z0, z1 = _within(z0, z1, out.shape[2])
    density = mass / ((x1 - x0) * (y1 - y0) * (z1 - z0))
    i = int(x0)
    while i < x1:
        slab = density * (min(x1, i + 1.0) - max(x0, float(i)))
        j = int(y0)
        while j < y1:
            strip = slab * (min(y1, j + 1.0) - max(y0, float(j)))
            k = int(z0)
            while k < z1:
                out[i, j, k] += strip * (min(z1, k + 1.0) - max(z0, float(k)))
                k += 1
            j += 1
        i += 1


@kernel_noalloc
def _spread(weights: Floats, sides: Floats, out: Floats) -> None:
    for n in range(len(weights)):
        low, high = sides[0, n], sides[1, n]
        _deposit(out, weights[n], low[0], high[0], low[1], high[1], low[2], high[2])


@inline
def _face_moves(
    before: float, here: float, after: float, index: int, count: int, rate: float
) -> tuple[float, float]:
    """Return the moves of a cell's two faces, in cells. A wall moves as the face opposite."""
    low, high = (here - before) * rate, (after - here) * rate
    return high if index == 0 else low, low if index == count - 1 else high


@kernel_noalloc
def _push(masses: Floats, phi: Floats, squares: Floats, out: Floats) -> float:
    nx, ny, nz = masses.shape
    rx, ry, rz = 1 / squares[0], 1 / squares[1], 1 / squares[2]
    cost = 0.0
    for i in range(nx):
        for j in range(ny):
            west, east = phi[max(i - 1, 0), j], phi[min(i + 1, nx - 1), j]
            south, north, line = phi[i, max(j - 1, 0)], phi[i, min(j + 1, ny - 1)], phi[i, j]
            for k in range(nz):
                mass, here = masses[i, j, k], line[k]
                if mass == 0:
                    continue
                x0, x1 = _face_moves(west[k], here, east[k], i, nx, rx)
                y0, y1 = _face_moves(south[k], here, north[k], j, ny, ry)
                z0, z1 = _face_moves(line[max(k - 1, 0)], here, line[min(k + 1, nz - 1)], k, nz, rz)
                cost += mass * (
                    squares[0] * (x0 * x0 + x0 * x1 + x1 * x1)
                    + squares[1] * (y0 * y0 + y0 * y1 + y1 * y1)
                    + squares[2] * (z0 * z0 + z0 * z1 + z1 * z1)
                )
                _deposit(out, mass, i + x0, i + 1 + x1, j + y0, j + 1 + y1, k + z0, k + 1 + z1)
    return cost / 3
