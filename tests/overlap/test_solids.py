"""Warped and concave solids against their own tetrahedra, and closed forms against simplices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapes import BOX_FACES, bent_polyhedra, cell_lists, jittered, loose, mixed_solids

import isomass as im
from isomass.gallery.meshes import delaunay
from isomass.mesh import geometry_of, simplices
from isomass.overlap import clip_polyhedra, clip_warped, swept
from isomass.overlap.intersect import intersect
from isomass.overlap.moments import cell_moments
from isomass.overlap.search import Clipped, Search
from isomass.overlap.sweep_kernels import sweep_faces

GRID = im.Mesh.grid
TURN = np.linalg.qr(np.random.default_rng(5).normal(size=(3, 3)))[0]


def warped(shape, seed=0):
    return jittered(GRID(shape), 0.2 / max(shape), seed)


def mapped(mesh, change):
    return loose(mesh, change(mesh.points))


def table(source, target, degree):
    """The moments of every pair of cells, about the donor's centroid."""
    pieces = intersect(geometry_of(source), geometry_of(target), degree)
    moments = np.zeros((source.n_cells, target.n_cells, pieces.width))
    np.add.at(moments, pieces.pairs(), pieces.moments())
    return moments


def tetrahedra(mesh):
    """The signed tetrahedra of all cells as a mesh, and the matrix that sums them by cell."""
    geometry, cells = geometry_of(mesh), np.arange(mesh.n_cells, dtype=np.int32)
    centres = geometry.centroids
    offsets, corners, volumes = simplices.cut(mesh.points, geometry.topology.sides, cells, centres)
    owner = np.repeat(cells, np.diff(offsets))
    points = np.concatenate([0 * corners[:, :1], corners], axis=1) + centres[owner, None]
    parts = im.Mesh(points.reshape(-1, 3), np.arange(4 * len(owner)).reshape(-1, 4))
    return parts, (owner == cells[:, None]) * np.sign(volumes) * geometry.topology.signs[owner]


def assert_like_tetrahedra(source, target):
    """Tetrahedra are convex, so they are split and cast no shadows."""
    (ours, by_donor), (theirs, by_target) = tetrahedra(source), tetrahedra(target)
    parts = table(ours, theirs, 1)
    parts[..., 1:] += parts[..., :1] * ours.centroids[:, None]
    expected = by_donor @ parts.transpose(2, 0, 1) @ by_target.T
    expected[1:] -= expected[0] * source.centroids.reshape(-1, 3).T[..., None]
    for degree, width in enumerate((1, 4, 4)):
        found = table(source, target, degree).transpose(2, 0, 1)
        assert_allclose(found[:width], expected[:width], rtol=0, atol=1e-14)


def collapsed():
    points = warped((2, 2, 2)).points
    return im.Mesh(
        points, [[a, b, c, c, e, f, g, g] for a, b, c, _, e, f, g, _ in cell_lists(GRID((2, 2, 2)))]
    )


PAIRS = {
    "concave": lambda: (bent_polyhedra(1, 0.1), warped((2, 2, 2))),
    "mixed": lambda: (mixed_solids(2, 0.1), delaunay(20, 3)),
    "far larger cells": lambda: (warped((3, 3, 3)), warped((1, 1, 2))),
    "collapsed edges": lambda: (collapsed(), warped((2, 2, 2), 1)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_shadows_agree_with_split_tetrahedra(name):
    source, target = PAIRS[name]()
    assert_like_tetrahedra(source, target)
    assert_like_tetrahedra(target, source)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.2, 3), st.floats(-0.5, 0.5))
def test_any_two_warped_cells_agree_with_split_tetrahedra(seed, scale, shift):
    rng = np.random.default_rng(seed)
    one, other = (
        mapped(GRID((1, 1, 1)), lambda p: p + rng.uniform(-0.3, 0.3, p.shape)) for _ in "ab"
    )
    assert_like_tetrahedra(one, mapped(other, lambda p: (p - 0.5) @ TURN * scale + 0.5 + shift))


