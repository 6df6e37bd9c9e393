"""Point fields and r-z geometry, through the commands and `regrid`."""

import json

import meshio
import numpy as np
import pytest
import pyvista
import xarray as xr
import xugrid
from numpy.testing import assert_allclose

import isomass as im
from isomass.cli.main import run
from isomass.gallery import meshes

SOURCE, TARGET = meshes.delaunay(60), meshes.voronoi(40)


def plane(points):
    return 2 + points[..., 0] - points[..., 1]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    u = plane(SOURCE.points)
    on_points = {"u": u, "flow": [u, -u, 2 * u], "number": np.arange(len(u))}
    for suffix in ("vtu", "nc"):
        im.write(f"in.{suffix}", SOURCE, {"rho": SOURCE.average(np.hypot)}, point_fields=on_points)
        im.write(f"points.{suffix}", SOURCE, {}, point_fields={"u": u})
        im.write(f"target.{suffix}", TARGET, {})


@pytest.mark.parametrize(
    "line",
    [
        "remap in.vtu target.vtu -o out.vtu --method mvmt",
        "remap in.nc target.nc -o out.nc --density rho --coverage",
        "remap points.vtu --grid 5x4 -o out.vtu --plot out.png",
        "remap in.vtu target.nc -o out.nc -f u",
        "regrid in.nc target.nc -o out.nc",
        "regrid points.nc target.vtu -o out.nc",
        "regrid in.vtu target.nc -o out.nc -f u",
        "regrid in.vtu --grid 5x4 -o out.pvd",
    ],
)
def test_the_commands_carry_point_fields(line, capsys):
    words = line.split()
    assert run([*words, "--json"]) == 0
    out = im.read(words[words.index("-o") + 1])
    assert_allclose(out.point_fields["u"], plane(out.mesh.points), rtol=1e-13)
    assert json.loads(capsys.readouterr().out)["fields"]["u"]["relative_error"] < 1e-13
    assert ("rho" in out.fields) == (words[1].startswith("in") and "-f" not in words)
    assert "number" not in out.point_fields


@pytest.mark.parametrize("command", ["remap --raster", "regrid"])
def test_a_raster_gets_their_cell_means(command, capsys):
    assert run([*command.split(), "in.nc", "--grid", "5x4", "-o", "out.nc"]) == 0
    out = im.read("out.nc")
    assert_allclose(out.fields["u"], plane(out.mesh.centroids), rtol=1e-13)
    assert "cell means of 'u'" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["remap", "regrid"])
@pytest.mark.parametrize("source", ["in.vtu", "in.nc"])
def test_the_flag_for_rings_keeps_their_masses(command, source, capsys):
    assert run([command, source, "target.nc", "-o", "out.nc", "--axisymmetric"]) == 0
    out, old, new = im.read("out.nc"), SOURCE.revolved(), TARGET.revolved()
    assert_allclose(
        out.fields["rho"] @ new.volumes, SOURCE.average(np.hypot) @ old.volumes, rtol=1e-13
    )
    mass = plane(SOURCE.points) @ old.point_volumes
    assert_allclose(out.point_fields["u"] @ new.point_volumes, mass, rtol=1e-13)
    beyond = ["--grid", "3x3", "--extent", "-1:1,0:1"]
    assert run([command, source, *beyond, "-o", "bad.nc", "--axisymmetric"]) == 2
    assert "negative radius" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:left out 'number'")
def test_regrid_carries_them_on_users_objects():
    data = pyvista.read("in.vtu")
    data.point_data["rho"] = data["u"]  # A cell field has that name too.
    for target in (pyvista.ImageData(dimensions=(5, 3, 1), spacing=(0.25, 0.5, 1)), TARGET):
        out = im.regrid(data, target)
        assert_allclose(out.point_data["rho"], plane(out.points), rtol=1e-13)
        assert_allclose(out.point_data["flow"][:, 1], -plane(out.points), rtol=1e-13)
        assert out.cell_data.keys() == ["rho"]
    out = im.regrid(meshio.read("in.vtu"), meshio.read("target.vtu"), location=("cells", "points"))
    assert_allclose(out.point_data["u"], plane(out.points), rtol=1e-13)
    mass = SOURCE.average(np.hypot) @ SOURCE.volumes
    assert_allclose(out.point_data["rho"] @ TARGET.point_volumes, mass, rtol=1e-13)

    wanted, dataset = plane(TARGET.points), xr.load_dataset("in.nc")
    assert_allclose(im.regrid(dataset.chunk(), TARGET)["u"], wanted, rtol=1e-13)
    assert_allclose(im.regrid(xugrid.UgridDataset(dataset)["u"], TARGET), wanted, rtol=1e-13)
    bare = xr.DataArray(plane(SOURCE.points), dims="vertex")
    assert_allclose(im.regrid(bare, TARGET, source=SOURCE), wanted, rtol=1e-13)
    rings = im.regrid(dataset, TARGET.revolved())["rho"].values
    assert_allclose(
        rings, im.remap(SOURCE.revolved(), TARGET.revolved(), dataset["rho"].values), rtol=1e-13
    )


@pytest.mark.parametrize("command", ["remap", "regrid"])
def test_zones_get_the_means_of_point_fields(command):
    boxes = [[[a, 0], [b, 0], [b, 1], [a, 1], [a, 0]] for a, b in ((0, 0.6), (0.2, 0.9))]
    zones = im.Mesh.from_polygons([{"type": "Polygon", "coordinates": [box]} for box in boxes])
    found = im.remap(
        SOURCE, zones, plane(SOURCE.points), location=("points", "cells"), independent=True
    )
    assert_allclose(found, [1.8, 2.05], rtol=1e-13)
    with pytest.raises(im.InputError, match="no finite elements"):
        im.Remapper(SOURCE, zones, location="points")
    im.write("zones.geojson", zones, {})
    assert run([command, "points.vtu", "zones.geojson", "-o", "out.csv"]) == 0
    assert_allclose(np.genfromtxt("out.csv", delimiter=",", names=True)["u"], found, rtol=1e-13)
