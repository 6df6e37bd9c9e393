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
from isomass.advection.timeline import divided
from isomass.advection.trajectories import stride
from isomass.advection.velocity import Velocity, on_mesh, sample_times, widths_of
from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import EPSILON, Floats, indices

_BEND = 0.02  # The most that a segment's middle may leave its chord, in lengths of the segment.
_STRETCH = 6.0  # The most that it may grow or shrink.
_SPARED = 0.01  # The share of segments that may do worse: a few bad cells must not blur the rest.
_SAMPLE = 250  # The most cells that are followed. Half as many again lie on the boundary.
_MOST_STEPS = 1e9
_STRIDES = 64  # The most in a step that is free to end.


class StepPlan(NamedTuple):
    """Describes a step of length `span`. Its paths are traced in strides between the `marks`,
    which rise from 0 to that."""

    span: float
    marks: Floats

    def times(self, start: float) -> Floats:
        return start + self.marks

    def halved(self) -> "StepPlan":
        half = self.span / 2
        return StepPlan(half, np.append(self.marks[self.marks < half * (1 - 1e-9)], half))


def step_count(steps: float) -> int:
    """Round `steps` up. Raises InputError if they could never be taken."""
    if steps > _MOST_STEPS:
        raise InputError(
            f"that would take {steps:.3g} steps: check the units of the duration and the velocity"
        )
    return max(1, math.ceil(steps - 1e-9))


