"""The default method keeps mass where it was. Overlaps and bounds are worked out here."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from shapes import boxes, cell_lists, chevrons, jittered, joined, linear, loose, mixed_solids, wavy

import isomass as im
from isomass.gallery.meshes import delaunay, voronoi

grid = im.Mesh.grid


def moved(mesh, size):
    return mesh, jittered(mesh, size, seed=5)


def patch(mesh):
    near = np.abs(mesh.points - 0.3).max(axis=1, keepdims=True) < 0.05
    return mesh, mesh.moved(np.where(near, jittered(mesh, 0.004).points, mesh.points))


BUILDERS = {
    "1D": lambda: (jittered(grid(40), 0.01), jittered(grid(90), 0.005, seed=1)),
    "1D swept": lambda: moved(grid(60), 0.005),
    "finer": lambda: (delaunay(250), voronoi(900)),
    "coarser": lambda: (voronoi(700), delaunay(300)),
    "window": lambda: (grid((22, 20)), grid((41, 37), [(0.013, 1.2), (0.3, 0.97)])),
    "concave": lambda: (chevrons(16), grid((31, 29))),
    "fused": lambda: moved(grid((24, 21)), 0.008),
    "polygons swept": lambda: moved(loose(grid((24, 21))), 0.008),
    "drifting": lambda: (mesh := grid((20, 20)), mesh.moved(mesh.points + 0.011)),
    "patch": lambda: patch(grid((48, 48))),
    "3D": lambda: (delaunay(500, 3), grid((9, 8, 7))),
    "3D swept": lambda: moved(mixed_solids(6, 0.02), 0.01),
}


@cache
def pair(name):
    return BUILDERS[name]()


@cache
def remapper(name, **options):
    return im.Remapper(*pair(name), **options)


@cache
def overlaps(name):
    """Target by source cells: whether their boxes overlap."""
    (low, high), (below, above) = map(boxes, pair(name))
    return (np.minimum(high, above[:, None]) > np.maximum(low, below[:, None])).all(axis=2)


@cache
def touching(name):
    """Source by source cells: whether they share a point."""
    source = pair(name)[0]
    corners = np.zeros((source.n_cells, len(source.points)), np.float32)
    for row, cell in zip(corners, cell_lists(source), strict=True):
        row[cell] = 1
    return corners @ corners.T > 0


@cache
def surroundings(name):
    """Pairs of a target cell and a source cell that shares a point with one under its box."""
    return (csr_array(overlaps(name)) @ csr_array(touching(name))).nonzero()


def rain(shape, seed, holes=0.0):
    """A field that spans 20 orders of magnitude, and is mostly dry."""
    rng = np.random.default_rng(seed)
    values = 10 ** rng.uniform(-15, 5, shape) * (rng.random(shape) < rng.uniform(0.2, 0.9))
    return np.where(rng.random(shape) < holes, np.nan, values)


names, seeds, degrees = st.sampled_from(list(BUILDERS)), st.integers(0, 2**16), st.integers(0, 2)
holes, signs = st.sampled_from([0, 0, 0.2]), st.sampled_from([1, -1])
many = settings(max_examples=80)


@many
@given(
    names, seeds, degrees, holes, signs, st.booleans(), st.sampled_from(["", "amount", "tracer"])
)
def test_mass_goes_only_to_the_cells_that_overlap_it(name, seed, degree, holes, sign, own, kind):
    (source, target), near = pair(name), overlaps(name)
    values = rain(source.shape, seed, holes)
    density = rain(source.shape, seed + 1) if kind == "tracer" else None
    bounds = (0, None)[::sign] if own else "local"
    options = {"degree": degree, "bounds": bounds, "extensive": kind == "amount"}
    result = remapper(name, **options)(sign * values, density)
    before, after = values, sign * result.values
    if kind != "amount":
        before, after = before * source.volumes, after * result.coverage * target.volumes
    if kind == "tracer":
        before, after = before * density, after * result.density
    before, after = np.nan_to_num(before).ravel(), np.nan_to_num(after).ravel()
    assert (after >= 0).all() and sign * result.mass_outside >= 0
    assert (after <= (near @ before) * (1 + 1e-12)).all()
    if name not in ("window", "drifting"):
        assert (before <= (after @ near) * (1 + 1e-12)).all()
    total = math.fsum(after) + sign * result.mass_outside
    assert total == pytest.approx(math.fsum(before), rel=1e-13, abs=0)


@many
@given(names, seeds, degrees, holes)
def test_values_keep_the_range_round_their_donors(name, seed, degree, holes):
    source = pair(name)[0]
    values = rain(source.shape, seed, holes) - rain(source.shape, seed + 1)
    found = remapper(name, degree=degree)(values).values.ravel()
    cells, seen = surroundings(name)
    low, high = np.full((2, len(found)), np.nan)
    np.fmin.at(low, cells, values.ravel()[seen])
    np.fmax.at(high, cells, values.ravel()[seen])
    assert not ((found < low) | (found > high)).any()


def split(mesh, k):
    """Each triangle in k x k, and the children's parents."""
    at = {place: n for n, place in enumerate(itertools.product(range(k + 1), repeat=2))}
    cells = [[at[i, j], at[i + 1, j], at[i, j + 1]] for i, j in at if i + j < k]
    cells += [[at[i + 1, j + 1], at[i + 1, j], at[i, j + 1]] for i, j in at if i + j < k - 1]
    shares = np.array([(k - i - j, i, j) for i, j in at]) / k
    points = np.einsum("pc,ncx->npx", shares, mesh.points[cell_lists(mesh)])
    cells = len(at) * np.arange(mesh.n_cells)[:, None, None] + cells
    return im.Mesh(points.reshape(-1, 2), cells.reshape(-1, 3)), np.arange(mesh.n_cells).repeat(
        k * k
    )


