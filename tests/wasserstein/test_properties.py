"""What holds for every pair of densities."""

import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isomass as im
from isomass.gallery.densities import disc_pair

METHODS = ["admm", "newton", "sqp"]
admm = partial(im.optimal_transport, method="admm")
exponents = st.sampled_from([1.0, 1.3, 2.0])


@st.composite
def pairs(draw, floor=0.0):
    """Rough densities, half of whose cells hold only `floor`."""
    axes = draw(st.integers(1, 3))
    shape = draw(st.tuples(*[st.integers(1, (40, 9, 5)[axes - 1])] * axes))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    a, b = floor + np.maximum(random.normal(size=(2, *shape)), 0)
    a.flat[0] = b.flat[-1] = 1.0
    return a, b


def assert_is_a_path(plan, a, b):
    cell = max(a.shape) ** -float(a.ndim)
    assert plan.frames.min() >= 0
    masses = plan.frames.reshape(len(plan.frames), -1).sum(axis=1) * cell
    np.testing.assert_allclose(masses, 1, rtol=1e-13)
    for frame, given_end in ((plan.frames[0], a), (plan.frames[-1], b)):
        np.testing.assert_allclose(frame, given_end / (given_end.sum() * cell), rtol=1e-14)
    assert plan.momentum.shape == (len(plan.frames) - 1, *a.shape, a.ndim)
    ends = np.moveaxis(np.indices(a.shape), 0, -1) + 0.5 + plan.displacement * max(a.shape)
    assert ends.min() >= -1e-9
    assert (ends <= np.add(a.shape, 1e-9)).all()


@given(pairs(), exponents, st.integers(3, 9))
def test_frames_are_densities_from_a_to_b(pair, p, steps):
    for method in ("admm", "exact") if pair[0].ndim == 1 else ("admm",):
        assert_is_a_path(
            im.optimal_transport(*pair, p=p, steps=steps, method=method, tol=1e-3), *pair
        )


@settings(max_examples=5)
@given(
    pairs().filter(lambda pair: pair[0].ndim == 2), st.sampled_from(["back-and-forth", "simplex"])
)
def test_so_are_those_of_maps_and_couplings(pair, method):
    plan, back = (
        im.optimal_transport(*each, steps=2, method=method, tol=0.5) for each in (pair, pair[::-1])
    )
    assert_is_a_path(plan, *pair)
    assert plan.bounds[0] <= plan.distance <= plan.bounds[1]
    assert (back.distance, back.bounds) == (plan.distance, plan.bounds)


@given(pairs(floor=0.2), st.sampled_from(METHODS[1:]), st.sampled_from(["gmres", "cg"]))
def test_so_are_those_of_the_papers_scheme(pair, method, linear_solver):
    plan = im.optimal_transport(*pair, steps=4, method=method, linear_solver=linear_solver)
    assert_is_a_path(plan, *pair)


@settings(max_examples=12)
@given(pairs(floor=0.01), exponents)
def test_swapping_mirroring_and_transposing_keep_the_distance(pair, p):
    a, b = pair
    plan, back = admm(a, b, p=p), admm(b, a, p=p)
    assert back.distance == pytest.approx(plan.distance, rel=1e-6)
    np.testing.assert_allclose(
        back.frames[::-1], plan.frames, rtol=0, atol=1e-6 * plan.frames.max()
    )
    turned = admm(a[::-1].T, b[::-1].T, p=p)
    assert turned.distance == pytest.approx(plan.distance, rel=1e-4)


@pytest.mark.parametrize("method", [*METHODS, "auto", "back-and-forth", "simplex"])
def test_identical_inputs_are_no_distance_apart(method):
    a = disc_pair((9, 7))[0]
    plan = im.optimal_transport(a, a * 0.3, method=method)
    assert plan.distance == 0
    assert not plan.displacement.any()
    assert_is_a_path(plan, a, a)


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_change_has_a_distance_in_proportion(method):
    a, change = 0.5 + np.random.default_rng(0).random((2, 9, 12))
    small, tiny = (im.optimal_transport(a, a + h * change, method=method) for h in (1e-4, 1e-8))
    assert tiny.distance == pytest.approx(1e-4 * small.distance, rel=1e-3)


def test_a_difference_that_coarse_grids_cannot_see():
    a = np.arange(40) % 2
    assert 0.5 / 40 < im.optimal_transport(a, 1 - a, method="admm").distance < 2 / 40


@pytest.mark.parametrize(("method", "p"), [("admm", 1.5), ("admm", 2), ("auto", 1), ("auto", 2)])
def test_extent_sets_the_units_and_the_directions(method, p):
    a, b = disc_pair((10, 5))
    unit = im.optimal_transport(a, b, p=p, method=method)
    plan = im.optimal_transport(a, b, p=p, method=method, extent=[(1e6, 1e6 + 30), (15, 0)])
    assert plan.distance == pytest.approx(30 * unit.distance)
    np.testing.assert_allclose(plan.frames * 30**2, unit.frames, rtol=1e-12)
    np.testing.assert_allclose(plan.displacement, unit.displacement * (30, -30), rtol=0, atol=1e-9)
    np.testing.assert_allclose(plan.momentum * 30**2, unit.momentum * (30, -30), rtol=0, atol=1e-9)


def test_types_and_masses_do_not_matter():
    a, b = disc_pair((8, 8))
    distance = im.optimal_transport(a, b).distance
    for pair in ((a.astype(np.uint8), b.astype(np.float32)), (a * 1e-300, (b * 1e307).tolist())):
        assert im.optimal_transport(*pair).distance == pytest.approx(distance, rel=1e-10)
    np.testing.assert_array_equal((a, b), disc_pair((8, 8)))


def test_threads_do_not_change_a_bit():
    plans = []
    for threads in (1, 3):
        im.set_threads(threads)
        plans.append(admm(*disc_pair((50, 45)), steps=32, tol=1e-2))
    assert plans[0].cost == plans[1].cost
    np.testing.assert_array_equal(plans[0].frames, plans[1].frames)
    np.testing.assert_array_equal(plans[0].displacement, plans[1].displacement)


def test_nor_of_back_and_forth():
    plans = []
    for threads in (1, 3):
        im.set_threads(threads)
        plans.append(im.optimal_transport(*disc_pair((300, 40)), extent=[(0, 7), (0, 1)]))
    assert (plans[0].cost, plans[0].bounds) == (plans[1].cost, plans[1].bounds)


def test_a_plan_interpolates_prints_and_pickles():
    plan = pickle.loads(
        pickle.dumps(im.optimal_transport([3, 1, 0], [0, 1, 1], steps=4, method="admm"))
    )
    np.testing.assert_array_equal([plan.at(t) for t in plan.times], plan.frames)
    np.testing.assert_allclose(
        plan.at(0.3), 0.8 * plan.frames[1] + 0.2 * plan.frames[2], rtol=1e-12
    )
    assert repr(plan).startswith(f"TransportPlan(distance={plan.distance:.6g}, ")
    with pytest.raises(im.InputError, match="between 0 and 1"):
        plan.at(1.01)


def test_a_plan_does_not_keep_the_extent_of_its_caller():
    extent = np.array([[0.0, 3.0]])
    plan = im.optimal_transport([3, 1, 0], [0, 1, 1], steps=4, extent=extent)
    extent *= 2
    assert plan.extent.tolist() == [[0, 3]]
