"""A small move of a large mesh: remap the part round the moved cells, and copy the rest."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isomass.mesh.connectivity import grown
from isomass.mesh.geometry import Geometry, TangledError
from isomass.mesh.submesh import take_cells
from isomass.mesh.topology import Topology
from isomass.overlap.motion import moved_points, moves_widely
from isomass.reconstruction.reconstructor import SourceField
from isomass.reconstruction.stencils import RINGS
from isomass.remapping.options import Options
from isomass.remapping.plan import RemapPlan
from isomass.remapping.records import RemappedField, source_field
from isomass.support.arrays import INDEX, NO_INDICES, Indices, indices, rows
from isomass.support.buffer_pool import BufferPool

_SMALL = 2048  # A mesh with fewer cells is remapped whole sooner than a patch is cut from it.


class Patch(NamedTuple):
    """The `plan` of some `cells`, which hold every cell that moved and all of their stencils."""

    cells: Indices
    plan: RemapPlan | None  # None if nothing moved
    buffers: BufferPool

    def remap(self, fields: list[SourceField]) -> list[RemappedField]:
        """Remap the patch, and copy the rest."""
        if self.plan is None:
            return [self._embed(field, None) for field in fields]
        volumes = self.plan.source.volumes
        parts = self.plan.remap(
            [source_field(f.values[self.cells], volumes, f.place) for f in fields]
        )
        return list(map(self._embed, fields, parts))

    def _embed(self, field: SourceField, part: RemappedField | None) -> RemappedField:
        values, nothing = self.buffers.empty(len(field.values)), np.empty(0)
        values[:] = field.values
        patch, mass = (self.cells, field.values), field.mass
        if part is None:
            return RemappedField(values, nothing, nothing, None, mass, mass, 0.0, 0, patch)
        values[self.cells] = part.values
        lower, upper, coverage = (part.whole(name) for name in ("lower", "upper", "coverage"))
        masses = (mass, mass + (part.mass_after - part.mass_before), part.mass_outside)
        return RemappedField(values, lower, upper, coverage, *masses, part.iterations, patch)


def patch_of(
    source: Geometry,
    target: Geometry,
    options: Options,
    plan_of: Callable[[Geometry, Geometry, Options], RemapPlan],
) -> Patch | None:
    """Return the patch of a move, if one pays and gives the whole mesh's answer."""
    topology = source.topology
    if not options.bounds_kind.nearest or moves_widely(source, target, 0.25):
        return None
    moved = moved_points(source, target)
    if not moved.any():
        return Patch(NO_INDICES, None, topology.buffers)
    if len(source) < _SMALL or any(topology.periodic):
        return None
    margin = RINGS.get(options.degree, 1)
    cut = _cut_box if topology.structured_boundary is not None else _cut_cells
    found = cut(topology, moved, margin)
    if found is None:
        return None
    cells, nodes, part, on_boundary = found
    if on_boundary and options.boundary is not None:
        return None
    try:
        old = Geometry.first(part, source.points[nodes])
        new = Geometry(part, target.points[nodes])
        plan = plan_of(old, new, replace(options, boundary=None))
        volumes = topology.buffers.empty(len(source))
        volumes[:] = source.volumes
        volumes[cells] = new.volumes
    except TangledError:
        return None  # The whole mesh names the cell.
    target.volumes = volumes  # This spares measuring the cells that did not move.
    return Patch(cells, plan, topology.buffers)


Cut = tuple[Indices, Indices, Topology, bool] | None


def _cut_box(topology: Topology, moved: np.ndarray, margin: int) -> Cut:
    """Return the smallest lattice round the moved nodes: its cells, nodes and topology, and
    whether it reaches the boundary."""
    nx, ny = topology.shape
    grid, spans = moved.reshape(nx + 1, ny + 1), []
    for axis, count in enumerate(topology.shape):
        lines = np.flatnonzero(grid.any(axis=1 - axis))
        spans.append(
            np.arange(
                max(lines[0] - 1 - margin, 0), min(lines[-1] + 2 + margin, count + 1), dtype=INDEX
            )
        )
    i, j = spans
    if len(i) * len(j) > 0.15 * len(moved):
        return None
    part = topology.with_cells(len(i) * len(j), (len(i) - 1, len(j) - 1))
    on_boundary = i[0] == 0 or j[0] == 0 or i[-1] == nx or j[-1] == ny
    return (
        (i[:-1, None] * ny + j[:-1]).ravel(),
        (i[:, None] * (ny + 1) + j).ravel(),
        part,
        on_boundary,
    )


def _cut_cells(topology: Topology, moved: np.ndarray, margin: int) -> Cut:
    """Return the same for rings of cells round the moved points."""
    node_cells, same = topology.node_cells, topology.connectivity.same
    points = indices(moved) if same is None else same[moved]
    members = np.zeros(topology.n_cells, bool)
    members[node_cells.cells[rows(node_cells.node_offsets, points)[1]]] = True
    members = grown(node_cells, members, margin)
    cells = indices(members)
    if not 0 < len(cells) <= 0.15 * len(members):
        return None
    taken, nodes = take_cells(topology, cells)
    part = topology.with_cells(len(nodes), taken)
    return cells, nodes, part, bool(members[topology.connectivity.boundary.cells].any())
