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
from isomass.advection.velocity import Velocity, moments
from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import EPSILON, Floats, owners

_BEND = 0.02  # The most that a segment's middle may leave its chord, in lengths of the segment.
_STRETCH = 6.0  # The most that it may grow or shrink.
_SPARED = 0.01  # The share of segments that may do worse: a few bad cells must not blur the rest.
_SAMPLE = 250  # cells, and half as many again on the outline
_MOST_STEPS = 1e9
_STRIDES = 64  # The most in a step that is free to end.


class StepPlan(NamedTuple):
    """A step of length `span`, to be traced in `strides`."""

    span: float
    strides: int


def step_count(steps: float) -> int:
    """`steps` rounded up. Raises InputError if they could never be taken."""
    if steps > _MOST_STEPS:
        raise InputError(
            f"that would take {steps:.3g} steps: check the units of the duration and the velocity"
        )
    return max(1, math.ceil(steps - 1e-9))


def courant_rate(mesh: Geometry, velocity: Velocity, duration: float) -> float:
    """The most times in unit time that the flow replaces the contents of any cell."""
    cells, (low, high) = mesh.topology.cells, np.split(mesh.boxes, 2, axis=1)
    shadows = np.array([np.delete(high - low, a, axis=1).prod(axis=1) for a in range(mesh.dim)])
    per_corner = (shadows / np.where(mesh.volumes > 0, mesh.volumes, np.inf))[
        :, owners(cells.offsets)
    ]
    flows = (np.abs(velocity(time, mesh.points.T)) for time in moments(velocity, duration))
    return max((flow.take(cells.nodes, axis=1) * per_corner).sum(axis=0).max() for flow in flows)


class StepController:
    """Follows the two ends and the middle of each segment, which runs from a cell's corner.

    `speed` is the sample's greatest, and `rate` about the most cells passed in unit time.
    """

    def __init__(
        self, mesh: Geometry, outline: DomainBoundary, velocity: Velocity, duration: float
    ) -> None:
        self.outline, self.velocity = outline, velocity
        corners, ends = _segments(mesh, outline)
        self.points = np.hstack([corners, (corners + ends) / 2, ends])
        sides = np.median(mesh.boxes[:, mesh.dim :] - mesh.boxes[:, : mesh.dim], axis=0)
        typical = np.median(mesh.volumes[mesh.volumes > 0]) ** (1 / mesh.dim)
        self.width = float(min(typical, np.median(sides)))
        self.lengths = np.maximum(np.linalg.norm(corners - ends, axis=0), 1e-300)
        self.noise = 64 * EPSILON * np.abs(mesh.extent).max()
        # A stride's error falls with the cube of the cells' size, as the remap's does.
        share = np.clip(2 * len(mesh) ** (-2 / mesh.dim), 1e-6, 1e-3)
        self.tolerance = np.tile(share * self.lengths + self.noise, 3)

        flows = [velocity(time, self.points) for time in moments(velocity, duration)]
        speeds = np.linalg.norm(flows, axis=1).reshape(-1, len(self.lengths)).max(axis=0)
        self.speed, passed = float(speeds.max()), float((speeds / self.lengths).max())
        self.rate, crossing = max(passed, self.speed / self.width), 1 / (passed or 1 / duration)
        # A stride must not pass over a change in time, nor need it be far shorter than a cell.
        self.longest = duration if velocity.steady else duration / 8
        self.shortest = min(self.longest / 8, crossing / (2 if velocity.steady else 16))
        self.trial = min(self.longest, 4 * crossing)

    def plan(self, time: float, span: float, free: bool) -> StepPlan:
        """A step of `span` from `time`; if `free`, the longest equal share of it that is sound."""
        outline, points, longest = self.outline, self.points, self.longest
        is_open = free and outline.crossed(self.velocity, [time, time + span / 3], self.speed).any()
        if is_open and outline.mesh.axes is None:  # A straight path may cross a bay.
            longest = min(longest, 8 * self.width / (self.speed or 1e-300))
        strayed, elapsed, finest, count = np.zeros(points.shape[1], bool), 0.0, math.inf, 0
        while elapsed < span * (1 - 1e-12) and not (free and count == _STRIDES):
            half, ahead, length, fitting = self._advance(
                points, time + elapsed, min(longest, span - elapsed)
            )
            sound, outside = not free or self._is_straight(ahead), strayed
            if is_open and sound:
                outside, depth = strayed | (outline.depth(half) > self.width), outline.depth(ahead)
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
        """One accurate stride: its middle, its end, its length, and the longest that would do."""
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
        bent = bend > _BEND * self.lengths + self.noise
        return bool((bent | (stretch < 1 / _STRETCH) | (stretch > _STRETCH)).mean() <= _SPARED)


def _segments(mesh: Geometry, outline: DomainBoundary) -> tuple[Floats, Floats]:
    """From a corner of each sampled cell to its centroid, or across it if it is a box.

    A single layer of cells is sampled in its plane: its thickness would hide any bending.
    """
    cells, solid, rng = mesh.topology.cells, mesh.volumes > 0, np.random.default_rng(0)
    least = (mesh.boxes[:, mesh.dim :] - mesh.boxes[:, : mesh.dim]).min(axis=0)
    single = least > 0.99 * (mesh.extent[mesh.dim :] - mesh.extent[: mesh.dim])
    single &= mesh.dim == 3 and single.sum() == 1
    lids = np.abs(outline.normals[single]).sum(axis=0) > 0.99
    inner, rim = np.flatnonzero(solid), outline.cells[solid[outline.cells] & ~lids]
    chosen = np.concatenate(
        [np.resize(rng.permutation(inner), _SAMPLE), rng.permutation(rim)[: _SAMPLE // 2]]
    )
    first, last = cells.offsets[chosen], cells.offsets[chosen + 1]
    corners, centres = mesh.points[cells.nodes[rng.integers(first, last)]], mesh.centroids[chosen]
    corners[:, single] = centres[:, single]
    return corners.T, (centres if mesh.axes is None else 2 * centres - corners).T
