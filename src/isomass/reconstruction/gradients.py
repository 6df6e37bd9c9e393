"""Least-squares gradients over face neighbours, weighted by 1 / distance^2.

This narrow stencil is the most accurate wherever it is sound. It is not if its directions are
nearly dependent, or if it spans little of the cell's own volume; `planes` takes over there.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.frames import NO_PERIODS, CellFrames, offset, unwrapped
from isomass.mesh.topology import CellNeighbours
from isomass.support.arrays import Flags, Floats
from isomass.support.jit import inline, int64, kernel_noalloc, uint32

_SKEW = 0.2  # The least determinant of the directions, against that of evenly spread ones.
_SPAN = 0.1  # The least determinant of the offsets, against the cell's volume squared.
TINY = 1e-300


class Stencils(NamedTuple):
    """Holds what kernels need to walk from a cell to its neighbours, and to place them."""

    neighbours: CellNeighbours
    frames: CellFrames
    volumes: Floats  # 0 in a cell that stencils pass through
    ghosts: Floats  # the centres of the boundary faces, if the field is known there; else empty


class Samples(NamedTuple):
    """Holds a field's values in the cells, NaN where it has none, and at the ghosts."""

    values: Floats
    ghost_values: Floats


def stencils_of(mesh: Geometry, degree: int, ghosts: Floats | None, thin: Flags | None) -> Stencils:
    """Return the stencils for polynomials of `degree`. They pass through `thin` cells."""
    volumes = mesh.volumes if thin is None else mesh.volumes * ~thin
    ghosts = np.empty((0, mesh.n_coordinates)) if ghosts is None else ghosts
    return Stencils(mesh.neighbours, mesh.space.frames(mesh, degree), volumes, ghosts)


@inline
def is_sound(det: float, trace: float, span: float, volume: float) -> bool:
    """Return whether a stencil in 2D will do, by the determinant and trace of its weighted normal
    matrix and the determinant of its unweighted one."""
    return (det > _SKEW * 0.25 * trace * trace) & (span > _SPAN * volume * volume)


@inline
def member_offset(frames: CellFrames, ghosts: Floats, cell: int, other: int, axis: int) -> float:
    """Return the `offset` of the centroid of `other`, or of the ghost `~other`.

    It is NaN at half a period: such a neighbour lies on both sides at once, and shows no slope.
    """
    if other >= 0:
        step = offset(frames, cell, frames.centroids, uint32(other), axis)
    else:
        step = offset(frames, cell, ghosts, ~other, axis)
    period = frames.periods[axis]
    return np.nan if period and abs(step) >= 0.4999999 * period else step


@inline
def _det(xx: float, xy: float, xz: float, yy: float, yz: float, zz: float) -> float:
    return xx * (yy * zz - yz * yz) + xy * (xz * yz - xy * zz) + xz * (xy * yz - xz * yy)


