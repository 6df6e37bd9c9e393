"""CF grids on the sphere, with the traps that real files have."""

import itertools

import numpy as np
import pyproj
import pytest
import xarray as xr
from datasets import cells, lonlat, noted, ocean, polygons, reread, same_places, wave
from globe import voronoi
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.gallery.meshes import cubed_sphere

GLOBE = im.Mesh.lonlat(12, 6)
LON, LAT = np.arange(0.0, 360, 30), np.arange(-75.0, 90, 30)


def covered(mesh):
    """The area of the places under a mesh, after checking that none is under it twice."""
    result = im.remap(mesh, GLOBE, np.ones(mesh.shape), degree=0)
    assert_allclose(result.mass_after, result.mass_before, rtol=1e-12)
    assert result.coverage.max() < 1 + 1e-10
    return result.mass_after


@given(
    st.integers(5, 50),
    st.floats(-400, 400),
    st.integers(0, 2),
    st.sampled_from([1, -1]),
    *[st.booleans()] * 3,
)
def test_any_global_axis_comes_out_closed(count, start, repeats, way, wrapped, bounded, on_poles):
    lon = start + way * 360 / count * np.arange(count + repeats)
    ends = lon[:, None] + np.array([-180, 180]) / count
    lon, ends = (np.float32(a % 360 if wrapped else a) for a in (lon, ends))
    lat = way * (np.linspace(-90, 90, 7) if on_poles else LAT)
    data = reread(lonlat(lon, lat, ends if bounded else None))
    sines = np.sin(np.radians(np.clip(lat[:, None] + [-15, 15], -90, 90)))
    areas = np.outer(np.full(count + repeats, 2 * np.pi / count), np.ptp(sines, axis=1))
    assert_allclose(data.mesh.volumes, areas, rtol=1e-4)
    assert_allclose(data.mesh.volumes[:count].sum(), 4 * np.pi, rtol=1e-13)
    assert (noted(data, "repeat"), noted(data, "beyond a pole")) == (repeats > 0, on_poles)
    assert_allclose(data.fields["f"], wave(*np.meshgrid(lon, lat)).T, rtol=1e-6)


@pytest.mark.parametrize("way", [1, -1])
def test_gaussian_rows_have_their_weights(way):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    lat = way * np.degrees(np.arcsin(nodes)).round(3)
    data = reread(lonlat(LON, lat))
    assert_allclose(data.mesh.volumes.sum(axis=0), 2 * np.pi * weights, rtol=1e-11)
    assert noted(data, "Gaussian")
    edges = np.hstack([way * -88, (lat[1:] + lat[:-1]) / 2, way * 88])
    short = reread(lonlat(LON, lat, None, np.column_stack([edges[:-1], edges[1:]])))
    assert_array_equal(short.mesh.points[:25, 1], [way * -90, *edges[1:-1], way * 90])
    assert noted(short, "stops 2 degrees from a pole")


def test_regions_are_not_closed_and_rounded_bounds_are_joined():
    lat = 80 + np.arange(150) / 15
    ends = np.column_stack([(lat - 1 / 30).round(3), (lat + 1 / 30).round(4)])
    data = reread(lonlat(np.array([350.0, 0, 10]), lat, None, ends))
    assert data.mesh.shape == (3, 150)
    assert_allclose(np.ptp(data.mesh.points, axis=0), [30, 10], rtol=1e-4)
    assert noted(data, "joined")


def test_region_that_is_cut_by_the_end_of_the_lap():
    lon = np.array([0.0, 10, 20, 340, 350])
    data = reread(lonlat(lon, np.array([10.0, 20])))
    areas = np.radians(10) * np.diff(np.sin(np.radians([5, 15, 25])))
    assert_allclose(data.mesh.volumes, areas.repeat(5), rtol=1e-10)
    assert_allclose(data.fields["f"], wave(*data.mesh.centroids.T), rtol=2e-3)


@pytest.mark.parametrize("bounded", [False, True])
def test_reduced_grid_tiles_the_sphere_with_true_areas(bounded):
    counts = np.array([5, 9, 14, 14, 9, 5])
    width, lat = (360 / counts).repeat(counts), LAT.repeat(counts)
    lon = np.concatenate(list(map(np.arange, counts))) * width
    corners = lon[:, None] + np.outer(width, [-1, 1, 1, -1]) / 2, lat[:, None] + [-15, -15, 15, 15]
    mesh = reread(cells(lon, lat, corners if bounded else None)).mesh
    heights = np.ptp(np.sin(np.radians(corners[1])), axis=1)
    assert_allclose(mesh.volumes, np.radians(width) * heights, rtol=1e-8)
    assert_allclose(covered(mesh), 4 * np.pi, rtol=1e-12)


