"""`write`: check a mesh and its fields, and hand them to the writer that the name asks for."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.files.data import Fields, MeshData, layout_for
from isomass.files.output import PathLike, check_output, pieces_folder, whole_file
from isomass.support.checks import as_floats
from isomass.support.comm import SERIAL, Communicator

if TYPE_CHECKING:
    from isomass.mesh import Mesh

ZONE_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".csv")
SUFFIXES = (".vtu", ".pvtu", ".nc", *ZONE_SUFFIXES)


def write(
    path: PathLike,
    mesh: "Mesh",
    fields: Mapping[str, ArrayLike] | None = None,
    *,
    point_fields: Mapping[str, ArrayLike] | None = None,
    units: Mapping[str, str] | None = None,
    like: MeshData | None = None,
    raster: bool = False,
) -> None:
    """Write a mesh and its fields. An older file is replaced only once the new one is whole.

    Args:
        path: The file, whose name gives the format: .vtu or .pvtu for VTK, or .nc for UGRID
            netCDF (1D and 2D meshes). A grid on the sphere goes to .nc as plain CF, and in VTK a
            mesh on the sphere has radius 1. Zones go to .geojson, .gpkg, .shp or .csv, with a
            column for each field.
        mesh: The mesh. A structured mesh's cells are written in C order.
        fields: Arrays of shape `(..., *mesh.shape)`, by name. NaN and masks mark missing values.
        point_fields: Arrays of shape `(..., n_points)`, by name.
        units: The unit of each field that has one.
        like: What `read` returned for this mesh. The output then keeps that file's cell order,
            plane in space, length unit and map projection.
        raster: Write a rectilinear mesh to .nc as a plain CF grid, not as UGRID.

    Raises:
        InputError: The path cannot be written, a field has the wrong shape, or the format cannot
            hold the mesh.
    """
    from isomass.files import outgoing
    from isomass.mesh import geometry_of

    path = check_output(path, SUFFIXES)
    check_format(path, mesh, raster)
    layout, units = layout_for(mesh, like), outgoing.checked_units(units)
    on_cells = outgoing.checked_fields({} if fields is None else fields, mesh.shape)
    point_fields = {} if point_fields is None else point_fields
    on_points = outgoing.checked_fields(point_fields, (len(mesh.points),), "point")
    if raster and on_points:
        raise InputError(f"cannot write {path}: a raster holds no point fields")
    if path.suffix.lower() in ZONE_SUFFIXES:
        from isomass.files.zones.table import flat_columns
        from isomass.files.zones.writer import table_for, write_zones

        if on_points:
            raise InputError(f"cannot write {path}: zones hold no point fields")
        write_zones(path, table_for(mesh, like), flat_columns(on_cells))
        return
    if path.suffix.lower() == ".pvtu":
        write_pieces(path, SERIAL, mesh, on_cells, on_points, units, like)
        return
    with whole_file(path) as draft:
        if layout.sphere and path.suffix.lower() == ".nc":
            from isomass.files.netcdf.writer import write_sphere

            write_sphere(draft, mesh, layout, on_cells, on_points, units)
            return
        if raster and (axes := geometry_of(mesh).axes):
            from isomass.files.netcdf.writer import write_raster

            write_raster(draft, axes, layout, on_cells, units)
            return
        cells = outgoing.ordered_cells(mesh, layout)
        on_cells = outgoing.ordered_fields(mesh, layout, on_cells)
        if path.suffix.lower() == ".nc":
            from isomass.files.netcdf.writer import write_ugrid

            write_ugrid(draft, mesh.points, cells, layout, on_cells, on_points, units)
            return
        from isomass.files.vtk.writer import VtuWriter

        writer = VtuWriter(layout.in_space(mesh.points), cells, mesh.dim)
        writer.write(
            draft, on_cells, on_points, units, layout.leading.time if layout.leading else None
        )


def write_pieces(
    path: Path,
    comm: Communicator,
    mesh: "Mesh",
    fields: Fields,
    point_fields: Fields,
    units: Mapping[str, str],
    like: MeshData | None,
) -> None:
    """Write a .pvtu file, with a piece from each process that has cells.

    Every process must pass fields of the same names.
    """
    from isomass.files.vtk.writer import write_pvtu

    fields, point_fields = _of_one_type(fields, comm), _of_one_type(point_fields, comm)
    counts = enumerate(comm.gather(mesh.n_cells))
    pieces = {rank: f"{pieces_folder(path)}/{rank}.vtu" for rank, count in counts if count}
    with whole_file(path) if comm.rank == 0 else nullcontext(path) as draft, comm.together():
        draft = comm.gather(draft.absolute())[0]
        if comm.rank not in pieces:
            return
        if not draft.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder must be one that all ranks share")
        piece = draft.parent / pieces[comm.rank]
        piece.parent.mkdir(exist_ok=True)
        write(piece, mesh, fields, point_fields=point_fields, units=units, like=like)
        if comm.rank == min(pieces):
            one_cell = (..., *[0] * len(mesh.shape), None)
            samples = {name: values[one_cell] for name, values in fields.items()}
            write_pvtu(draft, pieces.values(), samples, point_fields)


def _of_one_type(fields: Fields, comm: Communicator) -> Fields:
    """Convert a field to floats if it has a gap on any rank, since VTK has no missing integers."""
    gaps = comm.sum(np.array([np.ma.is_masked(values) for values in fields.values()], int))
    return {
        name: as_floats(values, name) if gap else values
        for (name, values), gap in zip(fields.items(), gaps, strict=True)
    }


def check_format(path: Path, mesh: "Mesh", raster: bool) -> None:
    """Refuse a mesh that the format of `path` cannot hold. Call it before long work."""
    from isomass.mesh import geometry_of

    geometry = geometry_of(mesh, empty=True)  # A rank may have no cells.
    netcdf, axes, rings = path.suffix.lower() == ".nc", geometry.axes, geometry.topology.rings
    if path.suffix.lower() in ZONE_SUFFIXES:
        from isomass.files.zones.writer import check_zones

        check_zones(path, mesh)
    elif rings is not None and len(rings.offsets) > len(rings.first):
        raise InputError(
            f"cannot write {path}: its cells can have no holes or parts, as these zones do; "
            "write a .geojson, .gpkg, .shp or .csv file"
        )
    if raster and not netcdf:
        raise InputError(f"cannot write {path} as a raster: its name must end in .nc")
    if raster and axes is None and not (mesh.space == "sphere" and len(mesh.shape) == 2):
        raise InputError(f"cannot write {path} as a raster: the mesh is not a rectilinear grid")
    if netcdf and not raster and mesh.dim == 3:
        raise InputError(
            f"cannot write {path}: UGRID output is for 1D and 2D meshes; "
            "write a .vtu file, or a raster if the mesh is a rectilinear grid"
        )
