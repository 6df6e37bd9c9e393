"""Which variables of a dataset are fields, of which kind, and which of them are vectors."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from isomass.errors import InputError
from isomass.files.data import listed
from isomass.files.netcdf.domain import Domain, coordinate_names, spans, topology_members
from isomass.files.netcdf.fields import fields_on
from isomass.files.netcdf.values import PACKING, is_packed
from isomass.files.netcdf.view import Variable, View
from isomass.files.request import Note
from isomass.interop.finding import places_cells
from isomass.interop.forms import unpacked_type
from isomass.interop.jobs import Kind
from isomass.interop.table import Held
from isomass.remapping import Remapper

_ALONG_GRID = re.compile(r"^grid_(east|north)ward|(^|_)[xy]_(wind|velocity|stress|transport)")


class Choices(NamedTuple):
    """Which variables the user asked for, which are vectors, and which is the density."""

    asked: Sequence[str] = ()
    vectors: Sequence[Any] | None = None
    density: str | None = None


def sort_variables(
    held: Held, domain: Domain, on_points: Collection[str], note: Note
) -> tuple[dict[str, Variable], list[str]]:
    """Return the fields on cells and points, and the names of what is not tied to the mesh."""
    view = held.view
    placing, on_cells = coordinate_names(view), fields_on(view, domain)[0]
    parts = _mesh_variables(view, domain, placing)
    own = _mesh_dimensions(view, domain, parts, [*on_cells, *(view[name] for name in on_points)])
    meshes = {name for name in parts & view.variables.keys() if topology_members(view[name])}
    fields, kept, lost = {}, list[str](), list(held.lost)
    for name, each in view.variables.items():
        # A coordinate that varies over the cells, such as a height, is remapped as a field is.
        extra = (name in placing or not each.count()) and each.is_numeric
        placed = each in on_cells or name in on_points or (extra and spans(each, domain.dims))
        if placed and name not in parts:
            fields[name] = _without_idle_packing(each)
        elif name not in parts and not (each.is_coordinate and name in own):
            free = own.isdisjoint(each.dims) and each.text("mesh") not in meshes
            (kept if free else lost).append(name)
    why = "only numbers on every cell of the mesh, or real numbers on every point, can be regridded"
    if not fields or (held.single and held.single[0] not in fields):
        found = f" ({listed(lost, 6)} will not do: {why})" if lost else ""
        raise InputError(f"the data have no field on the cells or points of their mesh{found}")
    if lost:
        note(f"left out {listed(lost)}: {why}")
    return fields, kept


def _mesh_variables(view: View, domain: Domain, placing: set[str]) -> set[str]:
    """Return the names of the variables that describe the old mesh, and so go with it."""
    every, own = view.variables.values(), {*domain.dims, *domain.point_dims}
    parts = {*domain.members, *(name for v in every for name in topology_members(v))}
    parts |= {v.name for v in every if v.text("cf_role") in ("mesh_topology", "location_index_set")}
    parts |= {v.name for v in every if v.name in placing and own & {*v.dims} and places_cells(v)}
    parts |= {v.name for v in every if own.intersection(v.names("compress"))}  # Lists of cells.
    described = [v for v in every if v.name in parts]
    parts |= {v.name for v in view.named_by(described, "bounds", "edges")}
    parts |= {name.rstrip(":") for v in every for name in v.names("grid_mapping")}
    return parts | {v.name for v in every if v.text("grid_mapping_name") or "crs_wkt" in v.attrs}


def _mesh_dimensions(
    view: View, domain: Domain, parts: set[str], fields: Sequence[Variable]
) -> set[str]:
    """Return the dimensions that count the old mesh's cells, points, edges or lists of those."""
    own = {*domain.dims, *domain.point_dims}
    leading = {
        dim for each in fields for dim in each.dims
    } - own  # The parts may repeat along these.
    for each in (v for name, v in view.variables.items() if name in parts and v.is_numeric):
        dims = [dim for dim in each.dims if dim not in leading]
        is_list = each.text("cf_role") or each.text("compress")
        if dims and (is_list or (len(dims) == 1 and view.sizes[dims[0]] > 2)):
            own.add(dims[0])
        own.update(each.names("node_dimension", "edge_dimension"))
    return own


def _without_idle_packing(variable: Variable) -> Variable:
    """Drop a scale of 1 and an offset of 0, by which integers would pass for real numbers."""
    if is_packed(variable.attrs):
        return variable
    return replace(variable, attrs={k: v for k, v in variable.attrs.items() if k not in PACKING})


def kind_of(variable: Variable, held: Held, marked: bool, extensive: bool) -> Kind:
    """Return how a field is remapped. It is `marked` if its attributes say that it is a sum."""
    flags = variable.dtype == bool or variable.text("dtype") == "bool"
    if flags or not {"flag_values", "flag_masks"}.isdisjoint(variable.attrs):
        return "majority"
    if marked or extensive:
        return "amount"
    whole = unpacked_type(variable).kind != "f" or variable.name in held.labels
    return "majority" if whole else "mean"


def vector_pairs(
    fields: dict[str, Variable], choices: Choices, remapper: Remapper
) -> list[tuple[str, ...]]:
    """Return the vectors that the user names, or on the sphere those that standard names show."""
    backend, given = remapper._backend, choices.vectors
    if given is None:
        own_bounds = not isinstance(backend.options.bounds, str) or backend.options.boundary
        if own_bounds or not backend.source.space.curved:
            return []
        named = defaultdict(list)
        for name, each in fields.items():
            if not choices.asked or name in choices.asked:
                named[each.text("standard_name"), frozenset(each.dims)].append(name)
        return [
            (east[0], north[0])
            for (standard, dims), east in named.items()
            if standard.count("eastward") == 1 and "northward" not in standard
            if not _ALONG_GRID.search(standard)
            if len(north := named.get((standard.replace("eastward", "northward"), dims), [])) == 1
            if len(east) == 1
        ]
    given = [given] if len(given) and isinstance(given[0], str) else given
    if any(isinstance(pair, str) or len(pair) != 2 for pair in given):
        raise InputError(f"vectors must be pairs of names, such as [('u', 'v')], not {given!r}")
    pairs = list(dict.fromkeys(map(tuple, given)))
    require_distinct(pairs, choices.density)
    for pair in pairs:
        if len({frozenset(fields[name].dims) for name in pair if name in fields}) > 1:
            raise InputError(f"the components {listed(pair)} differ in their dimensions")
    return pairs


def require_distinct(pairs: Sequence[Sequence[str]], density: str | None) -> None:
    """Refuse vectors that share a field with each other, or with the density."""
    if len({density, *(name for pair in pairs for name in pair)}) <= 2 * len(pairs):
        raise InputError("a field can be one component of one vector, and not also the density")


def note_unturned(fields: Collection[Variable], remapper: Remapper, note: Note) -> None:
    """Tell of components along a grid's own axes, if on the sphere those point another way now."""
    meshes = remapper._backend.source, remapper._backend.target
    upright = all(
        mesh.axes is not None and not getattr(mesh.space, "pole", None) for mesh in meshes
    )
    names = [each.name for each in fields if _ALONG_GRID.search(each.text("standard_name"))]
    if names and meshes[0].space.curved and not upright:
        note(
            f"the components {listed(names)} are along the old grid's axes, and are not turned to "
            "the new one's: convert them to east and north first"
        )
