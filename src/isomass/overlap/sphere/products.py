"""Pieces of two meshes of boxes round one pole, as products of one pass along each axis."""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.lonlat import LonLat, boxes_of
from isomass.mesh.sphere.boxes import box_moments, column_integrals, row_integrals
from isomass.mesh.sphere.charts import chart_of, store
from isomass.overlap.pieces import Block, Pieces
from isomass.overlap.sphere.graticule import SNAP_DEGREES, graticule_of
from isomass.support.arrays import INDEX, Floats, Indices, offsets_from, owners
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.threads import BLOCK, run_blocks


class _Axis(NamedTuple):
    """Target cell `c` has the parts `offsets[k]:offsets[k + 1]` along it, with `k = spans[c]`."""

    spans: Indices
    offsets: Indices
    places: Indices  # of each part in the source's graticule
    integrals: Floats


def product_pieces(source: Geometry, target: Geometry, width: int) -> Pieces:
    """Return the exact pieces."""
    assert isinstance(source.space, LonLat)
    (lon, lat, cells), boxes = graticule_of(source), boxes_of(target)
    laps = np.floor((boxes.lon[:, :1] - lon[0]) / 360)
    offsets, places, ends = _parts(np.append(lon[:-1], lon + 360), boxes.lon - 360 * laps)
    x = _Axis(boxes.columns, offsets, places % INDEX(len(cells)), column_integrals(ends))
    offsets, places, ends = _parts(lat, boxes.lat)
    y = _Axis(boxes.rows, offsets, places, row_integrals(ends))
    counts = np.diff(x.offsets)[x.spans].astype(np.int64) * np.diff(y.offsets)[y.spans]
    bases = source.space.to_grid(source.bases) if width > 1 else np.empty((0, 2, 3))

    def multiply(start: int, stop: int) -> Block:
        room = int(offsets_from(counts[start:stop])[-1])
        offsets, donors = np.zeros(stop - start + 1, INDEX), np.empty(room, INDEX)
        _multiply(
            x, y, cells, bases, Block(start, offsets, donors, moments := np.empty((room, width)))
        )
        return Block(start, offsets, donors[: offsets[-1]], moments[: offsets[-1]])

    block = int(np.clip(4 * BLOCK * len(target) // max(counts.sum(), 1), 1, BLOCK))
    return Pieces(run_blocks(multiply, len(target), block=block), len(source))


def _parts(edges: Floats, spans: Floats) -> tuple[Indices, Indices, Floats]:
    """Cut spans at the `edges`: return offsets by span, and each part's interval and ends."""
    first = np.maximum(np.searchsorted(edges, spans[:, 0] + SNAP_DEGREES, "right") - 1, 0)
    last = np.minimum(np.searchsorted(edges, spans[:, 1] - SNAP_DEGREES), len(edges) - 1)
    offsets = offsets_from(np.maximum(last - first, 0))
    span = owners(offsets)
    places = (first[span] + np.arange(len(span)) - offsets[span]).astype(INDEX)
    ends = np.column_stack([edges[places], edges[places + 1]])
    return offsets, places, np.clip(ends, spans[span, :1], spans[span, 1:])


@kernel_noalloc
def _multiply(x: _Axis, y: _Axis, cells: Indices, bases: Floats, block: Block) -> None:
    first, offsets, donors, moments = block
    count, width = 0, moments.shape[1]
    e1 = e2 = (0.0, 0.0, 0.0)
    for k in range(len(offsets) - 1):
        column, row = x.spans[first + k], y.spans[first + k]
        for i in range(uint32(x.offsets[column]), uint32(x.offsets[column + 1])):
            for j in range(uint32(y.offsets[row]), uint32(y.offsets[row + 1])):
                donor = cells[uint32(x.places[i]), uint32(y.places[j])]
                if donor >= 0:
                    if width > 1:
                        e1, e2, _ = chart_of(bases, uint32(donor))
                    donors[uint32(count)] = donor
                    store(
                        moments,
                        uint32(count),
                        box_moments(x.integrals, i, y.integrals, j, e1, e2, width),
                    )
                    count += 1
        offsets[k + 1] = count