@cache
def nested(dim):
    if dim == "triangles":
        return jittered_triangles(), *split(jittered_triangles(), 3)
    n = {1: 50, 2: 16, 3: 6}[dim]
    parents = np.ravel_multi_index(np.indices((3 * n,) * dim) // 3, (n,) * dim)
    return grid((n,) * dim), grid((3 * n,) * dim), parents.ravel()


@cache
def jittered_triangles():
    quads = np.array(cell_lists(mesh := jittered(grid((9, 9)), 0.02)))
    return im.Mesh(mesh.points, np.vstack([quads[:, :3], quads[:, [0, 2, 3]]]))


@settings(max_examples=50)
@given(st.sampled_from([1, 2, 3, "triangles"]), seeds, degrees, st.booleans(), st.booleans())
def test_a_refinement_keeps_every_parents_total(dim, seed, degree, own, smooth):
    source, target, parents = nested(dim)
    values = source.average(wavy) ** 12 if smooth else rain(source.shape, seed)
    result = im.remap(source, target, values, degree=degree, bounds=(0, None) if own else "local")
    totals = np.bincount(parents, (result.values * target.volumes).ravel())
    assert_allclose(totals, (values * source.volumes).ravel(), rtol=1e-12, atol=0)


def test_amounts_keep_their_parents_at_map_coordinates():
    source, target, parents = nested("triangles")
    source, target = (loose(mesh, mesh.points * 1000 + [5e5, 6e6]) for mesh in (source, target))
    people = rain(source.shape, 0)
    found = im.remap(source, target, people, extensive=True).values
    assert_allclose(np.bincount(parents, found), people, rtol=1e-12, atol=0)


@many
@given(names, seeds, degrees, st.sampled_from(["local", (0, None)]), st.booleans())
def test_a_value_depends_on_near_cells_alone(name, seed, degree, bounds, smooth):
    (source, _), rng = pair(name), np.random.default_rng(seed)
    near, rings = overlaps(name).astype(np.float32), touching(name).astype(np.float32)
    trace = 1e-15 * (source.average(wavy) if smooth else rng.random(source.shape))
    hill = np.arange(source.n_cells) == rng.integers(source.n_cells)
    reached = hill
    for _ in range(6 if degree == 2 else 4):
        reached = rings @ reached > 0
    far = near @ (near.T @ (near @ reached)) == 0
    remap = remapper(name, degree=degree, bounds=bounds)
    alone, beside = (remap(trace + size * hill.reshape(source.shape)).values for size in (0, 1e5))
    assert_array_equal(alone.ravel()[far], beside.ravel()[far])


@many
@given(names, seeds, degrees, holes, st.sampled_from([1.8, -1e-3]), st.booleans())
def test_scaling_and_shifting_a_field_does_the_same_to_the_answer(
    name, seed, degree, holes, scale, smooth
):
    source, rng = pair(name)[0], np.random.default_rng(seed)
    values = source.average(wavy) - 2 if smooth else rng.normal(size=source.shape).clip(0)
    values[rng.random(source.shape) < holes] = np.nan
    remap = remapper(name, degree=degree)
    shifted = remap(scale * (values + 273.15)).values
    assert_allclose(shifted / scale - 273.15, remap(values), rtol=0, atol=1e-10)


@many
@given(names, seeds, degrees, holes, st.booleans())
def test_linked_fractions_sum_to_one(name, seed, degree, holes, carried):
    (source, target), rng = pair(name), np.random.default_rng(seed)
    shares = rng.random((2, 4, *source.shape)) ** 4 * (rng.random((2, 4, *source.shape)) < 0.6)
    shares[:, 0] += 1e-3
    shares /= shares.sum(axis=1, keepdims=True)
    shares[:, :, rng.random(source.shape) < holes] = np.nan
    density = 0.1 + rng.random(source.shape) if carried else None
    result = remapper(name, degree=degree, linked=True)(shares, density)
    sums = result.values.sum(axis=1)
    assert_allclose(sums[result.coverage[:, 0] > 0], 1, rtol=1e-14)
    assert np.nanmin(result.values) >= 0 and np.nanmax(result.values) <= 1
    masses = result.values * result.coverage * target.volumes * (result.density if carried else 1)
    before = shares * source.volumes * (density if carried else 1)
    after, before = (np.nansum(m.reshape(2, 4, -1), axis=2) for m in (masses, before))
    assert_allclose(after + result.mass_outside, before, rtol=1e-13)


def test_fields_are_linked_along_the_last_leading_axis_alone():
    stack = np.random.default_rng(0).random((2, 3, *pair("coarser")[0].shape))
    remap = remapper("coarser", linked=True)
    assert_array_equal(remap(stack), [remap(group).values for group in stack])


def test_unlinked_fractions_do_not_and_a_flat_one_flattens_no_other():
    source, target = pair("coarser")
    shares = np.random.default_rng(0).dirichlet([0.3] * 3, source.n_cells).T
    assert np.abs(im.remap(source, target, shares).values.sum(axis=0) - 1).max() > 1e-3
    a = source.average(linear) / 7
    stack = np.array([a, 0.7 - a, 1 - a - (0.7 - a) - 0.3])
    assert 0 < np.abs(stack[2]).max() < 1e-15
    found = im.remap(source, target, stack, linked=True).values[0]
    inner = np.abs(target.centroids - 0.5).max(axis=1) < 0.35
    assert_allclose(found[inner], target.average(linear)[inner] / 7, rtol=1e-13)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mvmt"}, "linked needs the default"),
        ({"density": np.ones((2, 3))}, "share one density"),
        ({}, r"missing at index \(1, 2\)"),
    ],
)
def test_fields_that_cannot_be_linked_are_refused(options, message):
    with pytest.raises(im.InputError, match=message):
        im.remap(grid(3), grid(4), [[1, 0, 1], [0, 1, np.nan]], linked=True, **options)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_linear_field_is_exact_up_to_the_boundary_where_its_range_allows(degree):
    for source, target in [
        (delaunay(900), grid((7, 6))),
        (voronoi(700), grid((9, 8), [(0.01, 0.99), (0.02, 0.97)])),
        (grid(30), grid(7)),
        (delaunay(2000, 3), grid((3, 2, 3))),
    ]:
        found = im.remap(source, target, source.average(linear), degree=degree)
        assert_allclose(found, target.average(linear), rtol=1e-12)


