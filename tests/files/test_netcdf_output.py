"""What other programs see in our netCDF files."""

import re
import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import shapely
import xarray as xr
import xugrid as xu

import isomass as im

POINTS = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1], [1.5, 2], [0.5, 2]])
POLYGONS = [[0, 3, 2, 1], [1, 4, 5, 6, 2], [7, 2, 3]]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("grid", [False, True])
def test_faces_turn_anticlockwise_about_their_centroids(grid):
    mesh = im.Mesh.from_axes([0, 1, 3], [5, 2, 0]) if grid else im.Mesh(POINTS, POLYGONS)
    im.write("a.nc", mesh, {"size": mesh.volumes})
    with xu.open_dataset("a.nc") as file, xr.open_dataset("a.nc") as plain:
        grid = file.ugrid.grid
        faces = [
            shapely.Polygon(grid.node_coordinates[r[r >= 0]]) for r in grid.face_node_connectivity
        ]
        assert all(face.exterior.is_ccw for face in faces)
        np.testing.assert_allclose(shapely.area(faces), plain["size"], rtol=1e-12)
        centres = np.column_stack([plain["size"][f"mesh2d_face_{k}"] for k in "xy"])
        np.testing.assert_allclose(
            centres, shapely.get_coordinates(shapely.centroid(faces)), rtol=1e-12
        )


@pytest.mark.skipif(not shutil.which("cdo"), reason="there is no cdo")
def test_cdo_sees_the_cells_and_only_the_fields():
    def cdo(*words):
        return subprocess.run(
            ["cdo", "-s", *words], capture_output=True, text=True, check=True
        ).stdout

    zone = np.ma.masked_array(np.int16([-32767, -32768, 0]), [0, 0, 1])
    im.write("a.nc", im.Mesh(POINTS, POLYGONS), {"rain": [1.0, 2, 3], "zone": zone})
    assert cdo("showname", "a.nc").split() == ["rain", "zone"]
    grid = cdo("griddes", "a.nc")
    assert re.findall(r"gridtype\s*= (\w+)", grid) == ["unstructured"]
    x, y = (np.array(re.search(rf"{k}bounds\s*=([\d.\s]*)", grid)[1].split(), float) for k in "xy")
    faces = shapely.polygons(np.stack([x, y], axis=-1).reshape(3, -1, 2))
    np.testing.assert_allclose(shapely.area(faces), [1, 1.5, 0.5], rtol=1e-12)
    assert cdo("outputf,%g", "-setmisstoc,5", "-selname,zone", "a.nc").split() == [
        "-32767",
        "-32768",
        "5",
    ]


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_no_valid_integer_becomes_a_fill_value(dtype, gap):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    ends = [low, low + 1, low + 2, high - 1, high, netCDF4.default_fillvals[dtype]]
    listed = [0, *(range(low, high + 1) if dtype[1] == "1" else ends)]
    values = np.ma.masked_array(np.array(listed, dtype), [gap] + [False] * (len(listed) - 1))
    im.write("a.nc", im.Mesh.grid(len(values)), {"zone": values})
    assert im.read("a.nc").fields["zone"].tolist() == values.tolist()
    with netCDF4.Dataset("a.nc") as file:
        assert file["zone"][:].tolist() == values.tolist()
    with xr.open_dataset("a.nc") as file:
        assert list(file["zone"].isnull()) == list(values.mask)
