"""The images under which a cell meets a periodic mesh."""

import numpy as np

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import EPSILON, Floats, Indices, offsets_from, owners


def shared_periods(source: Geometry, target: Geometry) -> Floats:
    """Return each axis's period, or 0. A plain mesh wraps onto a periodic one it fits in."""
    ours, theirs, n = source.topology.periods, target.topology.periods, source.n_coordinates
    periods = np.maximum(ours, theirs)
    if not periods.any():
        return periods
    tolerance = 8 * EPSILON * max(np.abs(source.extent).max(), np.abs(target.extent).max())
    if ((ours > 0) & (theirs > 0) & (np.abs(ours - theirs) > tolerance)).any():
        raise InputError(
            f"the source repeats every {ours.tolist()} and the target every {theirs.tolist()}: "
            "periodic meshes must have the same periods"
        )
    for mesh in (source, target):
        too_long = mesh.extent[n:] - mesh.extent[:n] > periods + tolerance
        periods[too_long & (mesh.topology.periods == 0)] = 0
    return periods


def images(boxes: Floats, extent: Floats, periods: Floats) -> tuple[Indices, Floats]:
    """Return offsets by box, and the shifts by whole periods that bring it over `extent`."""
    n = len(periods)
    steps = np.where(periods > 0, periods, np.inf)
    first = np.ceil((extent[:n] - boxes[:, n:]) / steps)
    counts = (np.floor((extent[n:] - boxes[:, :n]) / steps) - first + 1).astype(np.int64)
    offsets = offsets_from(counts.prod(axis=1))
    box = owners(offsets)
    rank, shifts = np.arange(len(box)) - offsets[box], np.empty((len(box), n))
    for axis in range(n):
        rank, place = np.divmod(rank, counts[box, axis])
        shifts[:, axis] = (first[box, axis] + place) * periods[axis]
    return offsets, shifts
