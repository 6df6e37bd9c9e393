"""`barycenter`: the density whose weighted mean squared distance to several others is least.

In 2D and 3D it is the fixed point of Alvarez-Esteban, del Barrio, Cuesta-Albertos and Matran, A
fixed-point approach to barycenters in Wasserstein space (2016): map a guess to each density, and
move it by the mean of the maps.
"""

import math
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, first_index, require_finite
from isomass.support.memory import require_memory
from isomass.support.progress import Progress
from isomass.wasserstein.ascent import Ascent
from isomass.wasserstein.back_and_forth import BYTES_PER_CELL, fine_enough, map_parcels, with_ghosts
from isomass.wasserstein.overlay import Overlay, overlay
from isomass.wasserstein.pushforward import Parcels
from isomass.wasserstein.quantiles import mean_of_quantiles
from isomass.wasserstein.separable import is_product, product, profiles
from isomass.wasserstein.transport import box_ends, optimal_transport, unit_mean

_ITERATIONS = 20  # Of the back-and-forth method, for each map.
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 12
_SETTLED = 0.01  # The last move, as a share of the distance to the densities. Or a third of a cell.


def barycenter(
    densities: Iterable[ArrayLike],
    weights: ArrayLike | None = None,
    *,
    extent: ArrayLike | None = None,
    progress: bool = False,
) -> Floats:
    """Return the mean of several densities in the sense of optimal transport, for p = 2.

    It averages where mass lies, not how much there is: the barycenter of shifted copies of a shape
    is that shape, at their mean place.

    Args:
        densities: non-negative arrays of one shape, on one, two or three axes. Each is scaled to
            unit mass, and is uniform over each cell.
        weights: a number for each density, not negative. They are scaled to sum to 1. By default
            they are equal.
        extent: the box, `[(x0, x1), ...]`, with a pair for each axis of the arrays. By default
            cells are cubes, and the longest side has length 1.
        progress: whether to show progress on standard error.

    Returns:
        An array of the same shape, never negative, that sums to 1 when multiplied by the volume of
        a cell, as the frames of a `TransportPlan` do.

    Warns:
        UserWarning: if the iteration does not settle.

    Raises:
        InputError: for a bad argument, or a problem too large for this machine's memory.
    """
    arrays = _densities(densities)
    shares, shape = _shares(weights, len(arrays)), arrays[0].shape
    sides = np.ptp(box_ends(extent, shape), axis=1)
    arrays = [each for each, share in zip(arrays, shares, strict=True) if share > 0]
    shares = shares[shares > 0]
    if len(arrays) == 1:
        found = arrays[0]
    elif all(map(is_product, arrays)):
        lines = zip(*map(profiles, arrays), strict=True)
        found = product([mean_of_quantiles(each, shares) for each in lines])
    elif len(arrays) == 2:
        plan = optimal_transport(arrays[0], arrays[1], steps=2, extent=extent, progress=progress)
        found = plan.at(shares[1])
    else:
        level = fine_enough(overlay(arrays, sides / sides.max() / shape, slack=math.inf))
        needed = (BYTES_PER_CELL + 80.0 * len(arrays)) * level.cells
        require_memory(needed, f"the barycenter of {len(arrays)} densities", "use coarser ones")
        parcels = _fixed_point(level, shares, progress)
        corners = parcels.corners * level.size + shares @ level.origins
        parcels = Parcels(parcels.masses, corners, level.size, parcels.moves * level.size)
        found = parcels.spread(1, shape)
    return found / (found.mean() * sides.prod())


def _densities(densities: Iterable[ArrayLike]) -> list[Floats]:
    if not np.iterable(densities):
        raise InputError(f"densities must be a list of arrays, not {type(densities).__name__}")
    arrays = [unit_mean(each, f"densities[{k}]") for k, each in enumerate(densities)]
    if not arrays:
        raise InputError("densities is empty: give at least one")
    for k, each in enumerate(arrays):
        if each.shape != arrays[0].shape:
            advice = "bring them to one grid first, for instance with isomass.remap"
            if each.ndim != arrays[0].ndim:
                advice = "all must have the same dimension, that is, as many axes"
            raise InputError(
                f"densities[0] has shape {arrays[0].shape} and densities[{k}] has shape "
                f"{each.shape}: {advice}"
            )
    return arrays


def _shares(weights: ArrayLike | None, count: int) -> Floats:
    shares = np.ones(count) if weights is None else as_floats(weights, "weights")
    if shares.shape != (count,):
        found = f"length {len(shares)}" if shares.ndim == 1 else f"shape {shares.shape}"
        raise InputError(f"weights has {found}, and there are {count} densities: give one for each")
    require_finite(shares, "weights")
    if shares.min() < 0:
        index = first_index(shares < 0)
        raise InputError(
            f"weights must not be negative, but holds {shares[index]:g} at index {index}"
        )
    if shares.max() == 0:
        raise InputError("weights are all zero: make at least one positive")
    shares = shares / shares.max()
    return shares / shares.sum()


def _fixed_point(level: Overlay, shares: Floats, progress: bool) -> Parcels:
    """Return parcels that end at the barycenter, in the cells of the overlay."""
    guess, still = np.average(level.masses, axis=0, weights=shares), np.zeros(len(level.size))
    level = level._replace(origins=still[None], size=still + 1)
    if level.coincide():
        return map_parcels(level, 0, None, still)
    with Progress("barycenter", None, progress, unit=" rounds") as bar:
        for rounds in range(1, _MOST_ROUNDS + 1):
            phi, spread = np.zeros(np.add(guess.shape, 2)), 0.0
            for masses, share in zip(level.masses, shares, strict=True):
                ascent = Ascent.from_coarser_grids(level._replace(masses=(guess, masses)))
                spread += share * abs(ascent.run(_ITERATIONS))
                phi += share * with_ghosts(ascent.level, 0, ascent.potentials)
            parcels = map_parcels(level._replace(masses=(guess,)), 0, phi, still)
            moves = parcels.moves.mean(axis=0) * level.spacing
            moved = math.sqrt(np.average(np.square(moves).sum(axis=1), weights=parcels.masses))
            excess = moved / max(_SETTLED * math.sqrt(spread), level.spacing.max() / 3)
            bar.advance(1, f"the last move is {excess:.1f} times what is allowed")
            if excess <= 1 and rounds >= _LEAST_ROUNDS:
                return parcels
            guess = _smoothed(parcels.spread(1.0, guess.shape))
    warnings.warn(
        f"not sure of the barycenter: after {_MOST_ROUNDS} rounds it still moved by "
        f"{moved / math.sqrt(spread):.1%} of its distance from the densities",
        stacklevel=3,
    )
    return parcels


def _smoothed(masses: Floats) -> Floats:
    """Take out the ripples of a push, which would pile up. The next maps sharpen the edges."""
    masses = gaussian_filter(masses, 0.8, truncate=2.0)
    return masses / masses.sum()
