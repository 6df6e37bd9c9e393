"""What the commands make of units, directions, projections and amounts in netCDF."""

import json

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

import isomass as im
from isomass.cli.main import run

EUROPE = pyproj.CRS(3035).to_cf()
PARAMETERS = {key: value for key, value in EUROPE.items() if key != "crs_wkt"}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, fields=None, crs=None, **axes):
    """Save a grid of 2 cells along each axis, whose attributes are given."""
    axes = {"y": {"units": "m"}, "x": {"units": "m"}} | axes
    variables = {
        n: (list(axes), np.broadcast_to(v, [2] * len(axes)), about)
        for n, (v, about) in (fields or {"f": (1.0, {})}).items()
    }
    if crs:
        variables["crs"] = ((), 0, crs)
    xr.Dataset(variables, {k: (k, [1e6, 3e6], about) for k, about in axes.items()}).to_netcdf(name)


def test_each_axis_keeps_its_unit_and_direction(capsys):
    save("a.nc", z={"units": "cm", "positive": "DOWN"})
    data = im.read("a.nc")
    assert "'z' in cm" in " ".join(data.notes)
    im.write("b.nc", data.mesh, data.fields, like=data, raster=True)
    with xr.open_dataset("b.nc") as file:
        assert ([file[k].units for k in "xyz"], file["z"].positive) == (["m", "m", "cm"], "down")
    for about, cause in (
        ({"units": "m"}, "along z"),
        ({"units": "centimetres", "positive": "up"}, "a depth"),
    ):
        save("b.nc", z=about)
        assert run(["remap", "a.nc", "b.nc", "-o", "c.vtu"]) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("first", "second", "status"),
    [
        (EUROPE, {"epsg": 3035, "grid_mapping_name": "unknown"}, 0),
        (EUROPE, {"spatial_ref": pyproj.CRS(3035).to_wkt("WKT1_GDAL")}, 0),
        (EUROPE, PARAMETERS, 0),
        (EUROPE, PARAMETERS | {"false_easting": 0.0}, 2),
        ({"crs_wkt": pyproj.CRS(32631).to_wkt()}, {"crs_wkt": pyproj.CRS(32632).to_wkt()}, 2),
        ({"grid_mapping_name": "one"}, {"grid_mapping_name": "other"}, 2),
    ],
)
def test_different_projections_are_not_one_plane(first, second, status, capsys):
    save("a.nc", {"f": (1.0, {"grid_mapping": "crs: x y"})}, first)
    save("b.nc", crs=second)
    assert run(["remap", "a.nc", "b.nc", "-o", "c.nc"]) == status
    assert ("projections" in capsys.readouterr().err) == bool(status)


@pytest.mark.parametrize("flags", [[], ["--raster", "--linked"], ["--density", "mass"]])
def test_amounts_stay_amounts(flags, capsys):
    summed = {"cell_methods": "area: sum"}
    save("a.nc", {"people": (100, summed), "mass": ([1.0, 3], summed), "heat": ([8.0, 4], {})})
    assert run(["remap", "a.nc", "--grid", "1x1", "-o", "b.nc", *flags]) == 0
    data = im.read("b.nc")
    expected = {"people": 400, "mass": 8, "heat": 5 if "--density" in flags else 6}
    assert {name: v.item() for name, v in data.fields.items()} == pytest.approx(expected, rel=1e-12)
    assert data.amounts == ("people", "mass")
    capsys.readouterr()
    assert run(["info", "a.nc", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["fields"]["people"]["mass"] == 400


def test_advect_carries_amounts_as_such(capsys):
    mesh = im.Mesh.from_axes([0, 1, 3, 7])
    im.write(
        "a.nc", mesh, {"people": [1.0, 2, 4], "heat": [1.0] * 3}, point_fields={"u": [0.0] * 4}
    )
    with netCDF4.Dataset("a.nc", "a") as file:
        file["people"].cell_methods = "mesh1d_nEdges: sum"
    words = ["advect", "a.nc", "--velocity", "u", "--duration", "1", "--json"]
    assert run(words) == 2
    assert run([*words, "--field", "people"]) == 0
    assert json.loads(capsys.readouterr().out)["fields"]["people"]["mass_before"] == pytest.approx(
        7
    )
