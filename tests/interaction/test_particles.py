"""The gradient flow of particles."""

import numpy as np
import pytest

import isomass as im
from isomass.gallery.potentials import morse
from isomass.interaction import particle_flow


def test_two_particles_follow_the_exact_solution_across_the_edge():
    flow = particle_flow(lambda x: -np.cos(x), [-2.0, 2.5], (-np.pi, np.pi), duration=2, tol=1e-8)
    # Their distance obeys d' = -sin d, about a centre that stays put.
    apart = 2 * np.arctan(np.tan((2 * np.pi - 4.5) / 2) * np.exp(-flow.times))
    expected = (0.25 + np.outer(apart, [0.5, -0.5])) % (2 * np.pi) - np.pi
    np.testing.assert_allclose(flow.frames, expected, rtol=0, atol=1e-6)
    assert flow.times[[0, -1]] == pytest.approx([0, 2])
    assert flow.energy == pytest.approx(-(1 + np.cos(apart[-1])) / 4, abs=1e-6)


def test_unequal_sides_decay_at_their_own_rates():
    start = [[0.9, 2.0], [1.1, 3.0]]
    flow = particle_flow(
        lambda x, y: x * x + y * y / 2, start, [(0, 2), (0, 5)], duration=1, tol=1e-8
    )
    np.testing.assert_allclose(np.ptp(flow.positions, axis=0), [0.2 / np.e**2, 1 / np.e], rtol=1e-5)


def test_particles_fill_the_support_of_the_recovered_density():
    state = im.ground_state(morse(), 256, starts=1)
    flow = particle_flow(morse(), np.random.default_rng(0).random(80))
    holes = np.diff(np.sort(flow.positions), append=flow.positions.min() + 1)
    assert 1 - holes.max() == pytest.approx(np.count_nonzero(state.density) / 256, abs=0.01)
    assert flow.energy == pytest.approx(state.energy, abs=5e-6)


@pytest.mark.parametrize("start", [[0.3], [0.1, 0.15]])
def test_particles_out_of_each_other_s_reach_stop(start):
    flow = particle_flow(lambda x: np.maximum(0.1 - np.abs(x), 0), start)
    assert flow.energy == pytest.approx(0.05 / len(start))


def test_running_out_of_steps_raises_with_the_flow_so_far():
    with pytest.raises(im.ConvergenceError, match="still moving") as caught:
        particle_flow(morse(), [0.1, 0.15, 0.7], max_steps=2)
    assert caught.value.result.steps == 2


@pytest.mark.parametrize(
    ("potential", "start", "message"),
    [
        (np.ones(4), [0.1], "as a function"),
        (np.sin, [0.1, 0.3], "must be even"),
        (lambda x: 1 / x**2, [0.1, 0.3], "cap a singular"),
        (np.cos, np.zeros((2, 4)), "d up to 3"),
        (np.cos, [np.nan], "start must be finite"),
    ],
)
def test_bad_input_is_named(potential, start, message):
    with pytest.raises(im.InputError, match=message):
        particle_flow(potential, start)


def test_a_huge_box_needs_a_smaller_tol_and_says_so():
    def well(x):
        return np.exp(-4 * x * x) - np.exp(-x * x)

    with pytest.warns(UserWarning, match="smaller box"):
        particle_flow(well, [0, 1.5], (-500, 500))
    flow = particle_flow(well, [0, 1.5], (-5e5, 5e5), tol=1e-11)
    assert np.ptp(flow.positions) == pytest.approx(np.sqrt(np.log(4) / 3), rel=1e-3)


def test_a_potential_may_change_its_offsets_in_place():
    def cosine(x):
        x *= 2 * np.pi
        return -np.cos(x)

    flow = particle_flow(cosine, [0.4, 0.6], duration=0.02, tol=1e-8)
    apart = np.arctan(np.tan(0.2 * np.pi) * np.exp(-0.08 * np.pi**2)) / np.pi
    assert np.ptp(flow.positions) == pytest.approx(apart, rel=1e-5)
