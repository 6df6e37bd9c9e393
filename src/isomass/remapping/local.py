"""Integration by the default method: each donor's mass goes to its own pieces, within its bounds.

Most donors need no limiting. One pass over the pieces finds the others, and the limiter works on a
list of their pieces. A tracer's pieces weigh what the limited density put in them.
"""

from collections.abc import Iterable

import numpy as np

from isomass.limiters import local
from isomass.limiters.easing import ease
from isomass.limiters.local import OUTSIDE, WALL, PieceList, TargetCells
from isomass.overlap.moments import cell_moments
from isomass.reconstruction.reconstructor import Reconstruction
from isomass.reconstruction.slack import calm, slack_of
from isomass.remapping import excess
from isomass.remapping.excess import Listing, Profile
from isomass.remapping.records import Carrier, Integral
from isomass.remapping.sharpening import sharpen, with_jumps
from isomass.remapping.weights import Weights
from isomass.support.arrays import NO_FLOATS, Bounds, Floats, Indices, indices, ratio


def integrate_locally(
    weights: Weights, fits: list[Reconstruction], carrier: Carrier | None, carries: bool
) -> list[Integral]:
    """Integrate one field, or several that are linked. See `RemapPlan.integrate`.

    The means keep a user's own bounds only if those hold the values of their donors.
    """
    pieces, reconstructor, empty = (
        weights.pieces,
        weights.reconstructor,
        weights.reconstructor.mesh.topology.buffers.empty,
    )
    profiles = [_profile(weights, fit, carrier) for fit in fits]
    tracers = [carrier.density.tracer(fit) for fit in fits] if carrier else []
    for k, tracer in enumerate(tracers):
        assert carrier is not None
        slopes = carrier.density.excess(fits[k], tracer)
        profiles[k] = profiles[k]._replace(
            values=tracer.values, centres=0 * tracer.values, coefficients=slopes
        )
    masses = carrier.integral.piece_masses if carrier else [NO_FLOATS] * len(pieces.blocks)
    rest_weights = carrier.integral.mass_outside if carrier else weights.rests

    # Take the means without limiting, and list the pieces of the donors that may need it.
    shape, by_donor = (
        (len(fits), pieces.n_targets),
        not profiles[0].by_target and reconstructor.thin is None,
    )
    if by_donor:
        lower, upper = empty(shape), empty(shape)
    else:
        lower, upper = map(_rows, zip(*(_bounds(weights, fit) for fit in fits), strict=True))
    cells = TargetCells(empty(shape), lower, upper, empty(pieces.n_targets))
    suspect = excess.screen(pieces, masses, profiles, cells, by_donor)
    cut = indices(weights.covered[:, 0] > 0)
    suspect[weights.partial[cut]] = True
    layers = None if weights.moving else reconstructor.layers
    if layers is not None:
        suspect |= layers[1]
    if reconstructor.sharpens:
        suspect |= with_jumps(fits)
    listing = excess.withdraw(pieces, masses, profiles, indices(suspect), cells, len(cut))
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
    local.give_back(clipped, cells, empty((2, *lower.shape)), weights.target_halo)
    if carries or len(cut) or layers is not None:
        given = clipped.masses * clipped.shares[:, listed.donors]
        listed.excess[:] += given
        listed.masses[:] += given
    if layers is not None:
        ease(listed, clipped, (layers[0][donors], layers[1][donors]), cells, weights.target_halo)
    means = cells.values
    np.fmin(np.fmax(means, least, out=means), most, out=means, where=cells.weights > 0)

    rests = np.array([profile.values[weights.partial] for profile in profiles])
    rests[:, cut] = _rest_values(listed, len(cut))
    inside = np.zeros(rests.shape)
    for k in range(len(fits) if len(cut) else 0):
        given = (listed.weights * listed.values[k] + listed.excess[k]) * (listed.targets >= 0)
        inside[k, cut] = np.bincount(listed.donors, given)[listed.donors[-len(cut) :]]
    masses = excess.piece_masses(pieces, profiles[0], listing) if carries else ()
    integrals = [
        Integral(
            fit.field,
            means[k],
            lower[k],
            upper[k],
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
    for k, tracer in enumerate(tracers):
        bare = cells.weights == 0
        by_volume = pieces.means(tracer.coefficients) if bare.any() else means[k]
        integrals[k] = integrals[k].as_tracer(tracer, bare, by_volume)
    return integrals


def _profile(weights: Weights, fit: Reconstruction, carrier: Carrier | None) -> Profile:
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
        listed.excess[k, last] = -np.bincount(listed.donors, listed.excess[k])[listed.donors[last]]
        listed.lower[k, last] = np.where(rests > 0, np.fmin(fit.lower[donors], values), values)
        listed.upper[k, last] = np.where(rests > 0, np.fmax(fit.upper[donors], values), values)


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


def _rows(arrays: Iterable[Floats]) -> Floats:
    first, *others = arrays
    return np.array([first, *others]) if others else first[None]
