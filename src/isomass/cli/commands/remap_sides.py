"""The source and the target of `isomass remap`: in one space, and shared out among the ranks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isomass.cli import inputs
from isomass.cli.console import notice
from isomass.cli.options import Extent, Grid
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.data import Fields, Layout
from isomass.files.netcdf.leading import Leading
from isomass.files.ragged import take_cells
from isomass.files.reading import is_netcdf
from isomass.files.same_space import require_same_space, with_zones_placed
from isomass.files.writing import write, write_pieces
from isomass.mesh import Mesh, cells_of, geometry_of
from isomass.mesh.cells import Cells
from isomass.remapping.user_mesh import UserMesh
from isomass.support.arrays import INDEX
from isomass.support.checks import as_floats
from isomass.support.comm import SERIAL, Communicator

Choice = Mapping[str, Any]  # The arguments of `read_quietly`.


@dataclass(frozen=True, eq=False)
class Side:
    """This process's `own` cells of the `count` in all.

    Where every rank holds the `whole` mesh, `cells` are the flat indices of its own in that.
    """

    own: MeshData
    count: int
    comm: Communicator
    whole: MeshData | None = None
    cells: np.ndarray | None = None

    def revolved(self) -> "Side":
        """Return the side with its cells as rings. A rank may have none."""
        return replace(self, own=replace(self.own, mesh=self.own.mesh.revolved()))

    def write(
        self,
        path: Path,
        fields: Fields,
        on_points: Fields,
        units: Mapping[str, str],
        amounts: tuple[str, ...],
        raster: bool,
        leading: Leading,
    ) -> None:
        """Write fields on the own cells: as pieces, or joined into one file."""

        def marked(data: MeshData) -> MeshData:
            return replace(data, amounts=amounts, _layout=replace(data._layout, leading=leading))

        like = marked(self.own)
        if self.comm is SERIAL:
            write(
                path,
                like.mesh,
                fields,
                point_fields=on_points,
                units=units,
                like=like,
                raster=raster,
            )
        elif self.whole is None or path.suffix.lower() == ".pvtu":
            write_pieces(path, self.comm, like.mesh, fields, {}, units, like)
        else:
            shape, places = self.whole.mesh.shape, np.concatenate(self.comm.gather(self.cells))
            joined = {}
            for name, values in fields.items():
                stack = values.shape[: -len(like.mesh.shape)]
                parts = self.comm.gather(values.reshape(*stack, like.mesh.n_cells))
                if self.comm.rank == 0:
                    rows = np.ma.concatenate(parts, axis=-1)[..., np.argsort(places)]
                    joined[name] = rows.reshape(*stack, *shape)
            if self.comm.rank == 0:
                like = marked(self.whole)
                write(path, like.mesh, joined, units=units, like=like)


def both(
    source: Choice, target: Choice | Grid, extent: Extent | None, comm: Communicator
) -> tuple[Side, Side]:
    """Read the two files, or lay out the grid. If one is on the sphere, the other goes there."""
    choices = [source] if isinstance(target, Grid) else [source, target]
    read = [_read(choice, comm) for choice in choices]
    if len(read) == 2:
        placed = with_zones_placed(read[0][0], read[1][0])
        read = [(data, whole) for data, (_, whole) in zip(placed, read, strict=True)]
    steps = isinstance(target, Grid) and bool(target.steps)
    sphere = steps or any(data.mesh.space == "sphere" for data, _ in read)
    for k, choice in enumerate(choices):
        if sphere and read[k][0].mesh.space != "sphere":
            try:
                read[k] = _read({**choice, "sphere": True}, comm)
            except InputError as error:
                other = "a grid in degrees" if steps else choices[1 - k]["path"]
                raise InputError(f"{other} is on the sphere, but {error}") from None
        elif read[k][1] and not sphere:
            _read(choice, comm, whole=False)  # This refuses it: flat meshes must be in pieces.
        inputs.tell_notes(choice["path"], read[k][0])
    data = read[0][0]
    if not isinstance(target, Grid):
        require_same_space(data, read[1][0], notice, comm)
    elif sphere:
        read.append((inputs.lonlat_grid(data, target, extent), comm is not SERIAL))
    else:
        read.append((inputs.covering_grid(data, target.counts, extent, comm), False))
    ours, theirs = (
        _share(each, comm) if whole else Side(each, comm.sum(each.mesh.n_cells), comm)
        for each, whole in read
    )
    return ours, theirs


def _read(choice: Choice, comm: Communicator, whole: bool = True) -> tuple[MeshData, bool]:
    """Return what a file holds, and whether each of several ranks has read it all."""
    whole = whole and comm is not SERIAL and is_netcdf(choice["path"])
    with comm.together():
        return inputs.read_quietly(**choice, comm=SERIAL if whole else comm), whole


def _share(data: MeshData, comm: Communicator) -> Side:
    """Take this rank's columns of a grid, or its run of polygons."""
    mesh, geometry = data.mesh, geometry_of(data.mesh)
    run, row = comm.share(mesh.shape[0]), mesh.n_cells // mesh.shape[0]
    cells = np.arange(run.start * row, run.stop * row)
    if geometry.axes is not None and run:
        lon, lat = geometry.axes
        pole = getattr(geometry.space, "pole", None)
        part = Mesh.lonlat(lon[run.start : run.stop + 1], lat, pole=pole)
    else:
        taken = take_cells(cells_of(mesh), cells)
        used, nodes = np.unique(taken.nodes, return_inverse=True)
        lon, lat = mesh.points[used].T
        part = Mesh.on_sphere(lon, lat, Cells(taken.offsets, nodes.astype(INDEX)))
    # All copies of a cell get the value that counts, so that it is the same whichever rank's does.
    counting = UserMesh.of(geometry, sort=False)
    fields = {}
    for name, values in data.fields.items():
        stack = values.shape[: -len(mesh.shape)]
        rows = values.reshape(-1, mesh.n_cells).copy()
        if geometry.copies is not None:
            numbers = np.where(np.isnan(as_floats(rows, name)), np.nan, np.arange(mesh.n_cells))
            givers = counting.arranged((len(rows),), list(counting.plain_rows(numbers)))
            k, cell = np.nonzero(~np.isnan(givers.reshape(rows.shape)))
            rows[k, cell] = rows[k, givers.reshape(rows.shape)[k, cell].astype(int)]
        fields[name] = rows[:, cells].reshape(*stack, *part.shape)
    own = replace(data, mesh=part, fields=fields, _layout=Layout.on_sphere())
    return Side(own, mesh.n_cells, comm, data, cells)
