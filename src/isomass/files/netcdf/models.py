"""The meshes of MPAS, ESMF and SCRIP, which are known by the names of their variables."""

import math
import re
from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import MeshPart
from isomass.files.data import Layout
from isomass.files.netcdf.angles import degrees_in
from isomass.files.netcdf.cf_sphere import cells_at
from isomass.files.netcdf.coordinates import is_angle
from isomass.files.netcdf.domain import Domain
from isomass.files.netcdf.values import coordinates_of, numbers_in
from isomass.files.netcdf.view import Variable, View
from isomass.files.request import Request
from isomass.files.sphere.corners import from_table

_OF_MPAS = re.compile(
    r"(lon|lat|[xyz])(Cell|Vertex|Edge)|indexTo\w+ID|(cells|edges|vertices|nEdges)On[A-Z][a-z]+"
)


def find_model_mesh(view: View, request: Request) -> Domain | None:
    """Return the mesh, if the dataset is of one of these kinds."""
    for names, find in (
        ({"verticesOnCell", "nEdgesOnCell", "lonVertex", "latVertex"}, _mpas),
        ({"nodeCoords", "elementConn"}, _esmf),
        ({"grid_corner_lon", "grid_corner_lat", "grid_center_lon", "grid_center_lat"}, _scrip),
    ):
        if names <= view.variables.keys():
            return find(view, request)
    return None


def _mpas(view: View, request: Request) -> Domain:
    if str(view.attrs.get("on_a_sphere", "YES")).strip().upper().startswith("NO"):
        raise InputError("it is a planar MPAS mesh, and only those on the sphere are read")
    axes, table = [view["lonVertex"], view["latVertex"]], view["verticesOnCell"]
    lon, lat = (degrees_in(axis, unit="radians") for axis in axes)
    mesh = from_table(lon, lat, _polygons(table, view["nEdgesOnCell"]), request.note)
    members = frozenset(filter(_OF_MPAS.fullmatch, view.variables))
    part = MeshPart(mesh, replace(Layout.on_sphere(), dims=table.dims[:1]))
    return Domain(part, table.dims[:1], axes, members, axes[0].dims)


def _esmf(view: View, request: Request) -> Domain:
    nodes, counts = view["nodeCoords"], view["numElementConn"]
    if nodes.shape[1:] != (2,) or (nodes.unit and not is_angle(nodes)):
        raise InputError("its ESMF mesh is not in longitude and latitude, and no other is read")
    lon, lat = degrees_in(nodes).T
    mesh = from_table(lon, lat, _polygons(view["elementConn"], counts), request.note)
    members = frozenset({"nodeCoords", "elementConn", "numElementConn", "centerCoords"})
    part = MeshPart(mesh, replace(Layout.on_sphere(), dims=counts.dims))
    return Domain(part, counts.dims, [], members, nodes.dims[:1])


def _scrip(view: View, request: Request) -> Domain:
    names = [f"grid_{place}_{axis}" for place in ("center", "corner") for axis in ("lon", "lat")]
    dims, count = view[names[0]].dims, view[names[0]].count()
    shape = (
        _whole(view["grid_dims"]).ravel()[::-1].tolist() if "grid_dims" in view.variables else []
    )
    if len(shape) != 2 or math.prod(shape) != count or min(shape) < 2:
        shape = [count]
    x, y, lon, lat = (degrees_in(view[name], dims, view[names[0]].unit) for name in names)
    limits = lon.reshape(*shape, -1), lat.reshape(*shape, -1)
    mesh, _, turned = cells_at((x.reshape(shape), y.reshape(shape)), limits, request.note)
    order = None if len(mesh.shape) == 1 else (1, 0) if turned else (0, 1)
    part = MeshPart(mesh, replace(Layout.on_sphere(), order=order))
    return Domain(part, dims, [], frozenset({*names, "grid_dims"}))


def _polygons(nodes: Variable, counts: Variable) -> np.ndarray:
    """Return a table padded with -1, from a table or a run of indices and the size of each row."""
    sizes, start = _whole(counts), numbers_in(nodes.attrs.get("start_index", 1))[0]
    entries = _whole(nodes) - int(start)
    fits = entries.shape == (sizes.sum(),) or (
        entries.ndim == 2 and len(entries) == len(sizes) and sizes.max() <= entries.shape[1]
    )
    if not fits or sizes.min() < 3:
        raise InputError(f"the sizes in {counts.name!r} do not fit the entries of {nodes.name!r}")
    used = np.arange(sizes.max()) < sizes[:, None]
    table = np.full(used.shape, -1)
    table[used] = entries if entries.ndim == 1 else entries[:, : sizes.max()][used]
    if (gaps := used & (table < 0)).any():
        raise InputError(f"row {np.nonzero(gaps)[0][0]} of {nodes.name!r} lacks a corner")
    return table


def _whole(variable: Variable) -> np.ndarray:
    return np.nan_to_num(coordinates_of(variable), nan=-1).astype(np.int64)
