"""Solvers for the Schur complement -div(conductance * gradient), a Laplacian in space and time."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from isomass.support.arrays import Floats
from isomass.support.jit import kernel_with
from isomass.wasserstein.grid import StaggeredGrid

_MOST_CG_ITERATIONS = 5000


def multigrid_cycle(grid: StaggeredGrid, conductance: Floats) -> Callable[[Floats], Floats]:
    """Return one V-cycle of Ruge-Stuben multigrid, as a function of the right-hand side."""
    import pyamg

    links, diagonal = _stencil(grid, conductance)
    diagonal[0] *= 2  # Ties down the constant, and changes no solution's gradient.
    matrix = sparse.diags_array(diagonal, format="csr")
    for row, stride in zip(links, grid.strides, strict=True):
        band = -row[grid.slab : grid.slab + grid.size - stride]
        matrix += sparse.diags_array([band, band], offsets=[-stride, stride], shape=matrix.shape)
    solver = pyamg.ruge_stuben_solver(
        matrix.tocsr(),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=100,
        coarse_solver="splu",
    )
    return solver.aspreconditioner().matvec


def conjugate_gradients(
    grid: StaggeredGrid, conductance: Floats, rhs: Floats, tolerance: float
) -> tuple[Floats, int]:
    """Solve by CG with symmetric Gauss-Seidel, and count the iterations.

    Scaled to a unit diagonal the matrix is I - L - L', and this is plain CG on
    (I - L)^-1 (I - L - L') (I - L')^-1. By Eisenstat's trick a product costs just the two sweeps.
    `tolerance` is relative, and applies to the residual of that system.
    """
    links, diagonal = _stencil(grid, conductance)
    slab, size = grid.slab, grid.size
    scale = np.pad(diagonal**-0.5, slab)
    for row, stride in zip(links, grid.strides, strict=True):
        row *= scale[: slab + size] * scale[stride : slab + size + stride]
    strides = tuple(grid.strides.tolist())

    def sweep(source: Floats, out: Floats, forward: bool) -> Floats:
        _sweep(links, strides, source, out, forward)
        return out

    residual = sweep(scale * np.pad(rhs - rhs.mean(), slab), np.zeros_like(scale), True)
    direction = residual.copy()
    solution, back, product = np.zeros((3, len(scale)))
    square = float(residual @ residual)
    goal, iterations = tolerance**2 * square, 0
    while square > goal and iterations < _MOST_CG_ITERATIONS:
        sweep(direction, back, False)
        sweep(np.subtract(direction, back, out=product), product, True)
        square = _advance(solution, residual, direction, back, product, square)
        iterations += 1
    return (scale * solution)[slab:-slab], iterations


def _stencil(grid: StaggeredGrid, conductance: Floats) -> tuple[Floats, Floats]:
    """Return the weight of the link across each face, and their sum around each cell."""
    links = conductance * grid.free
    links *= grid.rates[:, None] ** 2
    diagonal = np.zeros(grid.size)
    for row, stride in zip(links, grid.strides, strict=True):
        diagonal += row[grid.slab :] + row[grid.slab - stride : -stride]
    return links, diagonal


@kernel_with(fastmath={"contract"})
def _sweep(
    links: Floats, strides: tuple[int, ...], source: Floats, out: Floats, forward: bool
) -> None:
    """Solve (I - L) out = source, or with L'. Both have a slab of zeros at either end.

    The indices are unsigned, which spares the test for a negative one.
    """
    slab, end = strides[0], links.shape[1]
    if forward:
        for i in range(slab, end):
            total = source[np.uint64(i)]
            for axis in range(len(strides)):
                j = np.uint64(i - strides[axis])
                total += links[axis, j] * out[j]
            out[np.uint64(i)] = total
    else:
        for i in range(end - 1, slab - 1, -1):
            total = source[np.uint64(i)]
            for axis in range(len(strides)):
                total += links[axis, np.uint64(i)] * out[np.uint64(i + strides[axis])]
            out[np.uint64(i)] = total


@kernel_with(fastmath={"reassoc", "contract"})
def _advance(
    solution: Floats,
    residual: Floats,
    direction: Floats,
    back: Floats,
    product: Floats,
    square: float,
) -> float:
    """Take one step of CG in place, where the matrix times `direction` is `back + product`."""
    curvature = new_square = 0.0
    for i in range(len(solution)):
        curvature += direction[i] * (back[i] + product[i])
    length = square / curvature
    for i in range(len(solution)):
        solution[i] += length * back[i]
        residual[i] -= length * (back[i] + product[i])
        new_square += residual[i] ** 2
    for i in range(len(solution)):
        direction[i] = residual[i] + new_square / square * direction[i]
    return new_square
