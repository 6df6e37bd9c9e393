"""The pairs of cells that may overlap."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.boxtree import BoxTree, Outlines, Tree, curve_keys
from isomass.mesh.geometry import Geometry
from isomass.overlap.fans import hubs_of, sectors
from isomass.overlap.periodic import images
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices, owners, rows

# The mean ratio of a box to its cell above which oriented boxes pay for themselves.
_SLANTED = {2: 30.0, 3: 300.0}
_MOST_PAIRS = {2: 500_000, 3: 100_000}  # in a block


class Candidates(NamedTuple):
    """Query `q` is the target cell `target_cells[q]`, moved by `shifts[q]`."""

    target_cells: Indices
    shifts: Floats
    offsets: Indices  # of each query's donors
    donors: Indices


class Clipped(NamedTuple):
    """Query `q` has the pieces `offsets[q]:offsets[q + 1]`. Rows beyond the last are scratch."""

    offsets: Indices
    donors: Indices
    moments: Floats  # about the donor's centroid


class Search:
    """Holds a tree over the source's cells, to query with blocks of the target's."""

    def __init__(self, source: Geometry, target: Geometry, periods: Floats) -> None:
        self.source, self.target, self.periods = source, target, periods
        self.hubs = hubs_of(source, target, periods)
        self.slanted = len(self.hubs) > 0 or _is_slanted(source) or _is_slanted(target)
        turned = self.slanted and not source.space.curved
        keys = curve_keys(*_along_grain(source)) if turned else source.curve_keys
        self.tree = BoxTree(source.boxes, keys)
        if self.slanted:
            self.cells = self._outlines(source, self.tree.arrays.order)
            oriented = _orient_nodes(self.tree.arrays, self.cells.oriented)
            self.nodes = Outlines(oriented, self.tree.enclosing(self.cells.sectors))

    def candidates(self, start: int, stop: int) -> tuple[Indices, Candidates]:
        """Return where each target cell's queries start (one for each image), and the queries."""
        boxes, dim = self.target.boxes[start:stop], self.target.n_coordinates
        target_cells = np.arange(start, stop, dtype=INDEX)
        copies, shifts = np.arange(stop - start + 1, dtype=INDEX), np.zeros((stop - start, dim))
        if self.periods.any():
            copies, shifts = images(boxes, self.source.extent, self.periods)
            copied = owners(copies)
            target_cells, boxes = target_cells[copied], boxes[copied] + np.tile(shifts, 2)
        closer = None
        if self.slanted and len(target_cells):
            closer = self.cells, self.nodes, self._outlines(self.target, target_cells)
            closer[2].oriented[:, dim] += shifts
        return copies, Candidates(target_cells, shifts, *self.tree.search(boxes, closer))

    def shortened(self, block: int) -> int:
        """Shorten a `block` of target cells if they cross so many that Ctrl-C would wait."""
        if (
            not self.slanted
            or len(self.source) * min(block, len(self.target)) <= _MOST_PAIRS[self.source.dim]
        ):
            return block
        sample = np.random.default_rng(0).integers(len(self.target), size=16)
        pairs = np.mean([len(self.candidates(k, k + 1)[1].donors) for k in sample.tolist()])
        return max(1, min(block, int(_MOST_PAIRS[self.source.dim] / (pairs + 1))))

    def _outlines(self, mesh: Geometry, cells: Indices) -> Outlines:
        return Outlines(_orient_cells(mesh, cells), sectors(mesh, cells, self.hubs))


def _is_slanted(mesh: Geometry) -> bool:
    step = len(mesh) // 1000 + 1
    low, high = np.split(mesh.boxes[::step], 2, axis=1)
    spans = np.sort(high - low)[:, 1:] if mesh.space.curved else high - low
    limit, boxes = _SLANTED[mesh.dim], spans.prod(axis=1)
    ratios = boxes / np.maximum(mesh.sections[::step], boxes / (20 * limit) + 1e-300)
    return bool(ratios.mean() > limit)


