"""Kernels run as Python, and without the options that Numba does not document."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from districts import tiling
from numba.core import event
from numpy.testing import assert_allclose
from support import small_jobs

import isomass as im
from isomass.cli.main import run
from isomass.cli.small_jobs import JOBS
from isomass.gallery import meshes
from isomass.support import jit


@pytest.mark.parametrize("switch", ["ISOMASS_NO_JIT", "NUMBA_DISABLE_JIT"])
def test_kernels_give_the_same_results_as_python(switch, tmp_path):
    paths = os.pathsep.join([str(Path(__file__).parent.parent), *sys.path])
    command = [sys.executable, "-W", "error::RuntimeWarning", small_jobs.__file__, tmp_path / "out"]
    subprocess.run(command, env={**os.environ, switch: "1", "PYTHONPATH": paths}, check=True)
    with np.load(tmp_path / "out.npz") as found:
        for name, expected in small_jobs.results():
            assert_allclose(found[name], expected, rtol=0, atol=1e-11, err_msg=name)


def test_a_kernel_compiles_without_the_undocumented_options(monkeypatch):
    monkeypatch.setattr(jit, "_KnownOptions", None)
    monkeypatch.setattr(jit, "_LEAN", False)

    @jit.kernel_with(allocates=False, from_python=False, inline=True)
    def ratio(top, bottom):
        return top / bottom

    assert ratio(1.0, 0.0) == np.inf


@jit.inline
def twice(number):
    return 2 * number


@jit.kernel_noalloc
def doubled(numbers):
    return twice(1) + twice(2) + twice(numbers[0]) + twice(len(numbers))


@pytest.mark.skipif(not jit._LEAN or jit.AS_PYTHON, reason="Numba's own compiler is in use")
def test_a_part_is_translated_once_and_numba_is_left_as_it_was():
    usual = numba.types.Function.get_call_type
    fresh = jit.kernel_noalloc(doubled.py_func)
    fresh._cache = numba.core.caching.NullCache()
    assert fresh(np.array([2**31 - 1], np.int32)) == 2 + 4 + 2**32 - 2 + 2
    assert numba.typeof(twice).dispatcher.signatures == [(numba.int64,)]
    assert twice.signatures == [] and twice(1.5) == 3.0
    with pytest.raises(numba.TypingError):
        fresh(1.0)
    assert gc.isenabled() and numba.types.Function.get_call_type is usual


def test_the_command_compiles_the_kinds_that_it_names(monkeypatch, capsys):
    ran = []
    for kind in JOBS:
        monkeypatch.setitem(JOBS, kind, {"job": lambda kind=kind: ran.append(kind)})
    assert run(["compile", "moves", "flat", "moves"]) == 0 and ran == ["moves", "flat"]
    assert run(["compile"]) == 0 and ran[2:] == list(JOBS)
    assert Path(capsys.readouterr().out.split(" under ")[-1].strip()).is_dir()
    assert run(["compile", "flat", "round"]) == 2 and len(ran) == 2 + len(JOBS)
    assert ", ".join(JOBS) in capsys.readouterr().err
    monkeypatch.setattr(jit, "AS_PYTHON", True)
    assert run(["compile"]) == 2


def test_after_the_command_a_real_remap_compiles_nothing():
    assert run(["compile", "flat", "columns", "zones"]) == 0
    source, target = meshes.delaunay(3000), meshes.delaunay(2000, seed=1)
    with event.install_recorder("numba:compile") as compiled:
        values = np.random.default_rng(0).random((9, *source.shape))
        im.remap(source, target, values, sharpen=True)
        im.remap(source, target, values, density=values[0])
        im.remap(source, im.Mesh.from_polygons(tiling()), values)
        im.remap_columns(np.cumsum(values, axis=1), np.arange(500), values[:, 1:])
    assert compiled.buffer == []
