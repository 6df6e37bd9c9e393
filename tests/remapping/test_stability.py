"""Remaps that go back and forth do not grow, even with no limiter."""

import numpy as np
import pytest

import isomass as im
from isomass.gallery.meshes import delaunay, voronoi


def boundary_layer(seed, split=False):
    """Wavy layers that thin to 1e-4 at a wall; if `split`, as triangles."""
    rng, nx, ny = np.random.default_rng(seed), 12 + seed % 5, 17 + seed % 3
    x, y = np.meshgrid(np.linspace(0, 1, nx + 1), [0, *np.geomspace(1e-4, 1, ny)], indexing="ij")
    x[1:-1] += rng.uniform(-0.3, 0.3, (nx - 1, 1)) / nx
    y[:, 1:-1] *= rng.uniform(0.9, 1.1, (nx + 1, ny - 1))
    mesh = im.Mesh.from_nodes(x, y)
    return im.Mesh(mesh.points, mesh.cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)) if split else mesh


KINDS = {
    "triangles": lambda seed: delaunay(400, 2, seed),
    "voronoi": lambda seed: voronoi(300, seed),
    "tetrahedra": lambda seed: delaunay(350, 3, seed),
    "layers": boundary_layer,
    "split layers": lambda seed: boundary_layer(seed, True),
}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_the_linear_operator_does_not_grow(kind, degree):
    for seed in (20, 22):
        one, other = KINDS[kind](seed), KINDS[kind](seed + 1)
        there, back = (
            im.Remapper(*p, degree=degree).matrix() for p in ((one, other), (other, one))
        )
        assert np.abs(np.linalg.eigvals((back @ there).toarray())).max() < 1.003


@pytest.mark.parametrize(
    "seed", [14, 48]
)  # Of 150 pairs, these grew most under one limit of noise.
def test_no_field_grows_beside_the_boundary(seed):
    one, other = delaunay(400, 2, seed), delaunay(400, 2, seed + 1)
    there, back = im.Remapper(one, other).matrix(), im.Remapper(other, one).matrix()
    assert np.abs(np.linalg.eigvals((back @ there).toarray())).max() < 1.003


def ring(around, layers, first):
    radii = 1 + np.r_[0, np.geomspace(first, 1, layers)]
    angle, r = np.meshgrid(np.linspace(0, 2 * np.pi, around + 1), radii, indexing="ij")
    return im.Mesh.from_nodes(r * np.cos(angle), r * np.sin(angle))


def test_the_default_is_no_worse_than_first_order_at_a_thick_curved_wall():
    def field(x, y):
        return 2 + np.sin(2 * x) * np.cos(y)

    source, target, errors = ring(128, 32, 1e-5), ring(161, 35, 2e-5), []
    for degree in (0, 1):
        result = im.remap(source, target, source.average(field), degree=degree)
        errors.append(np.abs(result.values - target.average(field))[result.coverage == 1].max())
    assert errors[1] < errors[0]


def test_the_matrix_of_a_move_is_that_of_the_unlimited_method():
    mesh = delaunay(200)
    bump = np.sin(np.pi * mesh.points).prod(axis=1, keepdims=True).round(12)
    pair, values = (
        (mesh, mesh.moved(mesh.points + 1e-4 * bump)),
        np.random.default_rng(0).random(mesh.shape),
    )
    expected = im.remap(*pair, values, method="none").values
    np.testing.assert_allclose(im.Remapper(*pair).matrix() @ values, expected, rtol=0, atol=1e-13)
