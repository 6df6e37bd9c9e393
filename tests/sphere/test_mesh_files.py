"""The meshes of models: ICON, MPAS, UGRID, ESMF, SCRIP, HEALPix and shells; and a second file."""

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
import xugrid as xu
from datasets import lonlat, noted, ocean, polygons, reread, same_places, wave
from globe import voronoi
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.gallery.meshes import cubed_sphere, icosahedral

RADIANS, DEGREES = {"units": "radian"}, {"units": "degrees"}


def icon(mesh):
    dataset = xr.Dataset({"f": ("cell", wave(*mesh.centroids.T))})
    for k, name in enumerate(("lon", "lat")):
        about = RADIANS | {"standard_name": f"grid_{('longitude', 'latitude')[k]}"}
        corners = np.where(mesh.cells < 0, np.nan, np.radians(mesh.points[mesh.cells, k]))
        for letter, dim, rows in (("c", "cell", slice(None)), ("e", "edge", slice(9))):
            bounds = f"{letter}{name}_vertices"
            centres = np.radians(mesh.centroids[rows, k])
            dataset[letter + name] = dim, centres, about | {"bounds": bounds}
            dataset[bounds] = (dim, "nv"), corners[rows]
    return dataset.assign(dict.fromkeys(("edge_length", "edge_flux"), ("edge", np.ones(9))))


def mpas(mesh):
    lon, lat = np.radians(mesh.points.T)
    return xr.Dataset(
        {
            "lonVertex": ("nVertices", lon),
            "latVertex": ("nVertices", lat),
            "verticesOnCell": (("nCells", "maxEdges"), np.where(mesh.cells < 0, 7, mesh.cells + 1)),
            "nEdgesOnCell": ("nCells", (mesh.cells >= 0).sum(axis=1)),
            "f": (("Time", "nCells"), [wave(*mesh.centroids.T)]),
        }
    )


def esmf(mesh):
    return xr.Dataset(
        {
            "nodeCoords": (("nodeCount", "coordDim"), mesh.points, DEGREES),
            "elementConn": ("connectionCount", mesh.cells[mesh.cells >= 0] + 1),
            "numElementConn": ("elementCount", (mesh.cells >= 0).sum(axis=1)),
            "f": ("elementCount", wave(*mesh.centroids.T)),
        }
    )


def ugrid(mesh):
    dataset = xu.Ugrid2d(*mesh.points.T, -1, mesh.cells, is_projected=False).to_dataset()
    return dataset.assign(f=("mesh2d_nFaces", wave(*mesh.centroids.T)))


def scrip(dataset):
    out = xr.Dataset({"grid_dims": ("grid_rank", list(dataset["f"].shape[::-1]))})
    out["f"] = "grid_size", dataset["f"].values.ravel()
    for name in ("lon", "lat"):
        out[f"grid_center_{name}"] = "grid_size", dataset[name].values.ravel(), DEGREES
        corners = dataset[f"{name}_corners"].values.reshape(dataset["f"].size, -1)
        out[f"grid_corner_{name}"] = ("grid_size", "grid_corners"), corners, DEGREES
    return out


@pytest.mark.parametrize("kind", [icon, mpas, esmf, ugrid, lambda mesh: scrip(polygons(mesh))])
def test_each_kind_gives_the_same_cells_also_to_a_second_file(kind):
    mesh = voronoi(30)
    data = reread(kind(mesh), "grid.nc")
    assert list(data.fields) == ["f"]
    assert_allclose(data.mesh.volumes, mesh.volumes, rtol=1e-12)
    assert_allclose(data.fields["f"], wave(*data.mesh.centroids.T), rtol=1e-12)
    values = np.arange(90.0).reshape(30, 3)
    apart = reread(xr.Dataset({"g": (("ncol", "lev"), values)}), mesh="grid.nc")
    assert_array_equal(apart.fields["g"], values.T)
    assert_array_equal(apart.mesh.volumes, data.mesh.volumes)


