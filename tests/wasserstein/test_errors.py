"""Bad input, and solvers that stop short."""

import numpy as np
import pytest

import isomass as im
from isomass.gallery.densities import disc_pair


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"a": [1, -2, 1]}, "a must not be negative, but holds -2 at index 1"),
        ({"b": [1, 1, np.nan]}, "b must be finite, but holds nan at index 2"),
        ({"a": [0, 0, 0]}, "a is zero everywhere"),
        ({"a": [1, 2]}, r"shape \(2,\).*shape \(3,\).*remap"),
        ({"a": []}, "none empty"),
        ({"a": np.ones((2,) * 4)}, "one, two or three axes"),
        ({"a": "cat.png"}, "real numbers"),
        ({"p": 0.9}, "at least 1"),
        ({"p": np.inf}, "finite"),
        ({"p": 0.9, "method": "admm"}, "between 1 and 2"),
        ({"p": 3, "method": "admm"}, "between 1 and 2"),
        ({"p": 3, "a": np.eye(2), "b": np.eye(2)}, "between 1 and 2"),
        ({"method": "exact", "a": np.eye(2), "b": np.eye(2)}, "needs one axis"),
        ({"method": "back-and-forth"}, "two or three axes"),
        ({"method": "back-and-forth", "p": 1.5, "a": np.eye(2), "b": np.eye(2)}, "needs p = 2"),
        ({"method": "simplex", "p": 1}, "needs p = 2"),
        ({"method": "simplex", "a": np.ones((200, 200)), "b": np.eye(200)}, "have 40,200"),
        ({"method": "separable", "a": np.eye(2), "b": np.eye(2)}, "product of profiles"),
        ({"p": 1, "method": "sqp"}, "use method 'admm'"),
        ({"a": [1, 0, 1], "method": "sqp"}, "zero at index 1.*use method 'admm'"),
        ({"b": [1, 1, 1e-30], "method": "newton"}, "all but zero at index 2"),
        ({"method": "sinkhorn"}, "method must be one of"),
        ({"steps": 1}, "steps must be a whole number of at least 2"),
        ({"steps": 10**12}, "GiB of memory.*fewer steps"),
        ({"extent": [(0, 1), (0, 1)]}, "extent"),
        ({"tol": 0}, "tol must be above zero"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"linear_solver": "cg"}, "belongs to methods"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(im.InputError, match=cause):
        im.optimal_transport(**{"a": [1, 2, 3], "b": [3, 2, 1], **arguments})


@pytest.mark.parametrize("method", ["admm", "newton", "sqp"])
def test_stopping_short_raises_with_the_last_iterate(method):
    with pytest.raises(im.ConvergenceError, match="after 2 iterations") as caught:
        im.optimal_transport(*disc_pair((8, 8)), method=method, max_iterations=2)
    assert caught.value.result.residual > 1e-4
    assert caught.value.result.frames.min() >= 0


@pytest.mark.parametrize("method", ["admm", "newton", "sqp"])
def test_a_tolerance_below_round_off_is_given_up_early(method):
    with pytest.raises(im.ConvergenceError, match="loosen tol") as caught:
        im.optimal_transport(*disc_pair((8, 8)), steps=4, method=method, tol=1e-30)
    assert caught.value.result.residual < 1e-11
    assert caught.value.result.iterations < (1000 if method == "admm" else 150)


def test_too_few_iterations_of_back_and_forth_raise_with_true_bounds():
    a, b = np.random.default_rng(0).random((2, 8, 8))
    with pytest.raises(im.ConvergenceError, match="after 1 iterations") as caught:
        im.optimal_transport(a, b, tol=1e-3, max_iterations=1)
    low, high = caught.value.result.bounds
    assert low < im.optimal_transport(a, b).distance < high


def test_a_distance_that_is_not_sure_says_so(monkeypatch):
    monkeypatch.setattr("isomass.wasserstein.back_and_forth._MOST_CELLS", 1)
    with pytest.warns(UserWarning, match="not sure that the distance is within 1 %") as caught:
        plan = im.optimal_transport(*np.random.default_rng(0).random((2, 6, 6, 6)))
    assert plan.residual > 0.01
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"weights": [1, -1]}, "weights must not be negative, but holds -1 at index 1"),
        ({"weights": [1, 2, 3]}, "length 3, and there are 2 densities"),
        ({"weights": 1}, "one for each"),
        ({"weights": [0, 0]}, "all zero"),
        ({"weights": [1, np.nan]}, "weights must be finite"),
        ({"densities": [[1, 2], np.eye(2)]}, "same dimension"),
        ({"densities": [[1, 2], [1, 2, 3]]}, r"densities\[1\] has shape \(3,\).*one grid"),
        ({"densities": [[1, 2], [1, -2]]}, r"densities\[1\] must not be negative"),
        ({"densities": []}, "empty"),
        ({"densities": 3}, "list of arrays"),
        ({"extent": [(0, 1), (0, 1)]}, "extent"),
    ],
)
def test_bad_input_to_a_barycenter_is_named(arguments, cause):
    with pytest.raises(im.InputError, match=cause):
        im.barycenter(**{"densities": [[1, 2], [2, 1]], **arguments})
