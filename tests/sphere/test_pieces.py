"""The pieces of any two meshes of the globe add up to both, and have the right moments."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import pytest
from globe import degrees, polygon_areas, turned, voronoi, xyz
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import isomass as im
from isomass.gallery.meshes import cubed_sphere, icosahedral
from isomass.mesh import geometry_of
from isomass.overlap.intersect import intersect
from isomass.overlap.moments import cell_moments


def boxes_as_polygons(nx, ny):
    return im.Mesh.on_sphere(
        *np.meshgrid(np.linspace(0, 360, nx + 1), np.linspace(-90, 90, ny + 1))
    )


MESHES = {
    "lonlat": lambda: im.Mesh.lonlat(24, 12),
    "falling": lambda: im.Mesh.lonlat([60, 45, -10, -11, -220, -300], [90, 88, 30, 0, -45, -90]),
    "zonal": lambda: im.Mesh.lonlat(1, 6),
    "rotated": lambda: im.Mesh.lonlat(20, 9, pole=(198, 39.25)),
    "cubed": lambda: cubed_sphere(6),
    "cube": lambda: cubed_sphere(1),
    "triangles": lambda: icosahedral(2),
    "voronoi": lambda: voronoi(150),
    "healpix": lambda: im.Mesh.healpix(4),
    "curvilinear": lambda: boxes_as_polygons(24, 12),
}


@cache
def named(name):
    return MESHES[name]()


def assert_tiled(source, target, rtol=1e-12, degree=2):
    ours, theirs = geometry_of(source), geometry_of(target)
    pieces = intersect(ours, theirs, degree)
    (donors, targets), moments = pieces.pairs(), pieces.moments()
    assert moments[:, 0].min() > 0
    assert_allclose(np.bincount(targets, moments[:, 0], len(theirs)), theirs.volumes, rtol=rtol)
    assert_allclose(np.bincount(donors, moments[:, 0], len(ours)), ours.volumes, rtol=rtol)
    return ours, pieces


@pytest.mark.parametrize(("one", "other"), list(combinations_with_replacement(MESHES, 2)))
def test_pieces_tile_both_meshes(one, other):
    for source, target in ((one, other), (other, one)):
        ours, pieces = assert_tiled(named(source), named(target))
        given = pieces.given(np.arange(len(ours), dtype=np.int32), 6)
        charted = ours.bases.any(axis=(1, 2))
        stand_in = "rotated" in (one, other) and {one, other} & {"lonlat", "falling", "zonal"}
        errors = np.abs(given - cell_moments(ours, 6)) / ours.volumes[:, None]
        assert errors[charted].max() < (1e-9 if stand_in else 1e-13)


@settings(max_examples=40)
@given(st.integers(1, 7), st.sampled_from([4, 8, 12, 24]), st.integers(0, 17), st.integers(0, 999))
def test_barely_turned_meshes_tile(n, rows, smallness, seed):
    angles = np.random.default_rng(seed).normal(size=3) * 10.0**-smallness
    cube = turned(cubed_sphere(n), Rotation.from_rotvec(angles).as_matrix())
    for other in (im.Mesh.lonlat(2 * rows, rows), cubed_sphere(2 * n)):
        assert_tiled(cube, other, degree=0)
        assert_tiled(other, cube, degree=0)


@pytest.mark.parametrize("source", ["lonlat", "rotated", "cubed", "healpix"])
@pytest.mark.parametrize("target", ["falling", "triangles"])
def test_pieces_lie_where_their_target_cell_is(source, target):
    """The integral of x over a piece follows from its area, uu, vv, u and v, to fourth order."""
    target = im.Mesh.lonlat(90, 45) if target == "falling" else icosahedral(4)
    ours, pieces = assert_tiled(named(source), target)
    (donors, targets), moments = pieces.pairs(), pieces.moments()
    seen = np.einsum(
        "pak,pk->pa", ours.bases[donors], xyz(*target.centroids.reshape(-1, 2).T)[targets]
    )
    whole = np.isclose(moments[:, 0], target.volumes.ravel()[targets], rtol=1e-9, atol=0)
    assert whole.sum() > 500
    assert_allclose(moments[whole, 1:3] / moments[whole, :1], seen[whole], rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("size", [1e-2, 1e-5])
def test_small_cells_keep_their_precision(size):
    edges = size * np.linspace(-1, 1, 8)
    coarse = im.Mesh.lonlat(123 + edges[::7] * 2, 47 + edges[::7] * 2)
    fine = im.Mesh.on_sphere(*np.meshgrid(123 + edges, 47 + edges))
    assert_allclose(fine.volumes, polygon_areas(fine), rtol=1e-12 / size)  # 30 eps over the width
    around = im.Mesh.on_sphere(*np.meshgrid(123 + edges[::2] * 3, 47.0 + edges[1::2] * 3))
    for source in (coarse, around):
        pieces = intersect(geometry_of(source), geometry_of(fine), 2)
        received = np.bincount(pieces.pairs()[1], pieces.moments()[:, 0])
        assert_allclose(received, fine.volumes.ravel(), rtol=1e-12 / size)
        assert (pieces.moments()[:, [3, 5]] > 0).all()


def test_cells_that_are_not_convex_round_a_pole():
    angles = np.arange(0, 360, 36.0)
    star = im.Mesh.on_sphere(angles, np.tile([50, 80], 5), [range(10)])
    other = im.Mesh.on_sphere(*degrees(xyz(angles + 7, np.tile([10, 45], 5))), [range(10)])
    for cover in (named("lonlat"), named("cubed"), named("healpix"), other):
        for pair in ((star, cover), (cover, star)):
            pieces = intersect(*map(geometry_of, pair), 1)
            assert_allclose(pieces.moments()[:, 0].sum(), polygon_areas(star), rtol=1e-13)


def test_meshes_that_share_edges_have_no_slivers():
    for coarse, fine in (
        (cubed_sphere(5), cubed_sphere(15)),
        (icosahedral(1), icosahedral(3)),
        (
            im.Mesh.lonlat(10, 7),
            im.Mesh.lonlat(np.linspace(-180, 180, 71), np.linspace(90, -90, 22)),
        ),
        (im.Mesh.healpix(2), im.Mesh.healpix(8, nest=False)),
    ):
        for pair in ((coarse, fine), (fine, coarse)):
            assert len(intersect(*map(geometry_of, pair), 0).pairs()[0]) == fine.n_cells