def test_scrip_of_rank_two_is_a_grid():
    dataset = ocean(np.arange(24) + 0.5, np.arange(12) + 0.5, True)
    data, expected = reread(scrip(dataset)), reread(dataset)
    assert_array_equal(data.mesh.volumes, expected.mesh.volumes)
    assert_array_equal(data.fields["f"], expected.fields["f"])

    grid = im.Mesh.lonlat(8, 5)
    boxes = polygons(im.Mesh.on_sphere(*grid.points.T, grid.cells))
    rows = np.arange(40).reshape(8, 5).T
    data = reread(scrip(boxes.rename(x="cell").isel(cell=xr.DataArray(rows, dims=("y", "x")))))
    assert_allclose(data.mesh.volumes, grid.volumes, rtol=1e-12)  # Its sides are parallels.
    assert_array_equal(data.fields["f"].ravel(), boxes["f"])


def test_second_file_with_a_grid():
    lonlat(np.arange(0.0, 360, 90), np.arange(-67.5, 90, 45)).to_netcdf("grid.nc")
    values = np.arange(16.0).reshape(4, 4)
    for variable in (
        (("j", "i"), values),
        (("lon", "lat"), values.T),
        ("point", values.ravel()),
    ):
        data = reread(xr.Dataset({"g": variable}), mesh="grid.nc")
        assert_array_equal(data.fields["g"], values.T)
    with pytest.raises(im.InputError, match=r"no variable fits.*point = 15"):
        reread(xr.Dataset({"g": ("point", np.ones(15))}), mesh="grid.nc")
    with pytest.raises(im.InputError, match=r"lost\.nc: there is no such file"):
        im.read("a.nc", mesh="lost.nc")


def test_damaged_connectivity_is_refused():
    dataset = mpas(voronoi(30))
    for entry, cause in ((0, "lacks a corner"), (999, "names point")):
        dataset["verticesOnCell"][3, 1] = entry
        with pytest.raises(im.InputError, match=cause):
            reread(dataset)


@pytest.mark.parametrize("nest", [True, False])
def test_healpix_order_is_said_declared_or_guessed(nest):
    mesh, name = im.Mesh.healpix(4, nest), "nested" if nest else "ring"
    smooth = xr.Dataset({"f": ("cell", wave(*mesh.centroids.T))})
    even = xr.Dataset({"f": ("cell", np.ones(192), {"grid_mapping": "crs"})})
    mapping = {"grid_mapping_name": "healpix", "refinement_level": 2, "indexing_scheme": name}
    declared = even.assign(crs=((), 0, mapping))
    guessed = reread(smooth)
    assert noted(guessed, f"took {name}, in which 'f' is smoother")
    for data in (guessed, reread(even, healpix=name), reread(declared)):
        assert_array_equal(data.mesh.centroids, mesh.centroids)
    part = reread(declared.assign_coords(cell=np.arange(192)).isel(cell=[5, 100, 7]))
    same_places(part.mesh.centroids, mesh.centroids[[5, 100, 7]])
    with pytest.raises(im.InputError, match="holds no mesh"):
        reread(xr.Dataset({"price": ("month", np.ones(12))}))
    with pytest.raises(im.InputError, match="healpix"):
        reread(even, healpix="spiral")


def test_shells_in_exodus_and_vtk():
    cube = cubed_sphere(3)
    lon, lat = np.radians(cube.points.T)
    points = 6371.0 * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    table = ("num_el_in_blk1", "num_nod_per_el1"), cube.cells + 1, {"elem_type": "SHELL4"}
    exodus = {"coord": (("num_dim", "num_nodes"), points), "connect1": table}
    data = reread(xr.Dataset(exodus | {"eb_prop1": ("num_el_blk", [1])}), "shell.g")
    assert noted(data, "radius 6371")
    assert_allclose(data.mesh.volumes, cube.volumes, rtol=1e-12)
    assert reread(xr.Dataset({"g": ("ncol", np.ones(54))}), mesh="shell.g").mesh.space == "sphere"

    pv.Icosphere(radius=3, nsub=0).save("a.vtp")
    assert_allclose(im.read("a.vtp").mesh.volumes, icosahedral(0).volumes, rtol=1e-5)
