"""Potentials as users give them, good and bad."""

import numpy as np
import pytest

import isomass as im
from isomass.gallery import potentials


def test_a_function_sees_shortest_offsets_in_the_box():
    state = im.ground_state(lambda x, y: x**2 + 10 * np.abs(y), (4, 3), [(1, 3), (0, 6)])
    expected = np.add.outer([0, 0.25, 1, 0.25], [0, 20, 20])
    np.testing.assert_allclose(state.potential, expected, rtol=1e-12)


def test_a_skew_function_is_averaged_over_both_halves_of_a_period():
    state = im.ground_state(lambda x, y: (x + y) ** 2, (4, 4), recover=False)
    assert state.potential[1, 1] == 0.25
    assert state.potential[1, 3] == 0
    assert state.potential[2, 1] == state.potential[2, 3] == (0.75**2 + 0.25**2) / 2


@pytest.mark.parametrize("method", ["auto", "cholesky", "admm", "minres"])
@pytest.mark.parametrize(("value", "shape"), [(0.1, 7), (0, (40, 40)), (-3e30, 1), (2, (2, 3, 4))])
def test_a_constant_works(value, shape, method):
    state = im.ground_state(lambda *_: value, shape, method=method)
    assert state.lower_bound == state.energy == value / 2
    assert state.optimal
    assert state.density.sum() == pytest.approx(1)


def test_samples_are_left_alone():
    samples = np.array([2.0, 0.0, 1.0, 0.0])
    samples.flags.writeable = False
    assert not np.shares_memory(im.ground_state(samples, 4).potential, samples)


@pytest.mark.parametrize(
    ("potential", "shape", "options", "message"),
    [
        (lambda x: x, 8, {}, r"must be even, but is -0.5 at offset \(-0.5\)"),
        ([0, 1, 2, 3], 4, {}, "must be even, but is 1 at index 1 and 3"),
        (lambda x: 1 / np.abs(x), 8, {}, r"is inf at offset \(0\): cap a singular"),
        (lambda x, y: np.log(x - y), (4, 4), {}, "must be finite"),
        ([np.nan, 1, 1], 3, {}, "holds nan at index 0: cap a singular"),
        ([1e308, 1, 1], 3, {}, "too large to sum"),
        (np.cos, (10**5, 10**5, 10**5), {}, "GiB of memory"),
        (lambda x: x * x, (4, 4), {}, r"one offset per axis: w\(x, y\)"),
        (lambda x: x[:2], 8, {}, "one value per offset"),
        (lambda x: 1j * x, 8, {}, "real numbers"),
        ("morse", 8, {}, "real numbers"),
        (np.cos, None, {}, "needs a shape"),
        (np.cos, 0, {}, "at least 1"),
        (np.ones(4), 8, {}, r"shape \(4,\), not \(8,\)"),
        (np.cos, 8, {"extent": [(0, 1), (0, 1)]}, "extent"),
        (np.cos, 8, {"method": "simplex"}, "method must be one of"),
        (np.cos, 8, {"preconditioner": "P4"}, "preconditioner must be one of"),
        (np.cos, 8, {"centring": 1}, "above 1"),
        (np.cos, 8, {"tol": 0}, "tol must be above zero"),
        (np.cos, 8, {"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(potential, shape, options, message):
    with pytest.raises(im.InputError, match=message):
        im.ground_state(potential, shape, **options)


def test_the_gallery_s_formulas():
    r = np.hypot(np.sin(np.pi / 4), np.sin(np.pi / 6))
    assert potentials.morse(2, 3, (4, 6))(1.0, 1.0) == pytest.approx(
        np.exp(-r) - 6 * np.exp(-r / 3)
    )
    assert potentials.nuclear("nn")(0.0) == 108
    assert potentials.nuclear("np")(1.0, 2.0) == pytest.approx(110 / np.e**4 - 50 / np.e**2)
    assert potentials.nuclear("pp")(20.0) == pytest.approx(1.44 / 20 / np.e**2)
    colloid = potentials.dlvo(attraction=2, repulsion=3, kappa=0.5, core=2)
    assert colloid(0.0) == colloid(-2.0) == pytest.approx(3 / np.e - 1)
    with pytest.raises(im.InputError, match="L must be above zero"):
        potentials.morse(L=0)


def test_samples_in_single_precision_are_even_to_their_own_round_off():
    samples = np.cos(2 * np.pi * np.arange(64, dtype=np.float32) / 64)
    state = im.ground_state(samples + np.float32(1), recover=False)
    assert state.lower_bound == pytest.approx(0.5, rel=1e-5)
    samples[1] += 1e-3
    with pytest.raises(im.InputError, match="must be even"):
        im.ground_state(samples)
