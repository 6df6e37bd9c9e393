"""Closed forms, and the rates at which the errors fall."""

import numpy as np
import pytest
from advection.cases import (
    annulus,
    assert_balanced,
    bell,
    carried,
    l1,
    order,
    turned,
)

import isomass as im
from isomass.gallery.fields import combo, hump, slotted_cylinder
from isomass.gallery.flows import PROBLEMS, ROTATION_PERIOD, SWIRL_PERIOD, rotation, swirl


def wave(*x):
    return 1 + 0.5 * np.sin(2 * np.pi * sum(x))


def squeeze(t, x, *others):
    """tan(pi x) grows as exp(t) along its paths."""
    return np.sin(2 * np.pi * x) / (2 * np.pi), *(0 * each for each in others)


def squeezed(field, time, conserved=True):
    def later(x, *others):
        cos, sin, decay = np.cos(np.pi * x), np.sin(np.pi * x), np.exp(-time)
        start = np.arctan2(decay * sin, cos) / np.pi
        return field(start, *others) * (decay / (cos**2 + (decay * sin) ** 2) if conserved else 1)

    return later


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"bounds": "smooth"}, 2.7),
        ({"method": "none"}, 2.8),
        ({}, 2.0),
        ({"method": "none", "degree": 1}, 1.9),
        ({"degree": 0}, 0.8),
        ({"scheme": "forward", "cfl": 0.7}, 1.7),
    ],
)
def test_a_wave_converges_at_the_order_of_the_options(options, least):
    errors = []
    for n in (32, 64):
        mesh = im.Mesh.grid(n, periodic=True)
        speed, start = np.ones(n + 1), mesh.average(wave)
        result = im.advect(mesh, start, speed, 0.85, **{"cfl": 1.7, **options})
        errors.append(l1(mesh, result, mesh.average(lambda x: wave(x - 0.85))))
    assert order(errors) > least


@pytest.mark.parametrize("shape", [(20,), (16, 12), (8, 6, 5)])
@pytest.mark.parametrize("steps", [1, 2])
def test_whole_cells_move_exactly_however_far(shape, steps):
    mesh, shifts = im.Mesh.grid(shape, periodic=True), np.array([46, -4, 2][: len(shape)])
    start = np.random.default_rng(0).random(shape)
    result = im.advect(mesh, start, lambda t, *x: tuple(shifts / shape), 1.0, steps=steps)
    assert result.steps == steps
    np.testing.assert_allclose(
        result, np.roll(start, shifts, range(len(shape))), rtol=0, atol=1e-12
    )


@pytest.mark.parametrize(("scheme", "least"), [("backward", 1.9), ("forward", 0.9)])
@pytest.mark.parametrize("dim", [1, 2])
def test_compressible_flow_meets_its_closed_form(scheme, least, dim):
    errors = []
    for n in (48, 96):
        mesh = im.Mesh.grid((n, n // 2)[:dim])
        result = im.advect(mesh, mesh.average(wave), squeeze, 1.0, scheme=scheme, steady=True)
        errors.append(l1(mesh, result, mesh.average(squeezed(wave, 1.0))))
        assert not result.incompressible
        assert result.mass_in == result.mass_out == 0
        assert_balanced(mesh, result)
    assert order(errors) > least
    assert errors[-1] < (2e-3 if scheme == "backward" else 2e-2)


@pytest.mark.parametrize(("scheme", "most"), [("backward", 1e-3), ("forward", 2e-2)])
def test_a_tracer_rides_unchanged_on_a_compressed_density(scheme, most):
    def tracer(x):
        return np.cos(3 * x)

    mesh = im.Mesh.grid(60)
    start = np.stack([mesh.average(tracer), np.full(60, 0.3)])
    result = im.advect(mesh, start, squeeze, 1.0, scheme=scheme, density=mesh.average(wave))
    assert l1(mesh, result.density, mesh.average(squeezed(wave, 1.0))) < most
    assert l1(mesh, result.values[0], mesh.average(squeezed(tracer, 1.0, conserved=False))) < most
    assert (result.values[1] == 0.3).all()
    assert_balanced(mesh, result)


def test_the_swirl_at_its_most_wound_converges():
    def field(x, y):
        return bell(x, y, centre=(0.35, 0.5), width=0.2)

    errors = []
    for n in (20, 40):
        mesh = im.Mesh.grid((n, n))
        result = im.advect(mesh, mesh.average(field), swirl, SWIRL_PERIOD / 2)
        errors.append(l1(mesh, result, mesh.average(carried(field, swirl, SWIRL_PERIOD / 2))))
    assert order(errors) > 2
    assert errors[-1] < 1e-3


@pytest.mark.parametrize(("scheme", "most"), [("backward", 1e-3), ("forward", 1e-2)])
def test_curved_walls_keep_all_of_the_mass(scheme, most):
    def field(x, y):
        return 0.5 + 0.4 * x

    mesh = annulus(10)
    result = im.advect(mesh, mesh.average(field), lambda t, x, y: (-y, x), 1.0, scheme=scheme)
    assert result.mass_in == result.mass_out == 0
    assert l1(mesh, result, mesh.average(turned(field, 1.0, centre=0))) < most
    assert_balanced(mesh, result)


def test_a_hump_opposite_the_cylinder_keeps_its_own_mass():
    mesh = im.Mesh.grid((100, 100))
    own = mesh.average(lambda x, y: hump(x, y, centre=(0.5, 0.25)))
    result = im.advect(mesh, own + mesh.average(slotted_cylinder), rotation, ROTATION_PERIOD)
    assert result.values[:, :50].sum() == pytest.approx(own.sum(), rel=2e-3)


def test_long_steps_blur_less_than_short_ones():
    mesh = im.Mesh.grid((40, 40))
    start = mesh.average(combo)
    chosen, short = (
        im.advect(mesh, start, rotation, ROTATION_PERIOD, steady=True, cfl=cfl) for cfl in (None, 2)
    )
    assert short.steps == np.ceil(40 * ROTATION_PERIOD / 2)
    assert l1(mesh, chosen, start) < 0.6 * l1(mesh, short, start)


@pytest.mark.parametrize("method", ["fvft", "fcr", "van-leer"])
def test_the_published_schemes_agree_on_short_steps_and_only_one_survives_long_ones(method):
    mesh = im.Mesh.grid((24, 24))
    start = mesh.average(lambda x, y: bell(x, y, centre=(0.4, 0.5)))
    options = {"scheme": "forward", "method": method, "steady": True, "incompressible": False}
    short = im.advect(mesh, start, rotation, 1.0, cfl=0.5, **options)
    exact = mesh.average(turned(lambda x, y: bell(x, y, centre=(0.4, 0.5)), 1.0))
    assert l1(mesh, short, exact) < 3e-3
    assert_balanced(mesh, short)
    disk = mesh.average(PROBLEMS["disk"].field)
    long = im.advect(mesh, disk, rotation, ROTATION_PERIOD, cfl=5, **options).values
    assert (0 <= long.min() <= long.max() <= 1) if method == "fvft" else np.abs(long).max() > 10
