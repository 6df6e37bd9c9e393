"""Integrals over the rings that polygons sweep about the axis x = 0."""

import math

from isomass.mesh.cells import Corners
from isomass.support.arrays import Floats, Indices
from isomass.support.jit import inline, kernel_noalloc, uint32

TURN = 2 * math.pi


@inline
def ring_moments(
    radius: float, x0: float, y0: float, ax: float, ay: float, bx: float, by: float
) -> tuple[float, float, float, float, float, float]:
    """Return the signed moments 1, x, y, xx, xy, yy of the ring of a triangle with the corner
    (x0, y0) and the sides a and b. They are taken about an origin at `radius` from the axis."""
    size, mx, my = math.pi * (ax * by - ay * bx), (ax + bx) * (1 / 3), (ay + by) * (1 / 3)
    x, y, ax, ay, bx, by = x0 + mx, y0 + my, ax - mx, ay - my, bx - mx, by - my
    r = radius + x
    # The means of products over the flat triangle, about its own centroid.
    xx, yy = (mx * mx + ax * ax + bx * bx) * (1 / 12), (my * my + ay * ay + by * by) * (1 / 12)
    xy = (mx * my + ax * ay + bx * by) * (1 / 12)
    xxx = (ax * ax * ax + bx * bx * bx - mx * mx * mx) * (1 / 30)
    xxy = (ax * ax * ay + bx * bx * by - mx * mx * my) * (1 / 30)
    xyy = (ax * ay * ay + bx * by * by - mx * my * my) * (1 / 30)
    return (
        size * r,
        size * (r * x + xx),
        size * (r * y + xy),
        size * (r * (x * x + xx) + 2 * x * xx + xxx),
        size * (r * (x * y + xy) + x * xy + y * xx + xxy),
        size * (r * (y * y + yy) + 2 * y * xy + xyy),
    )


@kernel_noalloc
def fill_ring_moments(
    start: int, stop: int, corners: Corners, cells: Indices, origins: Floats, moments: Floats
) -> None:
    """Add the six signed moments of each of the `cells` about its origin to a row of `moments`."""
    points, offsets, nodes = corners
    for i in range(start, stop):
        begin, end = offsets[uint32(cells[i])], offsets[uint32(cells[i] + 1)]
        x, y = points[nodes[begin], 0], points[nodes[begin], 1]
        radius, x0, y0 = origins[i, 0], x - origins[i, 0], y - origins[i, 1]
        for k in range(begin + 2, end):
            a, b = uint32(nodes[k - 1]), uint32(nodes[k])
            ax, ay, bx, by = points[a, 0] - x, points[a, 1] - y, points[b, 0] - x, points[b, 1] - y
            for m, moment in enumerate(ring_moments(radius, x0, y0, ax, ay, bx, by)):
                moments[i, m] += moment


def shell_centres(one: Floats, other: Floats) -> Floats:
    """Return the mean radius in the shells between two radii, less that of their middle."""
    sums = 6 * (one + other)
    return (other - one) ** 2 / (sums + (sums == 0))
