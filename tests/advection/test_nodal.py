"""Velocities given at the points, on each kind of cell."""

import numpy as np
import pytest
from advection.cases import assert_balanced, at_nodes, bell, carried, eddy, l1, order, spin, wavy

import isomass as im
from isomass.gallery.meshes import delaunay, voronoi

MESHES = {
    "falling grid": lambda: im.Mesh.from_axes(np.linspace(1, 0, 15) ** 1.3, np.linspace(0, 1, 13)),
    "quadrilaterals": lambda: wavy((14, 14)),
    "triangles": lambda: delaunay(400),
    "polygons": lambda: voronoi(200),
    "boxes": lambda: im.Mesh.grid((7, 7, 3)),
    "hexahedra": lambda: wavy((7, 7, 3)),
    "tetrahedra": lambda: delaunay(500, 3),
}


@pytest.mark.parametrize("kind", MESHES)
def test_a_linear_field_in_a_linear_flow_is_carried_as_by_the_function(kind):
    def exact(t, x, y, z=0.0):
        return (x - 0.5) * np.cos(t) + (y - 0.5) * np.sin(t) + 0.5 * z

    mesh = MESHES[kind]()
    start, end = (mesh.average(lambda *x, t=t: exact(t, *x)) for t in (0, 0.6))
    options = {"inflow": exact, "steady": True, "steps": 2, "bounds": (None, None)}
    nodal, function = (
        im.advect(mesh, start, flow, 0.6, **options) for flow in (at_nodes(mesh, spin), spin)
    )
    assert nodal.incompressible
    np.testing.assert_allclose(nodal, function, rtol=0, atol=1e-6)
    assert l1(mesh, nodal, end) < 0.02 * l1(mesh, start, end)
    assert_balanced(mesh, nodal)


@pytest.mark.parametrize(
    "make",
    [lambda n: im.Mesh.grid((n, n)), lambda n: delaunay(2 * n * n), lambda n: voronoi(n * n)],
)
def test_an_eddy_converges_at_second_order(make):
    def field(x, y):
        return bell(x, y, centre=(0.35, 0.5), width=0.25)

    errors = []
    for n in (14, 28):
        mesh = make(n)
        start = mesh.average(field)
        result = im.advect(mesh, start, at_nodes(mesh, eddy), 0.3)
        assert result.incompressible
        assert start.min() <= result.values.min() <= result.values.max() <= start.max()
        errors.append(l1(mesh, result, mesh.average(carried(field, eddy, 0.3))))
    assert order(errors) > 1.7


@pytest.mark.parametrize("kind", ["falling grid", "triangles", "polygons"])
def test_divergence_is_told_from_noise(kind):
    mesh = MESHES[kind]()
    flow, ones = at_nodes(mesh, spin), np.ones(mesh.shape)
    noisy = flow + 1e-3 * np.random.default_rng(0).normal(size=flow.shape)
    assert im.advect(mesh, ones, noisy, 0).incompressible
    result = im.advect(mesh, ones, flow + 0.01 * mesh.points, 0.1, inflow=1)
    assert not result.incompressible
    assert np.median(result.values) == pytest.approx(np.exp(-0.002), rel=1e-6)


def test_a_structured_mesh_takes_velocities_in_the_shape_of_its_nodes():
    mesh = im.Mesh.grid((8, 6), periodic=True)
    start, flow = np.random.default_rng(0).random((8, 6)), np.tile([1 / 8, 1 / 3], (9, 7, 1))
    result = im.advect(mesh, start, flow, 1.0, steps=1)
    np.testing.assert_allclose(result, np.roll(start, (1, 2), (0, 1)), rtol=0, atol=1e-13)


def test_an_unordered_line_of_cells():
    edges = np.random.default_rng(0).permutation(11)
    cells = np.argsort(edges)[np.column_stack([np.arange(10), np.arange(1, 11)])][::-1]
    mesh = im.Mesh(edges[:, None] * 1.0, cells)
    result = im.advect(mesh, np.arange(10.0), np.full(11, 3.0), 1.0, steps=1, inflow=-1)
    np.testing.assert_allclose(result, [3, 4, 5, 6, 7, 8, 9, -1, -1, -1], rtol=0, atol=1e-13)
