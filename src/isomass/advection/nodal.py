"""A velocity given as arrays: one for a steady flow, or a series that is linear between its times.

Only a few arrays of a series are held at once, so it may be read as it is needed.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from isomass.advection.divergence import evidence_of
from isomass.advection.interpolation import Interpolator, Snapshot
from isomass.advection.placement import Placement
from isomass.advection.timeline import Timeline
from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, require_finite

_HELD = 3
_UNCLEAR = 0.02  # A change of volume that matters, but may be only the error of the velocities.


class NodalVelocity:
    """Interpolates an array, or a pair `(times, arrays)`, over a run of this `duration`."""

    def __init__(self, given: Any, placement: Placement, duration: float) -> None:
        self.mesh, self.placement = placement.mesh, placement
        self.interpolator, self.steady = Interpolator(placement.boundary), not is_series(given)
        self.times, self.arrays = (
            (np.zeros(1), [given]) if self.steady else _series(given, duration)
        )
        self.timeline, self._held = Timeline(duration, self.times), dict[int, Snapshot]()
        first = max(int(np.searchsorted(self.times, 0, "right")) - 1, 0)
        last = min(int(np.searchsorted(self.times, duration)), len(self.times) - 1)
        self.roughness, self._compresses, self._change = 0.0, False, 0.0
        span = np.ptp(self.mesh.extent.reshape(2, -1), axis=0).max()
        for k in range(first, last + 1):
            snapshot = self._snapshot(k)
            evidence = evidence_of(self.mesh, snapshot.values, snapshot.gradients)
            speed = np.linalg.norm(snapshot.values, axis=1).mean()
            crossing = duration if speed * duration <= span else span / speed
            self.roughness = max(self.roughness, evidence.roughness)
            self._compresses |= evidence.compresses
            self._change += evidence.change * crossing / (last + 1 - first)

    def __call__(self, time: float, points: Floats) -> Floats:
        times = self.times
        if len(times) == 1:
            return self.interpolator([self._snapshot(0)], points)[0]
        time = min(max(time, self.timeline.nudge), self.timeline.duration - self.timeline.nudge)
        k = int(np.searchsorted(times[1:-1], time, "right"))
        early, late = self.interpolator([self._snapshot(k), self._snapshot(k + 1)], points)
        return early + (time - times[k]) / (times[k + 1] - times[k]) * (late - early)

    def is_solenoidal(self) -> bool:
        """Warn if the volumes change by enough to matter, but not by more than their error."""
        if not self._compresses and self._change > _UNCLEAR:
            warnings.warn(
                f"it is unclear whether the flow is incompressible: it changes volumes by about "
                f"{self._change:.0%}, which is within the error of velocities on this mesh. It is "
                "taken to be: say which with incompressible=True or False",
                UserWarning,
                stacklevel=4,
            )
        return not self._compresses

    def _snapshot(self, k: int) -> Snapshot:
        snapshot = self._held.pop(k, None)
        if snapshot is None:
            if len(self._held) == _HELD:
                del self._held[next(iter(self._held))]
            name = "velocity" if self.steady else f"velocity at time {self.times[k]:g}"
            snapshot = Snapshot(self.interpolator, self.placement(self.arrays[k], name))
        self._held[k] = snapshot
        return snapshot


def is_series(given: Any) -> bool:
    """Tell a pair `(times, arrays)` from the two components, or the two rows, of one array."""
    if not isinstance(given, tuple | list) or len(given) != 2 or isinstance(given[1], str):
        return False
    times, arrays = given
    if not (hasattr(arrays, "__len__") and hasattr(arrays, "__getitem__")):
        return False
    if isinstance(arrays, np.ndarray):
        return np.ndim(times) <= 1 < arrays.ndim
    return np.ndim(times) <= 1 and (len(arrays) == 0 or np.ndim(arrays[0]) > 0)


def _series(given: Any, duration: float) -> tuple[Floats, Sequence[Any]]:
    times, arrays = np.atleast_1d(as_floats(given[0], "the times of the velocities")), given[1]
    require_finite(times, "the times of the velocities")
    if len(times) != len(arrays) or len(times) == 0:
        raise InputError(
            f"a series of velocities needs an array for each time, but has {len(times)} times and "
            f"{len(arrays)} arrays"
        )
    if (falls := np.flatnonzero(np.diff(times) <= 0)).size:
        early, late = times[falls[0] : falls[0] + 2]
        raise InputError(f"the times of the velocities must rise, but {late:g} follows {early:g}")
    slack = 1e-6 * duration  # Files keep times in single precision.
    if times[0] > slack or times[-1] < duration - slack:
        raise InputError(
            f"the times of the velocities, from {times[0]:g} to {times[-1]:g}, do not cover the "
            f"run, from 0 to {duration:g}"
        )
    return times, arrays
