"""The pieces of two HEALPix meshes of which one refines the other."""

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.overlap.pieces import Pieces, by_target


def whole_children(source: Geometry, target: Geometry, pieces: Pieces) -> Pieces:
    """Return a piece for each small pixel, whole, in its parent.

    The great arcs that stand in for the two meshes' sides differ, and leave slivers between them.
    """
    (donors, targets), moments = pieces.pairs(), pieces.moments()
    small = np.minimum(source.volumes[donors], target.volumes[targets])
    kept = moments[:, 0] > small / 2
    moments = moments[kept] * (small[kept] / moments[kept, 0])[:, None]
    return by_target([(donors[kept], targets[kept], moments)], len(source), len(target))
