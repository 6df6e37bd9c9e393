"""Where a field lives on one mesh, and how the user's arrays lie there."""

import math

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.elements import Elements
from isomass.remapping.inputs import Stack
from isomass.remapping.user_mesh import UserMesh
from isomass.support.arrays import INDEX, Bounds, Floats, Indices, indices, rows, sums_by
from isomass.support.cached import cached_property
from isomass.support.checks import as_floats, first_index

_SAME = 1e-6  # On the sphere, the distance within which a repeated cell's point has its double.


class Place:
    """The cells or the points of the `user`'s mesh. Flat arrays have `count` entries."""

    def __init__(self, user: UserMesh, location: str) -> None:
        self.user, self.on_points, topology = user, location == "points", user.mesh.topology
        self.count = topology.n_points if self.on_points else topology.n_cells
        self.shape = self.grid = topology.shape
        if self.on_points:
            if topology.rings is not None:
                raise InputError("zones are no finite elements: their fields live on cells")
            self.shape = (self.count,)
            self.grid = tuple(n + 1 for n in self.grid) if topology.structured else self.shape

    def stack(self, values: ArrayLike, name: str) -> tuple[Stack, bool]:
        """Return the rows of an array, and whether it has points in the shape of a grid's nodes."""
        array = as_floats(values, name)
        if np.isinf(array).any():
            index = first_index(np.isinf(array))
            raise InputError(f"{name} is infinite at index {index}: mark a missing value with NaN")
        if not self.on_points:
            return Stack.of(array, name, self.user.mesh), False
        for own in (self.shape, self.grid):
            if array.shape[-len(own) :] == own:
                shape = array.shape[: -len(own)]
                return Stack(name, array.reshape(math.prod(shape), self.count), shape), len(own) > 1
        wanted = " or ".join(map(str, dict.fromkeys([self.shape, self.grid])))
        raise InputError(
            f"{name} has shape {array.shape}, but a field on the points of this mesh has shape "
            f"{wanted}, after any leading axes"
        )

    @cached_property
    def elements(self) -> Elements:
        return Elements(self.user.plain)

    @cached_property
    def points(self) -> Indices:
        """Return the user's point at each corner of the plain mesh."""
        cells, order = self.user.mesh.topology.cells, self.user.order
        return cells.nodes if order is None else cells.nodes[rows(cells.offsets, order)[1]]

    @cached_property
    def nodes(self) -> Indices:
        """Return for each corner its *node*: one number for all points that coincide."""
        mesh, topology = self.user.plain, self.user.plain.topology
        same, nodes = topology.connectivity.same, topology.cells.nodes
        nodes = nodes if same is None else same[nodes]
        if topology.has_volume is None:
            return nodes
        flat = np.unique(nodes[~topology.has_volume[self.elements.cells]])
        _, firsts, groups = np.unique(mesh.points[flat], True, True, axis=0)
        same = np.arange(topology.n_points, dtype=INDEX)
        same[flat] = flat[firsts][groups.ravel()]
        return same[nodes]

    @cached_property
    def slots(self) -> Indices:
        """Return for each of the user's entries the node or the cell of the plain mesh, or -1."""
        if not self.on_points:
            return self.user.positions()
        slots = np.full(self.count, -1, INDEX)
        slots[self.points] = self.nodes
        if self.user.places is not None and len(spare := indices(slots < 0)):
            from scipy.spatial import KDTree

            used, points = indices(slots >= 0), self.user.mesh.points
            distances, nearest = KDTree(points[used]).query(points[spare])
            slots[spare] = np.where(distances < _SAME, slots[used[nearest]], -1)
        return slots

    @property
    def size(self) -> int:
        """Return the number of nodes or cells of the plain mesh."""
        return self.user.plain.topology.n_points if self.on_points else len(self.user.plain)

    def gathered_bounds(self, lower: Floats, upper: Floats) -> Bounds:
        """Return a user's flat bounds on the nodes or cells of the plain mesh.

        Entries that coincide, as at a periodic seam, have one value, which must keep them all.
        """
        low, high = np.full(self.size + 1, -np.inf), np.full(self.size + 1, np.inf)
        np.maximum.at(low, self.slots, lower)
        np.minimum.at(high, self.slots, upper)
        if (clash := (low > high)[self.slots] & (self.slots >= 0)).any():
            raise InputError(
                f"the bounds at index {first_index(clash)} share no value with those of a "
                "point or a cell at the same place: give both the same bounds"
            )
        return low[:-1], high[:-1]

    def scattered(self, row: Floats, missing: float = np.nan) -> Floats:
        """Return an array on the nodes or cells of the plain mesh as a user's flat one."""
        return np.append(row, missing)[self.slots]

    @cached_property
    def amount_shares(self) -> Floats:
        """Return each entry's part of its slot's amount. Points that coincide split theirs."""
        if not self.on_points:
            return np.ones(self.count)
        volumes = self.elements.volumes
        whole = self.scattered(sums_by(self.nodes, volumes, self.size), 0.0)
        return sums_by(self.points, volumes, self.count) / np.where(whole > 0, whole, 1)
