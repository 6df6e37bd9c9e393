"""From what users pass to meshes on the sphere, with the checks that catch the usual mistakes."""

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.cells import Cells
from isomass.mesh.geometry import Geometry
from isomass.mesh.parsing import Lists, parse_cells, require_edges, require_grid_room
from isomass.mesh.spaces.lonlat import LonLat, columns_in_lap
from isomass.mesh.spaces.sphere import Sphere
from isomass.mesh.sphere.degrees import degrees_of, west_of
from isomass.mesh.sphere.healpix import healpix_cells
from isomass.mesh.sphere.polygons import sides_of_cells
from isomass.mesh.topology import Topology
from isomass.support.arrays import INDEX, Floats, indices, owners
from isomass.support.checks import as_floats, require_choice, require_finite, whole_number
from isomass.support.memory import require_memory

_ROUNDED = 1e-4  # The degrees by which float32 may miss a pole, or a whole lap.
_RADIANS = "the coordinates seem to be in radians: give degrees, with np.degrees"


def lonlat_geometry(lon: ArrayLike, lat: ArrayLike, pole: ArrayLike | None) -> Geometry:
    """Build the mesh of `Mesh.lonlat`."""
    if np.ndim(lon) == np.ndim(lat) == 0:
        nx, ny = whole_number(lon, "lon", least=1), whole_number(lat, "lat", least=1)
        require_grid_room((nx, ny))
        lon, lat = 360 * np.arange(nx + 1) / nx, 90 * np.arange(-ny, ny + 1, 2) / ny
    x, y = checked_degrees(lon, lat)
    if x.ndim == 1 and (np.abs(np.diff(x)) > 180).any() and len(set(np.sign(np.diff(x)))) > 1:
        x = np.unwrap(x, period=360)  # The edges pass the end of their lap, as in 350, 0, 10.
    for name, axis in (("lon", x), ("lat", y)):
        require_edges(axis, name)
    if np.abs(y).max() < 1.5709 and (
        _near(np.abs(y).max(), np.pi / 2) or _near(np.ptp(x), 2 * np.pi)
    ):
        raise InputError(_RADIANS)
    require_grid_room((len(x) - 1, len(y) - 1))
    for end, beside in ((0, 1), (-1, -2)):
        if 90 - abs(y[end]) < min(_ROUNDED, 0.01 * abs(y[end] - y[beside])):
            y[end] = np.copysign(90, y[end])
    _close_lap(x)
    west = west_of(x) if pole is None else -180.0
    return grid_geometry(LonLat(west, pole=_checked_pole(pole)), x, y)


def grid_geometry(space: LonLat, lon: Floats, lat: Floats) -> Geometry:
    """Return the boxes between edges that have been checked."""
    topology = Topology(2, len(lon) * len(lat), (len(lon) - 1, len(lat) - 1), space=space)
    topology.sign = float(np.sign((lon[-1] - lon[0]) * (lat[-1] - lat[0])))
    topology.periodic = (bool(abs(abs(lon[-1] - lon[0]) - 360) < 1e-10), False)
    topology.poles = (bool(abs(lat[0]) == 90), bool(abs(lat[-1]) == 90))
    return Geometry(topology, (lon, lat))


def polygon_geometry(lon: ArrayLike, lat: ArrayLike, cells: Lists, nside: int = 0) -> Geometry:
    """Build the mesh of `Mesh.on_sphere`."""
    x, y = checked_degrees(lon, lat)
    if x.shape != y.shape or x.ndim != 1 + (cells is None) or (cells is None and min(x.shape) < 2):
        raise InputError(
            "lon and lat must have one shape: (n,) with cells, or without them two axes of at "
            f"least 2 nodes, not {x.shape} and {y.shape}"
        )
    space, coordinates = Sphere(west_of(x), nside), np.column_stack([x.ravel(), y.ravel()])
    if cells is None:
        topology = Topology(2, x.size, (x.shape[0] - 1, x.shape[1] - 1), space=space)
    elif isinstance(cells, np.ndarray) and cells.ndim == 3:
        listed = parse_cells(cells.reshape(-1, cells.shape[2]), x.size, 2)
        topology = Topology(2, x.size, listed, space=space)
        topology.shape = cells.shape[:2]
    else:
        topology = Topology(2, x.size, parse_cells(cells, x.size, 2), space=space)
    _refuse_radians(coordinates, topology.cells)
    geometry = Geometry.first(topology, coordinates)
    offsets, starts, ends = sides_of_cells(geometry.corners, flat := indices(geometry.volumes == 0))
    opposite = np.zeros(len(geometry), bool)
    opposite[flat[owners(offsets)[np.linalg.norm(starts + ends, axis=1) < 2e-6]]] = True
    geometry.refuse(
        opposite, "has an edge of 180 degrees, which no one great circle joins: split it"
    )
    if len(geometry) and not geometry.volumes.any():
        raise InputError("no cell has any area")
    return geometry


