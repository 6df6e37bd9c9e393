"""The unlimited remap as a sparse matrix."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, diags_array

from isomass.remapping.plan import RemapPlan


def operator_of(pipeline: RemapPlan) -> Any:
    """The map from source to target values: the pieces' moments times the reconstruction."""
    setup, pieces, n = pipeline.plain, pipeline.pieces[0], len(pipeline.source)
    donors, receivers = pieces.pairs()
    moments, cover = pieces.moments(), setup.cover
    width, received = moments.shape[1], pieces.received(setup.donors.valid)
    columns = (donors[:, None].astype(np.int64) * width + np.arange(width)).ravel()
    integrals = coo_array(
        (moments.ravel(), (np.repeat(receivers, width), columns)), shape=(len(received), n * width)
    )
    scales = np.divide(1, received, out=np.zeros(len(received)), where=received > 0)
    matrix = diags_array(scales) @ integrals.tocsr() @ setup.donors.inner.matrix()
    rows = np.arange(len(received))
    rows[cover.flat] = cover.stand_ins
    matrix = matrix.tocsr()[rows]
    if pipeline.options.extensive:
        volumes = pipeline.source.volumes
        per_volume = np.divide(1, volumes, out=np.zeros(n), where=volumes > 0)
        matrix = (diags_array(cover.weights) @ matrix @ diags_array(per_volume)).tocsr()
    matrix.eliminate_zeros()
    return matrix
