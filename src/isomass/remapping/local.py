"""Integration by the default method: each donor's mass goes to its own pieces, within its bounds.

Most donors need no limiting. One pass over the pieces finds the others, and the limiter works on a
list of their pieces. A tracer's pieces weigh what the limited density put in them.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from isomass.limiters import local
from isomass.limiters.easing import ease
from isomass.limiters.local import OUTSIDE, WALL, PieceList, TargetCells
from isomass.linalg.sums import LONG_BLOCK, totals_by_component
from isomass.overlap.moments import cell_moments
from isomass.reconstruction.reconstructor import Batch, Reconstruction
from isomass.reconstruction.slack import calm, slack_of
from isomass.remapping import excess
from isomass.remapping.excess import Listing, Profile, Selection
from isomass.remapping.records import Carrier, Integral
from isomass.remapping.screening import screen
from isomass.remapping.sharpening import sharpen, with_jumps
from isomass.remapping.weights import Weights
from isomass.support.arrays import NO_FLOATS, Bounds, Flags, Floats, Indices, indices, ratio
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.lanes import LANES, greater, lesser
from isomass.support.threads import run_blocks


class _Screened(NamedTuple):
    """Linked fields after the pass over all pieces."""

    fits: list[Reconstruction]
    profiles: list[Profile]
    cells: TargetCells  # with the means that are not yet limited
    donors: Flags  # that may need limiting,
    chosen: list[Selection]  # and their pieces


def integrate_locally(
    weights: Weights, fits: list[Reconstruction], carrier: Carrier | None, carries: bool
) -> list[Integral]:
    """Integrate one field, or several that are linked. See `RemapPlan.integrate`.

    The means keep a user's own bounds only if those hold the values of their donors.
    """
    pieces, reconstructor = weights.pieces, weights.reconstructor
    profiles = [_profile(weights, fit) for fit in fits]
    tracers = [carrier.density.tracer(fit) for fit in fits] if carrier else []
    for k, tracer in enumerate(tracers):
        assert carrier is not None
        slopes = carrier.density.excess(fits[k], tracer)
        profiles[k] = profiles[k]._replace(
            values=tracer.values, centres=0 * tracer.values, coefficients=slopes
        )
    by_donor = not profiles[0].by_target and reconstructor.thin is None
    cells = _empty_cells(weights, len(fits))
    if not by_donor:
        lower, upper = map(_rows, zip(*(_bounds(weights, fit) for fit in fits), strict=True))
        cells = cells._replace(lower=lower, upper=upper)
    donors = with_jumps(fits) if reconstructor.sharpens else np.zeros(pieces.n_donors, bool)
    for k, profile in enumerate(profiles):
        donors |= screen(pieces, _masses(weights, carrier), profile, _row(cells, k), by_donor)[:, 0]
    _flag_always(weights, donors)
    screened = _Screened(fits, profiles, cells, donors, excess.select(pieces, donors))
    integrals = _limited(weights, screened, carrier, carries)
    for k, tracer in enumerate(tracers):
        bare = cells.weights == 0
        by_volume = pieces.means(tracer.coefficients) if bare.any() else cells.values[k]
        integrals[k] = integrals[k].as_tracer(tracer, bare, by_volume)
    return integrals


def integrate_batch(weights: Weights, batch: Batch) -> Iterator[Integral]:
    """Yield the same for each field of a batch, after one pass over the pieces for them all."""
    pieces, cells = weights.pieces, _empty_cells(weights, len(batch.fits))
    profile = Profile(batch.values, batch.values, *batch[2:], by_target=False)
    suspect = screen(pieces, _masses(weights, None), profile, cells, True)
    _flag_always(weights, suspect)
    chosen = excess.select(pieces, suspect.view(f"u{LANES}")[:, 0] != 0)
    for k, fit in enumerate(batch.fits):
        donors = suspect[:, k].copy()
        own = excess.narrowed(pieces, chosen, donors)
        screened = _Screened([fit], [_profile(weights, fit)], _row(cells, k), donors, own)
        yield from _limited(weights, screened, None, False)


def _empty_cells(weights: Weights, count: int) -> TargetCells:
    empty, size = weights.reconstructor.mesh.topology.buffers.empty, weights.pieces.n_targets
    return TargetCells(
        empty((count, size)), empty((count, size)), empty((count, size)), empty(size)
    )


def _row(cells: TargetCells, k: int) -> TargetCells:
    row = slice(k, k + 1)
    return TargetCells(cells.values[row], cells.lower[row], cells.upper[row], cells.weights)


def _masses(weights: Weights, carrier: Carrier | None) -> Sequence[Floats]:
    """Return the pieces' weights by block. An empty array stands for their volumes."""
    return carrier.integral.piece_masses if carrier else [NO_FLOATS] * len(weights.pieces.blocks)


