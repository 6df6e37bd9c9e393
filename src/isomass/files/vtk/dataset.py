"""A VTK dataset as either kind of file holds it."""

import math
from dataclasses import dataclass, field

import numpy as np

from isomass.files.data import Fields
from isomass.mesh.cells import Cells

GHOSTS = "vtkGhostType"
COPIED, REFINED, HIDDEN = 1, 8, 32  # The flags of a cell in that array.
HIDDEN_POINT = 2


@dataclass(eq=False)
class Dataset:
    """Arrays are in VTK's order, where x varies fastest, but have their components first.

    A structured dataset has an `extent`, the first and last index along each axis, and either
    `axes` or `points`. Any other has `points`, `types`, `cells` and perhaps `faces`: the numbers
    of each cell's faces, and the points of each face.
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

    @property
    def sizes(self) -> list[int]:
        """The number of nodes along each axis of a structured dataset."""
        return [max(int(last - first + 1), 0) for first, last in self.extent]

    def counts(self) -> tuple[int, int]:
        """Return the numbers of cells and of points."""
        if self.cells is not None:
            return len(self.types), len(self.points)
        return math.prod(max(size - 1, 1) for size in self.sizes), math.prod(self.sizes)
