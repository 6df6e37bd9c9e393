"""The ranks as the team of a remap."""

from typing import Any

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.owned import WorkingMesh
from isomass.mesh.connectivity import merged
from isomass.mesh.geometry import Geometry
from isomass.remapping.team import Side, Team
from isomass.support.arrays import Flags, Floats, Indices


class Ranks(Team):
    """See `Team`."""

    alone = False

    def __init__(self, network: MpiCommunicator, source: WorkingMesh, target: WorkingMesh) -> None:
        self.network, self.sides = network, {"source": source, "target": target}

    def own(self, side: Side, weights: Floats) -> Floats:
        own = weights.copy()
        own[self.sides[side].n_own :] = 0
        return own

    def refresh(self, side: Side, *arrays: np.ndarray) -> None:
        plan, rows = self.sides[side].refresh, [row for a in arrays for row in np.atleast_2d(a)]
        plan.place(plan.post(rows, rows[0].dtype), rows)

    def sum(self, numbers: Floats) -> Floats:
        return self.network.sum(numbers)

    def any(self, flag: bool) -> bool:
        return bool(self.sum(np.array([float(flag)]))[0])

    def gather(self, item: Any) -> list[Any]:
        return self.network.gather(item)

    def extremes(self, values: Floats) -> tuple[float, float]:
        least, most = self.network.least(np.multiply(super().extremes(values), [1, -1]))
        return least, -most

    def components(self, side: Side, mesh: Geometry, members: Flags) -> tuple[int, Indices]:
        """A set here is joined to those of its borrowed cells' homes."""
        local, members = self.sides[side], members.copy()
        self.refresh(side, members)
        count, labels = super().components(side, mesh, members)
        first = sum(self.gather(count)[: self.network.rank])
        ours, theirs = first + np.arange(count), labels + np.int64(first)
        self.refresh(side, theirs)
        copies = local.n_own + np.flatnonzero(members[local.n_own :])
        links = np.unique(np.column_stack([ours[labels[copies]], theirs[copies]]), axis=0)
        links = np.vstack(self.gather(np.vstack([np.column_stack([ours, ours]), links])))
        if len(links) == 0:
            return 0, labels
        total, _, sets = merged(links)
        return total, sets[ours][labels] if count else labels