def test_degrees_are_known_however_they_are_marked():
    def plain(x, y, about=({}, {})):
        axes = {x: (x, LON, about[0]), y: (y, LAT, about[1])}
        return xr.Dataset({"f": ((y, x), wave(*np.meshgrid(LON, LAT)))}, axes)

    mapped = plain("x", "y").assign(crs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    mapped["f"].attrs["grid_mapping"] = "crs"
    lon, lat = ((("y", "x"), each) for each in np.meshgrid(LON, LAT))
    radians = plain("lon", "lat").assign_coords(
        lon=("lon", np.radians(LON), {"units": "radian"}),
        lat=("lat", np.radians(LAT), {"units": "radian"}),
    )
    for dataset in (
        plain("x", "y", [{"units": "degrees"}] * 2),
        plain("Longitude", "Latitude"),
        plain("a", "b", [{"units": "degree_E"}, {"units": "degrees N"}]),
        plain("a", "b", [{"standard_name": "longitude"}, {"standard_name": "latitude"}]),
        plain("x", "y").assign_coords(nav_lon=lon, nav_lat=lat),
        mapped,
        radians,
    ):
        data = reread(dataset)
        assert_allclose(data.mesh.volumes, GLOBE.volumes, rtol=1e-12)
        assert_array_equal(data.fields["f"], dataset["f"].T)


def test_levels_lead_and_sums_are_amounts():
    dataset = lonlat(LON, LAT).expand_dims(z=[1.0, 2, 3]).transpose("lon", "z", "lat")
    dataset["z"].attrs |= {"units": "m", "axis": "Z"}
    dataset["n"] = dataset["f"].assign_attrs(cell_methods="area: sum")
    data = reread(dataset)
    assert (data.fields["f"].shape, data.amounts) == ((3, 12, 6), ("n",))


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [
        (lonlat(LON, LAT + 30), "beyond 90"),
        (lonlat(LAT, LON), "swapped"),
        (lonlat(np.radians(LON), np.radians(LAT)), "radians"),
        (lonlat(LON, LAT[[0, 2, 1]]), "strictly"),
        (lonlat(LON, LAT[:1]), "one latitude"),
        (lonlat(LON, LAT, LON[:, None] + [-20, 20]), "overlap"),
        (lonlat(np.arange(0.0, 420, 50), LAT), "do not repeat"),
        (lonlat(LON, LAT).rename(lon="rlon", lat="rlat"), "rotated"),
        (cells(LON[:6], LAT), "no cells.*--mesh"),
    ],
)
def test_bad_grids_are_refused(dataset, cause):
    with pytest.raises(im.InputError, match=cause):
        reread(dataset)


