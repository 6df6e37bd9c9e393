"""The general remap of one field: reconstruct, integrate, bound, limit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isomass.errors import InputError
from isomass.limiters import fcr, projection
from isomass.limiters.closure import close_total
from isomass.limiters.problem import LimiterProblem
from isomass.mesh.geometry import Geometry
from isomass.overlap.intersect import intersect
from isomass.overlap.motion import unmoved_cells
from isomass.overlap.pieces import Pieces
from isomass.overlap.swept import Swept
from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor
from isomass.remapping.cover import cover_of, full_cover, share_donors
from isomass.remapping.field import RemappedField, SourceField
from isomass.remapping.local import Transferred, spill_over, transfer
from isomass.remapping.options import OPTIMISING, Options
from isomass.remapping.team import ALONE, Team
from isomass.remapping.weights import MassBudget, Weights
from isomass.support.arrays import INDEX, Flags, Floats, Indices
from isomass.support.cached import cached_property
from isomass.support.memory import require_memory
from isomass.support.threads import run_together

# The bytes that each cell of either mesh takes, by dimension and degree.
_BYTES = {1: (150, 200, 250), 2: (250, 300, 900), 3: (600, 900, 3000)}


class Draft(NamedTuple):
    """A field before it is limited."""

    estimate: LimiterProblem
    balance: MassBudget
    polynomials: Reconstruction


def require_room(source: Geometry, target: Geometry, degree: int) -> None:
    """Refuse a remap that cannot fit in memory."""
    needed = _BYTES[source.dim][degree] * float(len(source) + len(target))
    work = f"a remap from {len(source):,} to {len(target):,} cells"
    require_memory(needed, work, "use fewer cells or a lower degree, or spread it over MPI ranks")


class RemapPlan:
    """The remap between two meshes, which share their cells if they share their topology.

    `donors` may be those of an earlier pipeline with this source and these options.
    """

    def __init__(
        self,
        source: Geometry,
        target: Geometry,
        options: Options,
        team: Team = ALONE,
        donors: Reconstructor | None = None,
    ) -> None:
        require_room(source, target, options.degree)
        self.source, self.target, self.team = source, target, team
        self.options, self.shared = options.without_boundary(), source.topology is target.topology
        if not self.shared:
            ours, theirs = source.topology, target.topology
            run_together(lambda: (ours.cell_neighbours, ours.components), lambda: theirs.components)
        self.donors = donors or Reconstructor.of(source, options, team)
        self.sweeping = self.shared and options.geometry != "exact"
        if self.sweeping and options.geometry == "auto":
            self.sweeping = self.swept.closed and self._can_sweep()
        elif self.sweeping and options.local:  # No donor can give more than it has.
            self.sweeping = self._can_sweep()
        self._masked: tuple[Flags, Weights] | None = None
        self._pairs: Indices | None = None

    @cached_property
    def swept(self) -> Swept:
        return Swept(self.source, self.target, self.options.degree)

    @cached_property
    def pieces(self) -> tuple[Pieces, Floats]:
        """The pieces, and the volume of each donor that lies under the target."""
        source, target, options = self.source, self.target, self.options
        if self.sweeping:
            pieces = self.swept.as_pieces()
            if self.swept.closed:
                return pieces, source.volumes
        else:
            pieces = intersect(source, target, options.degree, options.progress)
        return pieces, share_donors(source, target, pieces, options.extensive)

    @cached_property
    def still(self) -> Indices:
        """The cells that did not move."""
        return unmoved_cells(self.source, self.target) if self.shared else np.empty(0, INDEX)

    @cached_property
    def plain(self) -> Weights:
        """The set-up for a field without missing values."""
        return self._set_up(self.donors)

    def _can_sweep(self) -> bool:
        """Whether the move is gentle, and leaves flat cells be: no region can pass through those."""
        solid = self.source.topology.has_volume
        return self.swept.gentle and (solid is None or (~solid).sum() == (~solid[self.still]).sum())

    def require_overlap(self) -> None:
        """Refuse meshes that have nothing in common."""
        if isinstance(self.plain.overlap, Swept) or self.team.any(bool(self.pieces[1].any())):
            return
        extents = np.array(self.team.gather([self.source.extent, self.target.extent]))
        low, high = np.split(extents, 2, axis=2)
        source, target = (
            " x ".join(f"[{a:.8g}, {b:.8g}]" for a, b in zip(*ends, strict=True))
            for ends in zip(low.min(axis=0), high.max(axis=0), strict=True)
        )
        raise InputError(
            f"the meshes do not overlap: the source spans {source} and the target {target}; "
            "check their units and their origins"
        )

    def setup(self, valid: Flags | None) -> Weights:
        """The set-up for a mask. The last one is kept, as a stack often repeats its mask."""
        if not self.team.any(valid is not None):
            return self.plain
        valid, last = np.ones(len(self.source), bool) if valid is None else valid, self._masked
        if last is None or self.team.any(not np.array_equal(last[0], valid)):
            last = self._masked = valid, self._set_up(self.donors.only(valid))
        return last[1]

    def __call__(self, fields: list[SourceField]) -> list[RemappedField]:
        """Remap fields that are linked, or one."""
        if self.options.local:
            return self.locally(fields)
        setups = ((field, self.setup(field.valid)) for field in fields)
        return [self.finish(f, setup, self.draft(f, setup, setup.donors(f))) for f, setup in setups]

    def locally(
        self, fields: list[SourceField], density: SourceField | None = None
    ) -> list[RemappedField]:
        """Remap by the local method. A `density` carries the fields, and is the first result."""
        setup = self.setup((density or fields[0]).valid)
        moved, cover = transfer(setup, fields, density), setup.cover
        if density is None:
            pairs = zip(fields, moved, strict=True)
            return [
                self._conclude(setup, field, field, each, cover.weights) for field, each in pairs
            ]
        outcomes = [self._conclude(setup, density, density, moved[0], cover.weights)]
        masses, rho = np.nan_to_num(outcomes[0].values) * cover.weights, density.filled()
        for field, each in zip(fields, moved[1:], strict=True):
            amounts = SourceField.of(rho * field.filled(), self.source.volumes)
            held = replace(field, values=np.where(rho > 0, field.values, np.nan))
            outcomes.append(self._conclude(setup, held, amounts, each, masses))
        return outcomes

    def _conclude(
        self,
        setup: Weights,
        field: SourceField,
        amounts: SourceField,
        moved: Transferred,
        weights: Floats,
    ) -> RemappedField:
        """Hold the still cells, place what a user's bounds shut out, and close the total."""
        cover, team, (x, low, high) = setup.cover, self.team, moved[:3]
        filled, left = amounts.filled(), moved.rests * moved.rest_weights
        taken = filled[cover.partial] * self.source.volumes[cover.partial] - left
        balance = setup.balance(filled, amounts.mass, taken)
        still = self.still[~np.isnan(field.values[self.still])]
        x[still] = field.values[still]
        if cover.coverage is not None:
            x[cover.weights == 0] = low[cover.weights == 0] = high[cover.weights == 0] = 0
        estimate = LimiterProblem(x, low, high, weights, balance.totals, cover.bodies)
        shut_out = field.limits is not None and team.any(bool(((x < low) | (x > high)).any()))
        if shut_out:
            team.refresh("target", x, weights := weights.copy())
            spill_over(replace(estimate, weights=weights), self.target, self.pieces[0], team)
        else:
            low[still] = high[still] = x[still]
        own = self.owned(estimate)
        settled = projection.project_in_place(own, team.sum) if shut_out else self._closed(own)
        if not shut_out and not self._is_round_off(setup, estimate, settled):
            settled = projection.project_in_place(own, team.sum)
        return self._outcome(setup, estimate, balance, settled)

    def _closed(self, own: LimiterProblem) -> projection.ProjectionInfo:
        return close_total(own, self.team.sum, self.team.extremes)

    def _is_round_off(
        self, setup: Weights, estimate: LimiterProblem, settled: projection.ProjectionInfo
    ) -> bool:
        """Where outlines differ by the round-off of their coordinates, a field that fills its
        bounds may miss its total by that much, which is no fault of the input."""
        if abs(settled.shortfall) <= projection.CONSERVED * settled.scale:
            return True
        weights = self.team.own("target", estimate.weights)
        peak = np.abs(self.team.extremes(np.where(weights > 0, estimate.values, np.nan))).max()
        weight = self.team.sum(weights.sum(keepdims=True))[0]
        return abs(settled.shortfall) <= 2 * setup.cover.noise * weight * peak

    def draft(self, field: SourceField, setup: Weights, polynomials: Reconstruction) -> Draft:
        """The accurate values with their bounds, and the totals that they must keep."""
        used, method = polynomials, self.options.method
        if method == "fcr":
            used = polynomials._replace(coefficients=polynomials.values[:, None].copy())
        free = method == "none"
        taken = setup.taken(used.coefficients) if free else setup.take_within_bounds(used)
        means = setup.means(used.coefficients, used.values)
        balance = setup.balance(field.filled(), field.mass, taken)
        return Draft(self.estimate(field, setup, means, used, balance), balance, polynomials)

    def estimate(
        self,
        field: SourceField,
        setup: Weights,
        means: Floats,
        donors: Reconstruction,
        balance: MassBudget,
    ) -> LimiterProblem:
        """Give `means` the donors' bounds, or the user's. A still cell is held as it is."""
        if field.limits is None:
            low, high = setup.hull(donors.lower, donors.upper)
        else:
            low, high = field.limits[0].copy(), field.limits[1].copy()
        still, cover = self.still, setup.cover
        kept = field.values[still]
        if field.limits is None or not ((kept < low[still]) | (kept > high[still])).any():
            low[still] = high[still] = kept
        if cover.coverage is not None:
            low[cover.weights == 0] = high[cover.weights == 0] = 0
        return LimiterProblem(means, low, high, cover.weights, balance.totals, cover.bodies)

    def finish(self, field: SourceField, setup: Weights, draft: Draft) -> RemappedField:
        """Limit a draft in place."""
        return self._outcome(setup, draft.estimate, draft.balance, self.limit(setup, draft))

    def _outcome(
        self,
        setup: Weights,
        estimate: LimiterProblem,
        balance: MassBudget,
        settled: projection.ProjectionInfo,
    ) -> RemappedField:
        cover = setup.cover
        if self.options.method in OPTIMISING and not self._is_round_off(setup, estimate, settled):
            advice = "use geometry='auto'" if self.options.geometry == "swept" else "widen them"
            projection.require_held(settled, projection.CONSERVED, advice)
        arrays = (estimate.values, estimate.lower, estimate.upper)
        if cover.coverage is not None:
            for array in arrays:
                array[cover.coverage == 0] = np.nan
                array[cover.flat] = array[cover.stand_ins]
        masses = (balance.before, settled.mass, balance.outside)
        return RemappedField(*arrays, cover.coverage, *masses, settled.passes)

    def limit(self, setup: Weights, draft: Draft) -> projection.ProjectionInfo:
        """Apply the method to the estimate, in place."""
        estimate, method, team = draft.estimate, self.options.method, self.team
        own = self.owned(estimate)
        if method == "fvft":
            from isomass.limiters import fvft

            steps = fvft.redistribute(estimate, self._open_pairs(estimate), self.options.solver)
            return projection.project_in_place(own)._replace(passes=steps)
        if method in OPTIMISING:
            return projection.project_in_place(own, None if team.alone else team.sum)
        if method == "fcr":
            self.correct(setup, draft)
        still = self.still[estimate.lower[self.still] == estimate.upper[self.still]]
        estimate.values[still] = estimate.lower[still]
        endless = np.full(len(own.values), np.inf)
        low, high = -endless, endless
        low[still] = high[still] = own.values[still]
        return self._closed(replace(own, lower=low, upper=high))

    def owned(self, estimate: LimiterProblem) -> LimiterProblem:
        """The estimate with no weight in cells that another process answers for."""
        return replace(estimate, weights=self.team.own("target", estimate.weights))

    def correct(self, setup: Weights, draft: Draft) -> Floats:
        """Add the limited flux corrections to a first-order draft, and return them."""
        excess = draft.polynomials.coefficients.copy()
        excess[:, 0] -= draft.polynomials.values
        pairs, corrections = setup.transfers(excess)
        fcr.correct(draft.estimate, pairs, corrections)
        return corrections

    def _open_pairs(self, estimate: LimiterProblem) -> Indices:
        """The pairs of target cells that share a face and may exchange mass."""
        pairs, taking = self.target.topology.neighbours, estimate.weights > 0
        taking[self.still] &= estimate.lower[self.still] < estimate.upper[self.still]
        if not taking.all():
            pairs = pairs[taking[pairs[:, 0]] & taking[pairs[:, 1]]]
        if len(estimate.bodies):
            pairs = pairs[estimate.bodies[pairs[:, 0]] == estimate.bodies[pairs[:, 1]]]
        last = self._pairs  # The solver keeps its factors for as long as it gets the same array.
        if last is None or not (last is pairs or np.array_equal(last, pairs)):
            last = self._pairs = pairs
        return last

    def _set_up(self, donors: Reconstructor) -> Weights:
        if self.sweeping and donors.mask is None and self.swept.closed:
            overlap = self.pieces[0] if self.options.local else self.swept
            return Weights(donors, overlap, full_cover(self.source, self.target), True)
        amounts = self.options.extensive and not self.shared
        cover = cover_of(self.source, self.target, *self.pieces, donors.valid, self.team, amounts)
        return Weights(donors, self.pieces[0], cover, self.sweeping)
