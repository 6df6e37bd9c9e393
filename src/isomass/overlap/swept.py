"""Swept regions: the pieces of two meshes that share their cells, without intersecting them.

Each face hands the region that it sweeps from one of its cells to the other (Margolin and
Shashkov's approximation, as Bochev, Ridzal and Shashkov, 2013, use it). That is exact for a
polynomial that all cells share, and good as long as no cell gives up more than it has.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count, upper_triangle
from isomass.mesh.rings import TURN
from isomass.overlap.moments import SNAP
from isomass.overlap.pieces import Block, Pieces
from isomass.overlap.sweep_kernels import (
    Motion,
    Regions,
    sweep_edges,
    sweep_points,
    sweep_rings,
    sweep_solids,
)
from isomass.support.arrays import INDEX, Floats, Indices, owners, rows
from isomass.support.cached import cached_property
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.threads import run_blocks

_SWEEPS = {1: sweep_points, 2: sweep_edges, 3: sweep_solids}
NOTHING = np.empty(0)


class _Field(NamedTuple):
    coefficients: Floats
    values: Floats
    outside: Floats


class Swept:
    """Holds the regions that the faces sweep from `source` to `target`; see `sweep_kernels`.

    `closed` says that the boundary stays where it is. If the move is also `gentle`, sweeping is
    accurate and can keep local bounds.
    """

    def __init__(self, source: Geometry, target: Geometry, degree: int) -> None:
        self.source, self.target, self.degree = source, target, degree
        topology = source.topology
        self.faces, self.cells, self.of_sides = topology.face_table
        count = len(self.cells)
        self.moments = topology.buffers.empty((count, moment_count(source.dim, degree)))
        self.twists = topology.buffers.empty(count)
        first, faces = topology.sides.first, self.faces
        self.regions = Regions(first, self.of_sides, self.cells, self.moments, self.twists)
        motion = Motion(source.points, target.points, faces.offsets, faces.nodes, topology.signs)
        sweep = sweep_rings if source.space.revolved else _SWEEPS[source.dim]
        run_blocks(sweep, count, motion, source.space.frames(source, 1), self.regions)
        self.closed = self._close()

    def means(self, coefficients: Floats, values: Floats, outside: Floats = NOTHING) -> Floats:
        """Return the new cell means. Unless `closed`, `outside` is what flows in at each face."""
        means = self.source.topology.buffers.empty(len(values))
        field = _Field(coefficients, values, outside)
        run_blocks(_update, len(values), self.regions, self.target.volumes, field, means)
        return means

    @cached_property
    def donors(self) -> Indices:
        """Return the cell that each region's moments refer to."""
        first, second = self.cells.T
        return np.where((self.moments[:, 0] > 0) | (second < 0), first, second)

    def fluxes(self, coefficients: Floats) -> Floats:
        """Return the mass that each face passes from its first cell to its second."""
        moments = self.moments[:, : coefficients.shape[1]]
        return np.einsum("fk,fk->f", coefficients.take(self.donors, axis=0), moments)

    def as_pieces(self) -> Pieces:
        """Return the regions that cells receive, and as one more piece what each cell keeps."""
        source, volumes, width = self.source, self.source.volumes, self.moments.shape[1]
        first, buffers = source.topology.sides.first, source.topology.buffers
        room = buffers.empty((len(source) + len(self.of_sides), width))
        swaps = buffers.empty(len(room))
        squares = upper_triangle(source.second_moments) if self.degree == 2 else np.empty((0, 0))

        def collect(start: int, stop: int) -> tuple[Block, Floats]:
            moments = room[start + first[start] : stop + first[stop]]
            offsets, donors = np.zeros(stop - start + 1, INDEX), np.empty(len(moments), INDEX)
            twists = swaps[start + first[start] : stop + first[stop]]
            _collect(self.regions, volumes, squares, Block(start, offsets, donors, moments), twists)
            return Block(start, offsets, donors[: offsets[-1]], moments[: offsets[-1]]), twists

        blocks, twists = zip(*run_blocks(collect, len(source)), strict=True)
        return Pieces(list(blocks), len(source), list(twists))

    @cached_property
    def gentle(self) -> bool:
        """Return whether no cell gives up more than its volume."""
        topology, volumes, twists = self.source.topology, self.source.volumes, self.twists
        largest = max(run_blocks(_largest, len(twists), self.moments, twists, block=2**17))
        if largest * topology.most_sides <= volumes.min():
            return True
        return not any(run_blocks(_overdrawn, len(volumes), self.regions, volumes))

    def _close(self) -> bool:
        """Empty the unmatched faces' regions that are round-off. Say whether all were, and
        whether the points that count as one are equal to round-off in both meshes."""
        source, target, topology = self.source, self.target, self.source.topology
        faces, closed = topology.open_faces, True
        still = (self.moments[faces, 0] == 0) & (self.twists[faces] == 0)
        self.moments[faces[still]], faces = 0, faces[~still]
        if len(faces):
            offsets, places = rows(self.faces.offsets, faces)
            nodes = self.faces.nodes[places]
            old, new = source.points[nodes], target.points[nodes]
            spokes = np.abs(old - old[offsets[:-1]][owners(offsets)]) + np.abs(new - old)
            size = np.maximum.reduceat(spokes.max(axis=1), offsets[:-1])
            tolerance = 2 * SNAP * np.abs(old).max() * size ** (source.dim - 1)
            if source.space.revolved:
                tolerance *= (
                    TURN
                    * np.maximum.reduceat(np.abs(old[:, 0]) + np.abs(new[:, 0]), offsets[:-1])
                    / 2
                )
            unmoved = np.abs(self.moments[faces, 0]) + self.twists[faces] <= tolerance
            self.moments[faces[unmoved]] = 0
            closed = bool(unmoved.all())
        same = None if topology.reference is None else topology.connectivity.same
        if same is not None:  # Across a gap, two cells' sides sweep different regions.
            for points in (source.points, target.points):
                gap = np.abs(points - points[same]).max()
                closed &= bool(gap <= 4 * SNAP * np.abs(points).max())
        return closed


