"""Zones as source and as target, against Shapely, closed forms and zones taken alone."""

import pickle

import numpy as np
import pytest
import shapely
from districts import areas_of, awkward, on_globe, polygons, shared_areas, star, tiling, wavy
from numpy.testing import assert_allclose, assert_array_equal
from shapely import box

import isomass as im

GRID = im.Mesh.grid((16, 16), [(-2, 2)] * 2)
OTHERS = {
    "raster": lambda: GRID,
    "falling": lambda: im.Mesh.from_axes([-2, -1.2, 0, 0.3, 1.8], np.linspace(2, -2, 8)),
    "curvilinear": wavy,
}


@pytest.mark.parametrize("name", OTHERS)
def test_areas_are_shapelys(name):
    other, zones = OTHERS[name](), im.Mesh.from_polygons(awkward())
    remapper = im.Remapper(other, zones, degree=0, independent=True)
    expected = shared_areas(awkward(), polygons(other))
    assert_allclose(areas_of(remapper, zones), expected, rtol=1e-11, atol=1e-15)


def test_areas_between_zones_are_shapelys():
    ours, theirs = [*tiling(), box(1, -1, 2, 2)], awkward()
    target = im.Mesh.from_polygons(theirs)
    remapper = im.Remapper(im.Mesh.from_polygons(ours), target, degree=0, independent=True)
    assert_allclose(areas_of(remapper, target), shared_areas(theirs, ours), rtol=1e-11, atol=1e-15)


def test_a_border_that_two_meshes_share_gives_no_sliver():
    shapes = tiling(extent=(5e5, 4e6, 5.1e5, 4.01e6))
    source, target = im.Mesh.from_polygons(shapes), im.Mesh.from_polygons(shapes[::-1])
    assert im.Remapper(source, target, degree=0).matrix().nnz == len(shapes)
    values = np.arange(len(shapes))
    assert_array_equal(im.remap(source, source, values).values, values)


@pytest.mark.parametrize("degree", [1, 2])
def test_polynomials_are_exact_both_ways(degree):
    def f(x, y):
        return 1 + x - 2 * y + (degree - 1) * (x * x - 3 * x * y + 2 * y * y)

    zones = im.Mesh.from_polygons(tiling(60))
    others = im.Mesh.grid((9, 7), [(-1, 1)] * 2), im.Mesh.from_polygons(tiling(40, seed=1))
    for other in others:
        for source, target in ((zones, other), (other, zones)):
            found = im.remap(source, target, source.average(f), degree=degree, method="none")
            assert_allclose(found.values, target.average(f), rtol=0, atol=1e-11)


def test_zones_that_share_no_corners_are_neighbours():
    bricks = [
        box(i + j % 2 * 0.37, j, i + 1 + j % 2 * 0.37, j + 1) for i in range(5) for j in range(5)
    ]
    source, target = im.Mesh.from_polygons(bricks), im.Mesh.grid((5, 5), [(1.2, 3.9)] * 2)
    found = im.remap(source, target, source.centroids[:, 1])
    assert_allclose(found.values, target.centroids[..., 1], rtol=1e-13)


def test_zones_wrap_on_a_periodic_grid():
    grid = im.Mesh.grid((8, 8), periodic=True)
    near, far = (im.Mesh.from_polygons(star(12, (x, 0.9), 0.3)) for x in (0.1, 3.1))
    values = np.random.default_rng(0).random(grid.shape)
    ours, theirs = im.remap(grid, near, values), im.remap(grid, far, values)
    assert ours.coverage == 1
    assert_allclose(ours.values, theirs.values, rtol=1e-13)


GLOBES = {
    "lonlat": lambda: im.Mesh.lonlat(24, 12),
    "cubed": lambda: im.gallery.meshes.cubed_sphere(3),
    "corner at the pole": lambda: im.gallery.meshes.cubed_sphere(2),
    "rotated": lambda: im.Mesh.lonlat(8, 4, pole=(10, 40)),
    "zones": lambda: im.Mesh.from_polygons(tiling(15, (0, -90, 360, 90), 3), lonlat=True),
}


@pytest.mark.parametrize("name", GLOBES)
def test_the_globe_keeps_mass_and_bounds(name):
    shapes = [shapely.segmentize(shape, 90) for shape in tiling(30, (-180, -90, 180, 90))]
    zones, other = im.Mesh.from_polygons(shapes, lonlat=True), GLOBES[name]()
    for source, target in ((zones, other), (other, zones)):
        values = np.random.default_rng(0).random(source.shape)
        found = im.remap(source, target, values, degree=2)
        assert found.mass_outside == 0 and (found.coverage == 1).all()
        assert values.min() <= found.values.min() and found.values.max() <= values.max()
        total = (found.values * target.volumes).sum()
        assert_allclose(total, (values * source.volumes).sum(), rtol=1e-13)


