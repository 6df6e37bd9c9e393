"""Densities, and what is said of them."""

import numpy as np
import pytest
from interaction.references import energy_of, random_potential, true_minimum
from scipy.special import rel_entr

import isomass as im
from isomass.gallery.potentials import MORSE_CASES, morse
from isomass.interaction.recovery import fit_autocorrelation


def cosines(x):
    return -np.cos(2 * np.pi * x) + np.cos(4 * np.pi * x) + np.cos(6 * np.pi * x)


@pytest.mark.parametrize("n", [256, 4096])
@pytest.mark.parametrize(
    ("case", "count"), [("one Dirac", 1), ("two Diracs", 2), ("four Diracs", 4)]
)
def test_diracs_are_recovered_and_certified(case, count, n):
    state = im.ground_state(morse(*MORSE_CASES[case]), n)
    places = np.flatnonzero(state.density)
    assert places.size == count
    assert (np.diff(places) == n // count).all()
    np.testing.assert_allclose(state.density[places], 1 / count, rtol=1e-6)
    assert state.optimal
    assert 0 <= state.gap <= (1e-10 if n == 256 else state.tolerance)
    assert "Certified optimal" in state.summary()


def test_the_continuous_case_is_close_but_not_certified():
    state = im.ground_state(morse(), 256, starts=2)
    assert state.gap == pytest.approx(3.0e-5, abs=1e-6)
    assert state.energy == pytest.approx(energy_of(state.density, state.potential), abs=1e-14)
    assert state.density.min() == 0
    assert state.density.sum() == pytest.approx(1, abs=1e-13)
    assert state.density @ np.arange(256) == pytest.approx(128, abs=1)
    assert not state.optimal


@pytest.mark.parametrize(
    ("potential", "n", "bound", "least"),
    [(morse(), 16, -0.179706767, -0.179668385), (cosines, 12, -0.3, -0.260811112)],
)
def test_a_loose_relaxation_is_an_ordinary_result(potential, n, bound, least):
    state = im.ground_state(potential, n)
    assert (state.lower_bound, state.energy) == pytest.approx((bound, least), abs=1e-9)
    assert not state.optimal
    assert "not tight" in state.summary()
    assert "optimal=False" in repr(state)


@pytest.mark.parametrize("shape", [(9,), (12,), (3, 4), (2, 2, 3)])
def test_tiny_grids_reach_the_enumerated_minimum(shape):
    potential = random_potential(shape, seed=5)
    assert im.ground_state(potential).energy == pytest.approx(true_minimum(potential), abs=1e-9)


def test_two_diracs_in_two_dimensions_lie_on_the_diagonal():
    state = im.ground_state(morse(3, 0.2), (16, 12))
    assert np.argwhere(state.density).tolist() == [[0, 0], [8, 6]]
    assert state.optimal


def test_a_definite_potential_spreads_the_mass_evenly():
    state = im.ground_state(lambda x, y: np.exp(-np.hypot(x, y) / 0.05), (9, 14))
    np.testing.assert_allclose(state.density, 1 / 126, rtol=1e-12)
    assert state.optimal


def test_runs_repeat_and_the_seed_matters():
    def discs(x, y):  # No lattice of them fits the grid, so the search must place defects.
        return 1.0 * (np.hypot(x, y) < 0.2)

    first, again, other = (
        im.ground_state(discs, (11, 13), starts=1, seed=s).density for s in (3, 3, 4)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_without_recovery_there_is_no_density():
    state = im.ground_state(morse(3, 0.2), 16, recover=False)
    assert (state.density, state.energy, state.gap, state.optimal) == (None, None, None, False)
    assert "None was recovered" in state.summary()


def test_schulz_snyder_fits_a_true_autocorrelation():
    def autocorrelation(p):
        return np.array([p @ np.roll(p, shift) for shift in range(p.size)])

    target = autocorrelation(np.array([0.5, 0.2, 0, 0.3, 0, 0, 0, 0, 0, 0, 0]))
    start = np.random.default_rng(0).dirichlet(np.ones(11))
    ratio = target / autocorrelation(start)
    by_hand = start * [np.roll(start, -place) @ ratio for place in range(11)]
    np.testing.assert_allclose(fit_autocorrelation(target, start, 1), by_hand, rtol=1e-12)
    fits = np.array(
        [autocorrelation(fit_autocorrelation(target, start, n)) for n in (0, 5, 50, 500)]
    )
    divergences = rel_entr(target, fits).sum(axis=1)
    assert (np.diff(divergences) < 0).all()
    assert divergences[-1] < 1e-4 * divergences[0]
