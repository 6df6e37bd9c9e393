"""Functions on a periodic grid that share a potential's symmetries, stored once per orbit."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from isomass.support.arrays import Floats

Symmetry = tuple[tuple[int, ...], tuple[int, ...]]
"""An order of the axes, and the axes that are then reversed."""

_LONGEST_MATRIX = 1024  # Up to this side, a product with a cosine matrix beats an FFT.


def mirrored(values: np.ndarray, axes: Sequence[int] | None = None) -> np.ndarray:
    """Return `values` at -x: along `axes`, or all of them, index j takes the entry of index -j."""
    axes = tuple(range(values.ndim) if axes is None else axes)
    return np.roll(np.flip(values, axes), 1, axes) if axes else values


def symmetries(samples: Floats) -> list[Symmetry]:
    """Return the mirrors, swaps of axes and products of them that keep `samples` to round-off."""
    axes = range(samples.ndim)
    noise = 64 * np.finfo(float).eps * np.abs(samples).max()
    return [
        (order, flips)
        for order in itertools.permutations(axes)
        if samples.transpose(order).shape == samples.shape
        for count in range(samples.ndim + 1)
        for flips in itertools.combinations(axes, count)
        if np.abs(mirrored(samples.transpose(order), flips) - samples).max() <= noise
    ]


class Orbits:
    """The points of a grid, grouped by symmetries that include x -> -x.

    A symmetric function is a vector of one entry per orbit: its value times `root`, the square
    root of the orbit's size, so that dot products are those on the whole grid. The same orbits
    group the Fourier modes, and `transform`, the unitary DFT, is then a real symmetric matrix that
    is its own inverse. Orbit 0 is the zero offset, and the constant mode.
    """

    def __init__(self, shape: tuple[int, ...], generators: Sequence[Symmetry]) -> None:
        self.shape, self.generators = shape, generators
        self.points = math.prod(shape)
        self._group = _closure(generators, len(shape))
        index = np.arange(self.points).reshape(shape)
        least = index.copy()
        for order, flips in self._group:
            np.minimum(least, mirrored(index.transpose(order), flips), out=least)
        first = (least == index).ravel()
        self._members = np.flatnonzero(first)
        self._labels = (np.cumsum(first) - 1)[least]
        self.size = self._members.size
        self.root = np.sqrt(np.bincount(self._labels.ravel()))

        # With a mirror in every axis the transform is separable, on one corner of the grid.
        axes = tuple(range(len(shape)))
        separable = all((axes, (axis,)) in self._group for axis in axes)
        separable &= max(shape) <= (_LONGEST_MATRIX if len(shape) > 1 else _LONGEST_MATRIX // 4)
        self._cosines = [_cosine_matrix(n) for n in shape] if separable else []
        halved = axes if separable else axes[-1:]
        corner = tuple(slice(n // 2 + 1 if a in halved else n) for a, n in enumerate(shape))
        self.work = 10 + self.points / 160  # The microseconds of a transform, roughly.
        self._inputs = np.ascontiguousarray(self._labels[corner])
        self._outputs = self._members
        if separable:
            places = np.unravel_index(self._members, shape)
            self._outputs = np.ravel_multi_index(places, self._inputs.shape)

    def fold(self, values: Floats) -> Floats:
        """Return the vector of the symmetric part of `values`."""
        return np.bincount(self._labels.ravel(), values.ravel()) / self.root

    def unfold(self, vector: Floats) -> Floats:
        """Return the values on the whole grid."""
        return (vector / self.root)[self._labels]

    def transform(self, vector: Floats) -> Floats:
        """Apply the unitary DFT, which is also its inverse."""
        block = (vector / self.root).take(self._inputs)
        if self._cosines:
            for matrix in self._cosines:  # Each product moves the first axis to the end.
                block = block.reshape(len(matrix), -1).T @ matrix
        elif block.ndim == 1:
            block = np.fft.irfft(block, self.points, norm="ortho")
        else:
            block = fft.irfftn(block, self.shape, norm="ortho")
        return block.take(self._outputs) * self.root

    def images(self, orbits: np.ndarray, up_to_sign: bool = False) -> np.ndarray:
        """Return the indices `[axis, symmetry, orbit]` of one member of each orbit, moved by each
        symmetry. The identity comes first. With `up_to_sign`, opposite symmetries count once."""
        group = [(order, flips) for order, flips in self._group if not (up_to_sign and 0 in flips)]
        places = np.array(np.unravel_index(self._members[orbits], self.shape))
        moved = np.stack([places[list(order)] for order, _ in group], axis=1)
        for number, (_, flips) in enumerate(group):
            moved[list(flips), number] *= -1
        return moved % np.array(self.shape)[:, None, None]


def _closure(generators: Sequence[Symmetry], dim: int) -> list[Symmetry]:
    """Return the group that `generators` and x -> -x generate, with the identity first."""
    axes = tuple(range(dim))
    group = {(axes, ()), (axes, axes), *generators}
    while True:
        products = {
            (
                tuple(first[a] for a in second),
                tuple(a for a in axes if (second[a] in early) != (a in late)),
            )
            for (first, early), (second, late) in itertools.product(group, repeat=2)
        }
        if products <= group:
            return sorted(group)
        group |= products


def _cosine_matrix(n: int) -> Floats:
    """Return the unitary DFT from the first half of an even sequence (rows) to its modes'."""
    half = np.arange(n // 2 + 1)
    copies = np.where((half == 0) | (2 * half == n), 1.0, 2.0)
    cosines = np.cos(2 * np.pi * np.arange(n) / n) / math.sqrt(n)
    return copies[:, None] * cosines[np.outer(half, half) % n]
