"""One space-filling curve through both meshes, cut into equal runs of cells, one for each rank."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.mesh.curve import curve_keys, sorting
from isomass.mesh.geometry import Geometry
from isomass.support.arrays import Indices

_SAMPLES = 256  # keys from each rank and mesh, to cut the curve by


class Run(NamedTuple):
    """Some of a rank's cells in the order of the curve, and their places on it."""

    cells: Indices
    keys: np.ndarray


def partition(
    comm: MpiCommunicator, meshes: Sequence[Geometry], n_coordinates: int
) -> list[dict[int, Run]]:
    """Return for each mesh this rank's cells by the rank in whose run they lie."""
    ends, sizes = np.full((2, n_coordinates), np.inf), np.zeros(n_coordinates)
    for mesh in filter(len, meshes):
        own = [(column.min(), -column.max()) for column in mesh.centroids.T]
        ends, sizes = np.minimum(ends, np.transpose(own)), sizes + len(mesh) * mesh.sizes
    corners, sizes = comm.least(ends) * [[1], [-1]], comm.sum(sizes)
    runs = []
    for mesh in meshes:  # With the corners of the whole in front, all ranks draw the same curve.
        centres = np.vstack([corners, mesh.centroids.reshape(-1, n_coordinates)])
        keys = curve_keys(centres, sizes)[2:]
        order = sorting(keys)
        runs.append(Run(order, keys.take(order)))
    cuts = _cuts(comm, runs)
    return [_split(run, cuts) for run in runs]


def _cuts(comm: MpiCommunicator, runs: list[Run]) -> np.ndarray:
    """Return the key at which the run of each rank but the first begins."""
    samples = []
    for keys in (run.keys for run in runs if len(run.keys)):
        count = min(_SAMPLES, len(keys))
        # The ranks sample different quantiles, or a scattered split would repeat the same few.
        places = (np.arange(count) + (comm.rank + 0.5) / comm.size) * (len(keys) / count)
        samples.append((keys[places.astype(np.int64)], len(keys)))
    samples = [sample for theirs in comm.gather(samples) for sample in theirs]
    keys = np.concatenate([some for some, _ in samples])
    weights = np.concatenate([np.full(len(some), count / len(some)) for some, count in samples])
    order = np.argsort(keys, kind="stable")
    middles = np.cumsum(weights[order]) - weights[order] / 2
    cuts = np.searchsorted(middles, weights.sum() * np.arange(1, comm.size) / comm.size)
    return keys[order][np.minimum(cuts, len(keys) - 1)]


def _split(run: Run, cuts: np.ndarray) -> dict[int, Run]:
    places = np.searchsorted(run.keys, cuts)
    parts = map(Run, np.split(run.cells, places), np.split(run.keys, places))
    return {rank: part for rank, part in enumerate(parts) if len(part.cells)}
