"""The images under which a cell meets a periodic mesh."""

import numpy as np

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import EPSILON, Floats, Indices, offsets_from, owners


def shared_periods(source: Geometry, target: Geometry) -> Floats:
    """The period along each axis, or 0. A plain mesh wraps onto a periodic one if it fits in it."""
    ours, theirs, dim = source.topology.periods, target.topology.periods, source.dim
    periods = np.maximum(ours, theirs)
    if not periods.any():
        return periods
    noise = 8 * EPSILON * max(np.abs(source.extent).max(), np.abs(target.extent).max())
    if ((ours > 0) & (theirs > 0) & (np.abs(ours - theirs) > noise)).any():
        raise InputError(
            f"the source repeats every {ours.tolist()} and the target every {theirs.tolist()}: "
            "periodic meshes must have the same periods"
        )
    for mesh in (source, target):
        too_long = mesh.extent[dim:] - mesh.extent[:dim] > periods + noise
        periods[too_long & (mesh.topology.periods == 0)] = 0
    return periods


def images(boxes: Floats, extent: Floats, periods: Floats) -> tuple[Indices, Floats]:
    """The shifts by whole periods that bring each box over `extent`: offsets, and the shifts."""
    dim = len(periods)
    steps = np.where(periods > 0, periods, np.inf)
    first = np.ceil((extent[:dim] - boxes[:, dim:]) / steps)
    counts = (np.floor((extent[dim:] - boxes[:, :dim]) / steps) - first + 1).astype(np.int64)
    offsets = offsets_from(counts.prod(axis=1))
    box = owners(offsets)
    rank, shifts = np.arange(len(box)) - offsets[box], np.empty((len(box), dim))
    for axis in range(dim):
        rank, place = np.divmod(rank, counts[box, axis])
        shifts[:, axis] = (first[box, axis] + place) * periods[axis]
    return offsets, shifts
