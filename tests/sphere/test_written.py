"""Meshes and weights as this package writes them, read by itself, xarray, VTK, CDO and NCO."""

import shutil
import subprocess

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
import xugrid as xu
from datasets import lonlat, ocean, reread, same_places, wave
from globe import turned, voronoi
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_array

import isomass as im
from isomass.gallery.meshes import cubed_sphere

MESHES = {
    "lonlat": lambda: im.Mesh.lonlat(np.linspace(-180, 180, 19), np.linspace(90, -90, 11)),
    "rotated": lambda: im.Mesh.lonlat(np.arange(-20, 21, 2), np.arange(-9, 10), pole=(10, 40)),
    "curvilinear": lambda: reread(ocean(np.arange(24) + 0.5, np.arange(12) + 0.5, True)).mesh,
    "polygons": lambda: voronoi(60),
    "healpix": lambda: im.Mesh.healpix(4),
    "rings": lambda: im.Mesh.healpix(3, nest=False),
}


def call(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "not used" not in done.stderr  # CDO says so, and then makes weights of its own.
    return done.stdout


def saved(name, mesh):
    values = mesh.average(wave)
    im.write(name, mesh, {"f": values})
    return values


def stored(name):
    with xr.open_dataset(name) as file:
        return file["f"].values.ravel()


@pytest.mark.parametrize("kind", MESHES)
def test_netcdf_reads_back_and_xarray_finds_the_coordinates(kind):
    mesh = MESHES[kind]()
    values = np.multiply.outer([1, 2], mesh.average(wave))
    im.write("b.nc", mesh, {"f": values})
    data = im.read("b.nc")
    assert data.notes == ()
    assert_allclose(data.mesh.volumes, mesh.volumes, rtol=1e-12)
    same_places(data.mesh.centroids, mesh.centroids)
    assert_array_equal(data.fields["f"], values)
    with xr.open_dataset("b.nc") as file:
        f = file["f"][0]
        named = {each.attrs.get("standard_name"): each for each in f.coords.values()}
        assert abs(f - wave(named["longitude"], named["latitude"])).max() < 0.1


@pytest.mark.parametrize("kind", MESHES)
def test_cdo_finds_the_same_mean(kind):
    mesh = MESHES[kind]()
    mean = np.average(saved("b.nc", mesh), weights=mesh.volumes)
    found = call("cdo", "-s", "outputf,%.15g", "-fldmean", "-remapcon,r360x180", "b.nc")
    assert float(found) == pytest.approx(mean, rel=1e-2 if kind == "rotated" else 1e-3)


def test_like_keeps_centres_and_names():
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(8)[0]))
    dataset = lonlat(np.arange(0.0, 360, 30), lat).rename(lon="longitude", lat="latitude")
    data = reread(dataset)
    im.write("b.nc", data.mesh, data.fields, like=data)
    with xr.open_dataset("b.nc") as file:
        xr.testing.assert_equal(file["f"], dataset["f"])


def test_ugrid_and_vtk_turn_outwards():
    cube = cubed_sphere(3)
    mesh = im.Mesh.on_sphere(*cube.points.T, cube.cells[:, ::-1])
    for name in ("b.nc", "b.vtu"):
        im.write(name, mesh, {"f": mesh.average(wave)}, point_fields={"p": mesh.points[:, 1]})
        data = im.read(name)
        assert_allclose(data.mesh.volumes, mesh.volumes, rtol=1e-12)
        assert_allclose(data.point_fields["p"], data.mesh.points[:, 1], rtol=0, atol=1e-12)
    surface = pv.read("b.vtu")
    assert_allclose(np.linalg.norm(surface.points, axis=1), 1, rtol=1e-15)
    with xu.open_dataset("b.nc") as file:
        a, b, c, _ = surface.points[file["f"].ugrid.grid.face_node_connectivity.T]
    assert (np.linalg.det(np.stack([a, b, c], axis=1)) > 0).all()


