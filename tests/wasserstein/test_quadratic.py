"""Sharp images at p = 2, against products of profiles and against POT on split pixels."""

import pickle
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from wasserstein.references import product_distance, split_distance

import isomass as im
from isomass.gallery.densities import disc_pair, shifted_bumps
from isomass.wasserstein.back_and_forth import BackAndForth
from isomass.wasserstein.bracket import Bracket
from isomass.wasserstein.c_transform import conjugate
from isomass.wasserstein.line_dual import integrate_lines
from isomass.wasserstein.overlay import overlay
from isomass.wasserstein.simplex import solve_by_simplex
from isomass.wasserstein.small_moves import bound_small_moves

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PROFILES = {
    "noise": lambda random, n: random.random(n),
    "gaps": lambda random, n: random.permutation(np.arange(n) % 3 == 0) * random.uniform(1, 2, n),
    "contrast": lambda random, n: 1e6 ** random.random(n),
    "bump": lambda random, n: np.exp(-((np.linspace(-4, 4, n) - random.uniform(-2, 2)) ** 2)),
}


def products(kind, shape, sides, seed=0):
    random = np.random.default_rng(seed)
    firsts, lasts = ([PROFILES[kind](random, n) for n in shape] for _ in "ab")
    a, b = (reduce(np.multiply.outer, each) for each in (firsts, lasts))
    return a / a.sum(), b / b.sum(), product_distance(firsts, lasts, sides)


def in_pixels(a, b, **options):
    return im.optimal_transport(a, b, extent=[(0, n) for n in a.shape], **options)


class WatchedBracket(Bracket):
    """Checks each bound as it is offered, since a bracket would clip one that is wrong."""

    def __init__(self, tol, distance):
        super().__init__(tol, lambda _: None, estimate=3 * distance**2)
        self.distance = distance

    def narrow(self, lower, upper, estimate=None):
        assert lower * (1 - 2e-4) <= self.distance**2 <= upper * (1 + 2e-4)
        super().narrow(lower, upper, estimate)

    def assert_sure(self):
        assert self.sure
        assert_allclose(self.estimate**0.5, self.distance, rtol=self.tol)


# The next three run each solver alone: the bounds from marginals are exact for products.
@pytest.mark.parametrize("kind", PROFILES)
@pytest.mark.parametrize(
    ("shape", "sides"), [((8, 8), (1, 1)), ((23, 10), (1, 5)), ((6, 5, 4), (2, 1, 3))]
)
def test_back_and_forth_brackets_products(kind, shape, sides):
    a, b, distance = products(kind, shape, sides)
    bracket = WatchedBracket(0.01 if len(shape) == 2 else 0.05, distance)
    solver = BackAndForth(overlay((a, b), np.divide(sides, shape)), bracket, None)
    solver.converge()
    while not bracket.sure and solver.refine():
        solver.converge()
    bracket.assert_sure()


@pytest.mark.parametrize(("shape", "sides"), [((12, 9), (1, 3)), ((9, 3, 3), (4, 1, 1))])
def test_the_simplex_brackets_products(shape, sides):
    a, b, distance = products("gaps", shape, sides)
    bracket = WatchedBracket(0.02, distance)
    solve_by_simplex(a, b, np.divide(sides, shape), bracket)
    bracket.assert_sure()


@pytest.mark.parametrize("change", [1.0, 1e-3])
def test_small_moves_are_bracketed_in_proportion(change):
    x, y, dx, dy = 0.2 + np.random.default_rng(1).random((4, 10))
    distance = product_distance((x, y), (x + change * dx, y + change * dy), (1, 2))
    bracket = WatchedBracket(0.002, distance)
    pair = np.outer(x, y), np.outer(x + change * dx, y + change * dy)
    bound_small_moves(overlay(pair, np.array([0.1, 0.2])), bracket)
    bracket.assert_sure()


def test_lower_bounds_allow_for_the_size_of_cells(monkeypatch):
    """Where mass moves by part of a cell, the cost between corners is well above the true one."""
    monkeypatch.setattr("isomass.wasserstein.simplex.MOST_CELLS", 1200)
    x, y = 1 + np.arange(96) % 2, 1 + np.arange(96) % 3
    for n in (96, 12):
        firsts, lasts = (x[:n], y[:n]), (x[:n][::-1], y[:n][::-1])
        a, b = np.outer(*firsts), np.outer(*lasts)
        bracket = WatchedBracket(0.01, product_distance(firsts, lasts, (n, n)))
        if n == 96:
            BackAndForth(overlay((a, b), np.ones(2)), bracket, 16).converge()
        else:
            solve_by_simplex(a, b, np.ones(2), bracket)
        assert bracket.upper < np.inf


