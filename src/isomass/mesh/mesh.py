"""The public mesh."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.cells import Cells
from isomass.mesh.elements import point_volumes
from isomass.mesh.geometry import Geometry
from isomass.mesh.parsing import (
    Lists,
    copy_finite,
    listed_cells,
    parse_cells,
    parse_points,
    parse_polyhedra,
    require_edges,
    require_grid_room,
)
from isomass.mesh.quadrature import average
from isomass.mesh.revolving import revolved
from isomass.mesh.spaces.axisymmetric import require_radii
from isomass.mesh.spaces.lonlat import LonLat
from isomass.mesh.sphere import building
from isomass.mesh.topology import Topology
from isomass.mesh.units import Units, in_degrees, magnitudes, unit_of
from isomass.mesh.zones.building import moved_zones, zone_geometry
from isomass.support.arrays import EPSILON, Floats, read_only
from isomass.support.checks import as_floats, grid_extent, grid_shape, require_finite


class Mesh:
    """Cells in one, two or three dimensions. A mesh never changes.

    `points` has shape `(n, d)`. `cells` lists the point indices of each cell, ragged or padded
    with -1: segments in 1D, simple polygons in 2D, and in 3D tetrahedra, pyramids, wedges and
    hexahedra in VTK's order. Cells may turn either way. Points that coincide count as one.

    Raises InputError for coordinates that are not finite, indices out of range, and cells that
    cross themselves.
    """

    __module__ = "isomass"  # Pickles name this path, which never moves.
    _units: Units = ()  # Of coordinates that came as quantities.
    _site: Any = None  # How the mesh lay in the object that `of` took it from.

    def __init__(self, points: ArrayLike, cells: Lists) -> None:
        self._in_units_of(*[points] * 3)
        coordinates = parse_points(points)
        n, dim = coordinates.shape
        self._geometry = _measured(Topology(dim, n, parse_cells(cells, n, dim)), coordinates)

    @classmethod
    def from_polyhedra(cls, points: ArrayLike, cells: Lists) -> "Mesh":
        """Build a 3D mesh in which each cell is a list of faces, each a list of point indices.

        Faces may turn either way, and may be warped. Raises InputError if a cell is not closed.
        """
        coordinates = parse_points(points)
        if coordinates.shape[1] != 3:
            raise InputError(f"polyhedra need points of shape (n, 3), not {coordinates.shape}")
        return cls(coordinates, parse_polyhedra(cells, len(coordinates)))._in_units_of(
            *[points] * 3
        )

    @classmethod
    def from_polygons(cls, shapes: Any, *, lonlat: bool | None = None) -> "Mesh":
        """Build a cell, a *zone*, for each polygon, with its holes and parts, in either winding.

        `shapes` lists Shapely polygons, GeoJSON geometries or objects with `__geo_interface__`; or
        is a GeoDataFrame or a FeatureCollection. An empty shape or None gives a zone of no area.
        With `lonlat` the corners are degrees, the mesh is on the sphere, and sides are straight in
        longitude and latitude. By default that is so if `shapes` has a geographic `crs`.

        Raises InputError for an invalid polygon, with its number and the place of its fault.
        """
        return cls._of(zone_geometry(shapes, lonlat))

    @classmethod
    def grid(
        cls, shape: ArrayLike, extent: ArrayLike | None = None, periodic: ArrayLike = False
    ) -> "Mesh":
        """Build a uniform grid of `shape` cells over `extent`, `[(x0, x1), ...]`, or the unit box.

        `periodic` is one flag, or one for each axis. Raises InputError for an empty axis, or a grid
        too large for memory.
        """
        counts = grid_shape(shape)
        require_grid_room(counts)
        box = [(0, 1)] * len(counts) if extent is None else magnitudes(extent)
        ends = grid_extent(box, len(counts))
        flags = np.asarray(periodic)
        if flags.dtype.kind not in "bi" or flags.shape not in ((), (len(counts),)):
            raise InputError(f"periodic must be one flag, or one for each axis, not {periodic!r}")
        axes = [np.linspace(a, b, count + 1) for (a, b), count in zip(ends, counts, strict=True)]
        mesh = cls._rectilinear(axes, np.abs(ends[:, 1] - ends[:, 0]) * (flags != 0))
        apart = isinstance(extent, list | tuple) and len(extent) == len(counts)
        return mesh._in_units_of(*(list(extent) if apart else [extent] * 3))  # type: ignore[arg-type]

    @classmethod
    def from_axes(
        cls, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> "Mesh":
        """Build a rectilinear grid from the cell edges along each axis.

        Equal edges bound a layer of no thickness. Raises InputError if an axis turns back, or has
        no length.
        """
        return cls._rectilinear(_given(x, y, z), None, strictly=False)._in_units_of(x, y, z)

    @classmethod
    def from_nodes(cls, X: ArrayLike, Y: ArrayLike, Z: ArrayLike | None = None) -> "Mesh":
        """Build a curvilinear grid from 2 or 3 arrays of node coordinates, indexed `[i, j, k]`.

        Raises InputError if the arrays differ in shape, or the grid folds over.
        """
        arrays = _given(X, Y, Z)
        nodes = arrays[0].shape
        if any(a.shape != nodes for a in arrays) or len(nodes) != len(arrays) or min(nodes) < 2:
            raise InputError(
                f"{len(arrays)} node arrays must share one shape, with {len(arrays)} axes of at "
                f"least 2 nodes, not {' and '.join(str(array.shape) for array in arrays)}"
            )
        shape = tuple(count - 1 for count in nodes)
        require_grid_room(shape)
        points = np.stack(arrays, axis=-1).reshape(-1, len(arrays))
        mesh = cls._of(_measured(Topology(len(shape), len(points), shape), points))
        return mesh._in_units_of(X, Y, Z)

    @classmethod
    def lonlat(cls, lon: ArrayLike, lat: ArrayLike, *, pole: ArrayLike | None = None) -> "Mesh":
        """Build a grid on the sphere between meridians and true parallels, indexed `[lon, lat]`.

        `lon` and `lat` are cell edges in degrees, rising or falling; or two counts, for the globe
        from longitude 0. Columns beyond 360 degrees must repeat the first ones. For a rotated grid,
        `pole` is the place `(lon, lat)` of its north pole, and as a third number any longitude of
        the true north pole in the grid, as in CF's `rotated_latitude_longitude`.

        Raises InputError for a latitude beyond 90, edges that turn back, and radians.
        """
        lon, lat, pole = in_degrees(lon, "lon"), in_degrees(lat, "lat"), in_degrees(pole, "pole")
        return cls._of(building.lonlat_geometry(lon, lat, pole))

    @classmethod
    def on_sphere(cls, lon: ArrayLike, lat: ArrayLike, cells: Lists | None = None) -> "Mesh":
        """Build polygons with great-circle sides, from points in degrees.

        `cells` is as for `Mesh`, or an array `(ni, nj, corners)` for fields of shape `(ni, nj)`.
        Without it, `lon` and `lat` are the nodes of a curvilinear grid, indexed `[i, j]`. Repeated
        cells count once, and a cell that crosses itself is refused only if it holds a value.

        Raises InputError for a latitude beyond 90, an edge of 180 degrees, and radians.
        """
        lon, lat = in_degrees(lon, "lon"), in_degrees(lat, "lat")
        return cls._of(building.polygon_geometry(lon, lat, cells))

    @classmethod
    def healpix(cls, nside: int, nest: bool = True) -> "Mesh":
        """Build the `12 * nside**2` pixels of HEALPix, in nested or ring order, with true areas.

        Raises InputError unless `nside` is a positive whole number; if nested, a power of 2.
        """
        return cls._of(building.healpix_geometry(nside, nest))

    @classmethod
    def of(cls, thing: Any, *, block: str | None = None, sphere: bool = False) -> "Mesh":
        """Return the mesh of an xarray, xugrid, uxarray, pyvista, meshio or GeoPandas object.

        It is the mesh that `read` finds in that object's file, and `block` and `sphere` are as
        there. Raises InputError if the object holds no mesh, or fields on two.
        """
        from isomass.interop.pairing import mesh_of

        return mesh_of(thing, block, sphere)

    @property
    def space(self) -> str:
        """Where the mesh lies: "flat", "sphere" or "axisymmetric"."""
        return self._geometry.space.name

    @property
    def cells(self) -> Any:
        """The cells as `Mesh(points, cells)` or `Mesh.on_sphere` takes them: an array of point
        indices, padded with -1. General polyhedra come as `from_polyhedra` takes them. A
        zone is one polygon, which goes to each of its rings and back."""
        return listed_cells(self._geometry.topology)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field: cells along each axis of a grid, else `(n_cells,)`."""
        return self._geometry.topology.shape

    @property
    def dim(self) -> int:
        """The dimension of the cells: 1, 2 or 3."""
        return self._geometry.dim

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self._geometry)

    @property
    def points(self) -> Floats:
        """The `(n, d)` coordinates, read-only. A grid's nodes are in C order.

        On the sphere they are (lon, lat) in degrees, and so are `centroids`.
        """
        geometry, space = self._geometry, self._geometry.space
        rotated = isinstance(space, LonLat) and space.pole is not None
        return read_only(space.shown(geometry.points) if rotated else geometry.coordinates)

    @property
    def volumes(self) -> Floats:
        """The cells' lengths, areas or volumes, of shape `mesh.shape`, read-only. On the
        sphere they are in steradians."""
        return read_only(self._geometry.volumes.reshape(self.shape))

    @property
    def point_volumes(self) -> Floats:
        """The integral of each point's shape function. The integral of a field on the points is its
        dot product with these."""
        return point_volumes(self._geometry)

    @property
    def centroids(self) -> Floats:
        """The cells' centres of mass, of shape `(*mesh.shape, d)`, read-only."""
        centroids = self._geometry.space.shown(self._geometry.centroids)
        return read_only(centroids.reshape(*self.shape, self.dim))

    def moved(self, points: ArrayLike) -> "Mesh":
        """Return the same cells at new positions, given as `mesh.points` is. Topology is shared.

        Raises InputError for the wrong shape, or if the ends of a periodic axis move apart. Cells
        are measured on first use, and it is then that an inverted one raises InputError. A
        `lonlat` grid becomes a curvilinear one, with great-circle sides.
        """
        points = in_degrees(points, "points") if self._geometry.space.curved else points
        topology, array = self._geometry.topology, as_floats(points, "points")
        flat = (topology.n_points, topology.dim)
        if not topology.fits_points(array.shape):
            raise InputError(
                f"points must have the shape of mesh.points, {flat}, not {array.shape}"
            )
        if topology.rings is not None:
            return self._of(moved_zones(topology, array.reshape(flat)))
        if topology.space.curved:
            return self._of(building.moved_geometry(topology, array.reshape(flat)))
        coordinates = copy_finite(array.reshape(flat), topology.buffers.empty(flat))
        if topology.space.revolved:
            require_radii(coordinates[:, 0])
        for axis in np.flatnonzero(topology.periods):
            nodes = coordinates.reshape(*(count + 1 for count in self.shape), -1)
            self._close_seam(np.moveaxis(nodes, axis, 0), int(axis))
        return self._of(Geometry(topology, coordinates))._in_units_of(*[points] * 3)

    def revolved(self) -> "Mesh":
        """Return a flat 2D mesh as rings about the axis x = 0, for r-z geometry.

        x is the radius. Volumes are 2 pi r dr dz, and means and centroids are weighted by them.
        Raises InputError for any other mesh, and for a negative or periodic radius.
        """
        rings = self._of(revolved(self._geometry))
        rings._units = self._units
        return rings

    def average(self, f: Callable[..., ArrayLike]) -> Floats:
        """Return the cell means of `f(x)`, `f(x, y)` or `f(x, y, z)`, exact to degree 4.

        On the sphere it is `f(lon, lat)`, in degrees. `f` takes arrays. If it returns a stack of
        them, the result has shape `(..., *mesh.shape)`. Raises InputError if it does not return a
        value for each point.
        """
        means = average(self._geometry, f)
        return means.reshape(*means.shape[:-1], *self.shape)

    def __repr__(self) -> str:
        periodic = ", periodic" if any(self._geometry.topology.periodic) else ""
        kind = f"{self.dim}D" if self.space == "flat" else self.space
        return f"Mesh({kind}, {' x '.join(f'{n:,}' for n in self.shape)} cells{periodic})"

    def __getstate__(self) -> dict[str, Any]:
        from isomass.stored.meshes import pickled_mesh

        return pickled_mesh(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from isomass.stored.meshes import unpickle_mesh

        unpickle_mesh(self, state)

    @classmethod
    def _of(cls, geometry: Geometry) -> "Mesh":
        mesh = cls.__new__(cls)
        mesh._geometry = geometry
        return mesh

    @classmethod
    def _rectilinear(
        cls, axes: list[Floats], periods: Floats | None, strictly: bool = True
    ) -> "Mesh":
        for name, axis in zip("xyz", axes, strict=False):
            require_edges(axis, name, strictly)
        shape = tuple(len(axis) - 1 for axis in axes)
        require_grid_room(shape)
        topology = Topology(len(axes), math.prod(len(axis) for axis in axes), shape, periods)
        topology.sign = math.prod(1.0 if axis[-1] > axis[0] else -1.0 for axis in axes)
        thick = [axis[1:] != axis[:-1] for axis in axes]
        topology.thick = None if all(each.all() for each in thick) else thick
        return cls._of(Geometry(topology, tuple(axis.copy() for axis in axes)))

    def _in_units_of(self, *coordinates: object) -> "Mesh":
        if any(units := tuple(map(unit_of, coordinates))):
            self._units = units
        return self

    def _close_seam(self, nodes: Floats, axis: int) -> None:
        """Put the last nodes along a periodic axis exactly one period from the first."""
        step = np.zeros(nodes.shape[-1])
        period = self._geometry.topology.periods[axis]
        step[axis] = np.copysign(period, (nodes[-1] - nodes[0])[..., axis].mean())
        gap = np.abs(nodes[-1] - nodes[0] - step).max()
        if gap > 1e-9 * period + 8 * EPSILON * np.abs(nodes[0]).max():
            raise InputError(
                f"the nodes at the two ends of the periodic axis {'xyz'[axis]} must move alike, "
                f"but differ by {gap:.3g}"
            )
        close = np.abs(nodes[-1] - nodes[0] - step) <= 2 * EPSILON * np.abs(nodes[-1])
        nodes[-1] = np.where(close, nodes[-1], nodes[0] + step)


def geometry_of(mesh: object, name: str = "mesh", empty: bool = False) -> Geometry:
    """Return the arrays of `mesh`. Raises InputError for a non-mesh, or no cells unless `empty`."""
    if not isinstance(mesh, Mesh):
        hint = ": pass its .mesh" if hasattr(mesh, "mesh") else ""
        raise InputError(f"{name} must be an isomass.Mesh, not {type(mesh).__name__}{hint}")
    if not (empty or len(mesh._geometry)):
        raise InputError(f"the {name} has no cells")
    return mesh._geometry


def cells_of(mesh: Mesh) -> Cells:
    """Return the cells as they were given; those of a grid in C order."""
    return geometry_of(mesh, empty=True).topology.cells


def boundary_faces(mesh: Mesh) -> Cells:
    """Return the faces on the boundary of the domain."""
    return geometry_of(mesh).topology.connectivity.boundary.faces


def _measured(topology: Topology, points: Floats) -> Geometry:
    geometry = Geometry.first(topology, points)
    if len(geometry) and not geometry.volumes.any():
        hint = ": for a flat mesh pass two coordinates, points[:, :2]" if topology.dim == 3 else ""
        raise InputError(f"no cell has any volume{hint}")
    return geometry


def _given(*arrays: ArrayLike | None) -> list[Floats]:
    given = list(arrays)
    while given and given[-1] is None:
        given.pop()
    converted = [as_floats(a, name) for name, a in zip("xyz", given or [None], strict=False)]
    for name, array in zip("xyz", converted, strict=False):
        require_finite(array, f"the coordinates {name}")
    return converted
