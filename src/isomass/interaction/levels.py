"""Coarser copies of a problem, and the way back that keeps both halves of a solution feasible."""

import numpy as np
from scipy import sparse

from isomass.interaction.orbits import Orbits
from isomass.interaction.relaxation import Relaxation
from isomass.support.arrays import Floats


def coarsened(problem: Relaxation) -> Relaxation:
    """Return the same potential on a grid with the longer sides halved."""
    fine = problem.orbits
    shape = tuple((n + 1) // 2 if 2 * n > max(fine.shape) else n for n in fine.shape)
    potential = _resampled(fine.unfold(problem.cost), shape, spread=False)
    return Relaxation(potential - potential.mean(), Orbits(shape, fine.generators))


def offer_refined(coarse: Relaxation, fine: Relaxation) -> None:
    """Offer `fine` the best points of `coarse`, whose grid need not be part of the fine one.

    The hat function and its modes are non-negative, so linear interpolation keeps the definite part
    definite and x feasible. So does sharing each mass between its neighbours, which suits Diracs.
    """
    old, new = coarse.orbits, fine.orbits
    dual = _resampled(old.unfold(old.transform(coarse.q)), new.shape, spread=False)
    fine.offer_dual(new.transform(new.fold(dual)))
    for spread in (True, False):
        fine.offer_primal(new.fold(_resampled(old.unfold(coarse.x), new.shape, spread)))


def _resampled(values: Floats, shape: tuple[int, ...], spread: bool) -> Floats:
    """Interpolate linearly to `shape`, or with `spread` apply the transpose of the way back."""
    for axis, n in enumerate(shape):
        old = values.shape[axis]
        matrix = _interpolation(n, old).T if spread else _interpolation(old, n)
        front = np.moveaxis(values, axis, 0)
        resampled = (matrix @ front.reshape(old, -1)).reshape(n, *front.shape[1:])
        values = np.moveaxis(resampled, 0, axis)
    return values


def _interpolation(old: int, new: int) -> sparse.csr_array:
    left, remainder = np.divmod(np.arange(new) * old, new)
    columns = np.column_stack([left, (left + 1) % old])
    weights = np.column_stack([new - remainder, remainder]) / new
    return sparse.csr_array((weights.ravel(), columns.ravel(), 2 * np.arange(new + 1)), (new, old))
