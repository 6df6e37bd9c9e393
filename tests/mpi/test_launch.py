import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import isomass as im
from isomass.cli.launcher import launched
from isomass.cli.main import run

COMMAND = Path(sys.executable).with_name("isomass")
ARGUMENTS = ["remap", "in.pvtu", "--grid", "4x2", "-o", "out.pvtu"]


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    im.write("in.pvtu", im.Mesh.grid((2, 2)), {"u": np.full((2, 2), 3.0)})


@pytest.fixture
def environment(monkeypatch):
    def give(**variables):
        monkeypatch.setattr(os, "environ", {**os.environ, **variables})

    return give


def test_the_installed_command(mpiexec):
    done = mpiexec(2, COMMAND, *ARGUMENTS, seconds=600)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("in.pvtu (4 cells) -> grid (8 cells)") == 1
    assert sorted(os.listdir("out_pieces")) == ["0.vtu", "1.vtu"]
    assert im.read("out.pvtu").fields["u"].tolist() == [3] * 8


def test_an_error_is_one_line(mpiexec):
    done = mpiexec(2, COMMAND, *ARGUMENTS[:-1], "nowhere/out.pvtu")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("\n") == 1 and "nowhere does not exist" in done.stderr


def test_the_serial_package_never_imports_mpi4py():
    script = f"""import sys, isomass
from isomass.cli.main import run
assert run({ARGUMENTS}) == 0 and all(getattr(isomass, name) for name in isomass.__all__)
assert "mpi4py" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=600)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"PMI_RANK": "1", "PMI_SIZE": "3"}, (1, 3)),
        ({"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "4"}, (2, 4)),
        ({"SLURM_PROCID": "5", "SLURM_STEP_NUM_TASKS": "8"}, (5, 8)),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}, (0, 1)),
    ],
)
def test_launchers(environment, variables, expected):
    environment(**variables)
    assert launched() == expected


def test_without_mpi4py(environment, monkeypatch, capsys):
    environment(PMI_RANK="0", PMI_SIZE="2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert run(ARGUMENTS) == 2
    assert "pip install 'isomass[mpi]'" in capsys.readouterr().err
    assert run([*ARGUMENTS, "--no-mpi"]) == 0


def test_output_pieces_never_replace_an_input(capsys):
    os.rename("in.pvtu", "old.pvtu")
    assert run(["remap", "old.pvtu", "--grid", "4x2", "-o", "in.pvtu"]) == 2
    assert "holds the input" in capsys.readouterr().err
