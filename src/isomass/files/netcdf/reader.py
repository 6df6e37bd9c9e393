"""Telling which convention a netCDF file follows, and reading it by that."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isomass.errors import InputError
from isomass.files.contents import Contents
from isomass.files.netcdf.attached import domain_on
from isomass.files.netcdf.cf_grids import find_grid
from isomass.files.netcdf.domain import Domain
from isomass.files.netcdf.exodus import is_exodus
from isomass.files.netcdf.exodus_parts import read_run
from isomass.files.netcdf.fields import note_left_out, read_fields
from isomass.files.netcdf.healpix import find_healpix, healpix_mapping
from isomass.files.netcdf.models import find_model_mesh
from isomass.files.netcdf.opening import open_view
from isomass.files.netcdf.repairs import repaired
from isomass.files.netcdf.ugrid import find_topology, topologies
from isomass.files.netcdf.view import View
from isomass.files.request import Request


def read_contents(path: Path, request: Request) -> Contents:
    """Read the contents of a netCDF file of any convention that is known."""
    with misfits_reported(), open_view(path) as view:
        if is_exodus(view) and not request.mesh:
            contents = read_run(path, view, request)
        else:
            view = repaired(view, request.note)
            contents = read_fields(view, find_domain(view, request), request)
        note_left_out("the groups, and the variables of unknown types", view.hidden, request)
        return contents


@contextmanager
def misfits_reported() -> Iterator[None]:
    """Turn what goes wrong in reading variables that contradict each other into an InputError."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("it does not fit in memory: cut out a part of the file") from None
    except (LookupError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"its variables do not fit together ({error})") from error


def find_domain(view: View, request: Request) -> Domain:
    """Return a dataset's mesh and the dimensions that it spans. No field is read."""
    if request.mesh:
        return domain_on(view, request.mesh, request.note)
    if topologies(view):
        return find_topology(view, request)
    pixels = find_healpix(view, request) if healpix_mapping(view) else None
    return pixels or find_model_mesh(view, request) or find_grid(view, request)
