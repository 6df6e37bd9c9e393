"""Fields on points: against an L2 projection and finite-element integrals written here."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.gallery import meshes


def shaken(dim, n, seed):
    """A grid of the unit box whose points have moved, those on its sides along them."""
    grid = im.Mesh.grid((n,) * dim)
    steps = np.random.default_rng(seed).uniform(-0.15, 0.15, grid.points.shape) / n
    return grid.moved(grid.points + steps * (np.abs(grid.points - 0.5) < 0.5 - 1e-9))


def simplices(dim, n, seed):
    """Kuhn's simplices of such a grid."""
    strides, firsts = (n + 1) ** np.arange(dim)[::-1], np.array(list(np.ndindex((n,) * dim)))
    paths = [np.cumsum([0, *strides[list(p)]]) for p in itertools.permutations(range(dim))]
    cells = (firsts @ strides)[:, None, None] + np.array(paths)
    return im.Mesh(shaken(dim, n, seed).points, cells.reshape(-1, dim + 1))


def hats(mesh, places):
    """The P1 shape functions at these places."""
    corners = np.insert(mesh.points[mesh.cells], 0, 1, axis=2)
    shares = np.einsum("pi,cij->pcj", np.insert(places, 0, 1, axis=1), np.linalg.inv(corners))
    cells, each = shares.min(axis=2).argmax(axis=1), np.arange(len(places))
    table = np.zeros((len(places), len(mesh.points)))
    table[each[:, None], mesh.cells[cells]] = shares[each, cells]
    return table


def mass_matrix(mesh):
    k, matrix = mesh.dim + 1, np.zeros((len(mesh.points),) * 2)
    for cell in mesh.cells:
        volume = abs(np.linalg.det(np.diff(mesh.points[cell], axis=0))) / math.factorial(k - 1)
        matrix[np.ix_(cell, cell)] += volume * (1 + np.eye(k)) / (k * (k + 1))
    return matrix


def l2_projection(source, target, values):
    """The best fit at evenly spread places."""
    count = {1: 2000, 2: 70, 3: 16}[source.dim]
    places = im.Mesh.grid((count,) * source.dim).centroids.reshape(-1, source.dim)
    return np.linalg.lstsq(hats(target, places), hats(source, places) @ values, rcond=None)[0]


def smooth(mesh):
    return np.sin(1 + mesh.points @ [3, 2, 1][: mesh.dim])


def linear(points):
    return 0.3 + points @ [2, -1, 0.5][: points.shape[-1]]


@pytest.mark.parametrize(("dim", "n"), [(1, 20), (2, 8), (3, 3)])
def test_it_keeps_the_integral_and_is_near_the_l2_projection(dim, n):
    source, target = simplices(dim, n, 0), simplices(dim, n + 1, 1)
    old, new, values = mass_matrix(source), mass_matrix(target), smooth(source)
    result, best = (
        im.remap(source, target, values, location="points"),
        l2_projection(source, target, values),
    )
    assert_allclose(target.point_volumes, new.sum(axis=0), rtol=1e-13)
    for mass in (result.mass_before, result.mass_after, (new @ result.values).sum()):
        assert_allclose(mass, (old @ values).sum(), rtol=1e-13)
    gap, error = result.values - best, best - smooth(target)
    assert gap @ new @ gap < error @ new @ error
    assert values.min() <= result.values.min() and result.values.max() <= values.max()


