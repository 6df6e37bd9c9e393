import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull, HalfspaceIntersection
from shapes import bent_polyhedra, cell_lists, chevrons, jittered, loose, mixed_solids

import isomass as im
from isomass.gallery.meshes import delaunay, voronoi
from isomass.mesh import geometry_of
from isomass.mesh.boxtree import BoxTree
from isomass.mesh.curve import sorting
from isomass.mesh.monomials import upper_triangle
from isomass.overlap.intersect import intersect
from isomass.overlap.search import Search
from isomass.overlap.swept import Swept


def pieces_of(source, target, degree=2):
    return intersect(geometry_of(source), geometry_of(target), degree)


def polygons(mesh):
    return np.array([shapely.Polygon(mesh.points[cell]) for cell in cell_lists(mesh)])


def turned(mesh, angle=0.7):
    turn = np.eye(mesh.dim)
    turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    return loose(mesh, mesh.points @ turn)


FLAT = {
    "triangles": lambda: delaunay(80),
    "small triangles": lambda: (lambda m: loose(m, m.points[:, ::-1] / 9 + 0.4))(delaunay(30)),
    "voronoi": lambda: voronoi(40),
    "concave": lambda: chevrons(4),
    "turned concave": lambda: turned(chevrons(5), 0.3),
    "descending": lambda: im.Mesh.from_axes(np.linspace(1.2, 0.1, 5), np.linspace(0, 1, 9)),
    "comb": lambda: im.Mesh(
        [(1, -0.1), (0, -0.1), *[(k / 99, 0.9 if k % 2 else 0.2) for k in range(100)]], [range(102)]
    ),
}


@pytest.mark.parametrize("first", FLAT)
@pytest.mark.parametrize("second", FLAT)
def test_polygon_overlaps_agree_with_shapely(first, second):
    source, target = FLAT[first](), FLAT[second]()
    pieces = pieces_of(source, target)
    (donors, receivers), moments = pieces.pairs(), pieces.moments()
    parts = shapely.intersection(polygons(source)[:, None], polygons(target))
    areas = np.zeros(parts.shape)
    areas[donors, receivers] = moments[:, 0]
    assert_allclose(areas, shapely.area(parts), rtol=0, atol=1e-14)
    assert moments[:, 0].min() > 1e-12, "a shared edge gives no sliver"
    centres = shapely.get_coordinates(shapely.centroid(parts[donors, receivers]))
    offsets = centres - source.centroids.reshape(-1, 2)[donors]
    assert_allclose(moments[:, 1:3], offsets * moments[:, :1], rtol=0, atol=1e-14)


def test_tetrahedron_overlaps_agree_with_qhull():
    source, target = delaunay(40, 3), delaunay(40, 3, seed=1)
    pieces = pieces_of(source, target, 1)
    checked = 0
    for donor, receiver, (volume, *first) in zip(*pieces.pairs(), pieces.moments(), strict=True):
        if volume > 1e-4:
            cells = ((source, donor), (target, receiver))
            planes = np.vstack([ConvexHull(m.points[cell_lists(m)[c]]).equations for m, c in cells])
            inside = source.centroids[donor] + np.divide(first, volume)
            corners = HalfspaceIntersection(planes, inside).intersections
            assert volume == pytest.approx(ConvexHull(corners, qhull_options="QJ").volume, abs=1e-9)
            checked += 1
    assert checked > 100


PAIRS = {
    "1D": lambda: (im.Mesh([0, 1, 0.3], [[2, 0], [1, 2]]), im.Mesh.grid(7)),
    "triangles": lambda: (delaunay(8), delaunay(3000, seed=1)),
    "concave": lambda: (chevrons(4), chevrons(7)),
    "rectilinear": lambda: (
        im.Mesh.from_axes([1, 0.3, 0], [0, 0.1, 1], [0, 1]),
        im.Mesh.grid((3, 4, 2)),
    ),
    "tetrahedra and boxes": lambda: (delaunay(100, 3), im.Mesh.grid((3, 2, 3))),
    "warped and boxes": lambda: (mixed_solids(3, 0.08), im.Mesh.grid((3, 2, 3))),
    "warped and concave": lambda: (mixed_solids(3, 0.08), bent_polyhedra(2, 0.05)),
    "concave and itself": lambda: (bent_polyhedra(2, 0.05), bent_polyhedra(2, 0.05)),
    "slanted needles": lambda: (
        turned(im.Mesh.grid((2, 150, 9))),
        turned(im.Mesh.grid((3, 140, 7))),
    ),
    "periodic": lambda: (
        im.Mesh.grid((1, 5), periodic=True),
        (lambda m: m.moved(m.points + [2.3, -0.45] + 0.1 * np.sin(2 * np.pi * m.points[:, ::-1])))(
            im.Mesh.grid((6, 4), periodic=True)
        ),
    ),
}


