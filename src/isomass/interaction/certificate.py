"""The split w = positive part + definite part + 2 * bound, which proves the bound.

For probabilities p, the energy of a non-negative function is not negative, nor is that of a
function whose Fourier modes are non-negative, and that of the constant 2 * bound is the bound.
"""

import math

import numpy as np

from isomass.support.arrays import Floats


def certify(potential: Floats, modes: Floats) -> tuple[float, Floats, Floats]:
    """Return the bound, the positive part and the definite part, from any guess at that part's DFT.

    It trusts nothing of the guess: negative modes are dropped, and the bound is what is left.
    """
    modes = np.maximum(modes, 0.0)
    modes.flat[0] = 0.0
    half = modes[..., : modes.shape[-1] // 2 + 1]
    definite = np.fft.irfftn(half, modes.shape, axes=range(modes.ndim))
    rest = potential - definite
    level = float(rest.min())
    if (peak := float(np.abs(definite).max())) > 0:
        # The FFT errs by at most a few eps * log2(N) * peak at a point, the peak being the sum of
        # the terms. The norm covers the noise that a user's own FFT and clipping add to the modes.
        spread = 8 * math.log2(2 * modes.size) + 2 * float(np.linalg.norm(definite / peak))
        level -= math.ulp(1.0) * (spread * peak + 2 * abs(level))
    return level / 2, rest - level, definite
