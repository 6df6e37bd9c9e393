"""Small jobs that reach the kernels of everyday work. A new kind of work adds a line to `JOBS`."""

from collections.abc import Callable
from typing import Any

import numpy as np

import isomass as im
from isomass.gallery import flows, meshes, potentials
from isomass.support.arrays import Floats


def _field(*x: Floats) -> Floats:
    """A wave with a jump, which keeps the limiters busy."""
    return 2 + np.sin(3 * sum(x)) + (x[0] > 0.55)


def _remapped(source: im.Mesh, target: im.Mesh, **options: Any) -> Floats:
    """Remap a field, and the same with a missing cell."""
    values = np.stack([source.average(_field)] * 2)
    values[1].flat[1] = np.nan
    remapper = im.Remapper(source, target, **options)
    return np.stack([remapper(each).values for each in values])


def _swayed(mesh: im.Mesh) -> tuple[im.Mesh, im.Mesh]:
    bump = np.prod(np.sin(np.pi * mesh.points), axis=1, keepdims=True)
    return mesh, mesh.moved(mesh.points + 0.03 * bump.round(12))


def _advected(shape: tuple[int, ...], **options: Any) -> Floats:
    mesh = im.Mesh.grid(shape)
    return im.advect(mesh, mesh.average(_field), flows.swirl, 0.05, steps=2, **options).values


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
    },
    "sphere": {
        "lon-lat grids": lambda: _remapped(_lonlat(6, 4), _lonlat(5, 3)),
        "to a lon-lat grid": lambda: _remapped(meshes.cubed_sphere(2), _lonlat(5, 3)),
        "from a lon-lat grid": lambda: _remapped(_lonlat(6, 4), meshes.cubed_sphere(1)),
        "spherical polygons": lambda: _remapped(meshes.cubed_sphere(2), meshes.icosahedral(0)),
    },
    "moves": {
        "moving grid": lambda: _remapped(*_swayed(_grid((9, 7)))),
        "moving triangles": lambda: _remapped(*_swayed(_delaunay(30)), degree=2),
        "moving 3D grid": lambda: _remapped(*_swayed(_grid((2, 2, 2)))),
    },
    "advection": {
        "backward": lambda: _advected((8, 8), scheme="backward"),
        "forward": lambda: _advected((8, 8), scheme="forward"),
    },
    "transport": {
        "quantiles": lambda: _transported((5,)),
        "back-and-forth": lambda: _transported((4, 4), method="back-and-forth", tol=0.5),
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
