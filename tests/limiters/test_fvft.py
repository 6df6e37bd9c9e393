"""The flux limiter and its two solvers, against Clarabel and against its own promises."""

from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice
from unittest.mock import Mock, patch

import clarabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import isomass as im
from isomass.gallery import fields, meshes, motions
from isomass.limiters import fvft
from isomass.limiters.fvft import active_set, coleman_li, interior
from isomass.limiters.problem import LimiterProblem
from isomass.linalg import cholesky
from isomass.linalg.dissection import graph_of

both_solvers = pytest.mark.parametrize("solver", ["newton", "coleman-li"])
seeds = st.integers(0, 2**32)


def grid_pairs(*shape):
    cells = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    lines = [np.moveaxis(cells, axis, 0) for axis in range(len(shape))]
    return np.vstack([np.column_stack([a[:-1].ravel(), a[1:].ravel()]) for a in lines])


def pairs_of(mesh):
    """The cells that share a face, as a remap onto the mesh itself lists them."""
    return np.array(im.remap(mesh, mesh, np.ones(mesh.shape)).faces)


def gains_matrix(pairs, count):
    faces = np.repeat(np.arange(len(pairs)), 2)
    signs = np.tile([-1.0, 1.0], len(pairs))
    return sparse.csr_array((signs, (pairs.ravel(), faces)), (count, len(pairs)))


