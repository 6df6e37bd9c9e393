"""xugrid's UgridDataset and UgridDataArray, and its grids."""

from dataclasses import replace
from typing import Any

import xarray as xr
import xugrid

from isomass.errors import InputError
from isomass.files.request import Request
from isomass.interop import with_xarray
from isomass.interop.finding import find_site
from isomass.interop.plan import Regridded
from isomass.interop.sites import Site, described
from isomass.interop.table import Held


def held(thing: Any) -> Held:
    """Return the variables, with those of the grids in UGRID."""
    own = with_xarray.held(thing.ugrid.obj if hasattr(thing, "ugrid") else xr.Dataset())
    dataset = own.dataset
    for grid in _grids(thing):
        dataset = dataset.assign(grid.to_dataset().variables)
    return replace(with_xarray.held(dataset), single=own.single)


def site_of(thing: Any, request: Request) -> Site:
    """Return the mesh of the object's grid."""
    site = find_site(held(thing).view, request)
    assert site.domain is not None
    return replace(site, template=next(g for g in _grids(thing) if g.name == site.domain.topology))


def adopted(site: Site) -> Site:
    """Make a grid of a mesh from elsewhere."""
    if site.mesh.dim == 3:
        raise InputError("xugrid holds no 3D meshes: give the target as a pyvista or meshio object")
    site = described(site, ugrid=True)
    assert site.description is not None
    variables = {
        name: (dims, values, {**about, **({} if fill is None else {"_FillValue": fill})})
        for name, (dims, values, about, fill) in site.description.variables.items()
    }
    return replace(site, template=xugrid.UgridDataset(xr.Dataset(variables)).ugrid.grid)


def built(result: Regridded) -> Any:
    """Return a UgridDataset, or a UgridDataArray if the data were one array."""
    new = with_xarray.as_given(with_xarray.dataset_of(result, with_mesh=False), result)
    grid = result.target.template
    if result.held.single:
        return xugrid.UgridDataArray(new, grid)
    return xugrid.UgridDataset(new, [grid])


def _grids(thing: Any) -> list[Any]:
    return thing.ugrid.grids if hasattr(thing, "ugrid") else [thing]
