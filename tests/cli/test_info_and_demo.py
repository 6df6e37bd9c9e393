import json
import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv

import isomass as im
from isomass.cli.console import compile_notice
from isomass.cli.main import run


def test_info(tmp_path, capsys):
    mesh = im.Mesh([[0, 0], [2, 0], [2, 1], [0, 1], [3, 0]], [[0, 1, 2, 3], [1, 4, 2]])
    path = str(tmp_path / "a.nc")
    im.write(path, mesh, {"f": [3, np.nan], "none": [np.nan] * 2}, units={"f": "kg"})
    assert run(["info", path, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["cell_types"] == {"triangles": 1, "quadrilaterals": 1}
    assert (report["measure"], report["extent"]) == (2.5, [[0, 3], [0, 1]])
    assert (report["fields"]["f"]["mass"], report["fields"]["f"]["missing"]) == (6, 1)
    assert report["fields"]["none"]["range"] == [None, None]
    assert run(["info", path]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"area 2.5", "f cells real kg 3 to 3 1 6"} <= set(lines)


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["demo"]) == 0
    assert "mass before" in capsys.readouterr().out
    before, after = (pv.read(f"isomass-demo/{name}.vtu") for name in ("source", "remapped"))
    masses = [each["density"] @ each.compute_cell_sizes()["Area"] for each in (before, after)]
    assert masses[1] == pytest.approx(masses[0], rel=1e-12)
    assert before["density"].min() <= after["density"].min()
    assert after["density"].max() <= before["density"].max()
    assert run(["demo", "isomass-demo/remap.png"]) == 2
    assert "cannot make the folder" in capsys.readouterr().err


def test_compiling_is_announced_once(capsys):
    from numba import njit

    def twice(x):
        return 2 * x

    twice.__module__ = "isomass"
    compiled = njit(twice)
    for announcements in (1, 0):
        with compile_notice():
            compiled(1), compiled(1.0)
        assert capsys.readouterr().err.count("compiling") == announcements


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from isomass.cli.commands import demo, info, remap;"
        "print({'numpy', 'numba', 'matplotlib', 'netCDF4'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
