"""The gallery's bodies have the sizes that LeVeque (1996) gives them."""

import numpy as np
import pytest

from isomass.gallery import fields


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
