"""The geometry of a remap: how two meshes overlap, by sweeping or by intersection."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.mesh.lone_cells import warn_of_lone_cells
from isomass.mesh.thin import thin_cells
from isomass.overlap.intersect import intersect
from isomass.overlap.motion import unmoved_cells
from isomass.overlap.pieces import Pieces
from isomass.overlap.swept import Swept
from isomass.reconstruction.boundary import Boundary
from isomass.reconstruction.reconstructor import Reconstructor
from isomass.remapping.coverage import complete_donors, full_weights, weights_of
from isomass.remapping.options import Options
from isomass.remapping.weights import Weights
from isomass.support.arrays import NO_INDICES, Flags, Floats, Indices
from isomass.support.cached import cached_property
from isomass.support.comm import NO_HALO, Halo
from isomass.support.memory import require_memory
from isomass.support.threads import run_together

# The bytes that each cell of either mesh takes, by dimension and degree.
_BYTES = {1: (150, 200, 250), 2: (250, 300, 900), 3: (600, 900, 3000)}


def require_room(source: Geometry, target: Geometry, degree: int) -> None:
    """Refuse a remap that cannot fit in memory."""
    needed = _BYTES[source.dim][degree] * float(len(source) + len(target))
    work = f"a remap from {len(source):,} to {len(target):,} cells"
    require_memory(needed, work, "use fewer cells or a lower degree, or spread it over MPI ranks")


def reconstructor_of(
    mesh: Geometry, options: Options, halo: Halo = NO_HALO, moves: bool = True
) -> Reconstructor:
    """Return the stencils of all of a source's cells, with the boundary values of the options.

    All cells of a line or a rectilinear grid are boxes, whose slopes need no test. Those of a
    mesh of quadrilaterals or hexahedra that `moves` are taken to be, as in the fused kernel.
    """
    warn_of_lone_cells(mesh.topology, options.degree, halo)
    boundary = None
    if options.boundary is not None and len(
        (connectivity := mesh.topology.connectivity).boundary.sides
    ):
        faces = connectivity.boundary.faces
        boundary = Boundary(options.boundary, faces, mesh, connectivity.same)
    thin = thin_cells(mesh, halo)
    choices = options.degree, options.bounds_kind, options.limiter.limits_slopes, options.sharpen
    wary = not (mesh.dim == 1 or mesh.axes or (moves and mesh.topology.of_boxes))
    return Reconstructor(mesh, *choices, halo, boundary, thin, wary)


@dataclass(eq=False)
class Overlaps:
    """Two meshes, which share their cells if they share their topology.

    Advection keeps the `stencils` of its mesh for all steps, and allows `disjoint` meshes.
    """

    source: Geometry
    target: Geometry
    options: Options
    source_halo: Halo = NO_HALO
    target_halo: Halo = NO_HALO
    stencils: Reconstructor | None = None
    disjoint: bool = False
    _last_mask: tuple[Flags, Weights] | None = None

    @property
    def shared(self) -> bool:
        return self.source.topology is self.target.topology

    def weights(self, valid: Flags | None) -> Weights:
        """Return the weights for a mask. The last are kept, as a stack often repeats its mask."""
        comm, last = self.source_halo.comm, self._last_mask
        if not comm.any(valid is not None):
            return self._unmasked
        valid = np.ones(len(self.source), bool) if valid is None else valid
        if last is None or comm.any(not np.array_equal(last[0], valid)):
            last = self._last_mask = valid, self._weights(self.reconstructor.only(valid))
        return last[1]

    @cached_property
    def reconstructor(self) -> Reconstructor:
        require_room(self.source, self.target, self.options.piece_degree)
        if not self.shared:  # These can be found side by side.
            ours, theirs = self.source.topology, self.target.topology
            run_together(
                lambda: (ours.components, ours.is_lattice or ours.cell_neighbours),
                lambda: theirs.components,
            )
        return self.stencils or reconstructor_of(
            self.source, self.options, self.source_halo, self.shared
        )

    @cached_property
    def unmoved(self) -> Indices:
        """The cells of which no point moved."""
        return unmoved_cells(self.source, self.target) if self.shared else NO_INDICES

    @cached_property
    def swept(self) -> Swept:
        return Swept(self.source, self.target, self.options.piece_degree)

    @cached_property
    def sweeping(self) -> bool:
        """Whether the overlaps are swept. The local method never takes more from a donor than it
        has, and no region can pass through a cell without volume."""
        geometry, solid = self.options.geometry, self.source.topology.has_volume
        if not (self.shared and self.source.space.allows_sweeps) or geometry == "exact":
            return False
        if geometry == "auto" and not self.swept.closed:
            return False
        if geometry == "swept" and not self.options.limiter.local:
            return True
        flat_stay = solid is None or (~solid).sum() == (~solid[self.unmoved]).sum()
        return self.swept.gentle and bool(flat_stay)

    @property
    def pieces(self) -> Pieces:
        return self._cut[0]

    def exact_pieces(self) -> Pieces:
        """Intersect the meshes."""
        return intersect(self.source, self.target, self.options.piece_degree, self.options.progress)

    @cached_property
    def _cut(self) -> tuple[Pieces, Floats]:
        """The pieces, and the volume of each donor that lies under the target."""
        source, target = self.source, self.target
        if not self.sweeping:
            pieces = self.exact_pieces()
        elif self.swept.closed:
            return self.swept.as_pieces(), source.volumes
        else:
            pieces = self.swept.as_pieces()
        covered = self._complete(pieces)
        if not (self.source_halo.comm.any(covered.any()) or self.disjoint):
            raise InputError(
                f"the meshes do not overlap: the source spans {self._span(source)} and the target "
                f"{self._span(target)}; check their units and their origins"
            )
        return pieces, covered

    def _complete(self, pieces: Pieces) -> Floats:
        return complete_donors(self.source, self.target, pieces, self.options.extensive)

    @cached_property
    def _unmasked(self) -> Weights:
        return self._weights(self.reconstructor)

    def _weights(self, donors: Reconstructor) -> Weights:
        if self.sweeping and donors.mask is None and self.swept.closed:
            overlap = self.pieces if self.options.limiter.local else self.swept
            return full_weights(donors, overlap, self.target)
        weights = Weights(
            donors, self.pieces, self.sweeping, self.target.volumes, self.source.volumes
        )
        weights.target_halo, weights.moving = self.target_halo, self.shared
        return weights_of(
            weights, self.target, self._cut[1], self.options.extensive and not self.shared
        )

    def _span(self, mesh: Geometry) -> str:
        places = mesh.space.shown(mesh.points)
        ends = self.source_halo.comm.span(np.column_stack([places.min(axis=0), places.max(axis=0)]))
        return " x ".join(f"[{low:.8g}, {high:.8g}]" for low, high in ends)

    def __getstate__(self) -> dict[str, Any]:
        """A result keeps its plan. A boundary function may not pickle, so its samples are taken."""
        _ = self.options.boundary and self.reconstructor
        return vars(self)
