"""Reading the fields of a domain, and accounting for every other variable."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Contents, GridPart, MeshPart, unique
from isomass.files.data import listed, metres_in, stored_order
from isomass.files.netcdf import coordinates as cf
from isomass.files.netcdf.describing import Entry
from isomass.files.netcdf.domain import Domain, coordinate_names, data_variables, spans
from isomass.files.netcdf.leading import Leading
from isomass.files.netcdf.projections import grid_mapping
from isomass.files.netcdf.times import choose_step, time_axes
from isomass.files.netcdf.values import values_of
from isomass.files.netcdf.view import Steps, Variable, View
from isomass.files.request import Request
from isomass.mesh import geometry_of

TRUE_NAME = "isomass_name"  # The attribute that holds a name which netCDF does not allow.
_AREAS = {"areaCell", "cell_area", "elem_area", "elementArea", "grid_area"}  # As models name them.


def fields_on(view: View, domain: Domain) -> tuple[list[Variable], list[Variable]]:
    """Return the variables on the domain's cells, and those on its points. None is read."""
    on_cells, on_points = [], []
    for variable in data_variables(view):
        mesh, location = variable.text("mesh"), variable.text("location").lower()
        if not domain.topology:
            mesh = location = ""
        elif location not in ("node", "edge", "face", "volume"):
            location = ""
        if variable.name in domain.members or variable.name in domain.foreign:
            continue
        if mesh in view.variables and mesh != domain.topology:
            continue
        cells = spans(variable, domain.dims)
        points = bool(domain.point_dims) and spans(variable, domain.point_dims)
        if points and (location == "node" or not (location or cells)):
            on_points.append(variable)
        elif cells and location in ("", domain.location):
            on_cells.append(variable)
    return on_cells, on_points


def read_fields(view: View, domain: Domain, request: Request) -> Contents:
    """Return the domain's cells with its fields at one time. All else is named in the notes."""
    on_cells, on_points = fields_on(view, domain) if request.with_fields else ([], [])
    variables = on_cells + on_points
    mapping = mapping_of(view, domain, variables)
    at, clock = _step(view, domain, variables, request)
    counts = [each.count(at) for each in variables]
    n_bytes = sum(n * each.dtype.itemsize for n, each in zip(counts, variables, strict=True))
    view.require_room("one step of its fields", sum(counts), n_bytes)

    cells = replace(domain.cells, fields={}, point_fields={})
    contents = Contents(cells if isinstance(cells, GridPart | MeshPart) else [cells])
    measures, layers = measures_in(view, domain), {}
    for group, dims, fields in (
        (on_cells, domain.dims, cells.fields),
        (on_points, domain.point_dims, cells.point_fields),
    ):
        for variable in group:
            name = unique(str(variable.attrs.get(TRUE_NAME, variable.name)), fields)
            values = values_of(variable, at, request.note)
            left = [dim for dim in variable.dims if dim not in at]
            values = np.moveaxis(values, [left.index(d) for d in dims], range(-len(dims), 0))
            if isinstance(cells, MeshPart) and group is on_cells:
                values = on_mesh(values, len(dims), cells)
            elif not isinstance(cells, GridPart):
                values = values.reshape(*values.shape[: -len(dims)], -1)
            fields[name] = values
            if group is on_cells:
                layers[name] = tuple(dim for dim in left if dim not in dims)
            contents.units.setdefault(name, variable.unit)
            if group is on_cells and is_amount(variable, domain, measures, request):
                contents.amounts.append(name)

    describe_space(contents, domain, mapping, request)
    contents.leading = _leading(view, layers, at, clock)
    used = {each.name for each in (*variables, mapping, clock) if each}
    if request.with_fields:
        _note_the_rest(view, domain, used | domain.members, request)
    return contents


def mapping_of(view: View, domain: Domain, fields: Sequence[Variable]) -> Variable | None:
    """Return the grid mapping of a domain with these fields, if it has one."""
    users = [*([view[domain.topology]] if domain.topology else []), *domain.axes, *fields]
    if isinstance(domain.cells, MeshPart):
        return next(iter(view.named_by(users, "grid_mapping")), None)
    return grid_mapping(view, users, domain.axes)


def measures_in(view: View, domain: Domain) -> set[str]:
    """Return the names that stand for the sizes of cells."""
    named = {each.name for each in view.named_by(view.variables.values(), "cell_measures")}
    return named | _AREAS if isinstance(domain.cells, MeshPart) else named


def describe_space(
    contents: Contents, domain: Domain, mapping: Variable | None, request: Request
) -> None:
    """Give the contents the units, the vertical direction and the projection of the domain."""
    if isinstance(domain.cells, MeshPart):
        layout = domain.cells.layout
        contents.length_unit, contents.axis_units = layout.length_unit, layout.axis_units
        contents.crs, contents.positive = layout.crs, layout.positive
    else:
        _describe_axes(contents, domain.axes, request)
        contents.crs = {k: v for k, v in mapping.attrs.items() if k[0] != "_"} if mapping else {}