def assert_partition(source, target, pieces):
    """Each donor's pieces have its own moments, and each receiver's its volume."""
    geometry, dim = geometry_of(source), source.dim
    sums = pieces.given(np.arange(source.n_cells, dtype=np.int32), pieces.width)
    means = sums / geometry.volumes[:, None]
    assert_allclose(
        means[:, : 1 + dim],
        np.broadcast_to(np.eye(1 + dim)[0], (len(means), 1 + dim)),
        rtol=0,
        atol=1e-12,
    )
    assert_allclose(
        means[:, 1 + dim :], upper_triangle(geometry.second_moments), rtol=0, atol=1e-12
    )
    assert_allclose(
        pieces.received(np.ones(source.n_cells, bool)), target.volumes.ravel(), rtol=1e-11
    )


@pytest.mark.parametrize("name", PAIRS)
def test_pieces_partition_both_meshes(name):
    source, target = PAIRS[name]()
    assert_partition(source, target, pieces_of(source, target))
    assert_partition(target, source, pieces_of(target, source))


@pytest.mark.parametrize(
    "mesh", [im.Mesh.grid(6), chevrons(3), mixed_solids(3, 0.05), bent_polyhedra(2, 0.03)], ids=repr
)
def test_swept_regions_give_the_new_cells_their_moments(mesh):
    moved = jittered(mesh, 0.01, seed=5)
    swept = Swept(geometry_of(mesh), geometry_of(moved), 2)
    assert swept.closed
    assert swept.closed and swept.gentle
    pieces = swept.as_pieces()
    assert_partition(mesh, moved, pieces)
    x, squares = geometry_of(mesh).centroids[:, 0], np.zeros((mesh.n_cells, pieces.width))
    squares[:, 0], squares[:, 1], squares[:, 1 + mesh.dim] = x**2, 2 * x, 1
    exact = moved.average(lambda *x: x[0] ** 2).ravel()
    assert_allclose(pieces.means(squares), exact, rtol=0, atol=1e-14)
    assert_allclose(
        swept.means(squares, mesh.average(lambda *x: x[0] ** 2).ravel()), exact, rtol=0, atol=1e-14
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: delaunay(300),
        lambda: voronoi(50),
        lambda: chevrons(4),
        lambda: delaunay(200, 3),
        lambda: mixed_solids(3, 0.08),
    ],
)
@pytest.mark.parametrize("offset", [0, 1e6])
def test_identical_meshes_have_one_piece_for_each_cell(build, offset):
    mesh = turned(build())
    mesh = loose(mesh, mesh.points + offset)
    for side in pieces_of(mesh, mesh).pairs():
        assert_array_equal(side, np.arange(mesh.n_cells))


@pytest.mark.parametrize("count", [53, 400, 2501])  # With the most, a query meets thousands.
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_tree_finds_what_a_full_comparison_does(dim, count):
    rng = np.random.default_rng(dim)
    low = rng.random((2, count, dim)) ** 6
    high = low + rng.random((2, count, dim)) ** 4 / 3
    high[1, ::50] = 2
    low[0, :50], high[0, :50] = low[0, 0], high[0, 0]
    offsets, found = BoxTree(np.hstack([low[0], high[0]])).search(np.hstack([low[1], high[1]]))
    met = ((low[0] < high[1, :, None]) & (high[0] > low[1, :, None])).all(axis=2)
    for row, begin, end in zip(met, offsets, offsets[1:], strict=False):
        assert_array_equal(np.sort(found[begin:end]), np.flatnonzero(row))


def graded(n):
    axis = np.geomspace(1, 1e6, n + 1)
    return loose(im.Mesh.from_axes(axis, axis))


def ring(n):
    radius, angle = np.meshgrid(
        np.linspace(1, 1.01, n), np.linspace(0, 2 * np.pi, 25), indexing="ij"
    )
    return loose(im.Mesh.from_nodes(radius * np.cos(angle), radius * np.sin(angle)))


@pytest.mark.parametrize("build", [graded, ring, lambda n: turned(im.Mesh.grid((3, 30 * n)))])
def test_candidates_stay_near_the_pieces_on_graded_and_thin_meshes(build):
    source, target = geometry_of(build(100)), geometry_of(build(117))
    candidates = Search(source, target, np.zeros(2)).candidates(0, len(target))[1]
    assert len(candidates.donors) <= 4 * len(intersect(source, target, 0).moments())


def test_sorting_is_a_stable_argsort():
    rng = np.random.default_rng(0)
    keys = rng.integers(0, 2**63, 3000) >> rng.integers(0, 63, 3000)
    assert_array_equal(sorting(keys), np.argsort(keys, kind="stable"))
