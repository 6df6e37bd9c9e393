"""Outlines that differ, masks, bodies, stacks, amounts and tracers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapes import assert_promises, jittered, joined, jump, linear, loose, order_of, quadratic, wavy

import isomass as im
from isomass.gallery.meshes import delaunay, voronoi
from isomass.support import memory

grid = im.Mesh.grid
SOURCE, TARGET = delaunay(400), voronoi(250)
REMAP = im.Remapper(SOURCE, TARGET)


def test_outlines_that_differ_have_closed_forms():
    target = grid((5, 4), [(0.5, 1.5), (0, 1)])
    result = im.remap(SOURCE, target, SOURCE.average(linear), boundary=linear)
    assert_allclose(
        result.coverage, np.repeat([[1], [1], [0.5], [0], [0]], 4, axis=1), rtol=0, atol=1e-14
    )
    assert result.mass_outside == pytest.approx(0.5 * linear(0.25, 0.5), abs=1e-14)
    assert_allclose(
        result.values[:3],
        linear(np.array([[0.6], [0.8], [0.95]]), np.arange(0.125, 1, 0.25)),
        rtol=1e-12,
    )
    assert np.isnan(result.values[3:]).all()


@given(st.floats(-0.9, 0.9), st.floats(-0.9, 0.9), st.floats(0.01, 2), st.sampled_from([1, 2]))
def test_a_window_anywhere_keeps_the_promises_and_the_sign(x, y, size, degree):
    target = TARGET.moved(TARGET.points * size + np.maximum([x, y], 0.001 - size))
    values = SOURCE.average(jump)
    remapper = im.Remapper(SOURCE, target, degree=degree)
    result = remapper(values)
    assert_promises(SOURCE, target, values, result)
    assert result.mass_outside >= 0
    constant = remapper(np.full(SOURCE.shape, 0.3))
    assert_array_equal(constant.values[constant.coverage > 0], 0.3)


@pytest.mark.parametrize("way", [1, -1])
def test_a_cell_with_very_many_pieces_is_covered(way):
    source, target = (grid((700, 700)), grid((1, 1)))[::way]
    result = im.remap(source, target, np.ones(source.shape), degree=0)
    assert (result.mass_outside, result.coverage.min(), result.values.min()) == (0, 1, 1)


def test_a_donor_with_very_many_pieces_and_a_rest_keeps_its_total():
    source = im.Mesh.grid((1, 1), [(-1, 2), (-1, 2)])
    result = im.remap(source, im.Mesh.grid((300, 300)), [[0.7]])
    assert (result.values == 0.7).all()
    assert_allclose([result.mass_after, result.mass_outside], [0.7, 5.6], rtol=1e-14)


def test_a_donor_under_overlapping_cells_gives_its_mass_once():
    target = joined(grid((3, 3), [(0, 0.6), (0, 1)]), grid((3, 3), [(0.5, 1), (0, 1)]))
    for values in (SOURCE.average(jump), np.ones(SOURCE.shape)):
        result = im.remap(SOURCE, target, values)
        assert_promises(SOURCE, target, values, result)
        assert result.mass_outside == 0


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize(("degree", "field"), [(1, linear), (2, quadratic)])
def test_missing_cells_give_nothing_and_poison_no_slope(moving, degree, field):
    source = grid((12, 12))
    target = jittered(source, 0.01) if moving else TARGET
    values, hole = source.average(field), np.zeros(source.shape, bool)
    hole[3:8, 4:9] = True
    masked = np.ma.masked_array(np.where(hole, 1e30, values), hole)
    result = im.remap(source, target, masked, degree=degree, bounds=(None, None))
    assert_array_equal(
        result, im.remap(source, target, masked.filled(np.nan), degree=degree, bounds=(None, None))
    )
    assert_promises(source, target, masked.filled(np.nan), result, rings=None)
    assert (result.coverage * target.volumes).sum() == pytest.approx(1 - 25 / 144)
    assert (result.coverage == 0).any()
    whole = result.coverage == 1
    assert_allclose(result.values[whole], target.average(field)[whole], rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", ["mvmt-local", "mvmt"])
@pytest.mark.parametrize("sign", [1, -1])
def test_missing_cells_pass_no_bounds_across_a_gap(method, sign):
    values = sign * np.array([3, 2, 1, np.nan, 100, 101])
    result = im.remap(grid(6), grid(1).moved([[0], [0.6]]), values, method=method)
    assert sorted([sign * result.lower[0], sign * result.upper[0]]) == [1, 3]


@pytest.mark.parametrize("method", ["mvmt-local", "mvmt"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("values", [[0.01, 1, 100, 1000], [0.25, 1.25, 2.25, 3.25]])
def test_the_mass_outside_keeps_the_fields_sign(method, sign, values):
    # The slope in the first cell passes zero before it reaches the uncovered end.
    target = grid(1, (0.1, 4))
    result = im.remap(grid(4, (0, 4)), target, sign * np.array(values), method=method)
    assert sign * result.mass_outside >= 0
    assert_promises(grid(4, (0, 4)), target, sign * np.array(values), result)


@pytest.mark.parametrize("target", [TARGET, jittered(SOURCE, 1e-4)], ids=["unrelated", "moved"])
def test_a_remap_too_large_for_memory_is_refused(monkeypatch, target):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e4)
    with pytest.raises(im.InputError, match=r"a remap from .* GiB of memory"):
        im.remap(SOURCE, target, np.ones(SOURCE.shape))


def test_a_remapper_keeps_a_copy_of_its_density():
    density, ratios = SOURCE.average(wavy), SOURCE.average(jump)
    remapper, expected = im.Remapper(SOURCE, TARGET, density=density), REMAP(ratios, density)
    density[:] = 1
    assert_array_equal(remapper(ratios).density, expected.density)


def test_a_field_with_no_values_has_no_mass():
    result = REMAP(np.full(SOURCE.shape, np.nan))
    assert np.isnan(result.values).all()
    assert (result.mass_before, result.mass_after, result.coverage.max()) == (0, 0, 0)


def test_each_field_of_a_stack_is_on_its_own():
    rng = np.random.default_rng(0)
    stack = rng.random((2, 3, *SOURCE.shape))
    stack[0][rng.random(stack[0].shape) < 0.3] = np.nan
    result = REMAP(stack)
    assert result.values.shape == result.coverage.shape == (2, 3, *TARGET.shape)
    for index in np.ndindex(2, 3):
        single = im.remap(SOURCE, TARGET, stack[index])
        for name in ("values", "lower", "upper", "coverage", "mass_after", "iterations"):
            assert_array_equal(getattr(result, name)[index], getattr(single, name))
    assert REMAP(stack[:0]).values.shape == (0, 3, *TARGET.shape)


def test_boundary_values_and_bounds_follow_a_stack():
    def both(x, y):
        return np.array([linear(x, y), -linear(y, x)])

    assert_allclose(
        im.remap(SOURCE, TARGET, SOURCE.average(both), boundary=both),
        TARGET.average(both),
        rtol=1e-12,
    )
    tops = np.array([[0.9], [2.0]]) + np.zeros(TARGET.shape)
    result = im.remap(SOURCE, TARGET, [SOURCE.average(jump)] * 2, bounds=(None, tops))
    assert result.values[0].max() == 0.9
    assert result.values[1].max() > 1


def test_global_bounds_are_the_range_of_the_data():
    values = SOURCE.average(wavy)
    result = im.remap(SOURCE, TARGET, values, bounds="global")
    assert_array_equal(result.lower, values.min())
    assert_array_equal(result.upper, values.max())
    assert_promises(SOURCE, TARGET, values, result, rings=None)
    with pytest.raises(AssertionError):
        assert_promises(SOURCE, TARGET, values, result)


def test_global_bounds_take_in_the_boundary_values():
    source, target = grid((4, 3)), grid((9, 8))
    result = im.remap(source, target, source.average(linear), bounds="global", boundary=linear)
    assert_allclose(result, target.average(linear), rtol=1e-13)


def test_a_mesh_longer_than_the_period_does_not_wrap():
    result = im.remap(grid(4, periodic=True), grid(4, (0, 2)), [1, 1, 3, 3])
    assert_allclose(result, [1, 3, np.nan, np.nan], rtol=1e-14)


def test_any_kind_of_array_will_do():
    source, target = grid((6, 5)), grid((4, 7))
    whole = np.random.default_rng(0).integers(0, 2, source.shape)
    expected = im.remap(source, target, whole.astype(float)).values
    frozen = whole.astype(float)
    frozen.flags.writeable = False
    for values in (
        whole,
        whole > 0,
        whole.astype(">f4"),
        whole.tolist(),
        np.asfortranarray(whole),
        np.repeat(whole, 2, axis=1)[:, ::2],
        frozen,
    ):
        assert_array_equal(im.remap(source, target, values), expected)


def islands(mesh):
    return joined(mesh, mesh.moved(mesh.points + np.array([1.5, 0])))


@pytest.mark.parametrize("method", ["mvmt", "mvmt-local", "fvft"])
@pytest.mark.parametrize("case", ["both", "source", "target", "mask", "swept"])
def test_separate_bodies_exchange_no_mass(case, method):
    wide = loose(grid((25, 9), [(0, 2.5), (0, 1)]))
    source = (
        wide
        if case in ("target", "mask")
        else islands(loose(grid((9, 9))) if case == "swept" else SOURCE)
    )
    target = wide.moved(wide.points * [1.01, 1]) if case in ("source", "mask") else islands(TARGET)
    if case == "swept":
        x = source.points[:, :1] % 1.5
        target = source.moved(source.points + 0.03 * np.sin(np.pi * x) * [1, 0])
    values = source.average(lambda x, y: np.where(x < 1.25, jump(x, y), 2 + x + y))
    if case == "mask":
        values[np.abs(source.centroids[:, 0] - 1.25) < 0.25] = np.nan
    result = im.remap(source, target, values, method=method)
    before, after = values * source.volumes, result.values * result.coverage * target.volumes
    assert np.nansum(after[target.centroids[:, 0] < 1.25]) == pytest.approx(
        before[source.centroids[:, 0] < 1].sum(), abs=1e-14
    )


def test_amounts_per_cell():
    people = np.random.default_rng(0).integers(0, 1000, SOURCE.shape)
    target = TARGET.moved(TARGET.points + 0.2)
    remapper = im.Remapper(SOURCE, target, extensive=True)
    result, means = remapper(people), im.remap(SOURCE, target, people / SOURCE.volumes)
    assert_allclose(result, means.values * means.coverage * target.volumes, rtol=1e-12)
    assert np.nansum(result.values) + result.mass_outside == pytest.approx(people.sum(), rel=1e-14)
    assert not ((result.values < result.lower) | (result.values > result.upper)).any()
    assert_allclose(
        remapper.matrix() @ people,
        np.nan_to_num(im.remap(SOURCE, target, people, extensive=True, method="none")),
        rtol=0,
        atol=1e-9,
    )
    capped = im.remap(SOURCE, TARGET, people, extensive=True, bounds=(0, 900))
    assert capped.values.max() == 900
    assert capped.values.sum() == pytest.approx(people.sum(), rel=1e-14)
    assert_array_equal(im.remap(SOURCE, SOURCE, people, extensive=True), people)


@given(
    st.integers(0, 2**16),
    st.floats(0, 0.9),
    st.sampled_from([0, 1, 2]),
    st.sampled_from([0, 0.2]),
    st.booleans(),
)
def test_tracers_keep_their_mass_their_range_and_a_constant(seed, empty, degree, shift, smooth):
    rng, target = np.random.default_rng(seed), TARGET.moved(TARGET.points + shift)
    density = 10.0 ** rng.uniform(-4, 4, SOURCE.shape) * (rng.random(SOURCE.shape) > empty)
    if smooth:
        density = SOURCE.average(lambda x, y: np.maximum(np.sin(9 * x) * np.sin(7 * y) - empty, 0))
    ratios = np.array([rng.random(SOURCE.shape), SOURCE.average(jump), np.full(SOURCE.shape, 0.3)])
    ratios[:, density == 0] = rng.choice([np.nan, 1e30, -1])
    result = im.remap(SOURCE, target, ratios, density=density, degree=degree)
    covered, weights = result.coverage[0] > 0, result.density * result.coverage[0] * target.volumes
    before = np.nan_to_num(ratios) @ (density * SOURCE.volumes)
    assert_allclose(
        result.values[:, covered] @ weights[covered] + result.mass_outside, before, rtol=1e-13
    )
    assert_allclose(result.mass_before, before, rtol=1e-13)
    assert ((result.lower <= result.values) & (result.values <= result.upper))[:, covered].all()
    assert 0 <= result.values[:, covered].min() <= result.values[:, covered].max() <= 1
    assert_array_equal(result.values[2, covered], 0.3)
    assert result.density[covered].min() >= 0


def test_a_tracers_outside_mass_does_not_hang_on_round_off():
    target, results = TARGET.moved(TARGET.points * 0.9 - 0.02), []
    density = SOURCE.average(lambda x, y: wavy(x, y) * (np.sin(9 * x + 11 * y) > 0))
    for scale in 1 + np.arange(6) / 1000:
        meshes = (mesh.moved(mesh.points * scale) for mesh in (SOURCE, target))
        results.append(
            im.remap(*meshes, SOURCE.average(wavy), density=density).mass_outside / scale**2
        )
    assert np.ptp(results) < 1e-14


def test_an_unlimited_tracer_keeps_its_mass():
    density = 0.5 + SOURCE.average(jump)
    result = im.remap(SOURCE, TARGET, SOURCE.average(wavy), density=density, method="none")
    after = np.sum(result.values * result.density * TARGET.volumes)
    assert after == pytest.approx(
        np.sum(SOURCE.average(wavy) * density * SOURCE.volumes), rel=1e-13
    )


def test_blobs_in_a_vacuum_keep_their_own_ratios():
    x = SOURCE.centroids[:, 0]
    density = np.where(x < 0.25, SOURCE.average(jump) + 0.1, 0) + np.where(
        x > 0.75, SOURCE.average(wavy), 0
    )
    result = im.remap(SOURCE, TARGET, 1.0 + (x > 0.5), density=density, method="mvmt")
    held = result.density > 0
    assert_array_equal(result.values[held], 1.0 + (TARGET.centroids[held, 0] > 0.5))
    assert result.mass_after == pytest.approx(result.mass_before, rel=1e-13)


@pytest.mark.parametrize(("degree", "bounds"), [(1, (0, 9)), (2, (0, 9))])
def test_tracers_keep_the_order(degree, bounds):
    errors, sizes = [], (16, 32, 64)
    for n in sizes:
        source, target = jittered(grid((n, n)), 0.2 / n), grid((n + 3, n - 3))
        masses, ratios = zip(
            *(
                (m.average(linear), m.average(lambda *x: linear(*x) * wavy(*x)))
                for m in (source, target)
            ),
            strict=True,
        )
        result = im.remap(
            source, target, ratios[0] / masses[0], density=masses[0], degree=degree, bounds=bounds
        )
        errors.append(np.abs(result.values - ratios[1] / masses[1]).mean())
    assert -order_of(sizes, errors) > degree + 0.85


def test_the_density_is_remapped_as_any_field_is():
    density = SOURCE.average(wavy)
    assert_array_equal(REMAP(SOURCE.average(jump), density=density).density, REMAP(density))
    assert_array_equal(
        im.Remapper(SOURCE, TARGET, density=density)(density).density, REMAP(density)
    )
    assert REMAP(density).density is None


def test_a_missing_tracer_hides_its_mass():
    density, ratios = SOURCE.average(wavy), np.array([SOURCE.average(linear)] * 2)
    ratios[1, SOURCE.centroids[:, 0] < 0.5] = np.nan
    result = REMAP(ratios, density=density)
    after = np.nansum(result.values * result.density * result.coverage * TARGET.volumes, axis=1)
    assert_allclose(after, np.nansum(ratios * density * SOURCE.volumes, axis=1), rtol=1e-13)


ONES, BOX = np.ones(SOURCE.shape), grid((3, 4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: REMAP(ONES[1:]), rf"shape \({SOURCE.n_cells - 1},\).*shape \({SOURCE.n_cells},\)"),
        (lambda: REMAP(SOURCE.points[:, 0]), "fits the mesh's points"),
        (lambda: REMAP(SOURCE.centroids), "moveaxis"),
        (lambda: im.remap(BOX, TARGET, np.ones((4, 3))), "transposed"),
        (lambda: im.remap(BOX, TARGET, np.ones((4, 5))), "points"),
        (lambda: REMAP(np.where(np.arange(len(ONES)) == 7, np.inf, 1)), "infinite at index 7"),
        (lambda: REMAP(ONES * 1j), "real numbers"),
        (lambda: REMAP(None), "real numbers"),
        (lambda: REMAP(ONES, density=-ONES), "negative at index 0"),
        (lambda: REMAP(ONES, density=[ONES, ONES]), "stack of shape"),
        (lambda: im.remap(SOURCE, TARGET, ONES, density=ONES, extensive=True), "no density"),
        (
            lambda: im.remap(SOURCE, grid((2, 2), [(5, 6), (0, 1)]), ONES),
            r"\[0, 1\] x \[0, 1\].*\[5, 6\] x \[0, 1\]",
        ),
        (lambda: im.remap(BOX, grid((3, 4), [(1, 2), (0, 1)]), np.ones((3, 4))), "do not overlap"),
        (lambda: im.remap(SOURCE, TARGET, ONES, bounds=(0, 0.5)), "cannot hold the mass"),
        (lambda: im.remap(SOURCE, TARGET, ONES, bounds=(2, 1)), "no value lies between"),
        (lambda: im.remap(SOURCE, TARGET, ONES, bounds=(ONES, 2)), "does not fit"),
        (lambda: im.remap(SOURCE, TARGET, ONES, bounds="tight"), "'smooth'"),
        (lambda: im.remap(SOURCE, TARGET, ONES, bounds=3), "pair"),
        (lambda: im.remap(SOURCE, TARGET, ONES, method="best"), "'mvmt-local'"),
        (lambda: im.remap(SOURCE, TARGET, ONES, degree=3), "degree"),
        (lambda: im.remap(SOURCE, TARGET, ONES, order=2), "no option 'order'"),
        (lambda: im.remap(SOURCE, TARGET, ONES, method="fcr"), "share their cells"),
        (lambda: im.remap(SOURCE, TARGET, ONES, geometry="swept"), "share their cells"),
        (lambda: im.remap(SOURCE, TARGET, ONES, boundary=1), "function"),
        (lambda: im.remap(SOURCE, TARGET, ONES, boundary=lambda x, y: x * np.nan), "not finite"),
        (lambda: im.remap(SOURCE, grid(3), ONES), "2D and the target 1D"),
        (lambda: im.remap(SOURCE, "mesh.vtu", ONES), "target must be an isomass.Mesh"),
        (lambda: im.remap(SOURCE, im.Mesh(SOURCE.points, []), ONES), "no cells"),
        (lambda: im.remap(SOURCE, TARGET, ONES, comm=1), "communicator"),
        (
            lambda: im.Remapper(grid(3, periodic=True), grid(3, (0, 2), periodic=True)),
            "same periods",
        ),
    ],
)
def test_bad_input_is_refused_with_the_cause(call, message):
    with pytest.raises(im.InputError, match=message):
        call()
