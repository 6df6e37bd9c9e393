"""Whether the zones of one mesh overlap each other."""

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.zones import outlines_of
from isomass.mesh.zones.sweep_line import faults_of
from isomass.overlap.intersect import intersect

_SLIVER = 1e-6  # The share of the smaller zone that rounded corners may put in another.


def zones_overlap(mesh: Geometry) -> bool:
    """Return whether two zones share more than a sliver. One sweep clears most meshes."""
    zones = outlines_of(mesh)
    if len(mesh) == 1 or not faults_of(zones._replace(first=zones.first[[0, -1]]))[0, 0]:
        return False
    pieces = intersect(mesh, mesh, 0)
    (ours, theirs), shared = pieces.pairs(), pieces.moments()[:, 0]
    smaller = np.minimum(mesh.volumes[ours], mesh.volumes[theirs])
    return bool((shared > _SLIVER * smaller)[ours != theirs].any())