def moved_geometry(topology: Topology, coordinates: Floats) -> Geometry:
    """Build the mesh of `Mesh.moved`."""
    lon, lat = checked_degrees(*coordinates.T)
    if isinstance(topology.space, LonLat):
        nodes = (topology.shape[0] + 1, -1)
        return polygon_geometry(lon.reshape(nodes), lat.reshape(nodes), None)
    if topology.space != topology.space.for_polygons():  # Moved pixels are no longer HEALPix's.
        return polygon_geometry(lon, lat, topology.cells)
    return Geometry(topology, np.column_stack([lon, lat]))


def healpix_geometry(nside: int, nest: bool) -> Geometry:
    """Build the mesh of `Mesh.healpix`."""
    nside = whole_number(nside, "nside", least=1)
    require_choice(nest, "nest", (True, False))
    if nest and nside & (nside - 1):
        raise InputError(f"nested order needs an nside that is a power of 2, not {nside}")
    require_memory(12 * 900.0 * nside**2, f"HEALPix with nside {nside}", "use a smaller nside")
    points, cells = healpix_cells(nside, nest)
    lon, lat = degrees_of(points, 0.0).T
    return polygon_geometry(lon, lat, cells, nside)


def checked_degrees(lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """Return private copies of finite longitudes, and of latitudes within the poles."""
    x, y = as_floats(lon, "lon").copy(), as_floats(lat, "lat")
    require_finite(x, "lon")
    require_finite(y, "lat")
    if y.size and abs(worst := y.flat[np.abs(y).argmax()]) > 90 + _ROUNDED:
        if x.size and np.abs(x).max() <= 90 + _ROUNDED and 100 < abs(worst) <= 720:
            hint = "longitude and latitude seem to be swapped; longitude comes first"
        else:
            hint = "give degrees, and end a row that is centred on a pole at that pole"
        raise InputError(f"the latitude {worst:.8g} is beyond 90 degrees: {hint}")
    return x, np.clip(y, -90, 90)


def _close_lap(lon: Floats) -> None:
    """Put edges that are a lap beyond others but for rounding exactly there, in place."""
    way, tolerance = np.sign(lon[-1] - lon[0]), min(_ROUNDED, 0.01 * np.abs(np.diff(lon)).min())
    beyond = indices(way * (lon - lon[0]) > 360 - tolerance)
    if len(beyond):
        for k, edge in enumerate(beyond):
            if abs(lon[edge] - lon[k] - 360 * way) > tolerance:
                raise InputError(
                    f"the edges along lon span {np.ptp(lon):.8g} degrees, and the columns beyond "
                    "360 do not repeat the first ones"
                )
            lon[edge] = lon[k] + 360 * way
        assert columns_in_lap(lon) == beyond[0]


def _checked_pole(pole: ArrayLike | None) -> tuple[float, ...] | None:
    if pole is None:
        return None
    angles = as_floats(pole, "pole")
    if angles.shape not in ((2,), (3,)):
        raise InputError(f"pole must be (lon, lat) or (lon, lat, angle) in degrees, not {pole!r}")
    require_finite(angles, "pole")
    checked_degrees(angles[:1], angles[1:2])
    return (*map(float, angles), 0.0)[:3]


def _near(value: float, wanted: float) -> bool:
    return bool(abs(value - wanted) < 1e-6)


def _refuse_radians(coordinates: Floats, cells: Cells) -> None:
    """Radians show by a pole at pi / 2, or by cells that reach back over all the others."""
    if not len(cells) or (np.abs(coordinates).max(axis=0) > (6.2832, 1.5708)).any():
        return
    lon = coordinates[cells.nodes, 0]
    starts = cells.offsets[:-1].astype(INDEX)
    widths = np.maximum.reduceat(lon, starts) - np.minimum.reduceat(lon, starts)
    wraps = widths.max() > 1.5 * np.pi and np.median(widths) < 0.25 * widths.max()
    if wraps or _near(np.abs(coordinates[:, 1]).max(), np.pi / 2) or _near(np.ptp(lon), 2 * np.pi):
        raise InputError(_RADIANS)