def optimum(values, lower, upper, weights, pairs):
    """The primal problem, by Clarabel's interior-point method."""
    matrix = gains_matrix(pairs, len(values))
    least, most = weights * (lower - values), weights * (upper - values)
    unit = np.abs(np.clip(0, least, most)).max() or 1.0
    level = least == most
    # The equations of a part with no room at all are dependent, which blunts Clarabel: drop one.
    _, parts = connected_components(matrix @ matrix.T)
    spare = np.unique(parts, return_index=True)[1][np.bincount(parts, ~level) == 0]
    least[spare], most[spare], level[spare] = -np.inf, np.inf, False
    below, above = ~level & np.isfinite(least), ~level & np.isfinite(most)
    rows = sparse.vstack([matrix[level], -matrix[below], matrix[above]], format="csc")
    ends = np.concatenate([least[level], -least[below], most[above]]) / unit
    cones = [clarabel.ZeroConeT(level.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    squares = sparse.eye_array(len(pairs), format="csc")
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    for fraction in (0.99, 0.8):  # Its long steps stall on one problem in hundreds.
        settings.max_step_fraction = fraction
        found = clarabel.DefaultSolver(
            squares, np.zeros(len(pairs)), rows, ends, cones, settings
        ).solve()
        if str(found.status) == "Solved":
            break
    assert str(found.status) == "Solved"
    return values + unit * (matrix @ np.array(found.x)) / weights


def limited(values, lower, upper, weights, pairs, solver="newton", cache=None):
    problem = LimiterProblem(values.copy(), lower, upper, weights, np.array([weights @ values]))
    return fvft.redistribute(problem, pairs, solver, cache), problem.values


def random_problem(seed):
    """A feasible problem, with plateaus, open bounds, repeated pairs and several parts."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 60)
    pairs = rng.integers(0, count, (rng.integers(1, 3 * count), 2), dtype=np.int32)
    weights, inside = rng.uniform(0.1, 1, count), rng.normal(size=count)
    rooms = rng.exponential(10 ** rng.uniform(-2, 0), (2, count))
    rooms[:, rng.random(count) < rng.random()] = 0
    rooms[rng.random((2, count)) < 0.1 * rng.integers(2)] = np.inf
    values = inside + gains_matrix(pairs, count) @ rng.normal(size=len(pairs)) / weights
    return values, inside - rooms[0], inside + rooms[1], weights, pairs


def checked_remap(source, target, values, solver):
    ours = im.remap(source, target, values, method="fvft", solver=solver)
    free = im.remap(source, target, values, method="none").values
    arrays = (array.ravel() for array in (free, ours.lower, ours.upper, target.volumes))
    np.testing.assert_allclose(
        ours.values.ravel(), optimum(*arrays, pairs_of(target)), rtol=0, atol=1e-7
    )
    assert (ours.lower <= ours.values).all() and (ours.values <= ours.upper).all()
    assert ours.mass_after == pytest.approx(ours.mass_before, rel=1e-13)
    return ours


def remap_case(name):
    if name == "unrelated":
        source, target = meshes.voronoi(150), meshes.delaunay(250)
        return source, target, fields.shock(*source.centroids.T)
    if name in ("line", "solid"):
        dim, n = (1, 30) if name == "line" else (3, 5)
        source, target = im.Mesh.grid((n,) * dim), im.Mesh.grid((n + 2,) * dim)
        return source, target, 1.0 * (source.centroids.sum(axis=-1) < 0.4 * dim)
    source = im.Mesh.grid((20, 20))
    values = getattr(fields, name)(*np.moveaxis(source.centroids, -1, 0))
    return source, source.moved(motions.random(source.points, 20)), values


@pytest.mark.parametrize("solver", ["newton", "coleman-li", "interior"])
@given(seeds)
def test_any_graph_gets_the_optimum_its_bounds_and_each_part_its_mass(solver, seed):
    problem = values, lower, upper, weights, pairs = random_problem(seed)
    with patch.dict(
        fvft.limiter._SOLVERS, interior=lambda *args: interior.iterates(*args[:2], 1.0)
    ):
        _, ours = limited(*problem, solver)
    matrix = gains_matrix(pairs, len(values))
    _, parts = connected_components(matrix @ matrix.T)
    np.testing.assert_allclose(ours, optimum(*problem), rtol=0, atol=1e-5)
    np.testing.assert_allclose(ours, np.clip(ours, lower, upper), rtol=0, atol=1e-13)
    np.testing.assert_allclose(np.bincount(parts, weights * (ours - values)), 0, rtol=0, atol=1e-9)


@both_solvers
@given(seeds, st.sampled_from([1e-30, 1e30]), st.sampled_from([1e-30, 1.0, 1e30]))
def test_units_sign_and_numbering_do_not_matter(solver, seed, scale, volume):
    problem = values, lower, upper, weights, pairs = random_problem(seed)
    order = np.random.default_rng(seed).permutation(len(values))
    flipped = (-scale * array[order] for array in (values, upper, lower))
    renumbered = np.argsort(order).astype(np.int32)[pairs]
    _, other = limited(*flipped, volume * weights[order], renumbered, solver)
    np.testing.assert_allclose(
        -other / scale, limited(*problem, solver)[1][order], rtol=0, atol=1e-8
    )


@both_solvers
@pytest.mark.parametrize("name", ["peak", "shock", "combo", "line", "solid", "unrelated"])
def test_remap_reaches_the_optimum_in_a_few_steps(solver, name):
    steps = checked_remap(*remap_case(name), solver).iterations
    assert 1 <= steps <= (5 if solver == "newton" else 12)


@pytest.mark.parametrize("field", [fields.sine, fields.peak, fields.shock])
def test_the_published_steps_seldom_need_the_safeguard(field, monkeypatch):
    monkeypatch.setattr(active_set, "iterates", Mock(wraps=active_set.iterates))
    mesh, steps = im.Mesh.grid((12, 12)), 0
    values = field(*np.moveaxis(mesh.centroids, -1, 0))
    for points in motions.cycle("tensor", 12, 60):
        old, mesh = mesh, mesh.moved(points)
        result = checked_remap(old, mesh, values, "coleman-li")
        values, steps = result.values, steps + result.iterations
    assert steps >= 60 and active_set.iterates.call_count <= 6


def test_the_safeguard_leaves_a_root_with_negative_multipliers(monkeypatch):
    # Filling the first cell is enough to drain the second, which must then leave its bound.
    problem = np.array([-4.0, 9, 0.5]), np.array([0.0, -np.inf, 0]), np.array([9.0, 8, 9])
    problem = (*problem, np.ones(3), grid_pairs(3))
    np.testing.assert_allclose(limited(*problem, "coleman-li")[1], [0, 5, 0.5], rtol=0, atol=1e-10)
    monkeypatch.setitem(
        fvft.limiter._SOLVERS,
        "coleman-li",
        lambda dual, _, start: cycle(islice(coleman_li.published(dual, start), 10)),
    )
    with pytest.raises(im.ConvergenceError):
        limited(*problem, "coleman-li")


@both_solvers
def test_a_part_without_room_keeps_its_mass_and_spoils_no_other(solver):
    values, upper = np.array([3.0, 1, 1e-20, 5e-20, 7]), np.array([1.0, 1, 9e-20, 4e-20, 1])
    pairs = np.array([[0, 1], [2, 3], [4, 4]], np.int32)
    _, ours = limited(values, np.zeros(5), upper, np.ones(5), pairs, solver)
    np.testing.assert_allclose(ours, [2, 2, 2e-20, 4e-20, 7], rtol=1e-12)


def test_bounds_that_cannot_hold_the_mass_are_refused():
    with pytest.raises(im.InputError, match="cannot hold"):
        im.remap(*remap_case("shock"), method="fvft", bounds=(0, 1.2))


def test_round_off_on_a_plateau_takes_no_step():
    ones = np.ones(9)
    values = ones + np.arange(-4, 5) * 1e-16
    assert limited(values, ones, ones, ones, grid_pairs(3, 3))[0] == 0


def test_mass_spreads_over_thousands_of_cells():
    values, ones = np.zeros(8001), np.ones(8001)
    values[4000] = 5001
    steps, ours = limited(values, 0 * ones, ones, ones, grid_pairs(8001))
    np.testing.assert_allclose(ours, np.abs(np.arange(-4000, 4001)) <= 2500, rtol=0, atol=1e-6)
    assert steps <= 70


@pytest.mark.parametrize("seed", range(4))
def test_rough_values_under_tight_bounds_get_the_optimum(seed):
    rng, ones = np.random.default_rng(seed), np.ones(600)
    values = np.sin(np.arange(600) / 20) + rng.normal(size=600)
    rooms = 10 ** rng.uniform(-4, -1, (2, 600))
    problem = values, values.mean() - rooms[0], values.mean() + rooms[1], ones, grid_pairs(600)
    np.testing.assert_allclose(limited(*problem)[1], optimum(*problem), rtol=0, atol=1e-5)


def test_running_out_of_steps_raises(monkeypatch):
    monkeypatch.setattr(fvft.limiter, "_STEPS", 1)
    with pytest.raises(im.ConvergenceError, match="did not converge") as caught:
        im.remap(*remap_case("shock"), method="fvft", bounds=(1.4, 1.7))
    assert np.isfinite(caught.value.result).all()


@pytest.mark.parametrize("work", [np.inf, 0], ids=["factors", "multigrid"])
@pytest.mark.parametrize("shape", [(200,), (23, 17), (7, 8, 9)])
def test_solves_on_changing_subsets_agree_with_dense_ones(shape, work, monkeypatch):
    monkeypatch.setattr(cholesky, "_WORK", work)
    pairs, count, rng = grid_pairs(*shape), np.prod(shape), np.random.default_rng(0)
    graph = graph_of(pairs, count)
    matrix = gains_matrix(pairs, count)[graph.order]
    laplacian, held = (matrix @ matrix.T).toarray(), np.zeros(count, bool)
    factors = cholesky.Cholesky(graph)
    for share in (0.1, 0.9, 0.01, 0.01, 0.5):
        held ^= rng.random(count) < share
        right = held * rng.normal(size=count)
        shifts = np.where(held, share * (np.arange(count) % 50 == 0), np.inf)
        system = laplacian[held][:, held] + np.diag(shifts[held])
        expected, fresh = np.linalg.solve(system, right[held]), right.copy()
        factors.solve(shifts, right)
        cholesky.Cholesky(graph).solve(shifts, fresh)
        np.testing.assert_allclose(right[held], expected, rtol=0, atol=1e-9)
        np.testing.assert_array_equal(right, fresh)


def test_threads_that_share_a_graph_get_the_same_bits():
    source, target, values = remap_case("combo")
    remapper = im.Remapper(source, target, method="fvft")
    stack = [np.roll(values, k, axis=0) for k in range(8)]
    im.set_threads(1)
    alone = [remapper(field).values for field in stack]
    im.set_threads(3)
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal([r.values for r in pool.map(remapper, stack)], alone)


def test_a_cache_serves_equal_pairs_again_and_never_other_ones():
    pairs, cache = grid_pairs(5), {}

    def spread(pairs, count=5):
        ones = np.ones(count)
        return limited(2 * np.eye(count)[0], 0 * ones, ones, ones, pairs, cache=cache)[1].round(9)

    assert spread(pairs).tolist() == [1, 1, 0, 0, 0]
    factors = cache["factors"]
    assert spread(pairs.copy()).tolist() == [1, 1, 0, 0, 0] and cache["factors"] is factors
    pairs[0] = 0, 4
    assert spread(pairs).tolist() == [1, 0, 0, 0, 1]
    assert spread(pairs, 6).tolist() == [1, 0, 0, 0, 1, 0]