def _leading(
    view: View, layers: dict[str, tuple[str, ...]], at: Steps, clock: Variable | None
) -> Leading:
    """Return the time of the step, and the coordinates along the fields' other dimensions."""
    dims, placing = {dim for own in layers.values() for dim in own}, coordinate_names(view)
    along = [v for n, v in view.variables.items() if n in placing and v.ndim == 1]
    found = [*filter(None, [clock]), *(v for v in along if v.dims[0] in dims)]
    limits = [v for v in view.named_by(found, "bounds", "climatology") if v.ndim <= 2]
    entries = {}
    for each in (v for v in found + limits if v.is_numeric):
        about = {k: v for k, v in each.attrs.items() if k[0] != "_" and k != "formula_terms"}
        for key in ("bounds", "climatology", "edges"):
            if each.text(key) not in (v.name for v in limits):
                about.pop(key, None)
        with suppress(InputError):  # A damaged coordinate does not spoil the fields.
            values = each.load(tuple(at.get(dim, slice(None)) for dim in each.dims))
            own = tuple(dim for dim in each.dims if dim not in at)
            entries[each.name] = Entry(own, values.astype(each.dtype), about)
    return Leading(layers, entries, time_unit=clock.unit if clock else "")


def on_mesh(values: np.ndarray, n_dims: int, part: MeshPart) -> np.ndarray:
    """Give the mesh's shape to values whose last `n_dims` axes are those of the domain.

    A zero in a cell that has no place is missing, as that is what models leave there.
    """
    mesh, geometry = part.mesh, geometry_of(part.mesh)
    if n_dims != len(mesh.shape):
        order = stored_order(mesh, part.layout)
        values = values.reshape(*values.shape[:-n_dims], *(mesh.shape[axis] for axis in order))
        values = np.moveaxis(values, range(-len(order), 0), [axis - len(order) for axis in order])
    if geometry.broken is not None:
        blank = (values == 0) & (geometry.broken & (geometry.volumes == 0)).reshape(mesh.shape)
        values = np.ma.masked_where(blank, values)
    return values


def is_amount(
    variable: Variable, domain: Domain, measures: Collection[str], request: Request
) -> bool:
    """Return whether a field is a sum over each cell, or one of the cells' own `measures`."""
    if variable.name in measures or variable.text("standard_name") == "cell_area":
        return True
    methods = {}
    text = re.sub(r"\([^)]*\)", " ", variable.text("cell_methods"))
    for names, method in re.findall(r"((?:[^\s:]+\s*:\s*)+)(\w+)", text):
        methods.update(dict.fromkeys(names.replace(":", " ").split(), method.lower()))
    along = []
    for k, axis in enumerate(domain.axes or [None, None]):
        dim = domain.dims[min(k, len(domain.dims) - 1)]
        own = [axis.name, axis.text("standard_name")] if axis else []
        names = [dim, *own, *["area"] * (k < 2), "volume"]
        along.append(next((methods[name] for name in names if name in methods), ""))
    if all(method == "sum" for method in along[:2]) and along[2:] in ([], [""], ["sum"]):
        return True
    if "sum" in along:
        request.note(
            f"{variable.name!r} is a sum along only some of the mesh's axes "
            f"({variable.text('cell_methods')}), and is taken as a density"
        )
    return False


def _step(
    view: View, domain: Domain, variables: list[Variable], request: Request
) -> tuple[Steps, Variable | None]:
    """Return the chosen step by its dimension, and the variable that holds the times."""
    axes = time_axes(view, variables, domain.dims + domain.point_dims)
    if not axes:
        return {}, None
    (dim, times), *others = axes
    at = {dim: choose_step(view, axes[0], request)}
    for other in (each.dim for each in others if each.dim):
        if names := [each.name for each in variables if other in each.dims]:
            request.note(
                f"the steps are those of {dim!r}: {other!r} is a time too, and is kept whole as a "
                f"leading axis of {listed(names)}"
            )
    return at, times


def _describe_axes(contents: Contents, axes: Sequence[Variable], request: Request) -> None:
    contents.length_unit = "" if axes[0].unit == "1" else axes[0].unit
    contents.axis_units = tuple(axis.unit for axis in axes)
    vertical = axes if len(axes) == 1 else axes[2:]
    contents.positive = next(map(cf.direction_of, vertical), "")
    if len({metres_in(axis.unit) or axis.unit for axis in axes if axis.unit}) > 1:
        each = ", ".join(f"{axis.name!r} in {axis.unit or 'none'}" for axis in axes)
        request.note(f"each axis keeps its own unit ({each}), and a cell's size is their product")
    if contents.positive == "down":
        request.note(f"{vertical[0].name!r} is a depth: the mesh's last coordinate grows downward")


def _note_the_rest(view: View, domain: Domain, used: set[str], request: Request) -> None:
    placing, own = coordinate_names(view), {*domain.dims, *domain.point_dims}
    # Longitude and latitude beside x and y, and the cells' numbers, describe the same mesh.
    again = [
        each
        for each in view.variables.values()
        if each.name in placing and each.dims and own.issuperset(each.dims)
        if cf.is_place_on_sphere(each) or (each.is_coordinate and each.dtype.kind in "iu")
    ]
    used = used | {each.name for each in again + view.named_by(again, "bounds")}
    reasons: dict[str, list[str]] = {}
    for name, variable in view.variables.items():
        if name in used:
            continue
        if not variable.is_numeric:
            reason = "the variables of text or of compound types"
        elif name in placing:
            reason = "the coordinates that are no part of the mesh"
        elif not variable.count():
            reason = "the variables that are empty"
        elif domain.topology == variable.text("mesh") != "" and variable.text("location"):
            reason = f"the fields on {variable.text('location')}s"
        else:
            reason = "the variables that do not lie on the mesh's cells"
        reasons.setdefault(reason, []).append(name)
    for reason, names in reasons.items():
        note_left_out(reason, names, request)


def note_left_out(what: str, names: Iterable[str], request: Request) -> None:
    """Name all that is left out for one reason, if there is any."""
    if names := list(names):
        request.note(f"left out {what}: {listed(names, len(names))}")
