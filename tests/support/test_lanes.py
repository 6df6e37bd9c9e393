"""Arithmetic in lanes gives NumPy's bits, for a lone number too."""

import numpy as np
from hypothesis import given
from hypothesis.extra.numpy import arrays

from isomass.support.jit import kernel_noalloc
from isomass.support.lanes import (
    LANES,
    bits_of,
    every,
    greater,
    in_lanes,
    lanes_of,
    lesser,
    lowest_bit,
    where,
)


@kernel_noalloc
def combine(given, results):
    numbers, out = in_lanes(given), in_lanes(results)
    a, b = numbers[0], numbers[1]
    out[0], out[1], out[2] = 3 - a * b + a, abs(a) / b, lesser(a, b)
    out[3], out[4] = greater(a, 0.0), where((a <= b) & (a >= 1.0) | (b < 0.0), a, 7.0)
    return every(a > b)


@kernel_noalloc
def first_above(a, b, c, d, level):
    bits = bits_of(lanes_of(a, b, c, d) > level)
    return bits, lowest_bit(bits | 16)


@given(arrays(float, (2, LANES)))
def test_lanes_and_lone_numbers_are_rounded_as_numpy_does(numbers):
    (a, b), together, alone = numbers, np.empty((5, LANES)), np.empty((LANES, 5))
    with np.errstate(all="ignore"):
        chosen = np.where((a <= b) & (a >= 1) | (b < 0), a, 7)
        wanted = [3 - a * b + a, abs(a) / b, np.where(a < b, a, b), np.where(a > 0, a, 0), chosen]
    assert combine(numbers, together) == (a > b).all()
    assert [combine(numbers[:, k].copy(), alone[k]) for k in range(LANES)] == list(a > b)
    np.testing.assert_array_equal(together, wanted)
    np.testing.assert_array_equal(alone.T, wanted)


def test_flags_become_bits_from_the_first_lane_up():
    assert first_above(0.0, 5.0, np.nan, 4.0, 3.0) == (0b1010, 1)
    assert first_above(0.0, 5.0, np.nan, 4.0, 9.0) == (0, 4)
