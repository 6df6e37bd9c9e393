"""Who touches whom, from point indices alone."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Faces
from isomass.support.arrays import INDEX, Flags, Indices, indices, rows
from isomass.support.jit import inline, int64, kernel_noalloc, uint32, uint64
from isomass.support.threads import run_blocks

UNMATCHED = -1
COLLAPSED = -2
_ROOM = 256  # for the sides at one point, at first


class NodeCells(NamedTuple):
    """Lists each cell's points and each point's cells. Coincident points count as one."""

    offsets: Indices
    nodes: Indices
    node_offsets: Indices
    cells: Indices


class _SideKeys(NamedTuple):
    keys: np.ndarray  # a 64-bit hash of each side's set of points
    hubs: Indices  # the side's point with the fewest cells


def node_cells_of(offsets: Indices, nodes: Indices, n_points: int) -> NodeCells:
    """Invert the lists of points."""
    lists = NodeCells(offsets, nodes, np.zeros(n_points + 1, INDEX), np.empty(len(nodes), INDEX))
    _invert(lists)
    return lists


def match_sides(sides: Faces, node_cells: NodeCells, dim: int) -> tuple[Indices, Indices]:
    """Return for each side the other cell's side with the same points, and that cell.

    Both are UNMATCHED if there is none, and COLLAPSED for a side with fewer than `dim` points.
    """
    count = len(sides.offsets) - 1
    hashed = _SideKeys(np.empty(count, np.int64), np.empty(count, INDEX))
    run_blocks(_hash_sides, count, sides, node_cells.node_offsets, dim, hashed)
    out = np.full((2, count), COLLAPSED, INDEX)

    def match(start: int, stop: int) -> None:
        room = _ROOM
        while (
            start := _match(
                start, stop, sides, hashed, node_cells, np.empty((3, room), np.int64), out
            )
        ) < stop:
            room *= 8

    run_blocks(match, len(node_cells.node_offsets) - 1)
    return out[0], out[1]


def components(
    offsets: Indices, nodes: Indices, n_points: int, members: Flags
) -> tuple[int, Indices]:
    """Number the sets of `members` that hang together by shared points. Other cells get 0."""
    labels = np.zeros(len(members), INDEX)
    work = np.arange(n_points, dtype=INDEX), np.zeros(n_points, INDEX)
    return _label(offsets, nodes, members, work, labels), labels


def merged(links: np.ndarray) -> tuple[int, np.ndarray, Indices]:
    """Join names that are linked in pairs: the number of sets, the sorted names, and their sets."""
    names, ends = np.unique(links.ravel(), return_inverse=True)
    offsets = np.arange(0, links.size + 1, 2, dtype=INDEX)
    node_cells = node_cells_of(offsets, ends.astype(INDEX), len(names))
    count, of_links = components(offsets, node_cells.nodes, len(names), np.ones(len(links), bool))
    return count, names, of_links[node_cells.cells[node_cells.node_offsets[:-1]]]


def grown(node_cells: NodeCells, members: Flags, rings: int) -> Flags:
    """Return the `members` and so many rings of cells that share a point with them."""
    members, front = members.copy(), indices(members)
    for _ in range(rings):
        points = node_cells.nodes[rows(node_cells.offsets, front)[1]]
        near = node_cells.cells[rows(node_cells.node_offsets, np.unique(points))[1]]
        front = np.unique(near[~members[near]])
        members[front] = True
    return members


@kernel_noalloc
def _invert(node_cells: NodeCells) -> None:
    offsets, nodes, node_offsets, cells = node_cells
    for node in nodes:
        node_offsets[node] += 1
    for node in range(1, len(node_offsets)):
        node_offsets[node] += node_offsets[node - 1]
    for cell in range(len(offsets) - 2, -1, -1):
        for k in range(offsets[cell], offsets[cell + 1]):
            node_offsets[nodes[k]] -= 1
            cells[node_offsets[nodes[k]]] = cell


@kernel_noalloc
def _hash_sides(
    start: int, stop: int, sides: Faces, node_offsets: Indices, dim: int, hashed: _SideKeys
) -> None:
    """Give each side a 64-bit hash of its set of points, and its point with the fewest cells."""
    (_, offsets, nodes), (keys, hubs) = sides, hashed
    for side in range(start, stop):
        key = np.uint64(0)
        distinct, fewest = 0, 2**62
        previous = nodes[offsets[side + 1] - 1] if dim > 1 else -1
        for k in range(uint32(offsets[side]), uint32(offsets[side + 1])):
            node = uint32(nodes[k])
            if node != previous:
                mixed = np.uint64(node + 1) * np.uint64(0x9E3779B97F4A7C15)
                mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                key += mixed ^ (mixed >> np.uint64(31))
                distinct += 1
                valence = int64(node_offsets[node + 1] - node_offsets[node])
                fewest = min(fewest, valence << 31 | node)
            previous = node
        keys[side] = np.int64(key)
        hubs[side] = fewest & (2**31 - 1) if distinct >= dim else COLLAPSED


@kernel_noalloc
def _match(
    start: int,
    stop: int,
    faces: Faces,
    hashed: _SideKeys,
    lists: NodeCells,
    work: np.ndarray,
    out: Indices,
) -> int:
    """Pair the sides whose hub is each point. One that three cells share is unmatched for all.

    Return `stop`, or the first point whose sides have no room in `work`.
    """
    first, (keys, hubs), (_, _, node_offsets, cells) = faces.first, hashed, lists
    twins, across, sides, owners, marks = out[0], out[1], work[0], work[1], work[2]
    for hub in range(start, stop):
        count, previous = uint64(0), -1
        for k in range(uint32(node_offsets[hub]), uint32(node_offsets[hub + 1])):
            cell = uint32(cells[k])
            if cell != previous:
                if int64(count) + first[cell + 1] - first[cell] > len(sides):
                    return hub
                for side in range(uint32(first[cell]), uint32(first[cell + 1])):
                    sides[count], owners[count], marks[count] = side, cell, keys[side]
                    count += uint64(hubs[side] == hub)
            previous = cell
        for i in range(count):
            matches = places = 0
            for j in range(count):
                same = marks[j] == marks[i]
                matches, places = matches + same, places + same * int64(j)
            other = places - int64(i) if matches == 2 else -1
            twins[sides[i]] = sides[other] if matches == 2 else UNMATCHED
            across[sides[i]] = owners[other] if matches == 2 else UNMATCHED
    return stop


@inline
def _root(parents: Indices, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel_noalloc
def _label(
    offsets: Indices, nodes: Indices, members: Flags, work: tuple[Indices, Indices], labels: Indices
) -> int:
    parents, numbers = work
    for cell in range(len(members)):
        if members[cell]:
            root = _root(parents, nodes[offsets[cell]])
            for k in range(offsets[cell] + 1, offsets[cell + 1]):
                other = _root(parents, nodes[k])
                parents[max(root, other)] = min(root, other)
                root = min(root, other)
    count = 0
    for cell in range(len(members)):
        if members[cell]:
            root = _root(parents, nodes[offsets[cell]])
            if numbers[root] == 0:
                count += 1
                numbers[root] = count
            labels[cell] = numbers[root] - 1
    return count
