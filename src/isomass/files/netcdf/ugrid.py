"""Finding a UGRID mesh: unstructured edges, faces or volumes."""

from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import MeshPart, Part
from isomass.files.data import Layout, listed
from isomass.files.netcdf import coordinates as cf
from isomass.files.netcdf.angles import degrees_in, role_of
from isomass.files.netcdf.domain import ELSEWHERE, Domain, data_variables, topology_members
from isomass.files.netcdf.projections import grid_mapping, is_in_degrees
from isomass.files.netcdf.values import coordinates_of, numbers_in, values_of
from isomass.files.netcdf.view import Variable, View
from isomass.files.ragged import padded, table_cells
from isomass.files.request import Request
from isomass.files.sphere.corners import from_table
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
            f"{listed(name for name in needed if name not in view.variables)}: {ELSEWHERE}"
        )
    angles = _angles(view, mesh, given, request) if dim == 2 else []
    axes, table = angles or _axes(mesh, given, dim), view[needed[-1]]
    if any(axis.ndim != 1 or axis.shape != axes[0].shape for axis in axes):
        names = listed(axis.name for axis in axes)
        raise InputError(f"its node coordinates {names} must each hold one number for each node")
    if table.ndim != 2:
        raise InputError(f"its connectivity {table.name!r} has {table.ndim} dimensions, not 2")
    along = mesh.text(f"{place}_dimension")
    along = along if along in table.dims else table.dims[0]
    listing = _cells(table, along, axes[0].count(), request)
    cells: Part | MeshPart
    if angles:
        if not axes[0].unit:
            request.note(f"{listed(a.name for a in axes)} have no unit, and are taken as degrees")
        built = from_table(
            degrees_in(axes[0]), degrees_in(axes[1]), padded(listing, -1), request.note
        )
        cells = MeshPart(built, replace(Layout.on_sphere(), dims=(along,)))
    else:
        cells = Part(np.stack([coordinates_of(axis) for axis in axes], axis=1), listing, dim)

    extra = {each.name for each in given if each not in axes and not cf.is_angle(each)}
    parts = [view[name] for name in topology_members(mesh) if name in view.variables]
    members = {each.name for each in [mesh, *parts, *view.named_by(parts, "bounds")]} - extra
    return Domain(cells, (along,), axes, frozenset(members), axes[0].dims, mesh.name, place)


def _dimension(mesh: Variable) -> int:
    named = [dim for dim, kind in _CELLS.items() if mesh.names(f"{kind}_node_connectivity")]
    declared = numbers_in(mesh.attrs.get("topology_dimension", ()))
    return max([dim for dim in named if dim in declared] or named, default=0)


def _angles(view: View, mesh: Variable, given: list[Variable], request: Request) -> list[Variable]:
    """Return the nodes' longitude and latitude, if it is those that place the faces."""
    users = [mesh, *given, *data_variables(view)]
    lengths = [each for each in given if not cf.is_angle(each)]
    if len(given) == len(lengths) > 1:
        axes = _axes(mesh, given, 2)[:2]
        return axes if is_in_degrees(view, users, axes) else []
    flat = {"X", "Y"} <= {cf.axis_of(each, True) for each in lengths}
    if flat and not (request.sphere and not grid_mapping(view, users, lengths)):
        return []
    angles = [each for each in given if each not in lengths]
    angles.sort(key=lambda each: ("lon", "", "lat").index(role_of(each)))
    return [angles[0], angles[-1]] if len(angles) > 1 else []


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
