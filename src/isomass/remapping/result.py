"""What a remap returns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from isomass.support.arrays import Floats, Indices
from isomass.support.cached import cached_property

Details = dict[str, Callable[[], Any]]
"""By name, the parts of a result that few callers want, which are worked out on request."""


class RemapResult:
    """A field on the target mesh, and its mass balance. `np.asarray(result)` gives the values.

    For a stack of fields, the masses and `iterations` are arrays of the stack's shape.

    Attributes:
        values: the cell means, of shape `(..., *target.shape)`; NaN where nothing covers a cell.
        density: the remapped density, if one was given, else None.
        mass_before: the total on the source.
        mass_after: the total on the target, `sum(values * coverage * volumes)`.
        mass_outside: the source's mass that lies under no target cell.
        iterations: the passes of `mvmt`'s projection, or the Newton steps of `fvft`. The default
            takes none, unless a user's bounds shut out source values.
    """

    def __init__(
        self, values: Floats, density: Floats | None, figures: Sequence[Any], details: Details
    ) -> None:
        self.values, self.density, self._details = values, density, details
        self.mass_before: float | Floats = figures[0]
        self.mass_after: float | Floats = figures[1]
        self.mass_outside: float | Floats = figures[2]
        self.iterations: int | Indices = figures[3]

    @cached_property
    def lower(self) -> Floats:
        """Each cell's lower bound. A cell that did not move is held at its value."""
        return self._details["lower"]()

    @cached_property
    def upper(self) -> Floats:
        """Each cell's upper bound."""
        return self._details["upper"]()

    @cached_property
    def coverage(self) -> Floats:
        """The share of each target cell that lies over valid source cells."""
        return self._details["coverage"]()

    @cached_property
    def fluxes(self) -> Floats | None:
        """The mass that passes from `faces[:, 0]` to `faces[:, 1]`, of shape `(..., n_faces)`.

        The old masses and these give the new ones. None unless the meshes share their cells and
        their boundary, and no value is missing.
        """
        return self._details["fluxes"]() if "fluxes" in self._details else None

    @cached_property
    def faces(self) -> Indices | None:
        """The two cells of each inner face, as flat indices. None unless the meshes share cells."""
        return self._details["faces"]() if "faces" in self._details else None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __repr__(self) -> str:
        return (
            f"RemapResult(shape={self.values.shape}, mass_before={np.sum(self.mass_before):.12g}, "
            f"mass_after={np.sum(self.mass_after):.12g}, "
            f"mass_outside={np.sum(self.mass_outside):.3g})"
        )
