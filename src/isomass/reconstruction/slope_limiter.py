"""Slope limiting: flatten each polynomial until its values at the cell's corners keep the bounds.

This is van Leer's limiter in the many-dimensional form of Dukowicz and Baumgardner (2000), the
second explicit baseline of Young, Ridzal and Bochev (2011).
"""

from typing import NamedTuple

from isomass.mesh.cells import Corners
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.frames import CellFrames, offset, unwrapped
from isomass.support.arrays import Floats
from isomass.support.jit import kernel_noalloc
from isomass.support.threads import run_blocks


class _Field(NamedTuple):
    values: Floats
    lower: Floats
    upper: Floats
    coefficients: Floats


def limit_slopes(
    mesh: Geometry, values: Floats, lower: Floats, upper: Floats, coefficients: Floats
) -> None:
    """Scale the part of each polynomial that is not its mean, in place."""
    field = _Field(values, lower, upper, coefficients)
    run_blocks(_flatten, len(values), mesh.corners, mesh.space.frames(mesh, 1), field)


@kernel_noalloc
def _flatten(start: int, stop: int, corners: Corners, frames: CellFrames, field: _Field) -> None:
    (points, offsets, nodes), (values, lower, upper, coefficients) = corners, field
    # A cell's own corners need no periodic image.
    frames = unwrapped(frames, frames.curved)
    dim, width = frames.dim, coefficients.shape[1]
    for cell in range(start, stop if width > 1 else start):
        level, scale = coefficients[cell, 0] - values[cell], 1.0
        for m in range(offsets[cell], offsets[cell + 1]):
            rise, k = level, 1 + dim
            for i in range(dim):
                x = offset(frames, cell, points, nodes[m], i)
                rise += coefficients[cell, 1 + i] * x
                for j in range(i, dim if width > 1 + dim else 0):
                    rise += coefficients[cell, k] * x * offset(frames, cell, points, nodes[m], j)
                    k += 1
            room = (upper[cell] if rise > 0 else lower[cell]) - values[cell]
            if abs(rise) > abs(room):
                scale = min(scale, room / rise)
        coefficients[cell, 0] = values[cell] + scale * level
        for k in range(1, width):
            coefficients[cell, k] *= scale
