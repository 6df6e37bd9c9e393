"""`read`: tell a file's format from its first bytes, and hand it to that format's reader."""

import os
import re
import stat
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from isomass.errors import InputError
from isomass.files.data import MeshData
from isomass.files.output import PathLike
from isomass.files.request import Request
from isomass.support.checks import require_choice

_SIGNATURES = {
    "netcdf": rb"CDF[\x01\x02\x05]|\x89HDF\r\n\x1a\n",
    "vtk": rb"(?i:(\xef\xbb\xbf)?\s*(# vtk DataFile|<(.*<)?VTKFile|\{.*file-series-version))",
    "gmsh": rb"(\xef\xbb\xbf)?\s*\$(MeshFormat|Comments)",
}
_ZONES = {
    "GeoJSON": rb'(\xef\xbb\xbf)?\s*\{.*"(type|features|coordinates|properties)"',
    "GeoPackage": rb"SQLite format 3\x00.{52}GP",
    "shapefile": rb"\x00\x00\x27\x0a",
}
_OTHER_FORMATS = {
    "XDMF": rb".*<Xdmf",
    "CGNS": rb".{4}ADF Database Version",
    "Gmsh 1": rb"\s*\$NOD\b",
    "Gmsh post-processing": rb'\s*(\$PostFormat|View ")',
}


def read(
    path: PathLike,
    *,
    time: int | float | None = None,
    block: str | None = None,
    pieces: slice | Sequence[int] | None = None,
    mesh: PathLike | None = None,
    healpix: str | None = None,
    sphere: bool = False,
) -> MeshData:
    """Read a mesh and the fields of one time step from a file.

    The formats are VTK, Exodus, UGRID, CF netCDF and Gmsh. GeoJSON, a GeoPackage or a shapefile
    gives a mesh of zones, with each column of numbers as a field.

    Args:
        path: A local file. The format is found from its contents, not from its name.
        time: An int is the number of a step, from 0 or from the end; a float is a step's time.
            The default is the last step.
        block: The name of one block, or of one of several meshes. By default blocks are joined,
            and of several meshes the first of the highest dimension is read.
        pieces: The numbers of the pieces to read of a .pvtu or .pvtp file, or of a parallel
            Exodus run. The others are never opened.
        mesh: A second file with the mesh, for a netCDF file that holds only values. `block` then
            chooses among that file's meshes.
        healpix: "nested" or "ring": the order of HEALPix pixels, whatever the file says.
        sphere: Whether to put a mesh in a map projection on the sphere, by its grid mapping or
            else by the file's longitudes and latitudes. A mesh that is given only in longitude
            and latitude is always on the sphere.

    Returns:
        A `MeshData`. Its `notes` say what was left out or simplified.

    Raises:
        InputError: The file is missing, empty, cut off or of an unknown format; its mesh is
            invalid, or curved and on no sphere; or it has no such time, block or piece.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    if not isinstance(mesh, str | os.PathLike | None):
        raise InputError(f"mesh must be the name of a file, not {type(mesh).__name__}")
    require_choice(healpix, "healpix", (None, "nested", "ring"))
    return read_beside(path, mesh, Request(time, block, pieces, healpix=healpix, sphere=sphere))


def read_beside(path: PathLike, mesh: PathLike | None, request: Request) -> MeshData:
    """Read a file, on the mesh of a second one if that is given."""
    if mesh is not None:
        from isomass.files.contents import MeshPart

        wanted = Request(block=request.block, healpix=request.healpix, sphere=request.sphere)
        other = read_request(mesh, replace(wanted, with_fields=False))
        request.mesh, request.block = MeshPart(other.mesh, other._layout), None
        request.files += [Path(mesh), *other._files]
        for note in other.notes:
            request.note(note)
    return read_request(path, request)


def is_netcdf(path: PathLike) -> bool:
    """Return whether a file can be opened, and is netCDF."""
    with suppress(InputError, OSError):
        return _format_of(path) == "netcdf"
    return False


def is_zarr(path: PathLike) -> bool:
    """Return whether a path is the folder of a Zarr store."""
    return any(os.path.isfile(Path(path, name)) for name in ("zarr.json", ".zgroup"))


def read_request(path: PathLike, request: Request) -> MeshData:
    """Read as `read` does. Under MPI each rank gets its own cells, and every rank's fields."""
    try:
        with request.comm.together():
            kind = _format_of(path)
            if kind != "vtk":
                request.refuse_whole()
            if kind != "netcdf" and request.mesh:
                raise InputError("it has its own mesh: only netCDF takes that of a second file")
            if kind in _ZONES:
                zones = import_module("isomass.files.zones.reader")
                return zones.read_zones(Path(path).absolute(), kind, request)
            reader = import_module(f"isomass.files.{kind}.reader")
            contents = reader.read_contents(Path(path).absolute(), request)
            request.require_met()
            data = import_module("isomass.files.assembly").assemble(contents, request)
            return data._with(contents.amounts, contents.axis_units, contents.positive)
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"cannot read {path}: it is damaged, or too large for memory") from None


def first_bytes(path: PathLike) -> bytes:
    """Return the start of a local file. Raises InputError for anything else, or if it is empty."""
    if not os.path.exists(path):
        remote = "://" in os.fspath(path)
        raise InputError("only local files are read" if remote else "there is no such file")
    mode = os.stat(path).st_mode
    if stat.S_ISDIR(mode) and is_zarr(path):
        raise InputError("it is a Zarr store, which only `isomass regrid` and xarray open")
    if not stat.S_ISREG(mode):
        raise InputError(f"it is a {'folder' if stat.S_ISDIR(mode) else 'stream'}, not a file")
    with open(path, "rb") as file:
        head = file.read(8192)
    if not head:
        raise InputError("it is empty")
    return head


def _other_format(name: str) -> InputError:
    return InputError(f"it is in the {name} format, which is not read: save it as a .vtu file")


def _format_of(path: PathLike) -> str:
    head = first_bytes(path)
    if head.startswith(b"\x89HDF") and b"_NCProperties" not in head:
        family = import_module("isomass.files.hdf5").family_of(Path(path), head)
        if family == "VTKHDF":
            return "vtk"
        if family:
            raise _other_format(family)
    for name, signature in (_SIGNATURES | _ZONES).items():
        if re.match(signature, head, re.DOTALL):
            return name
    if head.startswith((b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ")):
        raise InputError("it is a compressed archive: unpack it first")
    for name, signature in _OTHER_FORMATS.items():
        if re.match(signature, head, re.DOTALL):
            raise _other_format(name)
    if head.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer: fetch the file itself with git lfs pull")
    raise InputError(
        "its format is unknown: the formats are VTK (XML, legacy and VTKHDF), Exodus, "
        "UGRID and CF netCDF, Gmsh 2 and 4.1, GeoJSON, GeoPackage and shapefiles"
    )
