"""Paths through the flow, by Runge and Kutta's classical method. Points are arrays `(d, n)`."""

from collections.abc import Iterator

import numpy as np

from isomass.advection.velocity import Velocity
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Floats


def stride(velocity: Velocity, points: Floats, time: float, span: float) -> Floats:
    """Return the points after one step of length `span`, which may be negative."""
    move, first = velocity.mesh.space.move, velocity(time, points)
    second = velocity(time + span / 2, move(points, first, span / 2))
    third = velocity(time + span / 2, move(points, second, span / 2))
    fourth = velocity(time + span, move(points, third, span))
    return move(points, first + 2 * (second + third) + fourth, span / 6)


def path(
    velocity: Velocity, points: Floats, time: float, span: float, count: int
) -> Iterator[Floats]:
    """Yield the points after each of `count` equal strides."""
    for k in range(count):
        points = stride(velocity, points, time + span * k / count, span / count)
        yield points


def traced(velocity: Velocity, points: Floats, time: float, span: float, count: int) -> Floats:
    """Return the end of `path`."""
    for later in path(velocity, points, time, span, count):
        points = later
    return points


def displaced(mesh: Geometry, points: Floats) -> Geometry:
    """Return the mesh with its points at these places. Points that count as one move as one."""
    points, same = np.ascontiguousarray(points.T), mesh.topology.connectivity.same
    if same is not None:
        copies = np.flatnonzero(same != np.arange(len(same)))
        points[copies] = points[same[copies]] + (mesh.points[copies] - mesh.points[same[copies]])
    return Geometry(mesh.topology, points)
