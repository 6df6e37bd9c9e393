"""Laying a dataset's dimensions on a mesh that was given apart from it."""

import math
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import MeshPart, unique
from isomass.files.data import listed
from isomass.files.netcdf import coordinates as cf
from isomass.files.netcdf.angles import degrees_in, names_in, pairs_in, role_of
from isomass.files.netcdf.attached import domain_on
from isomass.files.netcdf.domain import Domain
from isomass.files.netcdf.values import coordinates_of
from isomass.files.netcdf.view import View
from isomass.files.request import Note, Request
from isomass.interop.finding import find_site
from isomass.interop.sites import Arrangement, Site, all_points
from isomass.mesh import Mesh, geometry_of
from isomass.remapping.labelled import axis_named


def laid_on(view: View, site: Site, note: Note) -> Site:
    """Return the site as it lies in this dataset: matched by names, or else by sizes.

    Along a grid's axes, cells are matched by their coordinates.
    """
    mesh, known = site.mesh, site.arrangement
    part = MeshPart(mesh, site.data._layout)
    geometry = geometry_of(mesh)
    irregular = geometry.axes is None and not hasattr(geometry.space, "nside")
    if irregular and not site.domain and (own := _own_site(view, mesh)):
        same = (
            np.shape(own.mesh.points) == mesh.points.shape
            and (own.mesh.points == mesh.points).all()
        )
        return replace(own, data=site.data, points=own.points if same else None)
    if site.domain and set(known.dims) <= view.sizes.keys():
        arrangement = known
    else:
        arrangement = _by_names(view, mesh) or _by_sizes(view, part, note)
    found = tuple(map(view.sizes.get, arrangement.dims, arrangement.sizes))
    if found != arrangement.sizes:
        raise InputError(
            f"the dimensions {listed(arrangement.dims)} have the sizes {found}, and the source, "
            f"{mesh!r}, needs {arrangement.sizes}"
        )
    if (
        arrangement.origins is None
        and arrangement.dims[0] in view.sizes
        and len(arrangement.dims) == len(mesh.shape)
    ):
        arrangement = arrangement._replace(origins=_by_coordinates(view, mesh, arrangement, note))
    members = names_in(view, pairs_in(view))
    domain = Domain(part, arrangement.dims, [], members)
    if site.domain and site.domain.dims == arrangement.dims:
        domain = replace(site.domain, members=members | site.domain.members)
    return replace(
        site, arrangement=arrangement, domain=domain, points=_points_in(view, site, arrangement)
    )


def _points_in(view: View, site: Site, cells: Arrangement) -> Arrangement | None:
    """Return how the points lie in this dataset, if that can be told.

    They lie as in the mesh's own dataset, or else along the only dimension of their number. For a
    grid that guess is not made, as an unrelated dimension may have the same size.
    """
    if site.domain and site.points:
        fits = tuple(view.sizes.get(dim) for dim in site.points.dims) == site.points.sizes
        return site.points if fits else None
    if len(site.mesh.shape) > 1 or geometry_of(site.mesh).axes is not None:
        return None
    dims = [d for d, n in view.sizes.items() if n == len(site.mesh.points) and d not in cells.dims]
    return all_points(site.mesh, tuple(dims)) if len(dims) == 1 else None


def _own_site(view: View, mesh: Mesh) -> Site | None:
    """Return the dataset's own site, if it has the same cells as the mesh, in the same order."""
    with suppress(InputError):
        own = find_site(view, Request(sphere=mesh.space == "sphere"))
        if own.mesh.centroids.shape == mesh.centroids.shape:
            gaps = np.abs(own.mesh.centroids - mesh.centroids).max(axis=-1)
            if np.median(gaps) <= 0.1 * np.median(mesh.volumes) ** (1 / mesh.dim):
                return own
    return None


def _by_names(view: View, mesh: Mesh) -> Arrangement | None:
    if len(mesh.shape) == 1 and geometry_of(mesh).axes is None:
        return None
    dims = [[dim for dim in view.sizes if _axis(view, dim) == k] for k in range(len(mesh.shape))]
    fitting = [
        [d for d in own if view.sizes[d] == n] for own, n in zip(dims, mesh.shape, strict=True)
    ]
    if not all(fitting if len(dims) == 1 or geometry_of(mesh).axes is None else dims):
        return None
    if any(len(own) > 1 for own in fitting):
        rivals = listed(next(own for own in fitting if len(own) > 1))
        raise InputError(f"each of the dimensions {rivals} fits one axis of the mesh: select one")
    chosen = tuple((best or own)[0] for best, own in zip(fitting, dims, strict=True))
    return Arrangement(chosen, mesh.shape, mesh.shape)


def _axis(view: View, dim: str) -> int | None:
    if (own := view.variables.get(dim)) and own.is_coordinate:
        marks = {"lon": 0, "lat": 1, "X": 0, "Y": 1, "Z": 2}
        return marks.get(role_of(own) or cf.axis_of(own), axis_named(dim))
    return axis_named(dim)


def _by_sizes(view: View, part: MeshPart, note: Note) -> Arrangement:
    mesh, shape = part.mesh, part.mesh.shape
    dims = domain_on(view, part, lambda text: None).dims
    if dims == ("",):
        return Arrangement((unique("cell", view.sizes),), (mesh.n_cells,), shape)  # Only points.
    sizes = tuple(view.sizes[dim] for dim in dims)
    if len(set(sizes)) < len(sizes):
        if geometry_of(mesh).axes is not None:
            raise InputError(
                f"nothing says which of the dimensions {listed(dims)} is x, and their sizes are "
                "equal: name them x and y, or lon and lat"
            )
        note(f"nothing says how {listed(dims)} lie on the mesh: took them in this order")
    for each in view.variables.values():
        twins = [d for d in each.dims if view.sizes[d] == math.prod(shape) and len(dims) == 1]
        if len(twins) > 1:
            dims = tuple(dim for dim in twins if re.search("cell|face|elem|pix|col", dim.lower()))
            if len(dims) != 1:
                raise InputError(f"each of {listed(twins)} fits the mesh's cells: name one 'cell'")
    return Arrangement(dims, sizes, shape)


def _by_coordinates(view: View, mesh: Mesh, given: Arrangement, note: Note) -> np.ndarray | None:
    """Return the origins of a grid's cells if the dataset has them in another order, else None."""
    picks = [np.arange(size) for size in mesh.shape]
    for k, edges in enumerate(geometry_of(mesh).axes or ()):
        own = view.variables.get(given.dims[k])
        if not (own and own.is_coordinate and own.is_numeric):
            continue
        centres = degrees_in(own) if mesh.space == "sphere" else coordinates_of(own)
        if own.dtype.kind != "f" and not own.unit and np.array_equal(centres, picks[k]):
            continue  # They merely count.
        sign = 1 if edges[-1] > edges[0] else -1
        edges, centres = sign * edges, sign * centres
        slack = 1e-3 * np.diff(edges)
        if ((edges[:-1] - slack <= centres) & (centres <= edges[1:] + slack)).all():
            continue
        if mesh.space == "sphere" and k == 0:
            centres = edges[0] + (centres - edges[0]) % 360
        order = np.argsort(centres)
        if ((edges[:-1] - slack <= centres[order]) & (centres[order] <= edges[1:] + slack)).all():
            picks[k] = order
        else:
            note(f"the coordinate {own.name!r} does not lie in the source's cells, and is ignored")
    if all((np.diff(each) > 0).all() for each in picks):
        return None
    return np.ravel_multi_index(np.ix_(*picks), mesh.shape)
