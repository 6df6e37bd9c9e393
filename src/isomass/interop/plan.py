"""What becomes of each variable of a dataset: it is remapped, passes through, or is left out."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import MeshPart, unique
from isomass.files.data import listed
from isomass.files.netcdf.describing import Description
from isomass.files.netcdf.domain import Domain, coordinate_names, spans, topology_members
from isomass.files.netcdf.fields import fields_on, is_amount, measures_in
from isomass.files.netcdf.view import Variable, View
from isomass.files.request import Note, Request
from isomass.interop.finding import places_cells
from isomass.interop.forms import Forms, unpacked_type
from isomass.interop.jobs import ON_CELLS, Ends, Job, Kind, in_order
from isomass.interop.metadata import dataset_attributes, field_attributes
from isomass.interop.on_points import described_points, location_of, point_fields_in
from isomass.interop.sites import Site
from isomass.interop.table import Held
from isomass.remapping import Remapper


class Choices(NamedTuple):
    """Which variables the user asked for, which are vectors, and which is the density."""

    asked: Sequence[str] = ()
    vectors: Sequence[Any] | None = None
    density: str | None = None


class Output(NamedTuple):
    """The dimensions and attributes of a remapped variable."""

    dims: tuple[str, ...]
    attrs: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Plan:
    """The `jobs` and their `outputs`, the names that are `kept` as they are, and the new mesh."""

    jobs: list[Job]
    outputs: dict[str, Output]
    kept: list[str]
    attrs: dict[str, Any]
    description: Description
    sites: tuple[Site, Site]

    def ends(self, job: Job) -> Ends:
        """Return how a job's variables lie on the source, and their results on the target."""
        old, new = (
            site.points if site.points and location == "points" else site.arrangement
            for site, location in zip(self.sites, job.location, strict=True)
        )
        return old, new

    def named(self, job: Job, results: Sequence[Any]) -> dict[str, Any]:
        """Return a job's results by name, each with its axes in the order of its output."""
        dims = (*job.leading, *self.ends(job)[1].dims)
        return {
            each.name: in_order(values, dims, self.outputs[each.name].dims)
            for each, values in zip(job.variables, results, strict=True)
        }


class Regridded(NamedTuple):
    """What a library builds its object from. Each array has the dimensions of its output."""

    plan: Plan
    arrays: dict[str, Any]
    held: Held
    target: Site


