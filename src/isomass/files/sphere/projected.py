"""A mesh in a map projection, put on the sphere."""

from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.data import Layout, metres_in
from isomass.files.netcdf.projections import degrees_at
from isomass.files.request import Note
from isomass.files.sphere.corners import from_table
from isomass.mesh import Mesh, geometry_of


def unprojected(mesh: Mesh, layout: Layout, note: Note) -> tuple[Mesh, Layout]:
    """Return the same cells, in the same shape, with great circles between their true corners."""
    if mesh.dim != 2:
        raise InputError(
            f"its mesh is {mesh.dim}D, and only a 2D one can lie on the sphere: "
            "if it has levels, choose a block of x and y alone"
        )
    if not layout.crs:
        raise InputError(
            "its mesh is flat, and neither a grid mapping nor longitudes and latitudes say where "
            "on the sphere it lies"
        )
    units = [layout.unit_along(axis) for axis in np.eye(2, 3)]
    if unknown := [unit for unit in units if unit not in ("", "1") and not metres_in(unit)]:
        raise InputError(f"its coordinates are in {unknown[0]!r}, which is no known length")
    if not all(map(metres_in, units)):
        note("its coordinates have no unit, and are taken to be in that of the projection")
    points = layout.in_space(mesh.points)[:, :2]
    lon, lat = degrees_at(layout.crs, points, [metres_in(unit) for unit in units])
    note("its corners are put on the sphere by its grid mapping, and joined by great circles")
    cells = np.reshape(mesh.cells, (*mesh.shape, -1))
    plane = geometry_of(mesh).axes or ()
    return from_table(lon, lat, cells, note), replace(layout, sphere=True, plane=plane)
