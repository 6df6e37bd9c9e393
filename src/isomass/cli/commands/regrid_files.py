"""A file as `isomass regrid` opens it: a CF dataset whole, and any other a step at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from isomass.cli.console import notice
from isomass.cli.inputs import File
from isomass.errors import InputError
from isomass.files.netcdf.exodus import is_exodus
from isomass.files.netcdf.opening import open_view
from isomass.files.netcdf.view import View
from isomass.files.reading import is_netcdf, is_zarr
from isomass.interop.finding import find_site
from isomass.interop.laying import laid_on
from isomass.interop.sites import Site, site_of_file
from isomass.support.optional import optional


@contextmanager
def opened(file: File) -> Iterator[View | None]:
    """Yield the view of a dataset that follows CF, or None for any other file."""
    with ExitStack() as stack:
        view = None
        try:
            if is_zarr(file.path):
                optional("zarr", "Zarr")
                xr = optional("xarray", "Zarr")
                from isomass.interop.with_xarray import held

                store = xr.open_zarr(file.path, decode_cf=False, chunks=None, consolidated=False)
                view = held(stack.enter_context(store)).view
            elif is_netcdf(file.path):
                view = stack.enter_context(open_view(Path(file.path)))
        except (ValueError, OSError) as error:
            raise InputError(f"cannot read {file.path}: {error}") from None
        yield None if view is None or (is_exodus(view) and not file.mesh) else view


def site_in(file: File) -> Site:
    """Return a file's mesh, and how its variables lie on that."""
    with opened(file) as view:
        if view is None:
            return site_of_file(file.read(time=0))
        given = site_in(replace(file, path=file.mesh, mesh=None)) if file.mesh else None
        try:
            return laid_on(view, given, notice) if given else find_site(view, file.request())
        except InputError as error:
            raise InputError(f"cannot read {file.path}: {error}") from None
