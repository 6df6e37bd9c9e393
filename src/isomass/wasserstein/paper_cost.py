"""The discrete cost of Haber and Horesh (2015), and its first two derivatives.

A cell costs F(Q) G. Here Q is the mean of m^2 over the two faces of each axis, summed over the
axes; G is the mean of rho^(1-p) at its two times; and F(Q) = (Q + smoothing^2)^(p/2). The cost
tends to infinity as a density falls to zero, so a line search keeps the path positive.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from isomass.support.arrays import Flags, Floats
from isomass.support.cached import cached_property
from isomass.support.jit import kernel
from isomass.support.threads import run_blocks
from isomass.wasserstein.grid import StaggeredGrid

_CURVATURE_FLOOR = 0.1


class PaperCost:
    """The cost summed over the cells of one positive path. Derivatives are face arrays."""

    def __init__(self, grid: StaggeredGrid, path: Floats, p: float, smoothing: float) -> None:
        self.grid, self.path, self.p, self.smoothing = grid, path, p, smoothing
        terms = path * path
        terms[0] = path[0] ** (1 - p)
        self._g, self._q = self._cell_means(terms)
        self._q += smoothing**2
        self._f = self._q ** (p / 2)
        self.value = float(np.sum(self._f * self._g))

    @cached_property
    def gradient(self) -> Floats:
        return self._inner_slopes * self._outer_slopes

    @cached_property
    def diagonal(self) -> Floats:
        """The paper's Gauss-Newton Hessian, which leaves out all that couples two faces.

        Where nothing moves rho has no curvature, so it gets a share of that at the mean speed,
        and of that at one cell in unit time. The second keeps the Schur complement solvable
        when the two densities nearly agree.
        """
        grid, diagonal = self.grid, self._uncoupled
        typical = self.p * (self.p - 1) * self.value / grid.size
        slowest = np.sum(diagonal[1:] * self.path[0]) / diagonal[1:].size / max(grid.rates[1:]) ** 2
        diagonal[0] += _CURVATURE_FLOOR * (typical + 0.1 * slowest) / self.path[0]
        diagonal[~self.grid.free] = 1.0
        return diagonal

    def hessian(self, damping: float) -> Callable[[Floats], Floats]:
        """Return the operator of the exact Hessian plus `damping` times `diagonal`."""
        return partial(self._hessian_times, self._uncoupled + damping * self.diagonal)

    def _hessian_times(self, diagonal: Floats, change: Floats) -> Floats:
        dg, dq = self._cell_means(self._inner_slopes * change)
        dg *= self._df
        if self.p != 2:
            dg += self._g_ddf * dq
        dq *= self._df
        product = self._face_means(dq, dg)
        product *= self._inner_slopes
        product += diagonal * change
        return product

    @cached_property
    def _df(self) -> Floats | float:
        return 1.0 if self.p == 2 else self.p / 2 * self._f / self._q

    @cached_property
    def _g_ddf(self) -> Floats:
        return (self.p / 2 - 1) * self._g * self._df / self._q

    @cached_property
    def _inner_slopes(self) -> Floats:
        """The derivatives of rho^(1-p) and of m^2."""
        slopes = 2 * self.path
        slopes[0] = (1 - self.p) * self.path[0] ** -self.p
        return slopes

    @cached_property
    def _outer_slopes(self) -> Floats:
        """The derivatives of the cost by rho^(1-p) and by m^2."""
        return self._face_means(self._f, self._df * self._g)

    @property
    def _uncoupled(self) -> Floats:
        curvature = 2 * self._outer_slopes
        curvature[0] = -self.p * self.gradient[0] / self.path[0]
        return curvature

    def _cell_means(self, faces: Floats) -> Floats:
        out = np.zeros((2, self.grid.size))
        run_blocks(_cell_means, self.grid.size, faces, self.grid.strides, out)
        return out

    def _face_means(self, in_time: Floats, in_space: Floats) -> Floats:
        grid, out = self.grid, np.zeros(self.path.shape)
        run_blocks(_face_means, grid.size, in_time, in_space, grid.free, grid.strides, out)
        return out


@kernel
def _cell_means(start: int, stop: int, faces: Floats, strides: np.ndarray, out: Floats) -> None:
    """Add each cell's mean of two faces to row 0 of `out` for time, and to row 1 for space."""
    for axis in range(len(strides)):
        total = out[min(axis, 1), start:stop]
        lower = faces[axis, strides[0] + start - strides[axis] :]
        upper = faces[axis, strides[0] + start :]
        for i in range(len(total)):
            total[i] += 0.5 * (lower[i] + upper[i])


@kernel
def _face_means(
    start: int,
    stop: int,
    in_time: Floats,
    in_space: Floats,
    free: Flags,
    strides: np.ndarray,
    out: Floats,
) -> None:
    """Apply the transpose of `_cell_means`, into the free faces of `out`."""
    for axis in range(len(strides)):
        cells = in_time if axis == 0 else in_space
        below, above = cells[start:stop], cells[start + strides[axis] : stop + strides[axis]]
        face, is_free = out[axis, strides[0] + start :], free[axis, strides[0] + start :]
        for i in range(len(above)):
            face[i] = 0.5 * is_free[i] * (below[i] + above[i])
