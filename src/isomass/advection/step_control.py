"""How long a step may be, and how finely to trace it, from a sample of short line segments.

A backward step has no limit of stability, and fewer remaps blur less. What limits it is that
cells have straight sides: a step ends before the flow bends the segments or stretches them far.
It also ends before one leaves the domain and returns, where inflow should have replaced it, and
before most of the domain is flushed.
"""

import math
from typing import NamedTuple

import numpy as np

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.trajectories import stride
from isomass.advection.velocity import Velocity, sample_times
from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import EPSILON, Floats, owners

_BEND = 0.02  # The most that a segment's middle may leave its chord, in lengths of the segment.
_STRETCH = 6.0  # The most that it may grow or shrink.
_SPARED = 0.01  # The share of segments that may do worse: a few bad cells must not blur the rest.
_SAMPLE = 250  # cells, and half as many again on the boundary
_MOST_STEPS = 1e9
_STRIDES = 64  # The most in a step that is free to end.


class StepPlan(NamedTuple):
    """Describes a step of length `span`, to be traced in `strides`."""

    span: float
    strides: int


def step_count(steps: float) -> int:
    """Round `steps` up. Raises InputError if they could never be taken."""
    if steps > _MOST_STEPS:
        raise InputError(
            f"that would take {steps:.3g} steps: check the units of the duration and the velocity"
        )
    return max(1, math.ceil(steps - 1e-9))


def courant_rate(mesh: Geometry, velocity: Velocity, duration: float) -> float:
    """Return the most times in unit time that the flow replaces the contents of any cell."""
    cells, sizes = mesh.topology.cells, mesh.box_sizes
    shadows = np.array([np.delete(sizes, a, axis=1).prod(axis=1) for a in range(sizes.shape[1])])
    per_cell = shadows / np.where(mesh.volumes > 0, mesh.volumes, np.inf)
    per_corner = per_cell[:, owners(cells.offsets)]
    flows = (np.abs(velocity(time, mesh.points.T)) for time in sample_times(velocity, duration))
    return max((flow.take(cells.nodes, axis=1) * per_corner).sum(axis=0).max() for flow in flows)