def test_a_dry_cell_stays_dry_even_in_a_linear_field():
    target = im.Mesh([(0, 0), (3, 0), (3, 1), (1, 1), (1, 0.5), (0.6, 0.5), (0.6, 1), (0, 1)],
                     [[0, 1, 2, 3, 4, 5, 6, 7], [5, 4, 3, 6]])  # fmt: skip
    source = grid((6, 1), [(0, 6), (0, 1)])
    assert im.remap(source, target, np.arange(6.0)[:, None]).values[1] == 0
    window = im.remap(grid(6, (0, 6)), grid(2, (0.5, 6)), -np.arange(6.0))
    assert window.mass_outside == 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("moving", [False, True])
def test_what_own_bounds_shut_out_goes_to_the_nearest_room(moving, sign):
    source = grid(41)
    target = source.moved(source.points) if moving else loose(source, source.points * (1 + 1e-16))
    target = target if moving else im.Mesh(source.points[::-1], cell_lists(source))
    values = np.zeros(41)
    values[[5, 20, 35]] = 1e-15, 6, 0.5
    expected = values.copy()
    expected[17:24] = 0.5, 1, 1, 1, 1, 1, 0.5
    found = sign * im.remap(source, target, sign * values, bounds=(0, sign)[::sign]).values
    assert_allclose(found if moving else found[::-1], expected, rtol=1e-12, atol=1e-16)


