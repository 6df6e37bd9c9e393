"""A mesh as the user gave it, and the copy that a plan works on.

In the copy, cells are sorted along a curve. On the sphere it also has each repeated cell once, and
no broken cell.
"""

from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.lonlat import LonLat, columns_in_lap
from isomass.mesh.sphere.building import grid_geometry
from isomass.mesh.submesh import along_curve
from isomass.support.arrays import INDEX, Floats, Indices, indices
from isomass.support.jit import kernel_noalloc, uint32


class UserMesh(NamedTuple):
    """The user's `mesh`, and how its cells correspond to those of the `plain` copy."""

    mesh: Geometry
    plain: Geometry
    order: Indices | None = None  # for each cell of the copy, the user's cell; None if the same
    places: Indices | None = None  # for each of the user's, the copy's or -1; None if one to one

    @classmethod
    def of(cls, mesh: Geometry, sort: bool = True) -> "UserMesh":
        """Make the copy, unless the mesh will do as it is."""
        if mesh.copies is None and mesh.broken is None:
            plain = not sort or mesh.topology.structured or mesh.dim == 1 or mesh.topology.rings
            return cls(mesh, mesh) if plain else cls(mesh, *along_curve(mesh))
        chosen = _chosen_copies(mesh)
        kept = chosen == np.arange(len(mesh))
        order = indices(kept if mesh.broken is None else kept & ~mesh.broken)
        if len(order) == 0:
            mesh.refuse(np.ones(len(mesh), bool), f"{BROKEN}, and so do all the others")
        if isinstance(mesh.space, LonLat) and mesh.axes is not None:
            lon, lat = mesh.axes
            copy = grid_geometry(mesh.space, lon[: columns_in_lap(lon) + 1], lat)
        else:
            copy, order = along_curve(mesh, order)
        places = np.full(len(mesh), -1, INDEX)
        places[order] = np.arange(len(order))
        return cls(mesh, copy, order, places[chosen])

    def gather(self, row: Floats) -> Floats:
        """Return a private copy of a flat field, on the plain mesh.

        A repeated cell that is missing takes the value of one of its copies.
        """
        copy = self.plain.topology.buffers.empty(len(self.plain))
        if self.order is None:
            copy[:] = row
        else:
            _gather(np.ascontiguousarray(row, float), self.order, copy)
        if self.places is not None:
            spare = indices((self.places >= 0) & np.isnan(copy)[self.places] & ~np.isnan(row))
            copy[self.places[spare]] = row[spare]
        return copy

    def plain_rows(self, rows: Floats) -> Floats:
        """Return a table of flat fields on the plain mesh; the same table if that is the user's."""
        if self.order is None:
            return np.asarray(rows, float)
        return np.reshape([self.gather(row) for row in rows], (len(rows), len(self.plain)))

    def scatter(self, row: np.ndarray, out: np.ndarray, missing: float = np.nan) -> None:
        """Fill `out` with a flat field of the plain mesh. Broken cells are `missing`."""
        if self.order is None:
            out[:] = row
        elif self.places is None:
            _scatter(row, self.order, out)
        else:
            out[:] = np.where(self.places >= 0, row[self.places], missing)

    def arranged(
        self, stack: tuple[int, ...], rows: list[Floats], missing: float = np.nan
    ) -> Floats:
        """Return flat fields of the plain mesh as one array on the user's."""
        shape = self.mesh.topology.shape
        if self.order is None and len(rows) == 1:
            return rows[0].reshape(*stack, *shape)
        table = np.empty((len(rows), len(self.mesh)))
        for out, row in zip(table, rows, strict=True):
            self.scatter(row, out, missing)
        return table.reshape(*stack, *shape)

    def positions(self) -> Indices:
        """Return for each of the user's cells that of the plain mesh, or -1."""
        positions = np.empty(len(self.mesh), INDEX)
        self.scatter(np.arange(len(self.plain), dtype=INDEX), positions, -1)
        return positions


BROKEN = "crosses itself, is folded over or reaches over a hemisphere"


def refuse_broken_values(mesh: Geometry, rows: Floats) -> None:
    """Raise InputError if a broken cell holds a value in any of the flat fields."""
    if mesh.broken is not None:
        holding = mesh.broken.copy()
        holding[mesh.broken] = ~np.isnan(rows[:, mesh.broken]).all(axis=0)
        mesh.refuse(holding, f"{BROKEN}, and holds a value: mend its corners, or make it missing")


def _chosen_copies(mesh: Geometry) -> Indices:
    """Return for each cell the copy that counts: the first, but of a curvilinear grid's one that is
    not on its rim, where models keep their halos."""
    cells, shape = np.arange(len(mesh), dtype=INDEX), mesh.topology.shape
    if mesh.copies is None:
        return cells
    on_rim = np.zeros(shape, np.int64)
    if mesh.axes is None and len(shape) == 2:
        on_rim[[0, -1]] += 1
        on_rim[:, [0, -1]] += 1
    best = np.full(len(mesh), 3 * len(mesh))
    np.minimum.at(best, mesh.copies, cells + len(mesh) * on_rim.ravel())
    return (best[mesh.copies] % len(mesh)).astype(INDEX)


@kernel_noalloc
def _gather(row: Floats, order: Indices, out: Floats) -> None:
    for i in range(len(order)):
        out[i] = row[uint32(order[i])]


@kernel_noalloc
def _scatter(row: Floats, order: Indices, out: Floats) -> None:
    for i in range(len(order)):
        out[uint32(order[i])] = row[i]
