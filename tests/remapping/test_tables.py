"""A new limiter, or a new kind of bounds, is one module and one row."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from shapes import jittered

import isomass as im
from isomass.limiters.problem import ProjectionInfo
from isomass.limiters.table import LIMITERS, Limiter
from isomass.reconstruction.table import BOUNDS, BoundsKind

SOURCE = im.Mesh.grid((9, 8))
VALUES = np.random.default_rng(0).random(SOURCE.shape)
TARGETS = pytest.mark.parametrize("target", [im.Mesh.grid((5, 13)), jittered(SOURCE, 0.01)])


def spread_evenly(problem):
    problem.values[:] = problem.totals[0] / problem.weights.sum()
    return ProjectionInfo(7, problem.totals[0], 0.0, 1.0)


@TARGETS
def test_a_new_limiter(monkeypatch, target):
    monkeypatch.setitem(sys.modules, "isomass.limiters.even", SimpleNamespace(limit=spread_evenly))
    monkeypatch.setitem(LIMITERS, "even", Limiter("even", bounded=False, takes_density=False))
    result = im.remap(SOURCE, target, VALUES, method="even")
    assert_allclose(result, VALUES.mean(), rtol=1e-14)
    assert result.iterations == 7
    stirred = im.advect(SOURCE, VALUES, im.gallery.flows.swirl, 0.1, method="even")
    assert np.ptp(stirred.values) < 0.1
    with pytest.raises(im.InputError, match="takes no density"):
        im.remap(SOURCE, target, VALUES, density=VALUES, method="even")


@TARGETS
def test_a_new_kind_of_bounds(monkeypatch, target):
    def donor_bounds(reconstructor, fitted):
        return np.full(SOURCE.n_cells, -3.0), np.full(SOURCE.n_cells, 4.0)

    module = SimpleNamespace(donor_bounds=donor_bounds)
    monkeypatch.setitem(sys.modules, "isomass.reconstruction.roomy", module)
    monkeypatch.setitem(BOUNDS, "roomy", BoundsKind("roomy"))
    result = im.remap(SOURCE, target, VALUES, bounds="roomy", method="mvmt")
    assert_array_equal(result.upper[1:-1, 1:-1], 4)
    assert_allclose(result, im.remap(SOURCE, target, VALUES, method="none"), rtol=0, atol=1e-14)
