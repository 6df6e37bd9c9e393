"""Events in time, narrow inflow, tides, compression, land, solvers' arrays and sources."""

import warnings

import numpy as np
import pytest
from advection.cases import (
    SCHEMES,
    assert_balanced,
    at_nodes,
    bell,
    carried,
    eddy,
    l1,
    order,
    past_obstacle,
    round_cylinder,
    wavy,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import isomass as im

RING = im.Mesh.grid(100, periodic=True)
HILL = RING.average(lambda x: bell(x, centre=0.3, width=0.06))
TIMINGS = [{}, {"steps": 1}, {"cfl": 0.5}, {"scheme": "forward"}]


def centre(mesh, values):
    masses = np.nan_to_num(values * mesh.volumes).ravel()
    return masses @ mesh.centroids.reshape(-1, mesh.dim) / masses.sum()


@settings(max_examples=12)
@given(st.floats(0, 0.99), st.booleans(), st.sampled_from(TIMINGS))
def test_a_gust_of_half_a_percent_of_the_run_is_seen(start, smooth, options):
    def gust(t, x):
        share = (t - start) / 0.005
        return 40 * (0 <= share < 1) * (1 - smooth * np.cos(2 * np.pi * share))

    result = im.advect(RING, HILL, gust, 1.0, **options)
    assert centre(RING, result.values) == pytest.approx(0.5, abs=5e-4)


@pytest.mark.parametrize("options", TIMINGS)
def test_a_shorter_gust_is_seen_if_it_is_named(options):
    def gust(t, x):
        return 2e5 * (0.4321 <= t < 0.432101)

    result = im.advect(RING, HILL, gust, 1.0, events=[0.4321, 0.432101], **options)
    assert centre(RING, result.values) == pytest.approx(0.5, abs=5e-4)


def test_a_short_compression_is_seen():
    mesh = im.Mesh.grid((8, 8), [(-1, 1)] * 2)
    result = im.advect(mesh, np.ones((8, 8)), lambda t, x, y: (50 * x * (0.7 < t < 0.71), 0), 1)
    assert not result.incompressible
    assert_allclose(result, np.exp(-0.5), rtol=1e-3)


def test_a_jump_in_speed_is_a_compression():
    mesh = im.Mesh.grid((20, 2))
    result = im.advect(
        mesh, np.ones((20, 2)), lambda t, x, y: (1 - (x > 0.51) / 2, 0), 0.8, steady=True, inflow=1
    )
    assert not result.incompressible
    assert result.values[12:16].mean() == pytest.approx(2, rel=0.1)


def test_a_divergence_that_may_be_noise_is_reported():
    mesh = im.Mesh.grid((12, 12))
    flow = at_nodes(mesh, eddy) + 0.03 * np.random.default_rng(0).normal(size=(169, 2))
    with pytest.warns(UserWarning, match="unclear whether the flow is incompressible"):
        im.advect(mesh, np.ones((12, 12)), flow, 3.0, steps=12)


@pytest.mark.parametrize("nodal", [False, True])
def test_a_steady_density_stays_round_a_cylinder(nodal):
    def density(x, y):
        return 1 + 0.1 * np.sin(2 * x) * np.cos(y)

    def flow(t, x, y):
        return np.array(past_obstacle(t, x, y)) / density(x, y)

    errors = []
    for width in (0.1, 0.05):
        mesh = round_cylinder(width)
        start, velocity = mesh.average(density), at_nodes(mesh, flow) if nodal else flow
        result = im.advect(
            mesh, start, velocity, 1.5, steady=True, inflow=lambda t, *x: density(*x)
        )
        assert not result.incompressible
        assert_balanced(mesh, result)
        errors.append(l1(mesh, result, start))
    assert errors[1] < errors[0] / 2
    assert_allclose(result, start, rtol=0.1)


@pytest.mark.parametrize("mesh", [im.Mesh.grid((20, 20)), wavy((20, 20))], ids=["grid", "wavy"])
@pytest.mark.parametrize("options", [{}, {"cfl": 3}, {"scheme": "forward"}])
def test_a_slug_and_a_pipe_narrower_than_a_cell_bring_their_mass(mesh, options):
    def inflow(t, x, y):
        slug, pipe = (0.213 <= t < 0.223) + 0 * y, abs(y - 0.537) < 0.008
        return [slug, pipe, 0.7 + 0 * y]

    start = np.multiply.outer([0, 0, 0.7], np.ones(mesh.shape))
    result = im.advect(
        mesh, start, lambda t, x, y: (1, 0), 0.6, steady=True, inflow=inflow, **options
    )
    assert_allclose(result.mass_in[:2], [0.01, 0.016 * 0.6], rtol=0.02)
    assert_allclose(centre(mesh, result.values[0]), [0.382, 0.5], rtol=0, atol=0.025)  # half a cell
    assert_allclose(centre(mesh, result.values[1]), [0.3, 0.537], rtol=0, atol=0.025)
    assert 0 <= result.values.min() <= result.values.max() <= 1
    assert_allclose(result.values[2], 0.7, rtol=1e-13)
    assert_balanced(mesh, result)


@pytest.mark.parametrize("options", TIMINGS)
@pytest.mark.parametrize("reach", [0.004, 0.12])
def test_a_tide_is_counted_both_ways(options, reach):
    mesh = im.Mesh.grid(20)
    result = im.advect(
        mesh,
        np.ones(20),
        lambda t, x: reach * np.pi * np.sin(2 * np.pi * t),
        3,
        inflow=1,
        **options,
    )
    assert_allclose([result.mass_in, result.mass_out], 6 * reach, rtol=0.02)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_land_bounds_a_periodic_channel(scheme):
    mesh, sea = (
        im.Mesh.grid((24, 8), periodic=True),
        im.Mesh.grid((24, 4), [(0, 1), (0, 0.5)], (1, 0)),
    )
    start = mesh.average(lambda x, y: np.where(y < 0.5, 1 + np.sin(2 * np.pi * x), np.nan))
    got, right = (
        im.advect(m, v, lambda t, x, y: (1, 0), 0.3, scheme=scheme, steady=True)
        for m, v in ((mesh, start), (sea, start[:, :4]))
    )
    assert np.isnan(got.values[:, 4:]).all()
    assert_allclose(got.values[:, :4], right, rtol=0, atol=5e-3)
    assert (got.mass_in, got.mass_out, got.mass_after) == (0, 0, pytest.approx(0.5, rel=1e-13))


@pytest.mark.parametrize("options", TIMINGS)
def test_nothing_leaps_a_dam(options):
    mesh, start = im.Mesh.grid((16, 4)), np.zeros((16, 4))
    start[4:8], start[8] = 1, np.nan
    with pytest.warns(UserWarning, match="runs into the coast"):
        result = im.advect(mesh, start, lambda t, x, y: (1, 0), 0.4, steady=True, **options)
    assert not result.values[9:].any()
    assert result.mass_after == pytest.approx(0.25, rel=1e-13)


@pytest.mark.parametrize("make", [lambda n: im.Mesh.grid((n, n)), lambda n: wavy((n, n))])
def test_velocities_on_cells_converge_and_keep_their_walls(make):
    def field(x, y):
        return 1 + bell(x, y, centre=(0.35, 0.5), width=0.25)

    errors = []
    for n in (14, 28):
        mesh = make(n)
        flow = np.stack(eddy(0, *np.moveaxis(mesh.centroids, -1, 0)), axis=-1)
        with warnings.catch_warnings(action="error" if n == 28 else "ignore"):
            result = im.advect(mesh, mesh.average(field), flow, 0.3)
        assert result.incompressible
        assert result.mass_in == result.mass_out == 0
        errors.append(l1(mesh, result, mesh.average(carried(field, eddy, 0.3))))
    assert order(errors) > 1.7


@pytest.mark.parametrize("options", TIMINGS)
@pytest.mark.parametrize("places", [100, 101])
def test_a_series_is_linear_between_its_times(places, options):
    times, speeds = [-1, 0.4, 0.41, 0.42, 0.5, 2], [0, 0, 20, 0, 0, 0.6]
    series = times, [np.full(places, speed) for speed in speeds]
    result = im.advect(RING, HILL, series, 1.0, **options)
    assert centre(RING, result.values) == pytest.approx(0.3 + 0.2 + 0.05, abs=5e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_source_is_second_order_in_time(scheme):
    def source(t, x):
        return np.cos(3 * t) * np.sin(2 * np.pi * x)

    def exact(x):
        waves = (np.exp(2j * np.pi * (x - 0.1)) * (np.exp(k * 1j) - 1) / (k * 2j) for k in rates)
        return sum(waves).imag

    rates, errors = (0.2 * np.pi + 3, 0.2 * np.pi - 3), []
    for steps in (4, 8) if scheme == "backward" else (10, 20):
        mesh = RING if scheme == "backward" else im.Mesh.grid(5 * steps, periodic=True)
        options = {"steps": steps, "scheme": scheme, "source": source}
        result = im.advect(mesh, np.zeros(mesh.shape), lambda t, x: 0.1, 1.0, **options)
        errors.append(l1(mesh, result, mesh.average(exact)))
    assert order(errors) > 1.8
    assert errors[-1] < 1e-3


def test_a_chimney_makes_an_even_plume_and_is_in_the_balance():
    mesh, source = im.Mesh.grid(40), 40.0 * (np.arange(40) == 5)
    options = {"source": source, "steady": True, "density": np.full(40, 2.0)}
    result = im.advect(mesh, np.zeros(40), lambda t, x: 2.0, 1.0, **options)
    assert_allclose(result.values[8:], 1 / 4, rtol=1e-6)
    assert result.mass_source == pytest.approx(1, rel=1e-13)
    assert_balanced(mesh, result)
    with pytest.warns(UserWarning, match="row of puffs"):
        im.advect(mesh, np.zeros(40), lambda t, x: 2.0, 1.0, steps=4, **options)


def test_a_short_release_brings_its_mass_to_its_place():
    def release(t, x):
        return 100 * (0.6 < t < 0.61) * bell(x, centre=0.3, width=0.06)

    result = im.advect(RING, 0 * HILL, lambda t, x: 0.5, 1.0, steady=True, source=release)
    assert result.mass_source == pytest.approx(HILL.mean(), rel=1e-6)
    assert centre(RING, result.values) == pytest.approx(0.3 + 0.5 * 0.395, abs=1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sharpen_keeps_a_jump_about_a_cell_wide(scheme):
    start, options = 1.0 * (np.abs(np.arange(100) - 30) < 15), {"scheme": scheme, "cfl": 0.37}
    plain, sharp = (
        im.advect(RING, start, np.ones(101), 0.4, sharpen=each, **options).values
        for each in (False, True)
    )
    assert (np.abs(sharp - 0.5) < 0.45).sum() <= 4 < (np.abs(plain - 0.5) < 0.45).sum()
    assert l1(RING, sharp, np.roll(start, 40)) < 0.01
