"""Easing the slopes of donors beside a wall, where layers thicken towards it.

Bounds flatten a donor at the wall. A target cell that it shares with the next layer then lacks its
slope but has that layer's, and can be further off than with no slopes at all. The next layer gives
up the share of its excess that brings its target cells nearest to their unlimited values.
"""

import numpy as np

from isomass.limiters.local import Clipped, PieceList, TargetCells, give_back
from isomass.support.arrays import Flags, Floats, indices, ratio
from isomass.support.comm import Halo

_DAMPING = 0.9  # All donors step at once, and none should come out flat.


def ease(
    pieces: PieceList, clipped: Clipped, layers: tuple[Flags, Flags], cells: TargetCells, halo: Halo
) -> None:
    """Change the `pieces` and the `cells` in place, once both hold all that was given back.

    `layers` flag the listed donors that are at the wall, and those next to them.
    """
    outer, inner = (indices(layer[pieces.donors] & (pieces.targets >= 0)) for layer in layers)
    donors, targets, excess = pieces.donors[inner], pieces.targets[inner], pieces.excess[:, inner]
    lost = clipped.masses[:, outer] * (1 - clipped.shares[:, pieces.donors[outer]])
    lacking = _sums(pieces.targets[outer], lost, len(cells.weights))
    offered = _sums(targets, excess, len(cells.weights))  # A layer's donors give way together.
    halo.refresh(lacking, offered)
    changes = ratio(excess, cells.weights[targets], 0.0)
    gains, costs = (
        _sums(donors, masses, len(layers[0])).sum(axis=0)
        for masses in (-changes * lacking[:, targets], np.abs(changes * offered[:, targets]))
    )
    shares = np.tile(_DAMPING * np.clip(ratio(gains, costs, 0.0), 0, 1), (len(excess), 1))
    eased = clipped._replace(
        donors=donors, targets=targets, masses=np.ascontiguousarray(-excess), shares=shares
    )
    give_back(eased, cells, np.empty((2, *cells.values.shape)), halo)
    given = -pieces.excess * shares[:, pieces.donors]
    pieces.excess[:] += given
    pieces.masses[:] += given


def _sums(places: np.ndarray, rows: Floats, count: int) -> Floats:
    return np.array([np.bincount(places, row, count) for row in rows], float)
