"""Whatever depends on the shape of space asks the mesh's own `Space`, and copies inherit that."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im
from isomass.gallery.meshes import delaunay
from isomass.mesh import geometry_of
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.flat import FLAT, FlatSpace
from isomass.mesh.submesh import along_curve
from isomass.mesh.topology import Topology

METHODS = [name for name, _ in inspect.getmembers(FlatSpace, inspect.isfunction) if name[0] != "_"]


class Recording(FlatSpace):
    """Notes each method that is called, and the size of each mesh that it measures."""

    name = "recording"

    def __init__(self):
        self.calls, self.sizes = set(), set()

    def __getattribute__(self, name):
        if name in METHODS:
            self.calls.add(name)
        return super().__getattribute__(name)

    def measure(self, mesh):
        self.sizes.add(len(mesh))
        return super().measure(mesh)


@pytest.fixture
def space():
    return Recording()


@pytest.fixture
def forbid_flat(monkeypatch):
    """Return a function after whose call any use of the default space fails."""
    return lambda: [monkeypatch.setitem(vars(FLAT), name, None) for name in METHODS]


def placed(mesh, space):
    old = geometry_of(mesh)
    cells = mesh.shape if old.topology.structured else old.topology.cells
    topology = Topology(mesh.dim, len(old.points), cells, old.topology.periods, space)
    geometry = Geometry(topology, old.axes) if old.axes else Geometry.first(topology, old.points)
    space.calls.clear()
    space.sizes.clear()
    return im.Mesh._of(geometry)


def hill(x, y):
    return np.exp(-9 * ((x - 0.4) ** 2 + (y - 0.6) ** 2))


def nudged(mesh, radius):
    points = mesh.points
    return points + 1e-4 * (np.linalg.norm(points - 0.5, axis=1, keepdims=True) < radius)


def test_a_remap_asks_the_space(space, forbid_flat):
    meshes = delaunay(200), im.Mesh.grid((7, 6), [(0, 0.83), (0, 1)])
    expected = im.remap(*meshes, meshes[0].average(hill), degree=2).values
    source, target = (placed(mesh, space) for mesh in meshes)
    forbid_flat()
    assert_array_equal(im.remap(source, target, source.average(hill), degree=2).values, expected)
    assert {"measure", "second_moments", "boxes", "quadrature"} <= space.calls
    assert {"frames", "clipper", "tolerance_volumes"} <= space.calls


def test_moves_and_sorted_copies_keep_the_space(space):
    mesh = placed(delaunay(200), space)
    assert geometry_of(mesh.moved(nudged(mesh, 0.3))).space is space
    assert along_curve(geometry_of(mesh))[0].space is space


@pytest.mark.parametrize("build", [lambda: delaunay(6000), lambda: im.Mesh.grid((80, 80))])
def test_a_patch_keeps_the_space(space, forbid_flat, build):
    plain = build()
    values, points = plain.average(hill), nudged(plain, 0.03)
    expected, mesh = im.remap(plain, plain.moved(points), values).values, placed(plain, space)
    forbid_flat()
    assert_array_equal(im.remap(mesh, mesh.moved(points), values).values, expected)
    assert min(space.sizes) < 0.15 * mesh.n_cells


@pytest.mark.parametrize("moving", [False, True])
def test_a_space_without_shortcuts_is_clipped(space, moving):
    source = placed(im.Mesh.grid((9, 8)), space)
    target = source.moved(nudged(source, 0.4)) if moving else placed(im.Mesh.grid((5, 7)), space)
    values = source.average(lambda x, y: x + 2 * y)
    expected = im.remap(source, target, values).values
    assert "clipper" not in space.calls
    space.allows_rectilinear = space.allows_sweeps = space.allows_fused = False
    assert_allclose(im.remap(source, target, values).values, expected, rtol=0, atol=1e-13)
    assert "clipper" in space.calls


def test_advection_asks_the_space(space, forbid_flat):
    def carried(mesh):
        return im.advect(mesh, mesh.average(hill), lambda t, x, y: (1.0, 0.3 * x), 0.1).values

    plain = im.Mesh.grid((12, 12), periodic=(False, True))
    expected, mesh = carried(plain), placed(plain, space)
    forbid_flat()
    assert_array_equal(carried(mesh), expected)
    assert {"move", "wrap", "face_centres", "area_vectors", "frames"} <= space.calls
