"""Target cells that may overlap, each of which gets what it would get alone.

Alone, a cell has one piece of each donor, and the donor's rest is all else. So here every piece has
a rest of its own and is limited as a donor of its own, and every target cell is a component.
"""

from dataclasses import dataclass, field

import numpy as np

from isomass.linalg.sums import totals_by_component
from isomass.overlap.moments import cell_moments
from isomass.overlap.pieces import Pieces
from isomass.reconstruction.reconstructor import Reconstructor, SourceField
from isomass.remapping.coverage import filled, max_coordinate
from isomass.remapping.excess import Listing
from isomass.remapping.overlaps import Overlaps, reconstructor_of
from isomass.remapping.weights import MassBudget, Weights
from isomass.support.arrays import (
    INDEX,
    NO_INDICES,
    Flags,
    Floats,
    Indices,
    indices,
    ratio,
)
from isomass.support.cached import cached_property


@dataclass(eq=False)
class IndependentWeights(Weights):
    """`partial` has the donor of each piece that is less than a valid donor, so it may repeat."""

    has_rest: Flags = field(default_factory=lambda: np.empty(0, bool))  # for each piece
    pairs: tuple[Indices, Indices] = (NO_INDICES, NO_INDICES)

    def regrouped(self, listing: Listing, cut: Indices) -> tuple[Listing, Indices]:
        """Make each listed piece a donor, in place."""
        starts = np.cumsum([0, *(len(block.donors) for block in self.pieces.blocks)])
        places = np.concatenate([starts[b] + each.places for b, each in enumerate(listing.chosen)])
        listing.pieces.donors[: len(places)] = np.arange(len(places))
        return listing._replace(donors=self.pairs[0][places]), indices(self.has_rest[places])[cut]

    def budget(
        self, field: SourceField, mass_outside: Floats, inside: Floats | None = None
    ) -> MassBudget:
        """What is outside is the total less all that the cells get, where they overlap too."""
        (donors, targets), mesh = self.pairs, self.reconstructor.mesh
        masses = (field.filled() * mesh.volumes)[donors]
        masses[self.has_rest] = masses[self.has_rest] - mass_outside if inside is None else inside
        totals = totals_by_component(np.ones(len(masses)), masses, targets, self.n_components)
        return MassBudget(field.mass, field.mass - float(totals.sum()), totals)


class IndependentOverlaps(Overlaps):
    """Two meshes, of which the target's cells have nothing to do with each other."""

    @property
    def shared(self) -> bool:
        return False

    @cached_property
    def reconstructor(self) -> Reconstructor:
        return reconstructor_of(self.source, self.options, moves=False)

    def _complete(self, pieces: Pieces) -> Floats:
        """Make each piece that is its donor but for round-off exactly that. Return the volumes."""
        source, largest = self.source, max_coordinate(self.source, self.target)
        donors, volumes = pieces.pairs()[0], pieces.moments()[:, 0]
        whole = filled(source, donors, volumes, largest)
        moments = cell_moments(source, pieces.width)
        start = 0
        for block in pieces.blocks:
            own = whole[start : (start := start + len(block.donors))]
            block.moments[own] = moments[block.donors[own]]
        return np.where(whole, source.volumes[donors], volumes)

    def _weights(self, donors: Reconstructor) -> Weights:
        (pieces, volumes), source, target = self._cut, self.source, self.target
        received, every = pieces.received(donors.valid), np.arange(len(target), dtype=INDEX)
        full = filled(target, every, received, max_coordinate(source, target))
        coverage = np.where(full, 1.0, ratio(received, target.volumes, 0.0))
        pairs = pieces.pairs()
        has_rest = donors.valid[pairs[0]] & (volumes < source.volumes[pairs[0]])
        partial, gaps = pairs[0][has_rest], np.abs(target.volumes - received) * full
        return IndependentWeights(
            donors,
            pieces,
            False,
            received if self.options.extensive else coverage * target.volumes,
            np.zeros(len(source)),
            None if full.all() else coverage,
            partial,
            pieces.moments()[has_rest],
            source.volumes[partial] - volumes[has_rest],
            n_components=len(target),
            components=every if len(target) > 1 else NO_INDICES,
            tolerance=float(ratio(gaps, received, 0.0).max()),
            moving=False,
            has_rest=has_rest,
            pairs=pairs,
        )