class StepController:
    """Follows the two ends and the middle of each segment, which runs from a cell's corner.

    `speed` is the sample's greatest, and `rate` about the most cells passed in unit time.
    """

    def __init__(
        self, mesh: Geometry, boundary: DomainBoundary, velocity: Velocity, duration: float
    ) -> None:
        self.boundary, self.velocity = boundary, velocity
        corners, ends = _segments(mesh, boundary)
        self.points = np.hstack([corners, (corners + ends) / 2, ends])
        sides = np.median(mesh.box_sizes, axis=0)
        typical = np.median(mesh.volumes[mesh.volumes > 0]) ** (1 / mesh.dim)
        self.width = float(min(typical, np.median(sides)))
        self.lengths = np.maximum(np.linalg.norm(corners - ends, axis=0), 1e-300)
        self.round_off = 64 * EPSILON * np.abs(mesh.extent).max()
        # A stride's error falls with the cube of the cells' size, as the remap's does.
        share = np.clip(2 * len(mesh) ** (-2 / mesh.dim), 1e-6, 1e-3)
        self.tolerance = np.tile(share * self.lengths + self.round_off, 3)

        flows = [velocity(time, self.points) for time in sample_times(velocity, duration)]
        speeds = np.linalg.norm(flows, axis=1).reshape(-1, len(self.lengths)).max(axis=0)
        self.speed, passed = float(speeds.max()), float((speeds / self.lengths).max())
        self.rate, crossing = max(passed, self.speed / self.width), 1 / (passed or 1 / duration)
        # A stride must not pass over a change in time, nor need it be far shorter than a cell.
        self.longest = duration if velocity.steady else duration / 8
        self.shortest = min(self.longest / 8, crossing / (2 if velocity.steady else 16))
        self.trial = min(self.longest, 4 * crossing)

    def plan(self, time: float, span: float, free: bool) -> StepPlan:
        """Plan a step of `span` from `time`; if `free`, its longest equal share that is sound."""
        boundary, points, longest = self.boundary, self.points, self.longest
        times = [time, time + span / 3]
        is_open = free and boundary.crossed(self.velocity, times, self.speed).any()
        if is_open and boundary.mesh.axes is None:  # A straight path may cross a bay.
            longest = min(longest, 8 * self.width / (self.speed or 1e-300))
        strayed, elapsed, finest, count = np.zeros(points.shape[1], bool), 0.0, math.inf, 0
        while elapsed < span * (1 - 1e-12) and not (free and count == _STRIDES):
            most = min(longest, span - elapsed)
            half, ahead, length, fitting = self._advance(points, time + elapsed, most)
            sound, outside = not free or self._is_straight(ahead), strayed
            if is_open and sound:
                outside = strayed | (boundary.depth(half) > self.width)
                depth = boundary.depth(ahead)
                sound = not (outside & (depth < 0)).any() and outside[:_SAMPLE].mean() < 0.75
                outside |= depth > self.width
            if sound:
                points, strayed, elapsed = ahead, outside, elapsed + length
                finest, count = min(finest, fitting), count + 1
            elif elapsed >= 3 * length or length <= self.shortest:
                elapsed = elapsed or length
                break
            else:
                longest = length / 2
        share = span / step_count(span / elapsed)
        return StepPlan(share, math.ceil(share / min(finest, self.longest) - 1e-9))

    def _advance(
        self, points: Floats, time: float, most: float
    ) -> tuple[Floats, Floats, float, float]:
        """Take one accurate stride. Return its middle, end, length and the longest that is safe."""
        velocity = self.velocity
        while True:
            length = min(self.trial, most)
            half = stride(velocity, points, time, length / 2)
            ahead = stride(velocity, half, time + length / 2, length / 2)
            errors = np.abs(stride(velocity, points, time, length) - ahead)
            excess = (errors / (self.tolerance + length * velocity.roughness)).max()
            fitting = max(self.shortest, length * 0.9 * (excess + 1e-9) ** -0.2)
            self.trial = min(fitting, 2 * self.trial)
            if excess <= 1 or length <= self.shortest:
                return half, ahead, length, max(length, fitting)

    def _is_straight(self, points: Floats) -> bool:
        first, middle, last = points.reshape(len(points), 3, -1).swapaxes(0, 1)
        bend = np.linalg.norm(middle - (first + last) / 2, axis=0)
        stretch = np.linalg.norm(last - first, axis=0) / self.lengths
        bent = bend > _BEND * self.lengths + self.round_off
        return bool((bent | (stretch < 1 / _STRETCH) | (stretch > _STRETCH)).mean() <= _SPARED)


def _segments(mesh: Geometry, boundary: DomainBoundary) -> tuple[Floats, Floats]:
    """Return segments from a corner of each sampled cell to its centroid, or across a box.

    A single layer of cells is sampled in its plane: its thickness would hide any bending.
    """
    cells, solid, rng = mesh.topology.cells, mesh.volumes > 0, np.random.default_rng(0)
    least = mesh.box_sizes.min(axis=0)
    single = least > 0.99 * np.ptp(mesh.extent.reshape(2, -1), axis=0)
    single &= mesh.dim == 3 and single.sum() == 1
    lids = np.abs(boundary.normals[single]).sum(axis=0) > 0.99
    inner, outer = np.flatnonzero(solid), boundary.cells[solid[boundary.cells] & ~lids]
    sample = np.resize(rng.permutation(inner), _SAMPLE)
    chosen = np.concatenate([sample, rng.permutation(outer)[: _SAMPLE // 2]])
    first, last = cells.offsets[chosen], cells.offsets[chosen + 1]
    corners, centres = mesh.points[cells.nodes[rng.integers(first, last)]], mesh.centroids[chosen]
    corners[:, single] = centres[:, single]
    return corners.T, (centres if mesh.axes is None else 2 * centres - corners).T
