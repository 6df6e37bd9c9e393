"""The default method: each donor's mass goes to its own pieces, within its bounds.

Most donors need no limiting. One pass finds the others, and the limiter works on a list of their
pieces. A tracer's pieces weigh what the limited density put in them.
"""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from isomass.limiters import local
from isomass.limiters.local import OUTSIDE, WALL, PieceList, TargetCells
from isomass.limiters.problem import LimiterProblem
from isomass.limiters.spill import spill
from isomass.mesh.geometry import Geometry
from isomass.overlap.pieces import Pieces
from isomass.reconstruction.density import Density
from isomass.reconstruction.reconstructor import Reconstruction
from isomass.reconstruction.slack import calm, slack_of
from isomass.remapping import excess
from isomass.remapping.excess import NOTHING, Listing, Profile, Sums
from isomass.remapping.field import SourceField
from isomass.remapping.team import Team
from isomass.remapping.weights import Weights
from isomass.support.arrays import INDEX, Flags, Floats, Indices, indices, owners


class Carrier(NamedTuple):
    """What the pieces weigh: their volumes, or for a tracer their masses."""

    pieces: list[Floats]  # by block; an empty array stands for volumes
    rests: Floats  # the uncovered part of each of `cover.partial`
    least: Floats | None  # the least density round each donor


class Transferred(NamedTuple):
    """A field's means over the pieces of each target cell, and over the rests of the donors."""

    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    rests: Floats
    rest_weights: Floats


def transfer(
    setup: Weights,
    fields: Sequence[SourceField],
    density: SourceField | None = None,
    walls: Flags | None = None,
) -> list[Transferred]:
    """Carry the `fields` over the pieces. A `density` carries them, and comes first in the result.

    `walls` marks those of `cover.partial` whose rest stays in the domain, and keeps its bounds.
    Values keep a user's own bounds only if those hold the values of their donors.
    """
    pieces, donors = setup.overlap, setup.donors
    assert isinstance(pieces, Pieces)
    carrier = Carrier([NOTHING] * len(pieces.blocks), setup.cover.rests, None)
    done: list[Transferred] = []
    if density is not None:
        rho = Density(donors, density.values)
        limiter = _Limiter(setup, pieces, carrier, walls, [density], [rho.polynomials])
        done, carrier = limiter.run(carrier=True), limiter.as_carrier()
    for group in linked_groups(fields, donors.options.linked):
        if density is None:
            done += _Limiter(setup, pieces, carrier, walls, group, [*map(donors, group)]).run()
            continue
        tracers = [rho.tracer(field) for field in group]
        limiter = _Limiter(setup, pieces, carrier, walls, group, [each.own for each in tracers])
        limiter.profiles = [
            each._replace(
                values=tracer.values, centres=0 * rho.values, coefficients=rho.excess(tracer)
            )
            for each, tracer in zip(limiter.profiles, tracers, strict=True)
        ]
        for tracer, moved in zip(tracers, limiter.run(), strict=True):
            if not moved.weights.all():
                tracer.fill_empty(moved.weights == 0, pieces.means(tracer.slopes), *moved[:3])
            done.append(moved)
    return done


def spill_over(
    estimate: LimiterProblem, target: Geometry, pieces: Pieces | None, team: Team
) -> None:
    """Move what lies beyond a user's bounds to the nearest room, in place: first among cells that
    share a donor, then among those that share a point."""
    from scipy.sparse import csr_array

    stars = target.topology.node_cells
    graphs = [(owners(stars.offsets), stars.nodes)]
    if pieces is not None:
        graphs.insert(0, pieces.pairs()[::-1])
    for cells, links in graphs:
        shared: np.ndarray = links.astype(np.int64)
        if len(estimate.bodies):  # Cells of two bodies share nothing.
            keys = shared * len(estimate.totals) + estimate.bodies[cells]
            shared = np.unique(keys, return_inverse=True)[1]
        shape = len(target), shared.max(initial=0) + 1
        spill(estimate, csr_array((np.ones(len(cells)), (cells, shared)), shape=shape), team)


def linked_groups(fields: Sequence[SourceField], linked: bool) -> list[list[SourceField]]:
    """The fields that are limited together: those along the stack's last axis, or each alone."""
    if not linked:
        return [[field] for field in fields]
    return [list(group) for _, group in groupby(fields, lambda field: field.place.position[:-1])]


