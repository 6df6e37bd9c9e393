"""The crossover from ADMM to a vertex, against dense linear algebra and HiGHS."""

import itertools

import numpy as np
import pytest
from interaction.references import assert_certified, random_potential
from scipy.optimize import linprog

import isomass as im
from isomass.interaction.admm import admm
from isomass.interaction.basis import transform_block
from isomass.interaction.crossover import crossover
from isomass.interaction.dense import dense_path
from isomass.interaction.orbits import Orbits, symmetries
from isomass.interaction.relaxation import Iterate, Relaxation


def discs(x, y):
    return 1.0 * (np.hypot(x, y) < 0.1)


def ellipses(x, y):
    return 1.0 * (x**2 + x * y + 2 * y**2 < 0.02)


@pytest.mark.parametrize("shape", [(9,), (6, 6), (5, 4), (4, 4, 6), (3, 3, 3)])
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_block_is_part_of_the_transform(shape, symmetric):
    orbits = Orbits(shape, symmetries(np.ones(shape) if symmetric else random_potential(shape, 0)))
    whole = np.array([orbits.transform(unit) for unit in np.eye(orbits.size)])
    rows, columns = np.arange(orbits.size)[::2], np.arange(orbits.size)[:0:-1]
    block = transform_block(orbits, rows, columns)
    np.testing.assert_allclose(block, whole[np.ix_(rows, columns)], rtol=0, atol=1e-13)


def test_the_dense_program_agrees_with_highs():
    random = np.random.default_rng(0)
    cost, matrix, offset = random.normal(size=12), random.normal(size=(12, 40)), random.random(40)
    *_, (z, v, _) = dense_path(cost, matrix, offset, np.ones(52), np.ones(52))
    answer = linprog(cost, -matrix.T, offset)
    np.testing.assert_allclose(z[:12], answer.x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(v[12:], -answer.ineqlin.marginals, rtol=0, atol=1e-9)


def test_an_infeasible_dense_program_ends_soon():
    path = list(dense_path(np.ones(2), -np.ones((2, 1)), -np.ones(1), np.ones(3), np.ones(3)))
    assert len(path) < 20
    assert np.isfinite(path[-1][1]).all()


def test_wrong_guesses_are_mended_in_later_rounds(monkeypatch):
    potential = discs(*np.meshgrid(*[np.fft.fftfreq(64)] * 2))
    problem = Relaxation(potential - potential.mean(), Orbits((64, 64), symmetries(potential)))
    *_, rough = itertools.islice(admm(problem, lambda: 20), 30)
    with monkeypatch.context() as patch:
        patch.setattr("isomass.interaction.crossover._MOST_ROUNDS", 1)
        assert not list(crossover(problem, rough))
    for iterate in crossover(problem, rough):
        problem.offer(iterate)
    assert abs(problem.gap) < 1e-11


@pytest.mark.parametrize("seed", range(4))
def test_a_crossover_from_nonsense_does_no_harm(seed):
    potential = random_potential((14, 15), seed)
    problem = Relaxation(potential - potential.mean(), Orbits((14, 15), []))
    x, q = np.maximum(np.random.default_rng(seed).normal(size=(2, problem.orbits.size)), 0)
    for iterate in crossover(problem, Iterate("admm", x, q)):
        problem.offer(iterate)
    assert -1e-12 <= problem.gap < np.inf


@pytest.mark.parametrize(("potential", "shape"), [(discs, (96, 96)), (ellipses, (45, 52))])
def test_hard_cores_end_in_a_crossover_with_both_halves_feasible(potential, shape):
    state = im.ground_state(potential, shape, recover=False)
    assert state.method == "crossover"
    assert_certified(state, state.potential)
    assert state.autocorrelation.min() >= 0
    assert np.fft.fftn(state.autocorrelation).real.min() >= -1e-14
    upper = np.vdot(state.potential, state.autocorrelation) / state.autocorrelation.sum() / 2
    assert upper == pytest.approx(state.lower_bound, rel=1e-6)
    with pytest.raises(im.ConvergenceError) as caught:
        im.ground_state(potential, shape, recover=False, max_iterations=state.iterations - 1)
    assert caught.value.result.iterations < state.iterations
