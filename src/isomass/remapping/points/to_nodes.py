"""From the remapped means of target cells to values at their nodes.

In each cell the source is projected on the linear functions, and a node takes the mean of those at
its corners, weighted by the integrals of its shape function. That needs no solve, and keeps
integrals and linear fields; on simplices it is a projection. Each cell is then a donor of the local
limiter, and its corners are its pieces.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import bsr_array, csr_array

from isomass.limiters import local
from isomass.limiters.closure import misses_by_round_off
from isomass.limiters.problem import LimiterProblem, TargetCells
from isomass.limiters.table import Limiter
from isomass.mesh.elements import orthonormal_axes
from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count
from isomass.overlap.periodic import shared_periods
from isomass.overlap.pieces import Block
from isomass.remapping.points.places import Place
from isomass.remapping.records import RemappedField
from isomass.remapping.weights import Weights
from isomass.support.arrays import Bounds, Flags, Floats, offsets_from, owners, ratio, sums_by

_RIDGE = 1e-14  # A covered part this much thinner than its cell, squared, gets no slope across.


class ToNodes:
    """The last step of a remap to points, for the valid donors of `weights`, whose polynomials
    have `width` terms. `volumes` are the covered integrals of the corners' shape functions."""

    def __init__(self, weights: Weights, target: Place, width: int) -> None:
        self.weights, self.place, self.width = weights, target, width
        elements = self.elements = target.elements
        self._axes = np.zeros((len(elements.mesh), elements.mesh.dim, elements.mesh.dim))
        for cells, places, _ in elements.groups(elements.mesh.volumes > 0):
            self._axes[cells] = orthonormal_axes(elements.spokes[places])
        centres, counts, donors, blocks = (
            np.concatenate(parts) for parts in zip(*weights.pieces.each(self._project), strict=True)
        )
        shape = elements.mesh.dim * len(counts), width * weights.pieces.n_donors
        self.slopes = bsr_array((blocks, donors, offsets_from(counts)), shape)
        self.volumes = elements.covered(weights.volumes, centres)
        self.sizes = self.sums(self.volumes)
        self.coverage = np.minimum(ratio(self.sizes, self.sums(elements.volumes), 0.0), 1)

    def sums(self, corners: Floats) -> Floats:
        """Return the sum over the corners at each node."""
        return sums_by(self.place.nodes, corners, self.place.size)

    def rises(self, coefficients: Floats) -> Floats:
        """Return at each corner the value of its cell's plane, but for a constant."""
        slopes = np.nan_to_num(self.slopes @ coefficients.ravel()).reshape(len(self._axes), -1)
        return np.einsum("cd,cd->c", slopes[self.elements.cells], self.elements.spokes)

    def spread(
        self,
        fields: Sequence[RemappedField],
        rises: Sequence[Floats],
        limits: Sequence[Bounds | None],
        limiter: Limiter,
        masses: Floats | None = None,
    ) -> tuple[list[RemappedField], Floats]:
        """Return linked `fields` on the nodes, and the masses of the first one's corners.

        Tracers are weighed by their density's `masses`.
        """
        elements, nodes = self.elements, self.place.nodes
        weights = self.volumes if masses is None else masses
        totals, means = elements.sums(weights), np.nan_to_num([each.values for each in fields])
        levels = [ratio(elements.sums(weights * rise), totals, 0.0) for rise in rises]
        excess = weights * (np.array(rises) - np.take(levels, elements.cells, axis=1))
        ends = [own or self._hull(each) for each, own in zip(fields, limits, strict=True)]
        lower, upper = (np.array(rows) for rows in zip(*ends, strict=True))
        values, nothing = means.take(elements.cells, axis=1), np.zeros(excess.shape)
        low, high = lower.take(nodes, axis=1), upper.take(nodes, axis=1)
        if not limiter.bounded:
            low[:], high[:] = -np.inf, np.inf
        low, high = np.minimum(low, values), np.maximum(high, values)
        pieces = local.PieceList(
            elements.cells, nodes, weights, values, nothing, low, high, excess, nothing, 0 * nothing
        )
        cells = TargetCells(np.zeros(lower.shape), lower, upper, self.sums(weights))
        local.clip_excess(pieces, means, cells)

        results, empty = [], cells.weights == 0
        for k, field in enumerate(fields):
            x = cells.values[k]
            if empty.any():  # A tracer with no mass has its mean by volume.
                x[empty] = ratio(self.sums(self.volumes * values[k]), self.sizes, 0.0)[empty]
            if limiter.bounded:
                held = empty | (limits[k] is None)
                np.clip(x, lower[k], upper[k], out=x, where=held & (self.sizes > 0))
            problem = LimiterProblem(
                *(x, lower[k], upper[k], cells.weights, np.array([field.mass_after])),
                tolerance=self.weights.tolerance,
                limits=limits[k],
                links=lambda: [(nodes, elements.cells)],
            )
            results.append(self._closed(problem, limiter, field))
        return results, np.maximum(pieces.masses[0], 0)

    def matrices(self, kept: Flags) -> tuple[csr_array, csr_array, csr_array]:
        """Return the maps from corners to nodes, and to corners from the cells' means and from the
        donors' coefficients. The `kept` corners get nothing from those."""
        elements, dim, each = self.elements, self.elements.mesh.dim, np.arange(len(kept))
        shares = ratio(self.volumes, self.sizes[self.place.nodes], 0.0)
        average = csr_array((shares, (self.place.nodes, each)), (self.place.size, len(kept)))
        spread = csr_array((1.0 * ~kept, (each, elements.cells)))
        centres = ratio(
            elements.sums(self.volumes[:, None] * elements.spokes),
            self.weights.volumes[:, None],
            0.0,
        )
        arms = ((elements.spokes - centres[elements.cells]) * ~kept[:, None]).ravel()
        columns = (dim * elements.cells[:, None].astype(np.int64) + np.arange(dim)).ravel()
        return average, spread, csr_array((arms, (each.repeat(dim), columns))) @ self.slopes.tocsr()

    def _hull(self, field: RemappedField) -> Bounds:
        """Return the range of the bounds of the cells round each node."""
        solid, cells = self.volumes > 0, self.elements.cells
        lower, upper = np.full(self.place.size, np.inf), np.full(self.place.size, -np.inf)
        np.minimum.at(lower, self.place.nodes[solid], field.lower[cells[solid]])
        np.maximum.at(upper, self.place.nodes[solid], field.upper[cells[solid]])
        return lower, upper

    def _closed(
        self, problem: LimiterProblem, limiter: Limiter, field: RemappedField
    ) -> RemappedField:
        """Spill what a user's bounds shut out, and keep the last digits of the total."""
        arrays, bare = (problem.values, problem.lower, problem.upper), self.sizes == 0
        for array in arrays:
            array[bare] = 0
        info = limiter.limit(problem)
        if limiter.bounded and not misses_by_round_off(problem, info):
            info.require_held()
        x, lower, upper = (np.where(bare, np.nan, array) for array in arrays)
        new = replace(field, values=x, lower=lower, upper=upper, coverage=self.coverage)
        return replace(new, mass_after=info.mass, iterations=field.iterations + info.passes)

    def _project(self, _: int, block: Block) -> tuple[np.ndarray, ...]:
        """Return the centres of a block's covered parts, their counts of pieces, the donors of
        those, and the map from each donor's coefficients to its target cell's slopes."""
        source, target = self.weights.reconstructor.mesh, self.elements.mesh
        real = self.weights.reconstructor.valid[block.donors] & (block.moments[:, 0] > 0)
        rows, donors, moments = owners(block.offsets)[real], block.donors[real], block.moments[real]
        count, dim, sizes = len(block.offsets) - 1, source.dim, moments[:, 0]
        p, q = np.triu_indices(dim)
        means, spreads = moments[:, 1 : 1 + dim] / sizes[:, None], np.empty((len(sizes), dim, dim))
        squares = moments[:, 1 + dim :] - sizes[:, None] * means[:, p] * means[:, q]
        spreads[:, p, q] = spreads[:, q, p] = squares  # about each piece's own centroid
        places, turned, spreads = _seen_from(
            source, target, donors, rows + block.first, means, spreads
        )
        summing = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows)))
        volumes = summing @ sizes
        centres = ratio(summing @ (sizes[:, None] * places), volumes[:, None], 0.0)
        arms = places - centres[rows]

        # The integrals of each monomial times the offset from the centre. Third moments of a piece
        # about its own centroid count as zero.
        products = arms[:, :, None] * moments[:, None, : self.width]
        if self.width > 1:
            products[..., 1 : 1 + dim] += turned
        if self.width > moment_count(dim, 1):
            products[..., 1 + dim :] += turned[..., p] * means[:, None, q]
            products[..., 1 + dim :] += turned[..., q] * means[:, None, p]
        spreads = spreads + sizes[:, None, None] * arms[:, :, None] * arms[:, None]
        normal = (summing @ spreads.reshape(-1, dim * dim)).reshape(-1, dim, dim)
        axes, volumes = self._axes[block.cells], volumes[:, None, None]
        normal = ratio(axes.swapaxes(1, 2) @ normal @ axes, volumes, 0.0)
        levels, vectors = np.linalg.eigh(normal)
        vectors = axes @ vectors
        scales = ratio(1.0, levels[:, None] * (levels[:, None] > _RIDGE) * volumes, 0.0)
        inverse = vectors * scales @ vectors.swapaxes(1, 2)
        return centres, np.bincount(rows, minlength=count), donors, inverse[rows] @ products


def _seen_from(
    source: Geometry,
    target: Geometry,
    donors: np.ndarray,
    cells: np.ndarray,
    means: Floats,
    spreads: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the centroids of pieces in their target cells' frames, and their second moments with
    one axis, and with both, turned to that frame."""
    steps = source.centroids[donors] - target.centroids[cells]
    if source.space.curved:
        turns = target.bases[cells] @ source.bases[donors].swapaxes(1, 2)
        places = target.bases[cells] @ steps[..., None] + turns @ means[..., None]
        return places[..., 0], turns @ spreads, turns @ spreads @ turns.swapaxes(1, 2)
    places, periods = steps + means, shared_periods(source, target)
    return places - periods * np.rint(ratio(places, periods, 0.0)), spreads, spreads
