"""The local limiter: each donor keeps its own mass, among its own pieces.

A piece holds its weight times its donor's value, plus an *excess* mass, which the donor's slopes
give it. The excesses of a donor sum to zero. Nothing divides by a piece's weight, as a face that
twists has an excess and no volume.

1. `clip_excess` clips each piece to its bounds, and shrinks the heavier side of each donor until
   its excesses sum to zero again. The target cells are then within their bounds.
2. `give_back` returns to a donor one share of all that was clipped from it, as far as its target
   cells have room (Zalesak's ratios) and its budget allows. A donor has a budget if its polynomial
   fits the cells round it, which keeps linear fields exact beside the boundary. A piece whose face
   twists has a leeway of its own.

Linked fields share the factors of both steps. Arrays have a row for each field that is linked.
"""

from typing import NamedTuple

import numpy as np

from isomass.limiters.problem import TargetCells
from isomass.support.arrays import EPSILON, Flags, Floats, Indices
from isomass.support.comm import NO_HALO, Halo
from isomass.support.jit import inline, kernel, kernel_noalloc, uint32

OUTSIDE, WALL = -1, -2
"""The targets of the part of a donor that no cell covers. At a wall it keeps its bounds; outside it
need only keep their sign."""

_NOISE = 16 * EPSILON


class PieceList(NamedTuple):
    """All pieces of the donors that need limiting, which are numbered from zero."""

    donors: Indices
    targets: Indices
    weights: Floats
    values: Floats  # the donor's
    bases: Floats  # what its target's sum is taken about
    lower: Floats
    upper: Floats
    excess: Floats
    leeway: (
        Floats  # the mass by which it may pass its bounds, as its face also sweeps the other way
    )
    masses: Floats  # filled by `clip_excess`


class Clipped(NamedTuple):
    """What the first step took from pieces."""

    donors: Indices
    targets: Indices
    masses: Floats
    shares: Floats  # for each donor, the share of its `masses` that it may get back
    negligible: Flags  # for each donor, whether a linked field is flat there but for round-off
    empty: Flags  # for each donor, whether its value is zero


@inline
def share(room: float, need: float) -> float:
    """Return the share of `need` that fits in `room`."""
    return max(room, 0.0) / need if need > max(room, 0.0) else 1.0


@inline
def trusted_share(budget: float, clipped: float) -> float:
    """Return the share of a `clipped` mass that a budget allows: none if it is ten times as much,
    for then the polynomial is no longer that of a smooth field."""
    return max(10 * share(budget, clipped) - 1, 0.0) / 9


@inline
def mass_above(
    base: float, weight: float, excess: float, value: float, low: float, high: float
) -> float:
    """Return a clipped piece's mass, less `weight * base`. It keeps its bounds to the last bit,
    so the round-off of a strong donor takes nothing from a weak one in the same cell."""
    mass = weight * (value - base) + excess
    least, most = weight * (low - base), weight * (high - base)
    mass = least if mass < least else mass
    return most if mass > most else mass


@kernel_noalloc
def _link(shares: Floats, negligible: Flags) -> None:
    """Lower the shares of linked fields to the least. Round-off in one must not flatten all."""
    for donor in range(shares.shape[1] if len(shares) > 1 else 0):
        least = 1.0
        for k in range(len(shares)):
            least = least if negligible[k, donor] else min(least, shares[k, donor])
        for k in range(len(shares)):
            shares[k, donor] = min(least, shares[k, donor])


@inline
def _within_bounds(pieces: PieceList, k: int, p: int, excess: float) -> float:
    """Clip an excess. An infinite bound times no weight is NaN, and clips nothing."""
    least = pieces.weights[p] * (pieces.lower[k, p] - pieces.values[k, p])
    most = pieces.weights[p] * (pieces.upper[k, p] - pieces.values[k, p])
    return least if excess < least else most if excess > most else excess


def clip_excess(pieces: PieceList, values: Floats, cells: TargetCells) -> Clipped:
    """Clip `pieces.excess` in place, and add the pieces to the `cells`, which lack them so far.

    `values` are the donors'.
    """
    shape = values.shape
    shares, negligible, masses = np.ones(shape), np.zeros(shape, bool), pieces.excess.copy()
    if shape[0] > 1:
        _scale_together(pieces, shares.copy(), negligible)
    _clip(pieces, np.zeros((shape[1], 2)), masses, cells)
    return Clipped(pieces.donors, pieces.targets, masses, shares, negligible, values == 0)


@kernel
def _scale_together(pieces: PieceList, shares: Floats, negligible: Flags) -> None:
    """Scale all excesses of a donor by one factor, which brings each of them within its bounds."""
    sizes, noise = np.zeros(shares.shape), np.zeros(shares.shape[1])
    for p, donor in enumerate(pieces.donors):
        largest = 0.0
        for k in range(len(shares)):
            excess = pieces.excess[k, p]
            allowed = share(abs(_within_bounds(pieces, k, p, excess)), abs(excess))
            shares[k, donor] = min(shares[k, donor], allowed)
            sizes[k, donor] += abs(excess)
            largest = max(largest, abs(pieces.values[k, p]))
        noise[donor] += _NOISE * pieces.weights[p] * largest
    for k in range(len(shares)):
        for donor in range(len(noise)):
            negligible[k, donor] = sizes[k, donor] <= noise[donor]
    _link(shares, negligible)
    for k in range(len(shares)):
        for p, donor in enumerate(pieces.donors):
            pieces.excess[k, p] *= shares[k, donor]


