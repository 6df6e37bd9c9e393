"""All that a remap can work out before it sees values, for one set of valid donors."""

import math
from dataclasses import dataclass

import numpy as np

from isomass.linalg.sums import total, totals_by_component
from isomass.overlap.pieces import Pieces
from isomass.overlap.swept import Swept
from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor
from isomass.remapping.cover import Cover
from isomass.support.arrays import Floats, Indices


@dataclass(frozen=True)
class MassBudget:
    """Where a field's mass goes."""

    before: float
    outside: float  # under no target cell
    totals: Floats  # to each body
    left: Floats  # what each of `cover.partial` adds to `outside`


@dataclass(frozen=True)
class Weights:
    """Swept regions serve as the `overlap` where every donor is valid and the outline stays.
    Otherwise they are turned into pieces, and `sweeping` remembers where those came from."""

    donors: Reconstructor
    overlap: Pieces | Swept
    cover: Cover
    sweeping: bool

    def means(self, coefficients: Floats, values: Floats) -> Floats:
        """The mean of the donors' polynomials over the covered part of each receiver."""
        if isinstance(self.overlap, Swept):
            return self.overlap.means(coefficients, values)
        return self.overlap.means(coefficients)

    def hull(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The receivers' bounds from the donors'. After a sweep a cell keeps its own."""
        if self.sweeping or isinstance(self.overlap, Swept):
            return lower, upper
        return self.overlap.hull(self.donors.usable(lower), self.donors.usable(upper))

    def transfers(self, coefficients: Floats) -> tuple[Indices, Floats]:
        """On meshes that share cells: pairs of cells, and the mass passed from first to second."""
        if isinstance(self.overlap, Swept):
            inner = self.overlap.cells[:, 1] >= 0
            return self.overlap.cells[inner], self.overlap.fluxes(coefficients)[inner]
        donors, receivers = self.overlap.pairs()
        masses = np.einsum("pk,pk->p", coefficients[donors], self.overlap.moments())
        moving = (donors != receivers) & ~np.isnan(masses)
        return np.column_stack([donors, receivers])[moving], masses[moving]

    def taken(self, coefficients: Floats) -> Floats:
        """The integral over the covered part of each donor that is not all under the target."""
        moments = self.cover.taken[:, : coefficients.shape[1]]
        return (coefficients[self.cover.partial, : moments.shape[1]] * moments).sum(axis=1)

    def take_within_bounds(self, field: Reconstruction) -> Floats:
        """`taken`, as `share_out` limits it; the polynomials are shifted to match, in place."""
        cells, covered = self.cover.partial, self.cover.taken[:, 0]
        free, own = self.taken(field.coefficients), field.values[cells]
        if len(cells) == 0:
            return free
        whole = self.donors.mesh.volumes[cells]
        taken = share_out(own, whole, covered, free, field.lower[cells], field.upper[cells])
        field.coefficients[cells, 0] += (taken - free) / np.where(covered > 0, covered, np.inf)
        return taken

    def balance(self, amounts: Floats, mass: float, taken: Floats) -> MassBudget:
        """From the donors' `amounts` per volume, their `mass` here, and what is `taken`."""
        cover, team, volumes = self.cover, self.donors.team, self.donors.mesh.volumes
        if team.alone and cover.count == 1 and len(cover.partial) == 0:
            return MassBudget(mass, 0.0, np.array([mass]), taken)
        cells, bodies = cover.partial, cover.donor_bodies
        counted = team.own("source", np.ones(len(amounts)))
        totals = totals_by_component(counted * cover.whole, amounts, bodies, cover.count)
        bodies = bodies[cells] if len(bodies) else bodies
        totals += totals_by_component(counted[cells], taken, bodies, cover.count)
        left = counted[cells] * (amounts[cells] * volumes[cells] - taken)
        mass = mass if team.alone else total(counted * volumes, amounts)
        sums = team.sum(np.array([mass, math.fsum(left), *totals]))
        return MassBudget(float(sums[0]), float(sums[1]), sums[2:], left)


def share_out(
    values: Floats, whole: Floats, covered: Floats, taken: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Limit the mass `taken` of donors that weigh `whole`, of which `covered` is under the target.

    Its mean keeps the donor's bounds, so that the receivers can hold it, and what is left keeps
    their sign.
    """
    mass = values * whole
    with np.errstate(invalid="ignore"):
        taken = np.fmin(np.fmax(taken, lower * covered), upper * covered)
    taken = np.where(lower >= 0, np.minimum(taken, mass), taken)
    return np.where(upper <= 0, np.maximum(taken, mass), taken)
