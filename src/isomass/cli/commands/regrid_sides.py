"""The source and the target of `isomass regrid`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from isomass.cli import inputs
from isomass.cli.console import notice
from isomass.cli.options import Extent, Grid
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.netcdf.exodus import is_exodus
from isomass.files.netcdf.opening import open_view
from isomass.files.netcdf.view import View
from isomass.files.reading import is_netcdf
from isomass.files.request import Request
from isomass.interop.finding import find_site
from isomass.interop.laying import laid_on
from isomass.interop.pairing import paired
from isomass.interop.sites import Site, bare_site, site_of_file
from isomass.mesh import Mesh
from isomass.support.optional import optional


@dataclass
class File:
    """A file, and the choices by which it is read."""

    path: str
    block: str | None = None
    healpix: str | None = None
    mesh: str | None = None
    sphere: bool = False

    @property
    def is_zarr(self) -> bool:
        return any(Path(self.path, name).is_file() for name in ("zarr.json", ".zgroup"))

    @contextmanager
    def opened(self) -> Iterator[View | None]:
        """Yield the view of a dataset that follows CF, or None for any other file."""
        with ExitStack() as stack:
            view = None
            try:
                if self.is_zarr:
                    optional("zarr", "Zarr")
                    xr = optional("xarray", "Zarr")
                    from isomass.interop.with_xarray import held

                    store = xr.open_zarr(
                        self.path, decode_cf=False, chunks=None, consolidated=False
                    )
                    view = held(stack.enter_context(store)).view
                elif is_netcdf(self.path):
                    view = stack.enter_context(open_view(Path(self.path)))
            except (ValueError, OSError) as error:
                raise InputError(f"cannot read {self.path}: {error}") from None
            yield None if view is None or (is_exodus(view) and not self.mesh) else view

    def site(self, **choices: Any) -> Site:
        """Find the mesh. The `choices` of block and sphere hold from now on."""
        vars(self).update(choices)
        with self.opened() as view:
            if view is None:
                return site_of_file(self.step(0))
            given = (
                File(self.mesh, self.block, self.healpix, None, self.sphere).site()
                if self.mesh
                else None
            )
            try:
                if given:
                    return laid_on(view, given, notice)
                return find_site(
                    view, Request(block=self.block, healpix=self.healpix, sphere=self.sphere)
                )
            except InputError as error:
                raise InputError(f"cannot read {self.path}: {error}") from None

    def step(self, step: int) -> MeshData:
        """Read one step whole."""
        return inputs.read_quietly(**vars(self), time=step)


def sites_of(source: File, target: File | Grid, extent: Extent | None) -> tuple[Site, Site]:
    """Find the two meshes, or lay out the grid, and pass on the notes of the files."""
    if isinstance(target, File):
        ours, theirs = paired(source.site, target.site, notice)
        inputs.tell_notes(target.path, theirs.data)
    elif target.steps:
        globe = bare_site(Mesh.lonlat(4, 2))
        ours = paired(source.site, lambda: globe, notice)[0]
    else:
        plane = bare_site(Mesh.grid([1] * len(target.counts)))
        ours = paired(source.site, lambda **choices: plane, notice)[0]
    if isinstance(target, Grid):
        if ours.mesh.space == "sphere":
            grid = inputs.lonlat_grid(ours.data, target, extent)
        else:
            grid = inputs.covering_grid(ours.data, target.counts, extent)
        theirs = site_of_file(replace(grid, _files=()))
    inputs.tell_notes(source.path, ours.data)
    return ours, theirs
