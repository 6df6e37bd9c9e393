"""A zone's outline is carried down a tree over the other mesh, and cut to each node's box.

It gets shorter at each level, so the work is near-linear in corners and cells. Where nothing is
left of it but the box, the cells below are inside or outside whole, and are not clipped. The tree
of a raster is never built: its nodes are ranges of columns and rows.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.boxtree import Tree
from isomass.mesh.sphere.charts import NOTHING, plus, store
from isomass.mesh.zones.integrals import Frames
from isomass.mesh.zones.outlines import Outlines
from isomass.overlap.moments import SNAP
from isomass.overlap.zones.chains import Box, cut, load, measure, share_of_box
from isomass.support.arrays import Flags, Floats, Indices
from isomass.support.jit import inline, int64, kernel_noalloc

DONE, PAUSED, CRAMPED = range(3)
_QUOTA = 2**20  # The corners after which the kernel pauses, so that Ctrl-C is heard.
_INSIDE = -1  # in place of the start of a chain


class Parts(NamedTuple):
    """The other mesh in the zones' plane: a raster with rising edges `x` and `y`, or a `tree` of
    anticlockwise polygons. A raster's parts are numbered in C order."""

    x: Floats
    y: Floats
    tree: Tree
    points: Floats
    offsets: Indices
    convex: Flags
    cells: Indices  # that each part belongs to


class Job(NamedTuple):
    """Query `q` is the zone `queried[q]`, moved by `shifts[q]` into the box `boxes[q]`."""

    zones: Outlines
    queried: Indices
    shifts: Floats
    boxes: Floats
    frames: Frames
    zones_give: bool
    wholes: Floats  # on the sphere the cells' moments, for parts that are no trapezoids; or empty


class Walk(NamedTuple):
    """Holds all that a paused descent needs to go on."""

    state: np.ndarray  # the next query, the end of the queries, and the depth of the stack
    nodes: np.ndarray  # rows: a node as four numbers, and the start and end of its parent's chain
    boxes: Floats  # round those chains
    chains: Floats


class Found(NamedTuple):
    """Lists pieces. A margin is the area in the plane less what round-off could give."""

    zones: Indices
    cells: Indices
    moments: Floats
    margins: Floats


@kernel_noalloc
def _clip_to_part(
    chains: Floats, span: tuple[int, int, int], parts: Parts, part: int, fan: int
) -> tuple[int, int, float]:
    """Cut the chain `span[:2]` to a convex part, or else to one triangle of its fan, writing from
    `span[2]` on. Return the new chain, and the triangle's sign."""
    (begin, end, at), points, first = span, parts.points, int64(parts.offsets[part])
    sides, turn = int64(parts.offsets[part + 1]) - first, 1.0
    if not parts.convex[part]:
        x, y, b, sides = points[first, 0], points[first, 1], first + fan + 1, 3
        ahead = (points[b, 0] - x) * (points[b + 1, 1] - y)
        turn = np.sign(ahead - (points[b, 1] - y) * (points[b + 1, 0] - x))
    for k in range(sides):
        a, b = first + (k + fan) * (k > 0), first + (k + 1 + fan) * (k + 1 < sides)
        ex, ey = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        if (ex != 0 or ey != 0) and begin < end:
            line = points[a, 0], points[a, 1], turn * ex, turn * ey
            begin, end = at, cut(chains, begin, end, at, line)
            at = end
    return begin, end, turn


@inline
def _push(walk: Walk, node: tuple[int, int, int, int], begin: int, end: int, box: Box) -> None:
    top = walk.state[2]
    for k in range(4):
        walk.nodes[top, k], walk.boxes[top, k] = node[k], box[k]
    walk.nodes[top, 4], walk.nodes[top, 5], walk.state[2] = begin, end, top + 1


@inline
def _row(boxes: Floats, i: int) -> Box:
    return boxes[i, 0], boxes[i, 1], boxes[i, 2], boxes[i, 3]


@kernel_noalloc
def _piece(
    job: Job, parts: Parts, chains: Floats, leaf: tuple[int, ...], box: Box, out: Found
) -> int:
    """Write the piece of a query and a part to a row of `out`. Return the work; -1 if cramped."""
    query, part, begin, end, row = leaf
    zone, cell, width = int64(job.queried[query]), int64(parts.cells[part]), out.moments.shape[1]
    out.zones[row], out.cells[row], raster = zone, cell, len(parts.x) > 0
    if begin == _INSIDE and len(job.wholes) and not raster and not parts.convex[part]:
        for k in range(width):
            out.moments[row, k] = job.wholes[cell, k]
        out.margins[row] = np.inf
        return 1
    whole, donor, at = begin == _INSIDE, zone if job.zones_give else cell, end
    if whole and raster:
        chains[at, 0], begin, end = 4, at, at + 5
        for k in range(4):
            chains[at + 1 + k, 0], chains[at + 1 + k, 1] = box[(k + 1) & 2], box[1 + (k & 2)]
    elif whole:
        first, last = int64(parts.offsets[part]), int64(parts.offsets[part + 1])
        if at + last - first >= len(chains):
            return -1
        begin, end = at, load(chains, at, parts.points, first, last, (0.0, 0.0, 0.0, 0.0))
    plain = whole or raster
    fans = 1 if plain or parts.convex[part] else parts.offsets[part + 1] - parts.offsets[part] - 2
    tolerance = 0.5 * SNAP * max(max(-box[0], -box[1]), max(box[2], box[3]), 90 * job.frames.curved)
    sums, margin = NOTHING, 0.0
    for fan in range(fans):
        start, stop, turn = begin, end, 1.0
        if not plain:
            start, stop, turn = _clip_to_part(chains, (begin, end, end), parts, part, fan)
            if stop < 0:
                return -1
        more, area, length = measure(chains, start, stop, job.frames, donor, width)
        sums, margin = plus(sums, more, turn), margin + turn * area - tolerance * length
    if job.zones_give and not job.frames.curved:  # The piece has moved with its zone.
        (m, x, y, xx, xy, yy), dx, dy = sums, job.shifts[query, 0], job.shifts[query, 1]
        u, v = x - m * dx, y - m * dy
        sums = m, u, v, xx - dx * (x + u), xy - dx * y - dy * u, yy - dy * (y + v)
    store(out.moments, row, sums)
    out.margins[row] = margin
    return fans * (end - begin)


