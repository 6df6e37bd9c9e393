"""r-z geometry: against closed forms, and against a 3D mesh of the same body."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.gallery import meshes


def shaken(mesh, size, seed=0):
    """Move each point of a mesh of the unit square, those on its sides along them."""
    steps = np.random.default_rng(seed).uniform(-size, size, mesh.points.shape)
    return mesh.moved(mesh.points + steps * (np.abs(mesh.points - 0.5) < 0.5 - 1e-9))


def pair(kind, n):
    grid = im.Mesh.grid((n, n)).revolved()
    if kind == "grids":
        return grid, im.Mesh.from_axes(np.linspace(1, 0, n + 4), np.linspace(0, 1, n)).revolved()
    if kind == "polygons":
        return meshes.delaunay(2 * n * n).revolved(), meshes.voronoi(n * n).revolved()
    return shaken(grid, 0.1 / n), shaken(grid, 0.1 / n, 1)


KINDS = {"grids": "exact", "polygons": "exact", "moved": "exact", "swept": "swept"}


def test_a_cone_and_a_torus_have_their_closed_forms():
    cone = im.Mesh([[0, 0], [0, 3], [2, 0]], [[0, 1, 2]]).revolved()
    assert cone.space == "axisymmetric" and "axisymmetric" in repr(cone)
    assert_allclose(cone.volumes, 4 * np.pi, rtol=1e-15)
    assert_allclose(cone.centroids, [[1, 3 / 4]], rtol=1e-15)
    assert_allclose(cone.average(lambda r, z: [r**2, z**4]), [[1.2], [81 / 35]], rtol=1e-14)
    torus = im.Mesh.from_axes([1, 3], [0, 5]).revolved()
    assert_allclose(torus.volumes, 40 * np.pi, rtol=1e-15)
    assert_allclose(torus.centroids, [[[13 / 6, 2.5]]], rtol=1e-15)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_polynomials_are_exact_and_the_order_holds_up_to_the_axis(kind, degree):
    def polynomial(r, z):
        return 1 + 2 * r - z + (degree - 1) * (3 * r * r - r * z + z * z)

    errors = []
    for n in (12, 48):
        source, target = pair(kind, n)
        remap = im.Remapper(source, target, degree=degree, geometry=KINDS[kind], bounds=(-9, 9))
        free = im.Remapper(source, target, degree=degree, geometry=KINDS[kind], method="none")
        assert_allclose(free(source.average(polynomial)), target.average(polynomial), rtol=1e-11)
        old, new = (mesh.average(lambda r, z: np.exp(r - z / 2)) for mesh in (source, target))
        result = remap(old)
        assert result.mass_outside == 0 and (result.coverage == 1).all()
        assert_allclose(
            np.vdot(result.values, target.volumes), np.vdot(old, source.volumes), rtol=1e-13
        )
        misses = np.abs(result.values - new)
        errors.append([misses.mean(), misses[target.centroids[..., 0] < 1.5 / n].mean()])
    assert (np.log2(np.divide(*errors)) / 2 > degree + 0.75).all()


def test_rings_agree_with_a_wedge_of_the_same_body():
    def wedge(mesh):
        """Its chords make every volume the same share of the ring's."""
        r, z = (x.reshape(np.add(mesh.shape, 1))[..., None] for x in mesh.points.T)
        return im.Mesh.from_nodes(r * [1, 1], r * [-0.1, 0.1], z * [1, 1])

    source, target = shaken(im.Mesh.grid((5, 4)), 0.05), shaken(im.Mesh.grid((3, 6)), 0.04)
    values = np.random.default_rng(0).random(source.shape)
    solid = im.remap(wedge(source), wedge(target), values[..., None], degree=0)
    rings = im.remap(source.revolved(), target.revolved(), values, degree=0)
    assert_allclose(rings.values, solid.values[..., 0], rtol=1e-12)
    assert_allclose(rings.mass_after, solid.mass_after * np.pi / 0.1, rtol=1e-12)
    assert_allclose(source.revolved().centroids, wedge(source).centroids[:, :, 0, ::2], rtol=1e-12)


@given(st.integers(0, 999), st.sampled_from(list(KINDS)), st.sampled_from([1e-6, 1, 1e6]))
def test_the_promises_hold_in_any_unit(seed, kind, unit):
    rng, plain = np.random.default_rng(seed), pair(kind, 6)
    source, target = (mesh.moved(unit * mesh.points) for mesh in plain)
    density, tracer = rng.random((2, *source.shape))
    tracer[rng.random(source.shape) < 0.1 * (seed % 2)] = np.nan
    result = im.remap(source, target, tracer, density=density)
    mass = np.nansum(result.values * result.density * result.coverage * target.volumes)
    assert_allclose(mass, np.nansum(density * tracer * source.volumes), rtol=1e-13)
    assert not ((result.values < result.lower) | (result.values > result.upper)).any()
    if kind != "grids":  # A moved grid has other stencils.
        assert_allclose(result.values, im.remap(*plain, tracer, density=density), rtol=1e-9)


def test_fluxes_lead_from_the_old_masses_to_the_new():
    source, target = pair("swept", 6)
    values = np.random.default_rng(0).random(source.shape)
    result = im.remap(source, target, values)
    gains = np.bincount(result.faces.ravel(), np.outer(result.fluxes, [-1, 1]).ravel())
    new, old = result.values * target.volumes, values * source.volumes
    assert_allclose(old.ravel() + gains, new.ravel(), rtol=1e-12)


@pytest.mark.parametrize("kind", ["grids", "polygons", "swept"])
def test_rings_are_saved_and_pickled(kind, tmp_path):
    source, target = pair(kind, 4)
    remapper, values = im.Remapper(source, target), source.average(np.hypot)
    remapper.save(tmp_path / "rings")
    copies = pickle.loads(pickle.dumps([source, target.moved(target.points)]))
    assert {mesh.space for mesh in copies} == {"axisymmetric"}
    for other in (im.load(tmp_path / "rings"), pickle.loads(pickle.dumps(remapper))):
        assert_array_equal(other(values), remapper(values))


def test_what_is_no_ring_is_refused():
    flat = im.Mesh.grid((2, 2))
    for job, message in [
        (im.Mesh.grid((2, 2), [(-0.5, 1), (0, 1)]).revolved, "negative radius.* -0.5"),
        (im.Mesh([[-1, 0], [1, 0], [1, 1]], [[0, 1, 2]]).revolved, "negative radius"),
        (lambda: flat.revolved().moved(flat.points - 0.1), "negative radius"),
        (im.Mesh.grid((2, 2), periodic=True).revolved, "cannot be periodic"),
        (im.Mesh.grid((2, 2, 2)).revolved, "this one is 3D"),
        (im.Mesh.lonlat(4, 2).revolved, "on the sphere"),
        (lambda: im.remap(flat, flat.revolved(), np.ones((2, 2))), r"revolved\(\) on both"),
    ]:
        with pytest.raises(im.InputError, match=message):
            job()
