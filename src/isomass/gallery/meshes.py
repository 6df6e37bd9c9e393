"""Random meshes of the unit box, and meshes of the sphere."""

import itertools

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, Voronoi

from isomass.mesh import Mesh
from isomass.mesh.seams import unit_vectors
from isomass.mesh.sphere.degrees import degrees_of, unit_vectors_at
from isomass.support.checks import require_choice, whole_number
from isomass.support.memory import require_memory

__all__ = ["cubed_sphere", "delaunay", "icosahedral", "voronoi"]


def delaunay(n_cells: int, dim: int = 2, seed: int = 0) -> Mesh:
    """About `n_cells` triangles or tetrahedra between random points, which fill the unit box.

    The box's sides carry points as densely as its inside, so cells there are not long slivers.
    Raises InputError unless `dim` is 2 or 3.
    """
    require_choice(dim, "dim", (2, 3))
    rng = np.random.default_rng(seed)
    inside = max(whole_number(n_cells, "n_cells", least=1) / {2: 2.0, 3: 6.77}[dim], 1.0)
    along = max(inside ** (1 / dim) - 1, 1.0)
    points = []
    for place in itertools.product((np.nan, 0.0, 1.0), repeat=dim):  # NaN marks a free coordinate.
        free = np.isnan(place)
        points.append(np.where(free, rng.random((round(along ** free.sum()), dim)), place))
    cloud = np.vstack(points)
    return Mesh(cloud, Delaunay(cloud).simplices)


def voronoi(n_cells: int, seed: int = 0) -> Mesh:
    """The Voronoi polygons of `n_cells` random points, which fill the unit square.

    Raises InputError unless `n_cells` is a positive whole number.
    """
    sites = np.random.default_rng(seed).random((whole_number(n_cells, "n_cells", least=1), 2))
    mirrored = [sites]
    for axis, wall in itertools.product((0, 1), (0.0, 1.0)):
        near = sites[np.abs(sites[:, axis] - wall) < 8 / np.sqrt(n_cells)]
        near[:, axis] = 2 * wall - near[:, axis]
        mirrored.append(near)
    diagram = Voronoi(np.vstack(mirrored))
    cells = [diagram.regions[region] for region in diagram.point_region[:n_cells]]
    used = np.unique(np.concatenate(cells))
    points = diagram.vertices[used]
    points = np.where(np.abs(points - points.round()) < 1e-10, np.abs(points.round()), points)
    return Mesh(points, [np.searchsorted(used, cell) for cell in cells])


def cubed_sphere(n: int) -> Mesh:
    """The equiangular cubed sphere: six faces of `n` by `n` quadrilaterals.

    Two faces are centred on the poles. Raises InputError unless `n` is a positive whole number.
    """
    n = whole_number(n, "n", least=1)
    require_memory(6 * 400.0 * n**2, f"a cubed sphere of {6 * n**2:,} cells", "use a smaller n")
    i, j = np.indices((n + 1, n + 1))
    faces = [(0 * i + n, i, j), (n - i, 0 * i + n, j), (0 * i, n - i, j), (i, 0 * i, j)]
    faces += [(j, i, 0 * i), (n - j, i, 0 * i + n)]
    keys = np.ravel_multi_index(tuple(np.array(faces).swapaxes(0, 1)), (n + 1,) * 3)
    used, nodes = np.unique(keys, return_inverse=True)
    nodes = nodes.reshape(keys.shape)
    tangents = np.tan(np.pi / 4 * np.arange(-n, n + 1, 2) / n)
    tangents[[0, -1]] = -1, 1
    points = tangents[np.column_stack(np.unravel_index(used, (n + 1,) * 3))]
    corners = nodes[:, :-1, :-1], nodes[:, 1:, :-1], nodes[:, 1:, 1:], nodes[:, :-1, 1:]
    lon, lat = degrees_of(points, 0.0).T
    return Mesh.on_sphere(lon, lat, np.stack(corners, axis=-1).reshape(-1, 4))


def icosahedral(level: int) -> Mesh:
    """An icosahedron with a corner at each pole, halved `level` times: `20 * 4**level` triangles.

    Raises InputError unless `level` is a whole number of at least 0.
    """
    level = whole_number(level, "level", least=0)
    work = f"an icosahedral sphere of level {level}"
    require_memory(20 * 300.0 * 4.0 ** min(level, 99), work, "use a lower level")
    lat = np.degrees(np.arctan(0.5)) * np.tile([1, -1], 5)
    points = unit_vectors_at([0, *range(0, 360, 36), 0], [90, *lat, -90])
    cells = np.sort(ConvexHull(points).simplices).astype(np.int64)
    cells = cells[np.lexsort(cells.T[::-1])]
    cells = np.where(np.linalg.det(points[cells])[:, None] > 0, cells, cells[:, ::-1])
    for _ in range(level):
        ends, count = np.roll(cells, -1, axis=1), len(points)
        keys = np.minimum(cells, ends) * count + np.maximum(cells, ends)
        edges, middles = np.unique(keys, return_inverse=True)
        points = np.vstack([points, unit_vectors(points[edges // count] + points[edges % count])])
        nodes = np.hstack([cells, count + middles.reshape(-1, 3)])
        cells = nodes[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3)
    lon, lat = degrees_of(points, 0.0).T
    return Mesh.on_sphere(lon, lat, cells)
