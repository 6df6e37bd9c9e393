"""From a rough solution to an exact one, through a small dense program on what is still in doubt.

ADMM soon tells which masses and modes vanish, but for a few hundred, and then takes tens of
thousands of steps over those. The modes that surely vanish are equations, which eliminate as many
masses. What remains is a corner of the simplex tableau: the unknowns that may rise from zero, and
those that may fall to it. A wrong guess shows as a negative entry in the whole solution, and joins
the corner in the next round.
"""

import math

import numpy as np

from isomass.interaction.basis import Basis
from isomass.interaction.dense import dense_path
from isomass.interaction.relaxation import Iterate, Relaxation, Solver
from isomass.support.arrays import Floats

_MOST_ENTRIES = 25_000_000  # Of the basis, and of the tableau: 190 MiB each.
_MOST_ROUNDS = 10
_RISING, _FALLING = 0.22, 0.3  # How many unknowns are in doubt, for each mass of the support.
_CENTRAL = 1e-3  # A round resumes the last one's path at this mean of z * v.
_ROUGH = 1e-5  # From this mean on, a negative entry is believed.


class Crossovers:
    """Crosses over when ADMM has earned it, and waits twice as long after each failure."""

    def __init__(self, problem: Relaxation) -> None:
        self._problem, self._spent, self._failures = problem, 0.0, 0

    def after(self, rough: Iterate) -> Solver:
        """Note one iterate of ADMM, and cross over from it if the time has come."""
        self._spent += rough.work
        if self._spent >= 2**self._failures * _due(rough):
            yield from crossover(self._problem, rough)
            self._spent, self._failures = 0.0, self._failures + 1

    def worth_waiting(self, rough: Iterate) -> bool:
        """Say whether ADMM should go on alone, since a crossover has a good chance."""
        return self._failures < 2 and math.isfinite(_due(rough))


def _due(rough: Iterate) -> float:
    """Return the work that ADMM should do before a crossover; or infinity if that is hopeless.

    It is half the crossover's own, or more the further `rough` is from a vertex, which has as many
    masses as vanishing modes.
    """
    masses, modes = (int(np.count_nonzero(part > 0)) for part in (rough.x, rough.q))
    entries = masses * max(1.2 * masses, 1.5 * _RISING * rough.x.size)
    if masses < 50 or entries > _MOST_ENTRIES or (excess := abs(1 - modes / masses)) > 0.16:
        return math.inf
    work = masses**3 / 15_000 + masses * rough.x.size / 50
    return work * max(0.5, (excess / 0.06) ** 2)


def crossover(problem: Relaxation, rough: Iterate) -> Solver:
    """Yield ever better solutions once no guess proves wrong. Give up if too many do."""
    m, transform = problem.orbits.size, problem.orbits.transform
    z = np.append(rough.x, transform(rough.x))
    v = np.append(problem.cost - transform(rough.q), rough.q)
    unit_z, unit_v = (np.median(part[part > 0]) for part in (rough.x, rough.q))
    z, v = z / unit_z, v / unit_v
    lean = z - v  # Far above zero for an unknown that is surely positive.
    lean[m] = -np.inf  # The total mass is an equation too.
    support = np.count_nonzero(rough.x)
    low = -_smallest(-lean[lean < 0], _RISING * support)
    high = _smallest(lean[lean > 0], _FALLING * support)
    modes, masses = np.flatnonzero(lean[m:] < low), np.flatnonzero(lean[:m] >= low)
    if not len(modes) < len(masses) <= _MOST_ENTRIES / max(len(modes), 1) or low == 0 or high == 0:
        return
    basis = Basis(problem, modes, masses, np.clip(lean[masses], high / 8, 2 * high))
    if basis.is_singular:
        return

    basic, is_basic = basis.basic, np.isin(np.arange(2 * m), basis.basic)
    cost = np.append(problem.cost, np.zeros(m)) / unit_v
    origin = basis.responses(np.array([m]))[0] * (math.sqrt(problem.orbits.points) / unit_z)
    start_z, start_v = np.maximum(z, 0) + high / 2, np.maximum(v, 0) - low / 2
    in_doubt = np.where(is_basic, lean <= high, lean >= low)
    rising, tableau = np.empty(0, int), np.empty((0, m))
    for _ in range(_MOST_ROUNDS):
        if (new := np.setdiff1d(np.flatnonzero(in_doubt & ~is_basic), rising)).size:
            rising = np.append(rising, new)
            if rising.size * m > _MOST_ENTRIES:
                return
            tableau = np.vstack([tableau, basis.responses(new)])
        falling = np.flatnonzero(in_doubt[basic])
        corner, k = np.append(rising, basic[falling]), rising.size
        program = cost[rising] + tableau @ cost[basic], tableau[:, falling], origin[falling]
        wrong, last = np.zeros(2 * m, bool), start_z[corner] @ start_v[corner] / corner.size
        for small_z, small_v, mean in dense_path(*program, start_z[corner], start_v[corner]):
            if _CENTRAL < mean < last:  # The next round starts from here.
                last = mean
                start_z[corner], start_v[corner] = small_z, small_v
            z, prices = np.zeros(2 * m), np.zeros(m)
            z[rising], z[basic] = small_z[:k], origin + small_z[:k] @ tableau
            prices[falling] = small_v[k:] * unit_v
            v = basis.prices(prices) / unit_v
            margin = np.where(is_basic, z / high, v / -low)
            margin[m] = margin[in_doubt] = np.inf
            wrong = margin < 0
            if mean < _ROUGH:
                if wrong.any():
                    break
                yield Iterate("crossover", z[:m] * unit_z, v[m:] * unit_v)
        if not 0 < np.count_nonzero(wrong) < support / 2:  # Solved, or too far off to mend.
            return
        for side in (is_basic, ~is_basic):  # The worst offenders, and those that came close.
            suspects = np.flatnonzero(side & (margin < 0.5))
            in_doubt[suspects[np.argsort(margin[suspects])[: support // 12]]] = True


def _smallest(values: Floats, count: float) -> float:
    """Return the greatest of the `count` smallest values, or 0 if there are none."""
    return float(np.sort(values)[: math.ceil(count)].max(initial=0.0))
