"""Kernels run as Python, and without the options that Numba does not document."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import small_jobs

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

    @jit.kernel_with(allocates=False, from_python=False, inline=True)
    def ratio(top, bottom):
        return top / bottom

    assert ratio(1.0, 0.0) == np.inf
