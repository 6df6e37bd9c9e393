"""Large grids in 3D go a slab at a time, and get the answer of the general path."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from shapes import jump, linear, wavy

import isomass as im
from isomass.remapping.fast import slabs

GRID = im.Mesh.grid


def remapper(source, target, in_slabs, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slabs, "LARGE", 0 if in_slabs else 2**60)
        made = im.Remapper(source, target, **options)
    assert isinstance(made._backend.plan.fast_path, slabs.Slabs) == in_slabs
    return made


def assert_same(source, target, **options):
    """Noise is limited everywhere, and a smooth field with some of it gets most of that back."""
    noise, x = np.random.default_rng(0).random(source.shape), np.moveaxis(source.centroids, -1, 0)
    values = np.array([noise, wavy(*x), jump(*x), linear(*x) + 0.02 * noise])
    quick, general = (remapper(source, target, each, **options) for each in (True, False))
    ours, theirs = quick(values), general(values)
    assert "_cut" not in vars(quick._backend.plan.overlaps), "the whole grids were intersected"
    for name in ("values", "lower", "upper", "coverage", "mass_after", "mass_outside"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-12, 1e-12, err_msg=name)


def walls(n):
    return np.sin(np.linspace(0, np.pi / 2, n + 1)) ** 2


PAIRS = {
    "plain": lambda: (GRID((60, 5, 4)), GRID((53, 4, 6))),
    "finer, along z": lambda: (GRID((4, 3, 40)), GRID((5, 4, 131))),
    "falling": lambda: (GRID((4, 60, 4), [(1, 0), (1, 0), (0, 1)]), GRID((3, 47, 5))),
    "partly covered": lambda: (
        GRID((70, 5, 4)),
        GRID((61, 4, 6), [(0.3, 1.4), (-0.2, 0.7), (0, 1)]),
    ),
    "periodic": lambda: (
        GRID((60, 5, 4), periodic=True),
        GRID((53, 4, 3), [(3.25, 2.25), (0.5, 1.5), (0, 1)], periodic=True),
    ),
    "graded": lambda: (
        im.Mesh.from_axes(walls(150), [0, 0.1, 0.25, 0.5, 1], [0, 0.01, 0.9, 1]),
        im.Mesh.from_axes(walls(131), walls(5), walls(3)),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_slabs_give_the_general_answer(name):
    assert_same(*PAIRS[name]())


@pytest.mark.parametrize("options", [{"degree": 0}, {"linked": True}], ids=str)
def test_options_give_the_general_answer(options):
    assert_same(*PAIRS["partly covered"](), **options)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(80, 120), st.integers(40, 160), st.floats(-0.4, 0.4), st.booleans())
def test_any_two_grids_give_the_general_answer(n, m, shift, periodic):
    extent = [(round(shift * 64) / 64, round(shift * 64) / 64 + 1), (0, 1), (0, 1)]
    assert_same(GRID((n, 3, 4), None, periodic), GRID((m, 4, 3), extent, periodic))


def test_a_remapper_repeats_its_bits_and_takes_masks():
    source, target = PAIRS["plain"]()
    quick, general = (remapper(source, target, each) for each in (True, False))
    values = np.random.default_rng(0).random(source.shape)
    first = quick(values).values
    for again in (quick, quick, pickle.loads(pickle.dumps(quick))):
        assert_allclose(again(values).values, first, rtol=0 if again is quick else 1e-13)
    values[values > 0.9] = np.nan
    assert_array_equal(quick(values).values, general(values).values)


def test_large_grids_take_little_memory():
    values = np.random.default_rng(0).random((70, 64, 64))
    im.remap(GRID((4, 4, 4)), GRID((3, 5, 4)), values[:4, :4, :4])
    tracemalloc.start()
    try:
        im.remap(GRID(values.shape), GRID((63, 69, 61)), values)
        assert tracemalloc.get_traced_memory()[1] < 250 * values.size
    finally:
        tracemalloc.stop()
