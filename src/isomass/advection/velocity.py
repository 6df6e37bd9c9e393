"""A velocity given as a function, checked at every call."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from isomass.advection.divergence import keeps_volumes
from isomass.advection.timeline import Timeline, survey
from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Floats, indices, ratio
from isomass.support.checks import as_floats

_WATCHED = 400  # The fewest cells at which a flow is surveyed; in a large mesh, one in 32.
_UNSEEN = 0.05  # The cells by which a flow may move them all together, unseen by its timeline.


class Velocity(Protocol):
    """Gives the flow on a `mesh`. Points and velocities are arrays `(d, n)`."""

    mesh: Geometry
    steady: bool
    timeline: Timeline
    roughness: float  # the error in the velocity itself, below which no path need be traced

    def __call__(self, time: float, points: Floats) -> Floats: ...

    def is_solenoidal(self) -> bool:
        """Return whether it keeps the volumes of cells, as far as that can be measured."""
        ...


def sample_times(velocity: Velocity, start: float = 0.0, end: float | None = None) -> Floats:
    """Return the times at which to look at a flow, to judge it as a whole or for a while."""
    line = velocity.timeline
    if velocity.steady:
        return np.array([start])
    return line.samples(start, line.duration if end is None else end, 4)


def on_mesh(points: Floats, mesh: Geometry) -> Floats:
    """Return the nearest points of the mesh's space: on the sphere, unit vectors."""
    return mesh.space.move(points, points, 0.0) if mesh.space.curved else points


def embedded_vectors(vectors: Floats, points: Floats) -> Floats:
    """Return columns (east, north) as Cartesian vectors at the unit `points`, `(3, n)`."""
    (east, north), (x, y, z) = vectors, points
    radius = np.hypot(x, y)
    away = radius > 1e-14  # A pole has the longitude 0.
    cos, sin = ratio(x, radius * away, 1.0), ratio(y, radius * away, 0.0)
    return np.array([-east * sin - north * z * cos, east * cos - north * z * sin, north * radius])


@contextmanager
def called_as(name: str, dim: int, depth: int = 0) -> Iterator[None]:
    """Raise InputError if a user's function, `depth` calls further in, refuses its arguments."""
    try:
        yield
    except TypeError as error:
        if len(traceback.extract_tb(error.__traceback__)) != depth + 2:
            raise  # It came from inside the function.
        wanted = f"{name}(t, {', '.join('xyz'[:dim])})"
        raise InputError(f"{name} must be callable as {wanted}: {error}") from None


class FunctionVelocity:
    """Calls `function(t, x, y) -> (u, v)`, with times clipped to the run of the `events`."""

    roughness = 0.0

    def __init__(
        self,
        function: Callable[..., Any],
        mesh: Geometry,
        steady: bool,
        events: Timeline,
        radius: float,
    ) -> None:
        self.function, self.mesh, self.steady, self.radius = function, mesh, steady, radius
        self.timeline = Timeline(events.duration)
        self._single = False  # Whether the function has returned an array of float32.
        with called_as("velocity", mesh.dim, depth=1):
            self._components(0.0, mesh.space.shown(mesh.centroids[:1]).T.copy())
        if not steady:
            self.timeline = self._survey(events)

    def __call__(self, time: float, points: Floats) -> Floats:
        if not self.mesh.space.curved:
            return self._checked(time, self.mesh.space.wrap(self.mesh, points), points)
        points = on_mesh(points, self.mesh)
        found = self._checked(time, self.mesh.space.shown(points.T).T.copy(), points)
        return embedded_vectors(found / self.radius, points)

    def is_solenoidal(self) -> bool:
        return keeps_volumes(self, self.mesh, sample_times(self), self._single)

    def _survey(self, events: Timeline) -> Timeline:
        mesh, solid = self.mesh, indices(self.mesh.volumes > 0)
        count = max(_WATCHED, len(solid) // 32)
        shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
        cells = solid[np.unique((shares * len(solid)).astype(int))]
        points = on_mesh(mesh.centroids[cells].T, mesh)
        places = mesh.space.shown(points.T).T.copy()
        widths = self.radius * widths_of(mesh)[cells]

        def flow(time: float) -> Floats:
            return self._checked(time, places.copy(), points).reshape(1, -1)

        weights = np.tile(1 / widths, mesh.dim)
        return survey(flow, "velocity", events, weights=weights, tolerance=_UNSEEN)

    def _checked(self, time: float, places: Floats, points: Floats) -> Floats:
        time = min(max(float(time), 0.0), self.timeline.duration)
        velocity = self._components(time, places)
        if not np.isfinite(velocity).all():
            [where] = self.mesh.space.shown(points.T[[np.isfinite(velocity).all(axis=0).argmin()]])
            raise InputError(
                f"velocity is NaN or infinite at time {time:g} and the point "
                f"{tuple(where.tolist())}: it must be finite on the mesh, and wherever flow "
                "that crosses the boundary comes from or goes to"
            )
        return velocity

    def _components(self, time: float, places: Floats) -> Floats:
        found, (dim, count) = self.function(time, *places), places.shape
        if dim == 1 and not isinstance(found, tuple | list) and np.ndim(found) < 2:
            found = (found,)
        parts = list(found) if np.iterable(found) else None
        if parts is None or len(parts) != dim:
            shape = repr(found) if parts is None else f"{len(parts)} entries"
            raise InputError(f"velocity must return {dim} components in {dim}D, not {shape}")
        velocity = np.empty((dim, count))
        for axis, part in enumerate(parts):
            numbers = as_floats(part, "each component of velocity")
            if numbers.shape not in ((), (count,)):
                raise InputError(
                    f"each component of velocity must be a number or have the shape of x, "
                    f"{(count,)}, not {numbers.shape}"
                )
            velocity[axis] = numbers
            self._single |= numbers.ndim > 0 and np.asarray(part).dtype == np.float32
        return velocity


def widths_of(mesh: Geometry) -> Floats:
    """Return about how wide each cell is: the side of a square or a cube as large."""
    sizes = mesh.volumes if mesh.space.curved else mesh.box_sizes.prod(axis=1)
    return sizes ** (1 / mesh.dim)
