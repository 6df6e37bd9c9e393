"""Least-squares quadratics over the fewest rings that are calm; and planes, where rings are flat.

A quadratic is the nearest, over the cell, to a cubic that is fitted with weights 1 / distance^4.
The cubic terms would otherwise spoil the slopes. Where that is not calm on two sizes of stencil, as
at a wall or in a large cell among small ones, a plain quadratic is fitted with flatter weights, by
volume.

A fit is made in coordinates in which its stencil is round, so a stretched mesh fits as well as a
regular one. A direction in which the stencil hardly leaves the cell, as across a mesh one cell
thick, gets no slope; nor does a term that the stencil cannot tell from the others.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from isomass.mesh.monomials import moment_count
from isomass.mesh.spaces.frames import turned
from isomass.reconstruction.gradients import TINY, Stencils, member_offset
from isomass.reconstruction.small_algebra import lift_monomials, round_stencil, solve_weighted
from isomass.reconstruction.stencils import (
    CALM_BOX,
    MOST,
    NEARLY_BOX,
    OWN,
    RINGS,
    Fit,
    add_ring,
    skew_of,
    spread_of,
    widths_of,
)
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices
from isomass.support.jit import int64, kernel, kernel_noalloc
from isomass.support.threads import run_blocks

_CALM = 1.2  # The limit of noise.
_SELF = 0.2  # The weight of the cell's own value, against all the others'.
_FEWEST = ((1, 3, 5), (4, 12, 24))  # members for a plane and for a cubic, by the stencil's rank
_PEAKED = 2.0  # A cell's fourth moment over its variance squared: 1.8 in a box, 2.4 in a triangle.


class _Work(NamedTuple):
    """Arrays for one cell's fit. Columns are its members, and then the cell itself."""

    raw: Floats  # a member's offset, then its second moments, in the cell's frame
    local: Floats  # the same where the stencil is round
    ratios: Floats  # the cell's volume over the member's; 0 for a ghost
    terms: Floats  # 1, and each monomial's mean less that over the cell; later their coefficients
    scales: Floats  # the root of each member's weight
    axes: Floats  # the map to round coordinates,
    lift: Floats  # and that of the monomials
    small: Floats  # scratch
    factors: Floats
    powers: Indices  # the axes of each monomial, padded with -1


def fit(stencils: Stencils, valid: Flags, cells: Indices, degree: int, own: Floats) -> list[Fit]:
    """Fit polynomials of `degree` in the `cells`, which have the second moments `own`, by block."""
    dim = stencils.frames.dim
    width, pairs = moment_count(dim, degree) - 1, moment_count(dim, 2) - 1
    orders = [c for k in range(4) for c in combinations_with_replacement(range(dim), k)]
    powers = np.array([(*each, -1, -1, -1)[:3] for each in orders], INDEX)
    n = len(powers)

    def solve(start: int, stop: int) -> Fit:
        offsets, members = np.zeros(stop - start + 1, INDEX), np.empty((stop - start) * MOST, INDEX)
        block = Fit(cells[start:stop], offsets, members, np.empty((len(members), width)))
        raw, local, terms = (np.zeros((rows, MOST + 1)) for rows in (pairs, pairs, n))
        axes, lift, small = (np.zeros((rows, rows)) for rows in (dim, pairs, dim))
        ratios, scales, factors = np.zeros(MOST + 1), np.zeros(MOST + 1), np.zeros((n, n + 1))
        work = _Work(raw, local, ratios, terms, scales, axes, lift, small, factors, powers)
        _fit(stencils, valid, own[start:stop], RINGS[degree], work, block)
        used = slice(offsets[-1])
        return Fit(block.cells, offsets, members[used].copy(), block.weights[used].copy())

    return run_blocks(solve, len(cells), block=2048)


@kernel_noalloc
def _repeats(rows: Floats, solved: Floats, count: int, dim: int, tolerance: float) -> bool:
    """Return whether a stencil is the last solved one to round-off, as most are on a grid."""
    for m in range(count):
        length = 0.0
        for k in range(len(rows)):
            length += abs(rows[k, m]) if k < dim else 0.0
            if abs(rows[k, m] - solved[k, m]) > tolerance * (1.0 if k < dim else 4 * length):
                return False
    return True


