"""Paths through the flow, by Runge and Kutta's classical method. Points are arrays `(d, n)`."""

import itertools
import math

import numpy as np

from isomass.advection.velocity import Velocity
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Floats


def stride(
    velocity: Velocity, points: Floats, time: float, span: float, first: Floats | None = None
) -> Floats:
    """Return the points after one step of length `span`, which may be negative.

    The flow may jump at either end, so it is taken just inside them. `first` is that at the start.
    """
    move, inset = velocity.mesh.space.move, min(velocity.timeline.nudge, abs(span) / 4)
    inset = math.copysign(inset, span)
    first = velocity(time + inset, points) if first is None else first
    second = velocity(time + span / 2, move(points, first, span / 2))
    third = velocity(time + span / 2, move(points, second, span / 2))
    fourth = velocity(time + span - inset, move(points, third, span))
    return move(points, first + 2 * (second + third) + fourth, span / 6)


def traced(velocity: Velocity, points: Floats, times: Floats) -> Floats:
    """Return the points after a stride from each of the `times` to the next."""
    points = np.ascontiguousarray(points)
    for time, later in itertools.pairwise(times.tolist() if points.size else ()):
        points = stride(velocity, points, time, later - time)
    return points


def displaced(mesh: Geometry, points: Floats) -> Geometry:
    """Return the mesh with its points at these places. Points that count as one move as one."""
    points, same = np.ascontiguousarray(points.T), mesh.topology.connectivity.same
    if same is not None:
        copies = np.flatnonzero(same != np.arange(len(same)))
        gaps = 0.0 if mesh.space.curved else mesh.points[copies] - mesh.points[same[copies]]
        points[copies] = points[same[copies]] + gaps
    return Geometry(mesh.topology, points)
