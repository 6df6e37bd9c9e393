"""How deep a rank's halo is: it holds all that the results of its owned cells depend on.

A *ring* is the cells that share a point with the last. A rank holds the limiter's rings of target
cells round its own, and their donors. Donors need their stencils, and all their target cells, to
know whether they are covered and to be limited.
"""

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.owned import OwnedCells, WorkingMesh
from isomass.distributed.partition import partition
from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.mesh.topology import Topology
from isomass.reconstruction.stencils import RINGS
from isomass.remapping.coverage import max_coordinate
from isomass.remapping.options import Options

# At a hanging node a cell counts a larger neighbour's points among its own. A ring then reaches
# over that neighbour and another such cell: three layers of boxes.
_HANGING = 3
# A flat cell has far less than this share of the square or cube on the greatest coordinate.
_FLAT = 1e-12


def working_meshes(
    comm: MpiCommunicator,
    meshes: tuple[Geometry, Geometry],
    kinds: list[Topology],
    options: Options,
) -> tuple[WorkingMesh, WorkingMesh]:
    """Return this rank's working meshes, from every rank's part of the source and the target."""
    runs = partition(comm, meshes, kinds[0].n_coordinates)
    owned = [
        OwnedCells(comm, mesh, runs.pop(0), kind) for mesh, kind in zip(meshes, kinds, strict=True)
    ]
    working = _with_halos(owned[0], owned[1], options, [1, 1])
    if any(side.mesh.copies is not None for side in working):
        raise InputError("two ranks give one cell with different round-off: give it once")
    source, target = (side.mesh for side in working)
    asked = comm.any(_reads_target_rings(source, target, options))
    hanging = [_has_contacts(source), asked and _has_contacts(target)]
    layers = [_HANGING if count else 1 for count in comm.sum(np.array(hanging, float))]
    return working if max(layers) == 1 else _with_halos(owned[0], owned[1], options, layers)


def _has_contacts(mesh: Geometry) -> bool:
    return len(mesh.topology.connectivity.contacts) > 0


def _reads_target_rings(source: Geometry, target: Geometry, options: Options) -> bool:
    """Return whether a result can depend on which target cells are neighbours.

    With the local method that is so only where mass spills over the user's own bounds, and where a
    flat cell takes a neighbour's value. Otherwise the target's sides need never be matched.
    """
    if not (options.limiter.local and isinstance(options.bounds, str)):
        return True
    return bool(target.sections.min() <= _FLAT * max_coordinate(source, target) ** target.dim)


def _with_halos(
    source: OwnedCells, target: OwnedCells, options: Options, layers: list[int]
) -> tuple[WorkingMesh, WorkingMesh]:
    """Grow both halos anew. A ring spans `layers[0]` layers of touching boxes in the source, and
    `layers[1]` in the target."""
    source.send_lists, target.send_lists, bounds = {}, {}, options.bounds_kind
    near = target.grow_halo(target.beside(target), layers[1] * (options.limiter.halo_rings or 1))
    donors = source.grow_halo(np.vstack([target.beside(source), near]), 1)
    target.grow_halo(np.vstack([source.beside(target), donors]), 1)
    depth = max(
        RINGS.get(options.degree, 0), RINGS.get(bounds.degree, 0) + bounds.rings * layers[0]
    )
    depth = max(depth, (RINGS[2] + 3 * layers[0]) * options.sharpen)
    source.grow_halo(np.vstack([source.beside(source), donors]), depth)
    return source.working_mesh(), target.working_mesh()
