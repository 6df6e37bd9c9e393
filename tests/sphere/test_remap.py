"""The remap keeps all its promises on the sphere."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest
from globe import (
    TILT,
    box_means,
    cap,
    degrees,
    globe,
    l2,
    polygon_means,
    tilted,
    turned,
    voronoi,
    xyz,
    y22,
    y3216,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.gallery.meshes import cubed_sphere, icosahedral

MESHES = {
    "lonlat": lambda k: im.Mesh.lonlat(*globe(12 * 2**k)),
    "rotated": lambda k: im.Mesh.lonlat(20 * 2**k, 10 * 2**k, pole=(198, 39.25)),
    "cubed": lambda k: cubed_sphere(7 * 2**k),
    "triangles": lambda k: icosahedral(2 + k),
    "healpix": lambda k: im.Mesh.healpix(4 * 2**k),
}


@cache
def named(name, k=0):
    return MESHES[name](k)


@cache
def means(name, k):
    if name == "lonlat":
        return box_means(*globe(12 * 2**k), tilted)
    return (
        named(name, k).average(tilted)
        if name == "rotated"
        else polygon_means(named(name, k), tilted)
    )


@pytest.mark.parametrize(
    ("field", "options", "most"),
    [
        (y22, {}, 8e-5),
        (y22, {"degree": 2, "bounds": "smooth"}, 5e-6),
        (y3216, {"degree": 2, "bounds": (0, None)}, 1.5e-3),
    ],
)
def test_errors_from_a_cubed_sphere_to_two_degrees(field, options, most):
    source, target = cubed_sphere(30), im.Mesh.lonlat(180, 90)
    result = im.remap(source, target, polygon_means(source, field), **options)
    assert l2(target, result.values, box_means(*globe(90), field)) < most


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize(
    "pair",
    [
        ("lonlat", "cubed"),
        ("cubed", "lonlat"),
        ("triangles", "rotated"),
        ("healpix", "triangles"),
        ("rotated", "lonlat"),
    ],
)
def test_orders_on_a_tilted_field(pair, degree):
    errors = []
    for k in (1, 3):
        source, target = (named(name, k) for name in pair)
        result = im.remap(source, target, means(pair[0], k), degree=degree, bounds="smooth")
        error = result.values - means(pair[1], k)
        errors.append([l2(target, result.values, means(pair[1], k)), np.abs(error).max()])
    in_l2, at_worst = np.log2(np.divide(*errors)) / 2
    assert in_l2 > degree + 0.8
    assert at_worst > degree + 0.6


@pytest.mark.parametrize("pair", list(permutations(MESHES, 2)))
def test_a_step_keeps_its_range_and_mass_and_a_constant_its_bits(pair):
    source, target = map(named, pair)
    step = source.average(cap)
    result = im.remap(source, target, [step, 0 * step + 0.1])
    assert result.values[0].min() == 0 and result.values[0].max() <= 1
    assert_array_equal(result.values[1], 0.1)
    assert_array_equal(result.coverage, 1)
    assert_allclose(
        (result.values[0] * target.volumes).sum(), (step * source.volumes).sum(), rtol=1e-13
    )
    far = xyz(*np.moveaxis(target.centroids, -1, 0)) @ xyz(170, 70) < np.cos(1.15)
    assert_array_equal(result.values[0][far], 0)


@given(st.integers(0, 999), st.sampled_from([1, 2]))
def test_a_refinement_keeps_every_parents_total(seed, degree):
    rng = np.random.default_rng(seed)
    for coarse, fine, children in (
        (im.Mesh.healpix(2), named("healpix"), lambda a: a.reshape(-1, 4).sum(axis=1)),
        (icosahedral(1), named("triangles"), lambda a: a.reshape(-1, 4).sum(axis=1)),
        (im.Mesh.lonlat(8, 4), named("lonlat"), lambda a: a.reshape(8, 3, 4, 3).sum(axis=(1, 3))),
    ):
        rain = 10 ** rng.uniform(-15, 5, coarse.shape) * (rng.random(coarse.shape) < 0.6)
        result = im.remap(coarse, fine, rain, degree=degree)
        assert_allclose(children(result.values * fine.volumes), rain * coarse.volumes, rtol=1e-12)


def test_the_poles_and_the_date_line_are_nothing_special():
    source, target = voronoi(400), cubed_sphere(9)
    values = source.average(tilted) + source.average(cap)
    for degree in (1, 2):
        expected = im.remap(source, target, values, degree=degree).values
        found = im.remap(turned(source), turned(target), values, degree=degree).values
        assert_allclose(found, expected, rtol=1e-9)


def test_range_and_direction_make_no_difference():
    (lon, lat), target = globe(12), named("cubed")
    expected = im.remap(named("lonlat"), target, means("lonlat", 0)).values
    other = im.Mesh.lonlat((lon - 300)[::-1].astype(np.float32), lat[::-1])
    values = np.roll(means("lonlat", 0), -4, axis=0)[::-1, ::-1]
    assert_allclose(im.remap(other, target, values).values, expected, rtol=1e-13)


def test_a_region_and_a_mask():
    region, source = (
        im.Mesh.lonlat(np.linspace(-40, 50, 10), np.linspace(90, 10, 9)),
        named("cubed", 1),
    )
    values = np.where(source.centroids[:, 1] < 30, np.nan, means("cubed", 1))
    result = im.remap(source, region, values)
    assert np.isnan(result.values[:, -1]).all() and (result.coverage[:, :5] == 1).all()
    assert_allclose(result.values[:, :5], region.average(tilted)[:, :5], rtol=2e-3)
    total = np.nansum(values * source.volumes)
    assert_allclose(result.mass_after + result.mass_outside, total, rtol=1e-13)
    back = im.remap(region, source, region.average(tilted), boundary=tilted)
    assert back.mass_outside == 0
    assert_allclose((back.coverage * source.volumes).sum(), region.volumes.sum(), rtol=1e-13)


@pytest.mark.parametrize("method", ["mvmt-local", "mvmt", "fvft", "van-leer"])
def test_every_method_keeps_the_mass_between_meshes_and_in_a_move(method):
    source = named("cubed")
    values = source.average(cap)
    for target in (named("lonlat"), source.moved(source.points + np.array([3, 0]))):
        result = im.remap(source, target, values, method=method)
        assert_allclose((result.values * target.volumes).sum(), values @ source.volumes, rtol=1e-13)
        assert result.values.min() > -1e-15 and result.values.max() < 1 + 1e-15
        assert l2(target, result.values, target.average(cap)) < 0.2


def test_amounts_tracers_links_matrix_and_threads():
    source, target = named("triangles", 3), named("lonlat")
    step, smooth = source.average(cap), source.average(tilted)
    assert_allclose(
        im.remap(source, target, step, extensive=True).values.sum(), step.sum(), rtol=1e-13
    )
    remapper = im.Remapper(source, target, linked=True)
    parts = remapper([step / 2, smooth / 6, 1 - step / 2 - smooth / 6]).values
    assert_allclose(parts.sum(axis=0), 1, rtol=1e-14)
    carried = remapper(step, density=smooth)
    mass = (carried.values * carried.density * target.volumes).sum()
    assert_allclose(mass, (step * smooth) @ source.volumes, rtol=1e-13)
    free = im.remap(source, target, smooth, method="none").values
    assert_allclose(remapper.matrix() @ smooth, free.ravel(), rtol=1e-13)
    answers = []
    for threads in (1, 2):
        im.set_threads(threads)
        answers.append(im.remap(source, target, step).values)
    assert_array_equal(*answers)


def wind(lon, lat):
    """A solid rotation that blows across both poles."""
    velocity = np.cross(TILT[0], xyz(lon, lat))
    return [(velocity * way).sum(axis=-1) for way in (xyz(lon + 90, 0 * lat), xyz(lon, lat + 90))]


def test_winds_cross_the_poles():
    source, target = cubed_sphere(21), im.Mesh.lonlat(72, 36)
    east, north = wind(*source.centroids.T)
    remapper = im.Remapper(source, target)
    found = remapper.vectors([east, -east], [north, -north])
    exact = wind(*np.moveaxis(target.centroids, -1, 0))
    assert_allclose(np.array(found)[:, 0], exact, rtol=0, atol=2e-3)
    assert_allclose(np.array(found)[:, 1], np.negative(exact), rtol=0, atol=2e-3)
    assert np.abs(remapper(east).values - exact[0]).max() > 0.1
    with pytest.raises(im.InputError, match="east has shape"):
        remapper.vectors([east, east], north)


def with_halos():
    """A band of nodes whose first and last columns repeat others, as an ocean model's do."""
    lon, lat = np.meshgrid(np.arange(-15, 376, 15.0), np.arange(-60, 61, 15.0), indexing="ij")
    lon = lon + 4 * np.sin(np.radians(lat)) + 0.1
    return im.Mesh.on_sphere(lon.astype(np.float32), lat), im.Mesh.on_sphere(lon[1:-1], lat[1:-1])


