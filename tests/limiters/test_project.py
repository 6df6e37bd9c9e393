import clarabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import isomass as im


def problem(seed, n=40):
    rng = np.random.default_rng(seed)
    lower, weights = rng.normal(size=n), rng.random(n) + 0.01
    upper = lower + rng.random(n) * (rng.random(n) < 0.8)
    return rng.normal(size=n), lower, upper, weights @ rng.uniform(lower, upper), weights


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_a_general_qp_solver(seed):
    values, lower, upper, total, weights = problem(seed)
    n, settings = len(values), clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-13, 1e-13
    rows = sparse.csc_matrix(np.vstack([weights, np.eye(n), -np.eye(n)]))
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * n)]
    cost = sparse.csc_matrix(np.diag(weights)), -weights * values
    best = clarabel.DefaultSolver(*cost, rows, np.r_[total, upper, -lower], cones, settings).solve()
    assert_allclose(im.project(values, lower, upper, total, weights), best.x, rtol=0, atol=1e-7)


@given(
    arrays(float, (4, 12), elements=st.floats(-1e6, 1e6, width=32)),
    st.floats(0, 1),
    st.sampled_from([1e-30, 1, 1e30]),
)
def test_keeps_bounds_and_total_and_is_one_shift(table, share, scale):
    values, (lower, upper), weights = (
        table[0] * scale,
        np.sort(table[1:3], axis=0) * scale,
        np.abs(table[3]),
    )
    total = weights @ (lower + share * (upper - lower))
    try:
        x = im.project(values, lower, upper, total, weights)
    except im.InputError:  # The sum above may round to just outside.
        assert min(share, 1 - share) < 1e-9
        return
    assert ((lower <= x) & (x <= upper)).all()
    assert abs(weights @ x - total) <= 1e-13 * (weights @ np.abs(x))
    shifts = x - values
    assert (
        shifts[x > lower].max(initial=-np.inf)
        <= shifts[x < upper].min(initial=np.inf) + 1e-8 * scale
    )


def test_every_cell_at_a_bound():
    assert_allclose(im.project([-5, -5, 7, 7], 0, 1, 2.5), [0.25, 0.25, 1, 1], rtol=1e-12)
    assert_array_equal(im.project([3, 4], [1, 2], [1, 2], 3), [1, 2])
    assert_allclose(im.project([1e12, 1e12 + 0.25], 0, 1, 0.7), [0.225, 0.475], rtol=1e-12)


def test_open_bounds_shapes_and_untouched_inputs():
    values = np.array([[1.0, -2.0], [3.0, 0.0]])
    assert_allclose(im.project(values, None, None, 6), values + 1, rtol=1e-12)
    assert_allclose(im.project(values, 0, np.inf, 2), [[0, 0], [2, 0]], rtol=1e-12)
    assert_array_equal(values, [[1, -2], [3, 0]])


def test_a_long_sum_stays_exact():
    values, lower, upper, total, weights = problem(0, 300_000)
    x = im.project(values, lower, upper, total, weights)
    assert abs(np.sum(weights * x) - total) <= 1e-14 * (weights @ np.abs(x))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], 0, 1, 3), "cannot hold the mass.*no room for 1"),
        (([0, 0], 1, 2, 1), "cannot hold the mass.*a further 1"),
        (([0, 0], [0, 2], 1, 1), "index 1"),
        (([0, np.nan], 0, 1, 1), "finite"),
        (([0, 0], np.nan, 1, 1), "no value lies between"),
        (([0, 0], [0, 0, 0], 1, 1), "shape"),
        (([0, 0], 0, 1, np.inf), "total"),
        (([0, 0], 0, 1, 1, [1, -1]), "negative"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(im.InputError, match=message):
        im.project(*arguments)


def test_the_round_off_of_a_long_sum_does_not_shift_a_constant():
    values = np.full(512, 1.1)
    found = im.project(values, 0, None, 1.1 * 512 / 900, weights=1 / 900)
    assert_array_equal(found, values)
