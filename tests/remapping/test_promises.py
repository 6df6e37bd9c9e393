"""What remap promises on every kind of mesh."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapes import (
    assert_promises,
    bent_polyhedra,
    chevrons,
    jittered,
    joined,
    jump,
    linear,
    loose,
    mixed_solids,
    quadratic,
    wavy,
)

import isomass as im
from isomass.gallery.meshes import delaunay, voronoi

grid = im.Mesh.grid


def moving(mesh, size):
    return mesh, jittered(mesh, size, seed=3)


def hanging(dim):
    rest = [(0, 1)] * (dim - 1)
    return joined(grid([3] * dim, [(0, 0.5), *rest]), grid([7] * dim, [(0.5, 1), *rest]))


def lattice_tetrahedra():
    from scipy.spatial import Delaunay

    points = grid((3, 3, 3)).points
    return im.Mesh(points, Delaunay(points).simplices)


def graded(n):
    axis = np.r_[0, np.geomspace(1e-6, 1, n)]
    return loose(im.Mesh.from_axes(axis, axis))


BUILDERS = {
    "1D": lambda: (jittered(grid(12), 0.03), grid(17)),
    "1D swept": lambda: moving(grid(12), 0.02),
    "triangles to polygons": lambda: (delaunay(300), voronoi(200)),
    "polygons to concave": lambda: (voronoi(100), chevrons(6)),
    "concave to grid": lambda: (chevrons(7), grid((9, 5))),
    "rectilinear": lambda: (
        im.Mesh.from_axes(np.linspace(1, 0, 9) ** 2, np.linspace(0, 1, 7)),
        grid((5, 11)),
    ),
    "lattice swept": lambda: moving(jittered(grid((9, 12)), 0.02), 0.01),
    "lattice far": lambda: (grid((9, 12)), grid((9, 12)).moved(grid((9, 12)).points ** 2.5)),
    "polygons swept": lambda: moving(chevrons(6), 0.01),
    "hanging nodes": lambda: (hanging(2), delaunay(100)),
    "to one cell": lambda: (delaunay(60), grid((1, 1))),
    "graded": lambda: (graded(25), graded(31)),
    "tetrahedra": lambda: (delaunay(400, 3), delaunay(300, 3, seed=1)),
    "flat tetrahedra": lambda: (
        lattice_tetrahedra(),
        (lambda m: loose(m, 1 - m.points[:, ::-1]))(lattice_tetrahedra()),
    ),
    "mixed to polyhedra": lambda: (mixed_solids(4, 0.05), bent_polyhedra(2, 0.05)),
    "mixed swept": lambda: moving(mixed_solids(4, 0.05), 0.01),
    "hanging 3D": lambda: (hanging(3), grid((4, 3, 2))),
    "rectilinear 3D": lambda: (grid((4, 5, 3)), grid((3, 4, 7))),
}


@cache
def pair(name):
    return BUILDERS[name]()


@cache
def remapper(name, **options):
    return im.Remapper(*pair(name), **options)


def rings(name):
    """At a hanging node a cell takes a larger neighbour's points as its own, and sees further."""
    return 3 if name.startswith("hanging") else 1


every_pair = pytest.mark.parametrize("name", BUILDERS)


@every_pair
@pytest.mark.parametrize("method", ["mvmt-local", "mvmt", "fvft"])
def test_bounds_mass_and_constants(name, method):
    source, target = pair(name)
    for values in (source.average(jump), np.random.default_rng(0).normal(size=source.shape)):
        before = values.copy()
        result = remapper(name, method=method)(values)
        assert_promises(source, target, values, result, rings(name))
        assert_array_equal(values, before)
        assert values.min() <= result.lower.min()
        assert result.upper.max() <= values.max()
        assert result.mass_outside == 0
        assert_array_equal(result.coverage, 1)
    assert_array_equal(remapper(name, method=method)(np.full(source.shape, 0.1)), 0.1)


