"""What holds for every format: paths, flat meshes in space, and refusals."""

import gzip

import numpy as np
import pytest
import pyvista as pv

import isomass as im


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"", "it is empty"),
        (b"x,y\n1,2\n", "format is unknown"),
        (gzip.compress(b"mesh", mtime=0), "unpack it"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
    ],
)
def test_files_that_are_no_mesh(contents, cause, tmp_path):
    (tmp_path / "a.vtu").write_bytes(contents)
    with pytest.raises(im.InputError, match=rf"a\.vtu: .*{cause}"):
        im.read(tmp_path / "a.vtu")


def test_paths_that_are_no_file(tmp_path):
    for path, cause in [
        (tmp_path / "a.nc", "no such file"),
        (tmp_path, "folder"),
        ((tmp_path / "a.nc").as_uri(), "only local files"),
        (3, "name of a file"),
    ]:
        with pytest.raises(im.InputError, match=cause):
            im.read(path)


def test_choices_that_a_file_does_not_offer(tmp_path):
    pv.Plane().save(tmp_path / "a.vtp")
    with pytest.raises(im.InputError, match="no time steps"):
        im.read(tmp_path / "a.vtp", time=3)
    with pytest.raises(im.InputError, match="no blocks"):
        im.read(tmp_path / "a.vtp", block="left")


@pytest.mark.parametrize("normal", [(0, 0, 1), (0, 1, 0), (1, 0, 0), (1, 1, 0), (1, -2, 3)])
def test_flat_mesh_in_space_keeps_its_area_and_its_place(normal, tmp_path):
    plane = pv.Plane(
        center=(5, 6, 7), direction=normal, i_size=2, j_size=3, i_resolution=3, j_resolution=2
    )
    plane.point_data["spread"] = plane.points - plane.points[0]
    plane.save(tmp_path / "a.vtp")
    data = im.read(tmp_path / "a.vtp")
    np.testing.assert_allclose(data.mesh.volumes, 1, rtol=1e-5)
    np.testing.assert_allclose(
        data.vectors("spread"), data.mesh.points - data.mesh.points[0], rtol=0, atol=1e-5
    )
    im.write(tmp_path / "b.vtu", data.mesh, like=data)
    np.testing.assert_allclose(pv.read(tmp_path / "b.vtu").points, plane.points, rtol=0, atol=1e-5)

    plane.extract_cells([4]).save(tmp_path / "c.vtu")  # A part of it gets the same axes.
    np.testing.assert_allclose(
        im.read(tmp_path / "c.vtu").mesh.centroids[0], data.mesh.centroids[4], rtol=0, atol=1e-4
    )


def test_straight_line_in_space(tmp_path):
    pv.lines_from_points([[0.0, 0, 0], [3, 4, 0], [9, 12, 0]]).save(tmp_path / "a.vtp")
    np.testing.assert_allclose(im.read(tmp_path / "a.vtp").mesh.volumes, [5, 10], rtol=1e-12)


@pytest.mark.parametrize(
    ("surface", "cause"),
    [
        (pv.Sphere(center=(1, 0, 0)), "not about the origin"),
        (pv.ParametricTorus(u_res=8, v_res=8), "curved surface"),
        (pv.lines_from_points([[0.0, 0, 0], [1, 0, 0], [1, 1, 0]]), "must be straight"),
        (pv.PolyData([[0.0, 0, 0], [1, 0, 0]]), "no cells"),
        (pv.PolyData([[0.0, 0, 0], [1, 0, 0], [0, np.nan, 0]], [3, 0, 1, 2]), "must be finite"),
    ],
)
def test_meshes_that_cannot_be_remapped(surface, cause, tmp_path):
    surface.save(tmp_path / "a.vtp")
    with pytest.raises(im.InputError, match=cause):
        im.read(tmp_path / "a.vtp")


def test_unmarked_globe_is_noted(tmp_path):
    pv.ImageData(dimensions=(5, 3, 1), spacing=(90, 90, 1), origin=(0, -90, 0)).save(
        tmp_path / "a.vti"
    )
    assert "longitude and latitude" in im.read(tmp_path / "a.vti").notes[0]


def test_grid_too_large_for_memory(tmp_path):
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n"
        "DIMENSIONS 1000000 1000000 1000000\nORIGIN 0 0 0\nSPACING 1 1 1\n"
    )
    with pytest.raises(im.InputError, match="GiB of memory"):
        im.read(tmp_path / "a.vtk")
