"""The majority, `min_coverage`, and labels and units on arrays that are taken by position."""

import pickle
import warnings

import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im

UNITS = pint.UnitRegistry()


@given(st.integers(0, 999), st.sampled_from([0, 1, 2]), st.booleans())
def test_the_majority_is_by_overlap_whatever_the_options(seed, degree, moved):
    rng = np.random.default_rng(seed)
    old, new = (np.r_[0, np.sort(rng.random(n)), 1] for n in (11, 11 if moved else 4))
    source, labels = im.Mesh.from_axes(old), rng.integers(0, 3, (2, 12)) + 2**60
    target = source.moved(new[:, None]) if moved else im.Mesh.from_axes(new)
    lengths = (np.minimum(new[1:, None], old[1:]) - np.maximum(new[:-1, None], old[:-1])).clip(0)
    expected = np.argmax([(labels == 2**60 + k) @ lengths.T for k in range(3)], axis=0) + 2**60
    assert_array_equal(im.Remapper(source, target, degree=degree).majority(labels), expected)


def test_the_majority_keeps_types_gaps_and_takes_the_least_of_a_tie():
    source, target = im.Mesh.grid(4, (0, 0.4)), im.Mesh.grid(3, (0, 0.6))
    remapper = im.Remapper(source, target)
    assert remapper.majority(["b", "a", "c", "d"]).tolist() == ["a", "c", None]
    assert_array_equal(remapper.majority([np.nan, 7, 2, 1]), [7, 1, np.nan])
    labels = np.ma.masked_equal([0, 7, 2, 1], 0)
    strict = im.Remapper(source, target, min_coverage=0.6)
    assert strict.majority(labels).tolist() == [None, 1, None]
    with pytest.raises(im.InputError, match="labels has shape"):
        remapper.majority([1, 2])


@pytest.mark.parametrize(
    ("options", "last", "outside"),
    [({}, 4.5, 1), ({"extensive": True}, 9, 1), ({"density": np.full(6, 2.0)}, 4.5, 2)],
)
def test_thin_cells_are_missing_and_their_mass_is_outside(options, last, outside):
    meshes, values = (im.Mesh.grid(6, (0, 6)), im.Mesh.grid(2, (0, 6))), [1, *[np.nan] * 3, 4, 5]
    remapper = im.Remapper(*meshes, degree=0, min_coverage=2 / 3, **options)
    result = pickle.loads(pickle.dumps(remapper))(values)
    assert_allclose(result.values, [np.nan, last], rtol=1e-14)
    assert_allclose([result.mass_after, result.mass_outside], [9 * outside, outside], rtol=1e-14)
    assert_allclose(result.coverage, [1 / 3, 2 / 3], rtol=1e-14)
    with pytest.raises(im.InputError, match="min_coverage must be from 0 to 1"):
        im.Remapper(*meshes, min_coverage=50)


def test_labels_that_contradict_the_order_give_a_warning():
    mesh, ones = im.Mesh.grid((3, 3)), np.ones((3, 3, 3))
    for dims in (("t", "y", "x"), ("x", "y", "t")):
        with pytest.warns(UserWarning, match="isomass.regrid"):
            im.remap(mesh, mesh, xr.DataArray(ones, dims=dims))
    with warnings.catch_warnings(action="error"):
        for dims in (("t", "x", "y"), ("z", "x", "y"), ("a", "b", "c")):
            im.remap(mesh, mesh, xr.DataArray(ones, dims=dims))


@pytest.mark.filterwarnings("ignore::pint.UnitStrippedWarning")
def test_lengths_in_two_units_are_refused_and_angles_are_converted():
    edges = np.arange(3.0)
    source = im.Mesh.from_axes(edges * UNITS.km)
    assert_array_equal(im.remap(source, im.Mesh.from_axes(edges * UNITS.km), [1, 2]), [1, 2])
    for target in (im.Mesh.from_axes(edges * UNITS.m), im.Mesh.grid(2, [0, 2] * UNITS.m)):
        with pytest.raises(im.InputError, match="source's unit is km and the target's m"):
            im.remap(source, target, [1, 2])
    mesh = im.Mesh.lonlat(edges * UNITS.radian, edges * 600 * UNITS.arcminute)
    assert_allclose(mesh.points.max(axis=0), [np.degrees(2), 20], rtol=1e-14)
    with pytest.raises(im.InputError, match="unit km, which is no angle"):
        im.Mesh.lonlat(edges * UNITS.km, edges)
