"""Zones in GeoDataFrames and in files, and through the commands."""

import csv
import json
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from districts import awkward, on_globe, tiling
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS
from shapely import box

import isomass as im
from isomass.cli.main import run

NAMES = ["=1+1", "01001", 'Zürich, "Altstadt"']
SHAPES = [box(8, 46, 10, 48) - box(8.5, 46.5, 9, 47), box(9, 47, 11, 49), box(6, 45, 7, 46)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def districts():
    columns = {"name": NAMES, "people": [100, 200, 400], "share": [0.5, np.nan, 0.25]}
    return gpd.GeoDataFrame(columns, geometry=SHAPES, crs=4326)


def rain():
    lon, lat = np.arange(0.5, 20), np.arange(59.5, 40, -1)
    values = np.multiply.outer([1.0, 2.0], lat[:, None] + 0 * lon)
    time = xr.date_range("2000-01-01", periods=2)
    return xr.Dataset(
        {"rain": (("time", "lat", "lon"), values)}, {"time": time, "lat": lat, "lon": lon}
    )


def expected_rain():
    rows = [(y + 0.5, box(0, y, 20, y + 1)) for y in range(45, 49)]
    return np.array([sum(y * on_globe(s & row) for y, row in rows) / on_globe(s) for s in SHAPES])


def test_overlapping_zones_of_a_frame_get_their_own_means():
    zones = districts().set_index("name")
    out = im.regrid(rain(), zones, degree=0)
    assert isinstance(out, gpd.GeoDataFrame) and out.crs == zones.crs
    assert out[list(zones)].equals(zones) and len(zones.columns) == 3
    assert_allclose(out["rain_2000-01-02"], 2 * expected_rain(), rtol=1e-12)
    assert im.Mesh.of(zones).space == im.Mesh.from_polygons(zones).space == "sphere"
    labelled = im.regrid(rain(), im.Mesh.of(zones), degree=0)
    assert_allclose(labelled.rain[0], expected_rain(), rtol=1e-12)


def test_zones_that_tile_keep_the_total():
    extent = (4e5, 5e6, 5e5, 5.1e6)
    ours, theirs = (gpd.GeoDataFrame(geometry=tiling(n, extent, n), crs=32632) for n in (30, 9))
    ours["people"] = np.random.default_rng(0).integers(0, 1000, len(ours))
    out = im.regrid(ours, theirs.geometry, extensive=True)
    assert_allclose(out.people.sum(), ours.people.sum(), rtol=1e-13)
    onto_grid = im.regrid(ours, im.Mesh.grid((3, 2), np.reshape(extent, (2, 2)).T), extensive=True)
    assert onto_grid.crs == ours.crs
    assert_allclose(onto_grid.people.sum(), ours.people.sum(), rtol=1e-13)


@pytest.mark.parametrize("code", [4326, 3035, 32632])
def test_zones_are_carried_into_the_other_system(code):
    exact = districts().segmentize(0.01)
    zones = exact.to_crs(code)
    out = im.regrid(rain(), zones, degree=0)
    assert out.crs == zones.crs and out.geometry.geom_equals_exact(zones, 0).all()
    assert_allclose(out["rain_2000-01-01"], expected_rain(), rtol=1e-7)

    x, y = np.arange(200, 700, 20.0), np.arange(4900, 5500, 20.0)
    axes = {"x": ("x", x, {"units": "km"}), "y": ("y", y, {"units": "km"})}
    east = ("y", "x"), x + 0 * y[:, None], {"grid_mapping": "crs"}
    raster = xr.Dataset({"east": east, "crs": ((), 0, CRS(32632).to_cf())}, axes)
    assert_allclose(im.regrid(raster, zones).east, exact.to_crs(32632).centroid.x / 1e3, rtol=1e-6)


@pytest.mark.parametrize(
    ("code", "far"), [(3857, box(170, 40, 190, 50)), (3035, box(140, -80, 240, -10))]
)
def test_a_zone_that_a_map_would_tear_gets_nothing_from_it(code, far):
    inside = gpd.GeoSeries([box(9, 46, 10, 47), far], crs=4326)
    x, y = (c + np.arange(-5e5, 5e5, 1e5) for c in inside[:1].to_crs(code).total_bounds[:2])
    axes = {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})}
    ones = ("y", "x"), np.ones((10, 10)), {"grid_mapping": "crs"}
    raster = xr.Dataset({"ones": ones, "crs": ((), 0, CRS(code).to_cf())}, axes)
    assert_array_equal(im.regrid(raster, inside).ones, [1, np.nan])


def test_an_invalid_row_is_named():
    zones = districts()
    zones.loc[1, "geometry"] = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    with pytest.raises(im.InputError, match=r"zone 1 \('01001'\) crosses itself at \(1, 1\)"):
        im.Mesh.of(zones)


@pytest.mark.parametrize(
    ("command", "given", "written"),
    [
        ("remap", "geojson", "geojson"),
        ("remap", "shp", "gpkg"),
        ("remap", "geojson", "shp"),
        ("regrid", "gpkg", "geojson"),
        ("regrid", "geojson", "gpkg"),
    ],
)
def test_the_commands_write_the_zones_with_their_values(command, given, written):
    rain().to_netcdf("rain.nc")
    districts().to_file(f"in.{given}")
    assert run([command, "rain.nc", f"in.{given}", "--degree", "0", "-o", f"out.{written}"]) == 0
    out = gpd.read_file(f"out.{written}")
    assert (
        list(out.name) == NAMES
        and shapely.equals(list(out.geometry), SHAPES).all()
        and out.crs.is_geographic
    )
    assert_array_equal(out[["people", "share"]], districts()[["people", "share"]])
    column = "rain" if command == "remap" else "rain_2000-01-02"
    assert_allclose(out[column], 2 * expected_rain(), rtol=1e-12)


def test_names_stay_text_in_a_table():
    districts().to_file("in.geojson")
    data = im.read("in.geojson")
    im.write("out.csv", data.mesh, {"-x": [-1.5, np.nan, 2]}, like=data)
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))
    assert rows == [
        ["zone", "name", "people", "share", "'-x"],
        [0, "'=1+1", 100, 0.5, -1.5],
        [1, "01001", 200, "", ""],
        [2, NAMES[2], 400, 0.25, 2],
    ]


def test_geojson_needs_no_geopandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    mesh = im.Mesh.from_polygons([*awkward(), None])
    im.write("out.geojson", mesh, {"kind": np.ma.masked_equal(np.arange(7), 3)})
    data = im.read("out.geojson")
    assert data.mesh.space == "flat" and data.fields["kind"].tolist() == [0, 1, 2, None, 4, 5, 6]
    shapes = [each["geometry"] for each in json.loads(Path("out.geojson").read_text())["features"]]
    assert shapely.equals(list(map(shapely.geometry.shape, shapes[:-1])), awkward()).all()
    with pytest.raises(im.InputError, match="pip install geopandas"):
        im.write("out.gpkg", mesh)
    with pytest.raises(im.InputError, match="no holes or parts"):
        im.write("out.vtu", mesh)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_a_file_that_is_cut_off_is_refused(suffix):
    districts().to_file(path := Path(f"in.{suffix}"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(im.InputError, match="cannot read"):
        im.read(path)


def test_a_layer_is_a_block():
    districts().to_file("in.gpkg", layer="all")
    districts()[:1].to_file("in.gpkg", layer="first")
    assert im.read("in.gpkg").blocks == ("all", "first")
    assert im.read("in.gpkg", block="first").mesh.n_cells == 1