def _layers(weights: Weights) -> tuple[Flags, Flags] | None:
    return None if weights.moving else weights.reconstructor.layers


def _flag_always(weights: Weights, donors: Flags) -> None:
    """Flag the donors that are limited in any field: those that the target's edge cuts, and those
    in layers that thicken towards a wall."""
    donors[weights.partial[weights.covered[:, 0] > 0]] = True
    if (layers := _layers(weights)) is not None:
        donors[layers[1]] = True


def _limited(
    weights: Weights, screened: _Screened, carrier: Carrier | None, carries: bool
) -> list[Integral]:
    """List the pieces of the donors that may need it, and limit them."""
    fits, profiles, cells, flagged, chosen = screened
    pieces, reconstructor, layers = weights.pieces, weights.reconstructor, _layers(weights)
    masses, cut = _masses(weights, carrier), indices(weights.covered[:, 0] > 0)
    rest_weights = carrier.integral.mass_outside if carrier else weights.rests
    listing = excess.withdraw(pieces, masses, profiles, indices(flagged), chosen, cells, len(cut))
    listing, slots = weights.regrouped(listing, cut)
    donors, listed = listing.donors, listing.pieces
    listed.donors[len(listed.donors) - len(cut) :] = slots
    _list_rests(weights, fits, profiles, listing, cut, rest_weights[cut])
    _list_leeway(weights, fits, listing, carrier)
    if reconstructor.sharpens:
        sharpen(reconstructor, fits, donors, listed, _listed_moments(weights, listing, cut))

    # Clip those pieces, and give back what there is room for.
    clipped = local.clip_excess(listed, _rows(each.values[donors] for each in profiles), cells)
    least, most = _final_range(weights, fits, profiles, cells)
    lightest = carrier.density.own.lower[donors] if carrier else 1.0
    totals = reconstructor.mesh.volumes[donors] * lightest
    budgets = _rows(totals * slack_of(reconstructor, donors, fit) for fit in fits)
    local.cap_shares(listed, clipped, budgets, carries)
    needs = reconstructor.mesh.topology.buffers.empty((2, *cells.values.shape))
    local.give_back(clipped, cells, needs, weights.target_halo)
    if carries or len(cut) or layers is not None:
        given = clipped.masses * clipped.shares[:, listed.donors]
        listed.excess[:] += given
        listed.masses[:] += given
    if layers is not None:
        ease(listed, clipped, (layers[0][donors], layers[1][donors]), cells, weights.target_halo)
    means = cells.values
    run_blocks(_hold, pieces.n_targets, cells._replace(lower=least, upper=most), block=LONG_BLOCK)

    rests = np.array([profile.values[weights.partial] for profile in profiles])
    rests[:, cut] = _rest_values(listed, len(cut))
    inside = np.zeros(rests.shape)
    for k in range(len(fits) if len(cut) else 0):
        given = (listed.weights * listed.values[k] + listed.excess[k]) * (listed.targets >= 0)
        inside[k, cut] = _by_donor(listed, given)[listed.donors[-len(cut) :]]
    masses = excess.piece_masses(pieces, profiles[0], listing) if carries else ()
    return [
        Integral(
            fit.field,
            means[k],
            cells.lower[k],
            cells.upper[k],
            rests[k] * rest_weights,
            None,
            cells.weights,
            rests[k],
            rest_weights,
            masses,
            inside[k],
        )
        for k, fit in enumerate(fits)
    ]


def _profile(weights: Weights, fit: Reconstruction) -> Profile:
    limits = fit.field.limits
    lower, upper = limits or (fit.lower, fit.upper)
    by_target = limits is not None or weights.sweeping
    return Profile(fit.values, fit.values, fit.coefficients, lower, upper, by_target)


def _bounds(weights: Weights, fit: Reconstruction) -> Bounds:
    """Return the target cells' bounds, in which thin donors do not count."""
    donors = weights.reconstructor
    if not (weights.sweeping or donors.bounds.uniform):
        fit = fit._replace(lower=donors.visible(fit.lower), upper=donors.visible(fit.upper))
    return weights.bounds(fit)


