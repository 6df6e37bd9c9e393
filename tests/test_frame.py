"""Threads, imports and the public names."""

import ast
import inspect
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import isomass as im
from isomass.support.threads import run_blocks, thread_count

PACKAGE = Path(im.__file__).parent

# What each package may import, beside itself and `support`.
STAGES = {"mesh", "overlap", "reconstruction", "limiters", "linalg"}
BELOW = {
    "support": set(),
    "linalg": set(),
    "mesh": set(),
    "overlap": {"mesh"},
    "reconstruction": {"mesh"},
    "limiters": {"linalg"},
    "remapping": STAGES,
    "distributed": {*STAGES, "remapping"},
    "advection": {*STAGES, "remapping"},
    "wasserstein": {"limiters"},
    "interaction": {"limiters"},
    "files": {"mesh"},
    "gallery": {"mesh"},
    "interop": {"mesh", "remapping", "files"},
    "stored": {"mesh", "reconstruction", "remapping", "files"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    packages = {*BELOW, "cli"}
    assert packages == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).parts[0]
        if home == "cli" or path in (PACKAGE / "__init__.py", PACKAGE / "__main__.py"):
            continue
        used = {name.split(".")[1] for name in imports(path) if name.startswith("isomass.")}
        allowed = {home, "support", *BELOW.get(home, ())}
        allowed |= {"distributed"} if path.name == "remapper.py" else set()  # Only with comm.
        allowed |= {"stored"} if path.name in ("mesh.py", "remapper.py") else set()  # To be stored.
        allowed |= {"interop"} if path.name in ("mesh.py", "remapper.py") else set()  # For objects.
        assert used & packages <= allowed, path


def test_help_loads_nothing_heavy():
    script = "import sys, isomass.cli.main as m; m.run(['--help']); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "remap" in loaded
    assert not {"numba", "scipy", "matplotlib", "netCDF4", "pyamg", "mpi4py"} & set(loaded)


@pytest.mark.parametrize("name", ["advect", "load", "read", "project"])
def test_any_public_name_can_be_the_first_to_load(name):
    subprocess.run([sys.executable, "-c", f"from isomass import {name}"], check=True)


def test_every_public_name_is_documented():
    gallery = [getattr(im.gallery, name) for name in im.gallery.__all__]
    for module in (im, *gallery):
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value):
                assert value.__doc__, name
            for member in vars(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and callable(getattr(value, member)):
                    assert getattr(value, member).__doc__, (name, member)


def test_threads_come_from_the_call_then_the_environment(monkeypatch):
    monkeypatch.setenv("ISOMASS_THREADS", "3")
    assert thread_count() == 3
    im.set_threads(5)
    assert thread_count() == 5
    for bad in (0, 1.5, True):
        with pytest.raises(im.InputError, match="at least 1"):
            im.set_threads(bad)
    im.set_threads(None)
    monkeypatch.setenv("ISOMASS_THREADS", "many")
    with pytest.raises(im.InputError, match="ISOMASS_THREADS"):
        thread_count()


def test_blocks_come_back_in_order_and_errors_reach_the_caller():
    im.set_threads(3)
    assert run_blocks(lambda a, b: (a, b), 10, block=3) == [(0, 3), (3, 6), (6, 9), (9, 10)]
    with pytest.raises(ZeroDivisionError):
        run_blocks(lambda a, b: 1 / (a - 6), 100, block=3)


def large_remap(seed):
    source = im.Mesh.grid((150, 150))
    return im.remap(
        source, im.Mesh.grid((140, 160)), np.random.default_rng(seed).random(source.shape)
    ).values


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_can_remap_after_its_parent():
    im.set_threads(2)
    expected = large_remap(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(large_remap, [0]).get(timeout=120), expected)


@pytest.mark.parametrize("moving", [False, True])
def test_threads_can_share_a_remapper(moving):
    source, rng = im.Mesh.grid((190, 190)), np.random.default_rng(0)
    target = (
        source.moved(source.points + 0.001 * np.sin(np.pi * source.points))
        if moving
        else im.Mesh.grid((70, 80))
    )
    fields = rng.random((6, *source.shape))
    fields[::2][rng.random(fields[::2].shape) < 0.01] = np.nan
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(im.Remapper(source, target), fields))
    assert_array_equal(results, im.remap(source, target, fields))
