"""Advection in r-z geometry, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import isomass as im
from isomass.cli.main import run
from isomass.gallery import meshes

MESHES = {"grid": lambda n: im.Mesh.grid((n, n)), "triangles": lambda n: meshes.delaunay(2 * n * n)}


def jet(t, r, z):
    """Incompressible in rings, but not in the plane."""
    return r / 2, -z


def vortex(t, r, z):
    """The stream function is r^2 (1 - r) z (1 - z)."""
    return -r * (1 - r) * (1 - 2 * z), (2 - 3 * r) * z * (1 - z)


def blob(r, z):
    return np.exp(-8 * (r**2 + (z - 0.6) ** 2))


@pytest.mark.parametrize("scheme", ["backward", "forward"])
@pytest.mark.parametrize("kind", MESHES)
def test_a_jet_converges_up_to_the_axis(kind, scheme):
    def exact(t, r, z):
        return blob(r * np.exp(-t / 2), z * np.exp(t))

    errors = []
    for n in (12, 48):
        mesh = MESHES[kind](n).revolved()
        result = im.advect(
            mesh, mesh.average(blob), jet, 0.3, inflow=exact, scheme=scheme, steady=True
        )
        misses = np.abs(result.values - mesh.average(lambda r, z: exact(0.3, r, z)))
        errors.append([misses.mean(), misses[mesh.centroids[..., 0] < 1 / n].mean()])
        mass = result.mass_before + result.mass_in - result.mass_out
        assert_allclose(np.vdot(result.values, mesh.volumes), mass, rtol=1e-13)
    assert (np.divide(*errors) > (8 if scheme == "backward" else 4)).all()


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("kind", MESHES)
def test_a_vortex_ring_is_found_incompressible(kind, sampled):
    mesh = MESHES[kind](16).revolved()
    flow = np.column_stack(vortex(0, *mesh.points.T)) if sampled else vortex
    values = np.array([np.ones(mesh.shape), mesh.centroids[..., 1] > 0.5])
    result = im.advect(mesh, values, flow, 1.0)
    assert_allclose(result.values[0], 1, rtol=1e-13)
    assert result.values[1].min() >= 0 and result.values[1].max() <= 1
    assert_allclose(result.mass_after, result.mass_before, rtol=1e-13)


def test_a_radial_flow_thins_what_it_carries(tmp_path):
    mesh, paths = im.Mesh.grid((8, 4)), [str(tmp_path / name) for name in ("in.vtu", "out.vtu")]
    im.write(
        paths[0], mesh, {"rho": np.ones((8, 4))}, point_fields={"U": mesh.points.T * [[1], [0]]}
    )
    options = ["--velocity", "U", "--duration", "0.5", "--axisymmetric"]
    assert run(["advect", paths[0], *options, "-o", paths[1]]) == 0
    assert_allclose(im.read(paths[1]).fields["rho"], np.exp(-1), rtol=1e-3)
