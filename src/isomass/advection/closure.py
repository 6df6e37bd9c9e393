"""For methods that are not local: put back over the whole mesh what a step's geometry missed."""

from dataclasses import replace

import numpy as np

from isomass.limiters import projection
from isomass.limiters.problem import CONSERVED, LimiterProblem, ProjectionInfo
from isomass.linalg.sums import totals_by_component
from isomass.reconstruction.reconstructor import SourceField
from isomass.support.arrays import ratio


def hold(problem: LimiterProblem, info: ProjectionInfo, field: SourceField) -> None:
    """If local bounds could not hold the mass, project the rest within the range of them all."""
    advice = "widen them"
    if field.limits is None and abs(info.shortfall) > 0.1 * CONSERVED * info.scale:
        lower = np.full_like(problem.lower, min(problem.lower.min(), field.values.min()))
        upper = np.full_like(problem.upper, max(problem.upper.max(), field.values.max()))
        info = projection.limit(replace(problem, lower=lower, upper=upper))
        advice = "take shorter steps, or if the flow has any divergence say incompressible=False"
    info.require_held(10 * CONSERVED, advice)


def rescale(problem: LimiterProblem) -> None:
    """Meet the totals by changing each value in proportion to its size, which keeps its sign."""
    x, labels, count = problem.values, problem.components, len(problem.totals)
    masses, sizes = (totals_by_component(problem.weights, y, labels, count) for y in (x, abs(x)))
    x += np.abs(x) * ratio(problem.totals - masses, sizes, 0.0)[labels if len(labels) else 0]