def scattered(random, shape, count):
    masses = np.zeros(shape)
    masses.flat[random.choice(masses.size, count, replace=False)] = random.uniform(1, 9, count)
    return masses


def hard_pairs():
    random = np.random.default_rng(5)
    slanted = np.eye(24) + np.eye(24, k=1)
    yield "lines", slanted, np.eye(24, k=5)[::-1], 4
    yield "contrast", *1e9 ** random.random((2, 8, 8)), 4
    yield "spikes", scattered(random, (256, 256), 5), scattered(random, (256, 256), 5), 8
    yield "dust", scattered(random, (64, 64), 70), scattered(random, (64, 64), 70), 4
    yield "dust in 3D", scattered(random, (20,) * 3, 9), scattered(random, (20,) * 3, 9), 4


@pytest.mark.parametrize(
    ("a", "b", "splits"), [pytest.param(*pair, id=name) for name, *pair in hard_pairs()]
)
def test_auto_agrees_with_pot_on_split_pixels(a, b, splits):
    plan, theirs = in_pixels(a, b), split_distance(a, b, splits)
    assert plan.bounds[0] <= theirs
    assert_allclose(plan.distance, theirs, rtol=0.01)


def test_noise_agrees_with_pot_in_the_limit_of_small_pixels():
    a, b = np.random.default_rng(2).random((2, 8, 8))
    coarse, fine = (split_distance(a, b, splits) ** 2 for splits in (2, 4))
    assert_allclose(in_pixels(a, b).distance, (fine + (fine - coarse) / 3) ** 0.5, rtol=0.01)


def test_separate_shapes_that_move_by_less_than_a_pixel():
    """They move towards each other, so the marginals and the mean see too little of it."""
    a, b = np.zeros((2, 12, 30))
    line, moved = [0, 1, 1, 1, 1, 1, 1, 0], [0, 0.8, 1, 1, 1, 1, 1, 0.2]
    a[2:10, 3:9], a[2:10, 20:26] = np.c_[line], np.c_[moved]
    b[2:10, 3:9], b[2:10, 20:26] = np.c_[moved], np.c_[line]
    plan, distance = in_pixels(a, b), product_distance([np.array(line)], [np.array(moved)], [8])
    assert plan.bounds[0] <= distance * (1 + 1e-4)
    assert_allclose(plan.distance, distance, rtol=0.01)


@pytest.mark.parametrize("method", ["back-and-forth", "simplex", "separable"])
@pytest.mark.parametrize("order", [1, -1])
def test_every_attribute_of_a_stretched_box(method, order):
    """Along an axis x goes to offset + stretch x, for which all is known in closed form."""
    boxes = [np.array([[2, 1], [8, 13]]), np.array([[10, 8], [20, 12]])][::order]

    def filled(box):
        edges = [np.clip(np.arange(n + 1), *ends) for n, ends in zip((20, 14), box.T, strict=True)]
        return np.outer(*map(np.diff, edges)) / np.prod(box[1] - box[0]) / 2

    a, b, half = map(filled, (*boxes, sum(boxes) / 2))
    plan = im.optimal_transport(a, b, extent=[(0, 40), (14, 0)], steps=3, method=method)
    plan = pickle.loads(pickle.dumps(plan))
    assert plan.method == method
    assert "frames" not in vars(plan)
    assert np.abs(plan.at(0.5) - half).sum() * 2 < 0.06

    centres = np.moveaxis(np.indices(a.shape), 0, -1) + 0.5
    low, high = (boxes[1] - boxes[0]) * (2, -1)
    moves = low + (high - low) * (centres - boxes[0][0]) / np.diff(boxes[0], axis=0)
    assert_allclose(plan.displacement, moves * (a > 0)[..., None], rtol=0, atol=0.25)
    assert_allclose(plan.cost, np.sum(low**2 + low * high + high**2) / 3, rtol=2e-3)
    assert_allclose(plan.momentum.sum(axis=(1, 2)) * 2, [(low + high) / 2] * 3, rtol=0, atol=0.02)

    # The potential's slope is -2 moves, and outside the box mass goes to the nearest end.
    lands = np.clip(centres + moves / (2, -1), *boxes[1])
    slopes = 2 * (centres - lands) * (4, 1)
    profiles = [cumulative_trapezoid(s, initial=0) for s in (slopes[:, 0, 0], slopes[0, :, 1])]
    potential = np.add.outer(*profiles)
    potential -= np.average(potential, weights=a)
    assert_allclose(plan.potential, potential, rtol=0, atol=0.01 * np.ptp(potential))


