"""A mesh together with how it lies in a dataset: along which dimensions, and in what order."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from isomass.files.assembly import assemble
from isomass.files.contents import Contents
from isomass.files.data import Layout, MeshData, layout_for, stored_order
from isomass.files.netcdf.describing import Description, Entry, about_length
from isomass.files.netcdf.describing_sphere import describe_sphere
from isomass.files.netcdf.domain import Domain
from isomass.files.netcdf.writer import describe_flat, describe_raster
from isomass.files.request import Request
from isomass.files.turning import positive_cells
from isomass.mesh import Mesh, geometry_of

ORIGIN = "origin"  # A field that numbers a dataset's cells, to find them again in the mesh.


class Arrangement(NamedTuple):
    """How a mesh of this `shape` runs over `dims` of these `sizes`.

    It does so in C order, unless `origins` has the flat place of each of its cells. The places in
    `copies[0]` repeat those in `copies[1]`. Any others hold cells that are no part of the mesh.
    """

    dims: tuple[str, ...]
    sizes: tuple[int, ...]
    shape: tuple[int, ...]
    origins: np.ndarray | None = None
    copies: tuple[np.ndarray, np.ndarray] | None = None

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """Return values that end in `sizes` with the mesh's shape in place of those."""
        stack = values.shape[: values.ndim - len(self.dims)]
        if self.origins is not None:
            values = values.reshape(*stack, math.prod(self.sizes))[..., self.origins.ravel()]
        return values.reshape(*stack, *self.shape)

    def scattered(self, values: np.ndarray) -> np.ndarray:
        """Undo `gathered`. What is no part of the mesh is masked."""
        stack = values.shape[: values.ndim - len(self.shape)]
        if self.origins is not None:
            rows = values.reshape(*stack, self.origins.size)
            values = np.ma.masked_array(np.zeros((*stack, math.prod(self.sizes)), rows.dtype), True)
            values[..., self.origins.ravel()] = rows
            if self.copies is not None:
                values[..., self.copies[0]] = values[..., self.copies[1]]
        return values.reshape(*stack, *self.sizes)


@dataclass(frozen=True, eq=False)
class Site:
    """A mesh in a dataset, with nothing of the dataset's fields.

    Attributes:
        data: The mesh and its layout.
        arrangement: How the mesh runs over the dataset's dimensions.
        description: The variables that describe the mesh, if the dataset follows CF.
        domain: What the CF reader found, which names the variables that are part of the mesh.
        library: The module of the table that the dataset's object belongs to.
        template: What that module needs to make an object on the same mesh.
        decides: Whether a result on this mesh is of that library, whatever the data's is.
        bare: Whether it was given as a `Mesh`, so that its plane and units are unknown.
        points: How the mesh's points run over the dataset's dimensions, if it has any for them.
    """

    data: MeshData
    arrangement: Arrangement
    description: Description | None = None
    domain: Domain | None = None
    library: Any = None
    template: Any = None
    decides: bool = False
    bare: bool = False
    points: Arrangement | None = None

    @property
    def mesh(self) -> Mesh:
        return self.data.mesh


def all_points(mesh: Mesh, dims: tuple[str, ...] = ("point",)) -> Arrangement | None:
    """Return the arrangement of a mesh's points in their own order.

    It is None if they have no dimension, and for zones, whose points hold no fields.
    """
    topology = geometry_of(mesh, empty=True).topology
    count = (topology.n_points,)
    return Arrangement(dims, count, count) if dims and topology.rings is None else None


def numbered_points(data: MeshData, dims: tuple[str, ...], count: int) -> Arrangement | None:
    """Return the arrangement of `count` points, if they have their numbers as the field ORIGIN."""
    if ORIGIN not in data.point_fields:
        return None
    origins = np.asarray(data.point_fields[ORIGIN])
    return Arrangement(dims, (count,), origins.shape, origins)


def revolved(site: Site) -> Site:
    """Return the site with its mesh as rings."""
    if site.mesh.space == "axisymmetric":
        return site
    return replace(site, data=replace(site.data, mesh=site.mesh.revolved()))


