"""Cells cut into signed simplices, and the moments that follow from those.

A face with more than three points is fanned about their mean, which is the same for both of its
cells. For a warped quadrilateral that encloses the same volume as the bilinear surface.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Faces
from isomass.support.arrays import EPSILON, Floats, Indices, offsets_from, rows
from isomass.support.jit import int64, kernel_noalloc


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


def first_moments(simplices: Simplices) -> tuple[Floats, Floats]:
    """Return signed volumes, zero within round-off, and centroids as offsets from the apexes."""
    offsets, corners, volumes = simplices
    starts, dim = offsets[:-1], corners.shape[1]
    total = np.add.reduceat(volumes, starts)
    extents = np.maximum.reduceat(np.abs(corners).reshape(-1, dim), starts * int64(dim))
    flat = np.abs(total) <= 8 * EPSILON * extents.prod(axis=1)
    weights = np.where(np.repeat(flat, np.diff(offsets)), 1.0, volumes)
    moments = np.add.reduceat(np.einsum("s,sij->sj", weights / (dim + 1), corners), starts)
    return np.where(flat, 0.0, total), moments / np.add.reduceat(weights, starts)[:, None]


def gaps(simplices: Simplices) -> Floats:
    """Return how far the faces of each solid are from closing, as a share of their area."""
    offsets, corners, _ = simplices
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    gap = np.abs(np.add.reduceat(areas, offsets[:-1])).sum(axis=1)
    return gap / np.maximum(np.add.reduceat(np.abs(areas), offsets[:-1]).sum(axis=1), 1e-300)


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
            begin, size = offsets[face], offsets[face + 1] - offsets[face]
            count = 1 if size == 3 else size
            for axis in range(3):
                apex = apexes[i, axis]
                if size == 3:
                    third = points[nodes[begin + 2], axis] - apex
                else:
                    third = 0.0
                    for k in range(size):
                        third += points[nodes[begin + k], axis] - apex
                    third /= size
                for k in range(count):
                    corners[s + k, 0, axis] = points[nodes[begin + k], axis] - apex
                    corners[s + k, 1, axis] = points[nodes[begin + (k + 1) % size], axis] - apex
                    corners[s + k, 2, axis] = third
            s += count
    for s in range(len(volumes)):
        c = corners[s]
        volumes[s] = (
            c[0, 0] * (c[1, 1] * c[2, 2] - c[1, 2] * c[2, 1])
            + c[0, 1] * (c[1, 2] * c[2, 0] - c[1, 0] * c[2, 2])
            + c[0, 2] * (c[1, 0] * c[2, 1] - c[1, 1] * c[2, 0])
        ) / 6