PAIRS = {
    "segments": lambda n: (shaken(1, n, 0), shaken(1, n + n // 2, 1)),
    "triangles": lambda n: (simplices(2, n, 0), simplices(2, n + n // 2, 1)),
    "quadrilaterals": lambda n: (shaken(2, n, 0), shaken(2, n + n // 2, 1)),
    "a move": lambda n: (shaken(2, n, 0), shaken(2, n, 1)),
    "polygons": lambda n: (meshes.voronoi(n * n), meshes.voronoi(2 * n * n)),
    "rings": lambda n: (simplices(2, n, 0).revolved(), im.Mesh.grid((n + 1, n)).revolved()),
    "solids": lambda n: (shaken(3, n // 2, 0), simplices(3, n // 2, 1)),
    "boxes": lambda n: (im.Mesh.grid((n // 2,) * 3), im.Mesh.grid((n // 2 + 1,) * 3)),
}


@pytest.mark.parametrize("kind", PAIRS)
def test_linear_fields_are_exact_and_smooth_ones_second_order(kind):
    errors = []
    for n in (8, 16):
        source, target = PAIRS[kind](n)
        result = im.remap(
            source, target, [linear(source.points), smooth(source)], location="points"
        )
        assert_allclose(result.values[0], linear(target.points), rtol=0, atol=1e-12)
        errors.append(np.abs(result.values[1] - smooth(target)) @ target.point_volumes)
    assert errors[0] / errors[1] > 3.2


@pytest.mark.parametrize("kind", ["segments", "triangles", "polygons", "boxes"])
def test_cells_go_to_points_and_back(kind):
    source, target = PAIRS[kind](6)
    means = im.remap(source, target, linear(source.points), location=("points", "cells"))
    assert_allclose(means, linear(target.centroids), rtol=0, atol=1e-13)
    for mesh in (source, target):
        back = im.remap(target, mesh, means, location=("cells", "points"), bounds=(-9, 9))
        assert_allclose(back, linear(mesh.points), rtol=0, atol=1e-12)
    step = 1.0 * (source.centroids[..., 0] > 0.4)
    nodal = im.remap(source, target, step, location=("cells", "points")).values
    assert nodal.min() == 0 and nodal.max() == 1
    assert_allclose(nodal @ target.point_volumes, np.vdot(step, source.volumes), rtol=1e-13)


def test_quadrilaterals_have_the_integral_of_q1():
    mesh = im.Mesh([[0, 0], [2, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
    assert_allclose(mesh.point_volumes, np.array([5, 5, 4, 4]) / 12, rtol=1e-14)
    coarse, fine = im.Mesh.grid((2, 2)), im.Mesh.grid((8, 8))
    found = im.remap(
        coarse, fine, coarse.points.prod(axis=1).reshape(3, 3), location="points", bounds=(-1, 2)
    )
    assert_allclose(found.values[1:-1, 1:-1], np.outer(*[np.arange(1, 8) / 8] * 2), rtol=1e-13)


@pytest.mark.parametrize("mesh", [shaken(2, 4, 0), simplices(2, 4, 0)], ids=repr)
def test_on_the_same_mesh_nothing_changes(mesh):
    values = np.random.default_rng(0).random(len(mesh.points))
    assert_allclose(im.remap(mesh, mesh, values, location="points"), values, rtol=1e-13)


LOCATIONS = [("points", "points"), ("cells", "points"), ("points", "cells")]
CUT = simplices(2, 5, 0), shaken(2, 6, 1).moved(shaken(2, 6, 1).points * 0.9 + 0.25)


def weights_of(mesh, location):
    return mesh.point_volumes if location == "points" else mesh.volumes


@given(st.integers(0, 999), st.sampled_from(LOCATIONS), st.integers(0, 2), st.integers(0, 2))
def test_masks_amounts_and_tracers_keep_their_totals_and_bounds(seed, location, degree, way):
    rng, (source, target) = np.random.default_rng(seed), CUT[:: 1 if seed % 2 else -1]
    old, new = map(weights_of, (source, target), location)
    values, density = rng.random((2, *old.shape)) ** 3
    density[density < 0.02] = 0
    masked = seed % 3 == 0 and way != 1
    values[rng.random(old.shape) < 0.05 * masked] = np.nan
    options = [{}, {"extensive": True}, {"density": density}][way]
    result = im.remap(source, target, values, location=location, degree=degree, **options)
    before = values * [old, 1, old * density][way]
    after = result.values * (1 if way == 1 else new * result.coverage)
    after *= result.density if way == 2 else 1
    assert_allclose(np.nansum(after) + result.mass_outside, result.mass_before, rtol=1e-13)
    if not masked:
        assert_allclose(result.mass_before, before.sum(), rtol=1e-13)
    assert_array_equal(np.isnan(result.values), result.coverage == 0)
    assert not ((result.values < result.lower) | (result.values > result.upper)).any()
    assert np.nanmin(result.values) >= (0 if way == 1 else np.nanmin(values))
    assert way == 1 or np.nanmax(result.values) <= np.nanmax(values)


def test_mass_stays_near_where_it_was():
    source, target = simplices(2, 12, 0), simplices(2, 14, 1)
    strong, weak = (np.eye(169)[k] for k in (2 * 13 + 2, 10 * 13 + 10))
    remapper = im.Remapper(source, target, location="points")
    both, near = remapper(1e5 * strong + 1e-15 * weak).values, target.points.sum(axis=1) > 1
    assert_allclose(both[near], 1e-15 * remapper(weak).values[near], rtol=1e-12)
    assert np.count_nonzero(both) < 50 and (remapper(0 * weak + 0.1).values == 0.1).all()


def test_bounds_of_ones_own_links_and_min_coverage():
    source, target = PAIRS["triangles"](4)
    parts = np.random.default_rng(0).dirichlet([1, 1, 1], 25).T
    linked = im.remap(source, target, parts, location="points", linked=True)
    assert_allclose(linked.values.sum(axis=0), 1, rtol=1e-14)
    capped = im.remap(source, target, parts, location="points", bounds=(0.1, 0.5))
    assert capped.values.min() == 0.1 and capped.values.max() == 0.5
    assert_allclose(capped.values @ target.point_volumes, parts @ source.point_volumes, rtol=1e-13)
    cut = im.remap(*CUT, np.ones(36), location="points", min_coverage=0.5)
    assert_array_equal(np.isnan(cut.values), cut.coverage < 0.5)
    assert_allclose(
        np.nansum(cut.coverage * cut.values * CUT[1].point_volumes), cut.mass_after, rtol=1e-13
    )


@pytest.mark.parametrize("extensive", [False, True])
@pytest.mark.parametrize("location", LOCATIONS)
def test_the_matrix_and_stored_copies_give_the_same(location, extensive, tmp_path):
    remapper = im.Remapper(*CUT, location=location, method="none", extensive=extensive)
    values = np.random.default_rng(0).random(weights_of(CUT[0], location[0]).shape)
    found = remapper(values).values
    assert_allclose(remapper.matrix() @ values, np.nan_to_num(found).ravel(), rtol=1e-10)
    remapper.save(tmp_path / "points")
    for copy in (im.load(tmp_path / "points"), pickle.loads(pickle.dumps(remapper))):
        assert_array_equal(copy(values), found)


def test_points_that_coincide_get_one_value():
    source = im.Mesh.grid(40, periodic=True)
    wave = np.cos(2 * np.pi * source.points[:, 0] + 1)
    ring = im.remap(source, im.Mesh.grid(30, (0.3, 1.3), True), wave, location="points").values
    assert ring[0] == ring[-1]
    assert_allclose(ring, np.cos(2 * np.pi * np.linspace(0.3, 1.3, 31) + 1), rtol=0, atol=0.01)
    edges = np.array([0, 0, 0.5, 0.5, 1])
    layers = im.remap(im.Mesh.grid(3), im.Mesh.from_axes(edges), [0, 1, 2, 3], location="points")
    assert_allclose(layers, 3 * edges, rtol=0, atol=1e-14)


def test_on_the_sphere_it_is_second_order():
    def height(mesh):
        lon, lat = np.radians(mesh.points.T)
        return np.sin(lat) + np.cos(lat) * np.cos(lon)

    errors = []
    for level in (2, 3):
        source, target = meshes.icosahedral(level), im.Mesh.lonlat(6 * 2**level, 3 * 2**level)
        result = im.remap(source, target, 2 + height(source), location="points")
        assert_allclose(result.values @ target.point_volumes, result.mass_before, rtol=1e-13)
        errors.append(np.abs(result.values - 2 - height(target)).max())
    assert errors[0] / errors[1] > 3


def test_what_points_cannot_do_is_refused():
    mesh, ones = im.Mesh.grid((2, 2)), np.ones(9)
    remapper = im.Remapper(mesh, mesh, location="points")
    for job, message in [
        (lambda: remapper(np.ones((2, 2))), r"shape \(9,\) or \(3, 3\)"),
        (lambda: remapper(np.inf * ones), "infinite at index 0"),
        (lambda: remapper(ones, -ones), "negative at index 0"),
        (lambda: remapper.majority(ones), "majority takes fields on cells"),
        (lambda: im.remap(mesh, mesh, ones), "location='points'"),
        (lambda: im.Remapper(mesh, mesh, location="nodes"), "location"),
        (lambda: im.Remapper(mesh, mesh, location="points", method="fvft"), "for fields on cells"),
        (lambda: im.advect(mesh, ones, lambda t, x, y: (1, 0), 1.0, location="points"), "location"),
    ]:
        with pytest.raises(im.InputError, match=message):
            job()


@pytest.mark.parametrize("end", [0, -1])
def test_a_bound_at_either_end_of_a_period_holds(end):
    rings, upper = (im.Mesh.grid(4, periodic=True), im.Mesh.grid(5, periodic=True)), np.full(6, 9.0)
    upper[end] = 0.5
    result = im.remap(*rings, [1, 0, 0, 0, 1], location="points", bounds=(0, upper))
    np.testing.assert_allclose(result.values, [0.5, 0.375, 0, 0, 0.375, 0.5], rtol=0, atol=1e-14)
    with pytest.raises(im.InputError, match="share no value"):
        im.remap(*rings, np.ones(5), location="points", bounds=(upper / 9, upper))
