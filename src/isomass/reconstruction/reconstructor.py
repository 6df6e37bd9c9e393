"""The first step of a remap: a polynomial and bounds in each donor. It knows no target."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.reconstruction.boundary import SINGLE, Boundary, Place
from isomass.reconstruction.bounds import BoundaryRange, local_bounds
from isomass.reconstruction.polynomials import NO_GHOSTS, PolynomialFit
from isomass.reconstruction.slope_limiter import limit_slopes
from isomass.reconstruction.table import BoundsKind
from isomass.support.arrays import Bounds, Flags, Floats
from isomass.support.cached import cached_property
from isomass.support.comm import Halo


class SourceField(NamedTuple):
    """One field's cell means, flat, with NaN exactly where `valid` is false."""

    values: Floats
    valid: Flags | None  # None if every cell is
    mass: float
    place: Place = SINGLE
    limits: Bounds | None = None  # the user's own bounds, on the target

    def filled(self) -> Floats:
        """Return the values with zero for NaN."""
        return self.values if self.valid is None else np.where(self.valid, self.values, 0.0)


class Reconstruction(NamedTuple):
    """A field in each donor. Where a donor gives nothing, its value and constant term are NaN."""

    field: SourceField
    values: Floats
    coefficients: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Reconstructor:
    """The stencils of a mesh's cells that are `given` and have a volume."""

    mesh: Geometry
    degree: int
    bounds: BoundsKind
    limits_slopes: bool
    halo: Halo
    boundary: Boundary | None
    thin: Flags | None
    given: Flags | None = None

    def reconstruct(self, field: SourceField) -> Reconstruction:
        """Fit the polynomials of `field`, and find its bounds."""
        values = self.masked(field.values)
        coefficients = self.fit.coefficients(values, self.ghost_values(field))
        lower, upper = self.bounds.donor_bounds(self, field._replace(values=values), coefficients)
        if self.limits_slopes:
            limit_slopes(self.mesh, values, lower, upper, coefficients)
        return Reconstruction(field, values, coefficients, lower, upper)

    def reconstruct_density(self, field: SourceField) -> Reconstruction:
        """Reconstruct a field to which the user's bounds and boundary values do not apply."""
        values = self.masked(field.values)
        return Reconstruction(
            field, values, self.inner_fit.coefficients(values), *self.local_bounds(values)
        )

    def only(self, given: Flags) -> "Reconstructor":
        """Return the stencils for a field with missing values."""
        return replace(self, given=given)

    @cached_property
    def mask(self) -> Flags | None:
        """Which cells are donors; None if all are."""
        given, solid = self.given, self.mesh.topology.has_volume
        return solid if given is None else given if solid is None else given & solid

    @cached_property
    def valid(self) -> Flags:
        return np.ones(len(self.mesh), bool) if self.mask is None else self.mask

    @cached_property
    def fit(self) -> PolynomialFit:
        return self._fit(self.degree, self.boundary)

    @cached_property
    def inner_fit(self) -> PolynomialFit:
        """The fit of a field that is not known on the boundary."""
        return self.fit if self.boundary is None else self._fit(self.degree, None)

    @cached_property
    def bounds_fit(self) -> PolynomialFit:
        """The fit that the kind of bounds reads, where its degree is another."""
        return self._fit(self.bounds.degree, self.boundary)

    def masked(self, values: Floats) -> Floats:
        """Return `values` with NaN in every cell that is no donor."""
        return values if self.mask is None else np.where(self.mask, values, np.nan)

    def visible(self, values: Floats) -> Floats:
        """Return `values` with NaN in every thin cell."""
        return values if self.thin is None else np.where(self.thin, np.nan, values)

    def ghost_values(self, field: SourceField) -> Floats:
        """Return the field's values at the centres of the boundary faces, if they are known."""
        return NO_GHOSTS if self.boundary is None else self.boundary.ghosts(field.place).values

    def boundary_range(self, field: SourceField) -> BoundaryRange | None:
        """Return the field's range at the points of the boundary, if it is known."""
        return None if self.boundary is None else self.boundary.range_at_points(field.place)

    def extremes(self, field: SourceField) -> tuple[float, float]:
        """Return the range of the field, and of the user's bounds or else its boundary values."""
        known = self.boundary_range(field)
        others = field.limits or (() if known is None else (known.lower, known.upper))
        return self.halo.comm.extremes(np.concatenate([field.values, *others]))

    def local_bounds(
        self, values: Floats, known: BoundaryRange | None = None, others: Bounds | None = None
    ) -> Bounds:
        """Return the range round each cell, in which only thin cells count thin ones.

        If `others` are given they serve the cells that are not thin, and are changed in place.
        """
        topology, visible, thin = self.mesh.topology, self.visible(values), self.thin
        lower, upper = others or local_bounds(topology, visible, visible, known)
        if thin is not None:
            low, high = local_bounds(topology, values, values, known)
            lower[thin], upper[thin] = low[thin], high[thin]
        return lower, upper

    def _fit(self, degree: int, boundary: Boundary | None) -> PolynomialFit:
        ghosts = None if boundary is None else boundary.centres
        return PolynomialFit(self.mesh, degree, self.valid, ghosts, self.thin)
