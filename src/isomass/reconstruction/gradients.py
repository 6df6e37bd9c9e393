"""Least-squares gradients over face neighbours, weighted by 1 / distance^2.

This narrow stencil is the most accurate wherever it is sound. It is not if its directions are
nearly dependent, or if it spans little of the cell's own volume; `fit` takes over there.
"""

import numpy as np

from isomass.support.arrays import Flags, Floats, Indices
from isomass.support.jit import inline, int64, kernel_noalloc, uint32

_SKEW = 0.2  # The least determinant of the directions, against that of evenly spread ones.
_SPAN = 0.1  # The least determinant of the offsets, against the cell's volume squared.
TINY = 1e-300


@inline
def is_sound(det: float, trace: float, span: float, volume: float) -> bool:
    """Whether a stencil in 2D will do, by the determinant and trace of its weighted normal matrix
    and the determinant of its unweighted one."""
    return (det > _SKEW * 0.25 * trace * trace) & (span > _SPAN * volume * volume)


@inline
def offset(
    centroids: Floats, ghosts: Floats, periods: Floats, cell: int, other: int, axis: int
) -> float:
    """From a centroid to another's nearest image, or to the ghost `~other`.

    Half a period is zero: such a neighbour lies on both sides at once, and shows no slope.
    """
    step = (centroids[other, axis] if other >= 0 else ghosts[~other, axis]) - centroids[cell, axis]
    if periods[axis]:
        step -= periods[axis] * np.rint(step / periods[axis])
        return step if abs(step) < 0.4999999 * periods[axis] else np.nan
    return step


@kernel_noalloc
def gradients_2d(
    start: int,
    stop: int,
    offsets: Indices,
    targets: Indices,
    centroids: Floats,
    volumes: Floats,
    periods: Floats,
    ghosts: Floats,
    values: Floats,
    ghost_values: Floats,
    coefficients: Floats,
    unsound: Flags,
) -> None:
    """Fill rows (value, gradient), and flag the cells whose stencil will not do."""
    arrays = (
        offsets,
        targets,
        centroids,
        volumes,
        periods,
        ghosts,
        values,
        ghost_values,
        coefficients,
        unsound,
    )
    if (centroids.shape[1], coefficients.shape[1]) == (2, 3) and periods[0] == periods[1] == 0:
        _gradients_2d(start, stop, *arrays, int64(1))  # The usual case compiles to less.
    else:
        _gradients_2d(start, stop, *arrays, int64(0))


@inline
def _gradients_2d(
    start: int,
    stop: int,
    offsets: Indices,
    targets: Indices,
    centroids: Floats,
    volumes: Floats,
    periods: Floats,
    ghosts: Floats,
    values: Floats,
    ghost_values: Floats,
    coefficients: Floats,
    unsound: Flags,
    plain: int,
) -> None:
    for cell in range(uint32(start), uint32(stop)):
        value, x0, y0 = values[cell], centroids[cell, 0], centroids[cell, 1]
        xx = xy = yy = bx = by = sxx = sxy = syy = 0.0
        for k in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
            other = targets[k]
            if other >= 0 and plain:
                near = uint32(other)
                x, y, rise = centroids[near, 0] - x0, centroids[near, 1] - y0, values[near] - value
            elif other >= 0 or len(ghosts):
                x = offset(centroids, ghosts, periods, cell, other, 0)
                y = offset(centroids, ghosts, periods, cell, other, 1)
                rise = (values[other] if other >= 0 else ghost_values[~other]) - value + 0 * (x + y)
            else:
                continue
            if rise == rise:
                w = 1.0 / (x * x + y * y + TINY)
                sxx, sxy, syy = sxx + x * x, sxy + x * y, syy + y * y
                xx, xy, yy = xx + w * (x * x), xy + w * (x * y), yy + w * (y * y)
                bx, by = bx + x * (w * rise), by + y * (w * rise)
        det = xx * yy - xy * xy
        sound = is_sound(det, xx + yy, sxx * syy - sxy * sxy, volumes[cell])
        scale = 1.0 / det if sound else 0.0
        coefficients[cell, 0] = value
        coefficients[cell, 1] = (yy * bx - xy * by) * scale
        coefficients[cell, 2] = (xx * by - xy * bx) * scale
        unsound[cell] = not sound and value == value


@inline
def _det(xx: float, xy: float, xz: float, yy: float, yz: float, zz: float) -> float:
    return xx * (yy * zz - yz * yz) + xy * (xz * yz - xy * zz) + xz * (xy * yz - xz * yy)


@kernel_noalloc
def gradients_3d(
    start: int,
    stop: int,
    offsets: Indices,
    targets: Indices,
    centroids: Floats,
    volumes: Floats,
    periods: Floats,
    ghosts: Floats,
    values: Floats,
    ghost_values: Floats,
    coefficients: Floats,
    unsound: Flags,
) -> None:
    """As `gradients_2d`."""
    for cell in range(start, stop):
        value = values[cell]
        xx = xy = xz = yy = yz = zz = bx = by = bz = sxx = sxy = sxz = syy = syz = szz = 0.0
        for other in targets[offsets[cell] : offsets[cell + 1]]:
            if other < 0 and len(ghosts) == 0:
                continue
            x = offset(centroids, ghosts, periods, cell, other, 0)
            y = offset(centroids, ghosts, periods, cell, other, 1)
            z = offset(centroids, ghosts, periods, cell, other, 2)
            rise = (values[other] if other >= 0 else ghost_values[~other]) - value
            if not np.isnan(rise + x + y + z):
                w = 1.0 / (x * x + y * y + z * z + TINY)
                sxx, sxy, sxz = sxx + x * x, sxy + x * y, sxz + x * z
                syy, syz, szz = syy + y * y, syz + y * z, szz + z * z
                xx, xy, xz = xx + w * x * x, xy + w * x * y, xz + w * x * z
                yy, yz, zz = yy + w * y * y, yz + w * y * z, zz + w * z * z
                bx, by, bz = bx + w * x * rise, by + w * y * rise, bz + w * z * rise
        det, mean = _det(xx, xy, xz, yy, yz, zz), (xx + yy + zz) / 3
        span = _det(sxx, sxy, sxz, syy, syz, szz)
        sound = det > _SKEW * mean * mean * mean and span > _SPAN * volumes[cell] * volumes[cell]
        scale = 1.0 / det if sound else 0.0
        ixy, ixz, iyz = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
        coefficients[cell, 0] = value
        coefficients[cell, 1] = ((yy * zz - yz * yz) * bx + ixy * by + ixz * bz) * scale
        coefficients[cell, 2] = (ixy * bx + (xx * zz - xz * xz) * by + iyz * bz) * scale
        coefficients[cell, 3] = (ixz * bx + iyz * by + (xx * yy - xy * xy) * bz) * scale
        unsound[cell] = not sound and value == value
