"""The first step of a remap: a polynomial and bounds in each donor. It knows no target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.layers import thickening_layers
from isomass.reconstruction.boundary import SINGLE, Boundary, Place
from isomass.reconstruction.bounds import BoundaryRange, local_bounds
from isomass.reconstruction.jumps import Jumps, jumps_of
from isomass.reconstruction.polynomials import NO_GHOSTS, PolynomialFit
from isomass.reconstruction.roughness import roughness
from isomass.reconstruction.slope_limiter import limit_slopes
from isomass.reconstruction.table import BoundsKind
from isomass.support.arrays import Bounds, Flags, Floats
from isomass.support.cached import cached_property
from isomass.support.comm import Halo
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.lanes import LANES
from isomass.support.threads import run_blocks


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
    jumps: Jumps | None = None  # if they are to be kept sharp


class Batch(NamedTuple):
    """Some reconstructions with one mask, and their arrays joined along a last axis of `LANES`."""

    fits: list[Reconstruction]  # with views of those arrays
    values: Floats
    coefficients: Floats
    lower: Floats
    upper: Floats


@dataclass(eq=False)
class Fitted:
    """A field's polynomials, and what else bounds and jumps are judged by, found on first use."""

    donors: "Reconstructor"
    field: SourceField  # with NaN in every cell that is no donor
    coefficients: Floats
    on_boundary: bool = True  # whether the boundary values apply to it

    @cached_property
    def nearest(self) -> Bounds:
        """The range of the cells that share a point with each, and of the boundary there."""
        known = self.donors.boundary_range(self.field) if self.on_boundary else None
        return self.donors.local_bounds(self.field.values, known)

    @cached_property
    def quadratics(self) -> Floats:
        donors, values = self.donors, self.field.values
        if donors.degree == 2:
            return self.coefficients
        if self.on_boundary:
            return donors.fit_of(2, True).coefficients(values, donors.ghost_values(self.field))
        return donors.fit_of(2, False).coefficients(values)

    @cached_property
    def roughness(self) -> Floats:
        return roughness(self.donors.mesh, self.donors.visible(self.field.values), self.quadratics)

    def jumps(self) -> Jumps | None:
        """Return the cells that hold a jump, if those are to be kept sharp."""
        if not self.donors.sharpens:
            return None
        values = self.donors.visible(self.field.values)
        return jumps_of(self.donors.mesh, values, self.nearest, self.roughness)


@dataclass(frozen=True, eq=False)
class Reconstructor:
    """The stencils of a mesh's cells that are `given` and have a volume."""

    mesh: Geometry
    degree: int
    bounds: BoundsKind
    limits_slopes: bool
    sharpens: bool
    halo: Halo
    boundary: Boundary | None
    thin: Flags | None
    wary: bool  # See `PolynomialFit`.
    given: Flags | None = None

    def reconstruct(self, field: SourceField) -> Reconstruction:
        """Fit the polynomials of `field`, and find its bounds."""
        values = self.masked(field.values)
        coefficients = self.fit.coefficients(values, self.ghost_values(field))
        fitted = Fitted(self, field._replace(values=values), coefficients)
        lower, upper = self.bounds.donor_bounds(self, fitted)
        if self.limits_slopes:
            limit_slopes(self.mesh, values, lower, upper, coefficients)
        return Reconstruction(field, values, coefficients, lower, upper, fitted.jumps())

    @property
    def takes_batches(self) -> bool:
        """Whether `reconstruct_batch` does all that `reconstruct` would."""
        plain = self.degree < 2 and self.bounds.nearest and self.boundary is None
        return plain and self.thin is None and not (self.limits_slopes or self.sharpens)

    def reconstruct_batch(self, fields: Sequence[SourceField]) -> Batch:
        """Reconstruct up to `LANES` fields in each pass over the cells. Spare lanes repeat some."""
        rows = (LANES * tuple(self.masked(field.values) for field in fields))[:LANES]
        values = self.mesh.topology.buffers.empty((len(self.mesh), LANES))
        run_blocks(_interleave, len(values), rows, values)
        tables = self.fit.coefficients(values), *self.local_bounds(values)
        fits = [
            Reconstruction(field, rows[k], tables[0][..., k], tables[1][:, k], tables[2][:, k])
            for k, field in enumerate(fields)
        ]
        return Batch(fits, values, *tables)

    def reconstruct_density(self, field: SourceField) -> Reconstruction:
        """Reconstruct a field to which the user's bounds and boundary values do not apply."""
        values = self.masked(field.values)
        fitted = Fitted(
            self, field._replace(values=values), self.inner_fit.coefficients(values), False
        )
        return Reconstruction(field, values, fitted.coefficients, *fitted.nearest, fitted.jumps())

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
    def layers(self) -> tuple[Flags, Flags] | None:
        """The last two layers where those thicken towards the boundary; None if no process has
        any."""
        if self.degree == 0:
            return None
        found, nowhere = thickening_layers(self.mesh), np.zeros(len(self.mesh), bool)
        return (found or (nowhere, nowhere)) if self.halo.comm.any(found is not None) else None

    @property
    def fit(self) -> PolynomialFit:
        return self.fit_of(self.degree, True)

    @property
    def inner_fit(self) -> PolynomialFit:
        """The fit of a field that is not known on the boundary."""
        return self.fit_of(self.degree, False)

    def fit_of(self, degree: int, on_boundary: bool) -> PolynomialFit:
        """Return the fit of a degree, with or without the boundary values. Each is made once."""
        ghosts = self.boundary.centres if on_boundary and self.boundary is not None else None
        key = degree, ghosts is not None
        if key not in self._fits:
            fit = PolynomialFit(self.mesh, degree, self.valid, ghosts, self.thin, self.wary)
            self._fits.setdefault(key, fit)
        return self._fits[key]

    @cached_property
    def _fits(self) -> dict[tuple[int, bool], PolynomialFit]:
        return {}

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


@kernel_noalloc
def _interleave(start: int, stop: int, rows: tuple[Floats, ...], batch: Floats) -> None:
    for i in range(uint32(start), uint32(stop)):
        for k in range(LANES):
            batch[i, k] = rows[k][i]
