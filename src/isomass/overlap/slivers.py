"""Pieces for donors that are too thin to clip, though they may hold any amount."""

import numpy as np

from isomass.mesh.cells import Cells
from isomass.mesh.geometry import Geometry
from isomass.mesh.topology import Topology
from isomass.overlap.intersect import intersect
from isomass.overlap.pieces import Pieces
from isomass.support.arrays import EPSILON, INDEX, Indices


def place_slivers(source: Geometry, target: Geometry, slivers: Indices, pieces: Pieces) -> None:
    """Add to `pieces` each of the `slivers`, whole, in the target cells at its centroid."""
    dim = source.dim
    size = 4096 * EPSILON * np.abs([source.extent, target.extent]).max()
    corners = size * (np.eye(dim + 1, dim) - 1 / (dim + 1))
    centres = source.centroids[slivers, None]
    if source.space.curved:
        centres = centres / np.linalg.norm(centres, axis=2, keepdims=True)
        corners = corners @ source.bases[slivers]
    points = (centres + corners).reshape(-1, source.n_coordinates)
    nodes = np.arange(len(points) + 1, dtype=INDEX)
    cells = Cells(nodes[:: dim + 1].copy(), nodes[:-1])
    probes = Topology(dim, len(points), cells, space=source.space.for_polygons())
    found = intersect(Geometry.first(probes, points), target, 0)
    (probe, target_cells), shares = found.pairs(), found.moments()[:, 0]
    moments = np.zeros((len(probe), pieces.width))
    moments[:, 0] = source.volumes[slivers[probe]] * shares / np.bincount(probe, shares)[probe]
    pieces.add(slivers[probe], target_cells, moments)
