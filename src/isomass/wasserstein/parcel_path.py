"""Paths on which parcels of mass move in straight lines."""

from abc import ABC, abstractmethod

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.cached import cached_property
from isomass.wasserstein.pushforward import Parcels


class ParcelPath(ABC):
    """A frame blends the first density carried forward with the last carried back."""

    def __init__(self, shape: tuple[int, ...], spacing: Floats) -> None:
        self.shape, self.spacing = shape, spacing
        self.first, self.last = 0, 1

    @abstractmethod
    def parcels(self, side: int) -> Parcels:
        """Return the parcels of one density, with their moves to the other."""

    @abstractmethod
    def potential(self) -> Floats:
        """Return the Kantorovich potential of the density `self.first`."""

    def reverse(self) -> None:
        """Let the two densities trade places. Call it before anything else."""
        self.first, self.last = self.last, self.first

    @cached_property
    def _both(self) -> tuple[Parcels, Parcels]:
        return self.parcels(self.first), self.parcels(self.last)

    def density(self, t: float) -> Floats:
        forward, back = self._both
        masses = (1 - t) * forward.spread(t, self.shape) + t * back.spread(1 - t, self.shape)
        return masses / masses.mean()

    def momentum(self, t: float) -> Floats:
        momentum = np.zeros((*self.shape, len(self.shape)))
        for parcels, time, share in zip(self._both, (t, 1 - t), (1 - t, -t), strict=True):
            for axis, moves in enumerate(parcels.moves.mean(axis=0).T):
                momentum[..., axis] += parcels.spread(
                    time, self.shape, share * parcels.masses * moves
                )
        return momentum * self.spacing * np.prod(self.shape)

    def displacement(self) -> Floats:
        parcels = self._both[0]
        moves = [self.cell_means(parcels, each) for each in parcels.moves.mean(axis=0).T]
        return np.stack(moves, axis=-1) * self.spacing

    def cell_means(self, parcels: Parcels, values: Floats) -> Floats:
        """Average `values` by mass over the parcels that start in each cell, or give zero."""
        places = (parcels.corners + parcels.size / 2).astype(int)
        cells, size = np.ravel_multi_index(tuple(places.T), self.shape), int(np.prod(self.shape))
        shares = parcels.masses / np.bincount(cells, parcels.masses, size)[cells]
        return np.asarray(np.bincount(cells, shares * values, size), float).reshape(self.shape)
