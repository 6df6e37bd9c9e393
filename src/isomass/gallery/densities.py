"""Pairs of densities for optimal transport, sampled at the cell centres of the unit box."""

from collections.abc import Sequence

import numpy as np

from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, grid_shape

_RADIUS = 0.25

__all__ = ["disc_pair", "shifted_bumps"]


def disc_pair(shape: Sequence[int], contrast: float = 10.0) -> tuple[Floats, Floats]:
    """Four quarter discs in the corners, and one disc in the centre (in 3D, balls).

    This is the test of Haber and Horesh (2015). Each array has the given `shape`, and is `contrast`
    within 0.25 of a corner or of the centre, and 1 elsewhere. Raises InputError for a bad shape.
    """
    offsets = np.abs(_centres(shape) - 0.5)
    corners = np.linalg.norm(0.5 - offsets, axis=-1) < _RADIUS
    centre = np.linalg.norm(offsets, axis=-1) < _RADIUS
    return np.where(corners, contrast, 1.0), np.where(centre, contrast, 1.0)


def shifted_bumps(shape: Sequence[int], shift: Sequence[float]) -> tuple[Floats, Floats]:
    """A cos^2 bump of radius 0.25 on a background of zeros, and the same bump moved by `shift`.

    Each array has the given `shape`, and `shift` has a number for each axis; else it raises
    InputError. The bumps lie either side of the centre. While no part of `shift` exceeds 0.5 they
    stay in the box, and their distance is the length of `shift` for every p.
    """
    offsets, half = _centres(shape) - 0.5, np.atleast_1d(as_floats(shift, "shift")) / 2
    if half.shape != offsets.shape[-1:]:
        raise InputError(f"shift must give a number for each axis of {shape!r}, not {shift!r}")
    return _bump(offsets + half), _bump(offsets - half)


def _bump(offsets: Floats) -> Floats:
    radius = np.linalg.norm(offsets, axis=-1) / _RADIUS
    return np.where(radius < 1, np.cos(np.pi / 2 * radius) ** 2, 0.0)


def _centres(shape: Sequence[int]) -> Floats:
    axes = [(np.arange(count) + 0.5) / count for count in grid_shape(shape)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
