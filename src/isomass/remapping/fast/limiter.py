"""The local limiter in the fused kernel, as `limiters/local.py` has it, on rows of a lattice.

A cell has five pieces: those that it gives to the cells before and after it in each direction, and
the one that it keeps. `SAFE` holds their limited masses, less what they would have at the base
value of the cell that takes them, and then whether any was clipped.
"""

from isomass.limiters.local import mass_above, share, trusted_share
from isomass.mesh.thin import THIN
from isomass.reconstruction.slack import BREADTH, DISTRUST, calm
from isomass.remapping.fast.stages import ACROSS, ALONG, AREA, BASE, CX, CY, FIRST, GX, GY, LOWER, U

from isomass.remapping.fast.stages import ROWS, SAFE, STRIP, UPPER, WIDTH, run, step  # isort: skip
from isomass.support.arrays import Floats
from isomass.support.jit import inline


@step
def _given(work: Floats, face: int, way: float) -> tuple[float, float]:
    """Return the volume and the excess that a cell gives through a face; `way` is 1 if first."""
    gives = (work[face] > 0) == (way > 0)
    return way * work[face] if gives else 0.0, way * work[face + WIDTH] if gives else 0.0


@step
def _pieces(row: Floats, after: Floats, j: int) -> tuple[tuple[float, float], ...]:
    a, b = _given(row, ALONG + j, -1.0), _given(after, ALONG + j, 1.0)
    c, d = _given(row, ACROSS + j, -1.0), _given(row, ACROSS + j + 1, 1.0)
    return a, b, c, d, (row[AREA + j] - (a[0] + b[0] + c[0] + d[0]), -(a[1] + b[1] + c[1] + d[1]))


@step
def _twists(row: Floats, after: Floats, j: int) -> tuple[float, ...]:
    j += 2 * WIDTH
    return row[ALONG + j], after[ALONG + j], row[ACROSS + j], row[ACROSS + j + 1]


@step
def _clipped(piece: tuple[float, float], value: float, work: Floats, j: int) -> float:
    """Clip an excess to the bounds of the cell at `j`, which for a ghost may be anything."""
    least, most = piece[0] * (work[LOWER + j] - value), piece[0] * (work[UPPER + j] - value)
    excess = least if piece[1] < least else piece[1]
    return most if excess > most else excess


@inline
def _plus(x: float) -> float:
    return x if x > 0 else 0.0


@step
def _limited(before: Floats, row: Floats, after: Floats, j: int) -> tuple[float, ...]:
    """Return the five excesses after the limiter's first step."""
    u, (a, b, c, d, e) = row[U + j], _pieces(row, after, j)
    sa, sb = _clipped(a, u, before, j), _clipped(b, u, after, j)
    sc, sd, se = _clipped(c, u, row, j - 1), _clipped(d, u, row, j + 1), _clipped(e, u, row, j)
    clipped = (sa != a[1]) | (sb != b[1]) | (sc != c[1]) | (sd != d[1]) | (se != e[1])
    over = _plus(sa) + _plus(sb) + _plus(sc) + _plus(sd) + _plus(se)
    under = _plus(-sa) + _plus(-sb) + _plus(-sc) + _plus(-sd) + _plus(-se)
    less = (under if over > under else over) / (over if over > under else under)
    up, down = less if clipped & (over > under) else 1.0, less if clipped & (under > over) else 1.0
    sa, sb = sa * (up if sa > 0 else down), sb * (up if sb > 0 else down)
    sc, sd = sc * (up if sc > 0 else down), sd * (up if sd > 0 else down)
    return sa, sb, sc, sd, se * (up if se > 0 else down)


@step
def _mass(weight: float, excess: float, value: float, work: Floats, j: int) -> float:
    return mass_above(work[BASE + j], weight, excess, value, work[LOWER + j], work[UPPER + j])


@step
def _free(piece: tuple[float, float], value: float, work: Floats, j: int) -> tuple[float, bool]:
    """Return a piece's unlimited mass, and whether it leaves the bounds of the cell at `j`."""
    least, most = piece[0] * (work[LOWER + j] - value), piece[0] * (work[UPPER + j] - value)
    return piece[0] * (value - work[BASE + j]) + piece[1], (piece[1] < least) | (piece[1] > most)


@run
def screen(
    before: Floats, row: Floats, after: Floats, safe: Floats, n: int
) -> tuple[int, int, int]:
    """Fill `safe`, which is part of `row`, for `n` cells from the second entry of each row on, but
    limit nothing. Return how many are thin, give up more than they have, and need limiting."""
    thin = overdrawn = count = 0
    for j in range(1, 1 + min(n, WIDTH - 2)):
        u, pieces = row[U + j], _pieces(row, after, j)
        a, b = _free(pieces[0], u, before, j), _free(pieces[1], u, after, j)
        c, d = _free(pieces[2], u, row, j - 1), _free(pieces[3], u, row, j + 1)
        e, twists = _free(pieces[4], u, row, j), _twists(row, after, j)
        safe[j], safe[WIDTH + j], safe[2 * WIDTH + j] = a[0], b[0], c[0]
        safe[3 * WIDTH + j], safe[4 * WIDTH + j] = d[0], e[0]
        clipped = a[1] | b[1] | c[1] | d[1] | e[1]
        safe[5 * WIDTH + j] = 1.0 if clipped else 0.0
        beside = before[AREA + j] + after[AREA + j] + row[AREA + j - 1] + row[AREA + j + 1]
        thin += row[AREA + j] < THIN * beside
        overdrawn += twists[0] + twists[1] + twists[2] + twists[3] > pieces[4][0]
        count += clipped
    return thin, overdrawn, count


