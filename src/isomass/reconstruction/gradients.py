"""Least-squares gradients over face neighbours, weighted by 1 / distance^2.

This stores nothing, and so serves grids and moving meshes. The narrow stencil is the most accurate
wherever it is sound. It is not if its directions are nearly dependent, or if it spans little of the
cell's own volume; `planes` takes over there.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.frames import NO_PERIODS, CellFrames, offset, unwrapped
from isomass.mesh.topology import CellNeighbours
from isomass.support.arrays import Flags, Floats
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.lanes import in_lanes, is_missing, like, table_in_lanes
from isomass.support.vectors import NO_SQUARES, Point, Triangle, along, symmetric_times, with_square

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
    volumes = mesh.sections if thin is None else mesh.sections * ~thin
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
def step_to(stencils: Stencils, cell: int, other: int, dim: int) -> Point:
    """Return all three coordinates of `member_offset`, with zeros beyond `dim`."""
    _, frames, _, ghosts = stencils
    y = member_offset(frames, ghosts, cell, other, 1) if dim > 1 else 0.0
    z = member_offset(frames, ghosts, cell, other, 2) if dim > 2 else 0.0
    return member_offset(frames, ghosts, cell, other, 0), y, z


@inline
def _det(s: Triangle) -> float:
    xx, xy, xz, yy, yz, zz = s
    return xx * (yy * zz - yz * yz) + xy * (xz * yz - xy * zz) + xz * (xy * yz - xz * yy)


@inline
def sound_inverse(
    normal: Triangle, span: Triangle, volume: float, dim: int
) -> tuple[Triangle, bool]:
    """Return the inverse of a stencil's weighted `normal` matrix, and whether the stencil is sound.

    `span` is the unweighted matrix. The inverse is zero if the stencil is not sound.
    """
    xx, xy, xz, yy, yz, zz = normal
    if dim == 1:
        return (1 / xx if xx > 0 else 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), xx > 0
    if dim == 2:
        det = xx * yy - xy * xy
        sound = is_sound(det, xx + yy, span[0] * span[3] - span[1] * span[1], volume)
        scale = 1.0 / det if sound else 0.0
        return (yy * scale, -xy * scale, 0.0, xx * scale, 0.0, 0.0), sound
    det, mean = _det(normal), (xx + yy + zz) / 3
    sound = det > _SKEW * mean * mean * mean and _det(span) > _SPAN * volume * volume
    scale = 1.0 / det if sound else 0.0
    a, b, c = (yy * zz - yz * yz) * scale, (xz * yz - xy * zz) * scale, (xy * yz - xz * yy) * scale
    d, e, f = (xx * zz - xz * xz) * scale, (xy * xz - xx * yz) * scale, (xx * yy - xy * xy) * scale
    return (a, b, c, d, e, f), sound


@inline
def _gradient(stencils: Stencils, samples: Samples, cell: int, dim: int) -> tuple[Point, bool]:
    """Return the gradient, and whether the cell's stencil is sound. If not, it is zero."""
    ((offsets, targets), _, volumes, ghosts), (values, ghost_values) = stencils, samples
    zero = like(values, 0.0)
    normal, span, sums = NO_SQUARES, NO_SQUARES, (zero, zero, zero)
    for k in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
        other = targets[k]
        if other < 0 and len(ghosts) == 0:
            continue
        rise = (values[uint32(other)] if other >= 0 else ghost_values[~other]) - values[cell]
        step = step_to(stencils, cell, other, dim)
        w = 1.0 / (step[0] * step[0] + step[1] * step[1] + (step[2] * step[2] + TINY))
        if not is_missing(rise) and w < 0.5 / TINY:
            normal, span = with_square(normal, step, w), with_square(span, step, 1.0)
            sums = along(sums, step, w * rise)
    inverse, sound = sound_inverse(normal, span, volumes[cell], dim)
    if dim == 3:
        return symmetric_times(inverse, sums), sound
    x, y = inverse[0] * sums[0] + inverse[1] * sums[1], inverse[1] * sums[0] + inverse[3] * sums[1]
    return (x, y, zero), sound


@kernel_noalloc
def gradients(
    start: int, stop: int, stencils: Stencils, field: Samples, table: Floats, unsound: Flags
) -> None:
    """Fill `table` with (value, gradient), and flag the cells whose stencil will not do."""
    samples = Samples(in_lanes(field.values), in_lanes(field.ghost_values))
    rows = table_in_lanes(table)
    neighbours, frames, volumes, ghosts = stencils
    dim, centroids, periods = frames.dim, frames.centroids, frames.periods
    # Constants make the usual cases faster.
    plain = Stencils(neighbours, unwrapped(frames, False), volumes, ghosts)
    curved = Stencils(neighbours, unwrapped(frames, True), volumes, ghosts)
    sizes = centroids.shape[1], rows.shape[1]
    if frames.curved and sizes == (3, 3) and frames.bases.shape[1:] == (2, 3):
        _fill(start, stop, curved, samples, rows, unsound, int64(2))
    elif sizes == (2, 3) and periods == NO_PERIODS:
        _fill(start, stop, plain, samples, rows, unsound, int64(2))
    elif sizes == (3, 4) and periods == NO_PERIODS:
        _fill(start, stop, plain, samples, rows, unsound, int64(3))
    else:
        _fill(start, stop, stencils, samples, rows, unsound, dim)


@inline
def _fill(
    start: int, stop: int, stencils: Stencils, field: Samples, rows: Floats, bad: Flags, dim: int
) -> None:
    for cell in range(uint32(start), uint32(stop)):
        value = field.values[cell]
        (x, y, z), sound = _gradient(stencils, field, cell, dim)
        rows[cell, 0], rows[cell, 1] = value, x
        if dim > 1:
            rows[cell, 2] = y
        if dim == 3:
            rows[cell, 3] = z
        bad[cell] = not (sound or is_missing(value))
