"""A VTK dataset as either kind of file holds it."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.files.contents import whole_numbers
from isomass.files.data import Fields
from isomass.mesh.cells import Cells

GHOSTS = "vtkGhostType"
COPIED, REFINED, HIDDEN = 1, 8, 32  # The flags of a cell in that array.
HIDDEN_POINT = 2
_OTHER_GHOSTS = ("vtkGhostLevels", "avtGhostZones")  # Of older VTK, and of VisIt.
REAL_NODES = "avtRealDims"  # VisIt's first and last node along each axis, without the ghosts.
TIMES = ("TimeValue", "TIME")
TELLING = (REAL_NODES, *TIMES)  # The arrays on neither cells nor points whose values matter.


@dataclass(eq=False)
class Dataset:
    """Arrays are in VTK's order, where x varies fastest, but have their components first.

    A structured dataset has an `extent`, the first and last index along each axis, and either
    `axes` or `points`. Any other has `points`, `types`, `cells` and perhaps `faces`: the numbers
    of each cell's faces, and the points of each face. An `image` has its origin, spacing and
    direction, of which any may be empty, until it is placed. `loose` names the arrays on neither
    cells nor points, with the values of those that are `TELLING`.
    """

    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    extent: np.ndarray = field(default_factory=lambda: np.zeros((3, 2), int))
    axes: list[np.ndarray] | None = None
    types: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    cells: Cells | None = None
    faces: tuple[Cells, Cells] | None = None
    fields: Fields = field(default_factory=dict)
    point_fields: Fields = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    image: list[np.ndarray] | None = None
    loose: dict[str, np.ndarray | None] = field(default_factory=dict)

    @property
    def is_turned(self) -> bool:
        """Whether this is an image whose axes are not x, y and z."""
        turn = self.image[2] if self.image else ()
        return len(turn) > 0 and not np.array_equal(np.ravel(turn), np.eye(3).ravel())

    @property
    def sizes(self) -> list[int]:
        """The number of nodes along each axis of a structured dataset."""
        return [max(int(last - first + 1), 0) for first, last in self.extent]

    def counts(self) -> tuple[int, int]:
        """Return the numbers of cells and of points."""
        if self.cells is not None:
            return len(self.types), len(self.points)
        return math.prod(max(size - 1, 1) for size in self.sizes), math.prod(self.sizes)

    def unify_ghosts(self) -> None:
        """Turn the other arrays that mark ghost cells into flags under `GHOSTS`, in place."""
        for fields in (self.fields, self.point_fields):
            for name in (GHOSTS, *_OTHER_GHOSTS):
                if name in fields and fields[name].ndim > 1:
                    raise InputError(f"it is damaged: {name!r} has several components")
        marks = [self.fields.pop(name) != 0 for name in _OTHER_GHOSTS if name in self.fields]
        for name in _OTHER_GHOSTS:
            self.point_fields.pop(name, None)
        ends = self.loose.get(REAL_NODES)
        if ends is not None and ends.size == 6 and self.cells is None:
            del self.loose[REAL_NODES]
            x, y, z = (
                (np.arange(n - 1) < first) | (np.arange(n - 1) >= last) if n > 1 else np.False_
                for n, (first, last) in zip(self.sizes, ends.reshape(3, 2), strict=True)
            )
            marks.append(np.logical_or.outer(np.logical_or.outer(z, y), x).ravel())
        for ghosts in marks:
            copied = ghosts * np.uint8(COPIED)
            self.fields[GHOSTS] = self.fields.get(GHOSTS, copied).astype(np.uint8) | copied


def checked_extent(ends: ArrayLike) -> np.ndarray:
    """Return the first and last index along each axis, which VTK holds in 32 bits."""
    extent = whole_numbers(np.array(ends, dtype=float)).reshape(3, 2)
    if np.abs(extent).max() >= 2**31:
        raise InputError(f"it is damaged: its extent reaches {np.abs(extent).max():,}")
    return extent


def marks_ghosts(name: str) -> bool:
    """Return whether an array of this name on cells or points is part of the mesh."""
    return name == GHOSTS or name in _OTHER_GHOSTS
