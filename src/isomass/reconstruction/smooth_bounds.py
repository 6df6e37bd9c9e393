"""Room for smooth extrema, which local bounds would clip to second order.

A cell is *smooth* if the quadratics round it meet one another to a small share of the range there.
Those of a jump do not, even after hundreds of remaps. A smooth cell may take any value of its
quadratic. Where the field slopes, the neighbours already allow more than that, and nothing changes.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.spaces.frames import CellFrames, offsets_of, unwrapped
from isomass.reconstruction.bounds import local_bounds
from isomass.reconstruction.reconstructor import Fitted, Reconstructor
from isomass.reconstruction.roughness import value_at
from isomass.support.arrays import Bounds, Floats
from isomass.support.jit import kernel_noalloc, uint32
from isomass.support.threads import run_blocks

_SMOOTH = 0.0025  # The greatest roughness of a smooth cell, as a share of the range round it.


class _Field(NamedTuple):
    values: Floats
    quadratics: Floats
    roughness: Floats
    lower: Floats
    upper: Floats


def donor_bounds(donors: Reconstructor, fitted: Fitted) -> Bounds:
    """Return local bounds that are wider at smooth extrema. A field of one sign keeps it."""
    mesh, values, known = donors.mesh, fitted.field.values, donors.boundary_range(fitted.field)
    field = _Field(donors.visible(values), fitted.quadratics, fitted.roughness, *fitted.nearest)
    dips, peaks = ends = np.empty(len(values)), np.empty(len(values))
    run_blocks(_widen, len(values), mesh.corners, mesh.space.frames(mesh, 1), field, ends)
    least, most = donors.extremes(fitted.field)
    np.maximum(dips, 0, out=dips, where=least >= 0)
    np.minimum(peaks, 0, out=peaks, where=most <= 0)
    return donors.local_bounds(values, known, local_bounds(mesh.topology, dips, peaks, known))


@kernel_noalloc
def _widen(
    start: int,
    stop: int,
    corners: Corners,
    frames: CellFrames,
    field: _Field,
    ends: Bounds,
) -> None:
    """Fill `ends` with each cell's value, or how far its quadratic passes its bounds if it may."""
    (points, offsets, nodes), (values, quadratics, roughness, lower, upper) = corners, field
    frames, dim = unwrapped(frames, frames.curved), frames.dim
    for cell in range(uint32(start), uint32(stop)):
        low = high = values[cell]
        if roughness[cell] < _SMOOTH * (upper[cell] - lower[cell]) and low == low:
            centre = least = most = quadratics[cell, 0]
            bend = 0.0
            for k in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
                x, y, z = offsets_of(frames, cell, points, uint32(nodes[k]), dim)
                corner = value_at(quadratics, cell, x, y, z, dim)
                opposite = value_at(quadratics, cell, -x, -y, -z, dim)
                least, most = min(least, corner), max(most, corner)
                bend = max(bend, abs(0.5 * (corner + opposite) - centre))
            # Between these points a quadratic passes them by less than it bends.
            low = least - bend if least - bend < lower[cell] else low
            high = most + bend if most + bend > upper[cell] else high
        ends[0][cell], ends[1][cell] = low, high
