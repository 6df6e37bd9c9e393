"""Columns: against `remap` on each alone, against running sums, and the promises."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.remapping.columns import driver


def edges_of(rng, count, layers, flat=0.0):
    sizes = rng.uniform(0.2, 1, (count, layers)) * (rng.random((count, layers)) >= flat)
    sizes[:, layers // 2] += 0.1
    edges = np.cumsum(np.pad(sizes, ((0, 0), (1, 0))), axis=1)
    return edges / edges[:, -1:]


def awkward(seed, count=12, n=9, m=9):
    """Columns of every kind, each in units of its own."""
    rng = np.random.default_rng(seed)
    flat, thin = rng.choice([0, 0, 0.3], (2, count, 1)), rng.choice([0, 0, 0, 1e-9], (count, 1))
    source = edges_of(rng, count, n, flat[0]) + thin * np.arange(n + 1)
    target = edges_of(rng, count, m, flat[1])
    for old, new, way in zip(source, target, rng.integers(0, 7, count), strict=True):
        if way < 2 and m == n:  # A small move, which leaves some edges where they are.
            new[:] = np.sort(old + 0.03 * rng.integers(-1, 2, n + 1) * old * (old[-1] - old))
        elif way == 2:
            new[:] = rng.uniform(-0.3, 0.3) + rng.uniform(0.5, 1.3) * new
        elif way == 3:
            new[:] = new[::-1].copy()
        elif way == 4:
            old[rng.integers(n // 2 + 1, n + 1) + 1 :] = np.nan
            new[: rng.integers(0, 2)] = np.nan
    middles = np.nan_to_num(source[:, 1:] + source[:, :-1]) / 2
    shapes = [rng.random((count, n)), np.sin(3 * middles), middles, middles**2, middles > 0.5]
    values = np.choose(rng.integers(0, 5, (count, 1)), shapes) * 10.0 ** rng.integers(
        -9, 9, (count, 1)
    )
    values[rng.random((count, n)) < rng.choice([0, 0, 0.2], (count, 1))] = np.nan
    units = rng.choice([-1, 1], (count, 1)) * 10.0 ** rng.integers(-9, 9, (count, 1))
    return source * units, target * units, values


def assert_as_alone(source, target, values, density=None, **options):
    result = im.remap_columns(source, target, values, density=density, **options)
    for c, (old, new) in enumerate(zip(source, target, strict=True)):
        ours, theirs = ~np.isnan(np.diff(old)), ~np.isnan(np.diff(new))
        meshes = (im.Mesh.from_axes(x[~np.isnan(x)]) for x in (old, new))
        own = None if density is None else density[c, ours]
        alone = im.remap(*meshes, values[c, ours], density=own, **options)
        scale = np.nanmax(np.abs(np.append(values[c], 0)))
        sizes = {"values": scale, "lower": scale, "upper": scale, "coverage": 1}
        for name, size in (sizes | ({} if own is None else {"density": 1})).items():
            found, wanted = getattr(result, name)[c, theirs], getattr(alone, name)
            assert_allclose(found, wanted, rtol=1e-9, atol=1e-10 * size, err_msg=f"{name} {c}")
        assert np.isnan(result.values[c, ~theirs]).all() and not result.coverage[c, ~theirs].any()
        scale *= 1 if options.get("extensive") else np.nanmax(np.abs(old))
        for name in ("mass_before", "mass_after", "mass_outside"):
            found, wanted = getattr(result, name)[c], getattr(alone, name)
            assert_allclose(found, wanted, rtol=1e-12, atol=1e-12 * scale, err_msg=f"{name} {c}")


@given(st.integers(0, 10**6), st.sampled_from([(9, 9), (9, 9), (9, 14), (12, 4), (1, 3), (2, 2)]))
def test_each_column_gives_what_remap_gives_alone(seed, layers):
    assert_as_alone(*awkward(seed, 12, *layers))


OPTIONS = [
    {"degree": 0},
    {"degree": 2},
    {"geometry": "exact"},
    {"bounds": "global"},
    {"bounds": "smooth"},
    {"bounds": (0, None)},
    {"min_coverage": 0.6},
    {"method": "mvmt"},
    {"method": "none"},
    {"method": "van-leer"},
    {"extensive": True},
    {"extensive": True, "degree": 2},
    {"density": True},
    {"density": True, "degree": 2},
]


def check_option(seed, options, layers=(9, 9)):
    source, target, values = awkward(seed, 20, *layers)
    if options.get("extensive"):
        values = np.where(np.abs(np.diff(source)) > 0, values, 0)
    if options.get("density"):
        density = np.random.default_rng(seed).uniform(-0.2, 1, values.shape).clip(0)
        density[0] = 0
        options = options | {"density": density}
    assert_as_alone(source, target, np.abs(values), **options)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_so_it_does_with_any_option(options):
    check_option(2, options)


def test_the_usual_columns_take_the_fused_kernel(monkeypatch):
    monkeypatch.delattr(driver, "remap_long")
    rng = np.random.default_rng(0)
    source, target = (
        edges_of(rng, 50, 20),
        edges_of(rng, 50, 30, 0.2) * rng.uniform(0.5, 2, (50, 1)),
    )
    source[:, 15:] = source[:, 15:16]
    values = np.where(rng.random((50, 20)) < 0.1, np.nan, rng.random((50, 20)))
    result = im.remap_columns(source, target, values)
    assert_allclose(result.mass_after + result.mass_outside, result.mass_before, rtol=1e-13)
    assert not ((result.values < result.lower) | (result.values > result.upper)).any()


def test_first_order_is_the_interpolation_of_running_sums():
    rng = np.random.default_rng(1)
    source, target, amounts = (
        edges_of(rng, 3000, 30),
        edges_of(rng, 3000, 20),
        rng.random((3000, 30)),
    )
    sums = np.pad(amounts.cumsum(axis=1), ((0, 0), (1, 0)))
    wanted = np.diff(list(map(np.interp, target, source, sums)))
    im.set_threads(2)
    found = im.remap_columns(source, target, amounts, degree=0, extensive=True)
    assert_allclose(found.values, wanted, rtol=1e-11)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_order_is_one_more_than_the_degree(degree):
    def error(n):
        rng = np.random.default_rng(2)
        source, target = edges_of(rng, 40, n), edges_of(rng, 40, n + n // 3)
        old, new = (np.diff(np.exp(2 * x)) / np.diff(x) for x in (source, target))
        found = im.remap_columns(source, target, old, degree=degree, bounds=(0, None))
        return np.abs(found.values - new).mean()

    assert np.log2(error(30) / error(120)) / 2 > degree + 0.85


def test_a_weak_layer_keeps_its_mass_beside_a_strong_one():
    values = np.array([0, 1e5, 1e-15, 0, 0, 3e-15])
    fine = im.remap_columns(np.linspace(0, 0.7, 7), np.linspace(0, 0.7, 19), values).values
    assert_allclose(fine.reshape(6, 3).mean(axis=1), values, rtol=1e-12)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_edges_broadcast_along_any_axis(axis):
    rng = np.random.default_rng(3)
    source, target = edges_of(rng, 4, 6)[None], np.linspace(1, 0, 6)
    values = rng.random((3, 4, 6)).astype(np.float32)
    wanted = [
        [im.remap_columns(s, target, v).values for s, v in zip(source[0], row, strict=True)]
        for row in values
    ]
    source, values = (np.moveaxis(a, -1, axis) for a in (source, values))
    values.flags.writeable = False
    result = pickle.loads(pickle.dumps(im.remap_columns(source, target, values, axis)))
    assert_array_equal(np.moveaxis(result.values, axis, -1), wanted)
    assert result.mass_after.shape == (3, 4) and result.lower.shape == result.values.shape


def test_linked_fractions_still_sum_to_one():
    rng = np.random.default_rng(4)
    parts = np.moveaxis(rng.dirichlet([1, 1, 1], (5, 8)), -1, 1)
    source, target = edges_of(rng, 5, 8)[:, None], edges_of(rng, 5, 11)[:, None]
    found = im.remap_columns(source, target, parts, linked=True).values
    assert_allclose(found.sum(axis=1), 1, rtol=1e-14)
    with pytest.raises(im.InputError, match="share their edges"):
        im.remap_columns(source[:, 0], target[:, 0], parts[:, 0], linked=True)


def test_land_and_columns_out_of_reach_are_missing():
    source = [[0, 1, 2], [0, 0, 0], [np.nan] * 3, [5, 6, 8]]
    result = im.remap_columns(source, [0, 2], np.ones((4, 2)))
    assert_array_equal(result.values[:, 0], [1, np.nan, np.nan, np.nan])
    assert_array_equal(result.mass_outside, [0, 0, 0, 3])
    assert im.remap_columns([0, 1], [0, 1, 2], np.ones((0, 1))).values.shape == (0, 2)


def test_memory_is_a_few_copies_of_the_output():
    values = np.ones((50, 20_000), np.float32)
    im.remap_columns(np.arange(51), np.arange(51) * 0.9, values[:, :2], axis=0)
    im.set_threads(1)
    tracemalloc.start()
    result = im.remap_columns(np.arange(51), np.arange(51) * 0.9, values, axis=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * result.values.nbytes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source_edges": [[0, 1, 2], [0, 3, 2]]}, "source_edges of column 1 turn back at index 2"),
        ({"target_edges": [[[0, 1, 2], [0, 1, 0]]]}, r"target_edges of column \(0, 1\) turn back"),
        ({"source_edges": [0, np.nan, 2]}, "not finite at index 1"),
        ({"source_edges": [0, 1, np.inf]}, "not finite at index 2"),
        ({"source_edges": [0, 1]}, "one more of the source's"),
        ({"source_edges": np.zeros((3, 3))}, "must broadcast"),
        ({"target_edges": [0, -2]}, "overlap in no column"),
        ({"values": [[1, 1], [1, np.inf]]}, "infinite in layer 1 of column 1"),
        ({"density": [[1, 1], [-1, 1]]}, "negative or infinite in layer 0 of column 1"),
        ({"source_edges": [0, 0, 2], "extensive": True}, "no thickness"),
        ({"values": [[0, 0], [1, 1]], "bounds": (0, 0.5)}, "in column 1, the bounds cannot hold"),
        ({"axis": 2}, "axis is 2"),
    ],
)
def test_bad_input_is_refused_with_its_column(change, message):
    good = {"source_edges": [0, 1, 2], "target_edges": [0, 2], "values": np.ones((2, 2))}
    with pytest.raises(im.InputError, match=message):
        im.remap_columns(**good | change)


def test_a_grid_takes_layers_of_no_thickness():
    source = im.Mesh.from_axes([0, 1, 3], [4, 4, 2, 2, 2, 0])
    values = np.tile([9, 7, 9, 9, 3.0], (2, 1))
    for mesh in (source, source.moved(source.points * [1 + 1e-16, 1])):
        mesh = pickle.loads(pickle.dumps(mesh))
        found = im.remap(mesh, im.Mesh.from_axes([0, 3], [0, 0, 0, 2, 4]), values).values
        assert_allclose(found, [[3, 3, 3, 7]], rtol=1e-14)
    for edges in ([1, 1], [0, 1, 1, 0.5]):
        with pytest.raises(im.InputError, match="must rise or fall"):
            im.Mesh.from_axes(edges)


def test_small_and_unsigned_integers():
    edges, values = np.uint8([[200, 100, 0], [0, 50, 200]]), np.uint8([[250], [4]])
    result = im.remap_columns(*edges, values, axis=np.uint8(0), degree=0)
    np.testing.assert_allclose(result.values, [[4], [168]], rtol=1e-14)
