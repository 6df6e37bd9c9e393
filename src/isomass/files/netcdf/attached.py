"""Laying a dataset's variables on a mesh that comes from elsewhere."""

from collections import Counter

from isomass.errors import InputError
from isomass.files.contents import MeshPart
from isomass.files.data import listed, stored_order
from isomass.files.netcdf.angles import names_in, pairs_in
from isomass.files.netcdf.domain import Domain, data_variables
from isomass.files.netcdf.times import time_axes
from isomass.files.netcdf.view import View
from isomass.files.request import Note


def domain_on(view: View, part: MeshPart, note: Note) -> Domain:
    """Match dimensions to the mesh by their names in the mesh's file, or else by their sizes."""
    mesh, data, dims = part.mesh, data_variables(view), part.layout.dims
    order = stored_order(mesh, part.layout)
    steps = {axis.dim for axis in time_axes(view, data)}
    users = [tuple(dim for dim in each.dims if dim not in steps) for each in data]

    def runs(*shape: int) -> list[tuple[str, ...]]:
        """Return the runs of dimensions that have this shape, the most used first."""
        found = (own[k : k + len(shape)] for own in users for k in range(len(own))[::-1])
        fitting = (run for run in found if tuple(view.sizes[dim] for dim in run) == shape)
        return [run for run, _ in Counter(fitting).most_common()]

    point_dims = next(iter(runs(len(mesh.points))), ()) if len(mesh.shape) == 1 else ()
    if tuple(view.sizes.get(dim) for dim in dims) != mesh.shape:
        if found := runs(*(mesh.shape[axis] for axis in order)):
            dims = tuple(found[0][order.index(axis)] for axis in range(len(order)))
        elif found := runs(*mesh.shape) or runs(mesh.n_cells):
            dims = found[0]
        elif point_dims:
            dims = ("",)
        else:
            sizes = ", ".join(f"{dim} = {size:,}" for dim, size in list(view.sizes.items())[:12])
            raise InputError(f"no variable fits {mesh!r}: its dimensions are {sizes or 'none'}")
        if found:
            note(f"took {listed(found[0])} to run over the cells of the mesh, by the size")
    members = names_in(view, pairs_in(view))
    return Domain(part, dims, [], members, () if point_dims == dims else point_dims)
