"""The variables that describe a mesh on the sphere: a CF grid where it is one, else UGRID."""

import numpy as np

from isomass.files.data import Layout, stored_order
from isomass.files.netcdf.describing import (
    Description,
    Dims,
    Entry,
    about_length,
    describe_axis,
    describe_mapping,
    describe_ugrid,
    with_last_repeated,
)
from isomass.files.ragged import padded, reverse_rows
from isomass.mesh import Mesh, cells_of, geometry_of
from isomass.support.arrays import Floats

_AXES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}
POLE = ("grid_north_pole_longitude", "grid_north_pole_latitude", "north_pole_grid_longitude")


def describe_sphere(mesh: Mesh, layout: Layout, point_fields: bool = False) -> Description:
    """Describe a mesh. Its fields have the axes of `stored_order`, or one that runs over those.

    Only UGRID has room for `point_fields`.
    """
    geometry, order = geometry_of(mesh), stored_order(mesh, layout)
    nside = getattr(geometry.space, "nside", 0)
    if point_fields or (len(mesh.shape) == 1 and not nside):
        table = _stored(corner_table(mesh, whole=True), order).reshape(mesh.n_cells, -1)
        centres = _stored(mesh.centroids, order).reshape(-1, 2)
        return describe_ugrid(2, mesh.points, table, centres, _AXES, {}, point_fields)
    if geometry.axes is not None:
        return _lonlat(mesh, layout, geometry.axes, order)
    crs, dims = layout.crs if layout.plane else {}, layout.dims or ("j", "i")
    if nside:
        dims, crs = ("cell",), _healpix(mesh, nside)
    variables, tie = describe_mapping(crs)
    if layout.plane:
        dims = ("x", "y")
        for letter, edges, direction in zip(dims, layout.plane, layout.axes, strict=True):
            about = about_length(letter, layout.unit_along(direction)) | {"axis": letter.upper()}
            variables |= describe_axis(letter, letter, edges, about)
    dims = tuple(dims[axis] for axis in order)
    names = tuple(name for name in layout.centres if name not in dims)
    names = names if len(names) == 2 else tuple(_AXES)
    variables |= _each_cell(mesh, layout, names, dims)
    return Description("CF-1.11", variables, dims, {"coordinates": " ".join(names), **tie})


def corner_table(mesh: Mesh, whole: bool = False) -> np.ndarray:
    """Return each cell's points, anticlockwise and padded with -1, as `(*mesh.shape, corners)`.

    A pixel of HEALPix has just its four corners, unless its `whole` outline is wanted.
    """
    geometry, cells = geometry_of(mesh), cells_of(mesh)
    if not whole and (nside := getattr(geometry.space, "nside", 0)):
        table = cells.nodes[cells.nodes < 12 * (nside + 1) ** 2].reshape(-1, 4)
    else:
        table = padded(cells, -1)
    reverse_rows(table, geometry.topology.signs < 0)
    return table.reshape(*mesh.shape, -1)


def centres_and_corners(mesh: Mesh, layout: Layout) -> tuple[Floats, Floats]:
    """Return the (lon, lat) of each cell and of its corners, with the cells' axes as stored.

    The centres are those of the mesh's file, or else a grid's midpoints, or else the centroids.
    """
    geometry, order = geometry_of(mesh), stored_order(mesh, layout)
    table = with_last_repeated(corner_table(mesh).reshape(mesh.n_cells, -1))
    centres, given = mesh.centroids, list(layout.centres.values())
    if geometry.axes is not None:
        given = given or [(edges[:-1] + edges[1:]) / 2 for edges in geometry.axes]
        centres = np.stack(np.meshgrid(*given, indexing="ij"), axis=-1)
        if getattr(geometry.space, "pole", None):
            vectors = geometry.space.embedded(centres.reshape(-1, 2))
            centres = geometry.space.shown(vectors).reshape(centres.shape)
    elif given:
        centres = np.where(np.isnan(own := np.stack(given, axis=-1)), centres, own)
    return _stored(centres, order), mesh.points[_stored(table.reshape(*mesh.shape, -1), order)]


def _stored(array: np.ndarray, order: tuple[int, ...]) -> np.ndarray:
    return array.transpose(*order, len(order))


def _each_cell(mesh: Mesh, layout: Layout, names: Dims, dims: Dims) -> dict[str, Entry]:
    """Describe the centres and the corners. NCO knows the latter only by names like these."""
    (centres, corners), variables = centres_and_corners(mesh, layout), {}
    for k, (name, about) in enumerate(zip(names, _AXES.values(), strict=True)):
        variables[name] = Entry(dims, centres[..., k], about | {"bounds": f"{name}_bnds"})
        variables[f"{name}_bnds"] = Entry((*dims, "corners"), corners[..., k], {})
    return variables


def _lonlat(
    mesh: Mesh, layout: Layout, axes: tuple[Floats, ...], order: tuple[int, ...]
) -> Description:
    pole = getattr(geometry_of(mesh).space, "pole", None)
    names = ("rlon", "rlat") if pole else tuple(_AXES)
    if not pole and tuple(layout.centres) == layout.dims != ():
        names = layout.dims
    variables: dict[str, Entry] = {}
    for name, letter, edges, about in zip(names, "XY", axes, _AXES.values(), strict=True):
        if pole:
            about = {"standard_name": f"grid_{about['standard_name']}", "units": "degrees"}
        variables |= describe_axis(name, name, edges, about | {"axis": letter})
    for name, centres in zip(names, layout.centres.values(), strict=False):
        middles = variables[name].values
        laps = np.rint((middles - centres) / 360)  # The edges are in one run, so these must be.
        variables[name] = variables[name]._replace(values=centres + 360 * laps)
    dims = tuple(names[axis] for axis in order)
    if not pole:
        return Description("CF-1.11", variables, dims, {})
    crs = {"grid_mapping_name": "rotated_latitude_longitude", **dict(zip(POLE, pole, strict=True))}
    mapping, tie = describe_mapping(crs)
    variables |= mapping | _each_cell(mesh, layout, tuple(_AXES), dims)
    return Description("CF-1.11", variables, dims, {"coordinates": "lon lat", **tie})


def _healpix(mesh: Mesh, nside: int) -> dict[str, object]:
    """Return the grid mapping, in the words of CDO and in those of CF."""
    lat = mesh.centroids[:4, 1]
    nested = nside == 1 or np.ptp(lat) > 1e-9  # In ring order the first four surround the pole.
    about = {
        "grid_mapping_name": "healpix",
        "healpix_nside": np.int32(nside),
        "healpix_order": "nested" if nested else "ring",
        "indexing_scheme": "nested" if nested else "ring",
    }
    level = {"refinement_level": np.int32(nside.bit_length() - 1)}
    return about | (level if nside.bit_count() == 1 else {})