def test_areas_on_the_globe_are_those_of_quadrature():
    shape, grid = star(15, (0, 40), 30), im.Mesh.lonlat(np.arange(-40, 41, 20), [80, 50, 35, 0])
    zone = im.Mesh.from_polygons(shape, lonlat=True)
    expected = [[on_globe(shape & cell) for cell in polygons(grid)]]
    assert_allclose(areas_of(im.Remapper(grid, zone, degree=0), zone), expected, rtol=1e-12)


def test_great_circles_meet_a_parallel_where_they_should():
    octant = im.Mesh.on_sphere([0, 90, 0], [0, 0, 60], [[0, 1, 2]])
    zone = im.Mesh.from_polygons(box(-10, 20, 100, 80), lonlat=True)
    rows = im.Mesh.lonlat([-10, 100], [20, 80])
    found, exact = (im.remap(octant, mesh, [1.0]).mass_after for mesh in (zone, rows))
    assert_allclose(found, exact, rtol=1e-8)


@pytest.mark.parametrize("degree", [1, 2])
def test_boxes_on_the_globe_have_the_moments_of_a_grid(degree):
    grid = im.Mesh.lonlat(np.linspace(150, 210, 7), np.linspace(20, 80, 7))
    zones, fine = im.Mesh.from_polygons(polygons(grid), lonlat=True), im.Mesh.lonlat(50, 25)
    assert_allclose(zones.centroids % 360, grid.centroids.reshape(-1, 2), rtol=1e-13)
    values = np.random.default_rng(0).random(fine.shape)
    ours, theirs = (im.remap(fine, m, values, degree=degree).values for m in (zones, grid))
    assert_allclose(ours, theirs.ravel(), rtol=1e-11)

    def f(lon, lat):
        return np.sin(np.radians(lat)) * np.cos(np.radians(lon))

    inner = im.Mesh.lonlat(np.linspace(163, 197, 9), np.linspace(33, 67, 9))
    found = im.remap(zones, inner, zones.average(f), degree=degree, method="none").values
    assert_allclose(found, inner.average(f), rtol=0, atol={1: 3e-3, 2: 1e-3}[degree])


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 0},
        {},
        {"degree": 2, "bounds": "smooth"},
        {"method": "mvmt"},
        {"method": "none"},
        {"extensive": True},
        {"sharpen": True},
        {"linked": True},
        {"bounds": (-1, 2)},
        {"density": 1 + np.random.default_rng(1).random(GRID.shape)},
        {"density": 1 + np.random.default_rng(1).random(GRID.shape), "method": "mvmt"},
    ],
    ids=lambda options: " ".join(options),
)
def test_independent_zones_get_what_they_would_alone(options):
    shapes = [*awkward(), awkward()[0]]
    x, y = np.moveaxis(GRID.centroids, -1, 0)
    values = np.array([np.random.default_rng(0).random(GRID.shape), (x + 0.6 * y > 0.3) + x / 9])
    values[:, 5, 6:9] = np.nan
    zones = im.Mesh.from_polygons([*shapes, None, box(7, 7, 8, 8)])
    found = im.remap(GRID, zones, values, independent=True, **options)
    alone = [im.remap(GRID, im.Mesh.from_polygons(shape), values, **options) for shape in shapes]
    for name in ("values", "coverage", "lower", "upper"):
        expected = np.hstack([getattr(each, name) for each in alone])
        assert_allclose(getattr(found, name)[:, :-2], expected, rtol=1e-11, atol=1e-14)
    assert np.isnan(found.values[:, -2:]).all()
    assert_allclose(found.mass_after, sum(each.mass_after for each in alone), rtol=1e-12)


@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("method", ["mvmt-local", "mvmt"])
def test_a_tiny_zone_keeps_its_digits(independent, method):
    zones = im.Mesh.from_polygons([star(9, (x, 0.33), 1e-6) for x in (0.31, -1.1)])
    options = {"degree": 0, "method": method, "independent": independent}
    for values in (np.full(GRID.shape, 0.3), GRID.centroids[..., 0]):
        found = im.remap(GRID, zones, values, **options).values
        assert_allclose(found, values[[9, 3], 9], rtol=1e-14)


def test_overlaps_are_pointed_out():
    with pytest.warns(UserWarning, match="independent=True"):
        im.Remapper(GRID, im.Mesh.from_polygons(awkward()))


def test_a_plain_polygon_of_many_corners_is_cut_as_a_zone():
    shape = star(3000)
    plain = im.Mesh(shapely.get_coordinates(shape)[:0:-1], [range(3000)])
    expected = shared_areas([shape], polygons(GRID))
    assert_allclose(areas_of(im.Remapper(GRID, plain, degree=0), plain), expected, rtol=1e-10)


def test_remappers_are_saved_and_pickled(tmp_path):
    grid, zones = im.Mesh.lonlat(36, 18), im.Mesh.from_polygons(awkward(), lonlat=True)
    remapper, values = im.Remapper(grid, zones, independent=True), grid.centroids[..., 1] ** 3
    remapper.save(tmp_path / "zones.remap")
    for copy in (im.load(tmp_path / "zones.remap"), pickle.loads(pickle.dumps(remapper))):
        assert_array_equal(copy(values).values, remapper(values).values)
