"""Finding a CF grid on the sphere: of longitude and latitude, rotated, curvilinear or a list."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import MeshPart
from isomass.files.data import Layout, listed
from isomass.files.netcdf.angles import Pair, bounds_of, degrees_in, first_step, names_in, pairs_in
from isomass.files.netcdf.describing_sphere import POLE
from isomass.files.netcdf.domain import ELSEWHERE, Domain, data_variables, spans
from isomass.files.netcdf.values import numbers_in
from isomass.files.netcdf.view import Variable, View
from isomass.files.request import Note, Request
from isomass.files.sphere import boxes, corners, edges
from isomass.files.sphere.nodes import nodes_between
from isomass.mesh import Mesh
from isomass.mesh.sphere.building import checked_degrees
from isomass.support.arrays import Floats

Angles = tuple[Floats, Floats]  # Longitudes and latitudes, in degrees.
Pole = tuple[float, ...] | None


def find_on_sphere(view: View, request: Request, pairs: list[Pair] | None = None) -> Domain:
    """Return the grid that carries the most variables, or the one that is asked for."""
    pairs = _ranked(view, pairs or pairs_in(view))
    pair = pairs[request.choose_mesh([each.name for each in pairs])]
    given = [bounds_of(view, axis) for axis in pair]
    members = {each.name for each in (*pair, *given) if each}
    data = [each for each in data_variables(view) if each.name not in members]
    if pair.lon.ndim == 3:
        steps = pair.lon.dims[0]
        given = [each and first_step(each, steps, request.note) for each in given]
        pair = Pair(*(first_step(each, steps, request.note) for each in pair))
    if not pair.lon.unit:
        request.note(f"{listed(each.name for each in pair)} have no unit, and are taken as degrees")
    for axis, limits in zip(pair, given, strict=True):
        if limits and limits.name not in axis.names("bounds", "edges"):
            request.note(f"took {limits.name!r} as the bounds of {axis.name!r}, by its name")

    dims, pole = pair.dims, None
    stored = next((each.dims for each in data if spans(each, dims)), ())
    if pair.is_product:
        centres = degrees_in(pair.lon), degrees_in(pair.lat)
        if mapping := _rotation(view, pair):
            pole, members = _pole(mapping), members | {mapping.name}
        elif _is_rotated(pair):
            raise InputError(f"its grid {pair.name!r} is rotated, but no grid mapping has the pole")
        ends = [_ends(axis, limits) for axis, limits in zip(pair, given, strict=True)]
        mesh, stored = product_mesh(centres, ends, pole, request.note), stored or dims[::-1]
        if len(mesh.shape) == 1:
            dims = dims[::-1]
    else:
        centres = corners.without_fill(*(degrees_in(axis, dims) for axis in pair))
        mesh, centres, turned = cells_at(centres, _corners(pair, given), request.note)
        dims, stored = dims[::-1] if turned else dims, stored or dims

    layout = Layout.on_sphere()
    if len(mesh.shape) == 2:
        order = tuple(dims.index(dim) for dim in stored if dim in dims)
        named = {axis.name: values for axis, values in zip(pair, centres, strict=True)}
        layout = replace(layout, order=order, centres=named)
    # Other coordinates on the same dimensions are the same cells again, or a staggered grid.
    others = [each for each in pairs_in(view) if set(each.dims) == set(dims)]
    others = [each for each in others if each.name != pair.name]
    members |= names_in(view, others)
    staggered = [each for each in others if not (each.is_product or pair.is_product)]
    foreign = {
        variable.name
        for variable in data
        if not pair.is_listed_by(variable) and any(p.is_listed_by(variable) for p in staggered)
    }
    part = MeshPart(mesh, replace(layout, dims=dims))
    return Domain(part, dims, pair, frozenset(members), foreign=frozenset(foreign))


def product_mesh(centres: Angles, ends: Sequence[Floats | None], pole: Pole, note: Note) -> Mesh:
    """Return the grid of columns and rows; if they leave gaps, a list with longitude fastest."""
    lon, lat = checked_degrees(*centres)
    if any(each is None for each in ends):
        note("the grid has no cell bounds: its edges are taken midway between centres")
    x = edges.columns(lon, ends[0], note)
    y = edges.rows(lat, ends[1], np.ptp(x, axis=1).sum() > 360 - 1e-6, note)
    if edges.abut(x) and edges.abut(y):
        return Mesh.lonlat(edges.edges_of(x), edges.edges_of(y), pole=pole)
    if any(np.count_nonzero(~np.isin(each[:, 0], each[:, 1])) > 2 for each in (x, y)):
        note("its bounds leave gaps between the cells: drop them if the cells should touch")
    note("the columns or rows do not follow on, so the mesh is a list of cells, and not a grid")
    return boxes.from_boxes(np.tile(x, (len(y), 1)), np.repeat(y, len(x), axis=0), pole)


def cells_at(centres: Angles, limits: Angles | None, note: Note) -> tuple[Mesh, Angles, bool]:
    """Return the cells that have these centres, and as `limits` corners, ends, nodes or nothing.

    Also returns the centres as the mesh has them, and whether its two axes are theirs reversed.
    """
    lon, lat = centres
    ends = None
    if limits and limits[0].shape[:-1] == lon.shape:
        ends = limits if limits[0].shape[-1] == 2 else boxes.ends_of_boxes(*limits)
    if lon.ndim == 2 and (ends or not limits):
        for turned in (False, True):
            x, y, *limit = (a.swapaxes(0, 1) if turned else a for a in (lon, lat, *(ends or ())))
            along_x, along_y = [x, *limit[:1]], [y, *limit[1:]]
            if all(np.ptp(a, axis=1).max() < 1e-9 for a in along_x) and all(
                np.ptp(a, axis=0).max() < 1e-9 for a in along_y
            ):
                note("the cells line up in columns and rows, whose sides are taken as parallels")
                given = [limit[0][:, 0], limit[1][0]] if ends else [None, None]
                mesh = product_mesh((x[:, 0], y[0]), given, None, note)
                return mesh, (x[:, 0], y[0]), turned == (len(mesh.shape) == 2)
    if ends and (ends is limits or (lon.ndim == 1 and _is_reduced(*ends))):
        note("the cells are boxes, whose sides are taken as parallels")
        x, y = (each.reshape(-1, 2) for each in ends)
        x = x - 360 * np.rint((x - x[:, :1]) / 360)
        return boxes.from_boxes(x, np.clip(y, -90, 90)), centres, False
    if limits:
        build = corners.from_nodes if limits[0].ndim == lon.ndim else corners.from_corners
        return build(*limits, note), centres, False
    if lon.ndim == 1:
        if reduced := boxes.reduced_grid(lon, lat, note):
            return reduced, centres, False
        raise InputError(f"it has the longitude and latitude of points, but no cells: {ELSEWHERE}")
    for filler in (0, -1):  # What NEMO leaves where no process had any sea.
        if (blank := (lon == filler) & (lat == filler)).sum() > 3:
            lon, lat = np.where(blank, np.nan, (lon, lat))
    checked_degrees(np.nan_to_num(lon), np.nan_to_num(lat))
    note("the grid has no cell corners: each is taken as the mean of four centres")
    mesh = corners.from_nodes(*nodes_between(lon, lat, note), note, np.isnan(lon))
    return mesh, (lon, lat), False


def _is_reduced(lon: Floats, lat: Floats) -> bool:
    """Return whether boxes lie in rows that differ in their number of cells, and go all round."""
    row = np.unique(lat[:, 0], return_inverse=True)[1]
    laps = np.bincount(row, np.ptp(lon, axis=1))
    return bool(np.ptp(np.bincount(row)) and np.abs(laps - 360).max() < 1e-3)


def _ranked(view: View, pairs: list[Pair]) -> list[Pair]:
    """Put the best pair first, and drop those that carry nothing or repeat a better one."""
    if not pairs:
        raise InputError(
            "it has coordinates in degrees, but no longitude and latitude that span cells together"
        )
    placing = {v for pair in pairs for axis in pair for v in (axis, bounds_of(view, axis))}
    data = [each for each in data_variables(view) if each not in placing]

    def merit(pair: Pair) -> tuple[int, ...]:
        carried = sum(spans(each, pair.dims) for each in data)
        bounded = all(bounds_of(view, axis) for axis in pair)
        rotated = bool(_rotation(view, pair))
        usable = rotated or (not _is_rotated(pair) and (bounded or len(pair.dims) == 2))
        primal = bool(carried) and pair.lon.name == "clon"  # ICON has more on its edges.
        users = sum(map(pair.is_listed_by, data))
        return carried * usable > 0, primal, usable, carried, rotated, users, bounded, pair.lon.ndim

    merits = {pair: merit(pair) for pair in pairs}
    best, *others = sorted(pairs, key=merits.__getitem__, reverse=True)
    again = [
        p for p in others if set(p.dims) == set(best.dims) and (p.is_product or best.is_product)
    ]
    return [best, *(pair for pair in others if merits[pair][0] and pair not in again)]


def _is_rotated(pair: Pair) -> bool:
    marked = pair.lon.text("standard_name") == "grid_longitude" or "rlon" in pair.lon.name.lower()
    return pair.is_product and marked


def _rotation(view: View, pair: Pair) -> Variable | None:
    """Return the grid mapping that rotates a pair of axes, if there is one."""
    mappings = [each for each in view.variables.values() if POLE[1] in each.attrs]
    if not pair.is_product or pair.lon.text("standard_name") == "longitude":
        return None
    users = [each for each in view.variables.values() if spans(each, pair.dims)]
    names = {name.rstrip(":") for each in users for name in each.names("grid_mapping")}
    named = [each for each in mappings if each.name in names]
    return next(iter(named or (mappings if _is_rotated(pair) else [])), None)


def _pole(mapping: Variable) -> Pole:
    given = {POLE[2]: 0.0, **mapping.attrs}
    angles = [numbers_in(given.get(key, ())) for key in POLE]
    if any(len(each) != 1 for each in angles):
        raise InputError(f"its grid mapping {mapping.name!r} must give {' and '.join(POLE[:2])}")
    return tuple(float(each[0]) for each in angles)


def _ends(axis: Variable, bounds: Variable | None) -> Floats | None:
    """Return the two ends of each cell along an axis, if the dataset has them."""
    if bounds is None:
        return None
    ends = degrees_in(bounds, axis.dims if axis.dims[0] in bounds.dims else (), axis.unit)
    if ends.shape == (axis.count() + 1,):
        ends = np.column_stack([ends[:-1], ends[1:]])
    if ends.shape != (axis.count(), 2) or not np.isfinite(ends).all():
        raise InputError(f"the bounds {bounds.name!r} must hold two numbers for each cell")
    return ends


def _corners(pair: Pair, given: list[Variable | None]) -> Angles | None:
    """Return the corners of each cell, or the nodes of the grid, if the dataset has them."""
    if not (given[0] and given[1]):
        return None
    nodes = given[0].shape == given[1].shape == tuple(n + 1 for n in pair.lon.shape)
    dims = () if nodes else pair.dims
    lon, lat = degrees_in(given[0], dims, pair.lon.unit), degrees_in(given[1], dims, pair.lat.unit)
    if lon.shape != lat.shape or lon.ndim != (2 if nodes else len(dims) + 1) or lon.shape[-1] < 2:
        names = f"{given[0].name!r} and {given[1].name!r}"
        raise InputError(f"the bounds {names} must both hold one row of corners for each cell")
    return lon, lat
