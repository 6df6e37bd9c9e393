import json
import os
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
import xugrid as xu
from PIL import Image

import isomass as im
from isomass.cli.main import run

NAME = "Δ <a> & $\\b$"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A source of triangles and a target of squares, both on the square of side 4."""
    monkeypatch.chdir(tmp_path)
    source = pv.ImageData(dimensions=(9, 9, 1), spacing=(0.5, 0.5, 1)).triangulate()
    x, y, _ = source.points[source.cells_dict[5]].mean(axis=1).T.astype(float)
    source.cell_data[NAME] = 1 + x + 2 * y
    source.cell_data["flow"] = np.column_stack([x, -y, 0 * x])
    source.cell_data["soil"] = np.where(x < 1.5, 10, 30)
    source.point_data["height"] = np.ones(source.n_points)
    array = source.GetCellData().GetArray(NAME)
    array.GetInformation().Set(array.UNITS_LABEL(), "kg m-2")
    source.save("my source.vtk")
    pv.ImageData(dimensions=(6, 5, 1), spacing=(0.8, 1, 1)).save("target.vti")


@pytest.fixture
def remap(capsys):
    def report(*arguments, source="my source.vtk", output="out.vtu"):
        assert run(["remap", source, *arguments, "-o", output, "--json"]) == 0
        return json.loads(capsys.readouterr().out)["fields"]

    return report


def test_fields_arrive_in_the_order_of_the_target(remap):
    fields = remap("target.vti", "--bounds", "-100:100")
    out, target = pv.read("out.vtu"), pv.read("target.vti")
    x, y, _ = target.cell_centers().points.T
    np.testing.assert_allclose(
        out.cell_centers().points, target.cell_centers().points, rtol=0, atol=1e-12
    )
    np.testing.assert_allclose(out[NAME], 1 + x + 2 * y, rtol=0, atol=1e-6)
    np.testing.assert_allclose(out["flow"], np.column_stack([x, -y, 0 * x]), rtol=0, atol=1e-6)
    np.testing.assert_array_equal(out["soil"], np.where(x < 1.5, 10, 30))
    assert out["soil"].dtype.kind == "i"
    assert fields[NAME]["mass_before"] == pytest.approx(16 * 7)
    assert fields[NAME]["mass_after"] == pytest.approx(0.8 * out[NAME].sum(), rel=1e-13)
    assert fields[NAME]["range_after"] == [out[NAME].min(), out[NAME].max()]
    assert fields["flow"]["mass_after"] == pytest.approx([32, -32, 0])
    assert im.read("out.vtu").units == {NAME: "kg m-2"}


def test_table_and_picture(capsys):
    assert run(["remap", "my source.vtk", "target.vti", "-o", "out.nc", "--plot", "out.png"]) == 0
    out, err = capsys.readouterr()
    row = next(line for line in out.splitlines() if line.startswith(f"{NAME} (kg m-2)"))
    assert [float(word) for word in row.split()[6:8]] == pytest.approx([112, 112])
    assert "flow[1]" in out
    assert "height" in out and "not averaged ('soil')" in err
    with Image.open("out.png") as picture:
        assert len(picture.convert("RGB").getcolors(10**6)) > 200
    with xu.open_dataset("out.nc") as opened:
        assert opened["soil"].shape == (20,)


def test_integer_field_is_averaged_when_named(remap):
    assert list(remap("target.vti", "--field", "soil", "--degree", "0")) == ["soil"]
    assert pv.read("out.vtu")["soil"][1] == pytest.approx((0.7 * 10 + 0.1 * 30) / 0.8)


def test_label_is_the_one_that_covers_most_not_that_of_the_largest_cell(remap):
    im.write("line.vtu", im.Mesh.from_axes([0, 4, 7, 10]), {"soil": [1, 2, 2]})
    remap("--grid", "1", source="line.vtu")
    assert list(pv.read("out.vtu")["soil"]) == [2]


def test_grid_beyond_the_source(remap):
    fields = remap("--grid", "2x1", "--extent", "2:10,0:4", "--coverage")
    out = pv.read("out.vtu")
    np.testing.assert_allclose(out[NAME], [8, np.nan], rtol=1e-6)
    np.testing.assert_array_equal(out["soil"], [30, np.nan])
    np.testing.assert_allclose(out[f"{NAME}_coverage"], [0.5, 0], rtol=1e-12)
    assert fields[NAME]["mass_outside"] == pytest.approx(48)
    assert (fields[NAME]["cells_uncovered"], fields[NAME]["cells_partly_covered"]) == (1, 1)


def test_extensive_and_density(remap):
    source = pv.read("my source.vtk")
    remap("--grid", "3x3", "-f", NAME, "--extensive")
    assert pv.read("out.vtu")[NAME].sum() == pytest.approx(source[NAME].sum(), rel=1e-13)
    remap("--grid", "3x3", "-f", "flow", "--density", NAME)
    out = pv.read("out.vtu")
    momentum = source[NAME] @ source["flow"] / 8
    np.testing.assert_allclose(out[NAME] @ out["flow"] * 16 / 9, momentum, rtol=1e-12)


def test_raster_keeps_time_units_and_projection(remap):
    rain = np.arange(8.0).reshape(2, 2, 2)
    coordinates = {name: (name, [1.0, 3.0], {"units": "km"}) for name in "xy"}
    variables = {"rain": (("time", "y", "x"), rain, {"units": "mm", "grid_mapping": "map"})}
    variables["map"] = ((), 0, {"grid_mapping_name": "transverse_mercator"})
    xr.Dataset(variables, coordinates).to_netcdf("rain.nc")
    remap("--grid", "1x2", "--time", "0", "--raster", source="rain.nc", output="out.nc")
    with xr.open_dataset("out.nc") as out:
        np.testing.assert_allclose(out["rain"], [[0.5], [2.5]], rtol=1e-12)
        assert (out["rain"].units, out["x"].units) == ("mm", "km")
        assert out[out["rain"].grid_mapping].grid_mapping_name == "transverse_mercator"


@pytest.mark.parametrize("shape", [(9,), (3, 4, 2)])
def test_pictures_in_one_and_three_dimensions(shape, remap):
    mesh = im.Mesh.grid(shape)
    im.write("a.vtu", mesh, {NAME: mesh.centroids[..., 0]})
    remap("--grid", "x".join("2" * len(shape)), "--plot", "a.svg", source="a.vtu")
    assert f"<!-- {NAME.split()[0]} &lt;a&gt; &amp; " in Path("a.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nothing.vtu", "no such file"),
        ("", "either a TARGET"),
        ("target.vti --grid 3x3", "either a TARGET"),
        ("target.vti --field rho", "the cell fields are 'Δ"),
        ("target.vti --vectors height,soil", "lives on points"),
        ("target.vti --density flow", "has components"),
        ("target.vti --bounds 0:1", "cannot remap the field 'Δ"),
        ("target.vti --bounds tight", "LOW:HIGH"),
        ("target.vti --time 4", "no time steps"),
        ("target.vti --plot no/a.png", "does not exist"),
        ("target.vti --raster", "must end in .nc"),
        ("--grid 1000000x1000000", "GiB of memory"),
        ("--grid 0x3", "such as 200x100"),
        ("--grid 3x3x3", "source is 2D"),
        ("--grid 3x3 --extent 50:60,0:1", "overlap"),
        ("solid.vti", "source is 2D and the target is 3D"),
        ("wall.vti", "not parallel"),
    ],
)
def test_refusals_are_one_line_and_keep_the_old_output(arguments, cause, capsys):
    pv.ImageData(dimensions=(2, 2, 2)).save("solid.vti")
    pv.ImageData(dimensions=(2, 1, 2)).save("wall.vti")
    Path("out.vtu").write_text("old")
    assert run(["remap", "my source.vtk", *arguments.split(), "-o", "out.vtu"]) == 2
    out, err = capsys.readouterr()
    (error,) = (line for line in err.splitlines() if not line.startswith("note: "))
    assert cause in error
    assert (out, Path("out.vtu").read_text()) == ("", "old")


def test_swapped_files(capsys):
    assert run(["remap", "target.vti", "my source.vtk", "-o", "out.vtu"]) == 2
    assert "the file with the fields comes first" in capsys.readouterr().err


@pytest.mark.parametrize("output", ["./a.pvtu", "a_pieces/0.vtu"])
def test_output_may_not_be_an_input_or_a_piece_of_one(output, capsys):
    im.write("a.pvtu", im.Mesh.grid((2, 2)), {"f": np.ones((2, 2))})
    assert run(["remap", "a.pvtu", "--grid", "3x3", "-o", output]) == 2
    assert "also an input" in capsys.readouterr().err


@pytest.mark.skipif("ISOMASS_SAMPLES" not in os.environ, reason="ISOMASS_SAMPLES is not set")
def test_shotshell(remap):
    pair = [f"{os.environ['ISOMASS_SAMPLES']}/portage_shotshell{end}.exo" for end in ("", "-v")]
    fields = remap(pair[1], source=pair[0])
    assert pv.read("out.vtu").n_cells == 4950
    assert list(fields) == ["I", "J", "0", "BdyFaces"]
    for account in fields.values():
        total = account["mass_after"] + account["mass_outside"]
        assert total == pytest.approx(account["mass_before"], rel=1e-13)
        assert account["range_before"][0] <= account["range_after"][0]
        assert account["range_after"][1] <= account["range_before"][1]


def test_rain_stays_in_its_parent_and_linked_fractions_sum_to_one(remap):
    rng, coarse = np.random.default_rng(0), im.Mesh.grid((12, 12))
    rain = rng.lognormal(0, 3, coarse.shape) * (rng.random(coarse.shape) < 0.4)
    cover = np.moveaxis(rng.dirichlet([0.3] * 3, coarse.shape), -1, 0)
    im.write("rain.vtu", coarse, {"rain": rain, "wood": cover[0], "other": cover[1:]})
    im.write("fine.vtu", im.Mesh.grid((36, 36)))
    remap("fine.vtu", "--plot", "out.png", source="rain.vtu")
    parents = pv.read("out.vtu")["rain"].reshape(12, 3, 12, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(parents, rain, rtol=1e-12)
    report = remap("fine.vtu", "--linked", "-f", "wood", "-f", "other", source="rain.vtu")
    out = pv.read("out.vtu")
    np.testing.assert_allclose(out["wood"] + out["other"].sum(axis=1), 1, rtol=1e-14)
    masses = [report["wood"]["mass_after"], *report["other"]["mass_after"]]
    np.testing.assert_allclose(masses, cover.mean(axis=(1, 2)), rtol=1e-13)


def test_lost_mass_shows_as_an_error(remap, monkeypatch, capsys):
    call = im.Remapper.__call__

    def leaking(self, *args, **keywords):
        result = call(self, *args, **keywords)
        result.mass_after = 0.75 * result.mass_after
        return result

    monkeypatch.setattr(im.Remapper, "__call__", leaking)
    assert remap("target.vti", "-f", NAME)[NAME]["relative_error"] == pytest.approx(0.25)
    assert run(["remap", "my source.vtk", "target.vti", "-f", NAME, "-o", "out.vtu"]) == 0
    assert " 2.5e-01 " in capsys.readouterr().out


def test_of_labels_that_cover_as_much_the_least_wins(remap):
    im.write("labels.vtu", im.Mesh.grid((2, 1)), {"soil": np.array([[7], [3]])})
    remap("--grid", "1x1", source="labels.vtu")
    assert im.read("out.vtu").fields["soil"].tolist() == [3]


def test_the_memory_that_a_3d_grid_is_taken_to_need(capsys, monkeypatch):
    monkeypatch.setattr("isomass.support.memory.memory_limit", lambda: 2.0**30)
    im.write("cube.vtu", im.Mesh.grid((1, 1, 1)), {"f": np.ones((1, 1, 1))})
    assert run(["remap", "cube.vtu", "--grid", "1024x1024x1024", "-o", "out.vtu"]) == 2
    assert "about 220.0 GiB" in capsys.readouterr().err
