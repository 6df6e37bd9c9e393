"""Barycenters, against shifts, sampled quantiles and Gaussians."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from wasserstein.references import quantiles

import isomass as im

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@given(st.integers(0, 999), st.integers(1, 3), st.sampled_from([(1, 1), (2, 1, 1), (1, 0, 2, 1)]))
def test_shifted_copies_give_the_shape_at_the_mean_place(seed, axes, weights):
    random = np.random.default_rng(seed)
    shape = np.pad(np.maximum(random.normal(size=(4,) * axes), 0) ** 4, (0, 8))
    shape.flat[0] += 1
    shifts = 4 * random.integers(0, 3, (len(weights), axes))
    copies = [np.roll(shape, shift, range(axes)) * random.uniform(1, 9) for shift in shifts]
    mean = np.roll(shape, np.dot(weights, shifts) // sum(weights), range(axes))
    found = im.barycenter(copies, weights, extent=[(0, 12)] * axes)
    assert np.abs(found - mean / mean.sum()).sum() < 1e-6


def test_on_a_line_the_quantiles_are_averaged():
    lines, weights = 0.01 + np.random.default_rng(0).random((3, 9)) ** 3, [0.5, 0.2, 0.3]
    levels = (np.arange(100_000) + 0.5) / 100_000
    places = np.dot(weights, [quantiles(line, levels) for line in lines])
    expected = np.histogram(places, 9, (0, 1), density=True)[0]
    assert_allclose(im.barycenter(lines, weights), expected, rtol=0, atol=2e-4)


def test_gaussians_give_the_gaussian_of_their_fixed_point():
    places = (np.moveaxis(np.indices((64, 48)), 0, -1) + 0.5) / (64, 48)

    def gaussian(centre, covariance):
        offsets = places - centre
        values = np.exp(-np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=-1) / 2)
        return values / values.mean()

    centres, weights = np.array([(0.3, 0.35), (0.7, 0.4), (0.5, 0.7)]), np.array([0.5, 0.3, 0.2])
    covariances = 1e-3 * np.array([[[6, 4], [4, 4]], [[2, -2], [-2, 7]], [[5, 0], [0, 2]]])
    mean = covariances[0]
    for _ in range(50):
        root = sqrtm(mean)
        mean = sum(w * sqrtm(root @ c @ root) for w, c in zip(weights, covariances, strict=True))
    found = im.barycenter(map(gaussian, centres, covariances), weights, extent=[(0, 1)] * 2)
    assert found.min() >= 0
    assert np.abs(found - gaussian(weights @ centres, mean)).mean() < 0.06


def test_two_densities_give_a_frame_and_one_gives_itself():
    a, b = np.tri(9, 7), np.eye(9, 7)
    assert_allclose(im.barycenter([a, b], [3, 1]), im.optimal_transport(a, b).at(0.25), rtol=1e-12)
    assert_allclose(im.barycenter([a, b], [0, 5]), b * 81 / 7, rtol=1e-12)


def test_an_iteration_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr("isomass.wasserstein.barycenters._MOST_ROUNDS", 1)
    with pytest.warns(UserWarning, match="not sure of the barycenter"):
        im.barycenter([np.tri(9), np.eye(9), np.eye(9)[::-1]])
