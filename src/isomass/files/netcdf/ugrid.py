"""Reading UGRID: unstructured meshes of edges, faces or volumes in netCDF."""

import numpy as np
from netCDF4 import Dataset, Variable

from isomass.errors import InputError
from isomass.files.contents import Contents, Part
from isomass.files.data import listed
from isomass.files.netcdf import variables as cf
from isomass.files.ragged import table_cells
from isomass.files.request import Request
from isomass.mesh.cells import Cells

_CELLS = {1: "edge", 2: "face", 3: "volume"}


def topologies(dataset: Dataset) -> list[Variable]:
    """Return the variables that describe a mesh, those of the highest dimension first."""
    found = [v for v in dataset.variables.values() if cf.attribute(v, "cf_role") == "mesh_topology"]
    return sorted(found, key=_dimension, reverse=True)


def read_ugrid(dataset: Dataset, request: Request) -> Contents:
    """Read one of the file's meshes, with the variables on its cells and on its nodes."""
    meshes = topologies(dataset)
    mesh = meshes[request.choose_mesh([each.name for each in meshes])]
    dim = _dimension(mesh)
    if dim == 0:
        raise InputError(f"its mesh {mesh.name!r} names no connectivity of edges, faces or volumes")
    axes = _node_coordinates(dataset, mesh)
    points = np.stack([cf.coordinates_of(axis) for axis in axes], axis=1)
    table = cf.variable_named(dataset, cf.attribute(mesh, f"{_CELLS[dim]}_node_connectivity"))
    if table.ndim != 2:
        raise InputError(f"its connectivity {table.name!r} has {table.ndim} dimensions, not 2")
    along = cf.attribute(mesh, f"{_CELLS[dim]}_dimension")
    along = along if along in table.dimensions else table.dimensions[0]

    geometry = [
        word
        for each in meshes
        for key in each.ncattrs()
        if key.endswith(("_coordinates", "_connectivity", "_shape_type"))
        for word in cf.attribute(each, key).split()
    ]

    def variables_over(name: str) -> list[Variable]:
        others = {each.name for each in meshes} - {mesh.name}
        found = cf.data_variables(dataset, [name], geometry)
        return [each for each in found if cf.attribute(each, "mesh") not in others]

    on_cells, on_nodes = variables_over(along), variables_over(axes[0].dimensions[0])
    for place in list(_CELLS.values())[: dim - 1]:
        if aside := [each.name for each in _located(dataset, mesh, place, geometry)]:
            request.note(f"left out the fields on {place}s: {listed(aside, 6)}")
    length_unit = cf.unit_of(axes[0])
    crs = cf.projection(dataset, [mesh, *axes, *on_cells], length_unit)
    at = cf.time_index(dataset, on_cells + on_nodes, request)
    units: dict[str, str] = {}
    part = Part(points, _cells(table, along, len(points), request), dim)
    part.fields = cf.read_fields(on_cells, [along], at, units)
    part.point_fields = cf.read_fields(on_nodes, axes[0].dimensions, at, units)
    return Contents([part], units, length_unit, crs)


def _dimension(mesh: Variable) -> int:
    named = [dim for dim, kind in _CELLS.items() if cf.attribute(mesh, f"{kind}_node_connectivity")]
    declared = [dim for dim in named if cf.attribute(mesh, "topology_dimension") == str(dim)]
    return max(declared or named, default=0)


def _located(dataset: Dataset, mesh: Variable, place: str, geometry: list[str]) -> list[Variable]:
    return [
        each
        for each in cf.data_variables(dataset, [], geometry)
        if (cf.attribute(each, "mesh"), cf.attribute(each, "location")) == (mesh.name, place)
    ]


def _node_coordinates(dataset: Dataset, mesh: Variable) -> list[Variable]:
    """Return the projected coordinates, x first, leaving out any longitude and latitude."""
    names = cf.attribute(mesh, "node_coordinates").split()
    if not names:
        raise InputError(f"its mesh {mesh.name!r} has no node_coordinates")
    given = [cf.variable_named(dataset, name) for name in names]
    axes = [each for each in given if not cf.is_angle(each)]
    if len(axes) < min(2, len(given)):
        raise cf.angle_error(next(each for each in given if cf.is_angle(each)))
    if cf.attribute(axes[0], "standard_name") == "projection_y_coordinate":
        axes[:2] = axes[1::-1]
    heights = len(axes) > 2 and cf.attribute(axes[2], "positive") and _dimension(mesh) < 3
    return axes[: 2 if heights else 3]


def _cells(table: Variable, along: str, n_points: int, request: Request) -> Cells:
    """Read the cells. A row ends at a fill value, or where it falls below `start_index`."""
    stored = cf.values_of(table)
    stored = np.ma.masked_invalid(stored if along == table.dimensions[0] else stored.T)
    start = int(float(cf.attribute(table, "start_index") or 0))
    nodes = stored.filled(0).astype(np.int64) - start
    used = ~np.ma.getmaskarray(stored) & (nodes >= 0)
    if (holes := used[:, 1:] & ~used[:, :-1]).any():
        raise InputError(
            f"row {np.nonzero(holes)[0][0]} of {table.name!r} has a gap, "
            f"or an index below its start_index of {start}"
        )
    undeclared = "start_index" not in table.ncattrs()
    if undeclared and used.any() and (nodes[used].min(), nodes[used].max()) == (1, n_points):
        request.note(f"{table.name!r} has no start_index, but can only count from 1")
        nodes -= 1
    return table_cells(nodes, used)
