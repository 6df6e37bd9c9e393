"""UGRID and CF files, written by xugrid and xarray."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
import xugrid as xu

import isomass as im

FACES = np.array([[0, 1, 2, 3], [1, 4, 2, -1]])
X, Y = np.array([0.0, 1, 1, 0, 2]), np.array([0.0, 0, 1, 1, 0])


@pytest.fixture
def reread(tmp_path):
    def save_and_read(dataset, **selection):
        dataset.to_netcdf(tmp_path / "a.nc")
        return im.read(tmp_path / "a.nc", **selection)

    return save_and_read


def ugrid(name="mesh2d", scale=1):
    dataset = xu.Ugrid2d(scale * X, Y, -1, FACES, name=name).to_dataset()
    dataset[f"{name}_depth"] = (f"{name}_nFaces", [1.0, 2.0], {"units": "m"})
    return dataset


def raster(**attributes):
    values = np.arange(6.0).reshape(2, 3)
    coordinates = {"y": ("y", [30.0, 10.0], attributes), "x": ("x", [1.0, 3.0, 7.0], attributes)}
    return xr.Dataset({"rain": (("y", "x"), values, {"units": "mm"})}, coordinates)


def test_ugrid_with_times_layers_and_packing(reread):
    dataset = ugrid().assign_coords(
        time=("time", [0.0, 60.0], {"units": "seconds since 2000-01-01"})
    )
    salt = np.arange(12.0).reshape(2, 2, 3) / 2 + 30
    salt[0, 1, 2] = np.nan
    dataset["salt"] = (("time", "mesh2d_nFaces", "layer"), salt)
    dataset["salt"].encoding = {
        "dtype": "i2",
        "scale_factor": 0.5,
        "add_offset": 30,
        "_FillValue": -9,
    }
    dataset["soil"] = ("mesh2d_nFaces", np.array([4, -1], "i4"), {"_FillValue": -1})
    dataset["level"] = ("mesh2d_nNodes", X)
    data = reread(dataset, time=0)
    assert list(data.mesh.volumes) == [1, 0.5]
    assert set(data.fields) == {"mesh2d_depth", "salt", "soil"}
    np.testing.assert_array_equal(data.fields["salt"], salt[0].T)
    assert data.fields["soil"].tolist() == [4, None]
    assert (data.times, data.units) == ((0, 60), {"mesh2d_depth": "m"})
    np.testing.assert_array_equal(reread(dataset).fields["salt"], salt[1].T)
    with pytest.raises(im.InputError, match="'level' lives on points"):
        data.field("level")


@pytest.mark.parametrize(
    ("fill", "attributes", "transposed"),
    [
        (-999, {"start_index": 1, "_FillValue": -999}, False),
        (999999, {"start_index": 1, "_FillValue": 999999}, True),
        (0, {"start_index": 1}, False),
        (np.nan, {"start_index": 1}, False),
        (-1, {}, False),
    ],
)
def test_ugrid_counting_from_one(fill, attributes, transposed, reread):
    dataset = ugrid()
    table = xr.DataArray(np.where(FACES < 0, fill, FACES + 1), dims=("mesh2d_nFaces", "corner"))
    dataset["mesh2d_face_nodes"] = (table.T if transposed else table).assign_attrs(attributes)
    assert list(reread(dataset).mesh.volumes) == [1, 0.5]


def test_ugrid_with_several_topologies(reread):
    line = xu.Ugrid1d(X[[0, 1, 4]], np.zeros(3), -1, np.array([[0, 1], [1, 2]])).to_dataset()
    dataset = xr.merge([line, ugrid("a"), ugrid("b", 3)], compat="override")
    assert reread(dataset).blocks == ("a", "b", "network1d")
    assert "other choices of block" in reread(dataset).notes[0]
    data = reread(dataset, block="b")
    assert (list(data.mesh.volumes), list(data.fields)) == ([3, 1.5], ["b_depth"])
    assert reread(dataset, block="network1d").mesh.dim == 1


def test_ugrid_volumes(reread):
    topology = {"cf_role": "mesh_topology", "topology_dimension": 3}
    topology |= {"node_coordinates": "x y z", "volume_node_connectivity": "cells"}
    corners = np.vstack([np.zeros(3), np.eye(3)]).T
    variables = {name: ("node", each) for name, each in zip("xyz", corners, strict=True)}
    variables |= {"mesh": ((), 0, topology), "cells": (("cell", "corner"), [[0, 1, 2, 3, -1]])}
    assert reread(xr.Dataset(variables)).mesh.volumes == pytest.approx([1 / 6])


def test_ugrid_index_out_of_range(reread):
    dataset = ugrid()
    dataset["mesh2d_face_nodes"][0, 0] = 17
    with pytest.raises(im.InputError, match=r"point 17.*out of range"):
        reread(dataset)


def test_grid_without_bounds(reread):
    data = reread(raster())
    np.testing.assert_array_equal(data.fields["rain"], [[0, 3], [1, 4], [2, 5]])
    np.testing.assert_array_equal(data.mesh.volumes, [[40, 40], [60, 60], [80, 80]])
    np.testing.assert_array_equal(data.mesh.centroids[0, :, 1], [30, 10])
    assert "midway" in data.notes[0]


def test_grid_with_bounds_beside_longitude_and_latitude(reread):
    dataset = raster(units="m").assign_coords(
        lon=(("y", "x"), np.ones((2, 3)), {"units": "degrees_east"})
    )
    dataset["xb"] = (("x", "two"), [[0.0, 2], [2, 4], [4, 10]])
    dataset["yb"] = (("y", "two"), [[20.0, 40], [5, 20]])
    dataset["x"].attrs["bounds"], dataset["y"].attrs["bounds"] = "xb", "yb"
    data = reread(dataset)
    np.testing.assert_array_equal(data.mesh.volumes, [[40, 30], [40, 30], [120, 90]])
    assert (list(data.fields), data.notes) == (["rain"], ())
    dataset["xb"][1, 1] = 4.5
    with pytest.raises(im.InputError, match="overlap"):
        reread(dataset)


def test_vertical_axis_is_part_of_the_mesh_only_if_every_field_has_it(reread):
    solid = raster().expand_dims(z=[0.0, 1.0, 2.0, 3.0])
    assert reread(solid).mesh.shape == (3, 2, 4)
    assert reread(solid, block="x,y").fields["rain"].shape == (4, 3, 2)
    assert reread(solid.assign(ground=raster()["rain"])).mesh.shape == (3, 2)


def test_curvilinear_grid(reread):
    j, i = np.mgrid[:2, :3].astype(float)
    centres = {"x": (("j", "i"), 2 * i + j), "y": (("j", "i"), 3 * j)}
    dataset = xr.Dataset({"f": (("j", "i"), i)}, centres)
    np.testing.assert_allclose(reread(dataset).mesh.volumes, np.full((2, 3), 6), rtol=1e-12)
    di, dj = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) / 4
    for name, corners in (("x", 2 * di + dj), ("y", 3 * dj)):
        dataset[f"{name}b"] = (("j", "i", "four"), dataset[name].values[..., None] + corners)
        dataset[name].attrs["bounds"] = f"{name}b"
    data = reread(dataset)
    np.testing.assert_allclose(data.mesh.volumes, np.full(6, 1.5), rtol=1e-12)
    assert list(data.fields["f"]) == [0, 1, 2, 0, 1, 2]


def test_degrees_are_never_taken_as_flat(reread):
    faces = ugrid()
    faces["mesh2d_node_x"].attrs["standard_name"] = "longitude"
    assert "lat_heat" in reread(raster().assign(lat_heat=(("y", "x"), np.ones((2, 3))))).fields
    assert reread(raster(units="degrees")).mesh.space == "sphere"
    for dataset in (faces, raster(units="degrees").isel(x=0)):
        with pytest.raises(im.InputError, match="longitude and latitude"):
            reread(dataset)


def test_netcdf_without_a_mesh(reread):
    with pytest.raises(im.InputError, match="holds no mesh"):
        reread(xr.Dataset({"price": ("item", [1.0, 2.0])}))


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA", None])
@pytest.mark.parametrize("records", [0, 1, 2])
def test_cut_off_netcdf_is_refused(form, records, tmp_path):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=f"NETCDF3_{form}" if form else "NETCDF4") as dataset:
        dataset.title = "odd"
        dataset.createDimension("time", None)
        for name in "xy":
            dataset.createDimension(name, 3)
            dataset.createVariable(name, "f8", name)[:] = [1, 2, 3]
        for k in range(records):
            dataset.createVariable(f"f{k}", "i2", ("time", "y", "x"))[:] = np.ones((4, 3, 3))
    assert len(im.read(path).fields) == records
    whole = path.read_bytes()
    for size in (30, len(whole) // 2, len(whole) - 3):
        path.write_bytes(whole[:size])
        with pytest.raises(im.InputError, match="cut off"):
            im.read(path)


def test_a_time_must_match_to_single_precision(reread):
    dataset = raster().expand_dims(time=np.array([0.1, 10], "f4"))
    assert reread(dataset, time=0.1).step == 0
    with pytest.raises(im.InputError, match="has no time"):
        reread(dataset, time=10.001)


def test_ugrid_finds_x_and_y_among_other_node_coordinates(reread):
    dataset = ugrid()
    dataset["offset"], dataset["bed"] = (("mesh2d_nNodes", X * Y + k) for k in (0, 1))
    dataset["mesh2d"].attrs["node_coordinates"] = "offset mesh2d_node_y bed mesh2d_node_x"
    data = reread(dataset)
    np.testing.assert_array_equal(data.mesh.points, np.column_stack([X, Y]))
    assert "'offset', 'bed'" in data.notes[0]


def test_ugrid_location_outranks_a_shared_dimension(reread):
    dataset = ugrid()
    dataset["flux"] = ("mesh2d_nFaces", [1.0, 2.0], {"mesh": "mesh2d", "location": "edge"})
    data = reread(dataset)
    assert (list(data.fields), data.notes) == (
        ["mesh2d_depth"],
        ("left out the fields on edges: 'flux'",),
    )


def test_ugrid_face_that_is_repeated_counts_once(reread):
    dataset = ugrid().isel(mesh2d_nFaces=[0, 1, 0])
    dataset["mesh2d_face_nodes"][2] = [3, 2, 1, 0]
    data = reread(dataset)
    assert (list(data.mesh.volumes), list(data.fields["mesh2d_depth"])) == ([1, 0.5], [1, 2])
    assert "1 cells that repeat" in data.notes[0]


def test_data_whose_mesh_is_elsewhere(reread):
    column = {"z": ("z", [5.0, 15.0], {"units": "m"})}
    marks = [{"mesh": "ocean"}, {"coordinates": "clon clat"}, {"CDI_grid_type": "unstructured"}]
    datasets = [xr.Dataset({"t": (("z", "n"), np.ones((2, 3)), each)}, column) for each in marks]
    for dataset in [*datasets, datasets[0].drop_vars("z"), ugrid().drop_vars("mesh2d_node_x")]:
        with pytest.raises(im.InputError, match="in another file"):
            reread(dataset)
    unmarked = xr.Dataset({"t": (("z", "n"), np.ones((2, 3)))}, column)
    assert "may be in another file" in reread(unmarked).notes[0]


@pytest.mark.parametrize("dims", ["x", "yx", "xy", "zyx"])
def test_bounds_with_gaps_give_just_the_cells_of_the_file(dims, reread):
    bounds = {"x": [[0.0, 1], [1, 3], [8, 12]], "y": [[9.0, 4], [3, 2]], "z": [[0.0, 1], [2, 5]]}
    dataset = xr.Dataset(
        {f"{k}b": ((k, "two"), bounds[k]) for k in dims},
        {k: (k, np.mean(bounds[k], axis=1), {"bounds": f"{k}b"}) for k in dims},
    )
    centres = xr.broadcast(*(dataset[k] for k in dims))
    data = reread(
        dataset.assign({f"at_{k}": (c.dims, c.values) for k, c in zip(dims, centres, strict=True)})
    )
    widths = np.meshgrid(*(np.ptp(bounds[k], axis=1) for k in dims), indexing="ij")
    np.testing.assert_allclose(data.mesh.volumes, np.prod(widths, axis=0).ravel(), rtol=1e-12)
    for k, along in zip(sorted(dims), data.mesh.centroids.T, strict=True):
        np.testing.assert_allclose(data.fields[f"at_{k}"], along, rtol=1e-12)


@pytest.mark.parametrize("names", [("x_rho", "y_rho"), ("utmEasting", "utmNorthing"), ("a", "b")])
def test_listed_coordinates_outrank_counters(names, reread):
    j, i = np.mgrid[:2, :3].astype(float)
    centres = {
        n: (("y", "x"), v, {"units": "m"}) for n, v in zip(names, (2 * i, 3 * j), strict=True)
    }
    data = reread(xr.Dataset({"f": (("y", "x"), i)}, centres | {"x": [0, 1, 2], "y": [0, 1]}))
    np.testing.assert_allclose(
        data.mesh.centroids, np.stack([2 * i, 3 * j], -1), rtol=0, atol=1e-12
    )


@pytest.mark.parametrize(
    ("about", "dim"),
    [
        ({"units": "km"}, 3),
        ({"units": "fathoms"}, 3),
        ({}, 2),
        ({"units": "1"}, 2),
        ({"units": "hPa"}, 2),
        ({"standard_name": "ocean_s_coordinate_g2"}, 2),
        ({"units": "m", "formula_terms": "a: lev b: b orog: orog"}, 2),
    ],
)
def test_only_a_length_is_a_third_axis(about, dim, reread):
    solid = raster(units="m").expand_dims(lev=[0.25, 0.75])
    solid["lev"].attrs.update(about, axis="Z")
    assert reread(solid).mesh.dim == dim


@pytest.mark.parametrize(
    ("dims", "coordinates", "times"),
    [
        (
            ("t", "step"),
            {"t": ([1, 2], "K"), "step": ([5, 6, 7], "days since 2000-01-01")},
            (5, 6, 7),
        ),
        (
            ("reftime", "time"),
            {"reftime": ([1, 2], "hours since 2000-01-01"), "time": ([5, 6, 7], "h")},
            (5, 6, 7),
        ),
        (("member", "record"), {"ocean_time": ([5, 6, 7], "seconds since 2000-01-01")}, (5, 6, 7)),
        (("member", "Time"), {"XTIME": ([5, 6, 7], "minutes since 2000-01-01")}, (5, 6, 7)),
        (("member", "time"), {"time": ([5, 6, np.nan], "s")}, (5, 6)),
        (("member", "time"), {}, (0, 1, 2)),
    ],
)
def test_the_true_time_axis(dims, coordinates, times, reread):
    values = np.arange(36.0).reshape(2, 3, 2, 3)
    dataset = raster().assign(rain=((*dims, "y", "x"), values))
    for name, (steps, unit) in coordinates.items():
        dataset[name] = (dims[len(steps) - 2], steps, {"units": unit})
    data = reread(dataset)
    assert data.times == times
    np.testing.assert_array_equal(data.fields["rain"], values[:, len(times) - 1].swapaxes(1, 2))


def test_a_scalar_time_is_one_step(reread):
    data = reread(raster().assign_coords(time=((), 7.5, {"units": "days since 2000-01-01"})))
    assert (data.times, data.step) == ((7.5,), 0)


@pytest.mark.parametrize(
    ("methods", "amount"),
    [
        ("area: sum", True),
        ("time: mean area: sum where land (comment: x: mean)", True),
        ("y: x: sum", True),
        ("x: sum y: sum", True),
        ("time: sum", False),
        ("area: mean (comment: area: sum) time: sum", False),
        ("x: sum y: mean", False),
    ],
)
def test_sums_over_cells_are_amounts(methods, amount, reread):
    dataset = raster()
    dataset["rain"].attrs["cell_methods"] = methods
    data = reread(dataset)
    assert data.amounts == ("rain",) * amount
    assert any("only some" in note for note in data.notes) == (methods == "x: sum y: mean")
