"""What the pieces leave uncovered of each mesh, and which cells may exchange mass."""

from dataclasses import dataclass, field

import numpy as np

from isomass.limiters.problem import ONE_COMPONENT
from isomass.linalg.sums import total
from isomass.mesh.connectivity import merged
from isomass.mesh.geometry import Geometry
from isomass.overlap.moments import cell_moments
from isomass.overlap.pieces import Pieces
from isomass.overlap.slivers import place_slivers
from isomass.remapping.team import Team
from isomass.support.arrays import EPSILON, INDEX, Flags, Floats, Indices, indices, owners, rows

_NONE = np.empty(0, INDEX)


@dataclass
class Cover:
    """For one set of valid donors. By default every cell is covered, and there is one body."""

    weights: Floats  # each receiver's covered volume
    whole: Floats  # the volume of each donor that is all under the target, else 0
    coverage: Floats | None = None  # None if it is 1 everywhere
    partial: Indices = field(default_factory=lambda: _NONE)  # the other valid donors
    taken: Floats = field(default_factory=lambda: np.empty((0, 1)))  # their covered moments
    rests: Floats = field(default_factory=lambda: np.empty(0))  # their other volumes
    count: int = 1
    bodies: Indices = field(default_factory=lambda: ONE_COMPONENT)
    donor_bodies: Indices = field(default_factory=lambda: ONE_COMPONENT)
    flat: Indices = field(default_factory=lambda: _NONE)  # receivers too thin to have pieces
    stand_ins: Indices = field(default_factory=lambda: _NONE)  # a neighbour of each
    noise: float = 0.0  # the share of the volume that counts as covered only within round-off


