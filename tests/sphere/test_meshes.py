"""Meshes on the sphere: their areas, centres and means, and what they refuse."""

import pickle

import numpy as np
import pytest
from globe import box_means, degrees, globe, polygon_areas, polygon_means, tilted, voronoi, xyz
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.gallery.meshes import cubed_sphere, icosahedral
from isomass.mesh import boundary_faces


def test_boxes_have_true_parallels():
    lon, lat = np.array([313, 340, 390.0]), np.array([90, 60, -10.0])
    mesh = im.Mesh.lonlat(lon, lat)
    areas = np.outer(np.radians(np.diff(lon)), -np.diff(np.sin(np.radians(lat))))
    assert (mesh.space, mesh.dim, mesh.shape) == ("sphere", 2, (2, 2))
    assert_allclose(mesh.volumes, areas, rtol=1e-15)
    assert_array_equal(mesh.points[:4], [(313, 90), (313, 60), (313, -10), (340, 90)])
    centres = [box_means(lon, lat, lambda x, y, k=k: xyz(x, y)[..., k], 12) for k in range(3)]
    x, y = degrees(np.stack(centres, axis=-1))
    assert_allclose(mesh.centroids, np.stack([x + 360, y], axis=-1), rtol=1e-13)
    assert_allclose(mesh.average(tilted), box_means(lon, lat, tilted, 16), rtol=1e-10)
    assert_allclose(mesh.average(lambda x, y: x)[:, 0], [326.5, 365], rtol=1e-14)


def test_edges_may_pass_the_end_of_their_lap():
    assert_array_equal(im.Mesh.lonlat([170, -180, -160], [0, 5]).points[::2, 0], [170, 180, 200])


def test_a_rotated_pole_is_that_of_cf():
    """The origin of the European grid of CORDEX is at 18 east, 50.75 north."""
    mesh = im.Mesh.lonlat([0, 10], [0, 90], pole=(-162, 39.25))
    assert_allclose(mesh.points[:2], [(18, 50.75), (-162, 39.25)], rtol=1e-13)
    assert mesh.points[2, 0] > 28
    spun = im.Mesh.lonlat([30, 40], [0, 90], pole=(-162, 39.25, 30))
    assert_allclose(spun.points, mesh.points, rtol=1e-13)


@pytest.mark.parametrize("mesh", [cubed_sphere(5), icosahedral(2), voronoi(200), icosahedral(0)])
def test_polygons_cover_the_globe(mesh):
    assert_allclose(mesh.volumes, polygon_areas(mesh), rtol=1e-13)
    assert_allclose(mesh.volumes.sum(), 4 * np.pi, rtol=1e-14)
    assert_allclose(mesh.average(tilted), polygon_means(mesh, tilted, 14), rtol=1e-9)
    centres = np.stack(
        [polygon_means(mesh, lambda x, y, k=k: xyz(x, y)[:, k], 14) for k in range(3)], 1
    )
    assert_allclose(xyz(*mesh.centroids.T), xyz(*degrees(centres)), rtol=0, atol=1e-12)
    assert len(boundary_faces(mesh)) == 0
    mirrored = im.Mesh.on_sphere(*mesh.points.T, mesh.cells[:, ::-1])
    assert_allclose(mirrored.volumes, mesh.volumes, rtol=1e-13)


@pytest.mark.parametrize(("nside", "nest"), [(1, True), (3, False), (32, True)])
def test_healpix_has_equal_areas_and_no_seams(nside, nest):
    mesh = im.Mesh.healpix(nside, nest)
    assert_allclose(mesh.volumes, np.pi / (3 * nside**2), rtol=1e-12)
    assert len(boundary_faces(mesh)) == 0


def test_healpix_has_the_order_of_its_paper():
    """Equations 2 to 9 of Gorski and others (2005) give the centres in ring order."""
    n, expected = 8, []
    for ring in range(1, 4 * n):
        i = min(ring, 4 * n - ring, n)
        z = np.sign(2 * n - ring) * (1 - i**2 / (3 * n**2)) if i < n else (4 - 2 * ring / n) / 3
        shift = 0.5 if i < n or (ring - n) % 2 == 0 else 0
        expected += [(90 * (j + shift) / i, np.degrees(np.arcsin(z))) for j in range(4 * i)]
    ring = xyz(*im.Mesh.healpix(n, nest=False).centroids.T)
    assert np.linalg.norm(ring - xyz(*np.transpose(expected)), axis=1).max() < 0.02  # of 0.13
    nested = xyz(*im.Mesh.healpix(2).centroids.T)
    numbers = (nested @ xyz(*im.Mesh.healpix(2, nest=False).centroids.T).T).argmax(axis=1)
    assert numbers[:12].tolist() == [13, 5, 4, 0, 15, 7, 6, 1, 17, 9, 8, 2]
    assert numbers[16:20].tolist() == [28, 20, 27, 12]