class _Limiter:
    """The local limiter on one group of linked fields."""

    def __init__(
        self,
        setup: Weights,
        pieces: Pieces,
        carrier: Carrier,
        walls: Flags | None,
        fields: list[SourceField],
        fits: list[Reconstruction],
    ) -> None:
        self.setup, self.pieces, self.carrier, self.walls = setup, pieces, carrier, walls
        self.fields, self.fits = fields, fits
        self.profiles = [
            Profile(
                fit.values,
                fit.values,
                fit.coefficients,
                *(field.limits or (fit.lower, fit.upper)),
                field.limits is not None or setup.sweeping,
            )
            for field, fit in zip(fields, fits, strict=True)
        ]

    def run(self, carrier: bool = False) -> list[Transferred]:
        setup, pieces, cover = self.setup, self.pieces, self.setup.cover
        mesh, team, weights = setup.donors.mesh, setup.donors.team, self.carrier.pieces
        empty = mesh.topology.buffers.empty
        means, total = empty((len(self.fits), pieces.n_targets)), empty(pieces.n_targets)
        suspect = np.zeros(len(mesh), bool)
        for profile, row in zip(self.profiles, means, strict=True):
            excess.screen(pieces, weights, profile, Sums(row, total), suspect)
        cut = indices(cover.taken[:, 0] > 0)
        suspect[cover.partial[cut]] = True
        self.donors = donors = indices(suspect)
        listed = self._list(means, cut)

        low, high = (
            _rows(ends) for ends in zip(*map(self._bounds, range(len(means))), strict=True)
        )
        cells = TargetCells(means, low, high, total)
        clipped = local.clip_excess(
            listed, _rows([each.values[donors] for each in self.profiles]), cells
        )
        least, most = self._admit_thin(cells)
        masses = np.bincount(listed.donors, listed.weights, len(donors))
        budgets = [masses * slack_of(setup.donors, donors, fit) for fit in self.fits]
        local.cap_shares(listed, clipped, _rows(budgets), carrier)
        refresh = None if team.alone else partial(team.refresh, "target")
        local.give_back(clipped, cells, empty((2, *means.shape)), refresh)
        np.fmin(np.fmax(means, least, out=means), most, out=means, where=total > 0)

        self.listed = listed
        if carrier or len(cut):
            given = clipped.masses * clipped.shares[:, listed.donors]
            listed.excess[:] += given
            listed.masses[:] += given
        rests = self._rests(cut)
        return [
            Transferred(means[k], low[k], high[k], total, rests[k], self.carrier.rests)
            for k in range(len(means))
        ]

    def as_carrier(self) -> Carrier:
        """The masses that `run` gave the pieces of a density."""
        listed, masses = self.listed, excess.piece_masses(self.pieces, self.profiles[0])
        limited, start = np.maximum(listed.masses[0], 0), 0
        for block, chosen in zip(masses, self.chosen, strict=True):
            block[chosen.places] = limited[start : start + len(chosen.places)]
            start += len(chosen.places)
        rests = self._rests(indices(self.setup.cover.taken[:, 0] > 0))[0]
        return Carrier(masses, self.carrier.rests * rests, self.fits[0].lower)

    def _list(self, means: Floats, cut: np.ndarray) -> PieceList:
        """Take the excesses of `self.donors` out of the `means`, and list their pieces. The rests
        of the donors `cover.partial[cut]` come last."""
        pieces, carrier, partial = self.pieces, self.carrier, self.setup.cover.partial[cut]
        slots = np.full(pieces.n_donors, -1, INDEX)
        slots[self.donors] = np.arange(len(self.donors))
        self.chosen = chosen = excess.select(pieces, slots)
        inside, twists = sum(len(each.places) for each in chosen), NOTHING
        count = inside + len(cut)
        tables = np.zeros((7, len(means), count))
        numbers = np.empty((2, count), INDEX)
        listed = PieceList(numbers[0], numbers[1], np.empty(count), *tables)
        listed.donors[inside:], listed.weights[inside:] = slots[partial], carrier.rests[cut]
        listed.targets[inside:] = (
            OUTSIDE if self.walls is None else np.where(self.walls[cut], WALL, OUTSIDE)
        )
        if pieces.twists is not None:
            pairs = zip(pieces.twists, chosen, strict=True)
            twists = np.concatenate([row[each.places] for row, each in pairs])
        twisted = indices(twists > 0)
        for k, (profile, fit) in enumerate(zip(self.profiles, self.fits, strict=True)):
            excess.withdraw(
                pieces, carrier.pieces, profile, Listing(slots, chosen, listed), k, means[k]
            )
            if len(twisted):
                ends = self.donors[listed.donors[twisted]], listed.targets[twisted]
                listed.leeway[k, twisted] = twists[twisted] * self._leeway(fit, *ends)
            if len(cut):
                sums = np.bincount(listed.donors, listed.excess[k])
                values = listed.values[k, inside:] = profile.values[partial]
                listed.excess[k, inside:] = -sums[slots[partial]]
                listed.lower[k, inside:] = np.fmin(fit.lower[partial], values)
                listed.upper[k, inside:] = np.fmax(fit.upper[partial], values)
                weightless = inside + indices(listed.weights[inside:] == 0)
                listed.lower[k, weightless] = listed.upper[k, weightless] = listed.values[
                    k, weightless
                ]
        return listed

    def _leeway(self, fit: Reconstruction, donors: Indices, targets: Indices) -> Floats:
        """For each volume that a face sweeps both ways, the mass that may pass beyond its piece."""
        cells = self.setup.donors
        own = cells.options.kind == "local"
        low, high = (fit.lower, fit.upper) if own else cells.local_bounds(fit.values)
        both = np.array([donors, targets])
        leeway = np.nan_to_num(calm(fit.values[both], low[both], high[both])).min(axis=0)
        return leeway if self.carrier.least is None else leeway * self.carrier.least[donors]

    def _bounds(self, k: int) -> tuple[Floats, Floats]:
        fit, limits = self.fits[k], self.fields[k].limits
        if limits is not None:
            return limits[0].copy(), limits[1].copy()
        visible = self.setup.donors.visible
        if self.setup.sweeping or self.setup.donors.options.kind == "global":
            return self.setup.hull(fit.lower, fit.upper)
        return self.setup.hull(visible(fit.lower), visible(fit.upper))

    def _admit_thin(self, cells: TargetCells) -> tuple[Floats, Floats]:
        """Widen the bounds by just what thin donors bring. Return the range that the values keep
        but for round-off, which is wider than a user's bounds if those shut out a donor's value."""
        pieces, thin = self.pieces, self.setup.donors.thin
        if self.fields[0].limits is not None:
            hulls = (pieces.hull(each.values, each.values) for each in self.profiles)
            least, most = (_rows(ends) for ends in zip(*hulls, strict=True))
            return np.minimum(cells.lower, least), np.maximum(cells.upper, most)
        for k, fit in enumerate(self.fits if thin is not None else ()):
            given = thin & ~np.isnan(fit.values)
            least, most = pieces.hull(
                *(np.where(given, end, np.nan) for end in (fit.lower, fit.upper))
            )
            np.minimum(cells.lower[k], np.maximum(cells.values[k], least), out=cells.lower[k])
            np.maximum(cells.upper[k], np.minimum(cells.values[k], most), out=cells.upper[k])
        return cells.lower, cells.upper

    def _rests(self, cut: np.ndarray) -> Floats:
        """The mean over the uncovered part of each of `cover.partial`."""
        listed, partial = self.listed, self.setup.cover.partial
        rests = np.array([profile.values[partial] for profile in self.profiles])
        last = slice(len(listed.donors) - len(cut), None)
        weights, low, high = listed.weights[last], listed.lower[:, last], listed.upper[:, last]
        means = rests[:, cut] + listed.excess[:, last] / np.where(weights > 0, weights, np.inf)
        walled = listed.targets[last] == WALL
        low = np.where(walled, low, np.where(low >= 0, 0, -np.inf))
        high = np.where(walled, high, np.where(high <= 0, 0, np.inf))
        rests[:, cut] = np.clip(means, low, high)
        return rests


def _rows(arrays: Sequence[Floats]) -> Floats:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)
