"""Exact transport between the centres of cells, by POT's network simplex, on ever smaller cells.

It minds neither gaps nor contrast. Its cost is an upper bound for uniform cells, which may move
rigidly, and its potentials give a lower bound as in `corner_bound`. Only the coarsest problem has
all its arcs. A finer one starts with those of the coarser answer, and adds what its duals ask for.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from isomass.errors import ConvergenceError
from isomass.support.arrays import Floats
from isomass.support.jit import kernel_noalloc
from isomass.support.threads import run_blocks
from isomass.wasserstein.bracket import Bracket
from isomass.wasserstein.c_transform import inner
from isomass.wasserstein.overlay import longer_sides, shorter_sides
from isomass.wasserstein.parcel_path import ParcelPath
from isomass.wasserstein.pushforward import Parcels

MOST_CELLS = 25_000  # With mass, in the two densities together.
_FEWEST_CELLS = 500
_DENSE_ARCS = 1_000_000
_MOST_ROUNDS = 12
_SLACK = 0.02  # The duality gap that is left, in squared diagonals of a cell.


class Cloud(NamedTuple):
    """The cells that have mass: their indices, with shape `(n, d)`, and their masses."""

    cells: np.ndarray
    masses: Floats

    @staticmethod
    def gathered(cells: np.ndarray, masses: Floats) -> tuple["Cloud", np.ndarray]:
        """Return the cloud with repeated `cells` summed, and the place of each in it."""
        flat = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
        _, kept, places = np.unique(flat, return_index=True, return_inverse=True)
        return Cloud(cells[kept], np.asarray(np.bincount(places, masses), float)), places

    def shared_out(self, scale: np.ndarray | int, counts: np.ndarray) -> "Cloud":
        """Scale the indices, and share each mass among a block of `counts` cells from there."""
        offsets = np.array(list(itertools.product(*map(range, counts))))
        cells = ((self.cells * scale)[:, None] + offsets).reshape(-1, len(counts))
        return self.gathered(cells, self.masses.repeat(len(offsets)) / len(offsets))[0]

    def at_corners(self) -> "Cloud":
        """Share each mass among the corners of its cell."""
        return self.shared_out(1, np.full(self.cells.shape[1], 2))


class Matching(NamedTuple):
    """A coupling of two clouds on cells of sides `spacing`, and the dual potentials."""

    clouds: list[Cloud]
    spacing: Floats
    flows: sparse.coo_matrix
    potentials: list[Floats]
    cost: float
    rounds: int


def solve_by_simplex(a: Floats, b: Floats, spacing: Floats, bracket: Bracket) -> "CouplingPath":
    """Narrow the bracket until it is sure, or the cells would be too many."""
    clouds = [Cloud(np.argwhere(each), each[each > 0] / each.sum()) for each in (a, b)]
    matching = _match(clouds, spacing, None)
    while True:
        estimate = matching.cost if matching.cost <= bracket.upper else None
        bracket.narrow(_corner_bound(matching), matching.cost, estimate)
        factors = longer_sides(matching.spacing)
        count = sum(len(cloud.masses) for cloud in matching.clouds)
        if (bracket.sure and count >= _FEWEST_CELLS) or count * factors.prod() > MOST_CELLS:
            return CouplingPath(a.shape, spacing, matching)
        clouds = [cloud.shared_out(factors, factors) for cloud in matching.clouds]
        matching = _match(clouds, matching.spacing / factors, matching)


class CouplingPath(ParcelPath):
    """The path on which small cells move rigidly, each to its partners."""

    def __init__(self, shape: tuple[int, ...], spacing: Floats, matching: Matching) -> None:
        super().__init__(shape, spacing)
        self.matching, self._size = matching, matching.spacing / spacing

    def parcels(self, side: int) -> Parcels:
        clouds, flows = self.matching.clouds, self.matching.flows
        ends = clouds[0].cells[flows.row] * self._size, clouds[1].cells[flows.col] * self._size
        moves = ends[1 - side] - ends[side]
        return Parcels(flows.data, ends[side], self._size, np.array([moves, moves]))

    def potential(self) -> Floats:
        """Average over each cell with mass. In an empty one, take the c-transform at its centre."""
        clouds, spacing, _, potentials, *_ = self.matching
        own, other = clouds[self.first], clouds[self.last]
        cells = Parcels(own.masses, own.cells * self._size, self._size, np.empty(0))
        potential = self.cell_means(cells, potentials[self.first])
        empty = self.cell_means(cells, np.ones(len(own.masses))) == 0
        centres = (np.argwhere(empty) + 0.5) * self.spacing
        corners = other.at_corners().cells * spacing
        heights = _c_transform(corners, (own.cells + 0.5) * spacing, potentials[self.first])[0]
        potential[empty] = _c_transform(centres, corners, heights)[0]
        return potential


def _match(clouds: list[Cloud], spacing: Floats, coarse: Matching | None) -> Matching:
    first, last = ((cloud.cells + 0.5) * spacing for cloud in clouds)
    if len(first) * len(last) <= _DENSE_ARCS:
        return _solve(clouds, spacing, cdist(first, last, "sqeuclidean"))
    arcs = _inherited_arcs(clouds, spacing, coarse)
    for rounds in range(1, _MOST_ROUNDS + 1):
        rows, columns = np.divmod(arcs, len(last))
        costs = np.square(first[rows] - last[columns]).sum(axis=1)
        graph = sparse.coo_matrix((costs, (rows, columns)), (len(first), len(last)))
        matching = _solve(clouds, spacing, graph)._replace(rounds=rounds)
        u, v = matching.potentials
        feasible, partners = _c_transform(first, last, v)
        if inner(u - feasible, clouds[0].masses) < _SLACK * spacing @ spacing:
            break
        suitors = _c_transform(last, first, u)[1]
        rows, columns = np.r_[: len(first), suitors], np.r_[partners, : len(last)]
        arcs = np.union1d(arcs, rows * len(last) + columns)
    return matching._replace(potentials=[feasible, _c_transform(last, first, feasible)[0]])


def _solve(clouds: list[Cloud], spacing: Floats, costs: Floats | sparse.coo_matrix) -> Matching:
    from ot import emd

    unit = float(spacing @ spacing)  # POT's tolerances suit costs that are not small.
    plan, log = emd(clouds[0].masses, clouds[1].masses, costs / unit, numItermax=10**9, log=True)
    if log["warning"]:
        raise ConvergenceError(f"the network simplex failed ({log['warning']}): use another method")
    flows = sparse.coo_matrix(plan)
    flows.eliminate_zeros()
    potentials = [log["u"] * unit, log["v"] * unit]
    return Matching(clouds, spacing, flows, potentials, log["cost"] * unit, rounds=1)


def _inherited_arcs(clouds: list[Cloud], spacing: Floats, coarse: Matching | None) -> np.ndarray:
    """Return, as flat indices, all the arcs between the parts of cells that are coupled."""
    if coarse is None:
        factors = shorter_sides(spacing)
    else:
        factors = np.round(coarse.spacing / spacing).astype(int)
    merged = [Cloud.gathered(cloud.cells // factors, cloud.masses) for cloud in clouds]
    if coarse is None:
        coarse = _match([cloud for cloud, _ in merged], spacing * factors, None)
    first, last = (
        sparse.csr_matrix((np.ones(len(parents)), (np.arange(len(parents)), parents)))
        for _, parents in merged
    )
    arcs = (first @ (coarse.flows != 0) @ last.T).tocoo()
    return arcs.row.astype(np.int64) * arcs.shape[1] + arcs.col


def _corner_bound(matching: Matching) -> float:
    clouds, spacing, _, potentials, *_ = matching
    corners = [cloud.at_corners() for cloud in clouds]
    first, last = (cloud.cells * spacing for cloud in corners)
    u = _c_transform(first, (clouds[1].cells + 0.5) * spacing, potentials[1])[0]
    v = _c_transform(last, first, u)[0]
    u = _c_transform(first, last, v)[0]
    return inner(u, corners[0].masses) + inner(v, corners[1].masses) - inner(spacing, spacing) / 3


def _c_transform(places: Floats, sites: Floats, potential: Floats) -> tuple[Floats, np.ndarray]:
    """Return the least of |place - site|^2 - potential at each place, and the site that has it."""
    places, sites = (np.pad(each, [(0, 0), (0, 3 - each.shape[1])]) for each in (places, sites))
    values, best = np.empty(len(places)), np.empty(len(places), np.int64)
    columns = np.ascontiguousarray(places.T)
    run_blocks(_least, len(places), columns, sites, potential, values, best, block=512)
    return values, best


@kernel_noalloc
def _least(
    start: int,
    stop: int,
    places: Floats,
    sites: Floats,
    potential: Floats,
    values: Floats,
    best: np.ndarray,
) -> None:
    xs, ys, zs = places[0, start:stop], places[1, start:stop], places[2, start:stop]
    least, where = values[start:stop], best[start:stop]
    least[:] = np.inf
    for site in range(len(sites)):
        x, y, z, height = sites[site, 0], sites[site, 1], sites[site, 2], potential[site]
        for i in range(len(least)):
            value = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2 - height
            where[i] = site if value < least[i] else where[i]
            least[i] = min(value, least[i])