def test_repeated_cells_count_once_and_all_get_the_value():
    (halos, plain), other = with_halos(), named("cubed")
    values = plain.average(tilted)
    expected = im.remap(plain, other, values)
    for stale in (0.0, np.nan):
        result = im.remap(halos, other, np.pad(values, [(1, 1), (0, 0)], constant_values=stale))
        assert_allclose(result.values, expected.values, rtol=1e-5)
        assert_allclose(result.mass_before, expected.mass_before, rtol=1e-6)
    remapper = im.Remapper(other, halos)
    result = remapper(means("cubed", 0))
    assert_array_equal(result.values[[0, -1]], result.values[[-2, 1]])
    assert_allclose(result.values[1:-1], im.remap(other, plain, means("cubed", 0)), rtol=1e-5)
    assert_allclose(remapper.matrix().sum(axis=1), 1, rtol=1e-13)


def test_a_repeated_column_counts_once_whichever_copy_has_the_value():
    (lon, lat), values = globe(12), means("lonlat", 0)
    wide, other = im.Mesh.lonlat(np.append(lon, 375), lat), named("cubed")
    expected, repeated = im.remap(named("lonlat"), other, values), np.vstack([values, values[:1]])
    repeated[0, :5] = np.nan
    assert_array_equal(im.remap(wide, other, repeated), expected)
    back = im.remap(other, wide, expected.values).values
    assert_array_equal(back[-1], back[0])


