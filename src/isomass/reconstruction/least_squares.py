"""Least-squares polynomials over stencils that grow, a ring of face neighbours at a time.

A fit is made in coordinates in which its stencil is round, so a stretched mesh fits as well as a
regular one. A direction in which the stencil hardly leaves the cell, as across a mesh one cell
thick, gets no slope; nor does a quadratic term that the stencil cannot tell from the others.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count
from isomass.mesh.spaces.frames import turned
from isomass.reconstruction.gradients import Samples, Stencils, member_offset
from isomass.reconstruction.small_algebra import lift_monomials, orthonormalise, round_stencil
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices, offsets_from
from isomass.support.jit import int64, kernel, kernel_noalloc, uint32
from isomass.support.threads import run_blocks

RINGS = {1: 4, 2: 6}
"""The most rings in a stencil, by degree."""

_MOST = 128  # cells in a stencil
_GOOD = 4e-3  # The least pivot, against the stencil's size, at which it stops growing.


class Fit(NamedTuple):
    """The coefficients of `cells[i]` are the sum of `weights[e] * (value[members[e]] - own value)`
    over `e` in `offsets[i]:offsets[i + 1]`. A member `~b` is the ghost `b`."""

    cells: Indices
    offsets: Indices
    members: Indices
    weights: Floats


def fit(mesh: Geometry, stencils: Stencils, cells: Indices, degree: int, valid: Flags) -> Fit:
    """Fit polynomials of `degree` in the `cells`, from `valid` cells and the ghosts."""
    width = moment_count(mesh.dim, degree) - 1
    if len(cells) == 0:
        return Fit(cells, np.zeros(1, INDEX), cells, np.empty((0, width)))
    own = mesh.second_moments[cells] if degree == 2 else mesh.space.second_moments(mesh, cells)

    def solve(start: int, stop: int) -> tuple[Indices, Indices, Floats]:
        offsets = np.zeros(stop - start + 1, INDEX)
        members = np.empty((stop - start) * _MOST, INDEX)
        block = Fit(cells[start:stop], offsets, members, np.empty((len(members), width)))
        _fit(stencils, valid, own[start:stop], RINGS[degree], block)
        return np.diff(offsets), members[: offsets[-1]].copy(), block.weights[: offsets[-1]].copy()

    blocks = run_blocks(solve, len(cells), block=1024)
    counts, members, weights = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return Fit(cells, offsets_from(counts), members, weights)


@kernel_noalloc
def apply_fit(start: int, stop: int, fitted: Fit, samples: Samples, coefficients: Floats) -> None:
    """Fill all but the constant coefficient of the fitted cells."""
    (cells, offsets, members, weights), (values, ghost_values) = fitted, samples
    width = weights.shape[1]
    for i in range(uint32(start), uint32(stop)):
        cell, own = uint32(cells[i]), values[uint32(cells[i])]
        for first in range(0, width, 5):  # Five sums at a time stay in registers.
            k0, last = uint32(first), width - 1
            k1, k2 = uint32(min(first + 1, last)), uint32(min(first + 2, last))
            k3, k4 = uint32(min(first + 3, last)), uint32(min(first + 4, last))
            a = b = c = d = e = 0.0
            for m in range(uint32(offsets[i]), uint32(offsets[i + 1])):
                other = members[m]
                rise = (values[uint32(other)] if other >= 0 else ghost_values[~other]) - own
                a, b = a + weights[m, k0] * rise, b + weights[m, k1] * rise
                c += weights[m, k2] * rise
                d, e = d + weights[m, k3] * rise, e + weights[m, k4] * rise
            coefficients[cell, 1 + k0], coefficients[cell, 1 + k1] = a, b
            coefficients[cell, 1 + k2], coefficients[cell, 1 + k3] = c, d
            coefficients[cell, 1 + k4] = e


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


@kernel
def _fit(stencils: Stencils, valid: Flags, second_moments: Floats, rings: int, out: Fit) -> None:
    """Fill `out`. `rows[k, m]` is monomial `k`'s mean over member `m`, less that over the cell."""
    (offsets, targets), frames, volumes, ghosts = stencils
    (cells, starts, members, weights), squares = out, frames.second_moments
    dim, width, used = frames.dim, weights.shape[1], 0
    seen, scales = np.empty(_MOST + 1, np.int64), np.empty(_MOST)
    rows, local = np.empty((width, _MOST)), np.empty((width, _MOST))
    axes, matrix = np.empty((dim, dim)), np.empty((dim, dim))
    lift, factor = np.zeros((width, width)), np.empty((width, width))
    solved, last_ring, last_count, last_used = np.empty((width, _MOST)), 0, 0, 0
    for i in range(len(cells)):
        cell = int64(cells[i])
        seen[0], front, size, count, rank = cell, 0, 1, 0, 0
        starts[i], repeated, tolerance = used, False, 0.0
        for p in range(frames.centroids.shape[1]):
            tolerance = max(tolerance, 4 * EPSILON * abs(frames.centroids[cell, p]))
        for ring in range(1, rings + 1):
            known = size
            for inner in seen[front:known]:
                end = offsets[inner + 1] if inner >= 0 else 0  # A ghost has no neighbours.
                for other in targets[offsets[max(inner, 0)] : end]:
                    # A flat cell has no value, but its neighbours are near.
                    fresh = len(ghosts) > 0 if other < 0 else valid[other] or volumes[other] == 0
                    for m in range(size):
                        fresh &= seen[m] != other
                    if fresh and size <= _MOST:
                        seen[size] = other
                        size += 1
            front = known
            for other in seen[known:size]:
                length, k = 0.0, dim
                for p in range(dim):
                    rows[p, count] = member_offset(frames, ghosts, cell, other, p)
                    length += abs(rows[p, count])
                for p in range(dim if width > dim else 0):
                    for q in range(p, dim):
                        theirs = turned(frames, cell, squares, other, p, q) if other >= 0 else 0.0
                        product = rows[p, count] * rows[q, count]
                        rows[k, count] = product + theirs - squares[cell, p, q]
                        k += 1
                members[used + count] = other
                count += length > 0 and (other < 0 or valid[other])
            if count == 0 or (ring == 1 and dim > 1):
                continue

            same_size = (ring, count) == (last_ring, last_count)
            repeated = same_size and _repeats(rows, solved, count, dim, tolerance)
            if repeated:
                break
            rank = round_stencil(second_moments[i], rows, count, axes, matrix)
            lift_monomials(axes, dim, lift)
            for k in range(width):
                for m in range(count):
                    local[k, m] = 0.0
                for j in range(0 if k < dim else dim, dim if k < dim else width):
                    for m in range(count):
                        local[k, m] += lift[k, j] * rows[j, m]
            least = orthonormalise(local, count, dim, max(rank, 1), factor, scales)
            unknowns = rank if width == dim else rank * (rank + 3) // 2
            enough = count >= unknowns * (1.4 if dim > 1 else 1)
            if enough and least > _GOOD and (rank == dim or ring > 2):
                break

        if repeated:
            for m in range(count):
                for j in range(width):
                    weights[used + m, j] = weights[last_used + m, j]
            used += count
        if repeated or rank == 0:
            continue
        last_ring, last_count, last_used = ring, count, used
        for k in range(width):
            for m in range(count):
                solved[k, m] = rows[k, m]
        for k in range(width - 1, -1, -1):
            for j in range(k + 1, width):
                for m in range(count):
                    local[k, m] -= factor[k, j] * local[j, m]
            for m in range(count):
                local[k, m] *= factor[k, k]
        for m in range(count):
            for j in range(width):
                total = 0.0
                for k in range(0 if j < dim else dim, dim if j < dim else width):
                    total += lift[k, j] * local[k, m]
                weights[used + m, j] = total * scales[m]
        used += count
    starts[len(cells)] = used
