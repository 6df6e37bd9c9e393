"""The unlimited remap as a sparse matrix."""

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from isomass.remapping.overlaps import Overlaps
from isomass.remapping.user_mesh import UserMesh
from isomass.remapping.weights import Weights
from isomass.support.arrays import Flags, ratio


def matrix_of(overlaps: Overlaps, valid: Flags | None = None) -> csr_array:
    """Return the map from `valid` source values to target values: the moments times the fit."""
    weights = overlaps.weights(valid)
    fit = weights.reconstructor.inner_fit
    matrix = (piece_means(weights, fit.width) @ fit.matrix()).tocsr()
    if overlaps.options.extensive:
        per_volume = diags_array(ratio(1.0, overlaps.source.volumes, 0.0))
        matrix = (diags_array(weights.volumes) @ matrix @ per_volume).tocsr()
    matrix.eliminate_zeros()
    return matrix


def piece_means(weights: Weights, width: int) -> csr_array:
    """Return the map from the valid donors' flattened coefficients to the target cells' means."""
    pieces, valid = weights.pieces, weights.reconstructor.valid
    donors, targets = pieces.pairs()
    moments, received = pieces.moments()[:, :width] * valid[donors, None], pieces.received(valid)
    columns = (donors[:, None].astype(np.int64) * width + np.arange(width)).ravel()
    places, shape = (np.repeat(targets, width), columns), (len(received), len(valid) * width)
    means = (
        diags_array(ratio(1.0, received, 0.0)) @ coo_array((moments.ravel(), places), shape).tocsr()
    )
    rows = np.arange(len(received))
    rows[weights.flat] = weights.stand_ins
    return means[rows]


def renumbered(matrix: csr_array, source: UserMesh, target: UserMesh) -> csr_array:
    """Return the matrix of a plan with the rows and columns of the user's meshes."""
    columns = matrix.indices if source.order is None else source.order[matrix.indices]
    ends = np.append(matrix.indptr, matrix.indptr[-1])  # The last row is empty, for broken cells.
    matrix = csr_array((matrix.data, columns, ends), (len(ends) - 1, len(source.mesh)))
    matrix = matrix[target.positions()]
    matrix.sort_indices()
    return matrix
