"""`isomass regrid` against `cdo remapcon`, from file to file: time and memory."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import Row  # isort: skip

import netCDF4
import numpy as np


def write_steps(path, degrees, steps):
    """A global float32 field with waves and a moving front."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", None)
        file.createVariable("time", "f8", "time")[:] = np.arange(steps)
        file["time"].units = "days since 2000-01-01"
        for name, start, span, way in (("lat", -90, 180, "north"), ("lon", 0, 360, "east")):
            file.createDimension(name, round(span / degrees))
            centres = start + degrees * (np.arange(round(span / degrees)) + 0.5)
            file.createVariable(name, "f8", name)[:] = centres
            file[name].units = f"degrees_{way}"
        lon, lat = np.radians(file["lon"][:]), np.radians(file["lat"][:])[:, None]
        field = 280 + 20 * np.cos(lat) ** 2 * np.cos(2 * lon) + (np.cos(lon) * np.cos(lat) > 0.6)
        heat, field = file.createVariable("t", "f4", ("time", "lat", "lon")), field.astype("f4")
        for step in range(steps):
            heat[step] = np.roll(field, step, axis=1)


def cost(command, repeats=3):
    """The least CPU time of a process in seconds, and its peak memory in MB (Linux)."""
    runs = []
    for _ in range(repeats):
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, command
        runs.append((usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6))
    return min(runs)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        source, grid, out = (Path(folder, name) for name in ("in.nc", "grid.nc", "out.nc"))
        ours = [sys.executable, "-m", "isomass", "regrid", source, grid, "-o", out]
        # An installed package has its bytecode, which a fresh environment may lack.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(Path(folder, "bytecode")))
        write_steps(grid, 1, 1)
        write_steps(source, 0.25, 100)
        seconds, memory = cost(ours)
        what = "100 float32 steps from 0.25 to 1 degree, file to file"
        if shutil.which("cdo"):
            theirs, room = cost(["cdo", "-s", "-P", "1", f"remapcon,{grid}", source, out])
            detail = f"{seconds:.2f} s against {theirs:.2f} s and {room:.0f} MB"
            yield Row(f"{what}: time / `cdo remapcon`", seconds / theirs, detail)
        yield Row(f"{what}: peak memory, MB", memory)
        write_steps(source, 0.25, 1000)
        more = cost(ours, 1)[1]
        yield Row("memory for 1,000 steps / for 100", more / memory, f"{more:.0f} MB")


if __name__ == "__main__":
    print(*rows(), sep="\n")