@inline
def _fill(job: Job, parts: Parts, zone: int, node: tuple[int, ...], out: Found, row: int) -> int:
    """List a raster's cells that are whole, in their own frames, from `row` on. Return the end."""
    x, y, width = parts.x, parts.y, out.moments.shape[1]
    for i in range(node[0], node[1]):
        for j in range(node[2], node[3]):
            cell, dx, dy = parts.cells[i * (len(y) - 1) + j], x[i + 1] - x[i], y[j + 1] - y[j]
            out.zones[row], out.cells[row], out.margins[row] = zone, cell, np.inf
            area = dx * dy
            store(out.moments, row, (area, 0.0, 0.0, area * dx * dx / 12, 0.0, area * dy * dy / 12))
            for k in range(width if job.frames.curved else 0):
                out.moments[row, k] = job.wholes[cell, k]
            row += 1
    return row


@kernel_noalloc
def descend(job: Job, parts: Parts, walk: Walk, out: Found) -> tuple[int, int]:
    """Go on with the queries of `walk`. Return why it stops, and the number of pieces in `out`."""
    (state, nodes, boxes, chains), (points, rings, offsets) = walk, job.zones
    x, y, tree, count, work = parts.x, parts.y, parts.tree, int64(0), 0
    fills = len(x) > 0 and (out.moments.shape[1] == 1 or not job.zones_give)
    while count < len(out.zones) and work < _QUOTA:
        if state[2] == 0:
            query, at = state[0], int64(0)
            if query == state[1]:
                return DONE, count
            zone, shift = job.queried[query], (job.shifts[query, 0], job.shifts[query, 1], 0.0, 0.0)
            for ring in range(rings[zone], rings[zone + 1]):
                at = load(chains, at, points, int64(offsets[ring]), int64(offsets[ring + 1]), shift)
            root = int64(0), len(x) - 1, int64(0), len(y) - 1
            _push(walk, root, int64(0), at, _row(job.boxes, query))
            state[0], work = query + 1, work + at
        top = state[2] - 1  # In a tree, i is the node, and j is -1 or else one of its members.
        i, j, m, n = nodes[top, 0], nodes[top, 1], nodes[top, 2], nodes[top, 3]
        begin, end, outer = nodes[top, 4], nodes[top, 5], _row(boxes, top)
        if len(x):
            own = x[i], y[m], x[j], y[n]
        else:
            own = _row(tree.bounds, i) if j < 0 else _row(tree.boxes, j)
        low = max(own[0], outer[0]), max(own[1], outer[1])
        box = (*low, min(own[2], outer[2]), min(own[3], outer[3]))
        empty = box[0] >= box[2] or box[1] >= box[3]
        if begin != _INSIDE and not empty:
            for k in range(4):
                if box[k] != outer[k]:
                    way = 1.0 if k < 2 else -1.0
                    line = (0.0, box[k], way, 0.0) if k & 1 else (box[k], 0.0, 0.0, -way)
                    work += end - begin
                    begin, end = end, cut(chains, begin, end, end, line)
                    if end < 0 or end + 8 > len(chains):
                        return CRAMPED, count
            share = share_of_box(chains, begin, end, box)
            empty, begin = share < 0.5, _INSIDE if share > 0.5 and box == own else begin
        fits = fills and (j - i) * (n - m) <= len(out.zones) - count
        if fits and begin == _INSIDE and not empty:
            count = _fill(job, parts, int64(job.queried[state[0] - 1]), (i, j, m, n), out, count)
            empty = True
        if not empty and (j - i + n - m == 2 if len(x) else j >= 0):
            part = i * (len(y) - 1) + m if len(x) else int64(tree.order[j])
            spent = _piece(job, parts, chains, (state[0] - 1, part, begin, end, count), box, out)
            if spent < 0:
                return CRAMPED, count
            count, work, empty = count + 1, work + spent, True
        state[2], work = top, work + 1
        if empty:
            continue
        if len(x) == 0 and tree.left[i] == 0:
            for member in range(tree.spans[i, 0], tree.spans[i, 1]):
                _push(walk, (i, int64(member), m, n), begin, end, box)
            continue
        for later in range(1, -1, -1):
            if len(x) == 0:
                child = int64(tree.left[i]) + later, j, m, n
            elif j - i >= n - m:
                child = ((i + j) // 2, j, m, n) if later else (i, (i + j) // 2, m, n)
            else:
                child = (i, j, (m + n) // 2, n) if later else (i, j, m, (m + n) // 2)
            _push(walk, child, begin, end, box)
    return PAUSED, count
