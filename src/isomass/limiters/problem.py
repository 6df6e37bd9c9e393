"""The problem that every limiter solves."""

from dataclasses import dataclass, field

import numpy as np

from isomass.support.arrays import INDEX, Floats, Indices

ONE_COMPONENT = np.empty(0, INDEX)


@dataclass
class LimiterProblem:
    """Accurate `values`, to be brought between their bounds in place.

    `sum(weights * values)` over each body must come to its entry of `totals`. `bodies` gives each
    cell's body, and is empty if there is only one. A cell that takes no part has equal bounds.
    """

    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    totals: Floats
    bodies: Indices = field(default_factory=lambda: ONE_COMPONENT)
