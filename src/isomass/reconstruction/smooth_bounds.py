"""Room for smooth extrema, which local bounds would clip to second order.

A cell *agrees* with its neighbours if their quadratics bend as its own does, and its own predicts
their values. It is *smooth* if they all agree with theirs too. A jump has a flat or a
counter-curved cell that near, and fails.
A smooth cell's value may be passed by as much as its curvature explains over a cell's width.
Where the field slopes, the neighbours already allow more than that, and nothing changes.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.connectivity import NodeCells
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.frames import CellFrames, offset, turned
from isomass.reconstruction.bounds import BoundaryRange, local_bounds
from isomass.reconstruction.reconstructor import Reconstructor, SourceField
from isomass.support.arrays import Bounds, Floats
from isomass.support.jit import kernel, kernel_noalloc
from isomass.support.threads import run_blocks

_ALIKE = 0.7  # The most that a neighbour's Hessian may differ, as a share of the cell's own.
_MISFIT = 0.3  # The most that its value may miss, as a share of the quadratic terms.
_MARGIN = 12.0  # A parabola's peak is at most 4 |f''| variances above the best cell mean.


class _Field(NamedTuple):
    values: Floats
    quadratics: Floats
    hessians: Floats


def donor_bounds(donors: Reconstructor, field: SourceField, coefficients: Floats) -> Bounds:
    """Return local bounds that are wider at smooth extrema."""
    values, known = field.values, donors.boundary_range(field)
    if donors.degree != 2:
        coefficients = donors.bounds_fit.coefficients(values, donors.ghost_values(field))
    visible, extremes = donors.visible(values), donors.extremes(field)
    wider = smooth_bounds(donors.mesh, visible, coefficients, known, extremes)
    return donors.local_bounds(values, known, wider)


def smooth_bounds(
    mesh: Geometry,
    values: Floats,
    quadratics: Floats,
    edge: BoundaryRange | None,
    extremes: tuple[float, float],
) -> tuple[Floats, Floats]:
    """Return local bounds, widened at smooth extrema. They keep a sign that `extremes` share."""
    node_cells, dim = mesh.topology.node_cells, mesh.dim
    hessians = np.zeros((len(values), dim, dim))
    hessians[:, *np.triu_indices(dim)] = quadratics[:, 1 + dim :]
    hessians += hessians.transpose(0, 2, 1)
    low, high = local_bounds(mesh.topology, values, values, edge)
    field, out = _Field(values, quadratics, hessians), np.empty((3, len(values)))
    run_blocks(_judge, len(values), node_cells, mesh.space.frames(mesh, 2), field, out)
    dips, peaks, agree = out
    missing = np.isnan(values) * 1.0
    agree = local_bounds(mesh.topology, agree, missing)[0]
    wider, gap = local_bounds(mesh.topology, agree, missing)
    gap[mesh.topology.connectivity.boundary.cells] = 1  # With data on one side, look further.
    smooth = np.where(gap > 0, wider, agree) == 1
    dips = np.where(smooth & (dips < low), dips, values)
    peaks = np.where(smooth & (peaks > high), peaks, values)
    if extremes[0] >= 0:
        np.maximum(dips, 0, out=dips)
    if extremes[1] <= 0:
        np.minimum(peaks, 0, out=peaks)
    return local_bounds(mesh.topology, dips, peaks, edge)


@kernel_noalloc
def _size(matrix: Floats, second_moments: Floats, product: Floats) -> tuple[float, float]:
    """Return the trace and Frobenius norm of a Hessian, in units of a cell's second moments."""
    dim, trace, squares = len(matrix), 0.0, 0.0
    for i in range(dim):
        for j in range(dim):
            product[i, j] = 0.0
            for k in range(dim):
                product[i, j] += matrix[i, k] * second_moments[k, j]
    for i in range(dim):
        trace += product[i, i]
        for j in range(dim):
            squares += product[i, j] * product[j, i]
    return trace, np.sqrt(max(squares, 0.0))


@kernel
def _judge(
    start: int, stop: int, node_cells: NodeCells, frames: CellFrames, field: _Field, out: Floats
) -> None:
    """Fill the rows of `out` with how low and how high each cell may go, and whether it agrees."""
    (offsets, nodes, node_offsets, cells), (values, quadratics, hessians) = node_cells, field
    dim, centroids, second_moments = frames.dim, frames.centroids, frames.second_moments
    dips, peaks, agree = out[0], out[1], out[2]
    change, product, step = np.empty((dim, dim)), np.empty((dim, dim)), np.empty(dim)
    for cell in range(start, stop):
        trace, norm = _size(hessians[cell], second_moments[cell], product)
        # These are at least the sums of the negative and of the positive eigenvalues.
        peaks[cell] = values[cell] + 0.5 * _MARGIN * (np.sqrt(dim) * norm - trace)
        dips[cell] = values[cell] - 0.5 * _MARGIN * (np.sqrt(dim) * norm + trace)
        smooth = True
        for node in nodes[offsets[cell] : offsets[cell + 1]]:
            for other in cells[node_offsets[node] : node_offsets[node + 1]]:
                if not smooth or np.isnan(values[other] + values[cell]):
                    continue
                for i in range(dim):
                    step[i] = offset(frames, cell, centroids, other, i)
                miss, bend = quadratics[cell, 0] - values[other], 12 * norm
                for i in range(dim):
                    miss += quadratics[cell, 1 + i] * step[i]
                    for j in range(dim):
                        change[i, j] = (
                            turned(frames, cell, hessians, other, i, j) - hessians[cell, i, j]
                        )
                        square = step[i] * step[j] + turned(
                            frames, cell, second_moments, other, i, j
                        )
                        term = 0.5 * hessians[cell, i, j] * square
                        miss, bend = miss + term, bend + abs(term)
                alike = _size(change, second_moments[cell], product)[1] <= _ALIKE * norm
                smooth = alike and abs(miss) <= _MISFIT * bend
        agree[cell] = smooth
