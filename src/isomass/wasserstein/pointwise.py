"""The pointwise half of ADMM: the proximal map of one cell's cost.

Each cell owns a copy of its faces: `copies[axis, side, cell]`, with side 0 the lower. With s the
mean of its two densities and M the root mean square of its momenta (summed over the axes), the
cell costs M^p / s^(p-1), provided that neither density is negative.

Given wanted values s0 and M0, and d0, half the difference of the wanted densities, the map finds
the speed v = M / s at which

    M = M0 - tau * p v^(p-1),      s = max(t, (t + |d0|) / 2, 0),      t = s0 + sigma * (p-1) v^p.

The middle branch is that of one density held at zero. `sigma` and `tau` are the step sizes of the
density and of the momentum.
"""

import math
from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Flags, Floats
from isomass.support.jit import kernel, kernel_with

_CHUNK = 256  # Cells at a time, so that the scratch rows stay in the first cache.
_MOST_NEWTON_STEPS = 50

_vector_kernel = kernel_with(fastmath={"reassoc", "contract", "nsz", "nnan"})


class StepSizes(NamedTuple):
    """The steps of the density and the momentum, which have just grown by the factor `growth`."""

    sigma: float
    tau: float
    growth: float
    relaxation: float


class _Chunk(NamedTuple):
    """For some cells, the wanted s0, d0 and M0^2, and the answers s (first a guess) and M / M0."""

    mean: Floats
    half: Floats
    square: Floats
    density: Floats
    shrink: Floats


@kernel
def average_copies(
    start: int, stop: int, copies: Floats, free: Flags, strides: np.ndarray, path: Floats
) -> None:
    """Set each free face of `path` to the mean of its two copies."""
    for axis in range(len(strides)):
        below = copies[axis, 1, start:stop]
        above = copies[axis, 0, start + strides[axis] : stop + strides[axis]]
        face, is_free = path[axis, strides[0] + start :], free[axis, strides[0] + start :]
        for i in range(len(above)):
            mean, fixed = 0.5 * (below[i] + above[i]), face[i]
            face[i] = mean if is_free[i] else fixed


@_vector_kernel
def relax(
    start: int,
    stop: int,
    copies: Floats,
    path: Floats,
    strides: np.ndarray,
    p: float,
    steps: StepSizes,
) -> Floats:
    """Update `copies` in place by one over-relaxed step.

    The copies hold x - step * y, where x is the path and y its multiplier. The update adds
    `relaxation` times e = prox(x + step * y) - x. The result holds sums over the cells: of the
    Lagrangian, of y.e and its size, and of x.e / step and its size.
    """
    sigma, tau, growth, relaxation = steps
    scratch = np.empty((7, _CHUNK))
    chunk = _Chunk(scratch[0], scratch[1], scratch[2], scratch[3], scratch[4])
    mean, half, square, density, shrink = chunk
    primal, dual = scratch[5], scratch[6]
    lagrangian = primal_sum = primal_size = dual_sum = dual_size = 0.0
    for first in range(start, stop, _CHUNK):
        n = min(_CHUNK, stop - first)
        x0, x1 = path[0, first:], path[0, strides[0] + first :]
        u0, u1 = copies[0, 0, first:], copies[0, 1, first:]
        for i in range(n):
            lower, upper = x0[i] + growth * (x0[i] - u0[i]), x1[i] + growth * (x1[i] - u1[i])
            mean[i], half[i] = 0.5 * (lower + upper), 0.5 * (upper - lower)
            density[i] = max(0.5 * (x0[i] + x1[i]), 0.0)
        for i in range(n):
            square[i] = primal[i] = dual[i] = 0.0
        for axis in range(1, len(strides)):
            for side in range(2):
                x = path[axis, strides[0] + first - (1 - side) * strides[axis] :]
                u = copies[axis, side, first:]
                for i in range(n):
                    square[i] += 0.5 * (x[i] + growth * (x[i] - u[i])) ** 2

        if p == 2.0:
            _quadratic(n, chunk, sigma, tau)
        else:
            _general(n, chunk, p, sigma, tau)

        for axis in range(len(strides)):
            weight = 0.5 / (tau if axis else sigma)
            for side in range(2):
                x = path[axis, strides[0] + first - (1 - side) * strides[axis] :]
                u = copies[axis, side, first:]
                for i in range(n):
                    here, s = x[i], density[i]
                    pull = growth * (here - u[i])
                    new_density = s + (2 * side - 1) * max(-s, min(half[i], s))
                    new_momentum = shrink[i] * (here + pull)
                    e = (new_momentum if axis else new_density) - here
                    u[i] = here - pull + relaxation * e
                    lagrangian += weight * (here * pull - (here + e) * e)
                    primal[i] += weight * pull * e
                    dual[i] += weight * here * e
        for i in range(n):
            primal_sum += primal[i]
            primal_size += abs(primal[i])
            dual_sum += dual[i]
            dual_size += abs(dual[i])
    return np.array([lagrangian, primal_sum, primal_size, dual_sum, dual_size])


