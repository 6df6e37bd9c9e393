"""What a mesh keeps when it moves: its cells and who touches whom. Each part is built on demand."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from isomass.mesh import seams, structured
from isomass.mesh.cells import Cells, Faces, Rings
from isomass.mesh.connectivity import UNMATCHED, NodeCells, components, match_sides, node_cells_of
from isomass.mesh.sides import sides_of
from isomass.mesh.spaces.base import Space
from isomass.mesh.spaces.flat import FLAT
from isomass.mesh.zones import borders
from isomass.mesh.zones.outlines import MANY_CORNERS, ring_sides
from isomass.support.arrays import (
    INDEX,
    NO_FLOATS,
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


class Connectivity(NamedTuple):
    """Says how the cells fit together."""

    same: Indices | None  # for each point, the first that coincides with it, if any do
    node_cells: NodeCells
    twins: Indices  # for each side, its partner; see match_sides
    across: Indices  # for each side, the partner's cell
    boundary: seams.BoundaryFaces  # the sides on the domain's boundary
    contacts: Indices  # pairs of cells that touch at unmatched sides, as at a hanging node


class CellNeighbours(NamedTuple):
    """Lists for each cell the cells across its sides, and `~b` for boundary face `b`."""

    offsets: Indices
    targets: Indices

    def extended(self, pairs: Indices) -> "CellNeighbours":
        """Return the lists with the second cell of each pair added to those of the first."""
        if len(pairs) == 0:
            return self
        cells, others = pairs[np.argsort(pairs[:, 0], kind="stable")].T
        ends = np.diff(np.concatenate([[0], cells + 1, [len(self.offsets)]]))
        offsets = self.offsets + np.repeat(np.arange(len(ends), dtype=INDEX), ends)
        return CellNeighbours(offsets, np.insert(self.targets, self.offsets[cells], others))


class FaceTable(NamedTuple):
    """Lists each face once, turning as the side of its first cell."""

    faces: Cells
    cells: Indices  # (n, 2); the second is -1 on an unmatched side
    of_sides: Indices  # for each side, 2 * face, plus 1 in the second cell; -1 if collapsed


class Topology:
    """Holds cells with point indices, or the `shape` of a structured mesh, and their `space`.

    `reference` is set by the first geometry: its points and signed volumes. They tell which points
    coincide and which way each cell turns. A rectilinear mesh needs neither, and has one `sign`.
    Zones have `rings`, and each of their `cells` joins those to one polygon.
    """

    rings: Rings | None = None
    may_overlap = False  # whether a remap to these zones is to find out if they are independent

    def __init__(
        self,
        dim: int,
        n_points: int,
        cells: Cells | tuple[int, ...],
        periods: Floats | None = None,
        space: Space = FLAT,
    ) -> None:
        self.dim, self.n_points, self.space = dim, n_points, space
        self.n_coordinates = space.n_coordinates(dim)
        self.periods = np.zeros(self.n_coordinates) if periods is None else periods
        self.periodic = tuple(bool(period) for period in self.periods)
        self.poles = (
            False,
            False,
        )  # whether the first and the last row of nodes are one point each
        self.structured = isinstance(cells, tuple)
        self.shape = cells if isinstance(cells, tuple) else (len(cells),)
        self.n_cells = math.prod(self.shape)
        self.reference: tuple[Floats, Floats] | None = None
        self.first_coordinates = NO_FLOATS  # what that geometry was given
        self.sign = 1.0
        self.thick: list[Flags] | None = None  # by axis, a grid's layers that have a thickness
        self.buffers = BufferPool()
        if isinstance(cells, Cells):
            self.cells = cells

    def with_cells(self, n_points: int, cells: Cells | tuple[int, ...]) -> "Topology":
        """Return the topology of other cells in the same space, as for a submesh."""
        return Topology(self.dim, n_points, cells, space=self.space)

    def fits_points(self, shape: tuple[int, ...]) -> bool:
        """Return whether an array of this shape holds one vector at each point."""
        flat = (self.n_points, self.dim)
        nodes = (*(n + 1 for n in self.shape), self.dim) if self.structured else flat
        return shape in (flat, nodes) or (*shape, 1) == flat

    @cached_property
    def cells(self) -> Cells:
        return structured.structured_cells(self.shape)

    @cached_property
    def sides(self) -> Faces:
        return sides_of(self.cells, self.dim) if self.rings is None else ring_sides(self.rings)

    @cached_property
    def many_sided(self) -> bool:
        """Return whether the cells are zones, or polygons that must be joined as those are."""
        if self.rings is not None or self.dim != 2 or self.structured:
            return self.rings is not None
        most = MANY_CORNERS * (8 if self.space.curved else 1)  # Curved sides take many corners.
        return bool(np.diff(self.cells.offsets).max(initial=0) > most)

    @cached_property
    def signs(self) -> np.ndarray:
        """Return 1 for a cell whose sides point outwards, -1 for inwards, 0 for a flat one."""
        if self.thick is not None:
            return reduce(np.multiply.outer, self.thick).ravel() * np.int8(self.sign)
        if self.reference is None:
            return np.full(self.n_cells, self.sign, np.int8)
        return np.sign(self.reference[1]).astype(np.int8)

    @property
    def is_lattice(self) -> bool:
        """Return whether index arithmetic tells who touches whom, as in a grid and its moves."""
        return self.structured and self.reference is None

    @cached_property
    def connectivity(self) -> Connectivity:
        offsets, sides = self.cells.offsets, self.sides
        same, pairs = None, np.empty((0, 2), INDEX)
        if self.is_lattice:
            across = structured.cells_across(self.shape, self.periodic, self.poles)
            twins, node_cells = structured.twin_sides(across, self.dim), self.node_cells
            same = self._joined_nodes
        elif self.many_sided and self.reference is not None:
            apart = np.ones(self.n_points, bool)
            apart[self.cells.nodes[np.repeat(self.signs != 0, np.diff(offsets))]] = False
            same = borders.equal_points(self.reference[0], apart)
            node_cells = node_cells_of(offsets, same[self.cells.nodes], self.n_points)
            twins, across = borders.match_sides(sides, same)
        else:
            node_cells = node_cells_of(offsets, self.cells.nodes, self.n_points)
            twins, across = match_sides(sides, node_cells, self.dim)
        unmatched = seams.take_sides(sides, indices(twins == UNMATCHED))
        if self.reference is None or len(unmatched.sides) == 0:
            return Connectivity(same, node_cells, twins, across, unmatched, pairs)

        points, volumes = self.reference
        welded = unmatched
        # Equal points first, as if they were shared. Most meshes have no near ones, of either kind.
        for weld in (seams.copies, seams.duplicates, self._welds):
            if len(unmatched.sides) == 0 or self.many_sided:
                break
            if weld is seams.duplicates and self._welds(welded, points) is None:
                break
            found = weld(welded, points)
            if found is not None:
                same = found if same is None else found[same]
                node_cells = node_cells_of(offsets, same[self.cells.nodes], self.n_points)
                joined = sides._replace(nodes=same[sides.nodes])
                twins, across = match_sides(joined, node_cells, self.dim)
                unmatched = seams.take_sides(sides, indices(twins == UNMATCHED))
                welded = unmatched._replace(
                    faces=Cells(unmatched.faces.offsets, same[unmatched.faces.nodes])
                )
        if self.many_sided:
            pairs = borders.contacts(sides, unmatched, points, volumes, self.space)
        elif len(unmatched.sides):
            pairs = seams.contacts(unmatched, points, volumes, self._gauge(unmatched), self.space)
        if len(pairs):  # A cell counts the points of the sides that it touches among its own.
            packed, places = rows(unmatched.faces.offsets, pairs[:, 1])
            cells = np.concatenate([owners(offsets), unmatched.cells[pairs[owners(packed), 0]]])
            touched = unmatched.faces.nodes[places]
            nodes = np.concatenate([node_cells.nodes, touched if same is None else same[touched]])
            node_cells = node_cells_of(*_lists(cells, nodes, self.n_cells), self.n_points)
        outer = seams.take_sides(sides, np.delete(unmatched.sides, pairs[:, 0]))
        return Connectivity(same, node_cells, twins, across, outer, unmatched.cells[pairs])

    @cached_property
    def node_cells(self) -> NodeCells:
        if not self.is_lattice:
            return self.connectivity.node_cells
        same, nodes = self._joined_nodes, self.cells.nodes
        return node_cells_of(
            self.cells.offsets, nodes if same is None else same[nodes], self.n_points
        )

    @cached_property
    def _joined_nodes(self) -> Indices | None:
        joined = any(self.periodic) or any(self.poles)
        return structured.joined_nodes(self.shape, self.periodic, self.poles) if joined else None

    @cached_property
    def cell_neighbours(self) -> CellNeighbours:
        if self.is_lattice:
            targets = structured.cells_across(self.shape, self.periodic, self.poles)
            count = 2 * self.dim
            sides = indices(targets < 0)
            outer = (
                targets[sides] == UNMATCHED
            )  # Across a pole a cell finds itself, which is harmless.
            targets[sides] = np.where(outer, -np.cumsum(outer), sides // count)
            return CellNeighbours(np.arange(0, len(targets) + 1, count, dtype=INDEX), targets)
        connectivity = self.connectivity
        targets = connectivity.across.copy()
        kept = targets >= 0
        targets[connectivity.boundary.sides] = ~np.arange(len(connectivity.boundary.sides))
        kept[connectivity.boundary.sides] = True
        if kept.all() and not self.many_sided:
            return CellNeighbours(self.sides.first, targets)
        cells = np.concatenate([owners(self.sides.first)[kept], connectivity.contacts[:, 0]])
        targets = np.concatenate([targets[kept], connectivity.contacts[:, 1]])
        lists = borders.distinct_neighbours if self.many_sided else _lists
        return CellNeighbours(*lists(cells, targets, self.n_cells))

    @cached_property
    def face_table(self) -> FaceTable:
        twins = self.connectivity.twins
        leading = indices((twins > np.arange(len(twins), dtype=INDEX)) | (twins == UNMATCHED))
        _, firsts, faces = seams.take_sides(self.sides, leading)
        of_sides = np.full(len(twins), -1, INDEX)
        of_sides[leading] = 2 * np.arange(len(leading))
        matched = leading[twins[leading] >= 0]
        of_sides[twins[matched]] = of_sides[matched] + 1
        cells = np.column_stack([firsts, self.connectivity.across[leading]])
        return FaceTable(faces, cells, of_sides)

    @cached_property
    def open_faces(self) -> Indices:
        """Return the faces of the table that have one cell."""
        return indices(self.face_table.cells[:, 1] < 0)

    @cached_property
    def neighbours(self) -> Indices:
        """Return the two cells of each inner face of the table, and then of each contact."""
        cells, contacts = self.face_table.cells, self.connectivity.contacts
        return np.vstack([cells[cells[:, 1] >= 0], contacts[contacts[:, 0] < contacts[:, 1]]])

    @cached_property
    def of_boxes(self) -> bool:
        """Return whether every cell has the corners of a box."""
        return self.structured or bool((np.diff(self.cells.offsets) == 2**self.dim).all())

    @cached_property
    def most_sides(self) -> int:
        return int(np.diff(self.sides.first).max())

    @cached_property
    def widest_side(self) -> int:
        """Return the most points that any side has."""
        return int(np.diff(self.sides.offsets).max())

    @cached_property
    def components(self) -> tuple[int, Indices]:
        """Return the number of connected components, and the component of each cell."""
        if self.structured or self.n_cells == 1:
            return 1, np.zeros(self.n_cells, INDEX)
        every, cells = np.ones(self.n_cells, bool), self.cells
        found = components(cells.offsets, cells.nodes, self.n_points, every)
        if found[0] <= 1:  # Points that coincide could join no more.
            return found
        # Copies of unshared points often do, and need no search, unless that has been made.
        if self.reference is not None and "connectivity" not in vars(self):
            same = seams.copies_among(indices(np.bincount(cells.nodes) == 1), self.reference[0])
            if same is not None:
                found = components(cells.offsets, same[cells.nodes], self.n_points, every)
                if found[0] == 1:
                    return found
        return components(self.node_cells.offsets, self.node_cells.nodes, self.n_points, every)

    @cached_property
    def has_volume(self) -> Flags | None:
        """Return which cells have a volume; None if all do."""
        plain = self.reference is None and self.thick is None
        return None if plain or self.signs.all() else self.signs != 0

    @cached_property
    def structured_boundary(self) -> seams.BoundaryFaces | None:
        """Return the boundary faces of a 2D structured mesh with no seam, by index; else None."""
        if not self.structured or self.dim != 2 or any(self.periodic) or self.space.curved:
            return None
        faces = structured.boundary_faces(*self.shape)
        if self.reference is None:
            return faces
        (points, volumes), ny = self.reference, self.shape[1]
        steps = np.array([0, ny + 1, ny + 2, 1], INDEX)
        corners = (faces.cells + faces.cells // ny)[:, None] + steps
        each = np.arange(len(corners) + 1, dtype=INDEX)
        sides = sides_of(Cells(4 * each, corners.ravel()), 2)  # Only the boundary's cells.
        gauge = self.space.gauge(sides, each[:-1], points, volumes[faces.cells])
        if seams.welds(faces, points, gauge) is not None:
            return None
        return None if len(seams.contacts(faces, points, volumes, gauge, self.space)) else faces

    def has_cells_of(self, other: "Topology") -> bool:
        """Return whether the two list the same cells, turning the same way."""
        if other is self or self.rings or other.rings:
            return other is self
        if (self.shape, self.n_points, self.dim) != (other.shape, other.n_points, other.dim):
            return False
        if self.space.name != other.space.name or not np.array_equal(self.periods, other.periods):
            return False
        if self.space.curved and (
            self.space != other.space or not (self.reference and other.reference)
        ):
            return False
        if self.structured and other.structured and not self.space.curved:
            return self.sign == other.sign and self.has_volume is None and other.has_volume is None
        return (
            np.array_equal(self.cells.nodes, other.cells.nodes)
            and np.array_equal(self.cells.offsets, other.cells.offsets)
            and np.array_equal(self.sides.nodes, other.sides.nodes)
            and np.array_equal(self.signs, other.signs)
        )

    def _gauge(self, unmatched: seams.BoundaryFaces) -> seams.Gauge:
        assert self.reference is not None
        points, volumes = self.reference
        return self.space.gauge(self.sides, unmatched.cells, points, volumes[unmatched.cells])

    def _welds(self, unmatched: seams.BoundaryFaces, points: Floats) -> Indices | None:
        return seams.welds(unmatched, points, self._gauge(unmatched))


def _lists(owner: Indices, entries: Indices, count: int) -> tuple[Indices, Indices]:
    order = np.argsort(owner, kind="stable")
    return offsets_from(np.bincount(owner, minlength=count)), entries[order]
