"""The recipe of examples/moving_mesh.py, on flows that are harder than the example's."""

import inspect
import runpy
from math import fsum
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isomass as im
from isomass.gallery import meshes, motions

ROOT = Path(__file__).parent.parent
EXAMPLE = runpy.run_path(str(ROOT / "examples" / "moving_mesh.py"))
remap_gas = EXAMPLE["remap_gas"]


def sums(mesh, density, velocity, energy):
    """Mass, momenta and total energy, and the sums of their terms' sizes."""
    mass = density * mesh.volumes
    total = mass * energy + sum(mass * u * u / 2 for u in velocity)
    terms = [mass, *(mass * u for u in velocity), total]
    return np.array([[fsum(t.flat), fsum(abs(t).flat)] for t in terms]).T


def checked(old, new, *gas):
    """Take one step, and check all that the recipe promises."""
    density, velocity, energy = after = remap_gas(old, new, *gas)
    wanted, sizes = sums(old, *gas)
    assert (abs(sums(new, *after)[0] - wanted) <= 1e-13 * sizes).all()
    assert energy.min() >= 0
    for was, now in zip([gas[0], *gas[1]], [density, *velocity], strict=True):
        assert was.min() <= now.min() and now.max() <= was.max()
    return after


def vortex(mesh, drift):
    """Heavy gas, light gas and vacuum, with no heat at all, in a vortex that has a slip line."""
    x, y = np.moveaxis(mesh.centroids, -1, 0) - 0.5
    inside = np.hypot(x, y) < 0.3
    density = np.where(y > 0.35, 0, np.where(x > 0.1 * y, 1e3, 1e-3))
    return density, np.array([drift - 9 * y * inside, 9 * x * inside - 2 * drift]), 0 * x


@pytest.mark.parametrize("drift", [0, 100])
def test_a_cold_vortex_on_a_shaken_mesh(drift):
    mesh = im.Mesh.grid((20, 20))
    gas = vortex(mesh, drift)
    for points in motions.cycle("random", 20, 12):
        old, mesh = mesh, mesh.moved(points)
        gas = checked(old, mesh, *gas)


def test_a_cold_vortex_between_unrelated_meshes():
    one, other = meshes.delaunay(400), meshes.voronoi(250)
    checked(other, one, *checked(one, other, *vortex(one, 3)))


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([0, 1e-6, 1e-2]))
def test_noise(seed, warmth):
    rng, old = np.random.default_rng(seed), im.Mesh.grid((9, 9))
    gas = 10 ** rng.uniform(-4, 4, (9, 9)), rng.normal(size=(2, 9, 9)), warmth * rng.random((9, 9))
    checked(old, old.moved(motions.random(old.points, 9, seed)), *gas)


@pytest.mark.parametrize("warmth", [0, 1])
def test_only_a_gas_that_cannot_pay_for_its_slopes_loses_them(warmth):
    """Halving the cells under u = x adds h^2 / 32 of kinetic energy to each unit of mass."""
    coarse, fine = im.Mesh.grid((8, 8)), im.Mesh.grid((16, 8))
    shear, ones = coarse.average(lambda x, y: [x, 0 * x]), np.ones((8, 8))
    _, velocity, energy = checked(coarse, fine, ones, shear, warmth * ones)
    wanted = fine.centroids[..., 0] if warmth else shear[0].repeat(2, axis=0)
    np.testing.assert_allclose(velocity[0, 2:-2], wanted[2:-2], rtol=1e-13)
    np.testing.assert_allclose(energy[4:-4], warmth * (1 - 1 / 8**2 / 32), rtol=1e-13, atol=1e-16)


def test_a_cold_flow_keeps_second_order_and_takes_no_heat_from_afar():
    old = im.Mesh.grid((32, 32))
    new = old.moved(motions.wave(old.points, 0.02))

    def shear(x, y):
        return [np.sin(4 * np.pi * y) ** 3 * (y < 0.5), 0 * x]

    density, velocity = np.ones(old.shape), old.average(shear)
    _, after, energy = checked(old, new, density, velocity, 1.0 * (old.centroids[..., 1] > 0.7))
    second_order = im.remap(old, new, velocity, density=density).values
    np.testing.assert_allclose(after, second_order, rtol=1e-13, atol=1e-16)
    np.testing.assert_allclose(energy[:, -6:], 1, rtol=1e-14)


def test_the_guide_shows_the_recipe_that_is_tested():
    guide = (ROOT / "docs" / "moving-meshes.md").read_text(encoding="utf-8")
    assert inspect.getsource(remap_gas) in guide
