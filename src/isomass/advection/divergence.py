"""Whether a flow keeps the volumes of cells.

Cells with straight sides gain and lose a little in any flow. So a change counts only where it
stands out from the error that its own neighbourhood shows: a weak compression far from an obstacle
is not hidden by the large errors beside it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.support.arrays import EPSILON, Floats, owners, ratio

Flow = Callable[[float, Floats], Floats]

_CENTROIDS = 4000  # About the most at which a function is differentiated, over all times,
_FEWEST = 200  # and the fewest at one time.


class Evidence(NamedTuple):
    """What velocities at the points tell of their flow."""

    compresses: bool  # beyond doubt
    change: float  # the mean rate at which volumes change, smoothed, whether it is real or not
    roughness: float  # the error of interpolating them


def blurred(mesh: Geometry, values: Floats) -> Floats:
    """Return a table's means over the cells that share a point with each."""
    node_cells, volumes = mesh.topology.node_cells, mesh.volumes
    cells, nodes = owners(node_cells.offsets), node_cells.nodes

    def spread(column: Floats) -> Floats:
        at_points = np.bincount(nodes, (volumes * column)[cells])
        return np.asarray(np.bincount(cells, at_points[nodes]), np.float64)

    weights = np.maximum(spread(np.ones(len(volumes))), 1e-300)
    columns = [spread(column) / weights for column in values.reshape(len(volumes), -1).T]
    return np.column_stack(columns).reshape(values.shape)


def divergence_at(
    flow: Flow, time: float, points: Floats, deltas: Floats, revolved: bool
) -> tuple[Floats, Floats, Floats]:
    """Return the divergence by central differences, the size of the gradient, and round-off."""
    deltas = np.maximum(deltas, 1e-3 * deltas.mean() + 8 * EPSILON * np.abs(points))
    steps = np.eye(len(points))[:, :, None] * deltas[:, None]  # (coordinate, axis, point)
    places = points[:, None, None] + np.stack([steps, -steps], axis=1)
    found = flow(time, places.reshape(len(points), -1)).reshape(places.shape)
    gaps = np.einsum("aan->an", places[:, 0] - places[:, 1])
    slopes = (found[:, 0] - found[:, 1]) / gaps
    size = np.abs(slopes).sum(axis=(0, 1))
    errors = np.abs(found[:, 0]).max(axis=0) + size * np.abs(points)
    spreading = ratio(found[0, :, 1].mean(axis=0), points[0], 0.0) if revolved else 0.0  # u / r
    return np.einsum("aan->n", slopes) + spreading, size, (64 * EPSILON * errors / gaps).sum(axis=0)