def test_rotated_pole_agrees_with_pyproj():
    pole = {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    dataset = lonlat(np.arange(-9.0, 10, 2), np.arange(-5.0, 6, 2)).rename(lon="rlon", lat="rlat")
    dataset["f"].attrs["grid_mapping"] = "pole"
    mesh, system = reread(dataset.assign(pole=((), 0, pole))).mesh, pyproj.CRS.from_cf(pole)
    nodes = np.meshgrid(np.arange(-10, 11, 2), np.arange(-6, 7, 2), indexing="ij")
    true = pyproj.Transformer.from_crs(system, system.source_crs, always_xy=True).transform(*nodes)
    same_places(mesh.points, np.stack(true, axis=-1))


def test_corners_in_any_order_and_rounded():
    cube, random = cubed_sphere(4), np.random.default_rng(0)
    corners = np.moveaxis(cube.points[cube.cells], -1, 0)
    orders = [np.tile((0, *rest), (96, 1)) for rest in itertools.permutations((1, 2, 3))]
    for order in [*orders, random.permuted(orders[0], axis=1)]:
        data = reread(cells(*cube.centroids.T, np.take_along_axis(corners, order[None], 2)))
        assert_allclose(data.mesh.volumes, cube.volumes, rtol=1e-12)
    data = reread(cells(*cube.centroids.T, corners + random.uniform(-1e-4, 1e-4, corners.shape)))
    assert noted(data, "joined")
    assert_allclose(covered(data.mesh), 4 * np.pi, rtol=1e-12)


@pytest.mark.parametrize("with_corners", [False, True])
@pytest.mark.parametrize("pivot", [0.0, 0.5])
def test_halos_and_folds_count_once(pivot, with_corners):
    bare = reread(ocean(np.arange(24) + 0.5, np.arange(13 - 2 * pivot) + pivot, with_corners))
    data = reread(ocean(np.arange(-1, 25) + 0.5, np.arange(14 - 2 * pivot) + pivot, with_corners))
    assert data.mesh.shape == data.fields["f"].shape == (14 - 2 * pivot, 26)
    assert_allclose(covered(data.mesh), covered(bare.mesh), rtol=1e-12)
    arctic = im.remap(data.mesh, GLOBE, data.fields["f"]).coverage[:, 2:]
    assert_allclose(arctic, 1, rtol=1e-10)
    assert noted(data, "repeat")
    assert noted(data, "fold") != with_corners


@pytest.mark.parametrize("with_corners", [False, True])
@pytest.mark.parametrize("filler", [np.nan, 1e20, 0.0])
def test_land_may_have_no_coordinates(filler, with_corners):
    dataset = ocean(np.arange(24) + 0.5, np.arange(12) + 0.5, with_corners)
    whole, land = reread(dataset).mesh, np.zeros((12, 24), bool)
    land[4:7, 3:9] = True
    for name, variable in dataset.variables.items():
        variable.values[land] = 0 if name == "f" else filler
    data = reread(dataset.assign(deep=dataset["f"] + 1))
    assert noted(data, "18 cells have no coordinates")
    assert_allclose(data.mesh.volumes, whole.volumes * ~land, rtol=0.1)
    assert_array_equal(np.isnan(data.fields["f"]), land)
    assert_array_equal(np.isnan(im.remap(GLOBE, data.mesh, np.ones((12, 6))).values), land)
    with pytest.raises(im.InputError, match="holds a value"):
        im.remap(data.mesh, GLOBE, data.fields["deep"])


def test_a_staggered_grid_keeps_its_own_fields():
    t, u = (ocean(np.arange(24) + shift, np.arange(9.0), False) for shift in (0.5, 1))
    dataset = xr.merge(
        [t.rename(lon="TLONG", lat="TLAT"), u.rename(lon="ULONG", lat="ULAT", f="u")]
    )
    dataset = dataset.assign(g=dataset["f"]).reset_coords()
    for name, grid in ("fT", "gT", "uU"):
        dataset[name].attrs["coordinates"] = f"{grid}LONG {grid}LAT"
    assert list(reread(dataset).fields) == ["f", "g"]
    assert list(reread(dataset, block="ULONG,ULAT").fields) == ["u"]


def test_wrf_and_its_projection_give_one_mesh():
    polar = pyproj.CRS("+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +R=6370000")
    x, y = 100.0 * np.arange(-5, 7) + 30, 100.0 * np.arange(-4, 5) + 10
    lon, lat = pyproj.Proj(polar)(*np.meshgrid(1e3 * x, 1e3 * y), inverse=True)
    dims, height = ("Time", "south_north", "west_east"), wave(lon, lat)
    wrf = {"XLONG": (dims, [lon] * 2, {"units": "degree_east"}), "HGT": (dims, [0 * lon, height])}
    model = reread(xr.Dataset(wrf | {"XLAT": (dims, [lat] * 2, {"units": "degree_north"})}))
    assert_array_equal(model.fields["HGT"], height)
    mapped = xr.Dataset(
        {"h": (("y", "x"), height, {"grid_mapping": "crs"}), "crs": ((), 0, polar.to_cf())},
        {"x": ("x", x, {"units": "km"}), "y": ("y", y, {"units": "km"})},
    )
    assert reread(mapped).mesh.space == "flat"
    data = reread(mapped, sphere=True)
    assert_array_equal(data.fields["h"], height.T)
    assert_allclose(data.mesh.volumes, model.mesh.volumes.T, rtol=1e-3)
    same_places(data.mesh.centroids, np.stack([lon.T, lat.T], axis=-1), atol=1e-5)

    with pytest.raises(im.InputError, match="neither a grid mapping nor"):
        reread(mapped.drop_vars("crs"), sphere=True)
    listed = mapped.drop_vars("crs").assign_coords(cells(lon, lat).coords)
    assert_array_equal(reread(listed, sphere=True).mesh.volumes, model.mesh.volumes)


def test_polygons_of_any_size_keep_their_areas():
    mesh = voronoi(40)
    data = reread(polygons(mesh))
    assert_allclose(data.mesh.volumes, mesh.volumes, rtol=1e-12)
    assert_array_equal((data.mesh.cells >= 0).sum(axis=1), (mesh.cells >= 0).sum(axis=1))
