"""The staggered space-time grid, and its divergence and gradient.

The solvers work in units where time runs from 0 to 1, the longest side is 1, and densities have
mean 1. Axis 0 is time. A *cell array* is flat, with one number for each space-time cell. A *face
array* has a row for each axis: one slab (a grid of space) of padding, then the value on the upper
face of every cell. So along an axis of stride s, cell i lies between entries `slab + i - s` and
`slab + i`, with no case for the walls: a lower wall shares the zero of some upper wall.

A *path* is a face array whose row 0 is the density at the `steps + 1` times, padding included,
and whose other rows are the momentum.
"""

import math
from dataclasses import dataclass

import numpy as np

from isomass.support.arrays import Flags, Floats
from isomass.support.cached import cached_property
from isomass.support.jit import kernel
from isomass.support.threads import run_blocks


@dataclass(frozen=True)
class StaggeredGrid:
    """`steps` steps of time on a box with sides `lengths`, cut into `shape` cells."""

    steps: int
    shape: tuple[int, ...]
    lengths: tuple[float, ...]

    def __str__(self) -> str:
        return " x ".join(str(count) for count in (*self.shape, self.steps))

    @property
    def counts(self) -> tuple[int, ...]:
        return (self.steps, *self.shape)

    @property
    def slab(self) -> int:
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return self.steps * self.slab

    @cached_property
    def strides(self) -> np.ndarray:
        return np.array([math.prod(self.shape[axis:]) for axis in range(len(self.counts))])

    @cached_property
    def rates(self) -> Floats:
        """One over the width of a cell, along each axis."""
        return np.array(self.counts) / np.array((1.0, *self.lengths))

    @cached_property
    def free(self) -> Flags:
        """The faces that hold unknowns: not the walls, the two given densities or the padding."""
        free = np.ones((len(self.counts), self.slab + self.size), dtype=bool)
        free[:, : self.slab] = False
        for axis, row in enumerate(self.boxes(free)):
            np.moveaxis(row, axis, 0)[-1] = False
        return free

    def boxes(self, faces: np.ndarray) -> np.ndarray:
        """Return a view of a face array, with shape `(axes, steps + 1, *shape)`."""
        return faces.reshape(-1, self.steps + 1, *self.shape)

    def staggered(self, faces: Floats, axis: int) -> Floats:
        """Return a row of a face array with both walls: `counts`, but one longer along `axis`."""
        row = self.boxes(faces)[axis]
        if axis == 0:
            return row
        return np.pad(row[1:], [(int(other == axis), 0) for other in range(row.ndim)])

    def divergence(self, faces: Floats, out: Floats | None = None) -> Floats:
        """Return the cell array d(rho)/dt + div m."""
        out = np.empty(self.size) if out is None else out
        run_blocks(_divergence, self.size, faces, self.strides, self.rates, out)
        return out

    def add_gradient(self, faces: Floats, cells: Floats, weights: Floats | float) -> None:
        """Add the gradient of `cells`, times a weight for each axis, to the free `faces`."""
        rates = self.rates * weights
        run_blocks(_add_gradient, self.size, faces, cells, self.free, self.strides, rates)


@kernel
def _divergence(
    start: int, stop: int, faces: Floats, strides: np.ndarray, rates: Floats, out: Floats
) -> None:
    total = out[start:stop]
    total[:] = 0.0
    for axis in range(len(strides)):
        lower = faces[axis, strides[0] + start - strides[axis] :]
        upper = faces[axis, strides[0] + start :]
        rate = rates[axis]
        for i in range(len(total)):
            total[i] += rate * (upper[i] - lower[i])


@kernel
def _add_gradient(
    start: int,
    stop: int,
    faces: Floats,
    cells: Floats,
    free: Flags,
    strides: np.ndarray,
    rates: Floats,
) -> None:
    for axis in range(len(strides)):
        below, above = cells[start:stop], cells[start + strides[axis] : stop + strides[axis]]
        face, is_free = faces[axis, strides[0] + start :], free[axis, strides[0] + start :]
        rate = rates[axis]
        for i in range(len(above)):
            face[i] += rate * is_free[i] * (above[i] - below[i])
