"""Labels, such as materials or kinds of land: each target cell takes the one that covers most."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, diags_array

from isomass.errors import InputError
from isomass.remapping.inputs import Stack
from isomass.remapping.min_coverage import falls_short
from isomass.remapping.overlaps import Overlaps
from isomass.support.arrays import ratio

if TYPE_CHECKING:
    from isomass.remapping.remapper import Backend

_DIGITS = 10  # Shares that agree so far are a tie.


def shares_of(overlaps: Overlaps) -> csr_array:
    """Return the share of each target cell that each source cell covers."""
    if overlaps.shared and overlaps.options.geometry != "exact":  # Swept regions are no overlaps.
        exact = replace(overlaps.options, geometry="exact", degree=0, sharpen=False)
        overlaps = Overlaps(overlaps.source, overlaps.target, exact)
    weights, pieces, target = overlaps.weights(None), overlaps.pieces, overlaps.target
    donors, targets = pieces.pairs()
    shape = len(target), len(overlaps.source)
    volumes = coo_array((pieces.moments()[:, 0], (targets, donors)), shape).tocsr()
    rows = np.arange(len(target))
    rows[weights.flat] = weights.stand_ins
    return (diags_array(ratio(1.0, target.volumes, 0.0)) @ volumes).tocsr()[rows]


def remap_labels(backend: "Backend", labels: ArrayLike) -> np.ndarray:
    """Do the work of `Remapper.majority`."""
    backend.options.require_cells("majority")
    try:
        given: np.ma.MaskedArray = np.ma.asarray(labels)
    except (TypeError, ValueError) as error:
        raise InputError(f"labels must be a regular array ({error})") from None
    if given.dtype.kind not in "biufSU":
        raise InputError(f"labels must be numbers, flags or text, not {given.dtype.name}")
    real = given.dtype.kind == "f"
    gaps = np.ma.getmaskarray(given) | (real and np.isnan(given.data))
    stack = Stack.of(gaps, "labels", backend.source).shape
    rows = np.ma.masked_array(given.data, gaps).reshape(math.prod(stack), len(backend.source))
    vote = backend.voting(partial(_majority, backend.options.min_coverage))
    new = np.ma.masked_array(np.zeros((len(rows), len(backend.target)), given.dtype), True)
    for k in range(len(rows)):
        new[k] = vote(rows[k])
    new = new.reshape(*stack, *backend.target.topology.shape)
    return new.filled(np.nan) if real else new if np.ma.is_masked(new) else new.data


def _majority(least: float, shares: coo_array, labels: np.ma.MaskedArray) -> np.ma.MaskedArray:
    values, codes = np.unique(labels.data, return_inverse=True)
    valid = ~np.ma.getmaskarray(labels)[shares.col] & (shares.data > 0)
    entries = (shares.data[valid], (shares.row[valid], codes[shares.col[valid]]))
    totals = coo_array(entries, shape=(shares.shape[0], len(values))).tocsr().tocoo()
    coverage = np.bincount(totals.row, totals.data)[totals.row]
    order = np.lexsort((totals.col, -np.round(totals.data / coverage, _DIGITS), totals.row))
    best = order[np.diff(totals.row[order], prepend=-1) != 0]
    best = best[~falls_short(coverage[best], least)]
    result = np.ma.masked_array(np.zeros(shares.shape[0], labels.dtype), mask=True)
    result[totals.row[best]] = values[totals.col[best]]
    return result
