"""Building zones: their measures, their faults, and the date line."""

import pickle
import re

import numpy as np
import pytest
import shapely
from districts import awkward, on_globe, star
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapely import MultiPolygon, Polygon, box

import isomass as im

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]


def test_measures_are_shapelys():
    shapes = awkward()
    mesh = im.Mesh.from_polygons(shapes)
    centroids = shapely.get_coordinates(shapely.centroid(shapes))
    assert_allclose(mesh.volumes, shapely.area(shapes), rtol=1e-13)
    assert_allclose(mesh.centroids, centroids, rtol=0, atol=1e-14)
    assert_allclose(mesh.average(lambda x, y: [x, y]).T, centroids, rtol=0, atol=1e-14)


def test_averages_sample_only_the_inside():
    shape = awkward()[1]
    mean = im.Mesh.from_polygons(shape).average(lambda x, y: shapely.intersects_xy(shape, x, y))
    assert mean == 1


def test_every_form_of_shape_gives_the_same_zone():
    plain = {"type": "Polygon", "coordinates": [SQUARE[::-1], [(1, 1, 9), (2, 1), (2, 2), (1, 1)]]}
    feature = {"type": "Feature", "geometry": plain}
    mended = shapely.GeometryCollection([box(0, 0, 15.5, 1), shapely.Point(9, 9)])
    duck = type("Duck", (), {"__geo_interface__": plain})()
    mesh = im.Mesh.from_polygons([plain, None, feature, duck, Polygon(), mended])
    assert_array_equal(mesh.volumes, [15.5, 0, 15.5, 15.5, 0, 15.5])
    assert im.Mesh.from_polygons({"type": "FeatureCollection", "features": [feature]}).n_cells == 1


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), "crosses itself at (1, 1)"),
        (Polygon(SQUARE, [box(5, 5, 6, 6).exterior]), "outside its shell"),
        (Polygon(SQUARE, [box(3, 1, 5, 2).exterior]), "crosses itself at (4, "),
        (MultiPolygon([box(0, 0, 4, 4), box(1, 1, 2, 2)]), "overlap"),
        (Polygon([(0, 0), (1, 1), (3, 3), (3, -1), (1, 1), (0, 2)]), "crosses itself"),
        (Polygon([(0, 0), (1, 1), (2, 2)]), "has no area at (0, 0)"),
        ({"type": "Polygon", "coordinates": [[(0, 0), (1, np.nan), (1, 0)]]}, "not finite"),
        ({"type": "Polygon", "coordinates": [[(0, 0), (1, 1), (0, 0)]]}, "fewer than 3"),
        ({"type": "Polygon", "coordinates": SQUARE}, "not a list of corners"),
        ({"type": "Polygon"}, "missing"),
        (shapely.Point(0, 0), "is a Point"),
        (7, "no Shapely polygon"),
    ],
)
def test_an_invalid_zone_is_named(shape, message):
    with pytest.raises(im.InputError, match=f"^zone 1 .*{re.escape(message)}"):
        im.Mesh.from_polygons([box(0, 0, 1, 1), shape])


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=3, max_size=8))
def test_rings_on_a_lattice_are_judged_by_what_they_enclose(corners):
    shape = Polygon([*corners, corners[0]])
    try:
        mesh = im.Mesh.from_polygons(shape)
    except im.InputError:
        assert not shape.is_valid
    else:
        assert_allclose(mesh.volumes, shapely.make_valid(shape).area, rtol=1e-14)


def test_a_plain_polygon_of_many_corners_is_swept():
    points = shapely.get_coordinates(star(20_000, rough=0.9))[:0:-1].copy()
    assert_allclose(im.Mesh(points, [range(20_000)]).volumes, Polygon(points).area, rtol=1e-12)
    points[[5000, 5003]] = points[[5003, 5000]]
    with pytest.raises(im.InputError, match="crosses itself"):
        im.Mesh(points, [range(20_000)])


def band(west, east, south, north):
    return np.radians(east - west) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


CIRCLE = np.arange(-180, 181, 30)


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (box(-120, 30, 100, 49), band(-120, 100, 30, 49)),
        (box(-180, -90, 180, 90), 4 * np.pi),
        (box(0, 60, 360, 70), band(0, 360, 60, 70)),
        (box(170, 0, 190, 9), band(170, 190, 0, 9)),
        (Polygon([(170, 0), (-170, 0), (-170, 9), (170, 9)]), band(170, 190, 0, 9)),
        (box(170, 0, 180, 9) | box(-180, 0, -170, 9), band(170, 190, 0, 9)),
        (
            Polygon(box(170, 0, 190, 9).exterior, [box(-175, 1, -172, 2).exterior]),
            band(170, 190, 0, 9) - band(0, 3, 1, 2),
        ),
        (Polygon([(x, 70) for x in CIRCLE]), band(0, 360, 70, 90)),
        (Polygon([(0, -70), (120, -70), (240, -70)]), band(0, 360, 70, 90)),
        (Polygon([*((x, -70) for x in CIRCLE), (180, -90), (-180, -90)]), band(0, 360, 70, 90)),
        (
            Polygon([(x + 7, 70) for x in CIRCLE[:-1]], [[(x, 80) for x in CIRCLE[1:]]]),
            band(0, 360, 70, 80),
        ),
    ],
)
def test_parallels_the_date_line_and_the_poles(shape, area):
    mesh, grid = im.Mesh.from_polygons(shape, lonlat=True), im.Mesh.lonlat(14, 9)
    assert_allclose(mesh.volumes, area, rtol=1e-13)
    back = im.remap(mesh, grid, [1.0])
    assert_allclose((back.coverage * grid.volumes).sum(), area, rtol=1e-13)
    assert back.mass_outside == 0 and im.remap(grid, mesh, np.ones(grid.shape)).coverage == 1


def test_slanted_sides_are_straight_in_degrees():
    shape = star(11, (20, 50), 35)
    mesh = im.Mesh.from_polygons(shape, lonlat=True)
    assert_allclose(mesh.volumes, on_globe(shape), rtol=1e-13)
    mean = on_globe(shape, lambda lon, lat: lon * lat) / on_globe(shape)
    assert_allclose(mesh.average(lambda lon, lat: lon * lat), mean, rtol=1e-12)
    with pytest.raises(im.InputError, match="no longitude and latitude"):
        im.Mesh.from_polygons(box(0, 0, 10, 120), lonlat=True)


@pytest.mark.parametrize("lonlat", [False, True])
def test_zones_are_pickled_and_moved(lonlat):
    mesh = im.Mesh.from_polygons([*awkward(), box(0, 0, 33.3, 7), None], lonlat=lonlat)
    copy = pickle.loads(pickle.dumps(mesh))
    assert copy.space == mesh.space
    assert_array_equal(copy.volumes, mesh.volumes)
    assert_allclose(mesh.moved(mesh.points + np.array([3, 0])).volumes, mesh.volumes, rtol=1e-12)
