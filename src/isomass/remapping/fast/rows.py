"""The swept linear remap of a 2D lattice in one pass, a row of a strip of cells at a time.

The slower stages go in short chunks, and between those they ask for what later rows will need, so
that waiting for memory overlaps with arithmetic.
"""

from typing import NamedTuple

from isomass.linalg.sums import short_dot
from isomass.remapping.fast import limiter, stages
from isomass.remapping.fast.stages import ACROSS, ALONG, FIRST, HIGH, LOW, MAX, MIN, ROWS, STRIP, U
from isomass.support.arrays import Floats
from isomass.support.jit import inline, int64, kernel_noalloc, prefetch

_CHUNK = 64


class Move(NamedTuple):
    """A move of a lattice, and a field on it. Arrays have a row for each row of nodes or cells."""

    old: Floats  # x, y, x, y, ...
    new: Floats
    sign: float
    volumes: Floats  # the new ones
    values: Floats
    ghosts: Floats  # rows x, y, value, lower and upper, in the order of the boundary faces; or none
    local: bool  # whether to take the first step of the local limiter


class Output(NamedTuple):
    """The new means and their bounds, and each row's mass in each strip."""

    means: Floats
    lower: Floats
    upper: Floats
    masses: Floats


@inline
def _fetch(array: Floats, i: int, begin: int, end: int) -> None:
    for j in range(begin, end, 8):
        prefetch(array, i * array.shape[1] + j)


@inline
def _load_row(move: Move, i: int, j0: int, j1: int, work: Floats) -> None:
    """Load row `i` of the strip with three more columns on either side, or the ghosts there."""
    nx, ny = move.values.shape
    a, b, shift = max(j0 - 3, 0), min(j1 + 3, ny), FIRST - j0
    p, q = max(j0 - 2, 0) + shift, min(j1 + 2, ny) + shift
    ahead, row, behind = work[(i + 1) % ROWS], work[i % ROWS], work[(i - 1) % ROWS]
    if 0 <= i + 1 <= nx:
        span = slice(2 * a, 2 * b + 2)
        stages.load_nodes(move.old[i + 1, span], move.new[i + 1, span], ahead[a + shift :])
    if 0 <= i < nx:
        stages.load_cells(move.values[i, a:b], row[a + shift :], ahead[a + shift :], move.sign)
        ends = (
            (a == 0, 2 * ny + i, shift, shift - 1),
            (b == ny, 2 * ny + nx + i, ny - 1 + shift, ny + shift),
        )
        for outer, g, k, j in ends:
            if outer:
                stages.load_ghost(move.ghosts, g, row, k, row, j)
        stages.ranges(row[U + p - 1 :], row[U + p - 1 :], row[p:], q - p)
        for outer, _, k, j in ends:
            if outer:
                row[MIN + k] = min(row[MIN + k], row[LOW + j])
                row[MAX + k] = max(row[MAX + k], row[HIGH + j])
    if i == 0 or i == nx:
        beside, ghostly = (behind, row) if i else (row, behind)
        for j in range(p - 1, q + 1):
            column = min(max(j - shift, 0), ny - 1)
            stages.load_ghost(
                move.ghosts, column + (ny if i else 0), beside, column + shift, ghostly, j
            )
        stages.ranges(ghostly[LOW + p - 1 :], ghostly[HIGH + p - 1 :], ghostly[p:], q - p)
    if 0 <= i - 1 < nx:
        stages.bound(work[(i - 2) % ROWS][p:], behind[p:], row[p:], q - p)


@kernel_noalloc
def remap_rows(
    start: int, stop: int, move: Move, out: Output, work: Floats, trusted: Floats
) -> tuple[int, int, int]:
    """Fill rows of `out`, and list in `trusted` the donors that may get back what was clipped.

    Return how many cells need the general path, give up more than they have, and are listed.
    """
    nx, ny = move.values.shape
    unfit = overdrawn = count = 0
    for j0 in range(0, ny, STRIP):
        j1, shift = min(j0 + STRIP, ny), FIRST - j0
        p, q = max(j0 - 1, 0), min(j1 + 1, ny)  # the columns that give to the strip
        unmoved = (0, 0, 0)
        for i in range(start - 4, stop + 3):  # Each stage runs a row behind the one that feeds it.
            row, behind, back = work[i % ROWS], work[(i - 1) % ROWS], work[(i - 2) % ROWS]
            last, oldest = work[(i - 3) % ROWS], work[(i - 4) % ROWS]
            _load_row(move, i, j0, j1, work)
            for c in range(p, q if max(start - 1, 0) <= i - 1 < min(stop + 1, nx) else p, _CHUNK):
                at, m = c + shift - 1, min(_CHUNK, q - c)
                _fetch(move.old, i + 2, 2 * c, 2 * (c + m))
                _fetch(move.new, i + 2, 2 * c, 2 * (c + m))
                _fetch(move.values, i + 1, c, c + m)
                unfit += stages.gradients(back[at:], behind[at:], row[at:], m)
            edges = 0
            if max(start - 1, 0) <= i - 1 <= nx:
                for c in range(p, q, _CHUNK):
                    at, m = c + shift, min(_CHUNK, q - c)
                    _fetch(move.volumes, i - 3, c, c + m)
                    _fetch(out.means, i - 3, c, c + m)
                    edges += stages.sweep_along(back[at:], behind[at:], m, move.sign)
                for j in range(p + shift, (q if i - 1 == 0 or i - 1 == nx else p) + shift):
                    unfit += stages.close(behind, int64(ALONG), j, behind, j + 1)
            unmoved = (unmoved[1], unmoved[2], edges)
            if max(start - 1, 0) <= i - 2 < nx:
                for c in range(p, q + 1, _CHUNK):
                    at, m = c + shift - 1, min(_CHUNK, q + 1 - c)
                    _fetch(out.lower, i - 3, c, c + m)
                    _fetch(out.upper, i - 3, c, c + m)
                    stages.sweep_across(back[at:], behind[at:], back[ACROSS + at :], m, move.sign)
                for outer, j in ((p == 0, shift), (q == ny, ny + shift)):
                    unfit += outer and stages.close(back, int64(ACROSS), j, behind, j)
                clipped = 0
                for c in range(p, q, _CHUNK):
                    at, m = c + shift - 1, min(_CHUNK, q - c)
                    rows = last[at:], back[at:], behind[at:], back[limiter.SAFE + at :]
                    thin, excess, found = limiter.screen(*rows, m)
                    if found and move.local:
                        limiter.clip(*rows, m)
                        clipped += found
                    unfit, overdrawn = unfit + thin, overdrawn + excess
                if clipped and start <= i - 2 < stop:
                    count += limiter.list_trusted(work, i - 2, j0, (nx, ny), trusted[count:])
            if start <= i - 3:
                x, volumes = out.means[i - 3, j0:j1], move.volumes[i - 3, j0:j1]
                low, high = out.lower[i - 3, j0:j1], out.upper[i - 3, j0:j1]
                limiter.update(oldest, last, back, volumes, (x, low, high), move.local)
                out.masses[i - 3, j0 // STRIP] = short_dot(volumes, x)
                if unmoved[0] and unmoved[1]:
                    stages.hold(last, back, x, low, high)
    return unfit, overdrawn, count
