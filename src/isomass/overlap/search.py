"""The pairs of cells that may overlap."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.boxtree import BoxTree, Outlines
from isomass.mesh.curve import curve_keys
from isomass.mesh.geometry import Geometry
from isomass.overlap.fans import hubs_of, sectors
from isomass.overlap.oriented import orient_cells, orient_nodes
from isomass.overlap.periodic import images
from isomass.support.arrays import INDEX, Floats, Indices, owners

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
            oriented = orient_nodes(self.tree.arrays, self.cells.oriented)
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
        return Outlines(orient_cells(mesh, cells), sectors(mesh, cells, self.hubs))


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
    oriented = orient_cells(mesh, sample)
    arms = (oriented[:, :dim] * oriented[:, dim + 1, :, None]).reshape(-1, dim)
    arms /= np.abs(arms).max()
    axes = np.linalg.eigh(arms.T @ arms)[1]
    return (mesh.centroids - mesh.centroids[0]) @ axes, np.abs(arms @ axes).mean(axis=0)
