"""The excess of pieces whose donor holds a jump: a steep ramp stands in for its polynomial.

No piece is cut. Across the ramp each counts as uniform, with its own mean and variance, and the
ramp is put where the donor keeps its mass. So this knows no geometry, and serves every dimension
and space.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isomass.limiters.local import PieceList
from isomass.reconstruction.jumps import Jumps, gradients_at
from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor
from isomass.support.arrays import INDEX, Flags, Floats, Indices, indices, offsets_from, ratio
from isomass.support.jit import inline, kernel_noalloc
from isomass.support.threads import run_blocks

_RAMP = 0.25  # The width of the ramp, as a share of the donor's.
_HALVINGS = 10


class _Spans(NamedTuple):
    """Donor `d` has the pieces `offsets[d]:offsets[d + 1]`, which lie so across its ramp."""

    offsets: Indices
    weights: Floats
    middles: Floats
    halves: Floats


def with_jumps(fits: Sequence[Reconstruction]) -> Flags:
    """Return which donors hold a jump in any of the fields."""
    return np.max([_jumps(fit).certainty for fit in fits], axis=0) > 0


def sharpen(
    donors: Reconstructor,
    fits: Sequence[Reconstruction],
    cells: Indices,
    listed: PieceList,
    moments: Floats,
) -> None:
    """Change the excess of the `listed` pieces, which have these `moments` and the donors `cells`.

    Linked fields share the ramp of the one that jumps most, each by its own slope along that.
    """
    certainty, low, high = np.array([[a[cells] for a in _jumps(fit)] for fit in fits]).swapaxes(
        0, 1
    )
    held = indices(certainty.max(axis=0) > 0)
    if len(held) == 0:
        return
    leader = np.where(certainty > 0, certainty * (high - low), -1)[:, held].argmax(axis=0)
    certainty, low, high = (table[leader, held] for table in (certainty, low, high))
    values = np.array([fit.values[cells[held]] for fit in fits])[leader, np.arange(len(held))]
    gradients = np.array(
        [gradients_at(donors.mesh, donors.visible(fit.values), cells[held]) for fit in fits]
    )
    dim, normals = donors.mesh.dim, gradients[leader, np.arange(len(held))]
    normals = normals[:, :dim] * ratio(1.0, np.abs(normals).max(axis=1, keepdims=True), 0.0)
    slopes = np.einsum("knd,nd->kn", gradients[..., :dim], normals)
    heights = ratio(slopes, slopes[leader, np.arange(len(held))], 0.0) * (high - low)

    numbers = np.full(len(cells), -1, INDEX)
    numbers[held] = np.arange(len(held))
    chosen = indices(numbers[listed.donors] >= 0)
    chosen = chosen[np.argsort(numbers[listed.donors[chosen]], kind="stable")]
    donor, (i, j) = numbers[listed.donors[chosen]], np.triu_indices(dim)
    squares = normals[:, i] * normals[:, j] * np.where(i == j, 1, 2)
    own = (squares * donors.mesh.second_moments[cells[held]][:, i, j]).sum(axis=1)[donor]
    means = ratio(moments[chosen, 1:], moments[chosen, :1], 0.0)
    middles = (means[:, :dim] * normals[donor]).sum(axis=1)
    variances = np.clip((means[:, dim:] * squares[donor]).sum(axis=1) - middles**2, 0, 3 * own)
    halves = np.sqrt(3 * (variances + _RAMP**2 * own)) + 1e-300
    offsets = offsets_from(np.bincount(donor, minlength=len(held)))
    spans = _Spans(offsets, listed.weights[chosen], middles, halves)
    profile = np.empty(len(chosen))
    run_blocks(_place_ramps, len(held), spans, (values - low) / (high - low), profile, block=2048)
    ramps = heights[:, donor] * spans.weights * profile
    listed.excess[:, chosen] += certainty[donor] * (ramps - listed.excess[:, chosen])


def _jumps(fit: Reconstruction) -> Jumps:
    assert fit.jumps is not None
    return fit.jumps


@inline
def _fill_shares(spans: _Spans, first: int, last: int, place: float, shares: Floats) -> float:
    """Fill each piece's share beyond a ramp at `place`, and return their weighted sum."""
    total = 0.0
    for p in range(first, last):
        shares[p] = min(max(0.5 + 0.5 * (spans.middles[p] - place) / spans.halves[p], 0.0), 1.0)
        total += spans.weights[p] * shares[p]
    return total


@kernel_noalloc
def _place_ramps(start: int, stop: int, spans: _Spans, fractions: Floats, profile: Floats) -> None:
    """Fill `profile` with each piece's share on the high side, less its donor's `fraction`."""
    for donor in range(start, stop):
        first, last, fraction = spans.offsets[donor], spans.offsets[donor + 1], fractions[donor]
        near, far, whole, total = np.inf, -np.inf, 0.0, 0.0
        for p in range(first, last):
            if spans.weights[p] > 0:
                near = min(near, spans.middles[p] - spans.halves[p])
                far, whole = max(far, spans.middles[p] + spans.halves[p]), whole + spans.weights[p]
        for _ in range(_HALVINGS):
            place = 0.5 * (near + far)
            total = _fill_shares(spans, first, last, place, profile)
            near, far = (place, far) if total > fraction * whole else (near, place)
        for p in range(first, last):  # Shrink the side that has too much.
            if not 0 < fraction < 1 or not whole > 0:
                profile[p] = 0.0
            elif total > fraction * whole:
                profile[p] = fraction * (profile[p] * whole / total - 1)
            else:
                profile[p] = (1 - fraction) * (1 - (1 - profile[p]) * whole / (whole - total))
