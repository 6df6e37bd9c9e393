"""Datasets as archives hold them, and as xarray's everyday operations leave them."""

import contextlib

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from climate import globe, model, plane
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EDGES = np.array([-90.0, -70, -10, 0, 60, 80, 90])  # Not midway between the centres.
WHOLE = im.Mesh.lonlat([0, 360], [-90, 90])
LIKE = globe(12, 6)


def archived():
    """A field whose value is the number of its row, with bounds as CMIP gives them."""
    data = globe(8, 6).assign_coords(time=[0.0, 1.0])
    data = data.assign_coords(lat=data.lat.copy(data=(EDGES[1:] + EDGES[:-1]) / 2))
    data["lat_bnds"] = ("lat", "bnds"), np.column_stack([EDGES[:-1], EDGES[1:]])
    data["lon_bnds"] = ("lon", "bnds"), np.add.outer(data.lon.values, [-22.5, 22.5])
    data.lat.attrs["bounds"], data.lon.attrs["bounds"] = "lat_bnds", "lon_bnds"
    data["row"] = ("time", "lat", "lon"), np.indices((2, 6, 8), float)[1]
    return data


def mean_row(edges):
    return np.diff(np.sin(np.radians(edges))) @ np.arange(6) / 2


def joined(data):
    """Join two datasets as `open_mfdataset` does, which repeats every variable."""
    return xr.concat([data, data], "time", data_vars="all")


@pytest.mark.parametrize(
    "operation",
    [
        joined,
        lambda data: joined(data).transpose("bnds", "lon", "lat", "time"),
        lambda data: joined(data.assign_coords(bnds=[1, 2])),
        lambda data: data.groupby("time").mean().expand_dims(member=2),
        lambda data: data.where(data.row < 9),
    ],
)
def test_bounds_that_xarray_has_repeated_still_count(operation, tmp_path):
    data = operation(archived())
    assert_allclose(im.regrid(data, WHOLE).row, mean_row(EDGES), rtol=1e-13)
    on_it = im.regrid(archived().isel(time=0), data)
    assert_array_equal(on_it.lat_bnds.transpose("lat", "bnds"), archived().lat_bnds)
    data.to_netcdf(tmp_path / "a.nc")
    assert_array_equal(np.unique(im.read(tmp_path / "a.nc").mesh.points[:, 1]), EDGES)