def _along_grain(mesh: Geometry) -> tuple[Floats, Floats]:
    """Return the centroids and a typical cell's sizes, along the cells' mean directions."""
    dim, sample = mesh.dim, np.arange(0, len(mesh), len(mesh) // 1000 + 1, dtype=INDEX)
    oriented = _orient_cells(mesh, sample)
    arms = (oriented[:, :dim] * oriented[:, dim + 1, :, None]).reshape(-1, dim)
    arms /= np.abs(arms).max()
    axes = np.linalg.eigh(arms.T @ arms)[1]
    return (mesh.centroids - mesh.centroids[0]) @ axes, np.abs(arms @ axes).mean(axis=0)


def _orient_cells(mesh: Geometry, cells: Indices) -> Floats:
    """Return oriented boxes along the principal axes of the cells' corners."""
    offsets, places = rows(mesh.topology.cells.offsets, cells)
    origins = mesh.centroids[cells]
    spokes = mesh.points[mesh.topology.cells.nodes[places]] - origins[owners(offsets)]
    scatter = np.add.reduceat(spokes[:, :, None] * spokes[:, None], offsets[:-1])
    axes = np.linalg.eigh(scatter)[1].transpose(0, 2, 1)
    heights = np.einsum("nij,nj->ni", axes[owners(offsets)], spokes)
    low, high = (end.reduceat(heights, offsets[:-1]) for end in (np.minimum, np.maximum))
    if (
        mesh.space.curved
    ):  # A cell bulges over its chords, by no more than its farthest corner says.
        lengths = np.linalg.norm(origins, axis=1, keepdims=True)
        drops = np.minimum.reduceat((spokes * origins[owners(offsets)]).sum(axis=1), offsets[:-1])
        cosines = drops[:, None] / (lengths + 1e-300) + lengths
        growth, levels = 1 / np.clip(cosines, 0.1, 1) - 1, np.einsum("nij,nj->ni", axes, origins)
        low = np.where(cosines > 0.1, low + growth * np.minimum(levels + low, 0), -2.0)
        high = np.where(cosines > 0.1, high + growth * np.maximum(levels + high, 0), 2.0)
    return _oriented_boxes(axes, origins, low, high)


def _orient_nodes(tree: Tree, cells: Floats) -> Floats:
    """Return an oriented box round each node's members, along its middle cell's axes."""
    oriented = np.empty((len(tree.left), *cells.shape[1:]))
    levels: list[np.ndarray] = [np.zeros(1, INDEX)]
    while tree.left[levels[-1]].any():
        firsts = tree.left[levels[-1]]
        levels.append((firsts[firsts > 0, None] + [0, 1]).ravel())
    leaves = np.flatnonzero(tree.left == 0)
    spans = tree.spans[leaves]
    steps = np.arange(np.diff(spans).max())
    members = np.minimum(np.add.outer(spans[:, 0], steps), spans[:, 1:] - 1)
    middles = tree.spans.astype(np.int64).sum(axis=1) // 2
    oriented[leaves] = _enclose(cells[middles[leaves]], cells[members])
    for level in reversed(levels):
        nodes = level[tree.left[level] > 0]
        children = np.add.outer(tree.left[nodes], [0, 1])
        oriented[nodes] = _enclose(cells[middles[nodes]], oriented[children])
    return oriented


def _enclose(guides: Floats, members: Floats) -> Floats:
    dim = guides.shape[2]
    axes, origins = guides[:, :dim], guides[:, dim]
    heights = np.einsum("nij,nmj->nmi", axes, members[:, :, dim] - origins[:, None])
    cosines = np.abs(np.einsum("nij,nmkj->nmik", axes, members[:, :, :dim]))
    radii = np.einsum("nmik,nmk->nmi", cosines, members[:, :, dim + 1])
    low, high = (heights - radii).min(axis=1), (heights + radii).max(axis=1)
    return _oriented_boxes(axes, origins, low, high)


def _oriented_boxes(axes: Floats, origins: Floats, low: Floats, high: Floats) -> Floats:
    centres = origins + np.einsum("nij,ni->nj", axes, (low + high) / 2)
    tolerance = 8 * EPSILON * (np.abs(centres) + high - low).max(axis=1, keepdims=True, initial=0)
    rest = np.stack([centres, (high - low) / 2 + tolerance], axis=1)
    return np.ascontiguousarray(np.concatenate([axes, rest], axis=1))
