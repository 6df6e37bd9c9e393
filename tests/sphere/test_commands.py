"""`isomass remap` and `isomass info` on the sphere."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr
from datasets import lonlat, wave
from globe import voronoi
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import isomass as im
from isomass.cli.main import run
from isomass.cli.plots.maps import Map, cells_at
from isomass.mesh import geometry_of

LON, LAT = np.arange(0.0, 361, 10), np.arange(-85.0, 90, 10)  # The last column repeats the first.


@pytest.fixture
def report(capsys):
    def of(words):
        assert run([*words.split(), "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    lonlat(LON, LAT).to_netcdf("in.nc")
    return of


def test_info_counts_each_place_once(report, capsys):
    found = report("info in.nc")
    assert (found["space"], found["cells"]) == ("sphere", 37 * 18)
    assert_allclose([found["measure"], found["fields"]["f"]["mass"] / 2], 4 * np.pi, rtol=1e-13)
    assert run(["info", "in.nc"]) == 0
    assert "100 % of the sphere" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("grid", "shape"),
    [("24x12", (24, 12)), ("15", (24, 12)), ("7.5", (48, 24)), ("20x10deg", (18, 18))],
)
def test_grid_by_its_size_or_its_step(report, grid, shape):
    report(f"remap in.nc --grid {grid} -o out.nc")
    data = im.read("out.nc")
    assert data.mesh.shape == shape
    assert_allclose((data.fields["f"] * data.mesh.volumes).sum(), 8 * np.pi, rtol=1e-13)


def test_regional_grid_weights_and_picture(report):
    report("remap in.nc --grid 5 --extent 170:200,-10:40 -o out.nc --plot out.png")
    data = im.read("out.nc")
    assert_allclose(data.fields["f"], data.mesh.average(wave), rtol=5e-3)
    assert len(Image.open("out.png").getcolors(10**6)) > 100
    report("remap in.nc out.nc --weights w.nc --degree 0")
    with xr.open_dataset("w.nc") as file:
        assert file["dst_grid_dims"].values.tolist() == [6, 10]
        assert_allclose(file["remap_matrix"].sum(), 60, rtol=1e-12)


def test_wind_over_the_pole(report):
    def wind(lon, lat):
        return np.sin(np.radians(lat)) * np.cos(np.radians(lon)), -np.sin(np.radians(lon))

    u, v = ((("lat", "lon"), part) for part in wind(*np.meshgrid(LON, LAT)))
    lonlat(LON, LAT).assign(u=u, v=v).to_netcdf("wind.nc")
    mesh = voronoi(300)
    im.write("mesh.nc", mesh)
    report("remap wind.nc mesh.nc --vectors u --vectors v -o out.nc")
    fields = im.read("out.nc").fields
    assert_allclose([fields["u"], fields["v"]], wind(*mesh.centroids.T), rtol=0, atol=0.02)


def test_projected_grid_goes_to_and_from_the_sphere(report):
    europe = pyproj.CRS(3035)
    x, y = 4000 + 200.0 * np.arange(7), 3600 - 200.0 * np.arange(5)
    axes = {"x": ("x", x, {"units": "km"}), "y": ("y", y, {"units": "km"})}
    ones = ("y", "x"), np.ones((5, 7)), {"grid_mapping": "crs"}
    xr.Dataset({"f": ones, "crs": ((), 0, europe.to_cf())}, axes).to_netcdf("map.nc")
    mass = report("remap map.nc --grid 5deg -o up.nc")["fields"]["f"]["mass_after"]
    assert mass == pytest.approx(35 * (200 / 6371) ** 2, rel=1e-2)
    report("remap in.nc map.nc -o down.nc")
    expected = wave(*pyproj.Proj(europe)(*np.meshgrid(1e3 * x, 1e3 * y), inverse=True))
    data = im.read("down.nc")
    assert_allclose(data.mesh.centroids[:, 0, 0], x, rtol=1e-14)
    assert_allclose(data.fields["f"], expected.T, rtol=5e-3)


def test_mesh_and_order_from_the_flags(report):
    mesh = im.Mesh.healpix(2, nest=False)
    xr.Dataset({"f": ("n", mesh.average(wave))}).to_netcdf("values.nc")
    im.write("mesh.nc", mesh)
    for flag in ("--mesh mesh.nc", "--healpix ring"):
        report(f"remap values.nc mesh.nc {flag} -o out.nc")
        assert_allclose(im.read("out.nc").fields["f"], mesh.average(wave), rtol=1e-12)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in.nc flat.nc -o out.nc", "the source is on the sphere, but cannot read flat.nc"),
        ("flat.nc --grid 0.5 -o out.nc", "its mesh is flat"),
        ("flat.nc --grid 2x2 --weights out.nc", "needs meshes on the sphere"),
        ("in.nc --grid 7 -o out.nc", "do not divide"),
        ("in.nc --grid 4x4x4 -o out.nc", "two counts"),
        ("in.nc --grid 0.00001 -o out.nc", "fewer cells"),
        ("in.nc --grid 10 --extent 0:10,80:100 -o out.nc", "beyond 90"),
        ("in.nc --grid 10 --vectors f,g -o out.nc", "no field 'g'"),
        ("in.nc --grid 10 --vectors f,g,h -o out.nc", "in pairs"),
        ("in.nc --grid 10 --vectors f,f -o out.nc", "one component"),
        ("in.nc --grid 10 --weights in.nc", "also an input"),
        ("in.nc --grid 10 --weights out.nc -o out.nc", "two names"),
        ("in.nc --grid 10 --mesh flat.nc -o flat.nc", "also an input"),
        ("in.nc --grid 10", "--output"),
    ],
)
def test_refusals(report, capsys, tmp_path, words, cause):
    im.write("flat.nc", im.Mesh.grid((3, 2)), {"f": np.ones((3, 2))})
    assert run(["remap", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out.nc").exists()


def test_a_pixel_shows_the_cell_that_it_lies_in():
    rotated = im.Mesh.lonlat(np.arange(40, -41, -8), np.arange(-20, 21, 5), pole=(10, 40))
    for mesh in (voronoi(50), im.Mesh.healpix(2), im.Mesh.lonlat(9, 5), rotated):
        found = cells_at(geometry_of(mesh), mesh.centroids.reshape(-1, 2))
        assert_array_equal(found, np.arange(mesh.n_cells))
        # On an equal-area map, a cell's share of the pixels is its share of the area.
        chart = Map.showing((mesh,))
        assert chart.whole == (mesh is not rotated)
        cells = cells_at(geometry_of(mesh), chart._grid(400)[1])
        assert cells.min() == (0 if chart.whole else -1)
        areas = np.bincount(cells[cells >= 0]) * (np.ptp(chart.extent[0]) / 400) ** 2
        assert_allclose(areas, mesh.volumes.ravel(), rtol=0.05, atol=0.02 * chart.whole)
