"""The stages of the fused kernel, each over one row of a strip of cells.

The few rows in flight stay in cache, and every inner loop is a straight run along a row, which the
compiler turns into vector instructions. The formulas are those of the general path.

A row's `work` array holds the planes named below, each `WIDTH` long, one after another: at fixed
distances the compiler can see that they do not overlap. A strip starts at `FIRST`, after three
columns of its neighbour or one of ghosts. A face stands where its first node does. Without
boundary values a ghost is a copy of its cell, at no distance, and so counts for nothing.
"""

from isomass.overlap.moments import SNAP
from isomass.overlap.sweep_kernels import twist
from isomass.reconstruction.gradients import is_sound
from isomass.support.arrays import Floats
from isomass.support.jit import inline, kernel_with

STRIP, FIRST, WIDTH, PLANES, ROWS = 256, 8, 280, 29, 6
X, Y, DX, DY = (k * WIDTH for k in range(4))  # nodes, and their steps
CX, CY, U, LOW, HIGH, AREA, GX, GY, MIN, MAX = (k * WIDTH for k in range(4, 14))  # cells
ALONG, ACROSS = 14 * WIDTH, 17 * WIDTH  # faces, three planes: volume, the slope's flux, twist
LOWER, UPPER, BASE = (k * WIDTH for k in range(20, 23))  # bounds, and the least value in size there
SAFE = 23 * WIDTH  # the limiter's six planes

run = kernel_with(allocates=False, from_python=False, fastmath={"contract"})
step = kernel_with(allocates=False, from_python=False, inline=True, fastmath={"contract"})


@run
def load_nodes(old: Floats, new: Floats, work: Floats) -> None:
    for j in range(len(old) // 2):
        x, y = old[2 * j], old[2 * j + 1]
        work[X + j], work[Y + j] = x, y
        work[DX + j], work[DY + j] = new[2 * j] - x, new[2 * j + 1] - y


@run
def load_cells(values: Floats, near: Floats, far: Floats, sign: float) -> None:
    for j in range(min(len(values), WIDTH - 1)):
        x0, y0 = near[X + j], near[Y + j]
        x1, y1 = far[X + j] - x0, far[Y + j] - y0
        x2, y2 = far[X + j + 1] - x0, far[Y + j + 1] - y0
        x3, y3 = near[X + j + 1] - x0, near[Y + j + 1] - y0
        one, other = x1 * y2 - y1 * x2, x2 * y3 - y2 * x3
        third = 1.0 / (3.0 * (one + other))
        near[CX + j] = x0 + (one * (x1 + x2) + other * (x2 + x3)) * third
        near[CY + j] = y0 + (one * (y1 + y2) + other * (y2 + y3)) * third
        near[AREA + j], near[U + j] = 0.5 * sign * (one + other), values[j]


@run
def load_ghost(ghosts: Floats, g: int, beside: Floats, k: int, work: Floats, j: int) -> None:
    """Put ghost `g` at `j`, or else a copy of the cell at `k` of `beside`."""
    for m, plane in enumerate((CX, CY, U, LOW, HIGH)):
        work[plane + j] = ghosts[m, g] if len(ghosts) else beside[min(plane, U) + k]
    for plane in (AREA, SAFE, SAFE + WIDTH, SAFE + 2 * WIDTH, SAFE + 3 * WIDTH):
        work[plane + j] = 0.0


@inline
def _least(a: float, b: float, c: float) -> float:
    a = a if a < b else b
    return a if a < c else c


@inline
def _most(a: float, b: float, c: float) -> float:
    a = a if a > b else b
    return a if a > c else c


@run
def ranges(low: Floats, high: Floats, work: Floats, n: int) -> None:
    """Take the range over each three entries of `low` and of `high`."""
    for j in range(min(n, WIDTH)):
        work[MIN + j] = _least(low[j], low[j + 1], low[j + 2])
        work[MAX + j] = _most(high[j], high[j + 1], high[j + 2])


@run
def bound(before: Floats, row: Floats, after: Floats, n: int) -> None:
    """Take the range over the `ranges` of three rows."""
    for j in range(min(n, WIDTH)):
        low = _least(before[MIN + j], row[MIN + j], after[MIN + j])
        high = _most(before[MAX + j], row[MAX + j], after[MAX + j])
        row[LOWER + j], row[UPPER + j] = low, high
        row[BASE + j] = low if low > 0 else high if high < 0 else 0.0


@step
def _pair(
    work: Floats, j: int, other: Floats, k: int, x: float, y: float, u: float
) -> tuple[float, ...]:
    """Return the terms of the normal equations from two opposite neighbours, with one division."""
    ax, ay, bx, by = work[CX + j] - x, work[CY + j] - y, other[CX + k] - x, other[CY + k] - y
    axx, axy, ayy, bxx, bxy, byy = ax * ax, ax * ay, ay * ay, bx * bx, bx * by, by * by
    a, b = axx + ayy, bxx + byy
    a, b = a if a > 0 else b, b if b > 0 else a
    both = 1.0 / (a * b)
    a, b = b * both, a * both
    p, q = a * (work[U + j] - u), b * (other[U + k] - u)
    weighted = a * axx + b * bxx, a * axy + b * bxy, a * ayy + b * byy
    return (*weighted, p * ax + q * bx, p * ay + q * by, axx + bxx, axy + bxy, ayy + byy)


@run
def gradients(before: Floats, row: Floats, after: Floats, n: int) -> int:
    """Fit `n` cells from the second entry of each row on."""
    unsound = 0
    for j in range(1, 1 + min(n, WIDTH - 2)):
        x, y, u = row[CX + j], row[CY + j], row[U + j]
        a, b = _pair(before, j, after, j, x, y, u), _pair(row, j - 1, row, j + 1, x, y, u)
        xx, xy, yy, bx, by = a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4]
        det, span = xx * yy - xy * xy, (a[5] + b[5]) * (a[7] + b[7]) - (a[6] + b[6]) ** 2
        unsound += not is_sound(det, xx + yy, span, row[AREA + j])
        scale = 1.0 / det
        row[GX + j], row[GY + j] = (yy * bx - xy * by) * scale, (xx * by - xy * bx) * scale
    return unsound


