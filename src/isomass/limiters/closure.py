"""The last digits of a total, where two meshes agree only to the round-off of their coordinates."""

from collections.abc import Callable

import numpy as np

from isomass.limiters.problem import LimiterProblem
from isomass.limiters.projection import CONSERVED, ProjectionInfo
from isomass.linalg.sums import totals_by_component
from isomass.support.arrays import Floats

NEGLIGIBLE = 0.2 * CONSERVED
"""An error in a total that is left alone, as a share of the sum of absolute masses."""


def close_total(
    estimate: LimiterProblem,
    combine: Callable[[Floats], Floats],
    extremes: Callable[[Floats], tuple[float, float]],
    negligible: float = NEGLIGIBLE,
) -> ProjectionInfo:
    """Make up in place what the totals miss, within the bounds and the range of the values.

    Each cell changes by a share of its value squared, so the strongest cells pay, a weak one keeps
    its digits and an empty one stays so. `combine` and `extremes` work across processes.
    """
    x, weights, bodies = estimate.values, estimate.weights, estimate.bodies

    def totals(values: Floats) -> Floats:
        return combine(totals_by_component(weights, values, bodies, len(estimate.totals)))

    masses = totals(x)
    missing, sizes = estimate.totals - masses, np.abs(masses)
    if (np.abs(missing) > negligible * sizes).any():
        sizes = totals(np.abs(x))
    missing[np.abs(missing) <= negligible * sizes] = 0
    if missing.any():
        body = bodies if len(bodies) else 0
        least, most = extremes(np.where(weights > 0, x, np.nan))
        low, high = np.clip(least, estimate.lower, x), np.clip(most, x, estimate.upper)
        low, high = np.minimum(low, x), np.maximum(high, x)
        caps = x * (x / (max(-least, most) or 1))
        steps = np.where(missing[body] > 0, np.minimum(high - x, caps), np.maximum(low - x, -caps))
        room = totals(steps)
        shares = np.minimum(missing / np.where(room != 0, room, np.inf), 1)
        np.clip(x + shares[body] * steps, low, high, out=x)
        masses, missing = totals(x), missing - shares * room
    return ProjectionInfo(
        0, float(masses.sum()), missing[np.abs(missing).argmax()], float(sizes.sum())
    )
