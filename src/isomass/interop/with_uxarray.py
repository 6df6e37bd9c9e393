"""uxarray's UxDataset and UxDataArray, and its Grid."""

from dataclasses import replace
from typing import Any

import numpy as np
import uxarray
import xarray as xr

from isomass.errors import InputError
from isomass.files.netcdf.describing_sphere import corner_table
from isomass.files.request import Request
from isomass.interop import with_xarray
from isomass.interop.finding import find_site
from isomass.interop.plan import Regridded
from isomass.interop.sites import Arrangement, Site, all_points
from isomass.interop.table import Held

_TOPOLOGY = {
    "cf_role": "mesh_topology",
    "topology_dimension": 2,
    "node_coordinates": "node_lon node_lat",
    "face_node_connectivity": "face_node_connectivity",
}


def held(thing: Any) -> Held:
    """Return the variables, with those of the grid in UGRID."""
    grid = getattr(thing, "uxgrid", thing)
    if grid is None:
        raise InputError("the uxarray object has no grid")
    plain = xr.Dataset()
    if isinstance(thing, xr.DataArray):
        plain = xr.DataArray(thing.variable, thing.coords.variables, name=thing.name)  # type: ignore[assignment]
    elif isinstance(thing, xr.Dataset):
        fields = {name: thing.variables[name] for name in thing.data_vars}
        plain = xr.Dataset(fields, thing.coords.variables, thing.attrs)
    own = with_xarray.held(plain)
    table = np.maximum(grid.face_node_connectivity.values, -1)
    dataset = own.dataset.assign(
        grid_topology=((), 0, _TOPOLOGY),
        node_lon=("n_node", grid.node_lon.values, {"units": "degrees_east"}),
        node_lat=("n_node", grid.node_lat.values, {"units": "degrees_north"}),
        face_node_connectivity=(("n_face", "n_max_face_nodes"), table, {"start_index": 0}),
    )
    on_edges = [name for name, each in dataset.variables.items() if "n_edge" in each.dims]
    found = with_xarray.held(dataset.drop_vars(on_edges))
    return replace(found, single=own.single, lost=tuple(on_edges))


def site_of(thing: Any, request: Request) -> Site:
    """Return the mesh of the object's grid."""
    return replace(find_site(held(thing).view, request), template=getattr(thing, "uxgrid", thing))


def adopted(site: Site) -> Site:
    """Make a grid of a mesh from elsewhere."""
    mesh = site.mesh
    table = corner_table(mesh).reshape(mesh.n_cells, -1)
    lon, lat = mesh.points.T.copy()
    grid = uxarray.Grid.from_topology(lon, lat, table.astype(np.intp), fill_value=-1)
    return Site(
        site.data,
        Arrangement(("n_face",), (mesh.n_cells,), mesh.shape),
        template=grid,
        points=all_points(mesh, ("n_node",)),
    )


def built(result: Regridded) -> Any:
    """Return a UxDataset, or a UxDataArray if the data were one array."""
    new = with_xarray.as_given(with_xarray.dataset_of(result, with_mesh=False), result)
    if result.held.single:
        return uxarray.UxDataArray(new, uxgrid=result.target.template)
    return uxarray.UxDataset(
        dict(new.data_vars), new.coords, new.attrs, uxgrid=result.target.template
    )
