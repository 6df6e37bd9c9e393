"""An unlimited polynomial in each cell, with the cell's own mean."""

from typing import Any

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count, upper_triangle
from isomass.reconstruction.gradients import TINY, gradients_2d, gradients_3d
from isomass.reconstruction.least_squares import Fit, apply_fit, fit
from isomass.support.arrays import INDEX, Flags, Floats, indices, owners
from isomass.support.cached import cached_property
from isomass.support.threads import run_blocks

NO_GHOSTS = np.empty(0)


class PolynomialFit:
    """For one mesh and one set of `valid` cells. `ghosts` are the centres of the outline's faces,
    if the field is known there. `thin` cells stand only in one another's stencils."""

    def __init__(
        self, mesh: Geometry, degree: int, valid: Flags, ghosts: Floats | None, thin: Flags | None
    ) -> None:
        self.mesh, self.degree, self.valid, self.thin = mesh, degree, valid, thin
        if thin is not None:
            self.valid, self._all = valid & ~thin, PolynomialFit(mesh, degree, valid, ghosts, None)
        self.ghosts = np.empty((0, mesh.dim)) if ghosts is None else ghosts
        self.width = moment_count(mesh.dim, degree)
        self.narrow = degree == 1 and mesh.dim > 1
        self._wide: Fit | None = None

    def __call__(self, values: Floats, ghost_values: Floats = NO_GHOSTS) -> Floats:
        """A row of coefficients about each centroid, in the order of the moments.

        `values` are NaN in the cells that are not valid, and so are those rows' first entries.
        """
        if self.thin is None:
            return self._solve(values, ghost_values)
        coefficients = self._solve(np.where(self.thin, np.nan, values), ghost_values)
        coefficients[self.thin] = self._all(values, ghost_values)[self.thin]
        return coefficients

    def _solve(self, values: Floats, ghost_values: Floats) -> Floats:
        if self.degree == 0:
            return values[:, None].copy()
        mesh, wanted = self.mesh, self.valid
        if self.narrow:
            coefficients, wanted = (
                mesh.topology.buffers.empty((len(mesh), self.width)),
                np.empty(len(mesh), bool),
            )
            run_blocks(
                gradients_2d if mesh.dim == 2 else gradients_3d,
                len(mesh),
                *mesh.topology.cell_neighbours,
                mesh.centroids,
                mesh.volumes,
                mesh.topology.periods,
                self.ghosts,
                values,
                ghost_values,
                coefficients,
                wanted,
            )
        else:
            coefficients = np.zeros((len(mesh), self.width))
        if self._wide is None:
            self._wide = self._fit(wanted)
        if len(self._wide.cells):
            run_blocks(
                apply_fit, len(self._wide.cells), *self._wide, values, ghost_values, coefficients
            )
        if self.degree == 2:
            coefficients[:, 0] = values - np.einsum(
                "ck,ck->c", coefficients[:, 1 + mesh.dim :], self._squares
            )
        elif not self.narrow:
            coefficients[:, 0] = values
        return coefficients

    def matrix(self) -> Any:
        """The sparse map from values to the flattened coefficients. There must be no ghosts."""
        from scipy.sparse import coo_array, diags_array

        n, width, dim = len(self.mesh), self.width, self.mesh.dim
        own = np.arange(n, dtype=np.int64)
        rows, columns, entries = [own * width], [own], [self.valid * 1.0]
        if self.degree:
            self._solve(np.where(self.valid, 0.0, np.nan), NO_GHOSTS)
            assert self._wide is not None
            wide = self._wide
            stencils = [(wide.cells[owners(wide.offsets)], wide.members, wide.weights)]
            for cells, members, slopes in stencils + ([self._narrow(wide)] if self.narrow else []):
                level = (
                    -(slopes[:, dim:] * self._squares[cells]).sum(axis=1)
                    if self.degree == 2
                    else 0 * cells
                )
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

    def _fit(self, wanted: Flags) -> Fit:
        cells = indices(wanted)
        if len(cells) == 0:
            return Fit(cells, np.zeros(1, INDEX), cells, np.empty((0, self.width - 1)))
        return fit(self.mesh, cells, self.degree, self.valid, self.ghosts, self.thin)

    def _narrow(self, wide: Fit) -> tuple[Any, Any, Floats]:
        """The weights that the gradient kernels use without storing them."""
        mesh, periods = self.mesh, self.mesh.topology.periods
        sound = self.valid.copy()
        sound[wide.cells] = False
        cells, members = (
            owners(mesh.topology.cell_neighbours.offsets),
            mesh.topology.cell_neighbours.targets,
        )
        used = sound[cells] & (members >= 0) & self.valid[np.maximum(members, 0)]
        cells, members = cells[used], members[used]
        steps = mesh.centroids[members] - mesh.centroids[cells]
        steps -= periods * np.rint(steps / np.where(periods > 0, periods, np.inf))
        steps[((periods > 0) & (np.abs(steps) >= 0.4999999 * periods)).any(axis=1)] = 0
        weighted = steps / ((steps**2).sum(axis=1, keepdims=True) + TINY)
        normal = np.zeros((len(mesh), mesh.dim, mesh.dim))
        np.add.at(normal, cells, weighted[:, :, None] * steps[:, None])
        return cells, members, np.linalg.solve(normal[cells], weighted[..., None])[..., 0]
