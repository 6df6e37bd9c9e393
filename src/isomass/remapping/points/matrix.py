"""The unlimited remap to or from points, as a sparse matrix."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array

from isomass.remapping.matrix import piece_means
from isomass.remapping.points.places import Place
from isomass.remapping.weights import Weights
from isomass.support.arrays import Indices, ratio

if TYPE_CHECKING:
    from isomass.remapping.points.backend import PointRemapper


def matrix_of(backend: "PointRemapper", weights: Weights) -> csr_array:
    """Return the map from the user's flat source field to the flat target field."""
    ours, theirs, width, options = backend.ours, backend.theirs, backend.width, backend.options
    if ours.on_points:
        elements, corners = ours.elements, _picking(ours.points, ours.count)
        basis = elements.basis if options.degree else elements.shares[:, None]
        basis = basis * weights.reconstructor.valid[elements.cells, None]
        rows = (width * elements.cells[:, None].astype(np.int64) + np.arange(width)).ravel()
        fit = csr_array(
            (basis.ravel(), (rows, ours.points.repeat(width))),
            (width * len(elements.mesh), ours.count),
        )
        volumes = corners.T @ elements.volumes
    else:
        fit = weights.reconstructor.inner_fit.matrix() @ _picking(_order(ours), ours.count)
        volumes = backend.source.volumes
    matrix, sizes = piece_means(weights, width) @ fit, weights.volumes
    if theirs.on_points:
        step = backend.to_nodes(weights, width)
        average, spread, rises = step.matrices(backend.kept)
        matrix = spread @ matrix + (rises @ fit) * bool(options.degree)
        if backend.kept.any():
            matrix += diags_array(1.0 * backend.kept) @ corners
        matrix, sizes = average @ matrix, step.sizes
    matrix = _picking(theirs.slots, theirs.size) @ matrix
    if options.extensive:
        sizes = theirs.scattered(sizes, 0.0) * theirs.amount_shares
        matrix = diags_array(sizes) @ matrix @ diags_array(ratio(1.0, volumes, 0.0))
    matrix = matrix.tocsr()
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _order(place: Place) -> Indices:
    return np.arange(place.count, dtype=np.int32) if place.user.order is None else place.user.order


def _picking(entries: Indices, count: int) -> csr_array:
    """Return the matrix that takes these entries of a vector, and nothing for -1."""
    rows = np.flatnonzero(entries >= 0)
    return csr_array((np.ones(len(rows)), (rows, entries[rows])), (len(entries), count))
