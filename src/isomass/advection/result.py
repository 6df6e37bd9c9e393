"""What `advect` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isomass.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class AdvectionResult:
    """The end of a run of `advect`, and its mass balance. `np.asarray(result)` gives the values.

    To round-off, `mass_before + mass_in + mass_source - mass_out = mass_after`. Each mass is a
    number, or for a stack of fields an array of the stack's shape.

    Attributes:
        values: the cell means, in the shape that they were given; NaN on land.
        density: the advected density, of shape `mesh.shape`, if one was given; else None.
        frames: the values at `times`, of shape `(len(times), *values.shape)`.
        times: the times of the frames. There are none unless `frames` asked for them.
        steps: the number of steps that the run took, each of which is one remap.
        incompressible: whether the flow was treated as incompressible.
        mass_before: the total at time 0: the sum of values times volumes, and times any density.
        mass_after: the total at the end.
        mass_in: what entered through the boundary.
        mass_out: what left through the boundary.
        mass_source: what the source added.
    """

    values: Floats
    density: Floats | None
    frames: Floats
    times: Floats
    steps: int
    incompressible: bool
    mass_before: Any
    mass_after: Any
    mass_in: Any
    mass_out: Any
    mass_source: Any = 0.0

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __repr__(self) -> str:
        before, after = np.sum(self.mass_before), np.sum(self.mass_after)
        return (
            f"AdvectionResult(shape={self.values.shape}, steps={self.steps}, "
            f"mass_before={before:.12g}, mass_after={after:.12g})"
        )
