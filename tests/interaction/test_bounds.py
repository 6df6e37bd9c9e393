"""The bound: known values, HiGHS, enumeration, and solvers that stop early."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from interaction.references import (
    assert_certified,
    energy_of,
    highs_bound,
    random_potential,
    true_minimum,
)

import isomass as im
from isomass.gallery.potentials import MORSE_CASES, morse

METHODS = ["auto", "cholesky", "admm", "minres"]
BOUNDS = {
    "continuous": -0.180108880,
    "one Dirac": -1.0,
    "two Diracs": 0.190959168,
    "four Diracs": 0.256031747,
}
tiny_shapes = st.sampled_from([(2,), (3,), (7,), (10,), (3, 3), (2, 5), (1, 6), (2, 2, 2)])
seeds = st.integers(0, 10**6)


def reached(*args, **options):
    try:
        return im.ground_state(*args, **options)
    except im.ConvergenceError as error:
        return error.result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", MORSE_CASES)
def test_the_four_morse_bounds(case, method):
    potential = morse(*MORSE_CASES[case])
    state = im.ground_state(potential, 256, method=method, tol=1e-8, recover=False)
    assert state.lower_bound == pytest.approx(BOUNDS[case], abs=1e-8)
    assert method in ("auto", state.method)
    assert_certified(state, potential(np.arange(256) / 256))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(24,), (31,), (6, 6), (7, 4), (3, 4, 5)])
def test_agrees_with_highs_on_random_potentials(shape, method):
    potential = random_potential(shape, seed=sum(shape))
    state = im.ground_state(potential, shape, method=method, tol=1e-7, recover=False)
    assert -1e-9 <= highs_bound(potential) - state.lower_bound <= 1e-9 + state.tolerance
    assert_certified(state, potential)
    assert state.autocorrelation.min() >= 0
    assert state.autocorrelation.sum() == pytest.approx(1)
    assert np.fft.fftn(state.autocorrelation).real.min() >= -1e-14
    upper = np.vdot(potential, state.autocorrelation) / 2
    assert upper - state.lower_bound == pytest.approx(state.relaxation_gap, abs=1e-13)


@pytest.mark.parametrize("shape", [(9, 9), (8, 11), (4, 4, 5)])
def test_agrees_with_highs_where_there_are_mirrors_and_swaps(shape):
    state = im.ground_state(morse(2, 0.15), shape, recover=False)
    assert state.lower_bound == pytest.approx(highs_bound(state.potential), abs=1e-9)


def test_preconditioners_agree_and_the_thesis_s_own_is_cheapest():
    states = {
        name: im.ground_state(morse(), 32, method="minres", recover=False, preconditioner=name)
        for name in ("none", "P2", "P3", "P1")
    }
    exact = highs_bound(states["P1"].potential)
    assert all(abs(state.lower_bound - exact) <= state.tolerance for state in states.values())
    cheap, costly = ([states[n].products for n in pair] for pair in (("P1", "P3"), ("P2", "none")))
    assert 0 < cheap[0] < cheap[1] < min(costly)


def test_timid_centring_takes_more_newton_steps():
    timid, bold = (
        im.ground_state(morse(), 16, method="minres", recover=False, centring=mu)
        for mu in (1.5, 10)
    )
    assert timid.iterations > 2 * bold.iterations
    assert timid.lower_bound == pytest.approx(bold.lower_bound, abs=bold.tolerance)


@given(tiny_shapes, seeds, st.sampled_from(METHODS), st.sampled_from([0, 1, 2, 5, 30]))
def test_the_bound_never_exceeds_the_true_minimum(shape, seed, method, most):
    potential = random_potential(shape, seed)
    state = reached(potential, method=method, max_iterations=most, starts=1)
    least = true_minimum(potential)
    assert state.iterations <= most
    assert state.lower_bound <= least + 1e-14 <= state.energy + 1e-12
    assert state.energy == pytest.approx(energy_of(state.density, potential), abs=1e-12)
    assert_certified(state, potential)


@pytest.mark.parametrize("method", METHODS)
def test_stopping_early_raises_and_carries_a_valid_bound(method):
    with pytest.raises(im.ConvergenceError, match="still holds: allow more") as caught:
        im.ground_state(morse(), 256, method=method, max_iterations=3, recover=False)
    state = caught.value.result
    assert state.lower_bound < BOUNDS["continuous"] < state.lower_bound + state.relaxation_gap
    assert "not solved" in state.summary()
    assert_certified(state, state.potential)


def test_a_tolerance_below_round_off_raises():
    with pytest.raises(im.ConvergenceError, match="loosen tol") as caught:
        im.ground_state(morse(), 32, method="cholesky", tol=1e-300, recover=False)
    state = caught.value.result
    assert state.lower_bound == pytest.approx(highs_bound(state.potential), abs=1e-10)


@given(tiny_shapes, seeds, st.sampled_from([1e-200, 1e-30, 1, 1e30]), st.floats(-1e6, 1e6))
def test_scaling_shifting_and_transposing(shape, seed, scale, shift):
    potential = random_potential(shape, seed)
    plain = im.ground_state(potential, recover=False)
    moved = im.ground_state((potential.T + shift) * scale, recover=False)
    assert moved.lower_bound / scale - shift / 2 == pytest.approx(plain.lower_bound, abs=1e-8)


@pytest.mark.parametrize(("case", "n"), [("continuous", 1499), ("four Diracs", 1024)])
def test_large_grids_agree_between_methods(case, n):
    potential = morse(*MORSE_CASES[case])
    states = [im.ground_state(potential, n, method=m, recover=False) for m in METHODS[:3]]
    assert np.ptp([state.lower_bound for state in states]) <= states[0].tolerance
    for state in states:
        assert_certified(state, potential(np.arange(n) / n))


def test_a_smooth_potential_that_needs_both_solvers(monkeypatch):
    monkeypatch.setattr("isomass.interaction.crossover.crossover", lambda *_: iter(()))
    state = im.ground_state(
        lambda x, y: np.exp(-((np.hypot(x, y) / 0.17) ** 4)), (64, 64), recover=False
    )
    assert state.method == "cholesky"
    assert_certified(state, state.potential)
    upper = np.vdot(state.potential, state.autocorrelation) / 2
    assert upper - state.lower_bound <= 1e-6 * state.lower_bound
    assert np.fft.fftn(state.autocorrelation).real.min() >= -1e-14