def bare_site(mesh: Mesh, like: MeshData | None = None) -> Site:
    """Return the site of a mesh that lies in no dataset, in the plane and units of `like`."""
    like = like if like and (like.mesh.dim, like.mesh.space) == (mesh.dim, mesh.space) else None
    layout = replace(layout_for(mesh, like), order=None)
    return replace(
        site_of_file(MeshData(mesh, {}, {}, {}, (), None, (), (), layout, ())), bare=True
    )


def site_of_file(data: MeshData) -> Site:
    """Return the site of what `read` found, whose fields end in the mesh's shape."""
    shape = data.mesh.shape
    dims = tuple(f"cells_{axis}" for axis in range(len(shape)))
    bare = replace(data, fields={}, point_fields={})
    return Site(bare, Arrangement(dims, shape, shape), points=all_points(data.mesh))


def numbered_site(contents: Contents, count: int, n_points: int, request: Request) -> Site:
    """Return the site of lists of cells and points that have their numbers as the field ORIGIN."""
    data = assemble(contents, request)
    arrangement = Arrangement(("cell",), (count,), data.mesh.shape, np.asarray(data.fields[ORIGIN]))
    points = numbered_points(data, ("point",), n_points)
    return Site(replace(data, fields={}, point_fields={}), arrangement, points=points)


def described(site: Site, ugrid: bool = False) -> Site:
    """Return the site with the variables that describe it in CF, or if asked in UGRID."""
    if site.description is not None and not ugrid:
        return site
    mesh, layout = site.mesh, replace(site.data._layout, leading=None)
    axes, order = geometry_of(mesh).axes, stored_order(mesh, layout)
    if geometry_of(mesh).topology.rings is not None and not ugrid:
        description = _of_zones(mesh, layout)
    elif layout.sphere:
        description = describe_sphere(mesh, layout, point_fields=ugrid)
    elif axes is not None and not ugrid:
        description = describe_raster(axes, layout, order)
    elif mesh.dim < 3 and (ugrid or len(mesh.shape) == 1):
        order = tuple(range(len(mesh.shape)))
        description = describe_flat(mesh.points, positive_cells(mesh), layout, False)
    else:
        description = _by_centroids(mesh, layout, order)
    if len(description.dims) == len(mesh.shape):
        dims = tuple(description.dims[order.index(axis)] for axis in range(len(order)))
        arrangement = Arrangement(dims, mesh.shape, mesh.shape)
    else:
        origins = np.arange(mesh.n_cells).reshape([mesh.shape[axis] for axis in order])
        origins = origins.transpose(np.argsort(order))
        arrangement = Arrangement(description.dims, (mesh.n_cells,), mesh.shape, origins)
    return Site(
        site.data, arrangement, description, points=all_points(mesh, description.point_dims)
    )


def _of_zones(mesh: Mesh, layout: Layout) -> Description:
    """Describe zones by their centroids, as a table of their corners would be mostly padding."""
    dims, names = ("zone",), ("lon", "lat") if layout.sphere else ("x", "y")
    about = [about_length(n, layout.unit_along(a)) for n, a in zip("xy", layout.axes, strict=True)]
    if layout.sphere:
        ways = ("longitude", "east"), ("latitude", "north")
        about = [{"standard_name": name, "units": f"degrees_{way}"} for name, way in ways]
    variables = {n: Entry(dims, mesh.centroids[:, k], about[k]) for k, n in enumerate(names)}
    return Description("CF-1.11", variables, dims, {"coordinates": " ".join(variables)})


def _by_centroids(mesh: Mesh, layout: Layout, order: tuple[int, ...]) -> Description:
    dims = ("cell",) if len(order) == 1 else tuple("ijk"[axis] for axis in order)
    centres, variables = mesh.centroids.transpose(*order, len(order)), {}
    for k, (letter, direction) in enumerate(zip("xyz", layout.axes, strict=False)):
        about = about_length(letter, layout.unit_along(direction))
        variables[letter] = Entry(dims, centres[..., k], about)
    return Description("CF-1.11", variables, dims, {"coordinates": " ".join(variables)})
