import warnings

import numpy as np
import pytest
import xarray as xr
from climate import block_means, globe, model, plane
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_dataset_keeps_all_that_is_not_its_mesh():
    data, like = model(), globe(12, 6, names=("longitude", "latitude"))
    out = im.regrid(data, like)
    xr.testing.assert_identical(data, model())
    assert out.heat.dims == ("time", "lev", "latitude", "longitude")
    assert_allclose(out.heat, block_means(data.heat), rtol=1e-7)
    assert [out[n].dtype for n in ("heat", "soil", "land")] == [np.float32, np.int16, bool]
    for name in ("time", "lev", "co2", "member", "height"):
        xr.testing.assert_identical(out[name], data[name])
    xr.testing.assert_identical(out.latitude.variable, like.latitude.variable)
    assert out.heat.attrs == {"units": "K", "cell_methods": "time: mean"}
    assert out.attrs == {"title": "a model", "history": "made"}
    assert_allclose(out.people, data.people.coarsen(lat=2, lon=2).sum(), rtol=1e-13)
    shares = [block_means(data.soil == k).round(10) for k in (1, 2, 3)]
    assert_array_equal(out.soil, 1 + np.argmax(shares, axis=0))


@given(st.permutations(["time", "lev", "lat", "lon"]), st.booleans())
def test_dimensions_match_by_name_and_cells_by_coordinate(order, flipped):
    heat, like = model().heat, globe(10, 7, west=-180)
    expected = im.regrid(heat, like)
    given = heat.transpose(*order).isel(lat=slice(None, None, -1 if flipped else 1))
    out = im.regrid(given, like)
    assert out.dims == tuple(order)
    assert_allclose(out.transpose(*expected.dims), expected, rtol=1e-6)
    rolled = given.roll(lon=5, roll_coords=True)
    again = im.Remapper(im.Mesh.lonlat(24, 12), like).regrid(rolled)
    assert_allclose(again, out, rtol=1e-6)


@pytest.mark.parametrize("dims", [("x", "y"), ("y", "x")])
def test_a_square_array_without_coordinates_is_not_transposed(dims):
    source, target = im.Mesh.grid((4, 4)), im.Mesh.grid((3, 2))
    x = xr.DataArray(source.centroids[..., 0], dims=("x", "y")).transpose(*dims)
    out = im.regrid(x, target, source=source, method="none")
    assert (out.name, out.dims) == (None, dims)
    assert_allclose(out, out.x.broadcast_like(out), rtol=1e-13)


def test_a_wind_goes_through_its_cartesian_components():
    data, like = model()[["u", "v"]], globe(10, 7)
    pair = im.Remapper(data, like).vectors(data.u.T, data.v.T)
    out = im.regrid(data, like)
    assert_allclose([out.u.T, out.v.T], pair, rtol=0, atol=1e-15)
    assert abs(im.regrid(data, like, vectors=[]).u - out.u).max() > 1e-3
    xr.testing.assert_equal(im.regrid(data.drop_attrs(), like, vectors=[("u", "v")]), out)


def test_a_file_and_its_dataset_agree(tmp_path):
    data, like, path = model()[["heat", "soil"]], globe(10, 7), tmp_path / "packed.nc"
    data.heat.attrs["valid_range"] = np.array([-2000, 2000], np.int16)  # 255 to 295
    data["soil"] = data.soil.where(data.lat > -50)
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 275.0, "_FillValue": -9999}
    data.to_netcdf(path, encoding={"heat": packing, "soil": {"dtype": "i1", "_FillValue": -1}})
    read = im.read(path, time=1)
    remapper = im.Remapper(read.mesh, im.Mesh.of(like))
    soil = remapper.majority(read.fields["soil"])
    for decoded in (True, False):
        opened = xr.load_dataset(path, mask_and_scale=decoded)
        assert_array_equal(im.Mesh.of(opened).points, read.mesh.points)
        im.regrid(opened, like).to_netcdf(tmp_path / "out.nc")
        out = im.read(tmp_path / "out.nc", time=1).fields
        assert_allclose(out["heat"], remapper(read.fields["heat"]).values, rtol=1e-12)
        assert out["soil"].tolist() == soil.tolist()


def test_integers_with_gaps_become_reals_and_single_precision_keeps_bounds():
    data = plane(4, 4)
    data["kind"] = ("y", "x"), np.full((4, 4), 3, np.uint8)
    assert_array_equal(im.regrid(data.kind, plane(2, 2, 8.0))[0], [3, np.nan])
    step = (data.x > 2).astype(np.float32) + 0 * data.y.astype(np.float32)
    out = im.regrid(step, plane(3, 3), bounds=(0.1, 0.7 + 0.2))
    assert out.dtype == np.float32
    assert 0.1 <= float(out.min()) < float(out.max()) <= 0.7 + 0.2


def test_tracers_linked_fields_and_amounts():
    rng, data, like = np.random.default_rng(2), plane(6, 5), plane(4, 3)
    for name in ("rho", "a", "b"):
        data[name] = ("y", "x"), rng.random((5, 6)) / 2
    out = im.regrid(data, like, density="rho")
    assert_allclose((out.a * out.rho).mean(), (data.a * data.rho).mean(), rtol=1e-13)
    xr.testing.assert_equal(im.regrid(data.a, like, density=data.rho.T), out.a)
    xr.testing.assert_equal(im.regrid(data.a, like, density=data.rho.T.values), out.a)
    parts = data[["a", "b"]].assign(c=1 - data.a - data.b)
    assert_allclose(im.regrid(parts, like, linked=True).to_array().sum("variable"), 1, rtol=1e-13)
    assert_allclose(im.regrid(parts.to_array(), like, linked=True).sum("variable"), 1, rtol=1e-13)
    sums = im.regrid(data.a, like, extensive=True)
    assert_allclose(sums.sum(), data.a.sum(), rtol=1e-13)
    assert sums.cell_methods == "area: sum"


