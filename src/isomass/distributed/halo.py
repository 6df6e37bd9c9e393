"""How much a rank borrows: all that its home cells' results depend on.

A *star* is the cells that share a point with a cell. A rank holds one star of receivers round its
own, and their donors. Donors need their stencils, and all their receivers, to know whether they are
covered and to be limited.
"""

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.owned import OwnedCells, WorkingMesh
from isomass.distributed.partition import partition
from isomass.mesh.geometry import Geometry
from isomass.reconstruction.least_squares import RINGS
from isomass.remapping.options import Options

_SMOOTH_STARS = 4  # See `smooth_bounds`: agreement, two erosions, and the bounds.
# At a hanging node a cell counts a larger neighbour's points among its own. Its star then reaches
# over that neighbour and another such cell: three rings.
_HANGING = 3


def spread(
    network: MpiCommunicator, meshes: tuple[Geometry, Geometry], dim: int, options: Options
) -> tuple[WorkingMesh, WorkingMesh]:
    """This rank's working meshes, from every rank's part of the source and the target."""
    runs = partition(network, meshes, dim)
    homes = [OwnedCells(network, mesh, runs.pop(0), dim) for mesh in meshes]
    source, target = _borrow(homes[0], homes[1], options, (1, 1))
    contacts = [len(side.mesh.topology.connectivity.contacts) for side in (source, target)]
    hanging = network.sum(np.array(contacts, float)) > 0
    if hanging.any():
        stars = _HANGING if hanging[0] else 1, _HANGING if hanging[1] else 1
        source, target = _borrow(homes[0], homes[1], options, stars)
    return source, target


def _borrow(
    source: OwnedCells, target: OwnedCells, options: Options, stars: tuple[int, int]
) -> tuple[WorkingMesh, WorkingMesh]:
    """`stars` are the rings of cells that a star of each mesh spans."""
    source.lent, target.lent = {}, {}
    near = target.borrow(target.beside(target), stars[1])
    donors = source.borrow(np.vstack([target.beside(source), near]), 1)
    target.borrow(np.vstack([source.beside(target), donors]), 1)
    rings = max(RINGS.get(options.degree, 0), stars[0])
    if options.kind == "smooth":
        rings = RINGS[2] + _SMOOTH_STARS * stars[0]
    source.borrow(np.vstack([source.beside(source), donors]), rings)
    return source.local(), target.local()