def plan_for(
    held: Held,
    source: Site,
    target: Site,
    remapper: Remapper,
    choices: Choices,
    forms: Forms,
    note: Note,
) -> Plan:
    """Sort the variables. Raises InputError for a choice that does not fit them."""
    view, options = held.view, remapper._backend.options
    part = MeshPart(source.mesh, source.data._layout)
    domain = source.domain or Domain(part, source.arrangement.dims, [], frozenset())
    point_dims = source.points.dims if source.points else domain.point_dims
    on_points = point_fields_in(view, domain, source)
    on_points = {n: v for n, v in on_points.items() if _kind(v, held, False, False) == "mean"}
    fields, kept = _sorted(held, replace(domain, point_dims=point_dims), on_points, note)
    places = {name: location_of(name in on_points, options, target) for name in fields}
    pairs = _pairs({n: v for n, v in fields.items() if places[n] == ON_CELLS}, choices, remapper)
    if odd := [n for pair in pairs for n in pair if places.get(n, ON_CELLS) != ON_CELLS]:
        raise InputError(f"vectors are for fields on cells, which {listed(odd)} are not")
    named = [*choices.asked, *(name for pair in pairs for name in pair), choices.density]
    for name in filter(None, named):
        if name not in fields:
            raise InputError(f"there is no field {name!r} on the mesh: there are {listed(fields)}")
    if choices.asked:
        terms = view.named_by(view.variables.values(), "formula_terms")
        terms += view.named_by([fields[name] for name in choices.asked], "coordinates")
        fields = {n: v for n, v in fields.items() if n in named or v in terms}

    request, measures = Request(), measures_in(view, domain)
    marked = {n for n, v in fields.items() if is_amount(v, domain, measures, request)}
    for text in request.notes:
        note(text)
    kinds = {n: _kind(v, held, n in marked, options.extensive) for n, v in fields.items()}
    if choices.density and kinds[choices.density] == "amount":
        raise InputError(f"the density {choices.density!r} is an amount: divide it by cell sizes")
    kinds |= {choices.density: "mean"} if choices.density else {}
    places |= {name: ON_CELLS for name in fields if kinds[name] == "majority"}
    if target.points is None and (moved := [name for name in fields if name in on_points]):
        note(f"the target has no room for fields on points: took the cell means of {listed(moved)}")
    groups: dict[Any, list[Variable]] = defaultdict(list)
    for pair in pairs:
        groups[pair] = [fields[name] for name in pair]
        kinds |= dict.fromkeys(pair, "vector")
    for name, each in fields.items():
        if kinds[name] != "vector":
            joins = options.linked and kinds[name] != "majority" and name != choices.density
            groups[(kinds[name], frozenset(each.dims)) if joins else name].append(each)

    description = _beside(target, view, [*kept, *fields], {*domain.dims, *point_dims})
    old_axes = [*domain.dims, *point_dims, *(axis.name for axis in domain.axes)]
    over = ("{}: sum".format(*description.dims), "area: sum", "volume: sum")[target.mesh.dim - 1]
    bounded = (
        options.limiter.bounded and options.bounds in ("local", "global")
        if isinstance(options.bounds, str)
        else False
    )
    jobs, outputs = [], {}
    for group in groups.values():
        kind, first = kinds[group[0].name], group[0]
        place = places[first.name]
        old = point_dims if place[0] == "points" else domain.dims
        new = described_points(description, target) if place[1] == "points" else description
        leading = tuple(dim for dim in first.dims if dim not in old)
        density = fields.get(choices.density or "") if kind in ("mean", "vector") else None
        if density and not set(density.dims) <= set(first.dims):
            note(f"{first.name!r} lacks a dimension of the density, and is remapped without it")
        if density and (density is first or not set(density.dims) <= set(first.dims)):
            density = None
        linked = options.linked and bool(leading) and kind != "majority"
        linked &= len(group) == 1 or kind == "vector"
        shapes = tuple(forms.of(each, kind) for each in group)
        variables = tuple(map(_without_values, group))
        jobs.append(
            Job(
                kind,
                variables,
                shapes,
                leading,
                density and _without_values(density),
                linked,
                place,
            )
        )
        for each, form in zip(group, shapes, strict=True):
            mark = over if kind == "amount" and each.name not in marked else ""
            within = kind == "majority" or (kind == "mean" and bounded)
            about = field_attributes(each, new, old_axes, {*kept, *fields}, within, mark)
            about |= forms.marks(each, form)
            if form.declared:  # By this mark xarray would turn each gap into True.
                about.pop("dtype", None)
            outputs[each.name] = Output(_new_dims(each.dims, old, new.dims), about)
    attrs = dataset_attributes(view.attrs, description)
    return Plan(jobs, outputs, kept, attrs, description, (source, target))


