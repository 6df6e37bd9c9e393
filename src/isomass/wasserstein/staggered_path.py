"""The path of a solver on the staggered grid, as a plan reads it."""

from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Floats
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.streamlines import displacements


class StaggeredPath(NamedTuple):
    """Densities that are linear in time, and momenta that are constant, within each step."""

    grid: StaggeredGrid
    faces: Floats

    def density(self, t: float) -> Floats:
        frames, place = self.grid.boxes(self.faces)[0], t * self.grid.steps
        if abs(place - round(place)) < 1e-12:
            return frames[round(place)]
        share = place - int(place)
        return (1 - share) * frames[int(place)] + share * frames[int(place) + 1]

    def momentum(self, t: float) -> Floats:
        uppers = self.grid.boxes(self.faces)[1:, int(t * self.grid.steps) + 1]
        # The last upper face is a wall, whose zero serves for the first lower one.
        means = [(upper + np.roll(upper, 1, axis)) / 2 for axis, upper in enumerate(uppers)]
        return np.stack(means, axis=-1)

    def displacement(self) -> Floats:
        return displacements(self.grid, self.faces)

    def potential(self) -> None:
        return None