@kernel_noalloc
def _pair(dim: int, p: int, q: int) -> int:
    """Return the row of the second moment pq in `_Work.raw`."""
    low, high = min(p, q), max(p, q)
    return dim + low * dim - low * (low - 1) // 2 + high - low


@kernel_noalloc
def _weigh(work: _Work, count: int, dim: int, sharp: bool) -> None:
    """Fill the scales. Distances are in the widths of the cell and the member together."""
    local, small, total = work.local, work.small, 0.0
    for m in range(count):
        squared = 0.0
        for p in range(dim):  # Symmetric elimination; the offset rides in the lower triangle.
            for q in range(p, dim):
                k = _pair(dim, p, q)
                small[p, q] = local[k, m] + local[k, count]
            work.factors[0, p] = local[p, m]
        for p in range(dim):
            pivot = max(small[p, p], 1e-24)
            squared += work.factors[0, p] ** 2 / pivot
            for q in range(p + 1, dim):
                work.factors[0, q] -= small[p, q] / pivot * work.factors[0, p]
                for r in range(q, dim):
                    small[q, r] -= small[p, q] / pivot * small[p, r]
        squared, ratio = squared + 0.01, work.ratios[m] if work.ratios[m] > 0 else 1.0
        work.scales[m] = 1 / squared if sharp else 1 / np.sqrt(squared * ratio)
        total += work.scales[m] ** 2
    work.scales[count] = np.sqrt(_SELF * total)


@kernel_noalloc
def _fill_terms(work: _Work, count: int, dim: int, rows: int) -> None:
    """Fill the terms. A cubic one is less its part along the linear ones over the cell, so that
    dropping it leaves the nearest quadratic. Third moments about a centroid count as zero."""
    local, terms = work.local, work.terms
    for k in range(rows):
        p, q, r = work.powers[k, 0], work.powers[k, 1], work.powers[k, 2]
        pq, pr, qr = _pair(dim, p, q), _pair(dim, p, r), _pair(dim, q, r)
        for m in range(count + 1):
            if q < 0:
                terms[k, m] = 1.0 if p < 0 else local[p, m]
            elif r < 0:
                terms[k, m] = local[p, m] * local[q, m] + local[pq, m] - local[pq, count]
            else:
                term = local[q, m] * local[r, m] + local[qr, m] - _PEAKED / 3 * local[qr, count]
                term = local[p, m] * term + local[q, m] * (
                    local[pr, m] - _PEAKED / 3 * local[pr, count]
                )
                terms[k, m] = term + local[r, m] * (local[pq, m] - _PEAKED / 3 * local[pq, count])


@kernel_noalloc
def _noise(work: _Work, count: int, dim: int, width: int) -> float:
    """Return the energy that white noise gives the polynomial; see `stencils`."""
    local, terms, product, noise = work.local, work.terms, work.small, 0.0
    for m in range(count + 1):
        energy = 0.0
        for p in range(dim):
            for q in range(dim):
                energy += terms[1 + p, m] * local[_pair(dim, p, q), count] * terms[1 + q, m]
                product[p, q] = 0.0
                for r in range(dim if width > dim else 0):
                    curvature = terms[1 + _pair(dim, p, r), m] * (1.0 if p == r else 0.5)
                    product[p, q] += curvature * local[_pair(dim, r, q), count]
        for p in range(dim):
            for q in range(dim):
                energy += product[p, q] * product[q, p]
        noise += energy * (work.ratios[m] if m < count else OWN)
    return noise


@kernel_noalloc
def _to_round(work: _Work, count: int, dim: int) -> None:
    """Fill `local` from `raw`."""
    lift_monomials(work.axes, dim, work.lift)
    for k in range(len(work.raw)):
        for m in range(count + 1):
            work.local[k, m] = 0.0
        for j in range(0 if k < dim else dim, dim if k < dim else len(work.raw)):
            for m in range(count + 1):
                work.local[k, m] += work.lift[k, j] * work.raw[j, m]


