"""The last word on mass: what a step's geometry missed is put back, within the bounds."""

from dataclasses import replace

import numpy as np

from isomass.limiters import projection
from isomass.limiters.problem import LimiterProblem
from isomass.linalg.sums import totals_by_component
from isomass.remapping.field import SourceField


def hold(estimate: LimiterProblem, settled: projection.ProjectionInfo, field: SourceField) -> None:
    """If local bounds could not hold the mass, settle the rest within the range of them all."""
    advice = "widen them"
    if field.limits is None and abs(settled.shortfall) > 0.1 * projection.CONSERVED * settled.scale:
        lower, upper = estimate.lower, estimate.upper
        lower = np.full_like(lower, min(lower.min(), field.values.min()))
        upper = np.full_like(upper, max(upper.max(), field.values.max()))
        settled = projection.project_in_place(replace(estimate, lower=lower, upper=upper))
        advice = "take shorter steps, or if the flow has any divergence say incompressible=False"
    projection.require_held(settled, 10 * projection.CONSERVED, advice)


def rescale(estimate: LimiterProblem) -> None:
    """Meet the totals by changing each value in proportion to its size, which keeps its sign."""
    x, weights, bodies = estimate.values, estimate.weights, estimate.bodies
    masses, sizes = (
        totals_by_component(weights, y, bodies, len(estimate.totals)) for y in (x, abs(x))
    )
    shares = (estimate.totals - masses) / np.where(sizes > 0, sizes, np.inf)
    x += np.abs(x) * shares[bodies if len(bodies) else 0]
