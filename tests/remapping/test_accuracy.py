from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from shapes import assert_promises, jittered, jump, loose, order_of, wavy

import isomass as im
from isomass.gallery.fields import sine, slotted_cylinder
from isomass.gallery.meshes import delaunay, voronoi

grid = im.Mesh.grid


@cache
def random_pair(n):
    return delaunay(2 * n * n), voronoi(n * n)


def rate(pairs, field, norm, **options):
    errors = []
    for source, target in pairs:
        gaps = np.abs(
            im.remap(source, target, source.average(field), **options).values
            - target.average(field)
        )
        errors.append(gaps.max() if norm == "max" else (gaps * target.volumes).sum())
    return order_of([source.n_cells ** (-1 / source.dim) for source, _ in pairs], errors)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("degree", "bounds", "order"), [(0, "local", 1), (1, "local", 2), (2, "smooth", 3)]
)
def test_order_between_random_meshes(way, degree, bounds, order):
    pairs = [random_pair(n)[::way] for n in (20, 40, 80)]
    assert rate(pairs, sine, "mean", degree=degree, bounds=bounds, boundary=sine) > order - 0.1


def test_second_order_by_default():
    assert rate([random_pair(n) for n in (20, 40, 80)], sine, "mean") > 1.9


def test_order_in_one_and_three_dimensions():
    lines = [(jittered(grid(n), 0.3 / n), grid(n + 7)) for n in (40, 80, 160, 320, 640)]
    cubes = [(grid((n, n, n)), grid((n + 3, n - 1, n + 5))) for n in (10, 20)]
    for pairs in (lines, cubes):
        assert rate(pairs, wavy, "mean", boundary=wavy) > 1.9
        assert rate(pairs, wavy, "mean", degree=2, bounds=(None, None)) > 2.8


@pytest.mark.parametrize("dim", [1, 2])
def test_smooth_bounds_keep_third_order_at_extrema_and_local_ones_do_not(dim):
    def field(*x):
        return np.prod(np.sin(2 * np.pi * (np.array(x) - 0.013)), axis=0)

    pairs = [
        (grid([n] * dim, periodic=True), grid([3 * n + 1] * dim, periodic=True))
        for n in (24, 48, 96)
    ]
    assert rate(pairs, field, "max", degree=2, bounds="smooth") > 2.85
    assert rate(pairs, field, "max", degree=2) < 2.5


@pytest.mark.parametrize("way", [1, -1])
def test_smooth_bounds_clip_no_extremum_of_random_meshes(way):
    source, target = random_pair(80)[::way]
    errors = [
        np.abs(
            im.remap(source, target, source.average(sine), degree=2, bounds=b, boundary=sine).values
            - target.average(sine)
        ).max()
        for b in ("smooth", (None, None))
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "build",
    [
        lambda: random_pair(20),
        lambda: random_pair(20)[::-1],
        lambda: (grid((30, 30)), grid((71, 67))),
    ],
)
def test_smooth_bounds_give_no_overshoot_at_jumps(build, degree):
    source, target = build()
    discs = [
        lambda x, y, r=r: 1.0 * (np.hypot(x - 0.4, y - 0.5) < r) for r in (0.03, 0.06, 0.09, 0.13)
    ]
    walls = [lambda x, y, a=a: 1.0 * (x > a) for a in (0.9, 0.93, 0.96)]
    values = 1 + np.array([source.average(f) for f in (jump, slotted_cylinder, *discs, *walls)])
    result = im.remap(source, target, values, degree=degree, bounds="smooth")
    assert result.values.min() >= 1
    assert result.values.max() <= 2


def test_a_step_two_cells_from_the_wall_is_not_an_extremum():
    result = im.remap(grid(9), grid(7), [0, 0, 0, 0, 0, 0, 0.72, 1, 1], degree=2, bounds="smooth")
    assert result.upper.max() == 1


