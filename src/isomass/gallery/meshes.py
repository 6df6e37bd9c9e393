"""Random meshes of the unit box."""

import itertools

import numpy as np
from scipy.spatial import Delaunay, Voronoi

from isomass.mesh import Mesh
from isomass.support.checks import require_choice, whole_number

__all__ = ["delaunay", "voronoi"]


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
