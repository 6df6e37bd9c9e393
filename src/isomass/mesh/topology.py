"""What a mesh keeps when it moves: its cells and who touches whom. Each part is built on demand."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isomass.mesh import seams, structured
from isomass.mesh.cells import Cells, Faces
from isomass.mesh.connectivity import UNMATCHED, NodeCells, components, match_sides, node_cells_of
from isomass.mesh.sides import sides_of
from isomass.support.arrays import (
    INDEX,
    Flags,
    Floats,
    Indices,
    indices,
    offsets_from,
    owners,
    rows,
)
from isomass.support.buffer_pool import BufferPool
from isomass.support.cached import cached_property

_FEW = 8  # So many separate cells are plainly meant to be so.


class Connectivity(NamedTuple):
    """How the cells fit together."""

    same: Indices | None  # for each point, the first that coincides with it, if any do
    node_cells: NodeCells
    twins: Indices  # for each side, its partner; see match_sides
    across: Indices  # for each side, the partner's cell
    boundary: seams.BoundaryFaces  # the sides on the domain's boundary
    contacts: Indices  # pairs of cells that touch at unmatched sides, as at a hanging node


class CellNeighbours(NamedTuple):
    """For each cell, the cells across its sides, and `~b` for side `b` of the outline."""

    offsets: Indices
    targets: Indices


class FaceTable(NamedTuple):
    """Each face once, turning as the side of its first cell."""

    faces: Cells
    cells: Indices  # (n, 2); the second is -1 on an unmatched side
    of_sides: Indices  # for each side, 2 * face, plus 1 in the second cell; -1 if collapsed


class Topology:
    """Cells with point indices, or the `shape` of a structured mesh.

    `reference` is set by the first geometry: its points and signed volumes. They tell which points
    coincide and which way each cell turns. A rectilinear mesh needs neither, and has one `sign`.
    """

    def __init__(
        self,
        dim: int,
        n_points: int,
        cells: Cells | tuple[int, ...],
        periods: Floats | None = None,
    ) -> None:
        self.dim, self.n_points = dim, n_points
        self.periods = np.zeros(dim) if periods is None else periods
        self.periodic = tuple(bool(period) for period in self.periods)
        self.structured = isinstance(cells, tuple)
        self.shape = cells if isinstance(cells, tuple) else (len(cells),)
        self.n_cells = math.prod(self.shape)
        self.reference: tuple[Floats, Floats] | None = None
        self.sign = 1.0
        self.buffers = BufferPool()
        if isinstance(cells, Cells):
            self.__dict__["cells"] = cells

    @cached_property
    def cells(self) -> Cells:
        return structured.lattice_cells(self.shape)

    @cached_property
    def sides(self) -> Faces:
        return sides_of(self.cells, self.dim)

    @cached_property
    def signs(self) -> np.ndarray:
        """1 for a cell whose sides point outwards, -1 for inwards, 0 for a flat one."""
        if self.reference is None:
            return np.full(self.n_cells, self.sign, np.int8)
        return np.sign(self.reference[1]).astype(np.int8)

    @cached_property
    def connectivity(self) -> Connectivity:
        offsets, sides = self.cells.offsets, self.sides
        stars = node_cells_of(offsets, self.cells.nodes, self.n_points)
        twins, across = match_sides(sides, stars, self.dim)
        same, pairs = None, np.empty((0, 2), INDEX)
        if any(self.periodic):
            structured.join_periodic_sides(self.shape, self.periodic, twins, across)
            same = structured.wrapped_nodes(self.shape, self.periodic)
            stars = node_cells_of(offsets, same[self.cells.nodes], self.n_points)
        rim = seams.rim_of(sides, indices(twins == UNMATCHED))
        if self.reference is None or len(rim.sides) == 0:
            return Connectivity(same, stars, twins, across, rim, pairs)

        points, volumes = self.reference
        welded = sides
        for weld in (seams.duplicates, self._welds):  # Equal points first, as if they were shared.
            found = weld(seams.rim_of(welded, rim.sides), points) if len(rim.sides) else None
            if found is not None:
                same = found if same is None else found[same]
                stars = node_cells_of(offsets, same[self.cells.nodes], self.n_points)
                welded = Faces(sides.first, sides.offsets, same[sides.nodes])
                twins, across = match_sides(welded, stars, self.dim)
                rim = seams.rim_of(sides, indices(twins == UNMATCHED))
        if len(rim.sides):
            pairs = seams.contacts(rim, points, volumes, self._gauge(rim))
        if len(pairs):  # A cell counts the points of the sides that it touches among its own.
            packed, places = rows(rim.faces.offsets, pairs[:, 1])
            cells = np.concatenate([owners(offsets), rim.cells[pairs[owners(packed), 0]]])
            touched = rim.faces.nodes[places]
            nodes = np.concatenate([stars.nodes, touched if same is None else same[touched]])
            stars = node_cells_of(*_lists(cells, nodes, self.n_cells), self.n_points)
        outline = seams.rim_of(sides, np.delete(rim.sides, pairs[:, 0]))
        return Connectivity(same, stars, twins, across, outline, rim.cells[pairs])

    @property
    def node_cells(self) -> NodeCells:
        return self.connectivity.node_cells

    @cached_property
    def cell_neighbours(self) -> CellNeighbours:
        joins = self.connectivity
        targets = joins.across.copy()
        kept = targets >= 0
        targets[joins.boundary.sides] = ~np.arange(len(joins.boundary.sides))
        kept[joins.boundary.sides] = True
        if kept.all():
            return CellNeighbours(self.sides.first, targets)
        cells = np.concatenate([owners(self.sides.first)[kept], joins.contacts[:, 0]])
        targets = np.concatenate([targets[kept], joins.contacts[:, 1]])
        return CellNeighbours(*_lists(cells, targets, self.n_cells))

    @cached_property
    def face_table(self) -> FaceTable:
        twins = self.connectivity.twins
        leading = indices((twins > np.arange(len(twins), dtype=INDEX)) | (twins == UNMATCHED))
        _, firsts, faces = seams.rim_of(self.sides, leading)
        of_sides = np.full(len(twins), -1, INDEX)
        of_sides[leading] = 2 * np.arange(len(leading))
        matched = leading[twins[leading] >= 0]
        of_sides[twins[matched]] = of_sides[matched] + 1
        return FaceTable(
            faces, np.column_stack([firsts, self.connectivity.across[leading]]), of_sides
        )

    @cached_property
    def open_faces(self) -> Indices:
        """The faces of the table that have one cell."""
        return indices(self.face_table.cells[:, 1] < 0)

    @cached_property
    def neighbours(self) -> Indices:
        """The two cells of each inner face of the table, and then of each contact."""
        cells, contacts = self.face_table.cells, self.connectivity.contacts
        return np.vstack([cells[cells[:, 1] >= 0], contacts[contacts[:, 0] < contacts[:, 1]]])

    @cached_property
    def most_sides(self) -> int:
        return int(np.diff(self.sides.first).max())

    @cached_property
    def components(self) -> tuple[int, Indices]:
        """How many parts do not touch one another, and each cell's part."""
        return components(self.node_cells, np.ones(self.n_cells, bool))

    @cached_property
    def has_volume(self) -> Flags | None:
        """Which cells have a volume; None if all do."""
        return None if self.reference is None or self.signs.all() else self.signs != 0

    @cached_property
    def structured_boundary(self) -> seams.BoundaryFaces | None:
        """The outline of a 2D lattice whose ends do not meet, found without `joins`; else None."""
        if not self.structured or self.dim != 2 or any(self.periodic):
            return None
        rim = structured.frame(*self.shape)
        if self.reference is None:
            return rim
        (points, volumes), ny = self.reference, self.shape[1]
        corners = (rim.cells + rim.cells // ny)[:, None] + np.array([0, ny + 1, ny + 2, 1], INDEX)
        each = np.arange(len(corners) + 1, dtype=INDEX)
        sides = sides_of(Cells(4 * each, corners.ravel()), 2)  # Those of the rim's cells alone.
        gauge = seams.gauge_of(sides, each[:-1], points, volumes[rim.cells])
        seamless = seams.welds(rim, points, gauge) is None
        return rim if seamless and len(seams.contacts(rim, points, volumes, gauge)) == 0 else None

    def has_cells_of(self, other: "Topology") -> bool:
        """Whether the two list the same cells, turning the same way."""
        if other is self:
            return True
        if (self.shape, self.n_points, self.dim) != (other.shape, other.n_points, other.dim):
            return False
        if not np.array_equal(self.periods, other.periods):
            return False
        if self.structured and other.structured:
            return self.sign == other.sign and self.has_volume is None and other.has_volume is None
        return (
            np.array_equal(self.cells.nodes, other.cells.nodes)
            and np.array_equal(self.cells.offsets, other.cells.offsets)
            and np.array_equal(self.sides.nodes, other.sides.nodes)
            and np.array_equal(self.signs, other.signs)
        )

    def _gauge(self, rim: seams.BoundaryFaces) -> seams.Gauge:
        assert self.reference is not None
        points, volumes = self.reference
        return seams.gauge_of(self.sides, rim.cells, points, volumes[rim.cells])

    def _welds(self, rim: seams.BoundaryFaces, points: Floats) -> Indices | None:
        return seams.welds(rim, points, self._gauge(rim))


def warn_of_lone_cells(
    topology: Topology, degree: int, own: Callable[..., Floats], total: Callable[[Floats], Floats]
) -> None:
    """Warn if a source has more than a few cells, and most have no neighbour to take a slope from.

    This may be one rank's part: `own` zeroes the weights of borrowed cells, and `total` sums over
    the ranks.
    """
    if degree == 0 or topology.structured:
        return
    cells, open_sides = np.unique(topology.connectivity.boundary.cells, return_counts=True)
    offsets, counted = (
        topology.cell_neighbours.offsets,
        own("source", np.ones(topology.n_cells, bool)),
    )
    alone = cells[open_sides == offsets[cells + 1] - offsets[cells]]
    lone, count = map(int, total(np.array([counted[alone].sum(), counted.sum()], float)))
    if count > _FEW and 2 * lone > count:
        warnings.warn(
            f"{lone:,} of the source's {count:,} cells have no neighbour, because gaps or overlaps "
            "part their sides, so the remap is only first order in them: join their corners if "
            "they should touch, or else ask for degree 0",
            UserWarning,
            stacklevel=2,
        )


def _lists(owner: Indices, entries: Indices, count: int) -> tuple[Indices, Indices]:
    order = np.argsort(owner, kind="stable")
    return offsets_from(np.bincount(owner, minlength=count)), entries[order]
