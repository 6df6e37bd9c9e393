"""Finding the mesh of a dataset in memory or on disk, with the same CF reader as `read`."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.assembly import assemble
from isomass.files.contents import Contents, MeshPart, Part
from isomass.files.data import listed
from isomass.files.netcdf import coordinates as cf
from isomass.files.netcdf.describing import Description, Entry
from isomass.files.netcdf.domain import Domain, coordinate_names, spans
from isomass.files.netcdf.fields import describe_space, fields_on, mapping_of, on_mesh
from isomass.files.netcdf.reader import find_domain, misfits_reported
from isomass.files.netcdf.repairs import repaired
from isomass.files.netcdf.view import Variable, View
from isomass.files.repeats import copies_in
from isomass.files.request import Request
from isomass.interop.sites import ORIGIN, Arrangement, Site, numbered_points


def find_site(view: View, request: Request) -> Site:
    """Return a dataset's mesh. Raises InputError if it has none, or fields on two."""
    with misfits_reported():
        given, view = view.variables, repaired(view, request.note)
        domain = find_domain(view, request)
        ignored = {
            n for n, v in given.items() if n not in view.variables and {*v.dims} & {*domain.dims}
        }
        domain = replace(domain, members=domain.members | ignored)
        fields = fields_on(view, domain)[0]
        if request.block is None:
            _refuse_rivals(view, domain, fields, request)
        request.require_met()
        sizes = tuple(view.sizes[dim] for dim in domain.dims)
        cells, numbers, copies = domain.cells, np.arange(math.prod(sizes)), None
        if isinstance(cells, Part):
            on_points = {ORIGIN: np.arange(len(cells.points))} if domain.point_dims else {}
            contents = Contents([replace(cells, fields={ORIGIN: numbers}, point_fields=on_points)])
        else:
            contents = Contents(cells)
        mapping = mapping_of(view, domain, fields)
        describe_space(contents, domain, mapping, request)
        data = assemble(contents, request)._with((), contents.axis_units, contents.positive)
        origins = data.fields.get(ORIGIN)
        if isinstance(cells, Part):
            copies = (
                copies_in(cells.points, cells.cells) if data.mesh.n_cells < len(numbers) else None
            )
            origins = None if copies is None else origins
        elif isinstance(cells, MeshPart) and len(sizes) != len(data.mesh.shape):
            origins = np.ma.getdata(on_mesh(numbers.reshape(sizes), len(sizes), cells))
        arrangement = Arrangement(domain.dims, sizes, data.mesh.shape, origins, copies)
        description = _description(view, domain, fields, mapping)
    # Only names are kept, as a variable would keep the whole dataset alive.
    axes = [replace(axis, load=np.asarray, release=None) for axis in domain.axes]
    count = math.prod(view.sizes[dim] for dim in domain.point_dims)
    points = numbered_points(data, domain.point_dims, count)
    data = replace(data, fields={}, point_fields={})
    return Site(data, arrangement, description, replace(domain, axes=axes), points=points)


def places_cells(variable: Variable) -> bool:
    """Return whether a coordinate says where cells are, or numbers them."""
    position = cf.is_place_on_sphere(variable) or cf.axis_of(variable, listed=True) in ("X", "Y")
    return variable.is_coordinate or bool(variable.text("cf_role")) or position


def _refuse_rivals(view: View, domain: Domain, fields: list[Variable], request: Request) -> None:
    for block in request.blocks[1:]:
        others = []
        with suppress(InputError):
            rival = find_domain(view, Request(block=block, sphere=request.sphere))
            others = [each.name for each in fields_on(view, rival)[0] if each not in fields]
            others = [name for name in others if name not in domain.members]
        if others:
            ours = listed((each.name for each in fields), 4)
            raise InputError(
                f"it has two meshes: {request.blocks[0]!r} with {ours}, and {block!r} with "
                f"{listed(others, 4)}. Choose one, as block= or with --block"
            )


def _description(
    view: View, domain: Domain, fields: list[Variable], mapping: Variable | None
) -> Description:
    """Return the dataset's own variables for its mesh, so that a result lines up with it."""
    own, placing = set(domain.dims), coordinate_names(view)
    along = [v for v in view.variables.values() if v.dims and own.issuperset(v.dims)]
    along = [
        v for v in along if v.name in domain.members or (v.name in placing and places_cells(v))
    ]
    parts = [v for name, v in view.variables.items() if name in domain.members] + along
    mappings = [v for v in (mapping, *parts) if v and (v is mapping or v.text("grid_mapping_name"))]
    steps = {dim for axis in domain.axes for dim in view[axis.name].dims if dim not in axis.dims}
    variables = {}
    for each in dict.fromkeys([*parts, *view.named_by(along, "bounds", "edges"), *mappings]):
        values = each.load(tuple(0 if dim in steps else slice(None) for dim in each.dims))
        dims = tuple(dim for dim in each.dims if dim not in steps)
        about = {key: value for key, value in each.attrs.items() if key != "coordinates"}
        variables[each.name] = Entry(dims, np.array(values), about)
    centres = [
        name
        for name, each in variables.items()
        if each.dims != (name,) and each.dims and own.issuperset(each.dims)
        if places_cells(view[name]) and view[name].is_numeric
    ]
    on_cells = {"coordinates": " ".join(centres)} if centres else {}
    on_cells |= {"grid_mapping": mappings[0].name} if mappings else {}
    on_cells |= {"mesh": domain.topology, "location": domain.location} if domain.topology else {}
    stored = next((each.dims for each in fields if spans(each, domain.dims)), None)
    if stored is None:
        product = len(domain.dims) > 1 and all(axis.ndim == 1 for axis in domain.axes)
        stored = tuple(a.dims[0] for a in domain.axes[::-1]) if product else domain.dims
        stored = next((a.dims for a in domain.axes if len(own) > 1 and spans(a, own)), stored)
    dims = tuple(dim for dim in stored if dim in own)
    on_points = {"mesh": domain.topology, "location": "node"} if domain.topology else {}
    on_points |= {"grid_mapping": mappings[0].name} if mappings else {}
    conventions = "CF-1.11" + " UGRID-1.0" * bool(domain.topology)
    return Description(conventions, variables, dims, on_cells, domain.point_dims, on_points)
