"""An unlimited polynomial in each cell, with the cell's own mean."""

from typing import TYPE_CHECKING

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count, upper_triangle
from isomass.reconstruction.gradients import (
    Samples,
    Stencils,
    gradients,
    stencils_of,
)
from isomass.reconstruction.least_squares import fit
from isomass.reconstruction.planes import fit_planes
from isomass.reconstruction.stencils import Fit, apply_fit
from isomass.support.arrays import Flags, Floats, Indices, indices, owners
from isomass.support.cached import cached_property
from isomass.support.threads import run_blocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NO_GHOSTS = np.empty(0)


class PolynomialFit:
    """Fits fields on one mesh and one set of `valid` cells. `ghosts` are the centres of the
    boundary faces, if the field is known there. `thin` cells stand only in thin cells' stencils.

    If it is `wary`, a gradient comes from the face neighbours only where that is calm.
    """

    def __init__(
        self,
        mesh: Geometry,
        degree: int,
        valid: Flags,
        ghosts: Floats | None,
        thin: Flags | None,
        wary: bool,
    ) -> None:
        self.mesh, self.degree, self.valid, self.thin = mesh, degree, valid, thin
        if thin is not None:
            self.valid, self._all = (
                valid & ~thin,
                PolynomialFit(mesh, degree, valid, ghosts, None, wary),
            )
        self.ghosts = np.empty((0, mesh.n_coordinates)) if ghosts is None else ghosts
        self.width = moment_count(mesh.dim, degree)
        self.wary = wary
        self._stored: tuple[list[Fit], list[Fit]] | None = None

    def coefficients(self, values: Floats, ghost_values: Floats = NO_GHOSTS) -> Floats:
        """Return a row of coefficients about each centroid, in the order of the moments.

        `values` are NaN in the cells that are not valid, and so are those rows' first entries. Up
        to degree 1, and without thin cells, they may be a batch.
        """
        if self.thin is None:
            return self._solve(values, ghost_values)
        coefficients = self._solve(np.where(self.thin, np.nan, values), ghost_values)
        coefficients[self.thin] = self._all.coefficients(values, ghost_values)[self.thin]
        return coefficients

    def _solve(self, values: Floats, ghost_values: Floats) -> Floats:
        if self.degree == 0:
            return values[:, None].copy() if values.ndim == 1 else values[:, None]
        mesh, lanes, wanted = self.mesh, values.shape[1:], self.valid
        samples = Samples(values, ghost_values.reshape(len(ghost_values), *lanes))
        coefficients = mesh.topology.buffers.empty((len(mesh), self.width, *lanes))
        if self.degree == 1 and not self.wary:
            wanted = np.empty(len(mesh), bool)
            run_blocks(gradients, len(mesh), self._stencils, samples, coefficients, wanted)
        elif len(self._others):
            coefficients[self._others] = 0.0
            coefficients[self._others, 0] = values[self._others]
        if self._stored is None:
            self._stored = self._fits(indices(wanted))
        for fits in filter(None, self._stored):
            run_blocks(_apply, len(fits), fits, samples, coefficients, block=4)
        if self.degree == 2:
            quadratic = coefficients[:, 1 + mesh.dim :]
            coefficients[:, 0] = values - np.einsum("ck,ck->c", quadratic, self._squares)
        return coefficients

    def _fits(self, cells: Indices) -> tuple[list[Fit], list[Fit]]:
        """Return the planes of the `cells`, and then the fits of those that have none."""
        mesh, stencils, fits, rest = self.mesh, self._stencils, list[Fit](), list[Fit]()
        if self.degree == 1 and len(cells):
            fits, cells = fit_planes(
                stencils, self.valid, cells, mesh.space.second_moments(mesh, cells)
            )
        if len(cells):
            spreads = (
                mesh.second_moments[cells]
                if self.degree == 2
                else mesh.space.second_moments(mesh, cells)
            )
            rest = fit(stencils, self.valid, cells, self.degree, spreads)
        return fits, rest

    def matrix(self) -> "csr_array":
        """Return the sparse map from values to the flattened coefficients, without ghosts."""
        from scipy.sparse import coo_array, diags_array

        n, width, dim = len(self.mesh), self.width, self.mesh.dim
        own = np.arange(n, dtype=np.int64)
        rows, columns, entries = [own * width], [own], [self.valid * 1.0]
        if self.degree:
            for each in self._every_fit():
                cells, members = each.cells[owners(each.offsets)], each.members
                slopes = each.weights
                level = np.zeros(len(cells))
                if self.degree == 2:
                    level -= (slopes[:, dim:] * self._squares[cells]).sum(axis=1)
                weights = np.column_stack([level, slopes]).ravel()
                rows += [(own[cells, None] * width + np.arange(width)).ravel()] * 2
                columns += [np.repeat(members, width), np.repeat(cells, width)]
                entries += [weights, -weights]
        places = (np.concatenate(rows), np.concatenate(columns))
        matrix = coo_array((np.concatenate(entries), places), shape=(n * width, n)).tocsr()
        if self.thin is None:
            return matrix
        return matrix + diags_array(np.repeat(1.0 * self.thin, width)) @ self._all.matrix()

    @cached_property
    def _squares(self) -> Floats:
        return upper_triangle(self.mesh.second_moments)

    @cached_property
    def _stencils(self) -> Stencils:
        return stencils_of(self.mesh, self.degree, self.ghosts, self.thin)

    @cached_property
    def _others(self) -> Indices:
        return indices(~self.valid)

    def _every_fit(self) -> list[Fit]:
        """Return stored fits of all cells, with those that `gradients` does without storing
        them."""
        self._solve(np.where(self.valid, 0.0, np.nan), NO_GHOSTS)
        assert self._stored is not None
        stored = [*self._stored[0], *self._stored[1]]
        if self.degree == 2 or self.wary:
            return stored
        sound = self.valid.copy()
        for each in stored:
            sound[each.cells] = False
        boxes = np.zeros(
            (sound.sum(), self.mesh.dim, self.mesh.dim)
        )  # With no width, all are calm.
        return stored + fit_planes(self._stencils, self.valid, indices(sound), boxes)[0]


def _apply(start: int, stop: int, fits: list[Fit], samples: Samples, coefficients: Floats) -> None:
    for each in fits[start:stop]:
        apply_fit(each, samples, coefficients)
