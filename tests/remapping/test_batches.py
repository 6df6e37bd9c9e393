"""Fields of a stack go through the kernels four at a time, and get the bits that they get alone."""

import numpy as np
import pytest

import isomass as im
from isomass.gallery.meshes import cubed_sphere, delaunay
from isomass.remapping import plan

PAIRS = {
    "triangles": lambda: (delaunay(600), delaunay(500, seed=1)),
    "many pieces in a cell": lambda: (delaunay(900), im.Mesh.grid((3, 2))),
    "a window": lambda: (delaunay(600), im.Mesh.grid((9, 8), [(0.2, 1.3), (0.1, 0.7)])),
    "a line": lambda: (im.Mesh.grid((40,)), im.Mesh.grid((29,))),
    "periodic grids": lambda: tuple(im.Mesh.grid(n, periodic=True) for n in ((17, 13), (11, 19))),
    "3D grids": lambda: (im.Mesh.grid((7, 6, 5)), im.Mesh.grid((5, 4, 7))),
    "the globe": lambda: (im.Mesh.lonlat(24, 12), cubed_sphere(5)),
}


def stack_on(mesh):
    """Return ten fields of unlike kinds and sizes, so that the lanes of a batch part ways."""
    rng, x = np.random.default_rng(0), mesh.centroids[..., 0]
    x, noise = (x - x.min()) / np.ptp(x), rng.random(mesh.shape)
    smooth, step, spikes = np.sin(5 * x), 1.0 * (x > 0.4), 1e9 * (noise > 0.95) + 1e-12 * noise
    return np.array(
        [smooth, step, noise, 0 * x + 3, spikes, -step, x, 1e-200 * noise, smooth, x**9]
    )


@pytest.fixture
def batches(monkeypatch):
    seen, integrate = [], plan.integrate_batch
    monkeypatch.setattr(plan, "integrate_batch", lambda *args: seen.append(1) or integrate(*args))
    return seen


def assert_same_as_alone(remapper, stack):
    together, alone = remapper(stack), [remapper(field) for field in stack]
    for name in ("values", "lower", "upper", "coverage", "mass_after", "mass_outside"):
        np.testing.assert_array_equal(getattr(together, name), [getattr(a, name) for a in alone])


@pytest.mark.parametrize("options", [{}, {"degree": 0}, {"extensive": True}], ids=str)
@pytest.mark.parametrize("pair", PAIRS)
def test_a_field_has_the_same_bits_in_a_batch(pair, options, batches):
    source, target = PAIRS[pair]()
    assert_same_as_alone(im.Remapper(source, target, **options), stack_on(source))
    assert len(batches) == 3


@pytest.mark.parametrize("pair", ["triangles", "periodic grids", "the globe"])
def test_only_fields_with_one_mask_make_a_batch(pair, batches):
    source, target = PAIRS[pair]()
    stack, holes = stack_on(source), np.random.default_rng(1).random((2, *source.shape)) < 0.2
    stack[:7, holes[0]] = stack[7:, holes[1]] = np.nan
    assert_same_as_alone(im.Remapper(source, target), stack)
    assert len(batches) == 2


@pytest.mark.parametrize(
    "options",
    [{"degree": 2}, {"bounds": "global"}, {"bounds": (-2, None)}, {"boundary": np.hypot}],
    ids=str,
)
def test_other_options_are_not_lost_in_a_stack(options):
    source, target = PAIRS["triangles"]()
    assert_same_as_alone(im.Remapper(source, target, **options), stack_on(source)[:4])
