"""The compiled parts, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy.optimize import minimize

from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.paper_cost import PaperCost
from isomass.wasserstein.pointwise import StepSizes, relax
from isomass.wasserstein.poisson import Projector
from isomass.wasserstein.schur import conjugate_gradients

GRID = StaggeredGrid(3, (5, 4), (1.0, 0.3))


@pytest.mark.parametrize("grid", [GRID, StaggeredGrid(2, (3, 256), (0.1, 1.0))])
def test_projection_removes_the_divergence(grid):
    path = np.random.default_rng(0).normal(size=grid.free.shape) * grid.free
    assert np.abs(grid.divergence(path)).max() > 1
    Projector(grid, np.array([7.0, 1.0, 0.5])).project(path)
    terms = [np.diff(grid.staggered(path, k), axis=k) * grid.rates[k] for k in range(3)]
    np.testing.assert_allclose(sum(terms), 0, rtol=0, atol=1e-9)


def test_conjugate_gradients_invert_the_weighted_laplacian():
    random = np.random.default_rng(0)
    conductance, potential = 0.1 + random.random(GRID.free.shape), random.random(GRID.size)
    flux = np.zeros_like(conductance)
    GRID.add_gradient(flux, potential, -1.0)
    found, _ = conjugate_gradients(GRID, conductance, GRID.divergence(conductance * flux), 1e-12)
    assert np.ptp(found - potential) < 1e-9


@pytest.mark.parametrize("p", [1.2, 2.0])
def test_derivatives_of_the_papers_cost(p):
    random = np.random.default_rng(0)
    path, change = random.normal(size=(2, *GRID.free.shape)) * GRID.free
    path[0] = 1 + random.random(path.shape[1])
    before, here, after = (PaperCost(GRID, path + h * change, p, 0.1) for h in (-1e-6, 0, 1e-6))
    assert np.vdot(here.gradient, change) == pytest.approx((after.value - before.value) / 2e-6)
    curvature = (after.gradient - before.gradient) / 2e-6
    np.testing.assert_allclose(here.hessian(0.0)(change), curvature, rtol=0, atol=1e-6)


@pytest.mark.parametrize("p", [1.0, 1.1, 1.6, 2.0])
@pytest.mark.parametrize(
    "wanted",
    [(1.0, 2.0, 0.9, -1.3), (-0.8, 1.0, 2.0, 1.0), (-0.2, -0.1, 3.0, 2.0), (-2, -3, 0.1, 0)],
)
def test_proximal_map_of_one_cell(p, wanted):
    sigma, tau = 1.5, 0.4

    def objective(z):
        cost = np.mean(z[2:] ** 2) ** (p / 2) / max(z[:2].mean(), 1e-12) ** (p - 1)
        return cost + np.sum((z - wanted) ** 2 / [sigma, sigma, tau, tau]) / 4

    bounds = [(0, None)] * 2 + [(None, None)] * 2
    best = minimize(objective, np.ones(4), method="SLSQP", bounds=bounds, tol=1e-14).x
    path = best.reshape(2, 2) + 0.05
    copies = (2 * path - np.reshape(wanted, (2, 2)))[..., None]
    before = copies.copy()
    relax(0, 1, copies, path, np.array([1, 1]), p, StepSizes(sigma, tau, 1.0, 1.0))
    found = (copies - before).ravel() + path.ravel()
    assert found[:2].min() > -1e-15
    assert objective(found) <= objective(best) + 1e-9