def test_bounds_are_found_where_a_mask_has_left_them():
    data = archived()
    masked = data.where(data.row != data.lon // 45)
    assert_array_equal(im.Mesh.of(masked).points, im.Mesh.of(data).points)


def test_bounds_that_change_with_time_give_a_warning():
    data = joined(archived())
    data.lon_bnds[-1] += 1
    with pytest.warns(UserWarning, match="'lon_bnds' changes along 'time'"):
        assert im.Mesh.of(data).points[:, 0].min() == 0


@pytest.mark.parametrize(
    "operation",
    [
        lambda data: data - 273.15,
        lambda data: data * 86400,
        lambda data: data - data.mean("time"),
        lambda data: data.where(data.lat > -70),
    ],
)
def test_bounds_that_xarray_has_spoiled_are_ignored_with_a_warning(operation):
    data = operation(archived()).assign(row=archived().row)
    with pytest.warns(UserWarning, match="_bnds' .* are ignored"):
        out = im.regrid(data, WHOLE)
    assert_allclose(out.row, mean_row([-90, -60, -22.5, 12.5, 50, 77.5, 90]), rtol=1e-13)
    assert set(out.data_vars) == {"row", "lon_bounds", "lat_bounds"}


def test_bounds_with_gaps_give_a_warning():
    with pytest.warns(UserWarning, match="leave gaps"):
        im.Mesh.of(archived().isel(lon=slice(None, None, 2)))


@pytest.mark.parametrize(
    "mesh", [im.gallery.meshes.cubed_sphere(3), im.Mesh.lonlat(8, 5, pole=(10, 40))]
)
def test_a_topology_or_a_mapping_may_be_repeated_or_decoded(mesh, tmp_path):
    data = im.regrid(model()[["heat"]], mesh)
    expected = im.regrid(data, LIKE)
    xr.testing.assert_identical(im.regrid(joined(data), LIKE).heat, joined(expected).heat)
    data.to_netcdf(tmp_path / "a.nc")
    decoded = xr.load_dataset(tmp_path / "a.nc", decode_coords="all")
    xr.testing.assert_identical(im.regrid(decoded, LIKE).heat, expected.heat)


def test_a_target_whose_coordinates_have_steps_as_in_wrf():
    places = np.meshgrid([10.0, 20, 30], [0.0, 10])
    dims = "Time", "south_north", "west_east"
    like = xr.Dataset({n: (dims, [a, a]) for n, a in zip(("XLONG", "XLAT"), places, strict=True)})
    out = im.regrid(model()[["u"]], like)
    assert set(out.dims) == {"south_north", "west_east"}
    assert_array_equal(out.u.XLAT, places[1])


@pytest.mark.parametrize("decoded", [False, True])
def test_classes_with_a_scale_of_one_take_the_majority(decoded):
    about = {"scale_factor": 1.0, "add_offset": 0.0, "_FillValue": np.uint8(255)}  # As rioxarray.
    data = plane(4, 4).assign(cover=(("y", "x"), np.uint8([[10, 10, 10, 50]] * 4), about))
    data["cover"][::2, 2] = 50
    out = im.regrid(xr.decode_cf(data) if decoded else data, plane(2, 2)).cover
    assert_array_equal(out, [[10, 50]] * 2)
    assert out.encoding.get("dtype", out.dtype) == np.uint8


@pytest.mark.parametrize("unit", ["degC", "deg K", "degrees_Celsius", "\N{DEGREE SIGN}F"])
def test_degrees_of_temperature_are_no_longitude(unit):
    data = model()[["u"]].rename(u="air").assign(late=lambda data: data.air.drop_attrs(deep=False))
    data.air.attrs = {"units": unit, "long_name": "Long term mean"}
    assert im.Mesh.of(data).volumes.sum() == pytest.approx(4 * np.pi)


def test_what_refers_to_the_old_cells_does_not_pass_through():
    data = model()[["u"]].assign_attrs(external_variables="areacella")
    data.u.attrs["cell_measures"] = "area: areacella"
    data.coords["point"] = "point", [3, 40], {"compress": "lat lon"}
    with pytest.warns(UserWarning, match="left out 'moisture'"):
        out = im.regrid(data.assign(moisture=("point", [0.1, 0.2])), LIKE)
    assert set(out.variables) == {"u", "lon", "lat", "height"}
    assert "areacella" not in f"{out.attrs}{out.u.attrs}"
    faces = im.regrid(out, im.gallery.meshes.cubed_sphere(3))
    faces["flux"] = "edge", np.ones(108), {"mesh": "mesh2d", "location": "edge"}
    with pytest.warns(UserWarning, match="left out 'flux'"):
        assert "flux" not in im.regrid(faces, LIKE)


@pytest.mark.parametrize("pole", [None, (10, 40)])
def test_winds_along_a_grid_are_not_taken_for_east_and_north(pole):
    data, target = model()[["u", "v"]], im.Mesh.lonlat(8, 5, pole=pole)
    expected = im.regrid(data, target, vectors=[])
    for each in data.values():
        each.attrs["standard_name"] = f"grid_{each.standard_name}"
    with pytest.warns(UserWarning, match="not turned") if pole else contextlib.nullcontext():
        xr.testing.assert_equal(im.regrid(data, target), expected)


def test_dates_of_any_calendar_name_columns_alike():
    zones = gpd.GeoSeries([shapely.box(100, 0, 120, 20)], crs=4326)
    assert list(im.regrid(model().heat[1:, 0], zones))[1:] == ["heat_2000-02-29", "heat_2000-02-30"]
