"""Finding a UGRID mesh: unstructured edges, faces or volumes."""

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Part
from isomass.files.data import listed
from isomass.files.netcdf import coordinates as cf
from isomass.files.netcdf.domain import Domain, topology_members
from isomass.files.netcdf.values import coordinates_of, numbers_in, values_of
from isomass.files.netcdf.view import Variable, View
from isomass.files.ragged import table_cells
from isomass.files.request import Request
from isomass.mesh.cells import Cells

_CELLS = {1: "edge", 2: "face", 3: "volume"}


def topologies(view: View) -> list[Variable]:
    """Return the variables that describe a mesh, those of the highest dimension first."""
    found = [v for v in view.variables.values() if v.text("cf_role") == "mesh_topology"]
    return sorted(found, key=_dimension, reverse=True)


def find_topology(view: View, request: Request) -> Domain:
    """Return the first mesh of the highest dimension, or the one that is asked for."""
    meshes = topologies(view)
    mesh = meshes[request.choose_mesh([each.name for each in meshes])]
    dim = _dimension(mesh)
    if dim == 0:
        raise InputError(f"its mesh {mesh.name!r} names no connectivity of edges, faces or volumes")
    place = _CELLS[dim]
    needed = mesh.names("node_coordinates", f"{place}_node_connectivity")
    given = view.named_by([mesh], "node_coordinates")
    if needed[-1] not in view.variables or len(given) < min(len(needed) - 1, max(dim, 2)):
        raise InputError(
            f"its mesh {mesh.name!r} is in another file, as it does not hold "
            f"{listed(name for name in needed if name not in view.variables)}: "
            "merge that file into this one, as with ncks -A"
        )
    axes, table = _axes(mesh, given, dim), view[needed[-1]]
    if any(axis.ndim != 1 or axis.shape != axes[0].shape for axis in axes):
        names = listed(axis.name for axis in axes)
        raise InputError(f"its node coordinates {names} must each hold one number for each node")
    if table.ndim != 2:
        raise InputError(f"its connectivity {table.name!r} has {table.ndim} dimensions, not 2")
    along = mesh.text(f"{place}_dimension")
    along = along if along in table.dims else table.dims[0]
    points = np.stack([coordinates_of(axis) for axis in axes], axis=1)
    cells = Part(points, _cells(table, along, len(points), request), dim)

    extra = {each.name for each in given if each not in axes and not cf.is_angle(each)}
    parts = [view[name] for name in topology_members(mesh) if name in view.variables]
    members = {each.name for each in [mesh, *parts, *view.named_by(parts, "bounds")]} - extra
    return Domain(cells, (along,), axes, frozenset(members), axes[0].dims, mesh.name, place)


def _dimension(mesh: Variable) -> int:
    named = [dim for dim, kind in _CELLS.items() if mesh.names(f"{kind}_node_connectivity")]
    declared = numbers_in(mesh.attrs.get("topology_dimension", ()))
    return max([dim for dim in named if dim in declared] or named, default=0)


def _axes(mesh: Variable, given: list[Variable], dim: int) -> list[Variable]:
    """Return x, y and any z among the node coordinates, which may list others too."""
    if not given:
        raise InputError(f"its mesh {mesh.name!r} has no node_coordinates")
    flat = [each for each in given if not cf.is_angle(each)]
    # A standard name outranks a guess from the variable's own name.
    ranked = sorted(flat, key=lambda each: not cf.axis_of(each))
    x, y, z = (next((v for v in ranked if cf.axis_of(v, True) == k), None) for k in "XYZ")
    if x and y:
        axes = [x, y]
    elif len(flat) < len(given):
        raise cf.angle_error(next(each for each in given if cf.is_angle(each)))
    elif network := mesh.text("coordinate_space"):
        raise InputError(
            f"its mesh {mesh.name!r} places its nodes along the branches of {network!r}, and "
            "gives them no x and y"
        )
    else:
        lengths = [each for each in flat if cf.may_be_length(each) and each is not z]
        reals = [each for each in lengths if each.dtype.kind == "f"]
        axes = (reals if len(reals) >= min(2, len(lengths)) else lengths)[:2] or flat[:2]
    rest = [each for each in flat if each not in axes]
    if dim < 3:  # A height above a flat mesh is no part of it.
        unmarked = rest[0] if len(given) == 3 and rest and not (x and y) else None
        third = z or unmarked
        rest = [third] if third in rest and not cf.direction_of(third) else []
    rest.sort(key=lambda each: (each is not z, not cf.direction_of(each), each.dtype.kind != "f"))
    rest = [each for each in rest if not cf.counts_layers(each)]
    if dim == 3 and not rest:
        raise InputError(f"its mesh {mesh.name!r} has volumes, but no third coordinate of length")
    return axes + rest[:1]


def _cells(table: Variable, along: str, n_points: int, request: Request) -> Cells:
    """Read the cells. A row ends at a fill value, or where it falls below `start_index`."""
    stored = values_of(table)
    stored = np.ma.masked_invalid(stored if along == table.dims[0] else stored.T)
    declared = numbers_in(table.attrs.get("start_index", ()))
    if declared and declared not in ([0], [1]):
        raise InputError(f"the start_index of {table.name!r} is {declared[0]}, and not 0 or 1")
    start = int(declared[0]) if declared else 0
    with np.errstate(invalid="ignore"):
        nodes = stored.filled(0).astype(np.int64) - start
    used = ~np.ma.getmaskarray(stored) & (nodes >= 0)
    if (holes := used[:, 1:] & ~used[:, :-1]).any():
        raise InputError(
            f"row {np.nonzero(holes)[0][0]} of {table.name!r} has a gap, "
            f"or an index below its start_index of {start}"
        )
    if not declared and used.any() and (nodes[used].min(), nodes[used].max()) == (1, n_points):
        request.note(f"{table.name!r} has no start_index, but can only count from 1")
        nodes -= 1
    return table_cells(nodes, used)
