"""From the relaxation's autocorrelation to a density of low energy."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from isomass.interaction.descent import Energy, descend
from isomass.support.arrays import Floats
from isomass.support.progress import Progress

_FITTING_STEPS = 150


def recover_density(
    potential: Floats, target: Floats, enough: float, starts: int, seed: int, progress: bool
) -> tuple[Floats, float]:
    """Return the best density found from the autocorrelation `target`, and twice its energy.

    Each guess descends a little, and the best then descends in full. The search ends early once a
    value is at most `enough`.
    """
    energy = Energy(potential)
    steps = min(max(4_000_000 // potential.size, 100), 400)
    best, least = target, math.inf
    with Progress("density", 2 * starts + 4, progress, unit="guess") as bar:
        for number, guess in enumerate(_guesses(target, starts, np.random.default_rng(seed))):
            density, value = descend(energy, guess, steps)
            if value < least:
                best, least = density, value
            bar.advance()
            if least <= enough and number > 0:  # The first two guesses are cheap: try both.
                break
        best, least = descend(energy, best, 10 * steps)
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
