"""Small jobs that reach the kernels of everyday work. A new kind of work adds a line to `JOBS`."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

import isomass as im
from isomass.distributed.mesh_blocks import MeshBlock, joined
from isomass.gallery import densities, flows, meshes, potentials
from isomass.mesh import geometry_of
from isomass.support.arrays import Floats


def _field(*x: Floats) -> Floats:
    """A wave with a jump, which keeps the limiters busy."""
    return 2 + np.sin(3 * sum(x)) + (x[0] > 0.55)


def _remapped(source: im.Mesh, target: im.Mesh, fields: int = 1, **options: Any) -> Floats:
    """Remap so many `fields`, and the same with a missing cell."""
    remapper, whole = im.Remapper(source, target, **options), source.average(_field)
    holed = whole.copy()
    holed.flat[1] = np.nan
    return np.stack([remapper(np.stack([each] * fields)).values for each in (whole, holed)])


def _triangles(**options: Any) -> Floats:
    return _remapped(_delaunay(12), _delaunay(8), **options)


def _tracer() -> Floats:
    source = _delaunay(12)  # Its volumes are read-only, as the arrays of some files are.
    return im.remap(source, _delaunay(8), source.average(_field), density=source.volumes).values


def _fan(n: int) -> im.Mesh:
    angles, k = np.linspace(0, 1, n + 1), np.arange(n)
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    return im.Mesh(points, np.column_stack([k, k + 1, np.full(n, n + 1)]))


def _concave() -> im.Mesh:
    return im.Mesh([(0, 0), (1, 0), (0.3, 0.3), (0, 1), (1, 1)], [[0, 1, 2, 3], [1, 4, 3, 2]])


def _polyhedra() -> im.Mesh:
    mesh = _delaunay(6, 3)
    return im.Mesh.from_polyhedra(mesh.points, mesh.cells[:, list(combinations(range(4), 3))])


def _joined() -> Floats:
    """Join two blocks of cells, as a rank does. It needs no MPI."""
    mesh = geometry_of(_delaunay(8))
    return joined([MeshBlock(mesh.topology.cells, mesh.points + x) for x in (0, 1)]).points


def _on_points(source: im.Mesh, target: im.Mesh) -> Floats:
    return im.remap(source, target, _field(*source.points.T), location="points").values


def _columns(**options: Any) -> Floats:
    edges = np.cumsum(np.random.default_rng(0).random((2, 2, 6)), axis=2)
    return im.remap_columns(edges[0], edges[1], _field(edges[0, :, 1:]), **options).values


def _zones(size: float = 1.0, lonlat: bool = False) -> im.Mesh:
    """A square with a lake, and the lake."""
    square = size * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    lake = square / 3 + size / 4
    shapes = [{"type": "Polygon", "coordinates": rings} for rings in ([square, lake], [lake])]
    return im.Mesh.from_polygons(shapes, lonlat=lonlat)


def _swayed(mesh: im.Mesh) -> tuple[im.Mesh, im.Mesh]:
    bump = np.prod(np.sin(np.pi * mesh.points), axis=1, keepdims=True)
    return mesh, mesh.moved(mesh.points + 0.03 * bump.round(12))


def _advected(mesh: im.Mesh, velocity: Any = flows.swirl, **options: Any) -> Floats:
    return im.advect(mesh, mesh.average(_field), velocity, 0.05, steps=2, **options).values


def _transported(shape: tuple[int, ...], **options: Any) -> Floats:
    a, b = 1 + np.random.default_rng(0).random((2, *shape))
    plan = im.optimal_transport(a, b, **options)
    return np.append(plan.displacement, plan.cost)


def _particles() -> Floats:
    return im.particle_flow(potentials.morse(), [[0.1], [0.4]], duration=0.01).positions


_grid, _delaunay, _lonlat = im.Mesh.grid, meshes.delaunay, im.Mesh.lonlat

JOBS: dict[str, dict[str, Callable[[], Any]]] = {
    "flat": {
        "lines": lambda: _remapped(_grid(5), _grid(7)),
        "grids": lambda: _remapped(_grid((5, 4)), _grid((3, 6))),
        "triangles": lambda: _remapped(_delaunay(60), _delaunay(50, seed=1)),
        "polygons": lambda: _remapped(meshes.voronoi(30), _delaunay(40), degree=2),
        "tetrahedra": lambda: _remapped(_delaunay(30, 3), _delaunay(20, 3, 1)),
        "hexahedra": lambda: _remapped(_swayed(_grid((2, 2, 2)))[1], _grid((1, 1, 2))),
        "projection": lambda: im.project([0.0, 2.0, 5.0], 1, 4, 7.5),
        "concave polygons": lambda: _remapped(_concave(), _grid((2, 2))),
        "polyhedra": lambda: _remapped(_polyhedra(), _grid((1, 1, 2)), degree=0),
        "fans": lambda: _remapped(_fan(256), _fan(200), degree=0),
        "many fields": lambda: _triangles(fields=4),
        "many fields on a grid": lambda: _remapped(_grid((3, 3)), _grid((2, 2)), fields=4),
        "linked fields": lambda: _triangles(fields=2, linked=True),
        "tracer": _tracer,
        "smooth bounds": lambda: _triangles(degree=2, bounds="smooth"),
        "mvmt": lambda: _triangles(method="mvmt"),
        "mvmt on two bodies": lambda: _remapped(_grid(5), _grid(7), method="mvmt"),
        "van-leer": lambda: _triangles(method="van-leer"),
        "matrix": lambda: im.Remapper(_delaunay(12), _delaunay(8)).matrix().toarray(),
        "ranks": _joined,
        "sharpened": lambda: _remapped(_grid((7, 3)), _grid((3, 2)), sharpen=True),
        "rings": lambda: _remapped(_delaunay(12).revolved(), _grid((2, 2)).revolved()),
    },
    "points": {"triangles": lambda: _on_points(_delaunay(12), _delaunay(8))},
    "columns": {"columns": _columns},
    "zones": {
        "from a raster": lambda: _remapped(_grid((4, 3)), _zones()),
        "on a globe": lambda: _remapped(meshes.cubed_sphere(1), _zones(9, True)),
    },
    "sphere": {
        "lon-lat grids": lambda: _remapped(_lonlat(6, 4), _lonlat(5, 3)),
        "quadratics": lambda: _remapped(_lonlat(4, 3), _lonlat(3, 2), degree=2),
        "to a lon-lat grid": lambda: _remapped(meshes.cubed_sphere(2), _lonlat(5, 3)),
        "from a lon-lat grid": lambda: _remapped(_lonlat(6, 4), meshes.cubed_sphere(1)),
        "spherical polygons": lambda: _remapped(meshes.cubed_sphere(2), meshes.icosahedral(0)),
    },
    "moves": {
        "moving grid": lambda: _remapped(*_swayed(_grid((9, 7)))),
        "moving triangles": lambda: _remapped(*_swayed(_delaunay(30)), degree=2),
        "moving 3D grid": lambda: _remapped(*_swayed(_grid((2, 2, 2)))),
        "moving line": lambda: _remapped(*_swayed(_grid(5))),
        "moving rings": lambda: _remapped(*_swayed(_grid((3, 3)).revolved())),
        "moving tetrahedra": lambda: _remapped(*_swayed(_delaunay(6, 3)), degree=0),
        "moving with mvmt": lambda: _remapped(*_swayed(_grid((4, 4))), method="mvmt"),
        "fcr": lambda: _remapped(*_swayed(_grid((4, 4))), method="fcr"),
        "fvft": lambda: _remapped(*_swayed(_grid((4, 4))), method="fvft"),
    },
    "advection": {
        "backward": lambda: _advected(_grid((8, 8)), scheme="backward"),
        "forward": lambda: _advected(_grid((8, 8)), scheme="forward"),
        "a velocity in each cell": lambda: _advected(_concave(), np.ones((2, 2))),
    },
    "transport": {
        "quantiles": lambda: _transported((5,)),
        "back-and-forth": lambda: _transported((4, 4), method="back-and-forth", tol=0.5),
        "discs": lambda: im.optimal_transport(*densities.disc_pair((32, 32))).frames,
        "noise": lambda: _transported((16, 16)),
        "p = 1": lambda: _transported((12, 12), p=1, tol=0.1),
        "simplex": lambda: _transported((3, 2), method="simplex", tol=0.5),
        "admm": lambda: _transported((3, 2), steps=4, method="admm"),
        "admm, p = 1.5": lambda: _transported((3, 2), steps=4, method="admm", p=1.5),
        "sqp": lambda: _transported((3, 2), steps=4, method="sqp", linear_solver="cg"),
    },
    "ground-state": {
        "ground state": lambda: im.ground_state(potentials.morse(), 16, starts=1).lower_bound,
        "particles": _particles,
    },
}
"""The jobs of each kind that `isomass compile` names. Each returns numbers."""
