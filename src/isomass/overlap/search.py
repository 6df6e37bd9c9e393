"""The pairs of cells that may overlap."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.boxtree import NO_FRAMES, BoxTree, curve_keys
from isomass.mesh.geometry import Geometry
from isomass.overlap.periodic import images
from isomass.support.arrays import EPSILON, INDEX, Floats, Indices, owners, rows

# The mean ratio of a box to its cell above which tilted frames pay for themselves.
_SLANTED = {2: 30.0, 3: 300.0}


class Candidates(NamedTuple):
    """Query `q` is the target cell `receivers[q]`, moved by `shifts[q]`."""

    receivers: Indices
    shifts: Floats
    offsets: Indices  # of each query's donors
    donors: Indices


class Search:
    """A tree over the source's cells, to query with blocks of the target's."""

    def __init__(self, source: Geometry, target: Geometry, periods: Floats) -> None:
        self.source, self.target, self.periods = source, target, periods
        self.tree = BoxTree(source.boxes, curve_keys(source.centroids, source.sizes))
        self.tilted = _is_slanted(source) or _is_slanted(target)
        if self.tilted:
            self.tree.frames = _cell_frames(source, self.tree.order)
            self.tree.node_frames = _node_frames(self.tree)

    def candidates(self, start: int, stop: int) -> tuple[Indices, Candidates]:
        """For each target cell of the block where its queries start, and the queries."""
        boxes, dim = self.target.boxes[start:stop], self.target.dim
        receivers = np.arange(start, stop, dtype=INDEX)
        copies, shifts = np.arange(stop - start + 1, dtype=INDEX), np.zeros((stop - start, dim))
        if self.periods.any():
            copies, shifts = images(boxes, self.source.extent, self.periods)
            receivers, boxes = receivers[owners(copies)], boxes[owners(copies)] + np.tile(shifts, 2)
        frames = NO_FRAMES
        if self.tilted and len(receivers):
            frames = _cell_frames(self.target, receivers)
            frames[:, dim] += shifts
        return copies, Candidates(receivers, shifts, *self.tree.search(boxes, frames))


def _is_slanted(mesh: Geometry) -> bool:
    step = len(mesh) // 1000 + 1
    low, high = np.split(mesh.boxes[::step], 2, axis=1)
    limit, boxes = _SLANTED[mesh.dim], (high - low).prod(axis=1)
    ratios = boxes / np.maximum(mesh.volumes[::step], boxes / (20 * limit) + 1e-300)
    return bool(ratios.mean() > limit)


def _cell_frames(mesh: Geometry, cells: Indices) -> Floats:
    """Boxes along the principal axes of the cells' corners."""
    offsets, places = rows(mesh.topology.cells.offsets, cells)
    origins = mesh.centroids[cells]
    spokes = mesh.points[mesh.topology.cells.nodes[places]] - origins[owners(offsets)]
    scatter = np.add.reduceat(spokes[:, :, None] * spokes[:, None], offsets[:-1])
    axes = np.linalg.eigh(scatter)[1].transpose(0, 2, 1)
    heights = np.einsum("nij,nj->ni", axes[owners(offsets)], spokes)
    low, high = (end.reduceat(heights, offsets[:-1]) for end in (np.minimum, np.maximum))
    return _frames(axes, origins, low, high)


def _node_frames(tree: BoxTree) -> Floats:
    """From the leaves up, each node's frame round its members', along the middle cell's axes."""
    frames = np.empty((len(tree.left), *tree.frames.shape[1:]))
    levels: list[np.ndarray] = [np.zeros(1, INDEX)]
    while tree.left[levels[-1]].any():
        firsts = tree.left[levels[-1]]
        levels.append((firsts[firsts > 0, None] + [0, 1]).ravel())
    leaves = np.flatnonzero(tree.left == 0)
    spans = tree.spans[leaves]
    steps = np.arange(np.diff(spans).max())
    members = np.minimum(np.add.outer(spans[:, 0], steps), spans[:, 1:] - 1)
    middles = tree.spans.astype(np.int64).sum(axis=1) // 2
    frames[leaves] = _round(tree.frames[middles[leaves]], tree.frames[members])
    for level in reversed(levels):
        nodes = level[tree.left[level] > 0]
        frames[nodes] = _round(
            tree.frames[middles[nodes]], frames[np.add.outer(tree.left[nodes], [0, 1])]
        )
    return frames


def _round(guides: Floats, members: Floats) -> Floats:
    dim = guides.shape[2]
    axes, origins = guides[:, :dim], guides[:, dim]
    heights = np.einsum("nij,nmj->nmi", axes, members[:, :, dim] - origins[:, None])
    cosines = np.abs(np.einsum("nij,nmkj->nmik", axes, members[:, :, :dim]))
    reach = np.einsum("nmik,nmk->nmi", cosines, members[:, :, dim + 1])
    return _frames(axes, origins, (heights - reach).min(axis=1), (heights + reach).max(axis=1))


def _frames(axes: Floats, origins: Floats, low: Floats, high: Floats) -> Floats:
    centres = origins + np.einsum("nij,ni->nj", axes, (low + high) / 2)
    noise = 8 * EPSILON * (np.abs(centres) + high - low).max(axis=1, keepdims=True, initial=0)
    rest = np.stack([centres, (high - low) / 2 + noise], axis=1)
    return np.ascontiguousarray(np.concatenate([axes, rest], axis=1))
