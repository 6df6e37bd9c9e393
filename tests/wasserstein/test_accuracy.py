"""The distance, the path and the displacement, against answers found in other ways."""

import numpy as np
import ot
import pytest
from wasserstein.references import conic_cost, distance_on_a_line, quantiles

import isomass as im
from isomass.gallery.densities import disc_pair, shifted_bumps

SHIFT = (0.3, 0.2)


@pytest.fixture(scope="module")
def bump_plans():
    return {
        n: im.optimal_transport(*shifted_bumps((n, n), SHIFT), method="admm") for n in (16, 32, 64)
    }


@pytest.mark.parametrize("linear_solver", ["gmres", "cg"])
@pytest.mark.parametrize("method", ["sqp", "newton"])
@pytest.mark.parametrize(
    ("contrast", "steps", "cost", "papers_count"),
    [(10, 10, 0.093603111, 16), (100, 8, 0.249554483, 28)],
)
def test_costs_of_the_papers_scheme(contrast, steps, cost, papers_count, method, linear_solver):
    """The costs are Clarabel's, for the same discrete problem."""
    a, b = disc_pair((16, 16), contrast)
    plan = im.optimal_transport(a, b, steps=steps, method=method, linear_solver=linear_solver)
    assert plan.cost == pytest.approx(cost, rel=1e-6)
    assert method == "sqp" or plan.iterations <= papers_count


def test_newton_is_quick_from_a_coarser_grid():
    plan = im.optimal_transport(*disc_pair((32, 32), 100), steps=16, method="newton")
    assert plan.iterations <= 12


@pytest.mark.parametrize("shape", [(24,), (7, 9), (4, 3, 5)])
@pytest.mark.parametrize("empty_share", [0.0, 0.6])
def test_admm_finds_the_minimum_of_its_cost(shape, empty_share):
    a, b = np.maximum(np.random.default_rng(1).random((2, *shape)) - empty_share, 0)
    cost = conic_cost(a, b, steps=5)
    assert im.optimal_transport(a, b, steps=5, method="admm").cost == pytest.approx(cost, rel=2e-4)
    tight = im.optimal_transport(a, b, steps=5, method="admm", tol=1e-6)
    assert tight.cost == pytest.approx(cost, rel=3e-6)


@pytest.mark.parametrize(
    ("method", "p"),
    [("admm", p) for p in (1, 1.01, 1.2, 1.5, 2)]
    + [("newton", p) for p in (1.01, 1.5, 2)]
    + [("sqp", p) for p in (1.5, 2)],
)
def test_closed_form_on_a_line(method, p):
    errors = []
    for n in (40, 80):
        x = (np.arange(n) + 0.5) / n
        a = 0.1 + np.exp(-(((x - 0.4) / 0.1) ** 2))
        b = 0.1 + np.exp(-(((x - 0.2) / 0.08) ** 2)) + np.exp(-(((x - 0.75) / 0.12) ** 2))
        plan = im.optimal_transport(a, b, p=p, steps=n // 4, method=method)
        errors.append(abs(plan.distance / distance_on_a_line(a, b, p) - 1))
    assert errors[1] < min(errors[0] / 3, 0.007)
    ends = quantiles(b, (np.cumsum(a) - a / 2) / a.sum())
    np.testing.assert_allclose(x + plan.displacement[:, 0], ends, rtol=0, atol=2e-3)


def test_continuation_down_to_the_last_p():
    a, b = disc_pair((12, 12))
    sqp, newton = (im.optimal_transport(a, b, p=1.01, method=name) for name in ("sqp", "newton"))
    assert sqp.cost == pytest.approx(newton.cost, rel=1e-5)
    assert sqp.cost == pytest.approx(
        im.optimal_transport(a, b, p=1.01, method="admm").cost, rel=2e-3
    )


def test_distance_of_a_shift_converges_at_second_order(bump_plans):
    errors = [abs(plan.distance / np.hypot(*SHIFT) - 1) for plan in bump_plans.values()]
    assert errors[-1] < 0.006
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 1.75


def test_a_shifted_bump_moves_rigidly(bump_plans):
    plan = bump_plans[64]
    a = plan.frames[0]
    misses = np.linalg.norm(plan.displacement - SHIFT, axis=-1)
    assert np.average(misses, weights=a) < 1e-3
    assert misses[a > 0.01 * a.max()].max() < 1 / 64
    assert not plan.displacement[a == 0].any()
    np.testing.assert_allclose(plan.momentum.mean(axis=(1, 2)), [SHIFT] * 32, rtol=0, atol=2e-3)
    centred = shifted_bumps((64, 64), (0, 0))[0]
    assert np.abs(plan.at(0.5) - centred / centred.mean()).mean() < 0.03


def test_a_shift_in_three_dimensions():
    shift = (0.2, -0.1, 0.15)
    plan = im.optimal_transport(
        *shifted_bumps((17, 20, 15), shift), extent=[(0, 1)] * 3, method="admm", tol=1e-3
    )
    assert plan.distance == pytest.approx(np.linalg.norm(shift), rel=0.08)
    mean = np.average(plan.displacement.reshape(-1, 3), axis=0, weights=plan.frames[0].ravel())
    np.testing.assert_allclose(mean, shift, rtol=0, atol=5e-3)


def test_agreement_with_pot_improves_with_the_grid():
    misses = []
    for n in (8, 16, 32):
        a, b = disc_pair((n, n))
        centres = np.indices((n, n)).reshape(2, -1).T / n
        exact = ot.emd2(a.ravel() / a.sum(), b.ravel() / b.sum(), ot.dist(centres, centres))
        misses.append(abs(im.optimal_transport(a, b, method="admm").cost / exact - 1))
    assert misses[0] > 1.5 * misses[1] > 1.5**2 * misses[2]
    assert misses[2] < 0.04
