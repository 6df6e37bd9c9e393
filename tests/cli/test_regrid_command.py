import errno
import json
import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
from climate import globe, model
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.cli.main import run
from isomass.files.vtk.series import write_series
from isomass.interop import jobs

WHOLE = ["regrid", "in.nc", "grid.nc", "-o", "out.nc"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model().to_netcdf("in.nc", unlimited_dims="time")
    globe(10, 7).to_netcdf("grid.nc")
    monkeypatch.setattr(jobs, "BLOCK", 300)  # One field at a time.


@pytest.mark.parametrize("source", ["in.nc", "in.zarr"])
def test_the_command_gives_what_the_function_gives(source, capsys):
    model().drop_vars("member").to_zarr("in.zarr", consolidated=False)
    assert run(["regrid", source, "grid.nc", "-o", "out.nc", "--json"]) == 0
    fields, out = json.loads(capsys.readouterr().out)["fields"], xr.load_dataset("out.nc")
    expected = im.regrid(model(), globe(10, 7))
    for name in {*expected.variables} - ({"member"} if source == "in.zarr" else set()):
        xr.testing.assert_identical(out[name].variable, expected[name].variable)
        assert out[name].dtype == expected[name].dtype
    assert out.history.endswith(f": isomass regrid {source} grid.nc -o out.nc --json\nmade")
    assert source == "in.zarr" or out.encoding["unlimited_dims"] == {"time"}
    kinds = [fields[name]["kind"] for name in ("heat", "people", "u", "soil")]
    assert kinds == ["mean", "amount", "vector", "majority"]
    assert fields["heat"]["count"] == 6
    assert all(fields[name]["relative_error"] < 1e-14 for name in ("heat", "people", "u"))


def test_attributes_of_zarr_that_netcdf_cannot_hold_become_json():
    about = {"nested": [1, [2]], "mixed": [1, "a"], "flags": [True], "history": ["one", "two"]}
    model()[["u"]].assign_attrs(about).to_zarr("in.zarr", consolidated=False)
    assert run(["regrid", "in.zarr", *WHOLE[2:]]) == 0
    out = xr.load_dataset("out.nc").attrs
    assert out["history"].splitlines()[1:] == about.pop("history")
    assert {name: json.loads(out[name]) for name in about} == about


def test_a_regional_grid_reports_the_mass_outside_and_gaps_get_fill_values(capsys):
    model().isel(lon=slice(12)).to_netcdf("half.nc")
    assert run(["regrid", "half.nc", "--grid", "4x1", "--extent", "90:270,-90:90", *WHOLE[3:]]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("people"))
    people = model().people
    assert_allclose(float(row.split()[-1]), people[:, :6].sum() / people[:, :12].sum(), rtol=2e-3)
    with netCDF4.Dataset("out.nc") as out:
        assert out["soil"].dtype == np.int16
        for name in ("soil", "people", "land"):
            assert out[name][0].mask.tolist() == [False, False, True, True]


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs CDO")
def test_first_order_agrees_with_cdo():
    model()[["heat"]].drop_vars("height").to_netcdf("in.nc")
    assert run(["regrid", "in.nc", "--grid", "10x6", "--degree", "0", "-o", "out.nc"]) == 0
    subprocess.run(["cdo", "-s", "remapcon,out.nc", "in.nc", "cdo.nc"], check=True)
    assert_allclose(xr.load_dataset("out.nc").heat, xr.load_dataset("cdo.nc").heat, rtol=1e-6)


def write_exodus(path, mesh, times):
    with netCDF4.Dataset(path, "w") as file:
        sizes = {"num_dim": 2, "num_nodes": len(mesh.points), "num_el_blk": 1, "time_step": None}
        sizes |= {"num_el_in_blk1": mesh.n_cells, "four": 4, "num_elem_var": 1, "one": 1}
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("coord", "f8", ("num_dim", "num_nodes"))[:] = mesh.points.T
        file.createVariable("connect1", "i4", ("num_el_in_blk1", "four"))[:] = mesh.cells + 1
        file["connect1"].elem_type = "QUAD4"
        file.createVariable("name_elem_var", "S1", ("num_elem_var", "one"))[:] = [[b"f"]]
        file.createVariable("time_whole", "f8", "time_step")[:] = times
        values = np.outer(times, mesh.centroids[..., 0])
        file.createVariable("vals_elem_var1eb1", "f8", ("time_step", "num_el_in_blk1"))[:] = values


@pytest.mark.parametrize("source", ["in.pvd", "in.e"])
@pytest.mark.parametrize("output", ["out.pvd", "out.nc"])
def test_a_series_keeps_its_steps(source, output):
    mesh, target, times = im.Mesh.grid((4, 4)), im.Mesh.grid((2, 1)), (0.5, 1.0, 4.0)
    frames = [(t, {"f": t * mesh.centroids[..., 0], "k": np.full((4, 4), 3)}) for t in times]
    write_series("in.pvd", mesh, frames)
    write_exodus("in.e", mesh, times)
    im.write("grid.vtu", target)
    assert run(["regrid", source, "grid.vtu", "-o", output]) == 0
    for step, time in enumerate(times):
        out = im.read(output, time=step)
        assert out.times == times
        assert_allclose(out.fields["f"], [time / 4, 3 * time / 4], rtol=1e-13)
        assert source == "in.e" or out.fields["k"].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("error", "status"),
    [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left on device"), 2)],
)
def test_a_run_that_stops_leaves_the_old_output(error, status, tmp_path, monkeypatch):
    (tmp_path / "out.nc").write_text("old")
    calls, remapped = iter(range(3)), jobs.remapped

    def failing(*arguments):
        if next(calls, None) is None:
            raise error
        return remapped(*arguments)

    monkeypatch.setattr(jobs, "remapped", failing)
    assert run(WHOLE) == status
    assert (tmp_path / "out.nc").read_text() == "old"
    assert sorted(each.name for each in tmp_path.iterdir()) == ["grid.nc", "in.nc", "out.nc"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("in.nc grid.nc -o in.nc", "also an input"),
        ("in.nc -o out.nc", "either a TARGET"),
        ("no.nc grid.nc -o out.nc", "no such file"),
        ("grid.nc in.nc -o out.nc", "no field on the cells"),
        ("in.nc grid.nc -o out.nc -f cold", "no field 'cold'"),
        ("in.nc grid.nc -o out.nc --mesh grid.nc", "have the sizes (24, 12)"),
        ("in.zarr grid.nc -o out.nc", "pip install zarr"),
    ],
)
def test_bad_input_names_the_cause(line, cause, capsys, monkeypatch, tmp_path):
    (tmp_path / "in.zarr").mkdir()
    (tmp_path / "in.zarr/zarr.json").touch()
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert run(["regrid", *line.split()]) == 2
    assert cause in capsys.readouterr().err


def test_the_command_does_not_load_xarray():
    line = [*WHOLE, "-f", "heat"]
    script = (
        f"import sys, isomass.cli.main as m; sys.exit(m.run({line}) or 'xarray' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_remap_writes_the_time_and_the_layers():
    assert run(["remap", "in.nc", "grid.nc", "-o", "out.nc", "--time", "1"]) == 0
    out = xr.load_dataset("out.nc")
    assert out.heat.dims == ("lev", "lat", "lon")
    assert out.time.item() == model().time[1].item()
    assert_array_equal(out.lev, [850, 500])
    assert out.lev.units == "hPa"
    assert run(["remap", "in.nc", "grid.nc", "-o", "out.vtu", "--time", "1"]) == 0
    assert im.read("out.vtu").times == im.read("out.nc").times == (1.0,)
