"""The public mesh."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.cells import Cells
from isomass.mesh.geometry import Geometry
from isomass.mesh.parsing import Lists, copy_finite, parse_cells, parse_points, parse_polyhedra
from isomass.mesh.quadrature import average
from isomass.mesh.topology import Topology
from isomass.support.arrays import EPSILON, MAX_INDEX, Floats, read_only
from isomass.support.checks import as_floats, grid_extent, grid_shape, require_finite
from isomass.support.memory import require_memory


class Mesh:
    """Cells in one, two or three dimensions. A mesh never changes.

    `points` has shape `(n, d)`. `cells` lists the point indices of each cell, ragged or padded
    with -1: segments in 1D, simple polygons in 2D, and in 3D tetrahedra, pyramids, wedges and
    hexahedra in VTK's order. Cells may turn either way. Points that coincide count as one.

    Raises InputError for coordinates that are not finite, indices out of range, and cells that
    cross themselves.
    """

    __module__ = "isomass"  # Pickles name this path, which never moves.

    def __init__(self, points: ArrayLike, cells: Lists) -> None:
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
        return cls(coordinates, parse_polyhedra(cells, len(coordinates)))

    @classmethod
    def grid(
        cls, shape: ArrayLike, extent: ArrayLike | None = None, periodic: ArrayLike = False
    ) -> "Mesh":
        """Build a uniform grid of `shape` cells over `extent`, `[(x0, x1), ...]`, or the unit box.

        `periodic` is one flag, or one for each axis. Raises InputError for an empty axis, or a grid
        too large for memory.
        """
        counts = grid_shape(shape)
        _require_room(counts)
        ends = grid_extent([(0, 1)] * len(counts) if extent is None else extent, len(counts))
        flags = np.asarray(periodic)
        if flags.dtype.kind not in "bi" or flags.shape not in ((), (len(counts),)):
            raise InputError(f"periodic must be one flag, or one for each axis, not {periodic!r}")
        axes = [np.linspace(a, b, count + 1) for (a, b), count in zip(ends, counts, strict=True)]
        return cls._rectilinear(axes, np.abs(ends[:, 1] - ends[:, 0]) * (flags != 0))

    @classmethod
    def from_axes(
        cls, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> "Mesh":
        """Build a rectilinear grid from the cell edges along each axis.

        Raises InputError unless each axis strictly rises or strictly falls.
        """
        return cls._rectilinear(_given(x, y, z), None)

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
        _require_room(shape)
        points = np.stack(arrays, axis=-1).reshape(-1, len(arrays))
        return cls._of(_measured(Topology(len(shape), len(points), shape), points))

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
        """The `(n, d)` coordinates, read-only. A grid's nodes are in C order."""
        return read_only(self._geometry.points)

    @property
    def volumes(self) -> Floats:
        """The cells' lengths, areas or volumes, of shape `mesh.shape`, read-only."""
        return read_only(self._geometry.volumes.reshape(self.shape))

    @property
    def centroids(self) -> Floats:
        """The cells' centres of mass, of shape `(*mesh.shape, d)`, read-only."""
        centroids = self._geometry.centroids
        return read_only(centroids.reshape(*self.shape, self._geometry.n_coordinates))

    def moved(self, points: ArrayLike) -> "Mesh":
        """Return the same cells at new positions, given as `mesh.points` is. Topology is shared.

        Raises InputError for the wrong shape, or if the ends of a periodic axis move apart. Cells
        are measured on first use, and it is then that an inverted one raises InputError.
        """
        topology, array = self._geometry.topology, as_floats(points, "points")
        flat = (topology.n_points, topology.n_coordinates)
        if not topology.fits_points(array.shape):
            raise InputError(
                f"points must have the shape of mesh.points, {flat}, not {array.shape}"
            )
        coordinates = copy_finite(array.reshape(flat), topology.buffers.empty(flat))
        for axis in np.flatnonzero(topology.periods):
            nodes = coordinates.reshape(*(count + 1 for count in self.shape), -1)
            self._close_seam(np.moveaxis(nodes, axis, 0), int(axis))
        return self._of(Geometry(topology, coordinates))

    def average(self, f: Callable[..., ArrayLike]) -> Floats:
        """Return the cell means of `f(x)`, `f(x, y)` or `f(x, y, z)`, exact to degree 4.

        `f` takes arrays. If it returns a stack of them, the result has shape `(..., *mesh.shape)`.
        Raises InputError if it does not return a value for each point.
        """
        means = average(self._geometry, f)
        return means.reshape(*means.shape[:-1], *self.shape)

    def __repr__(self) -> str:
        periodic = ", periodic" if any(self._geometry.topology.periodic) else ""
        return f"Mesh({self.dim}D, {' x '.join(f'{n:,}' for n in self.shape)} cells{periodic})"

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
    def _rectilinear(cls, axes: list[Floats], periods: Floats | None) -> "Mesh":
        for name, axis in zip("xyz", axes, strict=False):
            if axis.ndim != 1 or len(axis) < 2:
                raise InputError(
                    f"{name} must list at least two cell edges, not shape {axis.shape}"
                )
            stalls = np.sign(np.diff(axis)) * np.sign(axis[-1] - axis[0]) <= 0
            if stalls.any():
                raise InputError(
                    f"the edges along {name} must strictly rise or strictly fall, but do not at "
                    f"index {np.argmax(stalls) + 1}"
                )
        shape = tuple(len(axis) - 1 for axis in axes)
        _require_room(shape)
        topology = Topology(len(axes), math.prod(len(axis) for axis in axes), shape, periods)
        topology.sign = math.prod(1.0 if axis[-1] > axis[0] else -1.0 for axis in axes)
        return cls._of(Geometry(topology, tuple(axis.copy() for axis in axes)))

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


def _require_room(shape: tuple[int, ...]) -> None:
    work = f"a grid of {' x '.join(f'{count:,}' for count in shape)} cells"
    require_memory(math.prod(shape) * 16.0 * (len(shape) + 1), work, "use fewer cells")
    if math.prod(count + 1 for count in shape) > MAX_INDEX:
        raise InputError(f"{work} has more than {MAX_INDEX:,} nodes: use fewer cells")
