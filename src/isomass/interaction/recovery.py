"""From the relaxation's autocorrelation to a density of low energy."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from isomass.interaction.descent import Energy, descend
from isomass.interaction.lattices import MOST_PROPOSALS, Crystals
from isomass.interaction.relaxation import Relaxation
from isomass.support.arrays import EPSILON, Floats
from isomass.support.progress import Progress

_FITTING_STEPS = 150


def recover_density(
    problem: Relaxation, enough: float, starts: int, seed: int, progress: bool
) -> tuple[Floats, float]:
    """Return the best density found from the solved `problem`, and twice its energy.

    Crystals come first, then guesses from the autocorrelation alone. Each descends a little, and
    the best of each kind then in full. The search ends early once a value is at most `enough`.
    """
    orbits = problem.orbits
    energy, target = Energy(orbits.unfold(problem.cost)), orbits.unfold(problem.x) / orbits.points
    steps = min(max(4_000_000 // orbits.points, 100), 400)
    families = (
        Crystals(problem, enough, starts, seed).proposals(),
        _guesses(target, starts, np.random.default_rng(seed)),
    )
    finished = []
    with Progress("density", MOST_PROPOSALS + 2 * starts + 4, progress, unit="guess") as bar:
        for guesses in families:
            best, least = target, math.inf
            for guess in guesses:
                density, value = descend(energy, guess, steps)
                if value < least:
                    best, least = density, value
                bar.advance()
                if least <= enough:
                    break
            finished.append(descend(energy, best, 10 * steps))
            if finished[-1][1] <= enough:
                break
    best, least = min(finished, key=lambda pair: pair[1])
    # The projection spreads the round-off of the total over all points, which are still empty.
    best = np.where(best > 128 * EPSILON * best.max(), best, 0.0)
    return _centred(best, target), least


def fit_autocorrelation(target: Floats, density: Floats, steps: int) -> Floats:
    """Run Schulz and Snyder's iteration, which lowers the Kullback-Leibler divergence from `target`
    of the autocorrelation of `density`."""
    for _ in range(steps):
        modes = fft.rfftn(density)
        current = fft.irfftn(np.abs(modes) ** 2, target.shape)
        ratio = target / np.maximum(current, 1e-13 * current.flat[0])  # Below that lies noise.
        density = density * np.maximum(fft.irfftn(modes * fft.rfftn(ratio), target.shape), 0.0)
        density /= density.sum()
        density[density < 1e-100] = 0.0  # Subnormal numbers are slow.
    return density


def _guesses(target: Floats, starts: int, random: np.random.Generator) -> Iterator[Floats]:
    # A lattice of Diracs is its own autocorrelation, which a solver leaves a little blurred.
    nearby = ndimage.maximum_filter(target, 3, mode="wrap")
    is_peak = target >= np.maximum(nearby, target.max() / 100)
    yield np.where(is_peak, target, 0.0) / target[is_peak].sum()
    yield target
    yield fft.irfftn(np.sqrt(np.abs(fft.rfftn(target))), target.shape)  # Exact if not negative.
    count = max(round(1 / float(target.flat[0])), 2)  # N equal Diracs put 1 / N at the zero offset.
    for start in range(starts):
        # A density that holds the origin lies within the support of its autocorrelation.
        guess = random.exponential(size=target.shape) * (target if start % 2 == 0 else 1.0)
        yield fit_autocorrelation(target, guess / guess.sum(), _FITTING_STEPS)
        # Where the relaxation is loose, `target` misleads: scatter a few Diracs instead.
        scattered = np.bincount(random.integers(target.size, size=count), minlength=target.size)
        yield scattered.reshape(target.shape) / count


def _centred(density: Floats, target: Floats) -> Floats:
    """Roll `density` round the box, to centre the point where it is most like `target`."""
    likeness = fft.irfftn(fft.rfftn(density) * fft.rfftn(target), target.shape)
    peak = np.unravel_index(likeness.argmax(), target.shape)
    shifts = [n // 2 - int(index) for n, index in zip(target.shape, peak, strict=True)]
    return np.roll(density, shifts, tuple(range(target.ndim)))
