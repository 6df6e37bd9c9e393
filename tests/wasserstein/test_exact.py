"""Transport on a line, against closed forms and sampled quantiles."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from wasserstein.references import distance_on_a_line, quantiles

import isomass as im

A, B = 0.1 + np.random.default_rng(0).random((2, 11))


def test_a_histogram_of_even_bins():
    plan = im.optimal_transport([3, 2, 1, 4], [1, 2, 4, 3], p=1, extent=[(0, 4)])
    assert plan.method == "exact"
    assert_allclose([plan.distance, *plan.bounds], 13 / 30, rtol=1e-14)


@pytest.mark.parametrize("p", [1, 1.5, 2, 7])
def test_against_sampled_quantiles(p):
    plan = pickle.loads(pickle.dumps(im.optimal_transport(A, B, p=p, steps=5)))
    assert_allclose(plan.distance, distance_on_a_line(A, B, p), rtol=1e-6)
    start, end = (quantiles(v, (np.arange(100_000) + 0.5) / 100_000) for v in (A, B))
    for found, weights in ((plan.at(0.5), None), (plan.momentum[2, :, 0], end - start)):
        sums = np.histogram((start + end) / 2, 11, (0, 1), weights=weights)[0]
        assert_allclose(found, sums * 11 / 100_000, rtol=0, atol=2e-4)
    ends = quantiles(B, (np.cumsum(A) - A / 2) / A.sum())
    assert_allclose((np.arange(11) + 0.5) / 11 + plan.displacement[:, 0], ends, rtol=1e-12)


@pytest.mark.parametrize("p", [1, 2, 500])
def test_a_shape_with_gaps_moves_rigidly(p):
    a = np.array([0.1, 0, 0, 0, 0.7, 0.3, 0, 0, 0, 0.9, 0, 0])
    plan = im.optimal_transport(a, 0.3 * np.roll(a, 2), p=p, extent=[(12, 0)])
    assert_allclose(plan.distance, 2, rtol=1e-12)
    assert_allclose(plan.at(0.5), np.roll(a, 1) / a.sum(), rtol=0, atol=1e-14)
    assert_allclose(plan.displacement[:, 0], -2.0 * (a > 0), rtol=1e-12)


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
def test_the_potential_is_the_gradient_of_the_cost(p):
    a, b = A * (np.arange(11) % 4 > 0), B * (np.arange(11) % 5 > 0)
    a /= a.sum()
    plan, *others = (
        im.optimal_transport(v, b, p=p, extent=[(0, 3)]) for v in (a, *(a + 1e-7 * np.eye(11)))
    )
    slopes = [(other.cost - plan.cost) / 1e-7 for other in others]
    assert_allclose(plan.potential, slopes, rtol=0, atol=1e-4)


def test_a_potential_fits_where_the_power_of_the_length_does_not():
    unit, long = (im.optimal_transport(A, B, p=40, extent=(0, side)) for side in (1, 1e8))
    assert_allclose(long.potential / 1e160, unit.potential * 1e160, rtol=1e-12)