class StepController:
    """Follows the two ends and the middle of each segment, which runs from a cell's corner.

    `speed` is the sample's greatest, and `rate` about the most cells passed in unit time.
    `open_faces` are those of the boundary that the flow crosses at any time.
    """

    def __init__(self, mesh: Geometry, boundary: DomainBoundary, velocity: Velocity) -> None:
        self.mesh, self.boundary, self.velocity = mesh, boundary, velocity
        self.count = int(np.clip(len(mesh) // 40, _SAMPLE // 2, _SAMPLE))
        corners, ends = _segments(mesh, boundary, self.count)
        self.points = np.hstack([corners, on_mesh((corners + ends) / 2, mesh), ends])
        duration, solid = velocity.timeline.duration or 1.0, indices(mesh.volumes > 0)
        solid = solid[:: len(solid) // 2000 | 1]
        typical = np.median(widths_of(mesh)[solid])
        self.width = float(min(typical, np.median(np.median(mesh.box_sizes[solid], axis=0))))
        self.lengths = np.maximum(np.linalg.norm(corners - ends, axis=0), 1e-300)
        self.round_off = 64 * EPSILON * np.abs(mesh.extent).max()
        # A stride's error falls with the cube of the cells' size, as the remap's does.
        share = np.clip(2 * len(mesh) ** (-2 / mesh.dim), 1e-6, 1e-3)
        self.tolerance = np.tile(share * self.lengths + self.round_off, 3)

        times, speeds = sample_times(velocity), np.zeros(len(self.lengths))
        for time in times:
            flow = np.linalg.norm(velocity(time, self.points), axis=0)
            speeds = np.maximum(speeds, flow.reshape(3, -1).max(axis=0))
        self.speed, passed = float(speeds.max()), float((speeds / self.lengths).max())
        self.rate, crossing = max(passed, self.speed / self.width), 1 / (passed or 1 / duration)
        self.open_faces = boundary.crossed(velocity, times, self.speed)
        # A stride need not be far shorter than a cell.
        self.shortest = min(duration / 8, crossing / (2 if velocity.steady else 16))
        self.trial = min(duration, 4 * crossing)

    def plan(self, time: float, span: float, free: bool) -> StepPlan:
        """Plan a step of `span` from `time`; if `free`, its longest equal share that is sound."""
        boundary, points, longest = self.boundary, self.points, span
        is_open = free and self.open_faces.any()
        if is_open and boundary.mesh.axes is None:  # A straight path may cross a bay.
            longest = min(longest, 8 * self.width / (self.speed or 1e-300))
        edges = self.velocity.timeline.cut(time, time + span) - time
        # For each interval of the timeline, the shortest stride that its error limits, and the
        # longest that is known to be safe.
        edges[-1], finest, safe = span, np.full(len(edges) - 1, np.inf), np.zeros(len(edges) - 1)
        strayed, elapsed, count, k = np.zeros(points.shape[1], bool), 0.0, 0, 0
        while k < len(finest) and not (free and count >= _STRIDES + k):
            most = min(longest, edges[k + 1] - elapsed)
            half, ahead, length, fitting = self._advance(points, time + elapsed, most)
            sound, outside = not free or self._is_straight(ahead), strayed
            if is_open and sound:
                outside = strayed | (boundary.depth(half) > self.width)
                depth = boundary.depth(ahead)
                sound = not (outside & (depth < 0)).any() and outside[: self.count].mean() < 0.75
                outside |= depth > self.width
            if sound:
                points, strayed, elapsed = ahead, outside, elapsed + length
                safe[k], count = max(safe[k], fitting), count + 1
                finest[k] = min(finest[k], fitting if fitting < 4 * length else np.inf)
                if elapsed >= edges[k + 1] - 1e-12 * span:
                    elapsed, k = edges[k + 1], k + 1
            elif elapsed >= 3 * length or length <= self.shortest:
                elapsed = elapsed or length
                break
            else:
                longest = length / 2
        share = span / step_count(span / elapsed)
        edges = np.append(edges[edges < share * (1 - 1e-12)], share)
        finest = np.minimum(finest, np.where(safe > 0, safe, np.inf))
        counts = np.ceil(np.diff(edges) / finest[: len(edges) - 1] - 1e-9).astype(int)
        return StepPlan(share, divided(edges, counts.clip(1)))

    def _advance(
        self, points: Floats, time: float, most: float
    ) -> tuple[Floats, Floats, float, float]:
        """Take one accurate stride. Return its middle, end, length and the longest that is safe."""
        velocity = self.velocity
        first = velocity(time + min(velocity.timeline.nudge, most / 4), points)
        while True:
            length = min(self.trial, most)
            half = stride(velocity, points, time, length / 2, first)
            ahead = stride(velocity, half, time + length / 2, length / 2)
            errors = np.abs(stride(velocity, points, time, length, first) - ahead)
            excess = (errors / (self.tolerance + length * velocity.roughness)).max()
            fitting = max(self.shortest, length * 0.9 * (excess + 1e-9) ** -0.2)
            if length == self.trial or excess > 1:  # One that was cut short says little.
                self.trial = min(fitting, 4 * self.trial)
            if excess <= 1 or length <= self.shortest:
                return half, ahead, length, max(length, fitting)

    def _is_straight(self, points: Floats) -> bool:
        first, middle, last = points.reshape(len(points), 3, -1).swapaxes(0, 1)
        bend = np.linalg.norm(middle - on_mesh((first + last) / 2, self.mesh), axis=0)
        stretch = np.linalg.norm(last - first, axis=0) / self.lengths
        bent = bend > _BEND * self.lengths + self.round_off
        return bool((bent | (stretch < 1 / _STRETCH) | (stretch > _STRETCH)).mean() <= _SPARED)


def _segments(mesh: Geometry, boundary: DomainBoundary, count: int) -> tuple[Floats, Floats]:
    """Return segments from a corner of each sampled cell to its centroid, or across a box.

    A single layer of cells is sampled in its plane: its thickness would hide any bending.
    """
    cells, solid, rng = mesh.topology.cells, mesh.volumes > 0, np.random.default_rng(0)
    least = mesh.box_sizes.min(axis=0)
    single = least > 0.99 * np.ptp(mesh.extent.reshape(2, -1), axis=0)
    single &= mesh.dim == 3 and single.sum() == 1
    lids = np.abs(boundary.normals[single]).sum(axis=0) > 0.99
    inner, outer = np.flatnonzero(solid), boundary.cells[solid[boundary.cells] & ~lids]
    sample = np.resize(rng.permutation(inner), count)
    chosen = np.concatenate([sample, rng.permutation(outer)[: count // 2]])
    first, last = cells.offsets[chosen], cells.offsets[chosen + 1]
    corners, centres = mesh.points[cells.nodes[rng.integers(first, last)]], mesh.centroids[chosen]
    corners[:, single] = centres[:, single]
    return corners.T, on_mesh((centres if mesh.axes is None else 2 * centres - corners).T, mesh)
