"""The cells that hold a jump, and which way it faces.

A cell holds one if three things are so. The quadratics round it disagree. The cells that touch it
span much of the range of two rings. And within three rings the field is level on both sides: all
cells round some point have one value near the top of that range, and those round another near its
bottom. A long wave fails the first test, a slope the second, and a short wave or a smooth front the
third. Each test passes by degrees, so that round-off never decides.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.connectivity import NodeCells
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.frames import CellFrames, offsets_of
from isomass.reconstruction.bounds import at_points, from_points, local_bounds
from isomass.reconstruction.gradients import TINY
from isomass.support.arrays import EPSILON, Bounds, Floats, Indices
from isomass.support.jit import inline, kernel_noalloc
from isomass.support.threads import run_blocks
from isomass.support.vectors import along, dot, put, solve_symmetric, with_square

# Where each test begins to pass, and where it passes in full.
_ROUGH, _STEEP, _LEVEL = (0.03, 0.05), (0.4, 0.6), (0.1, 0.4)
_TILT = 300.0  # A level is worth so many times the range round its point less.


class Jumps(NamedTuple):
    """For each cell, how surely it holds a jump, from 0 to 1, and the values on its two sides."""

    certainty: Floats
    low: Floats
    high: Floats


def jumps_of(mesh: Geometry, values: Floats, nearest: Bounds, roughness: Floats) -> Jumps:
    """Judge every cell of a field, given the range of the cells that share a point with each."""
    topology, (low, high) = mesh.topology, nearest
    least, most = at_points(topology, values, values)
    penalty = _TILT * np.maximum(most - least, 0)
    levels = from_points(topology, least + penalty, most - penalty)
    levels = local_bounds(topology, *local_bounds(topology, *levels))
    ranges, certainty = (*nearest, *local_bounds(topology, low, high), *levels), np.empty(len(low))
    run_blocks(_judge, len(low), values, roughness, ranges, certainty)
    return Jumps(certainty, low, high)


def gradients_at(mesh: Geometry, values: Floats, cells: Indices) -> Floats:
    """Return gradients `(n, 3)` from all cells that share a point, which face a jump squarely."""
    out = np.empty((len(cells), 3))
    lists, frames = mesh.topology.node_cells, mesh.space.frames(mesh, 2)
    run_blocks(_gradients, len(cells), cells, lists, frames, values, out)
    return out


@inline
def _passes(part: float, whole: float, ends: tuple[float, float]) -> float:
    return min(max((part / whole - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


@kernel_noalloc
def _judge(
    start: int,
    stop: int,
    values: Floats,
    roughness: Floats,
    ranges: tuple[Floats, ...],
    out: Floats,
) -> None:
    """`ranges` are the ends of one ring, of two rings, and of the levels."""
    for cell in range(start, stop):
        one, two = ranges[1][cell] - ranges[0][cell], ranges[3][cell] - ranges[2][cell]
        out[cell] = 0.0
        if 64 * EPSILON * abs(values[cell]) < one < np.inf and roughness[cell] > _ROUGH[0] * one:
            level = _passes(ranges[5][cell] - ranges[4][cell], two, _LEVEL)
            out[cell] = _passes(roughness[cell], one, _ROUGH) * _passes(one, two, _STEEP) * level


@kernel_noalloc
def _gradients(
    start: int,
    stop: int,
    cells: Indices,
    lists: NodeCells,
    frames: CellFrames,
    values: Floats,
    out: Floats,
) -> None:
    """Least squares, weighted by 1 / distance^2 and by the number of points that are shared."""
    offsets, nodes, node_offsets, members = lists
    for i in range(start, stop):
        cell, sums = cells[i], (0.0, 0.0, 0.0)
        normal: tuple[float, ...] = (TINY, 0.0, 0.0, TINY, 0.0, TINY)
        for node in nodes[offsets[cell] : offsets[cell + 1]]:
            for other in members[node_offsets[node] : node_offsets[node + 1]]:
                step = offsets_of(frames, cell, frames.centroids, other, frames.dim)
                if values[other] == values[other] and dot(step, step) > 0:
                    weight = 1 / dot(step, step)
                    normal = with_square(normal, step, weight)
                    sums = along(sums, step, weight * (values[other] - values[cell]))
        ridge = 1e-9 * (normal[0] + normal[3] + normal[5])  # for directions that have no neighbours
        damped = (
            normal[0] + ridge,
            normal[1],
            normal[2],
            normal[3] + ridge,
            normal[4],
            normal[5] + ridge,
        )
        put(out, i, solve_symmetric(damped, sums))
