"""What the pieces leave uncovered of each mesh, and which cells may exchange mass."""

import warnings
from functools import partial

import numpy as np

from isomass.linalg.sums import total
from isomass.mesh.connectivity import components, merged
from isomass.mesh.geometry import Geometry
from isomass.overlap.moments import cell_moments
from isomass.overlap.pieces import Pieces
from isomass.overlap.slivers import place_slivers
from isomass.overlap.swept import Swept
from isomass.reconstruction.reconstructor import Reconstructor
from isomass.remapping.weights import Weights
from isomass.support.arrays import (
    EPSILON,
    INDEX,
    NO_INDICES,
    Flags,
    Floats,
    Indices,
    distinct,
    indices,
    owners,
    rows,
)
from isomass.support.comm import NO_HALO, Halo

TIE = 1 + 1e-6
"""Of neighbours whose distances differ by less than this factor, the first counts as nearest."""


def full_weights(donors: Reconstructor, overlap: Pieces | Swept, target: Geometry) -> Weights:
    """Return the weights of a sweep that leaves nothing uncovered."""
    source, (count, labels) = donors.mesh, target.topology.components
    weights = Weights(donors, overlap, True, target.volumes, source.volumes, n_components=count)
    weights.components = weights.donor_components = labels if count > 1 else NO_INDICES
    largest = np.abs(source.points[:: len(source.points) // 64 + 1]).max()
    width = float(source.sections[:: len(source) // 64 + 1].max() or 1) ** (1 / source.dim)
    weights.tolerance = 8 * EPSILON * largest / width
    return weights


def complete_donors(source: Geometry, target: Geometry, pieces: Pieces, amounts: bool) -> Floats:
    """Return the volume of each donor that lies under the target.

    The pieces of a donor that is all under it, or under overlapping cells, are made to add up to
    the donor, in place. A sliver may hold any of the `amounts`, so it gets a piece if it has none.
    """
    every, largest = np.arange(len(source), dtype=INDEX), max_coordinate(source, target)
    given = pieces.given(every, pieces.width)
    layer = partial(source.space.tolerance_volumes, source, max_coordinate=largest)
    lost = indices((given[:, 0] <= 0) & (source.volumes > 0)) if amounts else NO_INDICES
    lost = lost[source.volumes[lost] <= layer(lost)] if len(lost) else lost
    if len(lost):
        place_slivers(source, target, lost, pieces)
        given = pieces.given(every, pieces.width)
    covered, whole = given[:, 0], given[:, 0] > 0
    short = indices(whole & (covered < source.volumes * (1 - 64 * EPSILON)))
    whole[short] = source.volumes[short] - covered[short] <= layer(short)
    if target.topology.rings is not None:
        _warn_of_overlaps(np.maximum(covered - source.volumes, 0).sum() / (covered.sum() or 1))
    pieces.complete(given, cell_moments(source, pieces.width), whole)
    return np.where(whole, source.volumes, covered)


def weights_of(weights: Weights, target: Geometry, covered: Floats, amounts: bool) -> Weights:
    """Fill in what the pieces of `weights` leave uncovered, given the donors' `covered` volumes.

    For `amounts` per cell a target cell weighs just what its pieces do, with their round-off.
    """
    pieces, source, valid = weights.pieces, weights.reconstructor.mesh, weights.reconstructor.valid
    source_halo, target_halo = weights.reconstructor.halo, weights.target_halo
    largest, received = max_coordinate(source, target), np.maximum(pieces.received(valid), 0)
    received[target.volumes == 0] = 0  # A forced sweep may leave something in a flat cell.
    full, weights.flat, weights.stand_ins = _full(target, received, largest)
    if len(weights.flat) or not full.all():
        coverage = np.where(full, 1.0, received / np.where(received > 0, target.volumes, 1))
        weights.volumes, weights.coverage = coverage * target.volumes, coverage
        coverage[weights.flat] = coverage[weights.stand_ins]
    weights.volumes = received if amounts else weights.volumes

    whole, flat, stand_ins = _full(source, covered, largest)
    whole[flat] = valid[stand_ins]
    gaps = total(source_halo.owned(whole.astype(float)), np.abs(source.volumes - covered))
    gaps += total(target_halo.owned(full.astype(float)), np.abs(target.volumes - received))
    gaps, volume = source_halo.comm.sum(np.array([gaps, target_halo.owned(received).sum()]))
    weights.tolerance = gaps / (volume or 1)
    if not (whole & valid).all():
        weights.whole, weights.partial = source.volumes * (whole & valid), indices(valid & ~whole)
        slots = np.full(len(source), -1, INDEX)
        slots[weights.partial] = np.arange(len(weights.partial))
        weights.covered = pieces.given(slots, pieces.width)
        weights.rests = np.maximum(source.volumes[weights.partial] - weights.covered[:, 0], 0)

    giving, taking = valid & (covered > 0), received > 0
    n_ours, ours = _components(source, giving, source_halo)
    n_theirs, theirs = _components(target, taking, target_halo)
    if max(n_ours, n_theirs) > 1:
        donors, targets = pieces.pairs()
        real = giving[donors] & taking[targets]
        _join_components(weights, donors[real], targets[real], ours, theirs)
    if weights.n_components > 1:
        weights.donor_components[flat] = weights.donor_components[stand_ins]
    return weights


def max_coordinate(source: Geometry, target: Geometry) -> float:
    return float(np.abs([source.extent, target.extent]).max())


def filled(mesh: Geometry, cells: Indices, covered: Floats, largest: float) -> Flags:
    """Return whether each `covered` volume is that of its cell but for round-off."""
    gaps = mesh.volumes[cells] - covered
    full = gaps <= 64 * EPSILON * covered
    doubtful = indices(~full & (gaps < covered))
    each, places = np.unique(cells[doubtful], return_inverse=True)
    full[doubtful] = gaps[doubtful] <= mesh.space.tolerance_volumes(mesh, each, largest)[places]
    return full & (covered > 0)


def _warn_of_overlaps(share: float) -> None:
    if share > 1e-6:
        warnings.warn(
            f"the target's zones overlap, in at least {100 * share:.2g} % of their area, and share "
            "the mass there: with independent=True each gets its own mean",
            UserWarning,
            stacklevel=2,
        )


def _full(mesh: Geometry, covered: Floats, largest: float) -> tuple[Flags, Indices, Indices]:
    """Return the cells that are covered but for round-off; those that are no more than round-off
    and have no pieces; and for each of those the nearest cell that has, through such cells."""
    gaps = np.abs(mesh.volumes - covered)
    full = (gaps <= 64 * EPSILON * mesh.volumes) & (covered > 0)
    rest = indices(~full)
    near = rest[gaps[rest] <= mesh.space.tolerance_volumes(mesh, rest, largest)]
    full[near] = covered[near] > 0
    flat = near[covered[near] <= 0]
    if len(flat) == 0:
        return full, flat, flat
    stand_ins = np.where(covered > 0, np.arange(len(mesh), dtype=INDEX), INDEX(-1))
    waiting, cells = np.zeros(len(mesh), bool), flat
    waiting[flat] = True
    while len(cells):  # Each round reaches one cell further into a stack of flat ones.
        cells, neighbours = _neighbours(mesh, cells)
        others = stand_ins[neighbours]
        cells, others = cells[others >= 0], others[others >= 0]
        distances = np.linalg.norm(mesh.centroids[cells] - mesh.centroids[others], axis=1)
        cells, starts, slots = np.unique(cells, return_index=True, return_inverse=True)
        nearest = distances <= TIE * np.minimum.reduceat(distances, starts)[slots]
        stand_ins[cells] = np.minimum.reduceat(np.where(nearest, others, len(mesh)), starts)
        waiting[cells] = False
        neighbours = _neighbours(mesh, cells)[1]
        cells = np.unique(neighbours[waiting[neighbours]])
    flat = flat[stand_ins[flat] >= 0]
    return full, flat, stand_ins[flat]


def _neighbours(mesh: Geometry, cells: Indices) -> tuple[Indices, Indices]:
    """Return pairs of one of the `cells` and a cell that shares a point with it."""
    node_cells = mesh.topology.node_cells
    corners, places = rows(node_cells.offsets, cells)
    fans, places = rows(node_cells.node_offsets, node_cells.nodes[places])
    return cells[owners(fans[corners])], node_cells.cells[places]


def _components(mesh: Geometry, members: Flags, halo: Halo) -> tuple[int, Indices]:
    """Number the sets of `members` that hang together, across all processes."""
    members, comm, topology = members.copy(), halo.comm, mesh.topology
    halo.refresh(members)
    if members.all():
        count, labels = topology.components
    else:
        lists = topology.node_cells
        count, labels = components(lists.offsets, lists.nodes, topology.n_points, members)
    if halo is NO_HALO:
        return count, labels
    first = sum(comm.gather(count)[: comm.rank])
    ours, theirs = first + np.arange(count), labels + np.int64(first)
    halo.refresh(theirs)  # A set here is joined to those of its halo's owners.
    copies = indices(members & (halo.owned(np.ones(len(mesh))) == 0))
    pairs = distinct(ours[labels[copies]] << 32 | theirs[copies])
    links = np.column_stack([pairs >> 32, pairs & (2**32 - 1)])
    links = np.vstack(comm.gather(np.vstack([np.column_stack([ours, ours]), links])))
    if len(links) == 0:
        return 0, labels
    total, _, sets = merged(links)
    return total, sets[ours][labels] if count else labels


def _join_components(
    weights: Weights, donors: Indices, targets: Indices, ours: Indices, theirs: Indices
) -> None:
    """Pieces are of one component if their donors hang together (`ours`) and so do their target
    cells (`theirs`), or if they share a donor or a target cell."""
    kinds = ours[donors].astype(np.int64) << 32 | theirs[targets]
    by_donor, by_target = np.full(len(ours), -1), np.full(len(theirs), -1)
    by_donor[donors], by_target[targets] = kinds, kinds
    links = [np.column_stack([np.unique(kinds)] * 2)]
    for others in (by_donor[donors], by_target[targets]):
        links.append(np.unique(np.column_stack([kinds, others])[kinds != others], axis=0))
    count, names, labels = merged(np.vstack(weights.target_halo.comm.gather(np.vstack(links))))
    if count > 1:
        weights.n_components, weights.components = count, labels[np.searchsorted(names, by_target)]
        weights.donor_components = labels[np.searchsorted(names, by_donor)]
