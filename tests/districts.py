"""Zones for the tests, and what Shapely and quadrature say of them."""

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon, box

import isomass as im


def star(n, centre=(0, 0), size=1.0, seed=0, rough=0.4):
    angles = np.linspace(0, 2 * np.pi, n, endpoint=False)
    radii = size * (1 - rough * np.random.default_rng(seed).random(n))
    return Polygon(centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


def awkward():
    """Return zones that overlap, with holes, parts, an island in a lake and sides on grid lines."""
    ring = star(90).difference(star(20, size=0.4, seed=1))
    return [
        ring,
        MultiPolygon([shapely.reverse(ring), star(7, size=0.2), box(1.1, 1.1, 1.7, 1.2)]),
        box(-0.5, -0.75, 0.25, 1.5),
        Polygon(box(0, 0, 1, 1).exterior, [[(0, 0.5), (0.5, 0.25), (0.5, 0.75)]]),
        star(9, (0.31, 0.33), 0.01),
        star(30, (1.9, -1.9), 0.5),
    ]


def tiling(n=25, extent=(-1, -1, 1, 1), seed=0):
    """Return zones that fill a box: Voronoi cells, of which some are joined and one has a hole."""
    whole, rng = box(*extent), np.random.default_rng(seed)
    seeds = shapely.multipoints(rng.uniform(extent[:2], extent[2:], (n + 2, 2)))
    cells = [c & whole for c in shapely.voronoi_polygons(seeds, extend_to=whole).geoms]
    lake = cells[3].centroid.buffer(0.4 * cells[3].centroid.distance(cells[3].boundary))
    return [shapely.union_all(cells[:3]), cells[3] - lake, lake, *cells[4:]]


def polygons(mesh):
    return np.array([Polygon(mesh.points[cell[cell >= 0]]) for cell in mesh.cells])


def shared_areas(rows, columns):
    return shapely.area(shapely.intersection(np.array(rows)[:, None], np.array(columns)))


def areas_of(remapper, target):
    """Return the areas that the cells share, as a table of target by source."""
    covered = remapper(np.ones(remapper._definition[0].shape)).coverage * target.volumes
    return remapper.matrix().toarray() * covered.reshape(-1, 1)


def on_globe(shape, f=lambda lon, lat: 1.0):
    """Integrate `f` over a shape in degrees, by Gauss's rule on Shapely's triangles."""
    parts = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    if len(parts) == 0:
        return 0.0
    a, b, c = shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3].transpose(1, 0, 2)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    s, t = (part.reshape(-1, 1, 1) for part in np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2))
    lon, lat = np.moveaxis(a + s * (b - a) + s * t * (c - b), -1, 0)
    rule = np.outer(weights, weights).reshape(-1, 1) * s[:, 0] / 2 * shapely.area(parts)
    return (rule * f(lon, lat) * np.cos(np.radians(lat))).sum() * np.radians(1) ** 2


def wavy(shape=(9, 8)):
    """Return a curvilinear grid over [-2, 2] squared, with a cell that is not convex."""
    x, y = np.meshgrid(*(np.linspace(-2, 2, n + 1) for n in shape), indexing="ij")
    bump = 0.1 * np.sin(np.pi * x / 2) * np.sin(np.pi * y / 2)
    bump[4, 4] += 0.3
    return im.Mesh.from_nodes(x + bump, y + bump)