def _list_rests(
    weights: Weights,
    fits: list[Reconstruction],
    profiles: list[Profile],
    listing: Listing,
    cut: Indices,
    rests: Floats,
) -> None:
    """Fill the last entries of the list with the rests of the donors `weights.partial[cut]`."""
    listed, donors = listing.pieces, weights.partial[cut]
    last = slice(len(listed.donors) - len(cut), None)
    listed.weights[last] = rests
    listed.targets[last] = (
        OUTSIDE if weights.walls is None else np.where(weights.walls[cut], WALL, OUTSIDE)
    )
    for k, fit in enumerate(fits if len(cut) else ()):
        values = listed.values[k, last] = profiles[k].values[donors]
        listed.excess[k, last] = -_by_donor(listed, listed.excess[k])[listed.donors[last]]
        listed.lower[k, last] = np.where(rests > 0, np.fmin(fit.lower[donors], values), values)
        listed.upper[k, last] = np.where(rests > 0, np.fmax(fit.upper[donors], values), values)


def _by_donor(listed: PieceList, masses: Floats) -> Floats:
    """Sum the pieces' `masses` by donor. A plain sum would lose mass where one has very many."""
    return totals_by_component(np.ones(len(masses)), masses, listed.donors, listed.donors.max() + 1)


def _listed_moments(weights: Weights, listing: Listing, cut: Indices) -> Floats:
    """Return the moments of the listed pieces, and then those of the rests."""
    pieces, chosen = weights.pieces, listing.chosen
    parts = [b.moments[each.places] for b, each in zip(pieces.blocks, chosen, strict=True)]
    if len(cut):
        whole = cell_moments(weights.reconstructor.mesh, pieces.width)
        parts.append(whole[weights.partial[cut]] - weights.covered[cut])
    return np.vstack(parts)


def _list_leeway(
    weights: Weights, fits: list[Reconstruction], listing: Listing, carrier: Carrier | None
) -> None:
    """Let a piece pass its bounds by some of the mass that its face sweeps both ways at once."""
    listed, donors, by_block = listing.pieces, weights.reconstructor, weights.pieces.twists
    if by_block is None:
        return
    twists = np.concatenate(
        [a[each.places] for a, each in zip(by_block, listing.chosen, strict=True)]
    )
    twisted = indices(twists > 0)
    ends = np.array([listing.donors[listed.donors[twisted]], listed.targets[twisted]])
    swapped = twists[twisted] * (carrier.density.own.lower[ends[0]] if carrier else 1)
    for k, fit in enumerate(fits if len(twisted) else ()):
        low, high = (
            (fit.lower, fit.upper) if donors.bounds.nearest else donors.local_bounds(fit.values)
        )
        room = calm(fit.values[ends], low[ends], high[ends])
        listed.leeway[k, twisted] = swapped * np.nan_to_num(room).min(axis=0)


def _final_range(
    weights: Weights, fits: list[Reconstruction], profiles: list[Profile], cells: TargetCells
) -> Bounds:
    """Widen the bounds in place by just what thin donors bring. Return the range that the means
    keep but for round-off, which is wider than a user's bounds if those shut out a donor."""
    pieces, thin, (means, lower, upper, _) = weights.pieces, weights.reconstructor.thin, cells
    if fits[0].field.limits is not None:
        least, most = zip(
            *(pieces.hull(each.values, each.values) for each in profiles), strict=True
        )
        return np.minimum(lower, least), np.maximum(upper, most)
    for k, fit in enumerate(fits if thin is not None else ()):
        hidden = np.where(thin & ~np.isnan(fit.values), 0, np.nan)
        low, high = pieces.hull(fit.lower + hidden, fit.upper + hidden)
        np.minimum(lower[k], np.maximum(means[k], low), out=lower[k])
        np.maximum(upper[k], np.minimum(means[k], high), out=upper[k])
    return lower, upper


def _rest_values(listed: PieceList, count: int) -> Floats:
    """Return the means over the last `count` pieces, clear of round-off beyond what they keep."""
    last = slice(len(listed.donors) - count, None)
    means = listed.values[:, last] + ratio(listed.excess[:, last], listed.weights[last], 0.0)
    low, high, walled = listed.lower[:, last], listed.upper[:, last], listed.targets[last] == WALL
    low = np.where(walled, low, np.where(low >= 0, 0, -np.inf))
    return np.clip(means, low, np.where(walled, high, np.where(high <= 0, 0, np.inf)))


@kernel_noalloc
def _hold(start: int, stop: int, cells: TargetCells) -> None:
    """Clip the values of the cells that have a weight."""
    for k in range(len(cells.values)):
        values, lower, upper = cells.values[k], cells.lower[k], cells.upper[k]
        for i in range(uint32(start), uint32(stop)):
            held = lesser(upper[i], greater(lower[i], values[i]))
            values[i] = held if cells.weights[i] > 0 else values[i]


def _rows(arrays: Iterable[Floats]) -> Floats:
    first, *others = arrays
    return np.array([first, *others]) if others else first[None]