@kernel_noalloc
def _attempt(work: _Work, count: int, rank: int, width: int, sharp: bool) -> float:
    """Fit in round coordinates, and return the noise; infinity if the fit lacks a term."""
    dim = len(work.axes)
    rows = len(work.powers) if sharp and width > dim else width + 1
    _weigh(work, count, dim, sharp)
    _fill_terms(work, count, dim, rows)
    kept = solve_weighted(
        work.terms, work.scales, work.powers, rows, width + 1, count + 1, work.factors
    )
    whole = kept == 1 + (rank * (rank + 3) // 2 if width > dim else rank)
    return _noise(work, count, dim, width) if whole else np.inf


@kernel
def _fit(stencils: Stencils, valid: Flags, own: Floats, rings: int, work: _Work, out: Fit) -> None:
    (_, frames, volumes, ghosts), (cells, starts, members, weights) = stencils, out
    dim, width, squares = frames.dim, weights.shape[1], frames.second_moments
    raw, used = work.raw, 0
    seen, solved = np.empty(MOST + 1, np.int64), np.empty_like(raw)
    last_ring = last_count = last_used = 0
    for i in range(len(cells)):
        cell = seen[0] = int64(cells[i])
        front, size, count, rank, tries = int64(0), int64(1), int64(0), int64(0), 0
        starts[i], repeated, tolerance = used, False, TINY
        calm = (
            CALM_BOX
            if skew_of(stencils, cell, widths_of(spread_of(own, i))) < NEARLY_BOX
            else _CALM
        )
        for p in range(frames.centroids.shape[1]):
            tolerance = max(tolerance, 4 * EPSILON * abs(frames.centroids[cell, p]))
        for ring in range(1, rings + 1):
            front, size = size, add_ring(stencils, valid, seen, front, size)
            for other in seen[front:size]:
                length, k = 0.0, dim
                for p in range(dim):
                    raw[p, count] = member_offset(frames, ghosts, cell, other, p)
                    length += abs(raw[p, count])
                    for q in range(p, dim):  # A plane's members count as shaped like the cell.
                        theirs = (
                            turned(frames, cell, squares, other, p, q)
                            if other >= 0 and len(squares)
                            else own[i, p, q]
                        )
                        raw[k, count], k = theirs * (other >= 0), k + 1
                members[used + count] = other
                work.ratios[count] = volumes[cell] / volumes[other] if other >= 0 else 0.0
                count += length > 0 and (other < 0 or valid[other])
            last = ring == rings or front == size or size > MOST
            if count == 0 or (ring == 1 and not last):
                continue
            for p in range(dim):
                raw[p, count] = 0.0
                for q in range(p, dim):
                    raw[_pair(dim, p, q), count] = own[i, p, q]
            same_size = (ring, count) == (last_ring, last_count)
            repeated = same_size and _repeats(raw, solved, count, dim, tolerance)
            if repeated:
                break
            rank = round_stencil(own[i], raw, count, work.axes, work.small)
            fewest = _FEWEST[int64(width > dim)][max(rank, 1) - 1]
            if rank == 0 or not (last or (count >= fewest and (rank == dim or ring > 2))):
                continue
            _to_round(work, count, dim)
            tries, done = tries + 1, False
            for sharp, due in ((True, tries <= 2 and count >= fewest), (False, tries >= 2 or last)):
                done = done or (due and _attempt(work, count, rank, width, sharp) < calm)
            if done or last:
                break

        if repeated:
            for m in range(count):
                for j in range(width):
                    weights[used + m, j] = weights[last_used + m, j]
        elif rank:
            last_ring, last_count, last_used = ring, count, used
            for m in range(count):
                for k in range(len(raw)):
                    solved[k, m] = raw[k, m]
                for j in range(width):
                    total = 0.0
                    for k in range(0 if j < dim else dim, dim if j < dim else width):
                        total += work.lift[k, j] * work.terms[1 + k, m]
                    weights[used + m, j] = total
        used += count * (repeated or rank > 0)
    starts[len(cells)] = used
