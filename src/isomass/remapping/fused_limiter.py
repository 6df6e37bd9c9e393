"""The local limiter in the fused kernel, as `limiters/local.py` has it, on rows of a lattice.

A cell has five pieces: those that it gives to the cells before and after it in each direction, and
the one that it keeps. `SAFE` holds their clipped excesses, and then whether any was clipped.
"""

from isomass.arrays import Floats
from isomass.compiled import inner
from isomass.limiters.local import share
from isomass.mesh.thin import THIN
from isomass.remapping.fused_stages import (
    ACROSS,
    ALONG,
    AREA,
    CX,
    CY,
    FIRST,
    GX,
    GY,
    LOWER,
    ROWS,
    SAFE,
    STRIP,
    UPPER,
    WIDTH,
    U,
    run,
    step,
)
from isomass.remapping.slack import DISTRUST


@step
def _given(work: Floats, face: int, way: float) -> tuple[float, float]:
    """The volume and the excess that a cell gives through a face. It is the first if `way` is 1."""
    gives = (work[face] > 0) == (way > 0)
    return way * work[face] if gives else 0.0, way * work[face + WIDTH] if gives else 0.0


@step
def _pieces(row: Floats, after: Floats, j: int) -> tuple[tuple[float, float], ...]:
    a, b = _given(row, ALONG + j, -1.0), _given(after, ALONG + j, 1.0)
    c, d = _given(row, ACROSS + j, -1.0), _given(row, ACROSS + j + 1, 1.0)
    return a, b, c, d, (row[AREA + j] - (a[0] + b[0] + c[0] + d[0]), -(a[1] + b[1] + c[1] + d[1]))


@step
def _clipped(piece: tuple[float, float], value: float, work: Floats, j: int) -> float:
    """The excess within the bounds of the cell at `j`, which for a ghost may be anything."""
    least, most = piece[0] * (work[LOWER + j] - value), piece[0] * (work[UPPER + j] - value)
    excess = least if piece[1] < least else piece[1]
    return most if excess > most else excess


@inner
def _plus(x: float) -> float:
    return x if x > 0 else 0.0


@run
def clip(
    before: Floats, row: Floats, after: Floats, safe: Floats, n: int, local: bool
) -> tuple[int, int, int]:
    """Fill `safe`, which is part of `row`, for `n` cells from the second entry of each row on.

    Return how many are thin, give up more than they have, and are clipped.
    """
    thin = overdrawn = count = 0
    for j in range(1, 1 + min(n, WIDTH - 2)):
        u, (a, b, c, d, e) = row[U + j], _pieces(row, after, j)
        sa, sb = _clipped(a, u, before, j), _clipped(b, u, after, j)
        sc, sd, se = _clipped(c, u, row, j - 1), _clipped(d, u, row, j + 1), _clipped(e, u, row, j)
        clipped = ((sa != a[1]) | (sb != b[1]) | (sc != c[1]) | (sd != d[1]) | (se != e[1])) & local
        over = _plus(sa) + _plus(sb) + _plus(sc) + _plus(sd) + _plus(se)
        under = _plus(-sa) + _plus(-sb) + _plus(-sc) + _plus(-sd) + _plus(-se)
        less = (under if over > under else over) / (over if over > under else under)
        up, down = less if over > under else 1.0, less if under > over else 1.0
        safe[j] = sa * (up if sa > 0 else down) if clipped else a[1]
        safe[WIDTH + j] = sb * (up if sb > 0 else down) if clipped else b[1]
        safe[2 * WIDTH + j] = sc * (up if sc > 0 else down) if clipped else c[1]
        safe[3 * WIDTH + j] = sd * (up if sd > 0 else down) if clipped else d[1]
        safe[4 * WIDTH + j] = se * (up if se > 0 else down) if clipped else e[1]
        safe[5 * WIDTH + j] = 1.0 if clipped else 0.0
        twists = row[ALONG + 2 * WIDTH + j] + after[ALONG + 2 * WIDTH + j]
        twists += row[ACROSS + 2 * WIDTH + j] + row[ACROSS + 2 * WIDTH + j + 1]
        beside = before[AREA + j] + after[AREA + j] + row[AREA + j - 1] + row[AREA + j + 1]
        thin += row[AREA + j] < THIN * beside
        overdrawn, count = overdrawn + (twists > e[0]), count + clipped
    return thin, overdrawn, count


@run
def list_trusted(work: Floats, i: int, j0: int, nx: int, ny: int, trusted: Floats) -> int:
    """Add a row to `trusted` for each clipped cell in row `i` of the strip that has any slack:
    its index, and the five masses that it may get back. Return how many there are."""
    row, after, count = work[i % ROWS], work[(i + 1) % ROWS], 0
    rows = (work[(i - 2) % ROWS], work[(i - 1) % ROWS], row, after, work[(i + 2) % ROWS])
    for column in range(j0, min(j0 + STRIP, ny)):
        j = FIRST + column - j0
        if row[SAFE + 5 * WIDTH + j] == 0:
            continue
        x, y, u, gx, gy = row[CX + j], row[CY + j], row[U + j], row[GX + j], row[GY + j]
        least, most, misfit = u, u, 0.0
        for di in range(max(-2, -i), min(3, nx - i)):
            near = rows[di + 2]
            for dj in range(max(abs(di) - 2, -column), min(3 - abs(di), ny - column)):
                value = near[U + j + dj]
                fitted = u + gx * (near[CX + j + dj] - x) + gy * (near[CY + j + dj] - y)
                least, most = min(least, value), max(most, value)
                misfit = max(misfit, abs(fitted - value))
        slack, size = most - least - DISTRUST * misfit, 0.0
        if slack > 0:
            for k, piece in enumerate(_pieces(row, after, j)):
                trusted[count, 1 + k] = piece[1] - row[SAFE + k * WIDTH + j]
                size += 0.5 * abs(trusted[count, 1 + k])
            for k in range(1, 6):
                trusted[count, k] *= share(slack * row[AREA + j], size)
            trusted[count, 0] = i * ny + column
            count += 1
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
    """Fill a row of means and their bounds. Sums are about a cell's own value."""
    means, lower, upper = out
    for k in range(min(len(means), STRIP)):
        j, u = FIRST + k, row[U + FIRST + k]
        gain = _plus(row[ALONG + j]) * (before[U + j] - u) + before[SAFE + WIDTH + j]
        gain += _plus(-after[ALONG + j]) * (after[U + j] - u) + after[SAFE + j]
        gain += _plus(row[ACROSS + j]) * (row[U + j - 1] - u) + row[SAFE + 3 * WIDTH + j - 1]
        gain += _plus(-row[ACROSS + j + 1]) * (row[U + j + 1] - u) + row[SAFE + 2 * WIDTH + j + 1]
        mean = u + (gain + row[SAFE + 4 * WIDTH + j]) / volumes[k]
        low, high = row[LOWER + j], row[UPPER + j]
        mean = low if (mean < low) & local else mean
        means[k], lower[k], upper[k] = high if (mean > high) & local else mean, low, high
