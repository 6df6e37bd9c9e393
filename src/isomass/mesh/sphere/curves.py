"""Sides that are not great circles, as pairs of great arcs that enclose the same area."""

import numpy as np

from isomass.mesh.seams import unit_vectors
from isomass.support.arrays import Floats


def joints(starts: Floats, ends: Floats, drops: Floats, poles: Floats) -> Floats:
    """Return for each curve the point midway at which two great arcs meet that stand in for it.

    `drops` are the curves' means over longitude of 1 - |z|, and `poles` the nearer pole of each: 1
    is north, and -1 south.
    """
    step, middles = ends - starts, unit_vectors(starts + ends)
    turn = starts[:, 0] * step[:, 1] - starts[:, 1] * step[:, 0]
    # The area between a curve and its pole. Its longitudes are those of the rounded ends.
    polar_areas = drops * np.arctan2(turn, (starts * ends)[:, :2].sum(axis=1) + 1e-300)
    chords = np.linalg.norm(step, axis=1)
    spread = 2 - chords**2 / 2 + poles * (starts[:, 2] + ends[:, 2])
    # The lens between the curve and the great arc, positive if the curve runs to the right of it.
    tangent = np.tan(poles * (polar_areas - 2 * np.arctan2(turn, spread)) / 2)
    sin = chords / 2
    reach = np.maximum(np.hypot(sin, tangent), 1e-300)
    angle = np.arctan2(tangent, sin) + np.arcsin(tangent * np.sqrt(1 - sin**2) / reach)
    right = unit_vectors(np.cross(step, middles))
    return np.cos(angle)[:, None] * middles + np.sin(angle)[:, None] * right
