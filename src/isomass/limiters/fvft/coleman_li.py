"""Algorithm 1 of Young, Ridzal and Bochev (2011): Coleman and Li's method, with unit steps.

The multipliers x = (lambda, mu) minimise x.H x / 2 + b.x over x >= 0. With the gradient g, and
v = x where g >= 0 and 1 elsewhere, Newton's method is applied to v g = 0.

The published method may end at a root with negative multipliers, which is not the optimum, and its
matrix may be singular. Three things are added. A cell whose bounds meet has one multiplier, of
either sign; H has a tiny shift; and the default solver takes over if the steps stop descending.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from isomass.limiters.fvft import active_set
from isomass.limiters.fvft.dual import TOLERANCE, Dual, Point
from isomass.linalg.cholesky import Cholesky
from isomass.support.arrays import Flags, Floats

_SHIFT = 1e-13
_STEPS = 50  # The most published steps in all,
_PATIENCE = 5  # and in a row without a new lowest value of the objective.


def iterates(dual: Dual, factors: Cholesky, start: Point) -> Iterator[Point]:
    """Yield the point after each step, for ever. `start` has zero potentials."""
    best, idle = start, 0
    for point in islice(published(dual, start), _STEPS):
        yield point
        best, idle = (point, 0) if dual.rise(best, point) < 0 else (best, idle + 1)
        if idle == _PATIENCE:
            break
    yield from active_set.iterates(dual, factors, best)


def published(dual: Dual, start: Point) -> Iterator[Point]:
    """Yield the points of the method without its safeguard, until its matrix is singular."""
    count, laplacian, point = len(dual.least), dual.graph.laplacian(), start
    hessian = block_array([[laplacian, -laplacian], [-laplacian, laplacian]], format="csr")
    level = dual.most - dual.least <= TOLERANCE
    signed = np.append(~level, np.ones(count, bool))
    b, x = np.append(-dual.least, np.where(level, np.inf, dual.most)), np.zeros(2 * count)
    while True:
        gradient = np.append(point.gains, -point.gains) + b
        pressed = signed & (gradient >= 0)
        v = np.where(pressed, x, 1.0)
        moving = np.flatnonzero(v)  # The other rows say that their step is zero.
        block = hessian[moving][:, moving] + _SHIFT * eye_array(len(moving))
        try:
            x[moving] += _step(block, v[moving], pressed[moving], gradient[moving])
        except RuntimeError:
            return
        point = dual.at(x[:count] - x[count:])
        yield point


def _step(hessian: csr_array, v: Floats, pressed: Flags, gradient: Floats) -> Floats:
    """Solve the symmetric system while the multipliers are feasible, and the general one if not."""
    diagonal = diags_array(np.where(pressed, gradient, 0.0))
    if (v < 0).any():
        return splu((diagonal + diags_array(v) @ hessian).tocsc()).solve(-v * gradient)
    root = np.sqrt(v)
    matrix = (diagonal + diags_array(root) @ hessian @ diags_array(root)).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return root * factors.solve(-root * gradient)
