"""The source's side of a remap: each donor's polynomial and bounds. It knows no target."""

from functools import partial
from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.thin import thin_cells
from isomass.mesh.topology import warn_of_lone_cells
from isomass.reconstruction.boundary import Boundary
from isomass.reconstruction.bounds import EdgeRange, local_bounds
from isomass.reconstruction.polynomials import NO_GHOSTS, PolynomialFit
from isomass.reconstruction.slope_limiter import limit_slopes
from isomass.reconstruction.smooth_bounds import smooth_bounds
from isomass.remapping.field import SourceField
from isomass.remapping.options import Options
from isomass.remapping.team import ALONE, Team
from isomass.support.arrays import Flags, Floats
from isomass.support.cached import cached_property


class Reconstruction(NamedTuple):
    """A field in each donor. Where it has no value, `values` and the first coefficient are NaN."""

    values: Floats
    coefficients: Floats
    lower: Floats
    upper: Floats


class Reconstructor:
    """The stencils of a mesh's `valid` cells, or of all that have a volume."""

    def __init__(
        self,
        mesh: Geometry,
        options: Options,
        boundary: Boundary | None,
        team: Team = ALONE,
        valid: Flags | None = None,
        thin: Flags | None = None,
    ) -> None:
        self.mesh, self.boundary, self.team, self.thin = mesh, boundary, team, thin
        self.options = options.without_boundary()
        solid = mesh.topology.has_volume
        self.mask = solid if valid is None else valid if solid is None else valid & solid
        self.valid = np.ones(len(mesh), bool) if self.mask is None else self.mask
        ghosts = None if boundary is None else boundary.centres
        self.reconstruct = PolynomialFit(mesh, options.degree, self.valid, ghosts, thin)

    @classmethod
    def of(cls, mesh: Geometry, options: Options, team: Team = ALONE) -> "Reconstructor":
        """With the boundary values that the options give."""
        warn_of_lone_cells(mesh.topology, options.degree, team.own, team.sum)
        joins, boundary = mesh.topology.connectivity, None
        if options.boundary is not None and len(joins.boundary.sides):
            boundary = Boundary(options.boundary, joins.boundary.faces, mesh.points, joins.same)
        thin = thin_cells(mesh, team.extremes(mesh.volumes), partial(team.refresh, "source"))
        return cls(mesh, options, boundary, team, None, thin)

    def only(self, valid: Flags) -> "Reconstructor":
        """The same for a field with missing values."""
        return Reconstructor(self.mesh, self.options, self.boundary, self.team, valid, self.thin)

    @cached_property
    def inner(self) -> PolynomialFit:
        """The reconstruction of a field that is not known on the boundary."""
        if self.boundary is None:
            return self.reconstruct
        return PolynomialFit(self.mesh, self.options.degree, self.valid, None, self.thin)

    def usable(self, values: Floats) -> Floats:
        """`values`, with NaN in every cell that is not valid."""
        return values if self.mask is None else np.where(self.mask, values, np.nan)

    def visible(self, values: Floats) -> Floats:
        """`values`, with NaN in every thin cell."""
        return values if self.thin is None else np.where(self.thin, np.nan, values)

    def local_bounds(self, values: Floats, edge: EdgeRange | None = None) -> tuple[Floats, Floats]:
        """The range round each cell. Only thin cells see thin ones."""
        bounds = local_bounds(self.mesh.topology, visible := self.visible(values), visible, edge)
        return self._with_thin(bounds, values, edge)

    def plain(self, values: Floats) -> Reconstruction:
        """The polynomials of a density, to which the user's bounds and boundary do not apply."""
        values = self.usable(values)
        return Reconstruction(values, self.inner(values), *self.local_bounds(values))

    def _with_thin(
        self, bounds: tuple[Floats, Floats], values: Floats, edge: EdgeRange | None
    ) -> tuple[Floats, Floats]:
        if self.thin is not None:
            for ends, wider in zip(
                bounds, local_bounds(self.mesh.topology, values, values, edge), strict=True
            ):
                ends[self.thin] = wider[self.thin]
        return bounds

    def __call__(self, field: SourceField) -> Reconstruction:
        mesh, kind, values = self.mesh, self.options.kind, self.usable(field.values)
        known, edge = NO_GHOSTS, None
        if self.boundary is not None:
            ghosts = self.boundary.at(field.place)
            known, edge = ghosts.values, self.boundary.edge(ghosts)
        coefficients = self.reconstruct(values, known)
        if kind == "local":
            lower, upper = self.local_bounds(values, edge)
        else:
            others = field.limits or (() if edge is None else (edge.lower, edge.upper))
            least, most = self.team.extremes(np.concatenate([values, *others]))
            lower, upper = np.full(len(values), least), np.full(len(values), most)
        if kind == "smooth":
            curved = coefficients if self.options.degree == 2 else self._quadratics(values, known)
            bounds = smooth_bounds(mesh, self.visible(values), curved, edge, (least, most))
            lower, upper = self._with_thin(bounds, values, edge)
        if self.options.method == "van-leer":
            limit_slopes(mesh, values, lower, upper, coefficients)
        return Reconstruction(values, coefficients, lower, upper)

    @cached_property
    def _quadratics(self) -> PolynomialFit:
        return PolynomialFit(self.mesh, 2, self.valid, self.reconstruct.ghosts, self.thin)