def test_smooth_bounds_keep_a_sign_and_widen_only_near_extrema():
    source, target = grid((40, 40)), grid((93, 87))
    values = source.average(lambda x, y: (x - 0.51) ** 2 + (y - 0.49) ** 2)
    values -= values.min()
    for sign in (1, -1):
        result = im.remap(source, target, sign * values, degree=2, bounds="smooth")
        assert (result.lower.min() if sign > 0 else result.upper.max()) == 0
    local, smooth = (
        im.remap(source, target, values + 1, degree=2, bounds=b) for b in ("local", "smooth")
    )
    widened = (smooth.lower < local.lower) | (smooth.upper > local.upper)
    distances = np.abs(target.centroids[widened] - 0.5).max(axis=1)
    assert (distances < 0.15).any()
    assert ((distances < 0.15) | (distances > 0.44)).all()  # The rim holds the greatest values.


@pytest.mark.parametrize(
    "shape", [(12, 1), (1, 9), (8, 1, 1), (5, 6, 1), (6, 2), (1, 1), (1, 1, 1), (1,)]
)
@pytest.mark.parametrize("degree", [1, 2])
def test_thin_meshes_have_a_slope_along_them_and_none_across(shape, degree):
    dim, long = len(shape), np.array(shape) > 1
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    source, target = (
        loose(m, m.points @ turn) for m in (grid(shape), grid([n + 2 for n in shape]))
    )
    values = 1 + source.centroids @ turn.T @ long
    result = im.remap(source, target, values, degree=degree, bounds=(None, None))
    assert_allclose(result, 1 + target.centroids @ turn.T @ long, rtol=0, atol=1e-12)


def test_a_graded_mesh_keeps_a_linear_field_far_from_a_jump():
    source, target = (
        im.Mesh.from_axes(np.r_[0, np.geomspace(1e-5, 1, n)], np.linspace(0, 1, n))
        for n in (60, 47)
    )

    def field(x, y):
        return y + (x > 0.3)

    result = im.remap(source, target, source.average(field), method="mvmt", boundary=field)
    assert np.abs(result.values - target.average(field))[:30].max() < 2e-3


def test_the_default_keeps_clipped_mass_near_the_jump():
    source, target = grid((60, 4)), grid((53, 4))
    values = source.average(
        lambda x, y: np.where(x < 0.3, 5.0 * (x > 0.1), 0) + np.maximum(x - 0.5, 0)
    )
    exact, slope = target.average(lambda x, y: x - 0.5), slice(32, 48)
    errors = [
        np.abs(im.remap(source, target, values, method=m).values - exact)[slope].max()
        for m in ("mvmt-local", "mvmt")
    ]
    assert errors[0] < 0.2 * errors[1]


@pytest.mark.parametrize("shape", [(8,), (6, 1), (2, 7), (1, 1), (5, 3, 2)])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_periodic_grid_has_no_seam(shape, degree):
    mesh, rng = grid(shape, periodic=True), np.random.default_rng(0)
    values, axes = rng.random(shape), tuple(range(len(shape)))
    for step in (0.2, 0.45, 3.6):
        target = mesh.moved(mesh.points + step / np.array(shape))
        result = im.remap(mesh, target, values, degree=degree)
        assert_promises(mesh, target, values, result, periodic=True)
        assert_array_equal(result.coverage, 1)
        rolled = im.remap(mesh, target, np.roll(values, 1, axes), degree=degree)
        assert_allclose(rolled, np.roll(result.values, 1, axes), rtol=0, atol=1e-13)
    whole = im.remap(mesh, grid(shape, [(1 / n, 1 + 1 / n) for n in shape]), values, degree=degree)
    assert_allclose(whole, np.roll(values, -1, axes), rtol=0, atol=1e-14)


def test_rectilinear_grids_get_the_general_answer():
    source, target = (
        im.Mesh.from_axes(np.linspace(1, 0, 9) ** 2, np.linspace(0, 1, 7)),
        grid((5, 11), [(0.2, 1.3), (0, 1)]),
    )
    values = np.random.default_rng(0).random(source.shape)
    for degree in (1, 2):
        general = im.remap(loose(source), loose(target), values.ravel(), degree=degree)
        assert_allclose(
            im.remap(source, target, values, degree=degree).values.ravel(),
            general,
            rtol=0,
            atol=1e-13,
        )


def test_a_grid_gets_central_differences():
    values = np.random.default_rng(0).random((9, 8))
    fine = im.remap(grid((9, 8)), grid((18, 8)), values, method="none").values
    assert_allclose(fine[3:-2:2] - values[1:-1], (values[2:] - values[:-2]) / 8, rtol=0, atol=1e-15)