def full_cover(source: Geometry, target: Geometry) -> Cover:
    """The cover of meshes that share their cells and their outline."""
    count, labels = source.topology.components
    bodies = labels if count > 1 else ONE_COMPONENT
    reach = _reach(source.points[:: len(source.points) // 64 + 1])
    noise = (
        8
        * EPSILON
        * reach
        / float(source.volumes[:: len(source) // 64 + 1].max() or 1) ** (1 / source.dim)
    )
    return Cover(
        target.volumes,
        source.volumes,
        None,
        count=count,
        bodies=bodies,
        donor_bodies=bodies,
        noise=noise,
    )


def share_donors(source: Geometry, target: Geometry, pieces: Pieces, amounts: bool) -> Floats:
    """The volume that each donor gives. The pieces of one that is all under the target, or under
    overlapping cells, are made to add up to it, in place. A sliver may hold any of the `amounts`,
    and so gets a piece though the clipping found none."""
    every, reach = np.arange(len(source), dtype=INDEX), _reach(source.extent, target.extent)
    given = pieces.given(every, pieces.width)
    lost = indices((given[:, 0] <= 0) & (source.volumes > 0)) if amounts else _NONE
    lost = lost[source.volumes[lost] <= skin(source, lost, reach)] if len(lost) else lost
    if len(lost):
        place_slivers(source, target, lost, pieces)
        given = pieces.given(every, pieces.width)
    taken = given[:, 0]
    short = indices((taken > 0) & (taken < source.volumes * (1 - 64 * EPSILON)))
    whole = taken > 0
    whole[short] = source.volumes[short] - taken[short] <= skin(source, short, reach)
    pieces.complete(given, cell_moments(source, pieces.width), whole)
    return np.where(whole, source.volumes, taken)


def cover_of(
    source: Geometry,
    target: Geometry,
    pieces: Pieces,
    taken: Floats,
    valid: Flags,
    team: Team,
    amounts: bool,
) -> Cover:
    """Measure the cover. `taken` is the volume of each donor's pieces. For `amounts` per cell a
    receiver weighs just what its pieces do, with their round-off."""
    reach = _reach(source.extent, target.extent)
    received = np.maximum(pieces.received(valid), 0)
    received[target.volumes == 0] = 0  # A forced sweep may leave something in a flat cell.
    full, flat, stand_ins = _full(target, received, reach)
    cover = Cover(target.volumes, source.volumes, flat=flat, stand_ins=stand_ins)
    if len(flat) or not full.all():
        coverage = np.where(full, 1.0, received / np.where(received > 0, target.volumes, 1))
        cover.weights = coverage * target.volumes
        coverage[flat] = coverage[stand_ins]
        cover.coverage = coverage
    cover.weights = received if amounts else cover.weights

    whole, thin, neighbours = _full(source, taken, reach)
    whole[thin] = valid[neighbours]
    givers, takers = team.own("source", whole.astype(float)), team.own("target", full.astype(float))
    slack = total(givers, np.abs(source.volumes - taken)) + total(
        takers, np.abs(target.volumes - received)
    )
    slack, volume = team.sum(np.array([slack, team.own("target", received).sum()]))
    cover.noise = slack / (volume or 1)
    if not (whole & valid).all():
        cover.whole, cover.partial = source.volumes * (whole & valid), indices(valid & ~whole)
        slots = np.full(len(source), -1, INDEX)
        slots[cover.partial] = np.arange(len(cover.partial))
        cover.taken = pieces.given(slots, pieces.width)
        cover.rests = np.maximum(source.volumes[cover.partial] - cover.taken[:, 0], 0)
    n_ours, ours = team.components("source", source, valid & (taken > 0))
    n_theirs, theirs = team.components("target", target, received > 0)
    if max(n_ours, n_theirs) > 1:
        donors, receivers = pieces.pairs()
        real = valid[donors] & (taken[donors] > 0) & (received[receivers] > 0)
        _find_bodies(cover, donors[real], receivers[real], ours, theirs, team)
    if cover.count > 1:
        cover.donor_bodies[thin] = cover.donor_bodies[neighbours]
    return cover


def _reach(*coordinates: Floats) -> float:
    return max(float(np.abs(array).max()) for array in coordinates)


def skin(mesh: Geometry, cells: np.ndarray, reach: float) -> Floats:
    """The volume of a layer of round-off on the boxes of the `cells`."""
    low, high = np.split(mesh.boxes[cells], 2, axis=1)
    sides = (np.delete(high - low, axis, axis=1).prod(axis=1) for axis in range(mesh.dim))
    return 32 * EPSILON * reach * sum(sides, np.zeros(len(cells)))


def _full(mesh: Geometry, covered: Floats, reach: float) -> tuple[Flags, Indices, Indices]:
    """The cells covered but for a skin of round-off; those that are no more than such a skin and
    have no pieces; and for each of those a neighbour that has."""
    gaps = np.abs(mesh.volumes - covered)
    full = (gaps <= 64 * EPSILON * mesh.volumes) & (covered > 0)
    rest = indices(~full)
    near = rest[gaps[rest] <= skin(mesh, rest, reach)]
    full[near] = covered[near] > 0
    flat = near[covered[near] <= 0]
    if len(flat) == 0:
        return full, flat, flat
    stars = mesh.topology.node_cells
    corners, places = rows(stars.offsets, flat)
    fans, places = rows(stars.node_offsets, stars.nodes[places])
    cells, neighbours = flat[owners(fans[corners])], stars.cells[places]
    distances = ((mesh.centroids[cells] - mesh.centroids[neighbours]) ** 2).sum(axis=1)
    order = np.lexsort((distances, covered[neighbours] <= 0, cells))
    nearest = neighbours[order[fans[corners[:-1]]]]
    return full, flat[covered[nearest] > 0], nearest[covered[nearest] > 0]


def _find_bodies(
    cover: Cover, donors: Indices, receivers: Indices, ours: Indices, theirs: Indices, team: Team
) -> None:
    """Pieces are of one body if their donors hang together (`ours`) and so do their receivers
    (`theirs`), or if they share a donor or a receiver."""
    kinds = ours[donors].astype(np.int64) << 32 | theirs[receivers]
    by_donor, by_receiver = np.full(len(ours), -1), np.full(len(theirs), -1)
    by_donor[donors], by_receiver[receivers] = kinds, kinds
    links = [np.column_stack([np.unique(kinds)] * 2)]
    for others in (by_donor[donors], by_receiver[receivers]):
        links.append(np.unique(np.column_stack([kinds, others])[kinds != others], axis=0))
    count, names, labels = merged(np.vstack(team.gather(np.vstack(links))))
    if count > 1:
        cover.count, cover.bodies = count, labels[np.searchsorted(names, by_receiver)]
        cover.donor_bodies = labels[np.searchsorted(names, by_donor)]
