"""The pieces of two meshes of which one or both are zones."""

import threading

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.frames import NO_BASES
from isomass.mesh.spaces.zones import outlines_of
from isomass.mesh.zones.integrals import Frames
from isomass.overlap.moments import cell_moments
from isomass.overlap.periodic import images
from isomass.overlap.pieces import Pieces, by_target, in_blocks
from isomass.overlap.zones.descent import CRAMPED, DONE, Found, Job, Parts, Walk, descend
from isomass.overlap.zones.parts import is_zoned, parts_of
from isomass.support.arrays import INDEX, NO_INDICES, Floats, Indices, owners
from isomass.support.progress import Progress
from isomass.support.threads import run_blocks

_ROOM = 2**15  # The most pieces that one call of the kernel gives.
_DEPTH = 256  # Each level of a tree leaves one node on the stack, and a leaf all its members.

Listed = tuple[Indices, Indices, Floats]  # zones, cells of the other mesh, and moments


def zone_pieces(
    source: Geometry, target: Geometry, width: int, periods: Floats, progress: bool
) -> Pieces:
    """Return the pieces.

    In the plane they are exact. On the sphere, the other mesh's great arcs are redrawn as short
    sides, straight in longitude and latitude, that keep each cell's area.
    """
    sizes = [mesh.topology.n_points * is_zoned(mesh) for mesh in (source, target)]
    zones_give, curved = sizes[0] > sizes[1], source.space.curved
    zones, other = (source, target) if zones_give else (target, source)
    parts = parts_of(other, zones)
    if parts is None:
        return by_target([(NO_INDICES, NO_INDICES, np.empty((0, width)))], len(source), len(target))

    outlines, x, y = outlines_of(zones), parts.x, parts.y
    extent = np.array([x[0], y[0], x[-1], y[-1]]) if len(x) else parts.tree.bounds[0]
    boxes = outlines.boxes()
    queries, shifts = images(boxes, extent, np.array([360.0, 0]) if curved else periods)
    queried = owners(queries)
    split = len(x) == 0 and (parts.cells[1:] == parts.cells[:-1]).any()
    bases = NO_BASES
    if curved:  # Areas alone need no charts.
        bases = source.bases if width > 1 else np.zeros((len(source), 2, 3))
    alike = curved and (width == 1 or not zones_give)
    job = Job(
        outlines,
        queried,
        shifts,
        boxes[queried] + np.tile(shifts, 2),
        Frames(curved, source.centroids, bases),
        zones_give,
        cell_moments(other, width) if alike else np.empty((0, 0)),
    )
    lengths = np.diff(outlines.offsets[outlines.first]) + np.diff(outlines.first)
    stopped = threading.Event()
    with Progress("intersecting", len(zones), progress, unit="zone") as bar:

        def cut(start: int, stop: int) -> Listed:
            room = 8 * int(lengths[start:stop].max()) + 256
            state = np.array([queries[start], queries[stop], 0], np.int64)
            found = _descend(job, parts, state, room, width, stopped)
            if split or np.diff(queries[start : stop + 1]).max() > 1:
                found = _merged(found)
            real = (found.margins > 0) & (found.moments[:, 0] > 0)
            found = found if real.all() else Found._make(array[real] for array in found)
            bar.advance(stop - start)
            return found[:3]

        block = 2**17 * len(zones) // (len(other) + len(outlines.points)) + 1
        lists = run_blocks(cut, len(zones), block=block)
    if zones_give:
        return by_target(lists, len(source), len(target))
    return in_blocks(lists, block, len(source), len(target))


def _descend(
    job: Job, parts: Parts, state: np.ndarray, room: int, width: int, stopped: threading.Event
) -> Found:
    """Run the kernel until it is done, or until Ctrl-C has `stopped` another thread."""
    walk = Walk(state, np.empty((_DEPTH, 6), np.int64), np.empty((_DEPTH, 4)), np.empty((room, 2)))
    chunks, reason = list[list[np.ndarray]](), None
    try:
        while not chunks or (reason != DONE and not stopped.is_set()):
            zones, cells = np.empty((2, _ROOM), INDEX)
            out = Found(zones, cells, np.empty((_ROOM, width)), np.empty(_ROOM))
            reason, count = descend(job, parts, walk, out)
            chunks.append([array[:count] for array in out])
            if reason == CRAMPED:
                walk = walk._replace(chains=np.vstack([walk.chains, np.empty_like(walk.chains)]))
    except BaseException:
        stopped.set()
        raise
    return Found(*map(np.concatenate, zip(*chunks, strict=True)))


def _merged(found: Found) -> Found:
    """Add up the pieces that a zone has in one cell."""
    keys = found.zones.astype(np.int64) << 32 | found.cells
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    moments, margins = (np.add.reduceat(array[order], starts) for array in found[2:])
    return Found(found.zones[order[starts]], found.cells[order[starts]], moments, margins)