@kernel_noalloc
def _collect(swept: Regions, volumes: Floats, squares: Floats, block: Block, swaps: Floats) -> None:
    """Fill a block: each cell's own piece comes first. A twisted face may have only moments."""
    first, of_sides, cells, regions, twists = swept
    moments, width, count = block.moments, block.moments.shape[1], 0
    for i in range(len(block.offsets) - 1):
        cell, own = uint32(block.first + i), uint32(count)
        block.donors[own], moments[own, 0], swaps[own] = cell, volumes[cell], 0.0
        for k in range(1, width):
            column = k - width + squares.shape[1]
            moments[own, k] = squares[cell, column] * volumes[cell] if column >= 0 else 0.0
        count += 1
        for side in range(uint32(first[cell]), uint32(first[cell + 1])):
            if of_sides[side] < 0:
                continue
            f, second = uint32(of_sides[side] >> 1), of_sides[side] & 1
            backwards = regions[f, 0] <= 0
            donor, sign, moves = cells[f, uint32(backwards)], -1.0 if backwards else 1.0, False
            if second == backwards:
                for k in range(width):
                    moments[own, k] -= sign * regions[f, k]
            elif donor >= 0:
                for k in range(width):
                    moments[uint32(count), k] = sign * regions[f, k]
                    moves |= regions[f, k] != 0
                block.donors[uint32(count)], swaps[uint32(count)] = donor, twists[f]
                count += moves
        block.offsets[i + 1] = count


@kernel_noalloc
def _largest(start: int, stop: int, moments: Floats, twists: Floats) -> float:
    largest = 0.0
    for f in range(uint32(start), uint32(stop)):
        size = abs(moments[f, 0]) + twists[f]
        largest = size if size > largest else largest
    return largest


@kernel_noalloc
def _overdrawn(start: int, stop: int, regions: Regions, volumes: Floats) -> int:
    """Return how many cells give up more than their volume."""
    first, of_sides, _, moments, twists = regions
    count = 0
    for cell in range(uint32(start), uint32(stop)):
        given = 0.0
        for side in range(uint32(first[cell]), uint32(first[cell + 1])):
            if of_sides[side] >= 0:
                f = uint32(of_sides[side] >> 1)
                given += max(moments[f, 0] * (1 - 2 * (of_sides[side] & 1)), 0.0) + twists[f]
        count += given > volumes[cell]
    return count


@kernel_noalloc
def _update(
    start: int, stop: int, regions: Regions, volumes: Floats, field: _Field, means: Floats
) -> None:
    """Fill `means`. Fluxes are taken about the cell's own value, so a constant is exact."""
    width = field.coefficients.shape[1]
    if (regions.cells.shape[1], regions.moments.shape[1], width) == (2, 3, 3):
        _update_cells(start, stop, regions, volumes, field, means, int64(3))  # The usual case.
    else:
        _update_cells(start, stop, regions, volumes, field, means, width)


@inline
def _update_cells(
    start: int, stop: int, swept: Regions, volumes: Floats, field: _Field, out: Floats, width: int
) -> None:
    (first, of_sides, cells, moments, _), (coefficients, values, outside) = swept, field
    for cell in range(uint32(start), uint32(stop)):
        value, lost = values[cell], 0.0
        for side in range(uint32(first[cell]), uint32(first[cell + 1])):
            if of_sides[side] < 0:
                continue
            f = uint32(of_sides[side] >> 1)
            volume = moments[f, 0]
            donor = cells[f, uint32(volume <= 0)]
            if donor < 0:
                flux = (outside[f] - value) * volume if volume else 0.0
            else:
                flux = (coefficients[uint32(donor), 0] - value) * volume
                for k in range(1, width):
                    flux += coefficients[uint32(donor), k] * moments[f, k]
            lost += -flux if of_sides[side] & 1 else flux
        out[cell] = value - lost / volumes[cell] if volumes[cell] > 0 else value
