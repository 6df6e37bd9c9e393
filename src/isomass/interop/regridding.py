"""`regrid`: the remap of a user's object, with all that it holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import unique
from isomass.files.netcdf.view import View
from isomass.interop.forms import Forms
from isomass.interop.jobs import Balance, Ends, Job, streamed
from isomass.interop.laying import laid_on
from isomass.interop.pairing import finder, meshes_found, warn
from isomass.interop.plan import Regridded, plan_for
from isomass.interop.rows import variable_of
from isomass.interop.sites import Site, bare_site
from isomass.interop.sorting import Choices
from isomass.interop.table import Held, library_of, required_library
from isomass.mesh import Mesh
from isomass.remapping import Remapper
from isomass.remapping.options import Options, RemapOptions
from isomass.support.checks import as_floats

_FOR_ARRAYS = ": isomass.remap takes plain arrays"


def regrid(
    data: Any,
    target: Any,
    source: Any = None,
    *,
    vectors: Sequence[Any] | None = None,
    density: Any = None,
    **options: Unpack[RemapOptions],
) -> Any:
    """Remap every field of an xarray, xugrid, uxarray, pyvista, meshio or GeoPandas object.

    Dimensions are matched by name, in any order. Times, levels, attributes and variables that are
    not on the mesh pass through. What cannot be carried over is left out, with a warning.

    Real numbers become means over the new cells, in the same precision. Integers and flags take
    the value that covers most of each cell. Fields that are marked as sums over cells
    (`cell_methods = "area: sum"`) stay sums. Real numbers on points go to the target's points,
    unless `location` says otherwise. Dask arrays give a lazy result.

    Args:
        data: The object with the fields. It is not changed.
        target: The new mesh: a `Mesh`, or anything that `Mesh.of` takes, such as a dataset on it.
        source: The mesh of the data, given in the same way. It is needed only if they do not
            describe one themselves.
        vectors: The pairs of fields that are the east and north components of a vector, such as
            `[("u", "v")]`. By default, on the sphere, those that have the standard names
            `eastward_...` and `northward_...`. An empty list remaps each field alone.
        density: The name of a field, a DataArray, or an array on the source. The other fields are
            then per unit of its mass, as mixing ratios are.
        options: Those of `Remapper`, such as `degree` and `min_coverage`.

    Returns:
        An object of the target's library, or of the data's if the target is a `Mesh`.

    Raises:
        InputError: An object has no mesh, or fields on two; the data's sizes do not match the
            source; or `Remapper` refuses the meshes or the options.
    """
    required_library(data, "data", _FOR_ARRAYS)
    Options.checked(options)
    ours = finder(data, "the data") if source is None else finder(source, "the source")
    remapper = Remapper(*meshes_found(ours, finder(target, "the target")), **options)
    return regrid_with(remapper, data, vectors, density, own=source is None)


def regrid_with(
    remapper: Remapper, data: Any, vectors: Sequence[Any] | None, density: Any, own: bool = False
) -> Any:
    """Do the work of `Remapper.regrid`. With `own`, the source is known to be the data's mesh."""
    library = required_library(data, "data", _FOR_ARRAYS)
    if remapper._definition is None:
        raise InputError("regrid needs whole meshes, which no rank holds: leave out comm")
    old, new, _ = remapper._definition
    held = library.held(data)
    source = old._site if own else _site_in(data, held, old)
    target = new._site or bare_site(new, source.data)
    library = target.library if target.decides else library
    if target.library is not library:
        target = library.adopted(target)

    given = None  # The name of a density that is no variable of the data.
    if not (density is None or isinstance(density, str)):
        other = library_of(density)
        held, given = _with_density(
            held, other.held(density) if other else _on_source(density, source)
        )
        density = given
    choices = Choices((), vectors, density)
    plan = plan_for(held, source, target, remapper, choices, Forms(remapper, target), warn)
    arrays = {}
    for job in (job for job in plan.jobs if job.variables[0].name != given):
        if any(each.name in held.chunked for each in job.inputs):
            from isomass.interop.lazy import lazily

            results = lazily(job, remapper, plan.ends(job), held)
        else:
            results = eagerly(job, remapper, plan.ends(job), held.view)
        for name, values in plan.named(job, results).items():
            arrays[name] = (
                np.ascontiguousarray(values) if isinstance(values, np.ndarray) else values
            )
    return library.built(Regridded(plan, arrays, held, target))


def eagerly(
    job: Job, remapper: Remapper, ends: Ends, view: View, balance: Balance | None = None
) -> list[np.ndarray]:
    """Return a job's whole results, along its leading dimensions and then the target's."""
    shape = (*(view.sizes[dim] for dim in job.leading), *ends[1].sizes)
    results = [np.empty(shape, form.dtype) for form in job.forms]
    for place, blocks in streamed(job, remapper, ends, view, balance):
        for result, block in zip(results, blocks, strict=True):
            result[place] = block
    return results


def _site_in(data: Any, held: Held, mesh: Mesh) -> Site:
    """Return how a mesh that was given apart lies in the data."""
    if held.named:
        return laid_on(held.view, mesh._site or bare_site(mesh), warn)
    own = finder(data, "the data")()
    if own.mesh.shape not in (mesh.shape, (mesh.n_cells,)):
        raise InputError(f"the data lie on {own.mesh!r}, and the source is {mesh!r}")
    points = own.points if len(own.mesh.points) == len(mesh.points) else None
    return replace(own, arrangement=own.arrangement._replace(shape=mesh.shape), points=points)


def _on_source(density: Any, source: Site) -> Held:
    values, arrangement = as_floats(density, "density"), source.arrangement
    if values.shape != arrangement.shape:
        raise InputError(
            f"density has shape {values.shape}, and the source {arrangement.shape}: "
            "give a DataArray, or the name of a field"
        )
    values = np.ma.filled(arrangement.scattered(values), np.nan)
    variables = {"density": variable_of("density", arrangement.dims, values)}
    sizes = dict(zip(arrangement.dims, values.shape, strict=True))
    return Held(View(variables, sizes), single=("density", None))


def _with_density(held: Held, other: Held) -> tuple[Held, str]:
    """Return the data with a density among their variables, and its name there."""
    if other.single is None:
        raise InputError("density must be one array, or the name of a field")
    view, variable = held.view, other.view[other.single[0]]
    for dim, size in zip(variable.dims, variable.shape, strict=True):
        ours, theirs = (each.variables.get(dim) for each in (view, other.view))
        differ = view.sizes.get(dim) != size
        if ours and theirs and not differ:
            differ = not np.array_equal(ours.whole(), theirs.whole())
        if differ:
            raise InputError(f"the density and the data differ along {dim!r}: align them first")
    name = unique("the density", view.variables)
    about = {k: v for k, v in variable.attrs.items() if k not in ("coordinates", "mesh")}
    variables = {**view.variables, name: replace(variable, name=name, attrs=about)}
    chunked = {name: other.chunked[variable.name]} if variable.name in other.chunked else {}
    return replace(
        held, view=replace(view, variables=variables), chunked={**held.chunked, **chunked}
    ), name
