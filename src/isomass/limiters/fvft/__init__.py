"""The flux formulation of the limiter, and the sparse solvers of its dual."""

from isomass.limiters import projection
from isomass.limiters.fvft.limiter import redistribute
from isomass.limiters.problem import LimiterProblem, ProjectionInfo


def limit(problem: LimiterProblem) -> ProjectionInfo:
    """Change the fluxes least, through the faces that may pass mass, and project the round-off."""
    pairs, taking, cells = problem.faces(), problem.weights > 0, problem.unmoved
    taking[cells] &= problem.lower[cells] < problem.upper[cells]
    if not taking.all():
        pairs = pairs[taking[pairs[:, 0]] & taking[pairs[:, 1]]]
    if len(problem.components):
        pairs = pairs[problem.components[pairs[:, 0]] == problem.components[pairs[:, 1]]]
    steps = redistribute(problem, pairs, problem.solver, problem.cache)
    return projection.limit(problem)._replace(passes=steps)
