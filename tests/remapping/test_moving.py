"""Meshes that share their cells: the fused kernel, still cells, safety and fluxes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapes import (
    assert_promises,
    chevrons,
    jittered,
    joined,
    jump,
    linear,
    loose,
    mixed_solids,
    wavy,
)

import isomass as im
from isomass.remapping.fast.fused import FusedKernel
from isomass.remapping.fast.patch import Patch

grid = im.Mesh.grid
METHODS = ["mvmt-local", "mvmt", "fvft", "fcr", "van-leer", "none"]


def shortcut(remapper):
    return remapper._backend.plan.fast_path


@pytest.mark.parametrize("shape", [(2, 2), (7, 30), (3, 513), (3, 514), (3, 515), (262, 260)])
@pytest.mark.parametrize("options", [{}, {"method": "mvmt"}, {"boundary": wavy}])
def test_the_fused_kernel_gives_the_general_answer(shape, options):
    rng, units = np.random.default_rng(1), np.array(shape) / max(shape)
    old, new = (jittered(grid(shape), 0.1 / np.array(shape), seed).points for seed in (0, 2))
    nodes, points = ((p * units).reshape(shape[0] + 1, -1, 2)[::-1] for p in (old, new))
    source, points = im.Mesh.from_nodes(*np.moveaxis(nodes, -1, 0)), points.reshape(-1, 2)
    points[: len(points) // 3] = source.points[: len(points) // 3]
    values, polygons = rng.random(shape) + 2, loose(source)
    remapper = im.Remapper(source, source.moved(points), **options)
    fused, general = (
        remapper(values),
        im.remap(polygons, polygons.moved(points), values.ravel(), **options),
    )
    assert isinstance(shortcut(remapper), FusedKernel)
    assert shortcut(remapper).fit
    assert_allclose(fused.values.ravel(), general, rtol=0, atol=1e-12)
    assert_array_equal(fused.lower.ravel(), general.lower)
    assert_array_equal(fused.upper.ravel(), general.upper)


def test_swept_bounds_are_over_the_cells_that_share_a_point():
    mesh, values = grid((6, 7)), np.random.default_rng(0).random((6, 7))
    result = im.remap(mesh, jittered(mesh, 0.01), values)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, "edge"), (3, 3))
    assert_array_equal(result.lower, windows.min(axis=(2, 3)))
    assert_array_equal(result.upper, windows.max(axis=(2, 3)))


def test_flux_correction_is_zalesaks():
    n, shift, values = 12, 0.3, np.random.default_rng(0).random(12)
    mesh, (left, right) = grid(n, periodic=True), (np.roll(values, k) for k in (1, -1))
    low = values + shift * (right - values)
    extra = (
        np.roll((right - left) / 2, -1) * shift * (shift - 1) / 2
    )  # into each cell from its right
    both = np.array([extra, -np.roll(extra, 1)])
    up = np.minimum(
        (np.max([left, values, right], axis=0) - low) / (both.clip(0).sum(axis=0) + 1e-300), 1
    )
    down = np.minimum(
        (low - np.min([left, values, right], axis=0)) / ((-both).clip(0).sum(axis=0) + 1e-300), 1
    )
    extra *= np.where(
        extra > 0, np.minimum(up, np.roll(down, -1)), np.minimum(down, np.roll(up, -1))
    )
    result = im.remap(mesh, mesh.moved(mesh.points + shift / n), values, method="fcr")
    assert_allclose(result, low + extra - np.roll(extra, 1), rtol=0, atol=1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "mesh", [grid((8, 8)), grid((60, 60)), loose(grid((60, 60))), grid((5, 5, 5))], ids=repr
)
@pytest.mark.parametrize("step", [0.2, 0.9])
def test_cells_that_did_not_move_keep_their_bits(mesh, method, step):
    points, width = mesh.points.copy(), mesh.n_cells ** (-1 / mesh.dim)
    node = np.argmin(np.abs(points - 0.45).sum(axis=1))
    points[node] += step * width * np.array([1, 0.05, 0.02])[: mesh.dim]
    values = np.random.default_rng(0).random(mesh.shape)
    result = im.remap(mesh, mesh.moved(points), values, method=method)
    far = np.abs(mesh.centroids - mesh.points[node]).max(axis=-1) > width
    assert_array_equal(result.values[far], values[far])
    assert (result.values != values).any()
    assert (result.values * mesh.moved(points).volumes).sum() == pytest.approx(
        result.mass_before, abs=1e-14
    )
    assert_array_equal(im.remap(mesh, mesh.moved(mesh.points), values, method=method), values)


@pytest.mark.parametrize("mesh", [grid((70, 70)), chevrons(60)], ids=repr)
@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("centre", [0.5, 0.0])
def test_a_patch_gives_the_whole_meshs_answer(mesh, degree, centre):
    near = np.abs(mesh.points - centre).max(axis=1, keepdims=True) < 0.06
    target = mesh.moved(np.where(near, jittered(mesh, 0.001).points, mesh.points))
    values = np.random.default_rng(0).random(mesh.shape)
    remapper = im.Remapper(mesh, target, degree=degree)
    result, plan = remapper(values), remapper._backend.plan
    assert isinstance(plan.fast_path, Patch)
    assert_promises(mesh, target, values, result)
    plan.fast_path = None
    assert_allclose(result, remapper(values), rtol=0, atol=1e-12)
    assert_array_equal(result.lower, remapper(values).lower)


def test_a_small_move_at_the_boundary_uses_its_values_and_counts_what_it_leaves():
    mesh = grid((50, 50))
    points, values = mesh.points.copy(), mesh.average(linear)
    points[52] -= 0.004  # The inner corner of the first cell.
    result = im.remap(mesh, target := mesh.moved(points), values, boundary=linear)
    assert_allclose(result, target.average(linear), rtol=1e-13)
    points[25, 0] += 0.004  # A dent in the boundary.
    result = im.remap(mesh, mesh.moved(points), np.ones(mesh.shape))
    assert result.mass_outside == pytest.approx(0.004 * 0.02, rel=1e-10)


@given(st.floats(0.3, 3), st.floats(0.3, 3), st.floats(-0.15, 0.15), st.booleans())
def test_no_move_gives_a_wrong_answer(p, q, swirl, lattice):
    mesh = grid((12, 10)) if lattice else loose(grid((12, 10)))
    points = mesh.points + swirl * np.sin(2 * np.pi * mesh.points).prod(axis=1, keepdims=True) / 2
    target = mesh.moved(points.clip(0, 1) ** [p, q])
    try:
        _ = target.volumes
    except im.InputError:
        return
    assert_allclose(
        im.remap(mesh, target, mesh.average(linear), boundary=linear),
        target.average(linear),
        rtol=0,
        atol=1e-12,
    )
    values = mesh.average(jump)
    assert_promises(mesh, target, values, im.remap(mesh, target, values))


@pytest.mark.parametrize("geometry", ["auto", "swept"])
def test_a_moving_outline_is_accounted_for(geometry):
    mesh = grid((10, 10))
    target, values = mesh.moved(mesh.points + np.array([0.03, 0])), mesh.average(linear)
    result = im.remap(mesh, target, values, geometry=geometry, boundary=linear)
    assert_promises(mesh, target, values, result, rings=None)
    assert result.mass_outside == pytest.approx(0.03 * linear(0.015, 0.5))
    assert_allclose(result.coverage[-1], 0.7, rtol=1e-12)
    assert result.fluxes is None


def test_blocks_that_part_are_intersected():
    mesh = joined(grid((4, 4), [(0, 0.5), (0, 1)]), grid((4, 4), [(0.5, 1), (0, 1)]))
    points = mesh.points.copy()
    points[25:30, 0] += 0.02
    result = im.remap(mesh, mesh.moved(points), np.ones(32))
    assert result.mass_outside == pytest.approx(0.02)


def test_the_seam_of_a_ring_is_no_wall():
    radius, angle = np.meshgrid(np.linspace(1, 2, 5), np.linspace(0, 2 * np.pi, 25), indexing="ij")
    mesh, values = (
        im.Mesh.from_nodes(radius * np.cos(angle), radius * np.sin(angle)),
        np.random.default_rng(0).random((4, 24)),
    )
    target = mesh.moved(mesh.points * (1 + 0.03 * np.sin(np.pi * radius)).reshape(-1, 1))
    assert_allclose(
        im.remap(mesh, target, np.roll(values, 5, 1)),
        np.roll(im.remap(mesh, target, values).values, 5, 1),
        rtol=0,
        atol=1e-13,
    )


@pytest.mark.parametrize(
    ("mesh", "name"),
    [
        (grid(4), "cell 2"),
        (grid((4, 4)), r"cell \(2, [12]\)"),
        (loose(grid((4, 4))), "cell (9|10)"),
        (grid((60, 60)), r"cell \(30, (29|30)\)"),
        (grid((4, 4, 4)), r"cell \(2, \d, \d\)"),
    ],
    ids=repr,
)
def test_an_inverted_cell_is_named(mesh, name):
    points = mesh.points.copy()
    points[np.argmin(np.abs(points - 0.5).sum(axis=1)), 0] += 5 * mesh.n_cells ** (-1 / mesh.dim)
    with pytest.raises(im.InputError, match=f"{name}.*inverted"):
        im.remap(mesh, mesh.moved(points), np.ones(mesh.shape))


def through_faces(result, masses):
    masses = masses.ravel().copy()
    np.subtract.at(masses, result.faces[:, 0], result.fluxes)
    np.add.at(masses, result.faces[:, 1], result.fluxes)
    return masses


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "mesh", [grid(15), grid((9, 8)), chevrons(5), mixed_solids(3, 0.03)], ids=repr
)
def test_fluxes_give_the_new_masses_and_are_the_nearest_that_do(mesh, method):
    target, values = jittered(mesh, 0.01, seed=4), mesh.average(jump)
    result, free = (im.remap(mesh, target, values, method=m) for m in (method, "none"))
    masses = values * mesh.volumes
    values[...] = 7  # The caller may reuse its array before it asks for fluxes.
    assert_allclose(
        through_faces(result, masses), (result.values * target.volumes).ravel(), rtol=0, atol=1e-15
    )
    if method in METHODS[:3]:
        gains = np.eye(mesh.n_cells)[result.faces[:, 1]] - np.eye(mesh.n_cells)[result.faces[:, 0]]
        change = np.linalg.lstsq(gains.T, ((result.values - free.values) * target.volumes).ravel())[
            0
        ]
        assert_allclose(result.fluxes, free.fluxes + change, rtol=0, atol=1e-14)


def test_fluxes_on_a_mesh_too_large_to_factor():
    mesh = grid((150, 150))
    target, values = jittered(mesh, 0.001), mesh.average(jump)
    result = im.remap(mesh, target, values, method="mvmt")
    new = (result.values * target.volumes).ravel()
    assert_allclose(through_faces(result, values * mesh.volumes), new, rtol=0, atol=1e-17)


def test_fluxes_of_tracers_amounts_and_separate_moves():
    mesh = grid((12, 12))
    moving = np.abs(np.abs(mesh.points[:, :1] - 0.5) - 0.33) < 0.1
    target = mesh.moved(np.where(moving, jittered(mesh, 0.02).points, mesh.points))
    values, density = np.random.default_rng(0).random((2, 12, 12))
    plain, amounts = (
        im.remap(mesh, target, values, method="mvmt", extensive=e) for e in (False, True)
    )
    tracer = im.remap(mesh, target, values, density=density)
    assert_allclose(
        through_faces(plain, values * mesh.volumes),
        (plain.values * target.volumes).ravel(),
        rtol=0,
        atol=1e-15,
    )
    assert_allclose(through_faces(amounts, values), amounts.values.ravel(), rtol=0, atol=1e-13)
    new = tracer.values * tracer.density * target.volumes
    assert_allclose(
        through_faces(tracer, values * density * mesh.volumes), new.ravel(), rtol=0, atol=1e-15
    )
    assert im.remap(mesh, grid((5, 5)), values).fluxes is None


def test_own_bounds_apply_to_cells_that_did_not_move():
    mesh = grid(4)
    assert_allclose(
        im.remap(mesh, mesh, [1, -1, 3, 3], bounds=(0, None), method="mvmt"),
        [2 / 3, 0, 8 / 3, 8 / 3],
        rtol=1e-12,
    )
