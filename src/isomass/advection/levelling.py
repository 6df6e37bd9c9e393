"""Bring the cells of an incompressible flow back to their own volumes, by fluxes across faces.

Straight-sided departure cells miss their volumes a little, and so do cells that Euler's method
moved. A value cannot then both ride on unchanged and keep its mass. The difference passes upwind
across faces, which keeps constants, bounds and the mass, and keeps that mass where it is.
"""

from typing import Any

import numpy as np

from isomass.limiters import fcr
from isomass.limiters.problem import TargetCells
from isomass.linalg.laplacian import FluxSolver
from isomass.mesh.geometry import Geometry
from isomass.reconstruction.reconstructor import Reconstructor
from isomass.support.arrays import INDEX, Floats, Indices, indices, ratio
from isomass.support.jit import kernel_noalloc, uint32

_PLANAR = 500_000  # The most cells of a 2D mesh whose Laplacian is factored.


def flux_solver(mesh: Geometry) -> FluxSolver:
    """Return a solver for the faces of `mesh`, which conduct as the volumes beside them."""
    pairs, volumes = mesh.topology.neighbours, mesh.volumes / mesh.volumes.mean()
    conductances = np.maximum(volumes[pairs].mean(axis=1), volumes[volumes > 0].min())
    return FluxSolver(pairs, len(mesh), conductances, _PLANAR if mesh.dim < 3 else None)


def blend(
    cells: Indices, weights: Floats, values: Floats, otherwise: Floats
) -> tuple[Floats, Floats]:
    """Return the weighted mean of the `values` in each of the `cells`, and the total weight.

    A mean never leaves the range of its values. A cell with no weight takes `otherwise`.
    """
    means, sums = otherwise.copy(), np.zeros((len(otherwise), 4))
    _blend(cells, weights, values, sums, means)
    return means, sums[:, 0]


class Levelling:
    """The fluxes nearest to a `guess` that bring cells from the volumes `held` to their own."""

    def __init__(self, solver: FluxSolver, held: Floats, volumes: Floats, guess: Floats) -> None:
        guess = np.pad(guess, (0, len(solver.pairs) - len(guess)))
        fluxes, count = solver.fluxes(volumes - held, guess)[0], len(held)
        first, second = solver.pairs.T
        self.donors = np.where(fluxes > 0, first, second)
        self.targets = first + second - self.donors
        self.fluxes, self.held, self.volumes = np.abs(fluxes), held, volumes
        kept = held - np.bincount(self.donors, self.fluxes, count)
        # A cell that must give more than it holds passes on a mixture with what it takes in.
        self.mixing = indices(kept < 0)
        self.cells = np.r_[np.arange(count, dtype=INDEX), self.targets]
        self.weights = np.r_[np.where(kept < 0, held, kept), self.fluxes]
        self.pairs = np.column_stack([self.donors, self.targets])
        self.gentle = (kept >= 0)[self.pairs].all(axis=1)
        if len(self.mixing):
            self.intake, self.solve = self._mixer()

    @classmethod
    def scaled(
        cls, solver: FluxSolver, held: Floats, volumes: Floats, guess: Floats
    ) -> "Levelling":
        """Level to `volumes` that are scaled to add up to those `held`, in each component."""
        labels = solver.components
        have, want = (np.asarray(np.bincount(labels, each), float) for each in (held, volumes))
        factors = ratio(have, want, 0.0)
        return cls(solver, held, volumes * factors[labels], guess)

    def level(self, values: Floats, density: Floats | None, donors: Reconstructor | None) -> Floats:
        """Return levelled `values`: per volume, or per unit of a `density` not yet levelled.

        With the mesh's `donors`, fluxes are corrected towards second order within local bounds.
        """
        passed, carrier = self._passed(values, density)
        given, weights = np.r_[values, passed[self.donors]], self.weights
        if density is not None and carrier is not None:
            weights = weights * np.r_[density, carrier[self.donors]]
        new, masses = blend(self.cells, weights, given, values)
        if donors is not None:
            masses = masses if density is not None else self.volumes
            low, high = donors.local_bounds(values)
            corrections = np.empty(len(self.pairs))
            _towards_face(self.pairs, values, low, high, corrections)
            corrections *= weights[len(values) :] * self.gentle
            low, high = np.minimum(low, new), np.maximum(high, new)
            fcr.correct(TargetCells(new, low, high, masses.copy()), self.pairs, corrections)
            np.clip(new, low, high, out=new)
        return new

    def _passed(self, values: Floats, density: Floats | None) -> tuple[Floats, Floats | None]:
        """Return the value and the density of what each cell passes on."""
        if len(self.mixing) == 0:
            return values, density
        passed, mixed = values.copy(), self._mixed(values if density is None else values * density)
        carrier = None if density is None else np.maximum(self._mixed(density), 0)
        weights = np.ones(len(values)) if carrier is None else carrier
        cells = self.mixing[weights[self.mixing] > 0]
        passed[cells] = np.clip(mixed[cells] / weights[cells], values.min(), values.max())
        return passed, carrier

    def _mixed(self, amounts: Floats) -> Floats:
        mixed, cells = amounts.copy(), self.mixing
        mixed[cells] = 0
        mixed[cells] = self.solve(self.held[cells] * amounts[cells] + self.intake @ mixed)
        return mixed

    def _mixer(self) -> tuple[Any, Any]:
        from scipy.sparse import csr_array, diags_array
        from scipy.sparse.linalg import splu

        shape, cells = (len(self.held),) * 2, self.mixing
        intake = csr_array((self.fluxes, (self.targets, self.donors)), shape=shape)[cells]
        whole = np.maximum(self.held[cells] + intake.sum(axis=1), 1e-300)
        system = (diags_array(whole) - intake[:, cells]).tocsc()
        return intake, splu(system, diag_pivot_thresh=0).solve


@kernel_noalloc
def _blend(cells: Indices, weights: Floats, values: Floats, sums: Floats, means: Floats) -> None:
    for p in range(len(cells)):
        cell, weight, value = uint32(cells[p]), weights[p], values[p]
        if weight > 0:
            fresh = sums[cell, 0] == 0
            sums[cell, 2] = value if fresh or value < sums[cell, 2] else sums[cell, 2]
            sums[cell, 3] = value if fresh or value > sums[cell, 3] else sums[cell, 3]
            sums[cell, 0] += weight
            sums[cell, 1] += weight * value
    for cell in range(len(means)):
        if sums[cell, 0] > 0:
            means[cell] = min(max(sums[cell, 1] / sums[cell, 0], sums[cell, 2]), sums[cell, 3])


@kernel_noalloc
def _towards_face(pairs: Indices, values: Floats, low: Floats, high: Floats, rises: Floats) -> None:
    """Fill the rise from each donor to its face: half way to its target's value. At the foot of a
    steep front it is all the way, so that the front grows no tail."""
    for p in range(len(pairs)):
        donor = uint32(pairs[p, 0])
        rise = values[uint32(pairs[p, 1])] - values[donor]
        above, below = high[donor] - values[donor], values[donor] - low[donor]
        ahead, behind = (above, below) if rise > 0 else (below, above)
        rises[p] = rise * min(max(0.25 + 0.25 * behind / ahead, 0.5), 1.0) if ahead > 0 else 0.0