@kernel_noalloc
def _clip(pieces: PieceList, sides: Floats, clipped: Floats, cells: TargetCells) -> None:
    """`sides` sums each donor's positive and negative excesses."""
    for k in range(len(clipped)):
        for donor in range(len(sides)):
            sides[donor, 0] = sides[donor, 1] = 0.0
        for p in range(len(pieces.donors)):
            excess = pieces.excess[k, p] = _within_bounds(pieces, k, p, pieces.excess[k, p])
            sides[uint32(pieces.donors[p]), uint32(excess < 0)] += abs(excess)
        for donor in range(len(sides)):
            over, under = sides[donor, 0], sides[donor, 1]
            sides[donor, 0], sides[donor, 1] = share(under, over), share(over, under)
        for p in range(len(pieces.donors)):
            excess, target = pieces.excess[k, p], pieces.targets[p]
            excess *= sides[uint32(pieces.donors[p]), uint32(excess < 0)]
            pieces.excess[k, p] = excess
            clipped[k, p] -= excess
            if target >= 0 and cells.weights[uint32(target)] > 0:
                ends = pieces.values[k, p], pieces.lower[k, p], pieces.upper[k, p]
                mass = mass_above(pieces.bases[k, p], pieces.weights[p], excess, *ends)
                pieces.masses[k, p] = mass + pieces.weights[p] * pieces.bases[k, p]
                cells.values[k, uint32(target)] += mass / cells.weights[uint32(target)]


def cap_shares(pieces: PieceList, clipped: Clipped, budgets: Floats, carrier: bool) -> None:
    """Set `clipped.shares` to what the donors' budgets of mass allow.

    Without a budget, a piece keeps its bounds but for its leeway. What lies outside keeps the sign
    of its bounds. So do all pieces of a `carrier`: a density, whose masses will weigh tracers.
    """
    shape = clipped.shares.shape
    _cap(
        pieces, clipped, budgets, carrier, (np.zeros(shape), np.ones(shape), np.zeros(shape, bool))
    )


@kernel_noalloc
def _cap(
    pieces: PieceList,
    clipped: Clipped,
    budgets: Floats,
    carrier: bool,
    work: tuple[np.ndarray, ...],
) -> None:
    for k, shares in enumerate(clipped.shares):
        sizes, bounded, twisted = work[0][k], work[1][k], work[2][k]
        for p, donor in enumerate(pieces.donors):
            change, weight, target = clipped.masses[k, p], pieces.weights[p], pieces.targets[p]
            if change == 0:
                continue
            sign, bound = (1.0, pieces.upper[k, p]) if change > 0 else (-1.0, pieces.lower[k, p])
            mass = weight * pieces.values[k, p] + pieces.excess[k, p]
            room = max(sign * (weight * bound - mass), 0.0) + pieces.leeway[k, p]
            within = share(room, sign * change)
            sizes[donor] += 0.5 * sign * change
            bounded[donor] = min(bounded[donor], within)
            twisted[donor] |= pieces.leeway[k, p] > 0
            if target == WALL:
                shares[donor] = min(shares[donor], within)
            elif (carrier or target == OUTSIDE) and sign * bound <= 0:
                shares[donor] = min(shares[donor], share(-sign * mass, sign * change))
        for donor, size in enumerate(sizes):
            allowed = max(trusted_share(budgets[k, donor], size), bounded[donor] * twisted[donor])
            shares[donor] = min(shares[donor], allowed)
    _link(clipped.shares, clipped.negligible)


def give_back(clipped: Clipped, cells: TargetCells, needs: Floats, halo: Halo = NO_HALO) -> None:
    """Lower `clipped.shares` to what the `cells` have room for, and add those shares to them.

    `needs` is work space of shape `(2, *cells.values.shape)`.
    """
    _ask(clipped, needs)
    halo.refresh(*needs, *cells)
    _grant(clipped, needs, cells, np.ones_like(clipped.shares))


@kernel_noalloc
def _ask(clipped: Clipped, needs: Floats) -> None:
    """Sum the masses that each cell is asked to take, and those that it is asked to give up."""
    for k in range(len(clipped.masses)):
        for target in clipped.targets:
            if target >= 0:
                needs[0, k, uint32(target)] = needs[1, k, uint32(target)] = 0.0
        for p, target in enumerate(clipped.targets):
            mass = clipped.masses[k, p] * clipped.shares[k, uint32(clipped.donors[p])]
            if target >= 0:
                needs[uint32(mass < 0), k, uint32(target)] += abs(mass)


@kernel_noalloc
def _grant(clipped: Clipped, needs: Floats, cells: TargetCells, granted: Floats) -> None:
    for k in range(len(granted)):
        for p, target in enumerate(clipped.targets):
            donor, mass = uint32(clipped.donors[p]), clipped.masses[k, p]
            if target >= 0 and mass * clipped.shares[k, donor] != 0:
                x, low = cells.values[k, target], cells.lower[k, target]
                high = cells.upper[k, target]
                # A dry cell stays so, even in a linear field.
                dry = clipped.empty[k, donor] and x == 0 and (low == 0 or high == 0)
                room = 0.0 if dry else (high - x if mass > 0 else x - low) * cells.weights[target]
                allowed = share(room if room == room else 0.0, needs[uint32(mass < 0), k, target])
                granted[k, donor] = min(granted[k, donor], allowed)
    _link(granted, clipped.negligible)
    for k in range(len(granted)):
        for donor in range(granted.shape[1]):
            clipped.shares[k, donor] *= granted[k, donor]
        for p, target in enumerate(clipped.targets):
            mass = clipped.masses[k, p] * clipped.shares[k, uint32(clipped.donors[p])]
            if target >= 0 and mass != 0:
                cells.values[k, target] += mass / cells.weights[target]
