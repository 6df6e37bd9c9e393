"""Answers that owe nothing to our solvers."""

import clarabel
import numpy as np
import ot
from scipy import sparse


def quantiles(density, levels):
    """Of a piecewise constant, positive density on [0, 1]."""
    masses = np.concatenate([[0], np.cumsum(density)]) / density.sum()
    return np.interp(levels, masses, np.linspace(0, 1, len(masses)))


def distance_on_a_line(a, b, p):
    levels = (np.arange(100_000) + 0.5) / 100_000
    return np.mean(np.abs(quantiles(a, levels) - quantiles(b, levels)) ** p) ** (1 / p)


def product_distance(firsts, lasts, sides):
    """Between two products of profiles, whose squared distances add up."""
    parts = zip(firsts, lasts, sides, strict=True)
    return np.linalg.norm(
        [side * distance_on_a_line(a + 1e-12, b + 1e-12, 2) for a, b, side in parts]
    )


def split_distance(a, b, splits):
    """POT's distance, in pixels, between the centres of split pixels. It is a little too long."""
    a, b = (np.kron(each, np.ones((splits,) * each.ndim)) for each in (a, b))
    costs = ot.dist(np.argwhere(a) / splits, np.argwhere(b) / splits)
    return ot.emd2(a[a > 0] / a.sum(), b[b > 0] / b.sum(), costs, numItermax=10**8) ** 0.5


def conic_cost(a, b, steps):
    """The least time-averaged cost for p = 2 on the default box, as a second-order cone program."""
    counts, size = (steps, *a.shape), steps * a.size

    def side(axis, upper):
        """Picks one face of each cell, from all the densities or from the inner faces."""
        pick = sparse.eye(counts[axis], counts[axis] + 1, upper).tocsc()
        before, after = (sparse.eye(int(np.prod(n))) for n in (counts[:axis], counts[axis + 1 :]))
        return sparse.kron(sparse.kron(before, pick[:, 1:-1] if axis else pick), after)

    starts = np.cumsum([0] + [side(axis, 0).shape[1] for axis in range(len(counts))])
    unknowns = sparse.eye(starts[-1] + size).tocsr()
    blocks = [unknowns[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True)]
    rho, bound = blocks[0], blocks[-1]
    faces = [[side(axis, upper) @ blocks[axis] for upper in (0, 1)] for axis in range(len(counts))]
    rates = [steps] + [max(a.shape)] * a.ndim
    divergence = sum(rate * (high - low) for rate, (low, high) in zip(rates, faces, strict=True))

    mean = (faces[0][0] + faces[0][1]) / 2
    cone = [bound + mean, bound - mean] + [2**0.5 * face for pair in faces[1:] for face in pair]
    by_cell = np.arange(size * len(cone)).reshape(-1, size).T.ravel()
    rows = [
        rho[: a.size],
        rho[-a.size :],
        divergence[1:],
        -rho,
        -sparse.vstack(cone).tocsr()[by_cell],
    ]
    matrix = sparse.vstack(rows).tocsc()
    rhs = np.zeros(matrix.shape[0])
    rhs[: 2 * a.size] = np.concatenate([a.ravel() / a.mean(), b.ravel() / b.mean()])
    cones = [clarabel.ZeroConeT(2 * a.size + size - 1), clarabel.NonnegativeConeT(rho.shape[0])]
    cones += [clarabel.SecondOrderConeT(len(cone))] * size

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    objective = bound.T @ np.ones(size)
    no_square = sparse.csc_matrix(unknowns.shape)
    return (
        clarabel.DefaultSolver(no_square, objective, matrix, rhs, cones, settings).solve().obj_val
        / size
    )