def test_what_own_bounds_shut_out_does_not_cross_a_gap():
    target = im.Mesh.from_axes([0, 1, 2, 3.5, 5, 6, 7])
    found = im.remap(grid(7, (0, 7)), target, [0, 0, 2, np.nan, 0, 0, 0], bounds=(0, 1))
    assert_allclose(found, [0, 1, 1, 0, 0, 0], rtol=0, atol=1e-14)


def test_a_capped_child_leaves_its_mass_to_its_siblings():
    source, target, parents = nested(2)
    people, caps = 1 + rain(source.shape, 1), np.full(target.shape, np.inf)
    caps[::3, ::3] = 0
    found = im.remap(source, target, people, extensive=True, bounds=(0, caps)).values
    assert not found[::3, ::3].any()
    assert_allclose(np.bincount(parents, found.ravel()), people.ravel(), rtol=1e-12)


@pytest.mark.parametrize("method", ["mvmt-local", "mvmt", "fvft", "none"])
@pytest.mark.parametrize("bounds", [(0, None), (None, None), "global"])
@pytest.mark.parametrize("name", ["finer", "window", "fused"])
def test_a_constant_is_exact_under_any_bounds(method, bounds, name):
    source, remap = pair(name)[0], remapper(name, method=method, bounds=bounds)
    for seed in range(5):
        for density in (None, 10 ** np.random.default_rng(seed).uniform(-8, 2, source.shape)):
            found = remap(np.full(source.shape, 0.1 + seed), density)
            assert_array_equal(found.values[found.coverage > 0], 0.1 + seed)


@pytest.mark.parametrize("method", ["mvmt-local", "mvmt", "fvft", "van-leer", "none"])
@pytest.mark.parametrize("extensive", [False, True])
def test_every_method_keeps_the_total_on_thin_cells_at_map_coordinates(method, extensive):
    axes = np.linspace(0, 1, 8), np.r_[0, np.geomspace(1e-4, 1, 7)]
    turn = np.array([[800, 600], [-600, 800]])
    source, target = (
        loose(m, m.points @ turn + [5e5, 6e6]) for m in (im.Mesh.from_axes(*axes), grid((5, 5)))
    )
    values = np.random.default_rng(0).random(source.shape)
    result = im.remap(source, target, values, method=method, extensive=extensive)
    before, after = (1, 1) if extensive else (source.volumes, target.volumes)
    assert math.fsum(result.values * after) == pytest.approx(math.fsum(values * before), rel=1e-13)


def test_weak_cells_do_not_pay_for_the_round_off_of_an_outline():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    source, target = (loose(m, m.points @ turn + [5e5, 6e6]) for m in (grid((12, 3)), grid((7, 5))))
    weak = np.arange(target.n_cells) >= 25
    for trace in (0, 1e-15):
        values = np.r_[1e5, 2e5, 3e5, 2e5, 4e5, 1e5, np.full(30, trace)]
        found = im.remap(source, target, values, bounds=(None, None)).values
        assert math.fsum(found * target.volumes) == pytest.approx(
            values @ source.volumes, rel=1e-13
        )
        assert_allclose(found[weak], trace, rtol=1e-12, atol=0)


