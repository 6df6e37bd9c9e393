"""Cells that touch across round-off or a hairline are neighbours; a real gap parts them."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapes import cell_lists, jittered, joined, linear, wavy

import isomass as im
from isomass.cli.main import run
from isomass.distributed.owned import _widened
from isomass.gallery.meshes import delaunay
from isomass.mesh import boundary_faces, geometry_of
from isomass.mesh.seams import equal_runs

DIMS = pytest.mark.parametrize("dim", [1, 2, 3])


def apart(mesh, move):
    """Each cell with corners of its own, at `move(corners)`, from an array (cell, corner, axis)."""
    corners = move(mesh.points[np.array(cell_lists(mesh))])
    count, size, dim = corners.shape
    return im.Mesh(corners.reshape(-1, dim), np.arange(count * size).reshape(count, size))


def shaken(size):
    return lambda x: x + size * np.random.default_rng(0).uniform(-1, 1, x.shape)


def shrunk(share):
    return lambda x: x + share * (x.mean(axis=1, keepdims=True) - x)


def single(x):
    """Corners as a program in float32 works them out: a centre plus an offset."""
    centres = x.mean(axis=1, keepdims=True)
    return centres.astype(np.float32) + (x - centres).astype(np.float32)


def neighbours(mesh):
    return {tuple(sorted(pair)) for pair in geometry_of(mesh).topology.neighbours.tolist()}


def sharing(mesh, count):
    """The pairs of cells with so many point indices in common."""
    cells = enumerate(map(set, cell_lists(mesh)))
    return {(i, j) for (i, a), (j, b) in itertools.combinations(cells, 2) if len(a & b) >= count}


def assert_joined_as(mesh, whole):
    assert neighbours(mesh) == sharing(whole, whole.dim)
    stars = geometry_of(mesh).topology.node_cells
    fans = np.split(stars.cells, stars.node_offsets[1:-1])
    pairs = (pair for fan in fans for pair in itertools.product(fan, fan))
    assert {(i, j) for i, j in pairs if i < j} == sharing(whole, 1)


@DIMS
@pytest.mark.parametrize("move", [shaken(1e-7), shaken(1e-3 / 5), shrunk(1e-3), shrunk(-1e-3)])
@pytest.mark.parametrize("stretch", [1, 1e-6])
def test_hairlines_join(dim, move, stretch):
    grid = im.Mesh.grid([5] * dim)
    assert_joined_as(apart(grid, lambda x: move(x) * [stretch, 1, 1e3][:dim]), grid)


@pytest.mark.parametrize("dim", [2, 3])
def test_hairlines_join_between_simplices_and_graded_slanted_cells(dim):
    simplices = delaunay(40, dim)
    assert_joined_as(apart(simplices, shaken(1e-6)), simplices)
    graded = im.Mesh.from_axes(*[np.geomspace(1e-4, 1, 7)] * dim)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    assert_joined_as(apart(graded, lambda x: shaken(1e-7)(x) @ turn), graded)


@DIMS
@pytest.mark.parametrize(("origin", "width"), [(1000.1, 0.0037), (4.5e6, 30.3), (-2e7, 101.7)])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_float32_joins_far_from_the_origin(dim, origin, width, kind):
    grid = im.Mesh.grid([6] * dim, [(origin, origin + 6 * width)] * dim)
    mesh = apart(grid, lambda x: single(x).astype(kind))
    assert len(np.unique(mesh.points)) > 7
    assert_joined_as(mesh, grid)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("move", [shaken(1e-4), lambda x: single(x * 0.037 + 1000.1)])
def test_hanging_nodes_join_through_noise(dim, move):
    rest = [(0, 1)] * (dim - 1)
    blocks = joined(*(im.Mesh.grid([n] * dim, [(n / 2, n), *rest]) for n in (2, 4)))
    mesh = apart(blocks, move)
    assert len(neighbours(mesh)) == dim * (2 ** (dim - 1) + 3 * 4 ** (dim - 1)) + 4 ** (dim - 1)
    assert len(boundary_faces(mesh)) == (2 * dim - 1) * (2 ** (dim - 1) + 4 ** (dim - 1))


@DIMS
@pytest.mark.parametrize(
    ("origin", "pitch", "gap"),
    [(0, 1, 0.01), (0, 1, 2**-6), (5e6, 50, 1), (2**24, 16, 2), (2**20, 1, 2**-3), (5e6, 30, 0.7)],
)
def test_real_gaps_stay_open(dim, origin, pitch, gap):
    def move(x):
        return origin + pitch * x - gap * (x > x.mean(axis=1, keepdims=True))

    assert not neighbours(apart(im.Mesh.grid([4] * dim, [(0, 4)] * dim), move))


@DIMS
@pytest.mark.parametrize("noise", [0, 1e-10])
def test_thin_cells_keep_their_place_between_thick_ones(dim, noise):
    layers = im.Mesh.from_axes([0, 1, 1 + 1e-6, 1 + 2e-6, 1 + 1e-4, 2], *[[0, 1, 2]] * (dim - 1))
    assert_joined_as(apart(layers, shaken(noise)), layers)


def test_a_short_side_is_not_collapsed():
    cut = im.Mesh([(0, 0), (1, 0), (1, 1 - 1e-5), (1 - 1e-5, 1), (0, 1)], [range(5)])
    assert len(boundary_faces(cut)) == 5


def test_a_chain_of_welds_makes_one_point():
    angles = np.linspace(0, 2 * np.pi, 25)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    fan = im.Mesh(np.vstack([rim[:-1], [0, 0]]), [(24, k, (k + 1) % 24) for k in range(24)])
    assert_joined_as(apart(fan, lambda x: x + 1e-3 * x.mean(axis=1, keepdims=True)), fan)


def test_a_lattice_closes_across_a_hairline():
    r, angle = np.meshgrid([1, 2, 3], np.linspace(0, 2 * np.pi - 1e-5, 13), indexing="ij")
    ring = im.Mesh.from_nodes(r * np.cos(angle), r * np.sin(angle))
    assert (
        geometry_of(ring).topology.structured_boundary is None and len(boundary_faces(ring)) == 24
    )


@DIMS
def test_a_linear_field_survives_hairlines(dim):
    source = apart(im.Mesh.grid([6] * dim), shaken(1e-6))
    target = im.Mesh.grid([5] * dim, [(0.2, 0.8)] * dim)
    result = im.remap(source, target, source.average(linear))
    assert_allclose(result.values, linear(*np.moveaxis(target.centroids, -1, 0)), rtol=1e-5)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_move_with_open_welds_is_the_exact_remap(dim):
    grid = im.Mesh.grid([6] * dim)
    steps = (jittered(grid, 0.02).points - grid.points)[np.array(cell_lists(grid))]
    source = apart(grid, lambda x: np.where(steps != 0, shaken(1e-4)(x), x))
    target, values = source.moved(source.points + steps.reshape(-1, dim)), source.average(wavy)
    moved, exact = (im.remap(source, target, values, geometry=way) for way in ("auto", "exact"))
    assert_allclose(moved.values, exact.values, rtol=1e-10)
    assert_allclose(moved.coverage, exact.coverage, rtol=1e-10)


@pytest.mark.parametrize("move", [shrunk(1e-3), lambda x: single(x * 0.037 + 1000.1)])
def test_the_halo_reaches_every_neighbour(move):
    grid = im.Mesh.grid((6, 6))
    boxes = geometry_of(apart(grid, move)).boxes
    one, other = np.array(sorted(sharing(grid, 1))).T
    wide = _widened(boxes)[one]
    assert ((wide[:, :2] < boxes[other, 2:]) & (wide[:, 2:] > boxes[other, :2])).all()


def test_lone_cells_are_reported():
    grid, few = im.Mesh.grid((4, 4)), apart(im.Mesh.grid((2, 2)), shrunk(0.1))
    lone = apart(grid, shrunk(0.1))
    with pytest.warns(UserWarning, match="16 of the source's 16 .* no neighbour.* first order"):
        im.remap(lone, grid, np.ones(16))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        im.remap(lone, grid, np.ones(16), degree=0)
        im.remap(few, grid, np.ones(4))
        im.remap(apart(grid, shrunk(1e-4)), lone, np.ones(16))


def test_the_command_gives_a_plain_note(tmp_path, capsys):
    lone = apart(im.Mesh.grid((4, 4)), shrunk(0.1))
    source, output = str(tmp_path / "lone.vtu"), str(tmp_path / "out.vtu")
    im.write(source, lone, {"a": np.ones(16)})
    assert run(["remap", source, "--grid", "3x3", "-o", output]) == 0
    said = capsys.readouterr().err
    assert said.count("note: 16 of the source's 16 cells") == 1 and "Warning" not in said


@pytest.mark.parametrize("scale", [1e-30, 1, 2e4, 1e45])
@pytest.mark.parametrize("dim", [2, 3])
def test_sides_of_no_size_raise_no_warning(dim, scale):
    grid = im.Mesh.grid([2] * dim, [(0, scale)] * dim)
    order = [0, 1, 2, 3, 0] if dim == 2 else [0, 1, 2, 3, 4, 4, 4, 4]
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        mesh = apart(grid, lambda x: x[:, order])
        assert_array_equal(im.remap(grid, mesh, np.ones(grid.shape)).values, 1)
        assert len(boundary_faces(mesh)) == (8 if dim == 2 else 40)


@given(st.integers(0, 99), st.integers(1, 3), st.sampled_from([1e-200, 1.0, 1e200]))
def test_a_sort_puts_equal_points_in_runs_and_no_others(seed, dim, scale):
    points = np.random.default_rng(seed).integers(-2, 3, (60, dim)) * scale
    points[::2] *= -1  # which makes negative zeros
    order, starts = equal_runs(points)
    expected = np.unique(points + 0.0, axis=0, return_index=True)[1]
    assert sorted(order[starts]) == sorted(expected)
