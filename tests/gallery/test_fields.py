"""The gallery's bodies have the sizes that LeVeque (1996) gives them."""

import numpy as np
import pytest

import isomass as im
from isomass.gallery import densities, fields, spherical


def test_the_slot_is_a_twentieth_wide_and_ends_at_0_85():
    x = 0.5 + np.array([-0.0251, -0.0249, 0.0249, 0.0251, 0, 0, 0])
    y = np.array([0.7, 0.7, 0.7, 0.7, 0.849, 0.851, 0.901])
    assert fields.slotted_cylinder(x, y).tolist() == [1, 0, 0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("field", "share"), [(fields.cone, 1 / 3), (fields.hump, 1 / 4 - 1 / np.pi**2)]
)
def test_the_cone_and_the_hump_have_their_masses(field, share):
    x, y = (np.indices((400, 400)) + 0.5) / 400
    assert field(x, y).mean() == pytest.approx(share * np.pi * 0.15**2, rel=1e-4)


def test_the_slotted_cylinders_broadcast_a_column_against_a_row():
    values = spherical.slotted_cylinders(np.array([[150.0], [210.0]]), np.array([-20.0, 20, 60]))
    assert values.tolist() == [[1, 0.1, 0.1], [0.1, 1, 0.1]]


@pytest.mark.parametrize("shift", [0.1, [0.1], [0.1, 0, 0]])
def test_a_shift_has_a_number_for_each_axis(shift):
    with pytest.raises(im.InputError, match="each axis"):
        densities.shifted_bumps((8, 8), shift)
