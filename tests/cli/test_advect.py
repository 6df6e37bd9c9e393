"""`isomass advect`."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import isomass as im
from isomass.advection.backward import BackwardStep
from isomass.cli.commands import advect_job
from isomass.cli.commands.advect_flow import series_in
from isomass.cli.inputs import File
from isomass.cli.main import run
from isomass.files.vtk.series import write_series
from isomass.gallery.flows import PROBLEMS

FLOW = ["flow.vtu", "--velocity", "U", "--duration", "0.25"]


def write_flow(shape=(8, 4)):
    """A stream along x, which passes two cells in a quarter of unit time."""
    mesh, rng = im.Mesh.grid(shape), np.random.default_rng(0)
    fields = {"dye": rng.random(shape), "pair": rng.random((2, *shape)), "rho": np.full(shape, 2.0)}
    fields["zone"] = np.ones(shape, int)
    flow = np.zeros((3, len(mesh.points)))
    flow[0] = 1
    points = {"U": flow, "u": flow[0], "v": flow[1], "bad": flow * np.nan}
    im.write("flow.vtu", mesh, fields, point_fields=points)
    return fields


@pytest.fixture(autouse=True)
def fields(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_flow()


def shifted(values, cells, inflow=0.0):
    return np.concatenate([np.full_like(values[:cells], inflow), values[: len(values) - cells]])


def test_a_field_is_carried_and_its_balance_printed(fields, capsys):
    assert run(["advect", *FLOW, "--field", "dye", "--inflow", "3", "-o", "out.vtu"]) == 0
    out = im.read("out.vtu").fields
    assert list(out) == ["dye"]
    np.testing.assert_allclose(out["dye"], shifted(fields["dye"], 2, 3).ravel(), rtol=0, atol=1e-13)
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("dye"))
    masses = [fields["dye"].mean(), 0.75, fields["dye"][-2:].mean() / 4, out["dye"].mean()]
    assert list(map(float, row.split()[1:5])) == pytest.approx(masses, rel=1e-7)


def test_all_real_fields_ride_on_a_density_and_are_reported_as_json(fields, capsys):
    arguments = ["flow.vtu", "--velocity", "u", "--velocity", "v", "--duration", "0.25"]
    assert run(["advect", *arguments, "--density", "rho", "--json", "-o", "out.vtu"]) == 0
    report, out = json.loads(capsys.readouterr().out), im.read("out.vtu").fields
    assert list(report["fields"]) == ["dye", "pair"]
    assert report["fields"]["pair"]["mass_before"] == pytest.approx(2 * fields["pair"].mean((1, 2)))
    assert report["fields"]["dye"]["relative_error"] < 1e-14
    np.testing.assert_allclose(
        out["pair"][1], shifted(fields["pair"][1], 2).ravel(), rtol=0, atol=1e-13
    )
    np.testing.assert_allclose(out["rho"], 2, rtol=1e-12)


@pytest.mark.parametrize("shape", [(8,), (8, 4), (8, 2, 2)])
def test_a_series_and_an_animation_have_every_frame(shape):
    dye = write_flow(shape)["dye"]
    assert run(["advect", *FLOW, "-f", "dye", "--frames", "3", "-o", "a.pvd", "-o", "a.gif"]) == 0
    for k in range(3):
        data = im.read("a.pvd", time=k)
        assert data.times[k] == k / 8
        np.testing.assert_allclose(data.fields["dye"], shifted(dye, k).ravel(), rtol=0, atol=1e-13)
    with Image.open("a.gif") as film:
        assert film.n_frames == 3
        first = np.asarray(film.convert("L"))
        film.seek(2)
        changed = np.abs(np.asarray(film.convert("L"), int) - first) > 30
    assert changed[len(changed) // 4 :].mean() > 0.005  # More than the title.


@pytest.mark.parametrize("problem", ["combo", "hump", "disk", "swirl"])
def test_each_problem_returns_to_its_start(problem, capsys):
    assert run(["advect", "--problem", problem, "--grid", "30", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["cells"] == 900
    field, flow, period, steady = PROBLEMS[problem]
    mesh = im.Mesh.grid((30, 30))
    start = mesh.average(field)
    error = np.abs(im.advect(mesh, start, flow, period, steady=steady).values - start).mean()
    assert report["l1_error"] == pytest.approx(error)
    assert 0 < error < start.mean() / 2


def test_options_reach_the_solver(capsys):
    arguments = ["--problem", "hump", "--grid", "12x10", "--duration", "0.5", "--steps", "7"]
    options = ["--scheme", "forward", "--method", "none", "--compressible", "--json"]
    assert run(["advect", *arguments, *options]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["steps"], report["incompressible"], report["l1_error"]) == (7, False, None)
    assert report["fields"]["hump"]["range_after"][0] < 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either a FILE or a test problem"),
        ([*FLOW, "--problem", "hump"], "either a FILE"),
        (["--problem", "hump", "--field", "dye"], "need a FILE"),
        (["--problem", "hump", "--grid", "4x4x4"], "2D"),
        (["--problem", "hump", "--grid", "9999999"], "fewer cells"),
        ([*FLOW, "--grid", "9"], "its own mesh"),
        (FLOW[:3], "--duration"),
        (["flow.vtu", "--duration", "1"], "--velocity"),
        (["none.vtu", *FLOW[1:]], "none.vtu"),
        ([*FLOW, "--field", "ink"], "no field 'ink'"),
        ([*FLOW, "--field", "rho", "--density", "rho"], "no field to carry"),
        ([*FLOW, "--density", "pair"], "density"),
        (["flow.vtu", "--velocity", "dye", "--duration", "1"], "2 components"),
        (["flow.vtu", "--velocity", "u", "--duration", "1"], "2 components"),
        (["flow.vtu", "--velocity", "bad", "--duration", "1"], "'bad' must be finite"),
        ([*FLOW, "--steps", "-2"], "steps"),
        ([*FLOW, "--steps", "2", "--cfl", "1"], "not both"),
        ([*FLOW, "--frames", "3"], "has frames"),
        ([*FLOW, "-o", "flow.vtu"], "also an input"),
        ([*FLOW, "-o", "a.txt"], ".vtu, .pvd, .gif"),
        ([*FLOW, "-o", "no/a.vtu"], "does not exist"),
        ([*FLOW, "-o", "a.vtu", "-o", "b.vtu"], "one output of each kind"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(arguments, message, capsys, tmp_path):
    assert run(["advect", *arguments]) == 2
    captured = capsys.readouterr()
    assert message in captured.err.splitlines()[-1]
    assert not captured.out
    assert [path.name for path in tmp_path.iterdir()] == ["flow.vtu"]


def test_ctrl_c_leaves_older_outputs_as_they_were(monkeypatch, tmp_path, capsys):
    real = BackwardStep.advance

    def interrupted(self, state, time):
        if time > 0.1:
            raise KeyboardInterrupt
        return real(self, state, time)

    monkeypatch.setattr(BackwardStep, "advance", interrupted)
    (tmp_path / "a.pvd").write_text("older")
    outputs = ["-o", "a.pvd", "-o", "a.gif", "-o", "a.vtu"]
    assert run(["advect", *FLOW, "--steps", "10", "--frames", "11", *outputs]) == 130
    assert "interrupted" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.pvd", "flow.vtu"]
    assert (tmp_path / "a.pvd").read_text() == "older"


def test_lost_mass_shows_as_an_error(monkeypatch, capsys):
    result = advect_job.Advection.result

    def leaking(self):
        return replace(result(self), mass_after=result(self).mass_after - 0.5)

    monkeypatch.setattr(advect_job.Advection, "result", leaking)
    assert run(["advect", *FLOW, "--field", "rho", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["fields"]["rho"]["relative_error"] == pytest.approx(0.5 / 2)


def write_steps(speeds):
    """A stream on the cells, in a step at each half unit of time from 10 on."""
    mesh, dye = im.Mesh.grid((8, 4)), np.random.default_rng(0).random((8, 4))
    steps = (
        (
            10 + k / 2,
            {"dye": dye + k, "S": 0 * dye + 2, "U": np.multiply.outer([speed, 0, 0], dye**0)},
        )
        for k, speed in enumerate(speeds)
    )
    write_series("steps.pvd", mesh, steps)
    return dye


def test_the_steps_of_a_file_are_a_series_unless_one_is_chosen(capsys):
    dye, arguments = (
        write_steps([0, 0.5, 0]),
        ["advect", "steps.pvd", "--velocity", "U", "-f", "dye"],
    )
    assert run([*arguments, "-o", "a.vtu"]) == 0
    assert run([*arguments, "--time", "1", "--duration", "0.25", "-o", "b.vtu"]) == 0
    for name, end in (("a.vtu", shifted(dye, 2)), ("b.vtu", shifted(dye + 1, 1))):
        np.testing.assert_allclose(im.read(name).fields["dye"], end.ravel(), rtol=0, atol=1e-9)
    assert run([*arguments, "--duration", "3"]) == 2
    assert "do not cover" in capsys.readouterr().err


def test_a_source_has_its_column(capsys):
    write_steps([0, 0])
    assert run(["advect", "steps.pvd", "--velocity", "U", "--source", "S"]) == 0
    head, row = capsys.readouterr().out.splitlines()[2:4]
    assert "source" in head
    assert float(row.split()[3]) == pytest.approx(1)
    assert float(row.split()[6]) < 1e-14


def test_winds_in_metres_per_second_blow_on_the_earth():
    mesh, dye = im.Mesh.lonlat(12, 6), np.random.default_rng(0).random((12, 6))
    dye[:, 0], cos = np.nan, np.cos(np.radians(mesh.centroids[..., 1]))
    im.write("winds.nc", mesh, {"dye": dye, "u": 10 * cos, "v": 0 * cos}, units={"u": "m s-1"})
    arguments = ["winds.nc", "--velocity", "u,v", "--duration", "333585"]
    assert run(["advect", *arguments, "-o", "a.vtu", "-o", "a.gif", "--frames", "2"]) == 0
    found = im.read("a.vtu").fields["dye"].reshape(6, 12).T  # The file runs along rows.
    np.testing.assert_allclose(found, np.roll(dye, 1, axis=0), rtol=0, atol=0.15)


@pytest.mark.parametrize(("unit", "seconds"), [("hours", 7200), ("weeks", 1209600), ("ms", 0.002)])
def test_the_times_of_winds_become_seconds(unit, seconds):
    calm = ("time", "y", "x"), np.zeros((2, 2, 2)), {"units": "m/s"}
    time = "time", [3.0, 5.0], {"units": f"{unit} since 2000-01-01"}
    xr.Dataset({"u": calm}, {"time": time, "x": [0.0, 1], "y": [0.0, 1]}).to_netcdf("calm.nc")
    file = File("calm.nc", time=0)
    assert series_in(file, file.read(), ["u", "u"], None)[0] == pytest.approx([0, seconds])


def test_sharpen_reaches_the_solver(capsys):
    errors = []
    for flags in ([], ["--sharpen"]):
        assert run(["advect", "--problem", "disk", "--grid", "40", "--json", *flags]) == 0
        errors.append(json.loads(capsys.readouterr().out)["l1_error"])
    assert errors[1] < 0.9 * errors[0]
