"""Inexact solvers of one SQP step's saddle-point system,

    H d(path) - gradient d(potential) = -imbalance,      divergence d(path) = -divergence.

H is the paper's diagonal, or the exact Hessian. Each solver yields ever better steps, for as long
as the filter asks for more.
"""

from collections.abc import Callable, Iterator

import numpy as np

from isomass.support.arrays import Floats
from isomass.wasserstein.iterate import Iterate, Step
from isomass.wasserstein.poisson import Projector
from isomass.wasserstein.schur import conjugate_gradients, multigrid_cycle

Hessian = Callable[[Floats], Floats]

KRYLOV_VECTORS = 40
_RESTARTS = 10
_MOST_ITERATIONS = 2000
_TIGHTENINGS = (1.0, 0.3, 0.1, 1e-2, 1e-3)


def gmres_steps(point: Iterate, hessian: Hessian, forcing: float) -> Iterator[Step]:
    """Yield GMRES's steps, preconditioned by the diagonal and a V-cycle on its Schur complement.

    The two block rows are weighted as in `Iterate.residual`, and the first step to be yielded
    has cut their norm by the factor `forcing`.
    """
    grid, cost, split = point.grid, point.cost, point.path.size
    conductance = grid.free / cost.diagonal
    cycle = multigrid_cycle(grid, conductance)
    weight = point.gradient_norm / point.source_norm

    def precondition(vector: Floats) -> tuple[Floats, Floats]:
        force = vector[:split].reshape(point.path.shape)
        source = grid.divergence(conductance * force) - vector[split:] / weight
        potential = cycle(source - source.mean())
        change = force.copy()
        grid.add_gradient(change, potential, 1.0)
        change *= conductance
        return change, potential

    def multiply(change: Floats, potential: Floats) -> Floats:
        force = hessian(change)
        grid.add_gradient(force, potential, -1.0)
        return np.concatenate([force.ravel(), weight * grid.divergence(change)])

    rhs = -np.concatenate([point.imbalance.ravel(), weight * point.divergence])
    goals = [forcing * share * np.linalg.norm(rhs) for share in _TIGHTENINGS]
    basis = np.empty((KRYLOV_VECTORS + 1, len(rhs)))
    solution, residual, iterations = np.zeros_like(rhs), rhs, 0
    for _ in range(_RESTARTS):
        hessenberg = np.zeros((KRYLOV_VECTORS + 1, KRYLOV_VECTORS))
        target = np.zeros(KRYLOV_VECTORS + 1)
        target[0] = np.linalg.norm(residual)
        basis[0] = residual / target[0]
        for k in range(1, KRYLOV_VECTORS + 1):
            vector = multiply(*precondition(basis[k - 1]))
            hessenberg[:k, k - 1] = basis[:k] @ vector
            vector -= hessenberg[:k, k - 1] @ basis[:k]
            hessenberg[k, k - 1] = np.linalg.norm(vector)
            mix = np.linalg.lstsq(hessenberg[: k + 1, :k], target[: k + 1])[0]
            left = target - hessenberg[:, :k] @ mix
            iterations += 1
            if np.linalg.norm(left) <= goals[0]:
                yield Step(*precondition(solution + mix @ basis[:k]), iterations)
                goals = [goal for goal in goals if goal < np.linalg.norm(left)]
                if not goals:
                    return
            basis[k] = vector / hessenberg[k, k - 1]
        solution += mix @ basis[:-1]
        residual = left @ basis
    yield Step(*precondition(solution), iterations)


def reduced_steps(point: Iterate, tolerance: float) -> Iterator[Step]:
    """Yield steps for the diagonal H: eliminate the path, and solve for the potential by CG."""
    grid = point.grid
    conductance = grid.free / point.cost.diagonal
    rhs = point.divergence - grid.divergence(conductance * point.imbalance)
    for share in (1.0, 1e-3):
        potential, iterations = conjugate_gradients(grid, conductance, rhs, share * tolerance)
        change = -point.imbalance
        grid.add_gradient(change, potential, 1.0)
        change *= conductance
        yield Step(change, potential, iterations)


def projected_steps(point: Iterate, hessian: Hessian, forcing: float) -> Iterator[Step]:
    """Yield a step for the exact H, by CG among the paths that keep continuity."""
    grid, cost = point.grid, point.cost
    means = np.sum(cost.diagonal, axis=1, where=grid.free) / np.maximum(grid.free.sum(axis=1), 1)
    weights = 1 / np.where(means > 0, means, 1.0)
    project = Projector(grid, weights).project
    change = point.path.copy()
    project(change)
    change -= point.path
    potential = np.zeros(grid.size)
    force = -(point.imbalance + hessian(change))
    direction, square = np.zeros_like(force), 1.0
    goal, iterations = 0.0, 0
    while True:
        descent = weights[:, None] * force
        potential += project(descent)
        np.divide(descent, weights[:, None], out=force)
        left = float(np.linalg.norm(force))
        goal = goal or forcing * left
        if not left > goal or iterations == _MOST_ITERATIONS:
            break
        square, old_square = float(np.vdot(force, descent)), square
        direction *= square / old_square
        direction += descent
        product = hessian(direction)
        length = square / np.vdot(direction, product)
        change += length * direction
        force -= length * product
        iterations += 1
    yield Step(change, potential, iterations)
