"""Densities cropped to their mass and laid on one another, on coarser and finer grids.

A shift adds a known amount to the quadratic cost and leaves the coupling alone, so nothing is lost.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from isomass.support.arrays import Floats
from isomass.wasserstein.sweeps import marginal

_COARSEST = 24  # Cells along the longest axis, at most.
_FEWEST = 8  # An axis with fewer cells is not halved.
_NEARLY_CUBIC = 1.42


class Overlay(NamedTuple):
    """Arrays of unit mass and one shape, on cells of sides `spacing`.

    `origins` has the lower corner of each, and `size` the sides of a cell, in the caller's cells.
    """

    masses: tuple[Floats, ...]
    origins: Floats
    size: Floats
    spacing: Floats

    @property
    def cells(self) -> int:
        return self.masses[0].size

    def coincide(self) -> bool:
        """Return whether the densities are shifted copies of one another, but for round-off."""
        return all(np.abs(each - self.masses[0]).sum() < 1e-11 for each in self.masses[1:])

    def finer(self) -> "Overlay":
        """Split the cells in two along their longer sides."""
        factors = longer_sides(self.spacing)
        masses = tuple(split(each, factors) / factors.prod() for each in self.masses)
        return Overlay(masses, self.origins, self.size / factors, self.spacing / factors)

    def coarser(self) -> list["Overlay"]:
        """Return the coarser copies, coarsest first."""
        levels = [self]
        for factors in _halvings(self.masses[0].shape, self.spacing):
            masses, origins, size, spacing = levels[0]
            if np.any(masses[0].shape % factors):
                break
            masses = tuple(merge(each, factors) for each in masses)
            levels.insert(0, Overlay(masses, origins, size * factors, spacing * factors))
        return levels[:-1]

    def shift_cost(self) -> float:
        """Return what the cost between the first two densities lost when they were overlaid."""
        shift = (self.origins[1] - self.origins[0]) / self.size * self.spacing
        drift = (centroid(self.masses[1]) - centroid(self.masses[0])) * self.spacing
        return float(shift @ (shift + 2 * drift))


def overlay(densities: Sequence[Floats], spacing: Floats, slack: float = 1.3) -> Overlay:
    """Align the densities' centroids, to a whole cell.

    Align their bounding boxes instead if that takes `slack` times fewer cells.
    """
    boxes = np.array([bounding_box(each) for each in densities])
    for middles in (np.array([centroid(each) for each in densities]), boxes.mean(axis=1)):
        shifts = np.round(middles - middles[0]).astype(int)
        low, high = (boxes[:, 0] - shifts).min(axis=0), (boxes[:, 1] - shifts).max(axis=0)
        if np.prod(high - low) <= slack * np.prod((boxes[:, 1] - boxes[:, 0]).max(axis=0)):
            break
    needed = np.maximum(high - low, 2)
    unit = np.prod([np.ones_like(needed), *_halvings(needed, spacing)], axis=0)
    shape = unit * [next_fast_len(int(count), real=True) for count in -(-needed // unit)]
    origins = shifts + low - (shape - (high - low)) // 2
    masses = tuple(np.zeros(shape) for _ in densities)
    for out, density, box, origin in zip(masses, densities, boxes, origins, strict=True):
        out[window(*(box - origin))] = density[window(*box)] / density.sum()
    return Overlay(masses, origins.astype(float), np.ones(len(shape)), spacing)


def bounding_box(density: Floats) -> np.ndarray:
    """Return the first cell that has mass, and one past the last, along each axis."""
    ends = [np.flatnonzero(marginal(density, axis))[[0, -1]] for axis in range(density.ndim)]
    return np.transpose(ends) + np.array([[0], [1]])


def window(starts: np.ndarray, stops: np.ndarray) -> tuple[slice, ...]:
    return tuple(map(slice, starts, stops))


def centroid(density: Floats) -> Floats:
    """Return the mean index."""
    profiles = (marginal(density, axis) for axis in range(density.ndim))
    return np.array([np.average(np.arange(len(each)), weights=each) for each in profiles])


def split(values: Floats, factors: np.ndarray) -> Floats:
    """Repeat each cell along each axis."""
    for axis, factor in enumerate(factors):
        values = values.repeat(factor, axis)
    return values


def merge(values: Floats, factors: np.ndarray) -> Floats:
    """Sum blocks of cells."""
    for axis, factor in enumerate(factors):
        before = (slice(None),) * axis
        parts = [values[(*before, slice(start, None, factor))] for start in range(factor)]
        values = sum(parts[1:], parts[0])
    return values


def longer_sides(spacing: Floats) -> np.ndarray:
    """Return 2 for the axes to split next, so that cells tend to cubes, and 1 for the others."""
    return np.where(spacing * _NEARLY_CUBIC > spacing.max(), 2, 1)


def shorter_sides(spacing: Floats) -> np.ndarray:
    """Return 2 for the axes to merge next, and 1 for the others."""
    return np.where(spacing < _NEARLY_CUBIC * spacing.min(), 2, 1)


def _halvings(shape: Sequence[int] | np.ndarray, spacing: Floats) -> list[np.ndarray]:
    """Return the factors from each grid to the next coarser. Shorter sides are doubled first."""
    counts, steps = np.array(shape), []
    while counts.max() > _COARSEST:
        widths = np.where(counts >= _FEWEST, spacing, math.inf)
        steps.append(shorter_sides(widths))
        counts, spacing = -(-counts // steps[-1]), spacing * steps[-1]
    return steps