def test_a_small_cell_is_no_vanished_layer():
    source = joined(grid((1, 1)), grid((1, 1), [(1, 1 + 1e-4), (0, 1e-4)]))
    assert im.remap(source, grid((1, 1), [(0, 0.5), (0, 1)]), [1, 5]).upper == 5


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("layers", [[1e-10], [1e-7, 1e-10, 1e-8]])
@pytest.mark.parametrize("moving", [False, True])
def test_a_vanished_layers_value_does_not_matter(degree, dim, layers, moving):
    edges = np.cumsum([0, 10, 10, 10, *layers, 10, 10, 10])
    others = [np.linspace(0, 50, 4)] * (dim - 1)
    source = im.Mesh.from_axes(edges, *others)
    target = grid((12, 4, 2)[:dim], [(0, edges[-1]), (0, 50), (0, 50)][:dim])
    if moving:
        points = source.points.copy()
        points[:, 0] += np.isin(points[:, 0], edges[[1, 2, -3]])
        target = source.moved(points)
    values, results = source.average(lambda *x: linear(*x) ** 2), []
    for stale in (0, 1e5):
        values[3 : 3 + len(layers)] = stale
        results.append(im.remap(source, target, values, degree=degree))
    real = target.volumes > 1e-3 * target.volumes.max()
    for name in ("values", "lower", "upper"):
        first, second = (getattr(result, name)[real] for result in results)
        assert_allclose(first, second, rtol=1e-5)
    after = math.fsum((results[1].values * target.volumes).ravel())
    assert after == pytest.approx(math.fsum((values * source.volumes).ravel()), rel=1e-13)


def test_a_layer_of_no_thickness_can_move():
    x, y = np.meshgrid([1, 0.7, 0.4, 0.4, 0], [0, 0.5, 1], indexing="ij")
    source = im.Mesh.from_nodes(x, y)
    target = source.moved(source.points + 0.02 * (source.points == 0.4))
    values = linear(*np.moveaxis(source.centroids, -1, 0))
    result = im.remap(source, target, values)
    assert (result.values * target.volumes).sum() == pytest.approx(2.5, rel=1e-14)
    assert_array_equal(result.coverage, 1)


@pytest.mark.parametrize("width", [1e-9, 1e-8, 1e-7, 1e-5])
@pytest.mark.parametrize("method", ["mvmt-local", "none"])
def test_a_sliver_keeps_its_amount_and_its_place(width, method):
    corner = np.array([512345.678, 5712345.432])
    sliver = im.Mesh(
        np.add(corner, [(0, 0), (281.3, -147.1), (281.3 + width, -147.1)]), [[0, 1, 2]]
    )
    source = joined(sliver, grid((1, 1), [(511100, 511200), (5711100, 5711200)]))
    target = grid((30, 30), [(511000, 514000), (5711000, 5714000)])
    result = im.remap(source, target, [7, 5], extensive=True, method=method)
    assert np.nansum(result.values[13:17, 11:14]) == pytest.approx(7, rel=1e-13)
    assert result.values[1, 1] == pytest.approx(5, rel=1e-13) and result.mass_outside == 0


@pytest.mark.parametrize(("n", "seed"), [(2, 14), (8, 81)])
def test_a_quadratic_that_fits_one_strong_cell_by_chance_is_not_trusted(n, seed):
    source, rng = grid((n, n)), np.random.default_rng(seed)
    inner = (source.points > 0) & (source.points < 1)
    target = source.moved(source.points + rng.uniform(-0.2, 0.2, inner.shape) / n * inner)
    values = 10 ** rng.uniform(-15, 5, source.shape) * (rng.random(source.shape) < 0.5)
    (low, high), (below, above) = boxes(source), boxes(target)
    near = (np.minimum(high, above[:, None]) > np.maximum(low, below[:, None])).all(axis=2)
    after = im.remap(source, target, values, degree=2, bounds=(0, None)).values * target.volumes
    assert (after.ravel() <= near @ (values * source.volumes).ravel() * (1 + 1e-12)).all()


@pytest.mark.parametrize("method", ["mvmt-local", "mvmt", "none"])
def test_a_small_window_in_a_large_cell_keeps_its_digits(method):
    source, window = im.Mesh.grid((3, 3)), im.Mesh.grid((2, 2), [(0.41, 0.410001)] * 2)
    result = im.remap(source, window, source.average(lambda x, y: 0.37 * x + y), method=method)
    assert_allclose(result.values, window.centroids @ [0.37, 1], rtol=1e-13)
