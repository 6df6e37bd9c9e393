"""Whichever way a mesh turns, VTK finds anticlockwise polygons and solids of positive volume."""

import itertools

import numpy as np
import pytest
import pyvista as pv
from pyvista import examples

import isomass as im


@pytest.mark.parametrize("steps", [*itertools.product((1, -1), repeat=3), (1, -1), (-1, -1)])
def test_grids_with_falling_axes(steps, tmp_path):
    mesh = im.Mesh.from_axes(*(np.array([0.0, 1, 3])[::step] for step in steps))
    im.write(tmp_path / "a.vtu", mesh)
    grid = pv.read(tmp_path / "a.vtu")
    if mesh.dim == 3:
        sizes = grid.compute_cell_sizes()["Volume"]
    else:
        a, b, _, d = grid.points[grid.cells_dict[9].T]
        sizes = np.cross(b - a, d - a)[:, 2]
    np.testing.assert_allclose(sizes, mesh.volumes.ravel(), rtol=1e-12)


@pytest.mark.parametrize("mirror", [1, -1])
def test_every_solid(mirror, tmp_path):
    names = ("Tetrahedron", "Polyhedron", "Pyramid", "Wedge", "PentagonalPrism", "Hexahedron")
    solids = pv.merge([getattr(examples.cells, name)() for name in names], merge_points=False)
    solids.points[:, 0] *= mirror
    solids.save(tmp_path / "a.vtu")
    mesh = im.read(tmp_path / "a.vtu").mesh
    im.write(tmp_path / "b.vtu", mesh)
    for cell, volume in zip(pv.read(tmp_path / "b.vtu").cell, mesh.volumes, strict=True):
        rings = [face.points for face in cell.faces]
        fans = [ring[[0, k, k + 1]] for ring in rings for k in range(1, len(ring) - 1)]
        assert np.linalg.det(fans).sum() / 6 == pytest.approx(volume, rel=1e-6)
