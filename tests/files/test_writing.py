"""What isomass writes opens in pyvista, xugrid and xarray."""

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
import xugrid as xu
from pyvista import examples

import isomass as im
from isomass.files.vtk.series import write_series

NAMES = ["a b", 'é<&>"$x$', "kg/m", "-1 ", "mesh2d", "温度"]


def polygons():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1], [1.5, 2], [0.5, 2]]
    return im.Mesh(points, [[0, 1, 2, 3], [1, 4, 5, 6, 2], [3, 2, 7]])


@pytest.mark.parametrize("suffix", [".vtu", ".pvtu", ".nc"])
def test_names_units_and_gaps_come_back(suffix, tmp_path):
    fields = {name: np.array([k, np.nan, 0.1]) for k, name in enumerate(NAMES)}
    fields |= {"flow": np.arange(6.0).reshape(2, 3), "soil": np.array([255, 0, 7], np.uint8)}
    units = {NAMES[1]: "µg <&> m-3"}
    path = tmp_path / f"my résult &{suffix}"
    im.write(path, polygons(), fields, units=units, point_fields={"height": np.arange(8.0)})
    data = im.read(path)
    np.testing.assert_equal(data.fields, fields)
    np.testing.assert_equal(data.point_fields, {"height": np.arange(8.0)})
    assert (data.units, data.fields["soil"].dtype) == (units, np.uint8)
    if suffix == ".nc":
        with xu.open_dataset(path) as opened:
            np.testing.assert_allclose(opened.ugrid.grid.area, [1, 1.5, 0.5], rtol=1e-12)
            np.testing.assert_equal(opened[NAMES[1]].values, fields[NAMES[1]])
            assert opened[NAMES[1]].attrs["units"] == units[NAMES[1]]
    else:
        opened = pv.read(path)
        np.testing.assert_allclose(opened.compute_cell_sizes()["Area"], [1, 1.5, 0.5], rtol=1e-12)
        np.testing.assert_equal({n: np.array(opened.cell_data[n]).T for n in fields}, fields)
    if suffix == ".vtu":
        array = opened.GetCellData().GetArray(NAMES[1])
        assert array.GetInformation().Get(array.UNITS_LABEL()) == units[NAMES[1]]


def test_integers_with_gaps(tmp_path):
    fields = {"soil": np.ma.masked_array([1, 2, 3], [False, True, False])}
    for name in ("a.nc", "a.vtu"):
        im.write(tmp_path / name, polygons(), fields)
    assert im.read(tmp_path / "a.nc").fields["soil"].tolist() == [1, None, 3]
    np.testing.assert_array_equal(pv.read(tmp_path / "a.vtu")["soil"], [1, np.nan, 3])


def test_solids_of_every_kind(tmp_path):
    kinds = ["Wedge", "Polyhedron", "Pyramid", "HexagonalPrism", "Tetrahedron", "Hexahedron"]
    cells = [
        getattr(examples.cells, kind)().translate((3 * k, 0, 0)) for k, kind in enumerate(kinds)
    ]
    original = pv.merge(cells, merge_points=False)
    original.save(tmp_path / "a.vtu")
    im.write(tmp_path / "b.vtu", im.read(tmp_path / "a.vtu").mesh)
    volumes = [
        each.compute_cell_sizes()["Volume"] for each in (pv.read(tmp_path / "b.vtu"), original)
    ]
    np.testing.assert_allclose(*volumes, rtol=1e-6)