def test_a_lamp_on_a_corner_of_the_other_mesh_is_moved():
    cell = mapped(GRID((1, 1, 1)), lambda p: p + 0.1 * np.sin(9 * p @ TURN))
    shares = (np.arange(1, 9) ** 2 * 0.6180339887498949) % 1 / 8
    centre = cell.centroids[0]
    lamp = centre + shares @ (cell.points[cell_lists(cell)[0]] - centre)
    assert_like_tetrahedra(mapped(GRID((2, 2, 2)), lambda p: 2 * p - 1 + lamp), cell)


def test_periodic_warped_cells_have_all_their_moments():
    grid = GRID((3, 2, 3), periodic=True)
    source = grid.moved(
        grid.points + 0.03 * np.sin(2 * np.pi * grid.points.sum(axis=1))[:, None] * [1, -1, 0.5]
    )
    for shape in ((1, 1, 2), (3, 3, 3)):
        moments = table(source, GRID(shape, [(2.3, 3.3)] * 3, periodic=True), 2)
        whole = cell_moments(geometry_of(source), 10)
        assert_allclose(moments.sum(axis=1), whole, rtol=0, atol=1e-14)


def test_a_thin_slanted_mesh_and_itself_leave_no_dust():
    mesh = mapped(warped((4, 4, 4)), lambda p: (p * [1, 1, 1e-4]) @ TURN)
    assert_array_equal(table(mesh, mesh, 0)[..., 0] > 0, np.eye(64))


def test_kernels_that_pause_for_ctrl_c_go_on_where_they_stopped(monkeypatch):
    source, target = geometry_of(mixed_solids(3, 0.05)), geometry_of(delaunay(60, 3))
    pairs = Search(source, target, np.zeros(3)).candidates(0, len(target))[1]
    results, room = [], len(pairs.donors) + 1
    for budget in (10**9, 50):
        monkeypatch.setattr(clip_polyhedra, "BUDGET", budget)
        monkeypatch.setattr(clip_warped, "BUDGET", budget)
        out = Clipped(np.zeros_like(pairs.offsets), np.empty(room, np.int32), np.empty((room, 4)))
        clip_polyhedra.clip_polyhedra(source, target, pairs, out)
        results.append([out.offsets, out.donors[: out.offsets[-1]], out.moments[: out.offsets[-1]]])
    for one, other in zip(*results, strict=True):
        assert_array_equal(one, other)


def test_hexahedra_measure_as_polyhedra_do():
    mesh = mapped(warped((5, 4, 3)), lambda p: p @ TURN + 10)
    faces = [[[cell[k] for k in face] for face in BOX_FACES] for cell in cell_lists(mesh)]
    general = im.Mesh.from_polyhedra(mesh.points, faces)
    assert_allclose(mesh.volumes, general.volumes, rtol=1e-14)
    assert_allclose(mesh.centroids, general.centroids, rtol=1e-15)


def test_a_flat_hexahedron_has_no_volume_and_a_centroid():
    mesh = mapped(GRID((1, 1, 2)), lambda p: np.minimum(p, [1, 1, 0.5]) @ TURN)
    assert_allclose(mesh.volumes, [0.5, 0], rtol=1e-14)
    assert_allclose(mesh.centroids[1] @ TURN[2], 0.5, rtol=1e-14)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("periodic", [False, True])
def test_quadrilaterals_sweep_as_other_faces_do(degree, periodic, monkeypatch):
    grid = GRID((5, 4, 3), [(0, 1), (1, 0), (0, 1)], periodic)
    waves = 2 * np.pi * grid.points @ [[1, 2, 1], [1, 1, 2], [2, 1, 1]]
    old, new = (geometry_of(grid.moved(grid.points + 0.02 * np.sin(waves + k))) for k in (0, 1))
    quick = swept.Swept(old, new, degree)
    monkeypatch.setitem(swept._SWEEPS, 3, sweep_faces)
    general = swept.Swept(old, new, degree)
    assert general.twists.any()
    assert_allclose(quick.moments, general.moments, rtol=0, atol=1e-17)
    assert_allclose(quick.twists, general.twists, rtol=0, atol=1e-17)
