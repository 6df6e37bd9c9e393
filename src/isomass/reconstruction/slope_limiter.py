"""Slope limiting: flatten each polynomial until its values at the cell's corners keep the bounds.

This is van Leer's limiter in the many-dimensional form of Dukowicz and Baumgardner (2000), the
second explicit baseline of Young, Ridzal and Bochev (2011).
"""

from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import kernel_noalloc
from isomass.support.threads import run_blocks


def limit_slopes(
    mesh: Geometry, values: Floats, lower: Floats, upper: Floats, coefficients: Floats
) -> None:
    """Scale the part of each polynomial that is not its mean, in place."""
    cells = mesh.topology.cells
    corners = (mesh.points, cells.offsets, cells.nodes, mesh.centroids)
    run_blocks(_flatten, len(values), *corners, values, lower, upper, coefficients)


@kernel_noalloc
def _flatten(
    start: int,
    stop: int,
    points: Floats,
    offsets: Indices,
    nodes: Indices,
    centroids: Floats,
    values: Floats,
    lower: Floats,
    upper: Floats,
    coefficients: Floats,
) -> None:
    dim, width = points.shape[1], coefficients.shape[1]
    for cell in range(start, stop if width > 1 else start):
        level, scale = coefficients[cell, 0] - values[cell], 1.0
        for m in range(offsets[cell], offsets[cell + 1]):
            rise, k = level, 1 + dim
            for i in range(dim):
                x = points[nodes[m], i] - centroids[cell, i]
                rise += coefficients[cell, 1 + i] * x
                for j in range(i, dim if width > 1 + dim else 0):
                    rise += coefficients[cell, k] * x * (points[nodes[m], j] - centroids[cell, j])
                    k += 1
            space = (upper[cell] if rise > 0 else lower[cell]) - values[cell]
            if abs(rise) > abs(space):
                scale = min(scale, space / rise)
        coefficients[cell, 0] = values[cell] + scale * level
        for k in range(1, width):
            coefficients[cell, k] *= scale