NODES = np.meshgrid([0, 20, 50.0], [10, 30.0], indexing="ij")


@pytest.mark.parametrize(
    "mesh",
    [
        im.Mesh.lonlat(6, 4),
        im.Mesh.lonlat([0, 20, 50], [30, 10], pole=(10, 80, 5)),
        im.Mesh.healpix(2),
        im.Mesh.on_sphere(*NODES),
        im.Mesh.on_sphere(*NODES).moved(np.stack(NODES, axis=-1) + 3),
        im.Mesh.on_sphere(*map(np.ravel, NODES), np.array([[[0, 2, 3, 1]], [[2, 4, 5, 3]]])),
    ],
)
def test_a_mesh_is_stored_whole(mesh, tmp_path):
    again = pickle.loads(pickle.dumps(mesh))
    for name in ("shape", "space", "points", "cells", "volumes", "centroids"):
        assert_array_equal(getattr(again, name), getattr(mesh, name))
    for pair in ((mesh, im.Mesh.healpix(4)), (im.Mesh.healpix(4), mesh), (mesh, mesh)):
        remapper, values = im.Remapper(*pair, degree=2), pair[0].average(tilted)
        remapper.save(tmp_path / "saved")
        assert_array_equal(im.load(tmp_path / "saved")(values), remapper(values))


RADIANS = np.radians(cubed_sphere(7).points).T


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: im.Mesh.lonlat([0, 10], [88.75, 91.25]), "91.25 is beyond 90"),
        (lambda: im.Mesh.lonlat(*globe(4)[::-1]), "swapped"),
        (lambda: im.Mesh.on_sphere([0, 9, 9], [120, 120, 130], [[0, 1, 2]]), "swapped"),
        (lambda: im.Mesh.lonlat(*map(np.radians, globe(9))), "radians"),
        (lambda: im.Mesh.on_sphere(*RADIANS, cubed_sphere(7).cells), "radians"),
        (lambda: im.Mesh.on_sphere([0, 180, 90], [0, 0, 45], [[0, 1, 2]]), "edge of 180 degrees"),
        (lambda: im.Mesh.on_sphere([0, 9, 30], [90, -90, 0], [[0, 1, 2]]), "edge of 180 degrees"),
        (lambda: im.Mesh.lonlat([0, 100, 200, 300, 390], [0, 9]), "do not repeat"),
        (lambda: im.Mesh.lonlat([0, 20, 10], [0, 9]), "strictly rise"),
        (lambda: im.Mesh.lonlat([0, np.nan], [0, 9]), "lon"),
        (lambda: im.Mesh.lonlat(0, 4), "at least 1"),
        (lambda: im.Mesh.lonlat(8, [0, 9]), "two cell edges"),
        (lambda: im.Mesh.lonlat(8, 4, pole=5), "pole must be"),
        (lambda: im.Mesh.on_sphere([0, 9, 9], [0, 0, 9]), "two axes"),
        (lambda: im.Mesh.healpix(3), "power of 2"),
        (
            lambda: im.Remapper(im.Mesh.lonlat(1, 4), im.Mesh.lonlat(2, 9, pole=(0, 9))),
            "poles differ",
        ),
        (lambda: im.Remapper(im.Mesh.grid((4, 4)), im.Mesh.lonlat(4, 4)), "flat .* on the sphere"),
        (lambda: im.Remapper(*[im.Mesh.healpix(1)] * 2, geometry="swept"), "flat meshes"),
        (
            lambda: im.Remapper(im.Mesh.lonlat([0, 9], [0, 9]), im.Mesh.lonlat([20, 29], [0, 9])),
            r"do not overlap.*\[20, 29\]",
        ),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(im.InputError, match=cause):
        build()


def test_a_small_region_at_the_origin_is_not_taken_for_radians():
    lon, lat = np.linspace(0, 6, 13), np.linspace(-1.5, 1.5, 7)
    assert im.Mesh.lonlat(lon, lat).n_cells == im.Mesh.on_sphere(*np.meshgrid(lon, lat)).n_cells
