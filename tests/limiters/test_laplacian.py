"""The fluxes that bring about given gains."""

import numpy as np
import pytest

import isomass as im
from isomass.linalg import multigrid
from isomass.linalg.laplacian import FluxSolver

COUNT = 300
CHAIN = np.column_stack([np.arange(COUNT - 1), np.arange(1, COUNT)])
GAINS = np.diff(np.sin(np.linspace(0, np.pi, COUNT + 1)) ** 2)


@pytest.mark.parametrize("direct", [None, 10], ids=["factors", "multigrid"])
def test_along_a_chain_the_fluxes_are_the_running_sums(direct):
    fluxes, _ = FluxSolver(CHAIN, COUNT, direct=direct).fluxes(GAINS, np.zeros(COUNT - 1))
    np.testing.assert_allclose(fluxes, -GAINS.cumsum()[:-1], rtol=0, atol=1e-13)


def test_multigrid_that_stops_short_is_an_error(monkeypatch):
    monkeypatch.setattr(multigrid, "_STEPS", 1)
    with pytest.raises(im.ConvergenceError, match="the fluxes miss"):
        FluxSolver(CHAIN, COUNT, direct=10).fluxes(GAINS, np.zeros(COUNT - 1))
