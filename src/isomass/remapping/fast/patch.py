"""A small move of a large mesh: remap the part round the moved cells, and copy the rest."""

from collections.abc import Callable

import numpy as np

from isomass.mesh.connectivity import grown
from isomass.mesh.geometry import Geometry, TangledError
from isomass.mesh.submesh import take_cells
from isomass.mesh.topology import Topology
from isomass.overlap.motion import moved_points, moves_widely
from isomass.reconstruction.least_squares import RINGS
from isomass.remapping.field import RemappedField, SourceField
from isomass.remapping.options import Options
from isomass.support.arrays import INDEX, Floats, Indices, indices, rows
from isomass.support.buffer_pool import BufferPool

Engine = Callable[[list[SourceField]], list[RemappedField]]

_SMALL = 2048  # A mesh with fewer cells is remapped whole sooner than a patch is cut from it.


class Patch:
    """The remap of `cells`, which hold every cell that moved and all of their stencils."""

    def __init__(
        self, cells: Indices, volumes: Floats, engine: Engine | None, buffers: BufferPool
    ) -> None:
        self.cells, self.volumes, self.engine, self.buffers = cells, volumes, engine, buffers

    def __call__(self, fields: list[SourceField]) -> list[RemappedField]:
        if self.engine is None:
            return [self._embed(field, None) for field in fields]
        parts = self.engine(
            [SourceField.of(f.values[self.cells], self.volumes, f.place) for f in fields]
        )
        return [self._embed(*pair) for pair in zip(fields, parts, strict=True)]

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
    engine_of: Callable[[Geometry, Geometry, Options], Engine],
) -> Patch | None:
    """The patch of a move, if one pays and gives the whole mesh's answer."""
    topology = source.topology
    if options.kind != "local" or moves_widely(source, target, 0.25):
        return None
    moved = moved_points(source, target)
    if not moved.any():
        return Patch(np.empty(0, INDEX), np.empty(0), None, topology.buffers)
    if len(source) < _SMALL or any(topology.periodic):
        return None
    margin = RINGS.get(options.degree, 1)
    cut = _cut_box if topology.structured_boundary is not None else _cut_cells
    found = cut(topology, moved, margin)
    if found is None:
        return None
    cells, nodes, part, on_outline = found
    if on_outline and options.boundary is not None:
        return None
    try:
        old = Geometry.first(part, source.points[nodes])
        new = Geometry(part, target.points[nodes])
        engine = engine_of(old, new, options.without_boundary())
        volumes = topology.buffers.empty(len(source))
        volumes[:] = source.volumes
        volumes[cells] = new.volumes
    except TangledError:
        return None  # The whole mesh names the cell.
    target.__dict__.setdefault("volumes", volumes)
    return Patch(cells, old.volumes, engine, topology.buffers)


Cut = tuple[Indices, Indices, Topology, bool] | None


def _cut_box(topology: Topology, moved: np.ndarray, margin: int) -> Cut:
    """The smallest lattice round the moved nodes: its cells, its nodes, its topology, and whether
    it reaches the outline."""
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
    part = Topology(2, len(i) * len(j), (len(i) - 1, len(j) - 1))
    on_outline = i[0] == 0 or j[0] == 0 or i[-1] == nx or j[-1] == ny
    return (
        (i[:-1, None] * ny + j[:-1]).ravel(),
        (i[:, None] * (ny + 1) + j).ravel(),
        part,
        on_outline,
    )


def _cut_cells(topology: Topology, moved: np.ndarray, margin: int) -> Cut:
    """As `_cut_box`, for rings of cells round the moved points."""
    stars, same = topology.node_cells, topology.connectivity.same
    points = indices(moved) if same is None else same[moved]
    members = np.zeros(topology.n_cells, bool)
    members[stars.cells[rows(stars.node_offsets, points)[1]]] = True
    members = grown(stars, members, margin)
    cells = indices(members)
    if not 0 < len(cells) <= 0.15 * len(members):
        return None
    taken, nodes = take_cells(topology, cells)
    part = Topology(topology.dim, len(nodes), taken)
    return cells, nodes, part, bool(members[topology.connectivity.boundary.cells].any())