@pytest.mark.parametrize("shape", [(4,), (4, 3), (300, 500), (4, 3, 2)])
def test_grids(shape, tmp_path):
    mesh = im.Mesh.grid(shape)
    fields = {"centre": np.moveaxis(mesh.centroids, -1, 0), "x": mesh.centroids[..., 0]}
    im.write(tmp_path / "a.vtu", mesh, fields)
    opened = pv.read(tmp_path / "a.vtu")
    centres = opened.cell_centers().points[:, : len(shape)]
    np.testing.assert_allclose(opened["centre"].reshape(centres.shape), centres, rtol=0, atol=1e-12)
    assert opened.compute_cell_sizes()[("Length", "Area", "Volume")[len(shape) - 1]].min() > 0

    im.write(tmp_path / "a.nc", mesh, fields, raster=True)
    data = im.read(tmp_path / "a.nc")
    np.testing.assert_equal(data.fields, fields)
    np.testing.assert_array_equal(data.mesh.points, mesh.points)
    with xr.open_dataset(tmp_path / "a.nc") as opened:
        assert abs(opened["centre"][0] - opened["x"]).max() < 1e-12


def test_line_opens_in_xugrid(tmp_path):
    im.write(tmp_path / "a.nc", im.Mesh.from_axes([0, 1, 3]), {"f": [1.5, 2.5]})
    with xu.open_dataset(tmp_path / "a.nc") as opened:
        assert list(opened.ugrid.grid.edge_x) == [0.5, 2]
        assert list(opened["f"].values) == [1.5, 2.5]


def test_like_keeps_the_order_of_a_structured_file(tmp_path):
    image = pv.ImageData(dimensions=(4, 1, 3), origin=(0, 5, 0))
    image.cell_data["id"] = np.arange(6)
    image.save(tmp_path / "a.vti")
    data = im.read(tmp_path / "a.vti")
    im.write(tmp_path / "b.vtu", data.mesh, data.fields, like=data)
    opened = pv.read(tmp_path / "b.vtu")
    assert list(opened["id"]) == list(range(6))
    np.testing.assert_allclose(
        opened.cell_centers().points, image.cell_centers().points, rtol=1e-12
    )


@pytest.mark.parametrize(
    ("name", "fields", "options", "cause"),
    [
        ("a.txt", {}, {}, "must end in"),
        ("no/a.vtu", {}, {}, "does not exist"),
        ("a.vtu", {"f": np.ones((3, 2))}, {}, "components first"),
        ("a.vtu", {"f": ["a", "b", "c"]}, {}, "real numbers"),
        ("a.vtu", {1: np.ones(3)}, {}, "line of text"),
        ("a.vtu", np.ones(3), {}, "dict of arrays"),
        ("a.vtu", {}, {"units": {"f": 3}}, "units must"),
        ("a.nc", {}, {"raster": True}, "not a rectilinear grid"),
    ],
)
def test_bad_output_leaves_nothing(name, fields, options, cause, tmp_path):
    with pytest.raises(im.InputError, match=cause):
        im.write(tmp_path / name, polygons(), fields, **options)
    assert not list(tmp_path.iterdir())


def test_series_plays_in_pyvista(tmp_path):
    write_series(tmp_path / "a b.pvd", polygons(), ((t, {"f": np.full(3, t)}) for t in (0, 0.1)))
    reader = pv.get_reader(tmp_path / "a b.pvd")
    assert reader.time_values == [0, 0.1]
    reader.set_active_time_value(0.1)
    assert list(reader.read()[0]["f"]) == [0.1] * 3
    assert list(im.read(tmp_path / "a b.pvd", time=0).fields["f"]) == [0] * 3


def test_interrupted_series_leaves_nothing(tmp_path):
    def frames():
        yield 0.0, {"f": np.ones(3)}
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_series(tmp_path / "a.pvd", polygons(), frames())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4"])
def test_no_integer_is_taken_for_a_gap(dtype, tmp_path):
    limits = np.iinfo(dtype)
    values = np.ma.array([limits.min, limits.max, -1, 0, 5], dtype, mask=[0, 0, 0, 0, 1])
    im.write(tmp_path / "a.nc", im.Mesh.grid(5), {"zone": values})
    assert im.read(tmp_path / "a.nc").fields["zone"].tolist() == values.tolist()