@_vector_kernel
def _quadratic(n: int, chunk: _Chunk, sigma: float, tau: float) -> None:
    """Solve the cubic in s for p = 2, in place. The guess is exact once ADMM has converged.

    The equation is concave and increasing, so Newton's steps need no safeguard, and a fixed
    number of them lets the loop run on vectors.
    """
    mean, half, square, density, shrink = chunk
    for _ in range(3):
        for i in range(n):
            s = density[i]
            width = s + 2 * tau
            short = min(s - abs(half[i]), 0.0)
            pull = sigma * square[i]
            value = (s - mean[i] + short) * width**3 - pull * width
            slope = (2.0 if short < 0.0 else 1.0) * width**3 + 2 * pull
            density[i] = max(s - value / slope, 0.0)
    for i in range(n):
        shrink[i] = density[i] / (density[i] + 2 * tau)


@kernel
def _general(n: int, chunk: _Chunk, p: float, sigma: float, tau: float) -> None:
    """Solve for any p, in place, by Newton's method on log v. The equation is convex and rising.

    It starts from the speed that the guess in `density` implies, and never goes above a bound.
    """
    mean, half, square, density, shrink = chunk
    push = sigma * (p - 1)
    for i in range(n):
        wanted, spread = math.sqrt(square[i]), abs(half[i])
        resting = max(mean[i], 0.5 * (mean[i] + spread), 0.0)
        if p == 1.0 or wanted == 0.0:
            density[i] = resting
            shrink[i] = 1 - tau / wanted if wanted > tau else 0.0
            continue
        bound = math.log(wanted / (tau * p)) / (p - 1)
        if resting * resting * resting > push * wanted * wanted:
            bound = min(bound, math.log(wanted / resting))
        else:
            filling = math.log(-2 * mean[i] / push) / p if mean[i] < 0.0 else -math.inf
            bound = min(bound, max(filling, math.log(2 * wanted / push) / (p + 1)))
        gain = min(density[i], 2 * density[i] - spread) - mean[i]
        log_v = min(math.log(gain / push) / p, bound) if gain > 0.0 else bound
        for _ in range(_MOST_NEWTON_STEPS):
            v, power = math.exp(log_v), math.exp((p - 1) * log_v)
            gain = push * v * power
            t = mean[i] + gain
            s = max(t, 0.5 * (t + spread), 0.0)
            ds = p * gain * (1.0 if t > spread else 0.5 if s > 0.0 else 0.0)
            slope = (s + ds) * v + tau * p * (p - 1) * power
            change = min((wanted - s * v - tau * p * power) / slope, bound - log_v)
            if not abs(change) > 1e-4:
                break
            log_v += change
        density[i] = max(s + ds * change, 0.0)
        shrink[i] = density[i] * v * (1 + change) / wanted