@inline
def _gradient(
    stencils: Stencils, samples: Samples, cell: int, dim: int, probe: int
) -> tuple[bool, float, float, float]:
    """Return whether the cell's stencil is sound, and the gradient, which is zero if it is not.

    The value at entry `probe` of the neighbours counts as greater by 1. Pass -1 for none.
    """
    (offsets, targets), frames, volumes, ghosts = stencils
    xx = xy = xz = yy = yz = zz = bx = by = bz = sxx = sxy = sxz = syy = syz = szz = 0.0
    values, ghost_values = samples
    for k in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
        other = targets[k]
        if other < 0 and len(ghosts) == 0:
            continue
        rise = (values[uint32(other)] if other >= 0 else ghost_values[~other]) - values[cell]
        rise = rise + 1 if probe >= 0 and k == probe else rise
        x = member_offset(frames, ghosts, cell, other, 0)
        y = member_offset(frames, ghosts, cell, other, 1) if dim > 1 else 0.0
        z = member_offset(frames, ghosts, cell, other, 2) if dim == 3 else 0.0
        w = 1.0 / (x * x + y * y + (z * z + TINY))
        if rise == rise and w == w:
            sxx, sxy, sxz = sxx + x * x, sxy + x * y, sxz + x * z
            syy, syz, szz = syy + y * y, syz + y * z, szz + z * z
            xx, xy, xz = xx + w * (x * x), xy + w * (x * y), xz + w * (x * z)
            yy, yz, zz = yy + w * (y * y), yz + w * (y * z), zz + w * (z * z)
            bx, by, bz = bx + x * (w * rise), by + y * (w * rise), bz + z * (w * rise)
    if dim == 1:
        return xx > 0, bx / xx if xx > 0 else 0.0, 0.0, 0.0
    if dim == 2:
        det = xx * yy - xy * xy
        sound = is_sound(det, xx + yy, sxx * syy - sxy * sxy, volumes[cell])
        scale = 1.0 / det if sound else 0.0
        return sound, (yy * bx - xy * by) * scale, (xx * by - xy * bx) * scale, 0.0
    det, mean = _det(xx, xy, xz, yy, yz, zz), (xx + yy + zz) / 3
    span = _det(sxx, sxy, sxz, syy, syz, szz)
    sound = det > _SKEW * mean * mean * mean and span > _SPAN * volumes[cell] * volumes[cell]
    scale = 1.0 / det if sound else 0.0
    ixy, ixz, iyz = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    gx = ((yy * zz - yz * yz) * bx + ixy * by + ixz * bz) * scale
    gy = (ixy * bx + (xx * zz - xz * xz) * by + iyz * bz) * scale
    return sound, gx, gy, (ixz * bx + iyz * by + (xx * yy - xy * xy) * bz) * scale


@kernel_noalloc
def gradients(
    start: int, stop: int, stencils: Stencils, samples: Samples, rows: Floats, unsound: Flags
) -> None:
    """Fill `rows` with (value, gradient), and flag the cells whose stencil will not do."""
    neighbours, frames, volumes, ghosts = stencils
    dim, centroids, periods = frames.dim, frames.centroids, frames.periods
    # Constants make the usual cases faster.
    plain = Stencils(neighbours, unwrapped(frames, False), volumes, ghosts)
    curved = Stencils(neighbours, unwrapped(frames, True), volumes, ghosts)
    if frames.curved and (centroids.shape[1], rows.shape[1], *frames.bases.shape[1:]) == (
        3,
        3,
        2,
        3,
    ):
        _fill(start, stop, curved, samples, rows, unsound, int64(2))
    elif (centroids.shape[1], rows.shape[1]) == (2, 3) and periods == NO_PERIODS:
        _fill(start, stop, plain, samples, rows, unsound, int64(2))
    elif (centroids.shape[1], rows.shape[1]) == (3, 4) and periods == NO_PERIODS:
        _fill(start, stop, plain, samples, rows, unsound, int64(3))
    else:
        _fill(start, stop, stencils, samples, rows, unsound, dim)


@inline
def _fill(
    start: int, stop: int, stencils: Stencils, field: Samples, rows: Floats, bad: Flags, dim: int
) -> None:
    for cell in range(uint32(start), uint32(stop)):
        value = field.values[cell]
        sound, x, y, z = _gradient(stencils, field, cell, dim, int64(-1))
        rows[cell, 0], rows[cell, 1] = value, x
        if dim > 1:
            rows[cell, 2] = y
        if dim == 3:
            rows[cell, 3] = z
        bad[cell] = not sound and value == value


@kernel_noalloc
def gradient_weights(stencils: Stencils, zeros: Samples, weights: Floats) -> None:
    """Fill a row of three `weights` for each neighbour: its share in the cell's gradient."""
    offsets = stencils.neighbours.offsets
    for cell in range(len(offsets) - 1):
        for k in range(offsets[cell], offsets[cell + 1]):
            _, x, y, z = _gradient(stencils, zeros, cell, stencils.frames.dim, int64(k))
            weights[k, 0], weights[k, 1], weights[k, 2] = x, y, z