def test_heights_count_layers_beside_a_flat_target_and_a_projection_goes_to_the_sphere():
    data = plane(4, 4).assign_coords(z=("z", [1.0, 2.0], {"units": "km"}))
    crs = {"grid_mapping_name": "lambert_azimuthal_equal_area", "earth_radius": 6371e3}
    crs |= {"longitude_of_projection_origin": 5.0, "latitude_of_projection_origin": 5.0}
    data["f"] = (data.z + 0 * data.y + 0 * data.x).drop_attrs(deep=False)
    assert_allclose(im.regrid(data, plane(3, 2)).f[:, 0, 0], [1, 2], rtol=1e-14)
    data = data.assign(crs=((), 0, crs), f=data.f.assign_attrs(grid_mapping="crs"))
    out = im.regrid(data, im.Mesh.lonlat([0, 10, 20], [0, 10]))
    assert_allclose(out.f[:, 0], [[1, np.nan], [2, np.nan]], rtol=1e-14)
    assert "crs" not in out.variables
    assert "grid_mapping" not in out.f.attrs


@pytest.mark.parametrize(
    "target",
    [
        im.Mesh.healpix(2),
        im.gallery.meshes.cubed_sphere(3),
        im.Mesh.lonlat(8, 5, pole=(10, 40)),
        im.Mesh.on_sphere(*np.tensordot([[20, 3], [2, 20]], np.indices((4, 3)), 1)),
    ],
)
def test_a_result_on_any_mesh_can_be_regridded_again(target):
    data = model()[["heat"]].isel(time=0)
    out = im.regrid(data, target)
    assert_allclose(im.Mesh.of(out).volumes.sum(), target.volumes.sum(), rtol=1e-12)
    remapper = im.Remapper(data, target)
    values = remapper(data.heat.transpose(..., "lon", "lat")).values.astype(np.float32)
    back = im.Remapper(target, data)
    assert_allclose(back.regrid(out).heat, back(values).values.swapaxes(1, 2), rtol=1e-6)
    assert_allclose(im.regrid(out, data).heat, back.regrid(out).heat, rtol=1e-6)
    xr.testing.assert_identical(im.regrid(data, out).heat, out.heat)


def test_a_target_of_two_tables_gives_their_order():
    lon, lat = np.meshgrid([10.0, 20, 30], [0.0, 10])
    like = xr.Dataset({"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)})
    assert im.regrid(model().u, like).dims == ("y", "x")


def test_what_cannot_be_carried_is_named():
    data = model()
    data["zonal"] = data.u.mean("lon")
    data = data.assign_coords(depth=data.v.variable)
    with pytest.warns(UserWarning, match="left out 'zonal'"):
        out = im.regrid(data.drop_vars("v"), globe(12, 6), vectors=[])
    assert_allclose(out.coords["depth"], block_means(data.v), rtol=0, atol=1e-14)


def two_grids():
    data = model()[["u"]]
    return data.assign(w=data.u.isel(lon=slice(0, None, 2)).rename(lon="lon_u"))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m: im.regrid(xr.DataArray(np.ones((3, 4))), m), "named x and y.*as source="),
        (lambda m: im.regrid(model(), m, source=m), r"sizes \(24, 12\).*needs \(4, 4\)"),
        (lambda m: im.regrid(xr.DataArray(np.ones((4, 4))), m, m), "which of the dimensions"),
        (lambda m: im.regrid(xr.DataArray(np.ones((5, 6))), m, m), "no variable fits"),
        (lambda m: im.regrid(xr.DataArray(np.ones((12, 12))), m, im.Mesh.healpix(1)), "each of"),
        (lambda m: im.regrid(two_grids(), m), "two meshes: 'lon,lat' with 'u', and 'lon_u,lat'"),
        (lambda m: im.regrid(np.ones((4, 4)), m, m), "isomass.remap takes plain arrays"),
        (lambda m: im.regrid(model(), "grid.nc"), "target must be .* not str"),
        (lambda m: im.regrid(globe(4, 4), m), "no field on the cells"),
        (lambda m: im.regrid(model(), plane(2, 2)), "source is on the sphere, but"),
        (lambda m: im.Remapper(plane(2, 2), plane(2, 2, unit="m")), "in km and the target's in m"),
        (lambda m: im.regrid(model(), m, vectors=[("u", "w")]), "no field 'w'"),
        (lambda m: im.regrid(model()[["u"]] * np.inf, m), "cannot regrid 'u'.*infinite"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(im.InputError, match=cause):
        call(im.Mesh.lonlat(4, 4))


def test_one_of_two_meshes_can_be_chosen():
    data = two_grids()
    with warnings.catch_warnings(action="ignore"):
        out = im.regrid(data, globe(6, 6), source=im.Mesh.of(data, block="lon_u,lat"))
    assert list(out.data_vars) == ["w"]
