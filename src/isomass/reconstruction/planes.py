"""Gradients for the cells whose face neighbours will not do, from the fewest rings that are calm.

The plane need not pass through the cell's own value, which counts as one member among the others.
All work is in the cell's own widths, so a stretched cell fits as well as a round one.
"""

import math

import numpy as np

from isomass.reconstruction.gradients import TINY, Stencils
from isomass.reconstruction.stencils import (
    BOX,
    CALM_BOX,
    MOST,
    NEARLY_BOX,
    OWN,
    RINGS,
    Fit,
    add_ring,
    skew_of,
    step_to,
    widths_of,
)
from isomass.support.arrays import INDEX, Flags, Floats, Indices, offsets_from
from isomass.support.jit import inline, int64, kernel
from isomass.support.threads import run_blocks
from isomass.support.vectors import (
    along,
    dot,
    lower_times,
    minus,
    point,
    put,
    transposed_times,
    whitening,
    with_square,
)

_CALM, _BEARABLE = 1.0, 16.0  # the limits of a stencil's noise, and of the widest stencil's
_SELF = 0.1  # the weight of the cell's own value, against all the others'
_MOST_RINGS = RINGS[1]
_NARROW, _FAILED = -1, 0


def fit_planes(
    stencils: Stencils, valid: Flags, cells: Indices, unsound: Flags, second_moments: Floats
) -> tuple[Fit, Indices]:
    """Fit those of the `cells` that are `unsound`, or not calm on their face neighbours.

    Return the fit, and the cells whose stencils resolve too few directions for it.
    """
    dim = stencils.frames.dim

    def solve(start: int, stop: int) -> tuple[Indices, Indices, Floats]:
        counts, members = np.empty(stop - start, INDEX), np.empty((stop - start) * MOST, INDEX)
        block = Fit(cells[start:stop], counts, members, np.empty((len(members), dim)))
        used = _fit(stencils, valid, unsound, second_moments[start:stop], block)
        return counts, members[:used].copy(), block.weights[:used].copy()

    blocks = run_blocks(solve, len(cells), block=2048)
    counts, members, weights = (np.concatenate(part) for part in zip(*blocks, strict=True))
    fitted = Fit(cells[counts > 0], offsets_from(counts[counts > 0]), members, weights)
    return fitted, cells[counts == _FAILED]


@inline
def _solve(table: Floats, count: int, ring: int, dim: int) -> float:
    """Fill the members' shares in the gradient, and return the stencil's noise.

    A row of `table` is an offset in cell widths (3), a share (3), a weight, the offset's squared
    length, and the cell's volume over the member's.
    """
    total, mean = 0.0, (0.0, 0.0, 0.0)
    for m in range(count):
        x, ratio = point(table, m), table[m, 8] if table[m, 8] > 0 else 1.0
        if ring == 1:  # as in `gradients`
            table[m, 6] = 1 / table[m, 7]
        else:
            table[m, 6] = 1 / (dot(x, x) * (math.sqrt(ratio) if ring == 2 else ratio))
            total, mean = total + table[m, 6], along(mean, x, table[m, 6])
    mean = along((0.0, 0.0, 0.0), mean, 1 / (total * (1 + _SELF) + TINY))
    normal = with_square(
        (0.0, 0.0, 0.0, 1.0 * (dim < 2), 0.0, 1.0 * (dim < 3)), mean, _SELF * total
    )
    for m in range(count):
        normal = with_square(normal, minus(point(table, m), mean), table[m, 6])
    root, noise, own = whitening(normal, TINY), 0.0, (0.0, 0.0, 0.0)
    if not 0.5 < (root[0] * root[3] * root[5]) ** 2 * normal[0] * normal[3] * normal[5] < 1e4:
        return np.inf  # Its directions are nearly dependent.
    for m in range(count):
        share = transposed_times(root, lower_times(root, minus(point(table, m), mean)))
        share = along((0.0, 0.0, 0.0), share, table[m, 6])
        table[m, 3], table[m, 4], table[m, 5] = share
        noise, own = noise + table[m, 8] * dot(share, share), along(own, share, 1.0)
    return noise + OWN * dot(own, own)


@kernel
def _fit(stencils: Stencils, valid: Flags, unsound: Flags, spreads: Floats, out: Fit) -> int:
    """Fill `out`, with counts of members or marks in place of its offsets. Return their sum."""
    (_, frames, volumes, _), (cells, counts, members, weights) = stencils, out
    seen, table, dim, used = np.empty(MOST + 1, np.int64), np.empty((MOST, 9)), frames.dim, 0
    for i in range(len(cells)):
        cell, widths = int64(cells[i]), widths_of(spreads, i)
        seen[0], front, size, count, counts[i] = cell, int64(0), int64(1), int64(0), _FAILED
        for ring in range(1, _MOST_RINGS + 1):
            front, size = size, add_ring(stencils, valid, seen, front, size)
            for k in range(front, size):
                other, step = seen[k], step_to(stencils, cell, seen[k])
                put(table, count, lower_times(widths, step))
                table[count, 7], members[used + count] = dot(step, step), other
                table[count, 8] = volumes[cell] / volumes[other] if other >= 0 else 0.0
                count += table[count, 7] > 0 and (other < 0 or valid[other])
            if ring == 1 and unsound[cell] and dim > 1:
                continue
            noise = _solve(table, count, ring, dim)
            if ring == 1 and not unsound[cell]:
                skew = 0.0 if noise < _CALM else skew_of(stencils, cell, widths)
                if skew < BOX or (skew < NEARLY_BOX and noise < CALM_BOX):
                    counts[i] = _NARROW
                    break
            if (ring > 1 or dim == 1) and noise < (_CALM if ring < _MOST_RINGS else _BEARABLE):
                for m in range(count):
                    share = transposed_times(widths, (table[m, 3], table[m, 4], table[m, 5]))
                    for p in range(dim):
                        weights[used + m, p] = share[p]
                counts[i], used = count, used + count
                break
    return used
