"""The files of `isomass remap`, shared out among the ranks of MPI, or held by one process."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from isomass.cli.inputs import File
from isomass.cli.options import Extent, Grid
from isomass.cli.sides import both_sides
from isomass.files import MeshData
from isomass.files.data import Fields, Layout
from isomass.files.netcdf.leading import Leading
from isomass.files.ragged import take_cells
from isomass.files.reading import is_netcdf
from isomass.files.writing import write, write_pieces
from isomass.interop.sites import Site, site_of_file
from isomass.mesh import Mesh, cells_of, geometry_of
from isomass.mesh.cells import Cells
from isomass.remapping.user_mesh import UserMesh
from isomass.support.arrays import INDEX
from isomass.support.checks import as_floats
from isomass.support.comm import SERIAL, Communicator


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


def shared_sides(
    source: File, target: File | Grid, extent: Extent | None, axisymmetric: bool, comm: Communicator
) -> tuple[Side, Side]:
    """Return this rank's part of the source and of the target.

    Each rank reads its own pieces of a file. netCDF has none, so all read it whole and then take a
    share, which is done only on the sphere.
    """

    def all_read(file: File) -> bool:
        return comm is not SERIAL and is_netcdf(file.path)

    def site_in(file: File) -> Site:
        with comm.together():
            data = file.read(comm=SERIAL if all_read(file) else comm)
        return replace(site_of_file(data), data=data)

    def side(given: File | Grid, data: MeshData) -> Side:
        sphere = data.mesh.space == "sphere"
        if isinstance(given, Grid):
            if sphere and comm is not SERIAL:
                return _share(data, comm)
        elif all_read(given):
            if sphere:
                return _share(data, comm)
            with comm.together():
                given.read(comm=comm)  # This refuses it, as it is not in pieces.
        return Side(data, comm.sum(data.mesh.n_cells), comm)

    ours, theirs = both_sides(source, target, extent, axisymmetric, site_in, comm)
    return side(source, ours.data), side(target, theirs.data)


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