@pytest.mark.parametrize("method", ["auto", "simplex"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_potential_is_the_gradient_of_the_cost(method, order):
    pair = np.tri(10, 12) * (np.arange(12) > 1), np.pad(disc_pair((6, 6))[1], [(4, 0), (6, 0)])
    a, b = pair[::order]
    a, options = a / a.sum(), {"extent": [(0, 3), (0, 2)], "method": method}
    potential = im.optimal_transport(a, b, **options).potential
    for slope in (np.linspace(-1, 1, 10)[:, None], np.cos(np.arange(12) / 2)):
        change = a * (slope - np.sum(a * slope))
        less, more = (im.optimal_transport(a + h * change, b, **options).cost for h in (-0.1, 0.1))
        assert_allclose(np.sum(potential * change), (more - less) / 0.2, rtol=0.05)


def test_a_moved_disc_stays_sharp():
    x, y = np.indices((64, 64)) + 0.5
    a, half, b = (1.0 * (np.hypot(x - c, y - c) < r) for c, r in ((16, 8), (28, 12), (40, 16)))
    frame = im.optimal_transport(a, b).at(0.5)
    assert np.abs(frame - half / half.mean()).mean() < 0.12
    assert frame.max() < 1.1 / half.mean()


def test_a_shift_in_three_dimensions_is_rigid():
    shift = (0.21, -0.1, 0.17)
    plan = im.optimal_transport(*shifted_bumps((17, 20, 15), shift), extent=[(0, 1)] * 3)
    assert_allclose(plan.distance, np.linalg.norm(shift), rtol=0.01)
    misses = np.linalg.norm(plan.displacement - shift, axis=-1)
    assert np.average(misses, weights=plan.at(0)) < 0.01


@given(st.integers(0, 999), st.lists(st.integers(1, 11), min_size=2, max_size=3))
def test_the_c_transform_against_all_pairs(seed, shape):
    random = np.random.default_rng(seed)
    potential, masses = 5 * random.normal(size=shape), 1.0 * (random.random(shape) < 0.4)
    masses.flat[-1], spacing = 1.0, random.uniform(0.2, 3, len(shape))
    cells = np.argwhere(np.ones(shape)) * spacing
    costs = np.square(cells[:, None] - cells).sum(axis=-1) / 2 + potential.ravel()
    expected = -costs[:, masses.ravel() > 0].min(axis=1)
    assert_allclose(conjugate(potential, masses, spacing).ravel(), expected, rtol=0, atol=1e-11)


@given(st.integers(0, 999), st.sampled_from([0.1, 1.0, 10.0]))
def test_the_dual_on_a_line_against_sampling(seed, roughness):
    random = np.random.default_rng(seed)
    potential, masses = roughness * random.normal(size=(1, 7)), random.random((1, 6))
    x, y = (np.arange(600) + 0.5) / 100, np.linspace(0, 6, 601)
    least = np.min((x[:, None] - y) ** 2 + np.interp(y, np.arange(7), potential[0]), axis=1)
    moved = np.zeros((1, 7))
    found = integrate_lines(0, 1, potential, masses, moved)
    assert_allclose(found, least @ masses[0].repeat(100) / 100, rtol=0, atol=4e-4)
    assert_allclose(moved.sum(), masses.sum(), rtol=1e-12)


@pytest.mark.parametrize("p", [1, 1.5])
def test_other_exponents_split_small_inputs(p):
    a = np.zeros((32, 16))
    a[8, 4:12] = 1
    plan = in_pixels(a, np.roll(a, 1, axis=0), p=p, steps=5)
    assert_allclose(plan.distance, 1, rtol=0.02)
    assert_allclose(plan.frames.sum(axis=(1, 2)), 1, rtol=1e-12)
    assert_allclose(plan.momentum.sum(axis=(1, 2)).mean(axis=0), (1, 0), rtol=0, atol=0.01)
    assert_allclose(plan.displacement, a[..., None] * (1, 0), rtol=0, atol=0.05)


def test_other_exponents_warn_of_features_that_stay_thin():
    with pytest.warns(UserWarning, match="too thin for the grid"):
        im.optimal_transport(np.eye(70), np.eye(70, k=2), p=1)
