"""Advection on each kind of mesh on the sphere."""

import numpy as np
import pytest
from advection.cases import l1
from numpy.testing import assert_allclose

import isomass as im
from isomass.gallery import spherical
from isomass.gallery.meshes import cubed_sphere, icosahedral

LAT = np.linspace(-90, 90, 19)
MESHES = {
    "cube": lambda: cubed_sphere(10),
    "triangles": lambda: icosahedral(3),
    "lonlat": lambda: im.Mesh.lonlat(36, 18),
    "uneven": lambda: im.Mesh.lonlat(np.linspace(0, 1, 37) ** 1.1 * 360, LAT[::-1]),
    "repeated": lambda: im.Mesh.lonlat(np.arange(0, 371, 10), LAT),
    "rotated": lambda: im.Mesh.lonlat(36, 18, pole=(40, 30)),
    "healpix": lambda: im.Mesh.healpix(8),
}


def over_poles(t, lon, lat):
    """A turn about the x axis, at a speed of 3."""
    lon, lat = np.radians(lon), np.radians(lat)
    return -3 * np.sin(lat) * np.cos(lon), 3 * np.sin(lon)


def hill(angle):
    def field(lon, lat):
        lon, lat = np.radians(lon), np.radians(lat)
        return np.exp(
            4 * (np.cos(angle) * np.cos(lat) * np.sin(lon) + np.sin(angle) * np.sin(lat) - 1)
        )

    return field


@pytest.mark.parametrize("kind", MESHES)
@pytest.mark.parametrize("given", ["function", "points", "cells"])
def test_a_hill_crosses_the_pole(kind, given):
    mesh = MESHES[kind]()
    places = np.moveaxis(mesh.points if given == "points" else mesh.centroids, -1, 0)
    flow = over_poles if given == "function" else np.stack(over_poles(0, *places), axis=-1)
    start, end = mesh.average(hill(0.9)), mesh.average(hill(2.1))
    result = im.advect(mesh, [start, 0 * start + 0.3], flow, 0.8, steady=True, radius=2, steps=3)
    assert result.incompressible
    assert l1(mesh, result.values[0], end) < 0.03 * l1(mesh, 0, end)
    assert start.min() <= result.values[0].min() <= result.values[0].max() <= start.max()
    assert_allclose(result.values[1], 0.3, rtol=1e-14)
    once = slice(36 if kind == "repeated" else None)
    masses = [(each * mesh.volumes)[once].sum() for each in (result.values[0], start)]
    assert_allclose([*masses, result.mass_after[0]], result.mass_before[0], rtol=1e-13)


@pytest.mark.parametrize("kind", MESHES)
def test_nothing_drifts_at_rest(kind):
    mesh = MESHES[kind]()
    start = mesh.average(spherical.slotted_cylinders)
    assert_allclose(
        im.advect(mesh, start, lambda t, lon, lat: (0, 0), 1, steps=3), start, rtol=1e-14
    )


def test_a_zonal_wind_moves_whole_boxes_between_coasts():
    mesh, start = MESHES["lonlat"](), np.random.default_rng(0).random((36, 18))
    start[:, :3] = np.nan
    result = im.advect(mesh, start, lambda t, lon, lat: (np.cos(np.radians(lat)), 0), np.pi / 6)
    assert_allclose(result, np.roll(start, 3, axis=0), rtol=0, atol=5e-3)
    assert result.mass_in == result.mass_out == 0


def test_a_wind_blows_through_a_region():
    def exact(t, lon, lat):
        return 1 + np.sin(np.radians(3 * lon) - 3 * t)

    mesh = im.Mesh.lonlat(np.linspace(0, 60, 21), np.linspace(10, 50, 11))
    start, end = (mesh.average(lambda *x, t=t: exact(t, *x)) for t in (0, 0.5))
    result = im.advect(mesh, start, lambda t, x, y: (np.cos(np.radians(y)), 0), 0.5, inflow=exact)
    assert_allclose(result, end, rtol=0, atol=0.02)


def test_the_deformation_brings_the_hills_back():
    mesh = cubed_sphere(16)
    start = mesh.average(spherical.gaussian_hills)
    result = im.advect(mesh, start, spherical.deformation, spherical.PERIOD, steps=12, frames=3)
    assert l1(mesh, result, start) < 0.15 * l1(mesh, result.frames[1], start)


def test_the_forward_scheme_is_refused():
    with pytest.raises(im.InputError, match="not for the sphere"):
        im.advect(cubed_sphere(2), np.ones(24), over_poles, 1, scheme="forward")
