"""A velocity given as a function, checked at every call."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import EPSILON, Floats
from isomass.support.checks import as_floats

# Shares of the duration at which an unsteady flow is looked at; no simple period fits them.
_TIME_SHARES = (0.0, 0.127, 0.309, 0.5, 0.618, 0.853, 1.0)
_CENTROIDS = 12_000  # About the most at which the divergence is measured.


class Velocity(Protocol):
    """Gives the flow on a `mesh`. Points and velocities are arrays `(d, n)`."""

    mesh: Geometry
    steady: bool
    roughness: float  # the error in the velocity itself, below which no path need be traced

    def __call__(self, time: float, points: Floats) -> Floats: ...

    def is_solenoidal(self, duration: float) -> bool:
        """Return whether its divergence is zero, as far as it can be measured."""
        ...


def sample_times(velocity: Velocity, duration: float) -> list[float]:
    """Return the times at which to look at a flow, to judge it as a whole."""
    return [share * duration for share in _TIME_SHARES[: 1 if velocity.steady else None]]


@contextmanager
def called_as(name: str, dim: int, depth: int = 0) -> Iterator[None]:
    """Explain a function that takes other arguments, and is called `depth` calls further in."""
    try:
        yield
    except TypeError as error:
        if len(traceback.extract_tb(error.__traceback__)) != depth + 2:
            raise  # It came from inside the function.
        wanted = f"{name}(t, {', '.join('xyz'[:dim])})"
        raise InputError(f"{name} must be callable as {wanted}: {error}") from None


def wrapped(points: Floats, mesh: Geometry) -> Floats:
    """Return a copy of `points`, brought into the mesh along its periodic axes."""
    return mesh.space.wrap(mesh, points)


class FunctionVelocity:
    """Calls `function(t, x, y) -> (u, v)`, with times clipped to the `duration`."""

    roughness = 0.0

    def __init__(
        self, function: Callable[..., Any], mesh: Geometry, steady: bool, duration: float
    ) -> None:
        self.function, self.mesh, self.steady, self.duration = function, mesh, steady, duration

    def __call__(self, time: float, points: Floats) -> Floats:
        dim, count = points.shape
        time = min(max(float(time), 0.0), self.duration)
        with called_as("velocity", dim):
            found = self.function(time, *wrapped(points, self.mesh))
        if dim == 1 and not isinstance(found, tuple | list) and np.ndim(found) < 2:
            found = (found,)
        parts = list(found) if np.iterable(found) else None
        if parts is None or len(parts) != dim:
            shape = repr(found) if parts is None else f"{len(parts)} entries"
            raise InputError(f"velocity must return {dim} components in {dim}D, not {shape}")
        velocity = np.empty((dim, count))
        for row, part in zip(velocity, parts, strict=True):
            numbers = as_floats(part, "each component of velocity")
            if numbers.shape not in ((), (count,)):
                raise InputError(
                    f"each component of velocity must be a number or have the shape of x, "
                    f"{(count,)}, not {numbers.shape}"
                )
            row[:] = numbers
        if not np.isfinite(velocity).all():
            where = points[:, np.argmin(np.isfinite(velocity).all(axis=0))]
            raise InputError(
                f"velocity is NaN or infinite at time {time:g} and the point "
                f"{tuple(where.tolist())}: it must be finite on the mesh, and wherever flow "
                "that crosses the boundary comes from or goes to"
            )
        return velocity

    def is_solenoidal(self, duration: float) -> bool:
        """Judge by central differences at the centroids; in a large mesh, at some each time."""
        mesh, n, times = self.mesh, self.mesh.n_coordinates, sample_times(self, duration)
        step = len(mesh) * len(times) // _CENTROIDS | 1
        for k, time in enumerate(times):
            some = slice(k % step, None, step)
            centres = mesh.centroids[some].T
            deltas = 1e-3 * (mesh.boxes[some, n:] - mesh.boxes[some, :n]).T
            deltas = np.maximum(deltas, 1e-3 * deltas.mean() + 8 * EPSILON * np.abs(centres))
            divergence, size, round_off = np.zeros((3, centres.shape[1]))
            for axis, unit in enumerate(np.eye(n)[:, :, None]):
                ahead, behind = centres + unit * deltas, centres - unit * deltas
                speeds, gap = self(time, ahead), (ahead - behind)[axis]
                slopes = (speeds - self(time, behind)) / gap
                divergence += slopes[axis]
                size += np.abs(slopes).sum(axis=0)
                error = np.abs(speeds[axis]) + size * np.abs(centres[axis])
                round_off += 64 * EPSILON * error / gap
            if (np.abs(divergence) > 1e-5 * size.max() + round_off).any():
                return False
        return True
