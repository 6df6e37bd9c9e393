"""What `advect` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isomass.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class AdvectionResult:
    """A field at the end of an advection. `np.asarray(result)` gives the values.

    `mass_before + mass_in + mass_source - mass_out = mass_after`. For a stack, masses are arrays
    of its shape.

    Attributes:
        values: the cell means, in the shape that they were given; NaN on land.
        density: the advected density, if one was given, else None.
        frames: the values at `times`, along a new first axis.
        times: the times of the frames.
        steps: the number of remaps that it took.
        incompressible: whether the flow was taken to be.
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
