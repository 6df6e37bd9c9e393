"""A safeguarded Newton method for the dual of the flux problem.

Each step holds some cells at a bound, and solves for their potentials with all others at zero. Once
it holds the right cells, the answer is exact. Cheap local relaxation between steps finds most of
them, so a remap between close meshes takes about two steps. The objective E never rises.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from isomass.limiters.fvft import interior
from isomass.limiters.fvft.dual import TOLERANCE, Dual, Point
from isomass.linalg.cholesky import Cholesky
from isomass.support.arrays import Flags, Floats
from isomass.support.jit import clamp, kernel

_PATIENCE = 25  # Newton steps before the interior-point method is tried,
_INTERIOR = 200  # and its steps before Newton's go on from its best point.
_SHORT = 1e-6  # No shorter share of a step is tried.


def iterates(dual: Dual, factors: Cholesky, start: Point) -> Iterator[Point]:
    """Yield the point after each step, for ever.

    The held cells spread by only a few layers a step, so a slow run changes method.
    """
    best = point = start
    for point in islice(_newton(dual, factors, start), _PATIENCE):
        yield point
    size = np.abs(point.potentials).max()
    for point in islice(interior.iterates(dual, factors, size), _INTERIOR):
        yield point
        best = point if point.error < best.error else best
    yield from _newton(dual, factors, best)


def _newton(dual: Dual, factors: Cholesky, start: Point) -> Iterator[Point]:
    _, least, most = dual
    held, goals = np.empty(len(least), bool), np.empty(len(least))
    point, signed = dual.relax(start), most - least > TOLERANCE
    while True:
        _hold(least, most, point.potentials, point.gains, held, goals)
        if dual.release(point.potentials, held, goals):
            point = dual.at(point.potentials)
        while True:
            step = goals - point.gains
            step[~held | (np.abs(step) < TOLERANCE / 4)] = 0  # Zeros cost less to solve for.
            factors.solve(np.where(held, 0.0, np.inf), step)
            trial = dual.at(point.potentials + step)
            yield trial

            wrong = signed & np.where(goals == least, trial.potentials < 0, trial.potentials > 0)
            turned = wrong.any()
            relaxed = dual.relax(dual.at(trial.potentials * ~wrong) if turned else trial)
            if not turned or dual.rise(point, relaxed) < 0:
                break
            point = _retreat(dual, point, step, np.flatnonzero(wrong), held)
        point = relaxed


def _retreat(dual: Dual, point: Point, step: Floats, wrong: NDArray[np.intp], held: Flags) -> Point:
    """Take a part of the `step` that lowers E, and free those `wrong` cells that reach zero in it.

    E falls at least until the first does, so one is always freed.
    """
    crossings = -point.potentials[wrong] / step[wrong]
    length, first = 1.0, crossings.min()
    while True:
        length = max(length / 2 if length > _SHORT else 0.0, first)
        potentials, freed = point.potentials + length * step, wrong[crossings <= length]
        potentials[freed] = 0
        shorter = dual.at(potentials)
        if not length > first or dual.rise(point, shorter) < 0:
            held[freed] = False
            return shorter


@kernel
def _hold(
    least: Floats, most: Floats, u: Floats, gains: Floats, held: Flags, goals: Floats
) -> None:
    """Choose the cells to hold, and their gains. A plateau, whose bounds meet, is always held."""
    for i in range(len(u)):
        side = u[i] if u[i] != 0 else clamp(gains[i], least[i], most[i]) - gains[i]
        held[i] = side != 0 or most[i] - least[i] <= TOLERANCE
        goals[i] = least[i] if side > 0 else most[i]
