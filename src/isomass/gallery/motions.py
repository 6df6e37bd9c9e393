"""The mesh motions and torture meshes of Bochev, Ridzal and Shashkov (2013).

A motion takes the `(n, 2)` points of a mesh of the unit square and returns them moved, for
`Mesh.moved`. Points on a side of the square stay on it exactly. Each raises InputError for points
of another shape.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.mesh import Mesh
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, real_number, require_choice, whole_number

__all__ = ["cycle", "random", "repeated_repair", "tensor", "torture", "wave"]


def tensor(points: Any, t: float) -> Floats:
    """The points at time `t` of a cycle from 0 to 1 that keeps rectangles rectangular.

    (s, r) goes to (s + a (s^3 - s), r + a (r^2 - r)), where a = sin(4 pi t) / 2.
    """
    points = _plane(points)
    powers = points * points
    powers[:, 0] *= points[:, 0]
    return points + _sine(2 * t) / 2 * (powers - points)


def wave(points: Any, t: float) -> Floats:
    """The points at time `t` of a cycle from 0 to 1 that bends the mesh lines.

    Both of (s, r) gain a sin(2 pi s) sin(2 pi r), where a = min(t, 1 - t) / 5.
    """
    points = _plane(points)
    sines = _sine(points)
    return points + min(t, 1 - t) / 5 * sines[:, :1] * sines[:, 1:]


def random(points: Any, n: int, seed: int = 0) -> Floats:
    """The points of an `n` x `n` grid, each moved by up to an eighth of a cell along each axis.

    A cycle takes a new `seed` at each step, and ends on the points that it began with.
    """
    points = _plane(points)
    reach = 1 / (8 * whole_number(n, "n", least=1))
    shifts = np.random.default_rng(seed).uniform(-reach, reach, points.shape)
    return np.where((points > 0) & (points < 1), points + shifts, points)


def repeated_repair(points: Any, n: int, ratio: float = 4.0) -> Floats:
    """The points of an `n` x `n` grid, with the middle of every three rows and columns of cells
    made `ratio` times thinner.

    A cycle goes back and forth between these and the uniform points. Rows and columns left over
    at the far sides keep their width.
    """
    points = _plane(points)
    return _squeeze(points, whole_number(n, "n", least=1), ratio)


def cycle(motion: str, n: int, steps: int) -> Iterator[Floats]:
    """Yield the points of `Mesh.grid((n, n))` after each of the `steps` of a cycle.

    Each array has the shape `((n + 1)**2, 2)`, and the last is the uniform grid again. `motion` is
    "tensor", "wave", "random" or "repeated_repair". Raises InputError for any other.
    """
    uniform, steps = Mesh.grid((n, n)).points, whole_number(steps, "steps", least=1)
    moves = {
        "tensor": lambda k: tensor(uniform, k / steps),
        "wave": lambda k: wave(uniform, k / steps),
        "random": lambda k: random(uniform, n, seed=k),
        "repeated_repair": lambda k: repeated_repair(uniform, n) if k % 2 else uniform,
    }
    require_choice(motion, "motion", moves)
    return (moves[motion](k) if k < steps else uniform for k in range(1, steps + 1))


def torture(ratio: float, dim: int = 2) -> tuple[Mesh, Mesh]:
    """A uniform mesh of three cells along each of `dim` axes, and that mesh with its middle cell
    made `ratio` times thinner along each.

    Raises InputError unless `ratio` is above a third and `dim` is 1, 2 or 3.
    """
    uniform = Mesh.grid((3,) * whole_number(dim, "dim", least=1))
    return uniform, uniform.moved(_squeeze(uniform.points, 3, ratio))


def _squeeze(points: Floats, n: int, ratio: float) -> Floats:
    if real_number(ratio, "ratio") <= 1 / 3:
        raise InputError(f"ratio must be above a third, or cells turn inside out; found {ratio!r}")
    lines = np.rint(points * n).astype(int)
    inwards = np.where(lines < n - n % 3, np.array([0, 1, -1])[lines % 3], 0)
    return points + inwards * (1 - 1 / ratio) / (2 * n)


def _sine(turns: Any) -> Floats:
    """sin(2 pi turns), which is exactly 0 at every half turn."""
    halves = np.rint(2 * turns)
    return np.sin(np.pi * (2 * turns - halves)) * (1 - 2 * (halves.astype(int) & 1))


def _plane(points: Any) -> Floats:
    array = as_floats(points, "points")
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"points must have shape (n, 2), not {array.shape}")
    return array
