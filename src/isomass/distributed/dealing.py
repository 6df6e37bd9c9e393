"""Cells go from the ranks that gave them to the ranks that own them."""

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.exchange import ExchangePattern, by_rank
from isomass.distributed.mesh_blocks import NO_CELLS, MeshBlock, joined
from isomass.distributed.partition import Run
from isomass.mesh.geometry import Geometry
from isomass.mesh.topology import Topology
from isomass.support.arrays import INDEX, NO_INDICES


def dealt(
    comm: MpiCommunicator, mesh: Geometry, runs: dict[int, Run], kind: Topology
) -> tuple[MeshBlock, np.ndarray, ExchangePattern]:
    """Send each of the `runs` of this rank's `mesh` to its owner.

    Return the cells that this rank owns in the order of the curve, their keys, and the pattern
    that takes values the same way.
    """
    given, sends = MeshBlock(mesh.topology.cells, mesh.coordinates), {}
    parcels: dict[int, tuple[MeshBlock, Run]] = {}
    for rank, run in runs.items():
        sends[rank] = run.cells
        if rank == comm.rank:  # The cells that stay are copied only once, with those that come.
            parcels[rank] = given, run
        else:
            parcels[rank] = given.take(run.cells, kind), run._replace(cells=NO_INDICES)
    parcels = comm.exchange(parcels)
    if not parcels:
        nothing = MeshBlock(NO_CELLS, np.empty((0, kind.dim)))
        return nothing, np.empty(0, np.int64), ExchangePattern(comm, sends, {})

    lists, first = [], 0
    for rank, (block, run) in parcels.items():
        count = len(block.cells)
        lists.append(first + (run.cells if rank == comm.rank else np.arange(count, dtype=INDEX)))
        first += count
    keys = np.concatenate([run.keys for _, run in parcels.values()])
    order = np.argsort(keys, kind="stable")  # It merges the sorted runs.
    own = joined([block for block, _ in parcels.values()])
    own = own.take(np.concatenate(lists).take(order), kind)
    keys, places = keys.take(order), np.empty(len(order), INDEX)
    places[order] = np.arange(len(order), dtype=INDEX)
    if kind.space.curved:  # Two ranks may give the same cell, as where a grid overlaps itself.
        copies = Geometry.first(own.geometry(kind).topology, own.points).copies
        if copies is not None:
            kept, slots = np.unique(copies, return_inverse=True)
            own, keys, places = own.take(kept, kind), keys[kept], slots.astype(INDEX)[places]
    sizes = {rank: len(run.keys) for rank, (_, run) in parcels.items()}
    return own, keys, ExchangePattern(comm, sends, by_rank(places, sizes))
