"""Tabu search for equal masses on a periodic grid of three axes."""

import math

import numpy as np

from isomass.support.arrays import Floats
from isomass.support.jit import kernel_noalloc

_CHANGES = (1, 0, 1, -1)  # What the rounds add to the best count, in turn.


def place_masses(
    potential: Floats,
    count: float,
    enough: float,
    rounds: int,
    moves: int,
    random: np.random.Generator,
    start: np.ndarray | None = None,
) -> Floats:
    """Return the best density of about `count` equal masses, which may share a point.

    The first round adds them one by one to those at the flat indices `start`, each where the field
    is least. Later ones make `moves` moves, from the best so far with one mass more or less, or
    afresh. The search ends once twice the energy is at most `enough`.
    """
    twice = np.tile(potential, 2)  # So that a shifted row needs no wrapping.
    best, least = np.zeros(1, int) if start is None else start, math.inf
    for number in range(rounds + 1):
        if number == 0:
            places, wanted = best, max(math.ceil(1.3 * count) + 1, len(best))
        elif number % 3 == 2:
            wanted = max(round(count * random.uniform(0.8, 1.1) if number > 2 else count), 1)
            places = random.integers(potential.size, size=min(wanted, 2))
        else:
            wanted = max(len(best) + _CHANGES[(number - 1 - number // 3) % 4], 1)
            places = random.permutation(best)[:wanted]
        placed, places = len(places), np.resize(places, wanted)
        draws = random.random((wanted + (moves if number else 0), 3))
        field, barred, found = np.zeros(potential.size), np.zeros(potential.size, int), places * 0
        value, size = _search(twice, field, barred, places, placed, draws, enough, found)
        if value <= least + 1e-14:
            best, least = found[:size], value
        if least <= enough:
            break
    return np.bincount(best, minlength=potential.size).reshape(potential.shape) / len(best)


@kernel_noalloc
def _search(
    twice: Floats,
    field: Floats,
    barred: np.ndarray,
    places: np.ndarray,
    placed: int,
    draws: Floats,
    enough: float,
    best: np.ndarray,
) -> tuple[float, int]:
    """Lay down the first `placed` masses, add the others, and then move one for each further draw.

    Half the moves take the mass that feels most, and bar its return for a while; the others let any
    mass find its best point. Return the least value seen and its count; `best` gets its places.
    """
    own, total, least, size = twice[0, 0, 0], 0.0, math.inf, 0
    mass = -1
    for step in range(len(draws)):
        count = min(step + 1, len(places))
        if step < len(places):
            mass = step
        else:
            last, mass = mass, int(draws[step, 0] * count)
            if step % 2:
                other, most = mass, -math.inf
                for _ in range(count):
                    if field[places[other]] > most + 1e-12 and other != last:
                        mass, most = other, field[places[other]]
                    other = other + 1 if other + 1 < count else 0
                barred[places[mass]] = step + 2 + int(12 * draws[step, 1])
            _add_shifted(twice, field, places[mass], -1.0)
            total -= 2 * field[places[mass]] + own
        if step >= placed:
            point, lowest = int(draws[step, 2] * len(field)), math.inf
            for _ in range(len(field)):
                if field[point] < lowest and barred[point] <= step:
                    places[mass], lowest = point, field[point] - 1e-12
                point = point + 1 if point + 1 < len(field) else 0
        total += 2 * field[places[mass]] + own
        _add_shifted(twice, field, places[mass], 1.0)
        if total / count**2 < least - 1e-14:
            least, size = total / count**2, count
            for other in range(count):
                best[other] = places[other]
            if least <= enough:
                break
    return least, size


@kernel_noalloc
def _add_shifted(twice: Floats, field: Floats, place: int, sign: float) -> None:
    nx, ny, nz = twice.shape[0], twice.shape[1], twice.shape[2] // 2
    x, y, z = place // (ny * nz), place // nz % ny, place % nz
    for i in range(nx):
        for j in range(ny):
            source, row = twice[i - x, j - y, nz - z :], field[(i * ny + j) * nz :]
            for k in range(nz):
                row[k] += sign * source[k]
