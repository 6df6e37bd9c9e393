"""Cells cut into signed simplices, and the moments that follow from those.

A face with more than three points is fanned about their mean, which is the same for both of its
cells. For a warped quadrilateral that encloses the same volume as the bilinear surface.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Faces
from isomass.mesh.spaces.base import Measures
from isomass.support.arrays import EPSILON, Floats, Indices, offsets_from, rows
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.vectors import along, cross, dot, minus, point, put, size


class Simplices(NamedTuple):
    """Cell `i` has the simplices `offsets[i]:offsets[i + 1]`, which all meet at its apex."""

    offsets: Indices
    corners: Floats  # (n, d, d): the other corners, as offsets from the apex
    volumes: Floats  # with the sign of the cell's own volume where the apex sees the side


def cut(points: Floats, sides: Faces, cells: Indices, apexes: Floats) -> Simplices:
    """Join each side of the `cells` to that cell's apex."""
    dim = points.shape[1]
    offsets, chosen = rows(sides.first, cells)
    if dim < 3:
        ends = sides.nodes.reshape(-1, dim)[chosen]
        corners = points[ends] - np.repeat(apexes, np.diff(offsets), axis=0)[:, None]
        if dim == 1:
            return Simplices(offsets, corners, (corners.reshape(-1, 2) * [-1, 1]).ravel())
        twice = corners[:, 0, 0] * corners[:, 1, 1] - corners[:, 0, 1] * corners[:, 1, 0]
        return Simplices(offsets, corners, 0.5 * twice)
    sizes = sides.offsets[chosen + 1] - sides.offsets[chosen]
    offsets = offsets_from(np.where(sizes == 3, 1, sizes))[offsets]
    simplices = Simplices(offsets, np.empty((offsets[-1], 3, 3)), np.empty(offsets[-1]))
    _cut_solids(points, sides, cells, apexes, simplices)
    return simplices


@kernel_noalloc
def measure_solids(
    start: int, stop: int, cells: Indices, points: Floats, sides: Faces, out: Measures, gaps: Floats
) -> None:
    """Fill the signed volumes, zero within round-off, and the centroids of `cells[start:stop]`.

    `gaps` get how far their faces are from closing, as a share of their area.
    """
    (first, offsets, nodes), zero = sides, (0.0, 0.0, 0.0)
    for i in range(start, stop):
        cell = uint32(cells[i])
        apex = point(points, nodes[offsets[first[cell]]])
        six = area = count = 0.0
        moment = plain = gap = reach = zero
        for side in range(uint32(first[cell]), uint32(first[cell + 1])):
            begin, end, hub = uint32(offsets[side]), uint32(offsets[side + 1]), zero
            for k in range(begin, end):
                x = minus(point(points, uint32(nodes[k])), apex)
                hub = x if end - begin == 3 else along(hub, x, 1 / (end - begin))
                reach = max(reach[0], abs(x[0])), max(reach[1], abs(x[1])), max(reach[2], abs(x[2]))
            skip = end - begin == 3  # A triangle is its first edge and its last point.
            a = minus(point(points, uint32(nodes[begin if skip else uint32(end - 1)])), apex)
            for k in range(uint32(begin + skip), uint32(end - skip)):
                b = minus(point(points, uint32(nodes[k])), apex)
                normal = cross(minus(a, hub), minus(b, hub))
                corners = along(along(a, b, 1.0), hub, 1.0)
                part = dot(normal, hub)
                six, moment = six + part, along(moment, corners, part)
                plain = along(plain, corners, 1.0)
                a, count, area, gap = b, count + 1, area + size(normal), along(gap, normal, 1.0)
        flat = abs(six) <= 48 * EPSILON * reach[0] * reach[1] * reach[2]
        out.volumes[cell], gaps[i] = 0.0 if flat else six / 6, size(gap) / max(area, 1e-300)
        put(
            out.centroids,
            cell,
            along(apex, plain if flat else moment, 0.25 / (count if flat else six)),
        )


@kernel_noalloc
def second_moments(simplices: Simplices, means: Floats) -> None:
    """Add each cell's mean of `x x^T` about its apex to `means`; nothing for a flat cell.

    Over a simplex with corners 0, v_1, ..., v_d and their sum s, that mean is
    (sum v v^T + s s^T) / ((d + 1) (d + 2)).
    """
    offsets, corners, volumes = simplices
    dim = corners.shape[1]
    for cell in range(len(offsets) - 1):
        total = gross = 0.0
        for s in range(offsets[cell], offsets[cell + 1]):
            total += volumes[s]
            gross += abs(volumes[s])
        if abs(total) <= 8 * EPSILON * gross:
            continue
        for s in range(offsets[cell], offsets[cell + 1]):
            weight = volumes[s] / (total * (dim + 1) * (dim + 2))
            for i in range(dim):
                for j in range(dim):
                    squares = sum_i = sum_j = 0.0
                    for v in range(dim):
                        squares += corners[s, v, i] * corners[s, v, j]
                        sum_i += corners[s, v, i]
                        sum_j += corners[s, v, j]
                    means[cell, i, j] += weight * (squares + sum_i * sum_j)


@kernel_noalloc
def _cut_solids(
    points: Floats, sides: Faces, cells: Indices, apexes: Floats, out: Simplices
) -> None:
    (first, offsets, nodes), (_, corners, volumes) = sides, out
    s = 0
    for i in range(len(cells)):
        for face in range(first[cells[i]], first[cells[i] + 1]):
            begin, length = offsets[face], offsets[face + 1] - offsets[face]
            count = 1 if length == 3 else length
            for axis in range(3):
                apex = apexes[i, axis]
                if length == 3:
                    third = points[nodes[begin + 2], axis] - apex
                else:
                    third = 0.0
                    for k in range(length):
                        third += points[nodes[begin + k], axis] - apex
                    third /= length
                for k in range(count):
                    corners[s + k, 0, axis] = points[nodes[begin + k], axis] - apex
                    corners[s + k, 1, axis] = points[nodes[begin + (k + 1) % length], axis] - apex
                    corners[s + k, 2, axis] = third
            s += count
    for s in range(len(volumes)):
        c = corners[s]
        volumes[s] = (
            c[0, 0] * (c[1, 1] * c[2, 2] - c[1, 2] * c[2, 1])
            + c[0, 1] * (c[1, 2] * c[2, 0] - c[1, 0] * c[2, 2])
            + c[0, 2] * (c[1, 0] * c[2, 1] - c[1, 1] * c[2, 0])
        ) / 6
