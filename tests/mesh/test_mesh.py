import pickle

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapes import (
    BOX_FACES,
    bent_polyhedra,
    cell_lists,
    chevrons,
    jittered,
    joined,
    loose,
    mixed_solids,
)

import isomass as im
from isomass.gallery.meshes import delaunay, voronoi
from isomass.mesh import boundary_faces, geometry_of

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = [(*corner, z) for z in (0, 1) for corner in SQUARE]

UNIT_BOXES = {
    "segments": lambda: im.Mesh([0, 1, 0.3, 0.35], [[0, 2], [1, 3], [2, 3]]),
    "descending": lambda: im.Mesh.from_axes([1, 0.2, 0], [0, 0.7, 1]),
    "curvilinear": lambda: jittered(im.Mesh.grid((4, 5)), 0.08),
    "triangles": lambda: delaunay(50),
    "voronoi": lambda: voronoi(30),
    "concave": lambda: chevrons(3),
    "boxes": lambda: im.Mesh.grid((2, 3, 1)),
    "tetrahedra": lambda: delaunay(60, dim=3),
    "mixed": lambda: mixed_solids(3, 0.08),
    "polyhedra": lambda: bent_polyhedra(2, 0.05),
}


@pytest.mark.parametrize("name", UNIT_BOXES)
def test_cells_fill_the_unit_box_and_integrate_quartics(name):
    mesh = UNIT_BOXES[name]()
    assert mesh.volumes.min() > 0
    assert mesh.volumes.sum() == pytest.approx(1, abs=1e-14)
    assert_allclose(
        np.moveaxis(mesh.average(lambda *x: x), 0, -1), mesh.centroids, rtol=0, atol=1e-14
    )
    assert (mesh.average(lambda *x: x[0] ** 4) * mesh.volumes).sum() == pytest.approx(
        1 / 5, abs=1e-14
    )
    mixed = mesh.average(lambda *x: x[0] ** 2 * x[-1] * x[len(x) // 2])
    exact = {1: 1 / 5, 2: 1 / 9, 3: 1 / 12}[mesh.dim]
    assert (mixed * mesh.volumes).sum() == pytest.approx(exact, abs=1e-14)
    assert_array_equal(mesh.average(lambda *x: 0.1), np.full(mesh.shape, 0.1))


@pytest.mark.parametrize("offset", [0, 1e6])
def test_polygons_agree_with_shapely(offset):
    mesh = chevrons(4)
    polygons = [shapely.Polygon(mesh.points[cell]) for cell in cell_lists(mesh)]
    moved = loose(mesh, mesh.points + offset)
    assert_allclose(moved.volumes, shapely.area(polygons), rtol=1e-14 + 1e-14 * offset)
    centres = shapely.get_coordinates(shapely.centroid(polygons))
    assert_allclose(moved.centroids - offset, centres, rtol=0, atol=1e-15 * (1 + offset))


def test_every_way_to_list_cells_gives_one_mesh():
    points = [*SQUARE, (2, 0.5)]
    ragged = im.Mesh(points, [[0, 1, 2, 3], [1, 2, 4]])
    for cells in (
        np.array([[0, 1, 2, 3], [1, 4, 2, -1]]),
        np.ma.masked_equal([[0, 1, 2, 3], [1, 4, 2, 9]], 9),
        np.array([[0, 1, 2, 3], [1, 4, 2, np.nan]]),
        np.array([[0, 1, 2, 3], [1, 4, 4, 2]], np.uint8),
        [(0, 1, 2, 3, 0), (1, 1, 4, 2)],
    ):
        mesh = im.Mesh(points, cells)
        assert_array_equal(mesh.volumes, [1, 0.5])
        assert_allclose(mesh.centroids, ragged.centroids, rtol=1e-12)
        assert len(boundary_faces(mesh)) == 5


def test_structured_meshes_are_in_c_order():
    x, y, z = [0, 1, 3], [5, 4], [0, 1, 2, 4]
    nodes = np.meshgrid(x, y, z, indexing="ij")
    for mesh in (im.Mesh.from_axes(x, y, z), im.Mesh.from_nodes(*nodes)):
        assert mesh.shape == (2, 1, 3)
        assert_array_equal(mesh.points, np.stack(nodes, axis=-1).reshape(-1, 3))
        assert_allclose(mesh.volumes, [[[1, 1, 2]], [[2, 2, 4]]], rtol=1e-12)
        assert_allclose(mesh.centroids[1, 0, 2], [2, 4.5, 3], rtol=1e-12)


def test_a_warped_hexahedron_has_its_trilinear_volume():
    points = np.array(CUBE, float)
    points[6, 2] = 2  # The top is z = 1 + x y.
    assert im.Mesh(points, [range(8)]).volumes[0] == pytest.approx(1.25)
    assert im.Mesh.from_polyhedra(points, [BOX_FACES]).volumes[0] == pytest.approx(1.25)


def test_a_mesh_never_changes():
    points = np.array(SQUARE, float)
    mesh = im.Mesh(points, [[0, 1, 2, 3]])
    moved = mesh.moved(points)
    points *= 2
    for each in (mesh, moved, pickle.loads(pickle.dumps(moved))):
        assert each.volumes[0] == 1
        for array in (each.points, each.volumes, each.centroids):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0
    assert geometry_of(moved).topology is geometry_of(mesh).topology


def test_large_results_do_not_share_reused_memory():
    mesh = im.Mesh.grid((200, 200))
    first = mesh.moved(mesh.points * 2).points[5:]
    for scale in (3, 4):
        assert mesh.moved(mesh.points * scale).volumes.sum() == pytest.approx(scale**2)
    assert_array_equal(first, mesh.points[5:] * 2)


@pytest.mark.parametrize("dim", [2, 3])
def test_blocks_join_at_duplicated_points_and_hanging_nodes(dim):
    rest = [(0, 1)] * (dim - 1)
    coarse, fine = (
        im.Mesh.grid([2] * dim, [(0, 1), *rest]),
        im.Mesh.grid([7] * dim, [(1, 2), *rest]),
    )
    same, apart = (
        coarse.moved(coarse.points - np.eye(dim)[0]),
        im.Mesh.grid([1] * dim, [(2.001, 3), *rest]),
    )
    mesh = joined(same, coarse, fine, apart)
    topology = geometry_of(mesh).topology
    assert topology.components[0] == 2
    open_sides = (4 * dim - 3) * 2 ** (dim - 1) + (2 * dim - 1) * 7 ** (dim - 1) + 2 * dim
    assert len(boundary_faces(mesh)) == open_sides


@given(st.lists(st.tuples(st.integers(0, 1000), st.integers(0, 1000)), min_size=4, max_size=7))
def test_polygons_in_general_position_are_refused_exactly_if_they_cross(corners):
    points = corners + np.random.default_rng(0).random((len(corners), 2))
    if shapely.LinearRing(points).is_simple:
        assert im.Mesh(points, [range(len(points))]).volumes[0] == pytest.approx(
            shapely.Polygon(points).area
        )
    else:
        with pytest.raises(im.InputError, match=r"cell 0.*crosses itself"):
            im.Mesh(points, [range(len(points))])


def test_a_polygon_may_touch_itself():
    points = [(0, 0), (3, 0), (3, 3), (0, 3), (1, 1), (2, 1), (2, 2), (1, 2)]
    assert im.Mesh(points, [[0, 1, 2, 3, 0, 4, 7, 6, 5, 4]]).volumes[0] == 8


STAR = [(np.cos(0.8 * np.pi * k), np.sin(0.8 * np.pi * k)) for k in range(5)]
GRID = im.Mesh.grid((2, 2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: im.Mesh(SQUARE, [[0, 1, 4]]), "cell 0 has the point index 4, out of range"),
        (lambda: im.Mesh(SQUARE, [[1, 2, 3, 4]]), "count from 1"),
        (lambda: im.Mesh(SQUARE, [[0, 1, -2]]), "out of range"),
        (lambda: im.Mesh(SQUARE, [[0, 1, 2**32]]), "out of range"),
        (lambda: im.Mesh(SQUARE, [[0, 1, 2.5]]), "whole numbers"),
        (lambda: im.Mesh(SQUARE, [0, 1, 2]), "list of point indices"),
        (lambda: im.Mesh(SQUARE, [[0, 1, 2], [0, 1]]), "cell 1 has 2 points"),
        (lambda: im.Mesh(SQUARE, [[0, 2, 1, 3]]), "crosses itself"),
        (lambda: im.Mesh([*SQUARE, (0.5, 0.5)], [[0, 4, 2, 1, 4, 3]]), "crosses itself"),
        (lambda: im.Mesh(STAR, [range(5)]), "crosses itself"),
        (lambda: im.Mesh([(0, 0), (1, np.nan), (0, 1)], [[0, 1, 2]]), r"finite.*\(1, 1\)"),
        (lambda: im.Mesh(np.zeros((2, 5)), [[0, 1, 2]]), "transpose"),
        (lambda: im.Mesh(CUBE, [[0, 1, 2]]), r"points\[:, :2\]"),
        (lambda: im.Mesh(CUBE, [[0, 1, 2, 3]]), "no cell has any volume"),
        (lambda: im.Mesh(CUBE, [BOX_FACES]), "from_polyhedra"),
        (lambda: im.Mesh.from_polyhedra(CUBE, [BOX_FACES[1:]]), "not closed"),
        (lambda: im.Mesh.from_polyhedra(SQUARE, [BOX_FACES]), r"\(n, 3\)"),
        (lambda: im.Mesh.grid((3, 0)), "at least 1"),
        (lambda: im.Mesh.grid((3, 3), [(0, 1)]), "each of the 2 axes"),
        (lambda: im.Mesh.grid((10**6, 10**6)), "memory"),
        (lambda: im.Mesh.from_axes([0, 2, 1, 3]), "index 2"),
        (lambda: im.Mesh.from_axes([0, np.inf]), "finite"),
        (lambda: im.Mesh.from_nodes(np.zeros((3, 3)), np.zeros((3, 4))), "one shape"),
        (lambda: im.Mesh.from_nodes(*np.meshgrid([0, 2, 1, 3], [0, 1], indexing="ij")), "folded"),
        (lambda: GRID.moved(np.zeros((4, 2))), r"\(9, 2\)"),
        (lambda: GRID.moved(GRID.points + np.inf), "finite"),
        (lambda: im.Mesh.grid(2, periodic=True).moved([0, 0.5, 1.1]), "must move alike"),
        (lambda: GRID.average(lambda x, y: [1.0] * 2 + x[:2]), "one value for each point"),
    ],
)
def test_bad_meshes_are_refused_with_the_cause(build, message):
    with pytest.raises(im.InputError, match=message):
        build()