def keeps_volumes(flow: Flow, mesh: Geometry, times: Floats, single: bool) -> bool:
    """Judge a function at these times, of which each four are an interval of its timeline.

    Its derivatives show the weakest divergence, but only at a sample of the centroids. The volumes
    of all the cells show a jump or a thin layer between those. A function that works in
    `single` precision needs wider differences, and shows less.
    """
    reach, least = (30.0, 1e-3) if single else (1.0, 1e-5)
    step = min(len(mesh) * len(times) // _CENTROIDS, len(mesh) // _FEWEST) | 1
    sizes = mesh.box_sizes
    for k, time in enumerate(times):
        some = slice(k % step, None, step)
        centres, deltas = mesh.centroids[some].T, 1e-3 * sizes[some].T
        if mesh.space.curved:
            centres, deltas = mesh.space.move(centres, centres, 0.0), np.full_like(deltas, 1e-5)
        divergence, size, round_off = divergence_at(
            flow, time, centres, reach * deltas, mesh.space.revolved
        )
        if (np.abs(divergence) > least * size.max() + round_off).any():
            return False
    return _cells_keep_volumes(flow, mesh, times[1::4] if len(times) > 1 else times)


def _cells_keep_volumes(flow: Flow, mesh: Geometry, times: Floats) -> bool:
    """Compare each cell's growth, by Simpson's rule on its faces, with the doubt in that rule."""
    (faces, cells, _), space, count = mesh.topology.face_table, mesh.space, len(mesh)
    centres, face = space.face_centres(faces, mesh.points), owners(faces.offsets)
    if mesh.dim == 1:
        vectors = np.sign(centres - mesh.centroids[cells[:, 0]])
    else:
        vectors = space.area_vectors(faces, mesh.points, centres)
        vectors = vectors * mesh.topology.signs[cells[:, 0], None]
    first, second = cells[:, 0], np.where(cells[:, 1] < 0, count, cells[:, 1])
    vectors, corners, centres = vectors.T.copy(), np.diff(faces.offsets), centres.T.copy()
    girths = ratio(mesh.points[faces.nodes, 0], centres[0, face], 1.0) if space.revolved else 1.0

    def summed(fluxes: Floats, sign: float) -> Floats:
        return (
            np.bincount(first, fluxes, count) + sign * np.bincount(second, fluxes, count + 1)[:-1]
        )

    for time in times:
        rims = [np.bincount(face, row[faces.nodes] * girths) for row in flow(time, mesh.points.T)]
        middle, rim = (flow(time, centres) * vectors).sum(0), (vectors * rims).sum(0) / corners
        doubt, gross = summed(np.abs(middle - rim), 1), summed(np.abs(middle), 1)
        allowed = 1.5 * doubt + 0.1 * doubt.mean() + 5e-3 * gross + 1e-9 * gross.max()
        if ((np.abs(summed((2 * middle + rim) / 3, -1)) > allowed) & (mesh.volumes > 0)).any():
            return False
    return True


def evidence_of(mesh: Geometry, values: Floats, gradients: Floats) -> Evidence:
    """Judge velocities at the points, which have these `gradients` in the cells."""

    def mean(column: Floats) -> float:
        return float(np.average(column, weights=mesh.volumes))

    growth = blurred(mesh, _growth(mesh, values))
    kinks = gradients - blurred(mesh, gradients)
    noise, sizes = (kinks**2).sum(axis=(1, 2)), (gradients**2).sum(axis=(1, 2))
    span = np.ptp(mesh.extent.reshape(2, -1), axis=0).max()
    floor = 1e-6 * mean(sizes) ** 0.5 + 1e-9 * np.abs(values).max() / span
    overall = mean(growth**2) ** 0.5 > min(mean(noise), 0.01 * mean(sizes)) ** 0.5 + floor
    signal = np.abs(growth) / (
        np.sqrt(blurred(mesh, noise)) + 0.02 * mean(noise) ** 0.5 + floor + 1e-300
    )
    in_plane = mesh.bases @ kinks if mesh.space.curved else kinks
    squares = np.abs((in_plane * (mesh.second_moments @ in_plane)).sum(axis=(1, 2)))
    compresses = overall or mean(signal > 1) > 0.02 or (signal[mesh.volumes > 0] > 2).any()
    return Evidence(bool(compresses), mean(np.abs(blurred(mesh, growth))), mean(squares) ** 0.5)


def _growth(mesh: Geometry, values: Floats) -> Floats:
    """Return the rate at which each cell's volume grows, from those of its departure cells a
    moment before and after."""
    cells, sizes = mesh.topology.cells, mesh.box_sizes
    solid = mesh.volumes > 0
    if mesh.space.curved:
        sizes = (mesh.volumes / np.maximum(sizes.max(axis=1), 1e-300))[:, None]
    corners = values[cells.nodes]
    spreads = np.maximum.reduceat(corners, cells.offsets[:-1])
    spreads -= np.minimum.reduceat(corners, cells.offsets[:-1])
    rate = ratio(spreads, sizes, 0.0)[solid].max() + 1e-3 * np.abs(values).max() / sizes.max()
    if rate == 0:
        return np.zeros(len(mesh))
    volumes = []
    for span in (1e-3 / rate, -1e-3 / rate):
        points = np.ascontiguousarray(mesh.space.move(mesh.points.T, values.T, span).T)
        volumes.append(mesh.space.measure(Geometry(mesh.topology, points)).volumes)
    return ratio((volumes[0] - volumes[1]) * mesh.topology.signs, mesh.volumes, 0.0) * rate / 2e-3