@pytest.mark.parametrize("program", ["cdo", "ncks"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("lonlat", "polygons"),
        ("polygons", "lonlat"),
        ("curvilinear", "lonlat"),
        ("lonlat", "curvilinear"),
    ],
)
def test_cdo_and_nco_apply_the_weights(first, second, program):
    source, target = MESHES[first](), MESHES[second]()
    values = source.average(wave)
    if first == "curvilinear":
        values[3:8, 5:11] = np.nan
    im.write("in.nc", source, {"f": values})
    remapper = im.Remapper(source, target, method="none")
    remapper.write_weights("w.nc", valid=~np.isnan(values))
    im.write("ours.nc", target, {"f": remapper(values).values})
    if program == "cdo":
        call("cdo", "-s", "remap,ours.nc,w.nc", "in.nc", "out.nc")
    else:
        columns = ["-C", "-v", "f", "--rgr", "col_nm=mesh2d_nFaces"] * (first == "polygons")
        call("ncks", "--map=w.nc", *columns, "in.nc", "out.nc")
    assert_allclose(stored("out.nc"), stored("ours.nc"), rtol=1e-12)


def weights_in(name):
    with xr.open_dataset(name) as file:
        places = file["dst_address"].values - 1, file["src_address"].values - 1
        shape = file.sizes["dst_grid_size"], file.sizes["src_grid_size"]
        matrix = coo_array((file["remap_matrix"].values[:, 0], places), shape).toarray()
        return matrix, *(
            file[f"{s}_grid_{k}"].values for s in ("src", "dst") for k in ("area", "frac")
        )


@pytest.mark.parametrize("pair", [(0, 1), (1, 0), (0, 2), (3, 0), (1, 3)])
def test_first_order_weights_are_those_of_cdo(pair):
    region = im.Mesh.lonlat(np.arange(-31, 60, 7), np.arange(5, 80, 6))
    meshes = turned(cubed_sphere(6)), im.Mesh.lonlat(24, 12), voronoi(80), region
    source, target = (meshes[k] for k in pair)
    saved("in.nc", source), saved("grid.nc", target)
    call("cdo", "-s", "gencon,grid.nc", "in.nc", "theirs.nc")
    im.Remapper(source, target, degree=0).write_weights("ours.nc")
    ours, theirs = weights_in("ours.nc"), weights_in("theirs.nc")
    for k in range(1 if 3 in pair else 5):  # CDO measures no cell that a region does not reach.
        assert_allclose(ours[k], theirs[k], rtol=0, atol=1e-9)


def test_weights_take_a_missing_cell_from_its_copy():
    source, target = im.Mesh.lonlat(np.arange(0, 391, 30), [-90, 0, 90]), im.Mesh.lonlat(5, 1)
    values = source.average(wave)
    values[0] = np.nan
    remapper = im.Remapper(source, target, method="none")
    remapper.write_weights("w.nc", valid=~np.isnan(values))
    found = weights_in("w.nc")[0] @ np.nan_to_num(values.T.ravel())
    assert_allclose(found, remapper(values).values.ravel(), rtol=1e-12)


def test_weights_that_cannot_be_written(tmp_path):
    remapper = im.Remapper(im.Mesh.lonlat(6, 3), im.Mesh.lonlat(4, 2))
    for path, valid, cause in (
        ("w.txt", None, "must end in"),
        ("w.nc", np.ones((3, 6), bool), "of shape"),
        ("w.nc", np.zeros((6, 3), bool), "no source cell"),
    ):
        with pytest.raises(im.InputError, match=cause):
            remapper.write_weights(path, valid)
    with pytest.raises(im.InputError, match="flat"):
        im.Remapper(im.Mesh.grid((2, 2)), im.Mesh.grid((3, 3))).write_weights("w.nc")
    assert not list(tmp_path.iterdir())