def _sorted(
    held: Held, domain: Domain, on_points: Collection[str], note: Note
) -> tuple[dict[str, Variable], list[str]]:
    """Return the fields on cells and points, and the names of what is not tied to the mesh."""
    view = held.view
    every, placing = view.variables.values(), coordinate_names(view)
    on_cells, own = fields_on(view, domain)[0], {*domain.dims, *domain.point_dims}
    parts = {*domain.members, *(n for v in every if v.text("cf_role") for n in topology_members(v))}
    parts |= {v.name for v in every if v.text("cf_role") == "mesh_topology"}
    parts |= {v.name for v in every if v.name in placing and own & {*v.dims} and places_cells(v)}
    parts |= {
        v.name for v in view.named_by([v for v in every if v.name in parts], "bounds", "edges")
    }
    parts |= {name.rstrip(":") for v in every for name in v.names("grid_mapping")}
    parts |= {v.name for v in every if v.text("grid_mapping_name") or "crs_wkt" in v.attrs}
    lists = (v for v in every if v.name in parts and v.is_numeric and v.dims)
    own |= {v.dims[0] for v in lists if v.text("cf_role") or (v.ndim == 1 and v.count() > 2)}
    fields, kept, lost = {}, list[str](), list(held.lost)
    for name, each in view.variables.items():
        # A coordinate that varies over the cells, such as a height, is remapped as a field is.
        extra = name not in parts and (name in placing or not each.count()) and each.is_numeric
        if (
            each in on_cells
            or (name in on_points and name not in parts)
            or (extra and spans(each, domain.dims))
        ):
            fields[name] = each
        elif name not in parts and not (each.is_coordinate and name in own):
            (kept if own.isdisjoint(each.dims) else lost).append(name)
    if not fields or (held.single and held.single[0] not in fields):
        found = (
            f", only {listed(lost, 6)}, not numbers on each cell or reals on each point"
            if lost
            else ""
        )
        raise InputError(f"the data have no field on the cells or points of their mesh{found}")
    if lost:
        note(
            f"left out {listed(lost)}: tied to the old mesh, but not numbers on each of its cells, "
            "or reals on each of its points"
        )
    return fields, kept


def _kind(variable: Variable, held: Held, marked: bool, extensive: bool) -> Kind:
    flags = variable.dtype == bool or variable.text("dtype") == "bool"
    if flags or not {"flag_values", "flag_masks"}.isdisjoint(variable.attrs):
        return "majority"
    if marked or extensive:
        return "amount"
    whole = unpacked_type(variable).kind != "f" or variable.name in held.labels
    return "majority" if whole else "mean"


def _pairs(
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
            if len(north := named.get((standard.replace("eastward", "northward"), dims), [])) == 1
            if len(east) == 1
        ]
    given = [given] if len(given) and isinstance(given[0], str) else given
    if any(isinstance(pair, str) or len(pair) != 2 for pair in given):
        raise InputError(f"vectors must be pairs of names, such as [('u', 'v')], not {given!r}")
    pairs = list(dict.fromkeys(map(tuple, given)))
    if len({choices.density, *(name for pair in pairs for name in pair)}) <= 2 * len(pairs):
        raise InputError("a field can be one component of one vector, and not also the density")
    for pair in pairs:
        if len({frozenset(fields[name].dims) for name in pair if name in fields}) > 1:
            raise InputError(f"the components {listed(pair)} differ in their dimensions")
    return pairs


def _beside(target: Site, view: View, names: list[str], old: set[str]) -> Description:
    """Return the new mesh's description, with its minor dimensions renamed if they clash."""
    own = target.description or Description("", {}, target.arrangement.dims, {})
    dims = {dim for name in names for dim in view[name].dims} - old
    if clashes := sorted({*own.variables, *own.dims} & {*names, *dims}):
        raise InputError(
            f"the target's mesh needs the names {listed(clashes)}, which the data use for "
            "something else: rename them in one of the two"
        )
    variables = {}
    for name, each in own.variables.items():
        new = [
            unique(dim, view.sizes) if dim in dims and view.sizes[dim] != size else dim
            for dim, size in zip(each.dims, each.values.shape, strict=True)
        ]
        variables[name] = each._replace(dims=tuple(new))
    return replace(own, variables=variables)


def _new_dims(dims: tuple[str, ...], old: Sequence[str], new: Sequence[str]) -> tuple[str, ...]:
    """Put the new mesh's dimensions where the first of the old one's was."""
    if set(old) == set(new):
        return dims
    first = min(map(dims.index, old))
    return (*dims[:first], *new, *(dim for dim in dims[first:] if dim not in old))


def _without_values(variable: Variable) -> Variable:
    return replace(variable, load=np.asarray, release=None)