@inline
def _node(work: Floats, j: int) -> tuple[float, ...]:
    return work[X + j], work[Y + j], work[DX + j], work[DY + j]


@inline
def _slope(work: Floats, j: int) -> tuple[float, ...]:
    return work[CX + j], work[CY + j], work[GX + j], work[GY + j]


@step
def _sweep(
    start: tuple[float, ...],
    end: tuple[float, ...],
    first: tuple[float, ...],
    second: tuple[float, ...],
    sign: float,
) -> tuple[float, float, float]:
    """Return the region of an edge with the `first` cell on its left. Its two ends sweep the
    triangles (0, b, c) and (0, c, d); their areas are in terms of the steps, to be exactly zero."""
    bx, by, dx, dy = end[0] - start[0], end[1] - start[1], start[2], start[3]
    cx, cy = bx + end[2], by + end[3]
    one, other = sign * (bx * end[3] - by * end[2]), sign * (cx * dy - cy * dx)
    volume = 0.5 * (one + other)
    x0, y0, gx, gy = first if volume > 0 else second
    mx = volume * (start[0] - x0) + (one * (bx + cx) + other * (cx + dx)) * (1 / 6)
    my = volume * (start[1] - y0) + (one * (by + cy) + other * (cy + dy)) * (1 / 6)
    return volume, gx * mx + gy * my, twist(one, other)


@run
def sweep_along(before: Floats, row: Floats, n: int, sign: float) -> int:
    """Sweep the edges along a row, and return how many did not move."""
    unmoved = 0
    for j in range(min(n, STRIP)):
        a, b = _node(row, j), _node(row, j + 1)
        face = _sweep(a, b, _slope(before, j), _slope(row, j), sign)
        row[ALONG + j], row[ALONG + WIDTH + j], row[ALONG + 2 * WIDTH + j] = face
        unmoved += (a[2] == 0) & (a[3] == 0) & (b[2] == 0) & (b[3] == 0)
    return unmoved


@run
def sweep_across(row: Floats, after: Floats, faces: Floats, n: int, sign: float) -> None:
    """`faces` is part of `row`; if the compiler knew, it would carry loads over and go scalar."""
    for j in range(1, 1 + min(n, STRIP)):
        face = _sweep(_node(after, j), _node(row, j), _slope(row, j - 1), _slope(row, j), sign)
        faces[j], faces[WIDTH + j], faces[2 * WIDTH + j] = face


@run
def close(work: Floats, faces: int, j: int, other: Floats, k: int) -> bool:
    """Empty the region of an outer edge, and say whether it was more than round-off."""
    size = max(abs(other[X + k] - work[X + j]), abs(other[Y + k] - work[Y + j]))
    largest = max(abs(work[X + j]), abs(work[Y + j]), abs(other[X + k]), abs(other[Y + k]))
    swept = abs(work[faces + j]) + work[faces + 2 * WIDTH + j]
    work[faces + j] = work[faces + WIDTH + j] = 0.0  # A ghost's slope is whatever was left there.
    return not swept <= 2 * SNAP * largest * size


@inline
def _moved(work: Floats, j: int) -> bool:
    return (work[DX + j] != 0) | (work[DY + j] != 0)


@run
def hold(row: Floats, after: Floats, means: Floats, lower: Floats, upper: Floats) -> None:
    """Hold the cells that did not move at their values."""
    for k in range(len(lower)):
        j = FIRST + k
        if not (_moved(row, j) | _moved(row, j + 1) | _moved(after, j) | _moved(after, j + 1)):
            means[k] = lower[k] = upper[k] = row[U + j]
