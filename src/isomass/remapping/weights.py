"""All that a remap can work out before it sees values, for one set of valid donors."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from isomass.linalg.sums import total, totals_by_component
from isomass.overlap.pieces import Pieces
from isomass.overlap.swept import Swept
from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor, SourceField
from isomass.remapping.excess import Listing
from isomass.support.arrays import NO_FLOATS, NO_INDICES, Bounds, Flags, Floats, Indices
from isomass.support.comm import NO_HALO, Halo


class MassBudget(NamedTuple):
    """Where a field's mass goes."""

    mass_before: float
    mass_outside: float  # under no target cell
    mass_inside: Floats  # in each component


def _none() -> Indices:
    return NO_INDICES


@dataclass(eq=False)
class Weights:
    """The overlap, and what it leaves uncovered. By default nothing is, and all hangs together.

    Swept regions can serve as the `overlap` where every donor is valid and the boundary stays.
    Otherwise they are turned into pieces, and `sweeping` remembers where those came from.
    """

    reconstructor: Reconstructor
    overlap: Pieces | Swept
    sweeping: bool
    volumes: Floats  # the covered volume of each target cell
    whole: Floats  # the volume of each donor that is all under the target, else 0
    coverage: Floats | None = None  # None if it is 1 everywhere
    partial: Indices = field(default_factory=_none)  # the other valid donors,
    covered: Floats = field(default_factory=lambda: np.empty((0, 1)))  # their covered moments,
    rests: Floats = field(default_factory=lambda: NO_FLOATS)  # their other volumes,
    walls: Flags | None = None  # and in advection whether those stay in the domain
    n_components: int = 1
    components: Indices = field(default_factory=_none)  # of the target cells, if there are several
    donor_components: Indices = field(default_factory=_none)
    flat: Indices = field(default_factory=_none)  # target cells too thin to have pieces
    stand_ins: Indices = field(default_factory=_none)  # a neighbour of each
    tolerance: float = 0.0  # the share of the volume that counts as covered only within round-off
    target_halo: Halo = NO_HALO
    moving: bool = True  # whether the two meshes share their cells

    @property
    def pieces(self) -> Pieces:
        assert isinstance(self.overlap, Pieces)
        return self.overlap

    def means(self, coefficients: Floats, values: Floats) -> Floats:
        """Return the mean of the donors' polynomials over the covered part of each target cell."""
        if isinstance(self.overlap, Swept):
            return self.overlap.means(coefficients, values)
        return self.overlap.means(coefficients)

    def bounds(self, donors: Reconstruction) -> Bounds:
        """Return the target cells' bounds: the user's, or the range of their donors' bounds.

        After a sweep a cell keeps the bounds that it had as a donor.
        """
        if donors.field.limits is not None:
            return donors.field.limits[0].copy(), donors.field.limits[1].copy()
        if self.sweeping:
            return donors.lower, donors.upper
        return self.pieces.hull(*map(self.reconstructor.masked, (donors.lower, donors.upper)))

    def corrections(self, donors: Reconstruction) -> tuple[Indices, Floats]:
        """Return pairs of cells, and the mass that slopes pass from the first to the second."""
        slopes = donors.coefficients.copy()
        slopes[:, 0] -= donors.values
        if isinstance(self.overlap, Swept):
            inner = self.overlap.cells[:, 1] >= 0
            return self.overlap.cells[inner], self.overlap.fluxes(slopes)[inner]
        pairs = np.column_stack(self.overlap.pairs())
        masses = np.einsum("pk,pk->p", slopes[pairs[:, 0]], self.overlap.moments())
        moving = (pairs[:, 0] != pairs[:, 1]) & ~np.isnan(masses)
        return pairs[moving], masses[moving]

    def mass_covered(self, coefficients: Floats) -> Floats:
        """Return the integral over the covered part of each of the `partial` donors."""
        moments = self.covered[:, : coefficients.shape[1]]
        return (coefficients[self.partial, : moments.shape[1]] * moments).sum(axis=1)

    def regrouped(self, listing: Listing, cut: Indices) -> tuple[Listing, Indices]:
        """Return the listing, and the numbers in it of the donors `partial[cut]`."""
        return listing, listing.slots[self.partial[cut]]

    def budget(
        self, field: SourceField, mass_outside: Floats, inside: Floats | None = None
    ) -> MassBudget:
        """Add up the masses of a field per volume, given what each partial donor leaves outside."""
        halo, volumes = self.reconstructor.halo, self.reconstructor.mesh.volumes
        cells, components, count = self.partial, self.donor_components, self.n_components
        if halo is NO_HALO and count == 1 and len(cells) == 0:
            return MassBudget(field.mass, 0.0, np.array([field.mass]))
        values, owned = field.filled(), halo.owned(np.ones(len(volumes)))
        totals = totals_by_component(owned * self.whole, values, components, count)
        inside = values[cells] * volumes[cells] - mass_outside if inside is None else inside
        components = components[cells] if len(components) else components
        totals += totals_by_component(owned[cells], inside, components, count)
        mass = field.mass if halo is NO_HALO else total(owned * volumes, values)
        sums = halo.comm.sum(np.array([mass, math.fsum(owned[cells] * mass_outside), *totals]))
        return MassBudget(float(sums[0]), float(sums[1]), sums[2:])

    def mark_uncovered(self, values: Floats) -> Floats:
        """Put NaN in the cells that nothing covers, and in flat cells their stand-ins' values."""
        if self.coverage is not None:
            values[self.coverage == 0] = np.nan
            values[self.flat] = values[self.stand_ins]
        return values