def test_a_broken_cell_is_refused_only_if_it_holds_a_value():
    whole, target = named("cubed"), named("lonlat")
    cells, values = whole.cells, means("cubed", 0).copy()
    cells[17] = cells[17, [0, 2, 1, 3]]
    broken = im.Mesh.on_sphere(*whole.points.T, cells)
    with pytest.raises(im.InputError, match=r"cell 17, near .* crosses itself"):
        im.remap(broken, target, values)
    values[17] = np.nan
    assert_allclose(im.remap(broken, target, values), im.remap(whole, target, values), rtol=1e-12)
    onto = im.remap(target, broken, means("lonlat", 0))
    assert np.flatnonzero(np.isnan(onto.values)).tolist() == [17] and onto.coverage[17] == 0


def test_cells_with_corners_of_their_own_and_hanging_nodes_are_neighbours():
    whole, fine, target = icosahedral(3), icosahedral(4), named("cubed", 1)
    north = whole.centroids[:, 1] > 20
    corners = np.vstack(
        [whole.points[whole.cells[~north]], fine.points[fine.cells[north.repeat(4)]]]
    )
    corners = np.stack(degrees(xyz(*corners.reshape(-1, 2).T)))
    corners[0, ::2] += 360
    mesh = im.Mesh.on_sphere(
        *corners.astype(np.float32), np.arange(corners.shape[1]).reshape(-1, 3)
    )
    assert len(im.mesh.boundary_faces(mesh)) == 0
    result = im.remap(mesh, target, polygon_means(mesh, tilted))
    assert l2(target, result.values, means("cubed", 1)) < 4e-4