@every_pair
def test_polynomials_are_exact_where_the_bounds_admit_them(name):
    source, target = pair(name)
    solid = target.volumes > 0
    for field, options in [
        (linear, {"boundary": linear}),
        (linear, {"bounds": (None, None)}),
        (linear, {"method": "none", "degree": 2}),
        (quadratic, {"bounds": (-100, 100), "degree": 2}),
        (quadratic, {"method": "none", "degree": 2, "boundary": quadratic}),
    ]:
        result = remapper(name, **options)(source.average(field))
        assert_allclose(result.values[solid], target.average(field)[solid], rtol=0, atol=1e-10)


@every_pair
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_matrix_is_the_unlimited_remap(name, degree):
    source, target = pair(name)
    values, unlimited = source.average(wavy), remapper(name, method="none", degree=degree)
    matrix = remapper(name, degree=degree).matrix()
    assert_allclose(matrix @ values.ravel(), unlimited(values).values.ravel(), rtol=0, atol=1e-11)
    assert_allclose(target.volumes.ravel() @ matrix, source.volumes.ravel(), rtol=0, atol=1e-13)


@every_pair
def test_slope_limiting_conserves_and_all_but_keeps_the_range(name):
    source, _ = pair(name)
    result = remapper(name, method="van-leer", geometry="exact")(source.average(jump))
    assert result.mass_after == pytest.approx(result.mass_before, abs=1e-13)
    assert source.average(jump).min() - 1e-13 <= result.values.min()
    assert result.values.max() <= source.average(jump).max() + 1e-13


@given(
    st.sampled_from(list(BUILDERS)),
    st.integers(0, 2**16),
    st.sampled_from([0, 1, 2]),
    st.floats(0, 0.6),
)
def test_rough_fields_with_holes(name, seed, degree, holes):
    (source, target), rng = pair(name), np.random.default_rng(seed)
    values = rng.normal(size=source.shape) * 10.0 ** rng.integers(-8, 8, source.shape)
    values[rng.random(source.shape) < holes] = np.nan
    assert_promises(source, target, values, remapper(name, degree=degree)(values), rings(name))


@pytest.mark.parametrize("name", ["triangles to polygons", "lattice swept", "tetrahedra"])
@pytest.mark.parametrize("options", [{}, {"degree": 2, "bounds": "smooth"}])
def test_scale_and_place_do_not_matter(name, options):
    source, target = pair(name)
    values = source.average(lambda *x: wavy(*x) + jump(*x))
    expected = remapper(name, **options)(values).values
    for scale in (1e-30, 1e30, -1):
        assert_allclose(
            remapper(name, **options)(values * scale).values / scale, expected, rtol=1e-12
        )
    for factor, offset, error in ((1, 1e6, 1e-7), (1e-9, 0, 1e-12), (1e9, 0, 1e-12)):
        far = [mesh.moved(mesh.points * factor + offset) for mesh in (source, target)]
        result = im.remap(*far, values, **options)
        assert_allclose(result, expected, rtol=0, atol=error)
        assert_promises(*far, values, result, None if options else 1)
        assert_array_equal(result.coverage, 1)


@pytest.mark.parametrize(
    "build", [lambda: (delaunay(40_000), grid((190, 200))), lambda: moving(grid((400, 400)), 5e-4)]
)
def test_the_same_bits_on_any_number_of_threads(build):
    source, target = build()
    values, results = np.random.default_rng(0).random(source.shape), []
    for threads in (1, 3):
        im.set_threads(threads)
        results.append(im.remap(source, target, values))
    assert_array_equal(*results)
    assert results[0].mass_after == results[1].mass_after


@pytest.mark.parametrize("name", ["triangles to polygons", "lattice swept"])
def test_a_remapper_pickles_even_with_a_lambda(name):
    source, target = pair(name)
    original, values = (
        im.Remapper(source, target, boundary=lambda x, y: x + y),
        source.average(wavy),
    )
    assert_array_equal(pickle.loads(pickle.dumps(original))(values), original(values))
    result = pickle.loads(pickle.dumps(original(values)))
    assert_promises(source, target, values, result, rings=None)
