"""Advection keeps mass where the flow takes it."""

import numpy as np
import pytest
from advection.cases import SCHEMES, annulus, assert_balanced, eddy, spin, wavy
from numpy.testing import assert_allclose

import isomass as im
from isomass.gallery.fields import hump, slotted_cylinder
from isomass.gallery.flows import SWIRL_PERIOD, rotation, swirl


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("flow", [rotation, swirl])
@pytest.mark.parametrize("carried", [False, True])
def test_a_weak_puff_keeps_its_mass_beside_a_strong_one(scheme, flow, carried):
    mesh, turning = im.Mesh.grid((80, 80)), flow is rotation
    weak = mesh.average(lambda x, y: slotted_cylinder(x, y, centre=(0.5, 0.25), radius=0.06))
    strong = mesh.average(lambda x, y: slotted_cylinder(x, y, centre=(0.5, 0.75), radius=0.06))
    density = np.full(mesh.shape, 1.3) if carried else None
    duration = np.pi / 8 if turning else SWIRL_PERIOD / 30
    duration = (2 * np.pi if turning else SWIRL_PERIOD) if scheme == "backward" else duration
    start = weak + 1e6 * strong
    result = im.advect(mesh, start, flow, duration, scheme=scheme, steady=turning, density=density)
    found = result.values * (result.density / 1.3 if carried else 1)
    assert found[:, :40].sum() == pytest.approx(weak.sum(), rel=1e-12)
    assert result.values.min() >= 0 and result.values.max() <= start.max()
    assert_balanced(mesh, result)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("incompressible", [False, True])
def test_slivers_along_a_curved_wall_stay_beside_it(scheme, incompressible):
    mesh = annulus(12)
    weak = 1.0 * (mesh.centroids[..., 0] < -0.2) * (np.abs(mesh.centroids[..., 1]) < 0.15)
    start = weak + 1e6 * np.roll(weak, 30, axis=1)
    options = {"scheme": scheme, "incompressible": incompressible, "steady": True}
    result = im.advect(mesh, start, lambda t, x, y: (-y, x), 0.1, **options)
    found = (result.values * mesh.volumes)[mesh.centroids[..., 0] < 0].sum()
    assert found == pytest.approx((weak * mesh.volumes).sum(), rel=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("shape", "flow"), [((16, 16), eddy), ((8, 8, 3), spin)])
def test_linked_fractions_sum_to_one(scheme, shape, flow):
    mesh = wavy(shape)
    shares = np.moveaxis(np.random.default_rng(0).dirichlet([0.2] * 3, shape), -1, 0)
    options = {"scheme": scheme, "steady": True, "inflow": [0.5, 0.25, 0.25]}
    result = im.advect(mesh, shares, flow, 0.3, linked=True, **options)
    assert_allclose(result.values.sum(axis=0), 1, rtol=1e-13)
    assert result.values.min() >= 0
    assert_balanced(mesh, result)


def test_thin_cells_that_must_pass_on_more_than_they_hold_keep_the_promises():
    axis = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 9))
    mesh = im.Mesh.from_axes(np.sort(np.r_[axis, 0.30866, 0.5001]), np.sort(np.r_[axis, 0.5001]))
    start = np.stack([mesh.average(hump), np.full(mesh.shape, 0.3)])
    for density in (None, 1 + mesh.average(hump)):
        result = im.advect(mesh, start, eddy, 0.2, steady=True, density=density)
        assert result.values[0].min() >= 0 and result.values[0].max() <= start[0].max()
        assert (result.values[1] == 0.3).all()
        assert_balanced(mesh, result)
    shares = np.moveaxis(np.random.default_rng(0).dirichlet([1, 1], mesh.shape), -1, 0)
    result = im.advect(mesh, shares, eddy, 0.2, steady=True, density=1 + shares[0], linked=True)
    assert_allclose(result.values.sum(axis=0), 1, rtol=1e-13)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_what_own_bounds_shut_out_stays_near(scheme):
    mesh, start = im.Mesh.grid(40, periodic=True), 4.0 * (np.arange(40) == 10)
    result = im.advect(mesh, start, lambda t, x: 1, 0.01, scheme=scheme, bounds=(0, 1))
    assert result.values.max() == 1
    assert_allclose(result.values[20:], 0, rtol=0, atol=1e-15)
    assert_balanced(mesh, result)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("flow", [eddy, lambda t, x, y: (np.sin(2 * np.pi * x), 0)])
def test_flat_cells_take_no_amount(scheme, flow):
    x, y = np.meshgrid([0, 0.2, 0.4, 0.4, 0.7, 1], np.linspace(0, 1, 5), indexing="ij")
    mesh = im.Mesh.from_nodes(x, y)
    amounts = np.random.default_rng(0).random(mesh.shape) * (mesh.volumes > 0)
    result = im.advect(mesh, amounts, flow, 0.1, scheme=scheme, steady=True, extensive=True)
    assert result.values.sum() == pytest.approx(amounts.sum(), rel=1e-13)
    moved = mesh.moved(mesh.points + 0.01 * (mesh.points == 0.7))
    capped = im.remap(mesh, moved, amounts, extensive=True, bounds=(0.25, 0.75))
    assert capped.values.sum() == pytest.approx(amounts.sum(), rel=1e-13)
