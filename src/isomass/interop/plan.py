"""What becomes of each variable of a dataset: it is remapped, passes through, or is left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import MeshPart, unique
from isomass.files.data import listed
from isomass.files.netcdf.describing import Description
from isomass.files.netcdf.domain import Domain
from isomass.files.netcdf.fields import is_amount, measures_in
from isomass.files.netcdf.view import Variable, View
from isomass.files.request import Note, Request
from isomass.interop.forms import Forms
from isomass.interop.jobs import ON_CELLS, Ends, Job, in_order
from isomass.interop.metadata import dataset_attributes, field_attributes
from isomass.interop.on_points import described_points, location_of, point_fields_in
from isomass.interop.sites import Site
from isomass.interop.sorting import Choices, kind_of, note_unturned, sort_variables, vector_pairs
from isomass.interop.table import Held
from isomass.remapping import Remapper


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
    on_points = {n: v for n, v in on_points.items() if kind_of(v, held, False, False) == "mean"}
    fields, kept = sort_variables(held, replace(domain, point_dims=point_dims), on_points, note)
    places = {name: location_of(name in on_points, options, target) for name in fields}
    pairs = vector_pairs(
        {n: v for n, v in fields.items() if places[n] == ON_CELLS}, choices, remapper
    )
    if odd := [n for pair in pairs for n in pair if places.get(n, ON_CELLS) != ON_CELLS]:
        raise InputError(f"vectors are for fields on cells, which {listed(odd)} are not")
    named = [*choices.asked, *(name for pair in pairs for name in pair), choices.density]
    for name in filter(None, named):
        if name not in fields:
            raise InputError(f"there is no field {name!r} on the mesh: there are {listed(fields)}")
    if choices.asked:
        terms = view.named_by(view.variables.values(), "formula_terms")
        terms += view.named_by([fields[name] for name in choices.asked], "coordinates")
        fields = {n: v for n, v in fields.items() if n in named or view[n] in terms}

    request, measures = Request(), measures_in(view, domain)
    marked = {n for n, v in fields.items() if is_amount(v, domain, measures, request)}
    for text in request.notes:
        note(text)
    kinds = {n: kind_of(v, held, n in marked, options.extensive) for n, v in fields.items()}
    if choices.density and kinds[choices.density] == "amount":
        raise InputError(f"the density {choices.density!r} is an amount: divide it by cell sizes")
    kinds |= {choices.density: "mean"} if choices.density else {}
    places |= {name: ON_CELLS for name in fields if kinds[name] == "majority"}
    if target.points is None and (moved := [name for name in fields if name in on_points]):
        note(f"the target cannot hold fields on points: took the cell means of {listed(moved)}")
    groups: dict[Any, list[Variable]] = defaultdict(list)
    for pair in pairs:
        groups[pair] = [fields[name] for name in pair]
        kinds |= dict.fromkeys(pair, "vector")
    for name, each in fields.items():
        if kinds[name] != "vector":
            joins = options.linked and kinds[name] != "majority" and name != choices.density
            groups[(kinds[name], frozenset(each.dims)) if joins else name].append(each)
    note_unturned([v for n, v in fields.items() if kinds[n] != "vector"], remapper, note)

    description = _beside(target, view, [*kept, *fields], {*domain.dims, *point_dims})
    old_axes = [*domain.dims, *point_dims, *(axis.name for axis in domain.axes)]
    over = f"{'area' if target.mesh.dim == 2 else ': '.join(description.dims)}: sum"
    named_bounds = options.bounds if isinstance(options.bounds, str) else ""
    bounded = options.limiter.bounded and named_bounds in ("local", "global")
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
        density = density and _without_values(density)
        jobs.append(Job(kind, variables, shapes, leading, density, linked, place))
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
