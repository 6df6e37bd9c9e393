"""An unlimited polynomial in each cell, with the cell's own mean."""

from typing import TYPE_CHECKING

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count, upper_triangle
from isomass.reconstruction.gradients import (
    Samples,
    Stencils,
    gradient_weights,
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
        self.narrow, self.wary = degree == 1, wary
        self._wide: list[Fit] | None = None

    def coefficients(self, values: Floats, ghost_values: Floats = NO_GHOSTS) -> Floats:
        """Return a row of coefficients about each centroid, in the order of the moments.

        `values` are NaN in the cells that are not valid, and so are those rows' first entries.
        """
        if self.thin is None:
            return self._solve(values, ghost_values)
        coefficients = self._solve(np.where(self.thin, np.nan, values), ghost_values)
        coefficients[self.thin] = self._all.coefficients(values, ghost_values)[self.thin]
        return coefficients

    def _solve(self, values: Floats, ghost_values: Floats) -> Floats:
        if self.degree == 0:
            return values[:, None].copy()
        mesh, wanted, samples = self.mesh, self.valid, Samples(values, ghost_values)
        if self.narrow:
            coefficients = mesh.topology.buffers.empty((len(mesh), self.width))
            wanted = np.empty(len(mesh), bool)
            run_blocks(gradients, len(mesh), self._stencils, samples, coefficients, wanted)
        else:
            coefficients = np.zeros((len(mesh), self.width))
        if self._wide is None:
            self._wide = self._fits(wanted)
        for wide in self._wide:
            run_blocks(apply_fit, len(wide.cells), wide, samples, coefficients)
        if self.degree == 2:
            quadratic = coefficients[:, 1 + mesh.dim :]
            coefficients[:, 0] = values - np.einsum("ck,ck->c", quadratic, self._squares)
        return coefficients

    def _fits(self, wanted: Flags) -> list[Fit]:
        """Return the stored fits: of the `wanted` cells, and of any others that are not calm."""
        mesh, stencils, fits = self.mesh, self._stencils, []
        cells = indices(self.valid if self.wary else wanted)
        if self.narrow and len(cells):
            spreads = mesh.space.second_moments(mesh, cells)
            planes, cells = fit_planes(stencils, self.valid, cells, wanted, spreads)
            fits.append(planes)
        if len(cells):
            spreads = (
                mesh.space.second_moments(mesh, cells)
                if self.narrow
                else mesh.second_moments[cells]
            )
            fits.append(fit(stencils, self.valid, cells, self.degree, spreads))
        return [each for each in fits if len(each.cells)]

    def matrix(self) -> "csr_array":
        """Return the sparse map from values to the flattened coefficients, without ghosts."""
        from scipy.sparse import coo_array, diags_array

        n, width, dim = len(self.mesh), self.width, self.mesh.dim
        own = np.arange(n, dtype=np.int64)
        rows, columns, entries = [own * width], [own], [self.valid * 1.0]
        if self.degree:
            self._solve(np.where(self.valid, 0.0, np.nan), NO_GHOSTS)
            assert self._wide is not None
            stencils = [(f.cells[owners(f.offsets)], f.members, f.weights) for f in self._wide]
            for cells, members, slopes in stencils + (
                [self._narrow(self._wide)] if self.narrow else []
            ):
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

    def _narrow(self, wide: list[Fit]) -> tuple[Indices, Indices, Floats]:
        """Return the cells, members and weights that `gradients` uses without storing them."""
        offsets, members = self._stencils.neighbours
        cells, weights = owners(offsets), np.empty((len(members), 3))
        zeros = Samples(np.where(self.valid, 0.0, np.nan), NO_GHOSTS)
        gradient_weights(self._stencils, zeros, weights)
        sound = self.valid.copy()
        for each in wide:
            sound[each.cells] = False
        used = sound[cells] & (members >= 0) & self.valid[np.maximum(members, 0)]
        return cells[used], members[used], weights[used, : self.mesh.dim]
