"""Jumps stay sharp and within their range, and smooth fields are left alone."""

from functools import cache

import numpy as np
import pytest
from globe import cap
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapes import assert_promises

import isomass as im
from isomass.gallery import fields, meshes, motions

BEST = {"degree": 2, "bounds": "smooth"}
grid = im.Mesh.grid


def blob(*x):
    """An ellipse with a bite out of it, of 5 on a ground of 2."""
    r2 = sum(((c - 0.48) / (0.33 - 0.04 * k)) ** 2 for k, c in enumerate(x))
    return 2 + 3.0 * ((r2 < 1) & (sum((c - 0.7) ** 2 for c in x) > 0.015))


PAIRS = {
    "line": (lambda: (grid(60), im.Mesh.from_axes(np.linspace(0, 1, 54) ** 1.2)), blob),
    "polygons": (lambda: (meshes.delaunay(3000, 2, 7), meshes.voronoi(2000, 8)), blob),
    "periodic": (lambda: (grid((40, 44), periodic=True), grid((47, 37), [(0.3, 1.3)] * 2)), blob),
    "solids": (lambda: (grid((16, 15, 17)), grid((19, 18, 14))), blob),
    "sphere": (lambda: (meshes.cubed_sphere(16), im.Mesh.lonlat(64, 32)), cap),
}


@cache
def pair(name):
    return PAIRS[name][0]()


def trips(name, values, count, **options):
    there, back = (im.Remapper(*pair(name)[::way], **options) for way in (1, -1))
    for _ in range(count):
        values = back(there(values).values).values
    return values


@pytest.mark.parametrize("options", [{}, BEST])
@pytest.mark.parametrize("name", PAIRS)
def test_a_jump_stays_sharp_and_in_its_range(name, options):
    mesh = pair(name)[0]
    start = mesh.average(PAIRS[name][1])
    blurred, sharp = trips(name, start, 25), trips(name, start, 25, sharpen=True, **options)
    errors = [(np.abs(values - start) * mesh.volumes).sum() for values in (blurred, sharp)]
    assert errors[1] < errors[0] / 3
    assert start.min() <= sharp.min() and sharp.max() <= start.max()
    assert_allclose((sharp * mesh.volumes).sum(), (start * mesh.volumes).sum(), rtol=1e-12)


def test_a_jump_inside_a_cell_is_put_where_its_mass_says():
    values = np.r_[np.zeros(6), 0.3, np.ones(6)]
    fine = im.remap(grid(13), grid(130), values, sharpen=True).values
    assert_allclose(fine[:65], 0, rtol=0, atol=1e-15)
    assert_allclose(fine[69:], 1, rtol=1e-3)
    assert np.all(np.diff(fine) >= 0)


SMOOTH = [
    fields.sine,
    lambda x, y: np.cos(35 * x + 20 * y),
    lambda x, y: np.tanh((0.6 * x + 0.8 * y - 0.7) / 0.05),
    lambda x, y: np.exp(-((x - 0.4) ** 2 + (y - 0.55) ** 2) / 0.005),
    lambda x, y: np.clip(2 * x + y, 1, 2),
]


@pytest.mark.parametrize("name", ["polygons", "periodic"])
def test_smooth_fields_and_slopes_are_left_alone(name):
    mesh = pair(name)[0]
    start = np.array([mesh.average(f) for f in SMOOTH[: 5 if name == "polygons" else 1]])
    plain, sharp = (
        (np.abs(trips(name, start, 5, sharpen=sharpen, **BEST) - start) * mesh.volumes)
        .reshape(len(start), -1)
        .sum(axis=1)
        for sharpen in (False, True)
    )
    assert (sharp <= 1.05 * plain).all()


def test_a_jump_on_a_slope_leaves_no_stairs():
    source, target = grid((40, 40)), grid((160, 40))
    values = source.average(lambda x, y: x + (x > 0.512))
    fine = im.remap(source, target, values, sharpen=True).values[:, 20]
    assert_allclose(np.diff(fine)[np.r_[8:68, 96:150]], 1 / 160, rtol=1e-10)


@pytest.mark.parametrize("name", ["line", "polygons", "sphere"])
def test_smooth_bounds_never_overshoot_a_jump(name):
    start = 1 + pair(name)[0].average(PAIRS[name][1])
    values = trips(name, start, 100, **BEST)
    assert start.min() <= values.min() and values.max() <= start.max()


@given(st.integers(0, 999), st.sampled_from([0, 1, 2]))
def test_sharpening_keeps_the_promises_and_each_parents_total(seed, degree):
    rng, source, target = np.random.default_rng(seed), grid((18, 18)), grid((36, 54))
    levels = 10 ** rng.uniform(-15, 5, (3, 3)) * (rng.random((3, 3)) < 0.7)
    values = im.remap(grid((3, 3), [(-0.02, 1.01)] * 2), source, levels, degree=0).values
    values[rng.random(source.shape) < 0.02] = np.nan
    result = im.remap(source, target, values, degree=degree, sharpen=True)
    assert_promises(source, target, values, result)
    assert_allclose(result.values.reshape(18, 2, 18, 3).mean(axis=(1, 3)), values, rtol=1e-12)


def test_linked_fractions_and_tracers_are_sharpened_too():
    source, target = pair("polygons")
    one, exact = ((mesh.average(blob) - 2) / 3 for mesh in (source, target))
    other = (1 - one) * source.average(lambda x, y: x + y < 0.3)
    remappers = im.Remapper(source, target), im.Remapper(source, target, sharpen=True, linked=True)
    density = source.average(lambda x, y: 1 + 0.1 * x)
    for masses in (None, density):
        blurred, sharp = (each([one, other, 1 - one - other], masses) for each in remappers)
        errors = [np.abs(each.values[0] - exact) @ target.volumes for each in (blurred, sharp)]
        assert errors[1] < 0.6 * errors[0]
        assert_allclose(sharp.values.sum(axis=0), 1, rtol=1e-13)
        assert_allclose(sharp.mass_after, blurred.mass_after, rtol=1e-13)
    assert_array_equal(
        remappers[1].matrix().toarray().round(12), remappers[0].matrix().toarray().round(12)
    )


def test_the_tensor_cycle_goes_well_past_the_paper():
    mesh = start = grid((64, 64))
    values = exact = np.array([mesh.average(f) for f in (fields.sine, fields.peak, fields.shock)])
    for k in range(1, 321):
        mesh, old = start.moved(motions.tensor(start.points, k / 320)), mesh
        values = im.remap(old, mesh, values, sharpen=True, **BEST).values
    assert (np.abs(values - exact).mean(axis=(1, 2)) < [6e-5, 1.3e-3, 7e-3]).all()


def test_other_methods_refuse_to_sharpen():
    with pytest.raises(im.InputError, match="sharpen needs the default"):
        im.Remapper(grid(3), grid(4), method="none", sharpen=True)
