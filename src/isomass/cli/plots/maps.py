"""A field on the sphere as an equal-area map.

Each pixel takes the colour of the cell that it lies in. So the date line and the poles need no
care, and the time depends little on the number of cells.
"""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from pyproj import Proj

from isomass.cli.plots.mesh import COLOURS
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.boxtree import BoxTree
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.lonlat import LonLat
from isomass.mesh.spaces.zones import outlines_of
from isomass.mesh.sphere.degrees import degrees_of, unit_vectors_at
from isomass.mesh.sphere.polygons import sides_of_cells
from isomass.mesh.zones.sweep_line import trapezoids_of
from isomass.support.arrays import Floats, indices, owners

_REGION = np.cos(np.radians(75))  # A mesh within this of its centre gets a map of its own.
_BLOCK = 2**15  # Pixels that are placed together.
_OUTLINED = 120  # Cells of at least so many pixels show their sides.
_NO_CELL = 0.93  # The grey of places that a mesh does not cover.


@dataclass(frozen=True, eq=False)
class Map:
    """Equal Earth for the globe, or Lambert's azimuthal projection about a region."""

    projection: Proj
    extent: Floats
    whole: bool
    _pixels: dict[int, tuple[np.ndarray, Floats]] = field(default_factory=dict)
    _cells: dict[Mesh, np.ndarray] = field(default_factory=dict)

    @classmethod
    def showing(cls, meshes: tuple[Mesh, ...]) -> "Map":
        """Return the map that suits the smallest of the meshes."""
        geometry = geometry_of(min(meshes, key=lambda mesh: mesh.volumes.sum()))
        solid = indices(geometry.volumes > 0)
        points = sides_of_cells(geometry.corners, solid[:: len(solid) // 200_000 + 1])[1]
        middle = geometry.volumes @ geometry.centroids
        if not (points @ middle).min() > _REGION * max(
            np.linalg.norm(middle), 1e-3 * geometry.volumes.sum()
        ):
            earth = Proj(proj="eqearth", R=1)
            ends = 1.005 * np.array([earth(180, 0)[0], earth(0, 90)[1]])
            return cls(earth, np.outer(ends, (-1, 1)), True)
        [(lon, lat)] = degrees_of(middle[None] / np.linalg.norm(middle))
        lambert = Proj(proj="laea", R=1, lon_0=lon, lat_0=lat)
        places = np.array(lambert(*degrees_of(points).T))
        margin = 0.04 * np.ptp(places, axis=1).max()
        extent = np.column_stack([places.min(axis=1) - margin, places.max(axis=1) + margin])
        return cls(lambert, extent, False)

    def draw(self, axes: Axes, mesh: Mesh, values: Floats, norm: Normalize) -> None:
        """Draw a flat field, with its cells' sides or else meridians and parallels. NaN is grey."""
        inside, degrees = self._grid(int(axes.bbox.width))
        if mesh not in self._cells:
            self._cells[mesh] = np.full(inside.shape, -1)
            self._cells[mesh][inside] = cells_at(geometry_of(mesh), degrees)
        cells = self._cells[mesh]
        image = COLOURS(norm(np.ma.masked_invalid(values[cells])))
        sides = np.zeros(cells.shape, bool)
        sides[1:] = cells[1:] != cells[:-1]
        sides[:, 1:] |= cells[:, 1:] != cells[:, :-1]
        if outlined := (cells >= 0).sum() > _OUTLINED * len(np.unique(cells)):
            image[sides, :3] += 0.3 * (1 - image[sides, :3])
        image[cells < 0, :3] = _NO_CELL
        image[~inside] = 1
        (x0, x1), (y0, y1) = self.extent
        axes.imshow(image, extent=(x0, x1, y0, y1), origin="lower", interpolation="nearest")
        self._rule(axes, degrees, outlined)
        axes.set(xlim=(x0, x1), ylim=(y0, y1))
        axes.set_axis_off()

    def _grid(self, width: int) -> tuple[np.ndarray, Floats]:
        """Return which pixels show the sphere, and the (lon, lat) of those."""
        if width not in self._pixels:
            sizes = np.ptp(self.extent, axis=1)
            counts = width, max(round(width * sizes[1] / sizes[0]), 1)
            x, y = np.meshgrid(
                *(
                    low + size * (np.arange(n) + 0.5) / n
                    for low, size, n in zip(self.extent[:, 0], sizes, counts, strict=True)
                )
            )
            if self.whole:  # Each row is a parallel, along which the longitude is even.
                lat = np.linspace(-90, 90, 7201)
                half, height = self.projection(np.full_like(lat, 180), lat)
                lon = 180 * x / np.interp(y[:, :1], height, half)
                lat = np.broadcast_to(np.interp(y[:, :1], height, lat, np.nan, np.nan), x.shape)
            else:
                lon, lat = self.projection(x, y, inverse=True)
            inside = (np.abs(lon) <= 180) & np.isfinite(lat)
            self._pixels[width] = inside, np.column_stack([lon[inside], lat[inside]])
        return self._pixels[width]

    def _rule(self, axes: Axes, degrees: Floats, rim_only: bool) -> None:
        lon, lat = np.arange(-180.0, 181, 30), np.arange(-90.0, 91, 30)
        if not self.whole:
            east = (degrees[:, 0] - degrees[len(degrees) // 2, 0] + 180) % 360 - 180
            east += degrees[len(degrees) // 2, 0]
            ticks = MaxNLocator(6, steps=[1, 1.5, 2, 3, 6, 10])
            lon = np.array(ticks.tick_values(east.min(), east.max())) if np.ptp(east) < 200 else lon
            lat = np.clip(ticks.tick_values(degrees[:, 1].min(), degrees[:, 1].max()), -90, 90)
        along, up = np.linspace(lon[0], lon[-1], 361), np.linspace(lat[0], lat[-1], 181)
        lines = [(np.full_like(up, x), up) for x in lon if self.whole or x != lon[0] + 360]
        lines += [(along, np.full_like(along, y)) for y in lat]
        for x, y in lines:
            rim = self.whole and (np.abs(x).min() == 180 or np.abs(y).min() == 90)
            colour, width = ("0.45", 0.8) if rim else ((1, 1, 1, 0.4), 0.4)
            if rim or not rim_only:
                axes.plot(*self.projection(x, y), color=colour, linewidth=width)


def cells_at(mesh: Geometry, degrees: Floats) -> np.ndarray:
    """Return the cell that holds each row (lon, lat), or -1."""
    if isinstance(mesh.space, LonLat) and mesh.axes is not None:
        if mesh.space.pole is not None:
            degrees = degrees_of(mesh.space.to_grid(unit_vectors_at(*degrees.T)))
        west = mesh.axes[0].min()
        i, j = map(np.digitize, (west + (degrees[:, 0] - west) % 360, degrees[:, 1]), mesh.axes)
        nx, ny = mesh.topology.shape
        return np.where((i > 0) & (i <= nx) & (j > 0) & (j <= ny), (i - 1) * ny + j - 1, -1)
    if mesh.topology.rings is not None:
        return _zones_at(mesh, degrees)
    sound = indices(mesh.volumes > 0 if mesh.broken is None else ~mesh.broken)
    tree, found = BoxTree(mesh.boxes[sound]), np.full(len(degrees), -1)
    for start in range(0, len(degrees), _BLOCK):
        lon, lat = degrees[start : start + _BLOCK].T
        points, east = unit_vectors_at(lon, lat), unit_vectors_at(lon + 90, 0.0)
        offsets, near = tree.search(np.hstack([points - 1e-12, points + 1e-12]))
        pixel, cell = owners(offsets), sound[near]
        if not len(cell):
            continue
        # A point is inside if the sides cross the great circle to its east an odd number of times.
        offsets, a, b = sides_of_cells(mesh.corners, cell)
        pair = owners(offsets)
        north = np.cross(points, east)[pixel[pair]]
        ya, yb = np.einsum("nk,nk->n", a, north), np.einsum("nk,nk->n", b, north)
        k = np.flatnonzero((ya > 0) != (yb > 0))
        crossings = a[k] * np.abs(yb[k, None]) + b[k] * np.abs(ya[k, None])
        ahead = np.einsum("nk,nk->n", crossings, east[pixel[pair[k]]]) > 0
        inside = np.bincount(pair[k[ahead]], minlength=len(cell)) % 2 == 1
        inside &= np.einsum("nk,nk->n", points[pixel], mesh.centroids[cell]) > 0
        found[start + pixel[inside]] = cell[inside]
    return found


def _zones_at(mesh: Geometry, degrees: Floats) -> np.ndarray:
    offsets, corners = trapezoids_of(outlines_of(mesh))
    west, found = corners[..., 0].min(), np.full(len(degrees), -1)
    places = np.column_stack([west + (degrees[:, 0] - west) % 360, degrees[:, 1]])
    tree = BoxTree(np.hstack([corners.min(axis=1), corners.max(axis=1)]))
    starts, near = tree.search(np.hstack([places - 1e-12, places + 1e-12]))
    pixel, (a, b, c, d) = owners(starts), corners[near].transpose(1, 2, 0)
    share, y = (places[pixel, 0] - a[0]) / (b[0] - a[0]), places[pixel, 1]
    inside = (a[1] + share * (b[1] - a[1]) <= y) & (y <= d[1] + share * (c[1] - d[1]))
    found[pixel[inside]] = owners(offsets)[near[inside]]
    return found
