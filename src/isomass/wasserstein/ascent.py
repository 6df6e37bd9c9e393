"""The back-and-forth iteration of Jacobs and Leger (2020), from coarse grids to fine.

Each half step pushes one density by its potential, and corrects the other's potential by the H^-1
gradient of the dual. Two c-transforms then make the pair feasible again.
"""

import math
from functools import reduce

import numpy as np
from scipy.fft import dctn, idctn

from isomass.support.arrays import Floats
from isomass.wasserstein.c_transform import conjugate, inner
from isomass.wasserstein.overlay import Overlay
from isomass.wasserstein.pushforward import push

_SHRINK, _GROW = 0.7, 1.2
_LEAST_STEP = 0.2  # Over the greatest mass. Else a faint tail, which settles late, stalls the rest.
_MOST_COARSE_ITERATIONS = 16


class Ascent:
    """The potentials of the two densities of an overlay, and the step size of each."""

    def __init__(self, level: Overlay, phi: Floats, steps: list[float]) -> None:
        self.level, self.steps = level, steps
        (a, b), spacing = level.masses, level.spacing
        psi = conjugate(phi, a, spacing)
        self.potentials = [conjugate(psi, b, spacing), psi]
        self._residuals = [math.inf, math.inf]
        waves = [np.sin(np.pi / 2 * np.arange(count) / count) for count in a.shape]
        squares = [(2 * wave / width) ** 2 for wave, width in zip(waves, spacing, strict=True)]
        self._laplacian = reduce(np.add.outer, squares)
        self._laplacian.flat[0] = math.inf

    @classmethod
    def from_coarser_grids(cls, finest: Overlay) -> "Ascent":
        """Start on `finest` with the answer of its coarser copies."""
        coarsest, *finer = *finest.coarser(), finest
        steps = [1 / float(each.max()) for each in reversed(coarsest.masses)]
        ascent = cls(coarsest, np.zeros(coarsest.masses[0].shape), steps)
        for height, level in zip(range(len(finer), 0, -1), finer, strict=True):
            ascent.run(min(2 << height, _MOST_COARSE_ITERATIONS))
            ascent = ascent.refined(level)
        return ascent

    def refined(self, level: Overlay) -> "Ascent":
        """Carry the potential and the steps to a grid that is twice as fine along some axes."""
        phi = self.potentials[0]
        for axis in np.flatnonzero(level.size < self.level.size).tolist():
            phi = _doubled(phi, axis)
        return Ascent(level, phi, [step * level.cells / self.level.cells for step in self.steps])

    def run(self, iterations: int) -> float:
        """Iterate, and return the last estimate of the cost."""
        estimate = math.nan
        for _ in range(iterations):
            estimate = (self._half_step(0, 1) + self._half_step(1, 0)) / 2
        return estimate

    def _half_step(self, own: int, other: int) -> float:
        """Return the Lagrangian, which is nearer to the cost than the dual is."""
        a, b, spacing = self.level.masses[own], self.level.masses[other], self.level.spacing
        phi, psi, step = self.potentials[own], self.potentials[other], self.steps[own]
        excess, cost = push(a, phi, spacing)
        excess -= b
        gradient = idctn(dctn(excess) / self._laplacian, overwrite_x=True)
        residual, last = inner(gradient, excess), self._residuals[own]
        new_phi = conjugate(psi + step * gradient, b, spacing)
        new_psi = conjugate(new_phi, a, spacing)
        gain = inner(phi, a) - inner(new_phi, a) + inner(psi, b) - inner(new_psi, b)

        # The dual cannot see a move of less than a cell, so the residual has a say as well.
        if residual > last * (1.0 if gain < step * residual / 4 else 1.5):
            self.steps[own] = max(step * _SHRINK, _LEAST_STEP / float(b.max()))
        elif residual < last and gain > step * residual / 2 and cost > spacing.max() ** 2:
            self.steps[own] *= _GROW
        self.potentials[own], self.potentials[other] = new_phi, new_psi
        self._residuals[own] = residual
        return cost + 2 * inner(psi, excess)


def _doubled(values: Floats, axis: int) -> Floats:
    """Interpolate linearly to the centres of cells half as wide."""
    lines = np.moveaxis(values, axis, 0)
    slopes = np.diff(lines, axis=0) / 4
    out = values.repeat(2, axis)
    halves = np.moveaxis(out, axis, 0)
    halves[1:-1:2] += slopes
    halves[2::2] -= slopes
    halves[0] -= slopes[0]
    halves[-1] += slopes[-1]
    return out