@run
def clip(before: Floats, row: Floats, after: Floats, safe: Floats, n: int) -> None:
    """Fill `safe` as `screen` does, but with the limiter's first step."""
    for j in range(1, 1 + min(n, WIDTH - 2)):
        u, pieces, limited = row[U + j], _pieces(row, after, j), _limited(before, row, after, j)
        safe[j] = _mass(pieces[0][0], limited[0], u, before, j)
        safe[WIDTH + j] = _mass(pieces[1][0], limited[1], u, after, j)
        safe[2 * WIDTH + j] = _mass(pieces[2][0], limited[2], u, row, j - 1)
        safe[3 * WIDTH + j] = _mass(pieces[3][0], limited[3], u, row, j + 1)
        safe[4 * WIDTH + j] = _mass(pieces[4][0], limited[4], u, row, j)


_calm_of = step(calm)


@step
def _calm(work: Floats, j: int) -> float:
    return _calm_of(work[U + j], work[LOWER + j], work[UPPER + j])


@step
def _slack(rows: tuple[Floats, ...], j: int, i: int, column: int, shape: tuple[int, int]) -> float:
    """Return the slack, as `slack.py` has it, of the cell at `j` amid five `rows`."""
    row = rows[2]
    x, y, u, gx, gy = row[CX + j], row[CY + j], row[U + j], row[GX + j], row[GY + j]
    least, most, misfit, first, second, third = u, u, 0.0, 0.0, 0.0, 0.0
    for di in range(max(-2, -i), min(3, shape[0] - i)):
        near = rows[di + 2]
        for dj in range(max(abs(di) - 2, -column), min(3 - abs(di), shape[1] - column)):
            value = near[U + j + dj]
            fitted = u + gx * (near[CX + j + dj] - x) + gy * (near[CY + j + dj] - y)
            least, most = min(least, value), max(most, value)
            misfit = max(misfit, abs(fitted - value))
            third = max(third, min(second, abs(value - u)))
            first, second = max(first, abs(value - u)), max(second, min(first, abs(value - u)))
    return max(min(most - least, BREADTH * third) - DISTRUST * misfit, 0.0)


@run
def list_trusted(work: Floats, i: int, j0: int, shape: tuple[int, int], trusted: Floats) -> int:
    """Add a row to `trusted` for each clipped cell in row `i` of the strip that has a budget: its
    index, and the five masses that it may get back. Return how many there are."""
    before, row, after, count = work[(i - 1) % ROWS], work[i % ROWS], work[(i + 1) % ROWS], 0
    rows = (work[(i - 2) % ROWS], before, row, after, work[(i + 2) % ROWS])
    for column in range(j0, min(j0 + STRIP, shape[1])):
        j = FIRST + column - j0
        if row[SAFE + 5 * WIDTH + j] == 0:
            continue
        u, pieces, twists = row[U + j], _pieces(row, after, j), _twists(row, after, j)
        budget = _slack(rows, j, i, column, shape) * row[AREA + j]
        if budget + twists[0] + twists[1] + twists[2] + twists[3] == 0:
            continue
        limited, size, allowed, twisted = _limited(before, row, after, j), 0.0, 1.0, False
        takers = (before, j), (after, j), (row, j - 1), (row, j + 1), (row, j)
        for k, (weight, excess) in enumerate(pieces):
            change = trusted[count, 1 + k] = excess - limited[k]
            if change != 0:
                size, (taker, at) = size + 0.5 * abs(change), takers[k]
                room = weight * (taker[(UPPER if change > 0 else LOWER) + at] - u) - limited[k]
                room = max(room if change > 0 else -room, 0.0)
                leeway = twists[k] * min(_calm(row, j), _calm(taker, at)) if k < 4 else 0.0
                allowed = min(allowed, share(room + leeway, abs(change)))
                twisted |= leeway > 0
        allowed = max(allowed * twisted, trusted_share(budget, size))
        for k in range(1, 6):
            trusted[count, k] *= allowed
        trusted[count, 0] = i * shape[1] + column
        count += allowed > 0
    return count


@run
def update(
    before: Floats,
    row: Floats,
    after: Floats,
    volumes: Floats,
    out: tuple[Floats, Floats, Floats],
    local: bool,
) -> None:
    """Fill a row of means and their bounds."""
    means, lower, upper = out
    for k in range(min(len(means), STRIP)):
        j = FIRST + k
        gain = before[SAFE + WIDTH + j] + after[SAFE + j]
        gain += row[SAFE + 3 * WIDTH + j - 1] + row[SAFE + 2 * WIDTH + j + 1]
        mean = row[BASE + j] + (gain + row[SAFE + 4 * WIDTH + j]) / volumes[k]
        low, high = row[LOWER + j], row[UPPER + j]
        mean = low if (mean < low) & local else mean
        means[k], lower[k], upper[k] = high if (mean > high) & local else mean, low, high
