"""Zones carried into the coordinate system of the other mesh. Their table stays as it was."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from isomass.errors import InputError
from isomass.files.data import Layout, MeshData, metres_in
from isomass.files.netcdf.projections import system_of
from isomass.files.zones.geojson import LONLAT
from isomass.files.zones.table import ZoneTable
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.spaces.zones import outlines_of
from isomass.mesh.zones.building import placed_geometry
from isomass.mesh.zones.outlines import following, ring_areas, with_short_sides

_STEP = 1000.0  # The metres between corners, over which a side bends by centimetres.
_MOST = 10**6  # corners that are added
_STRETCH = 10  # The most by which a projection may lengthen a side.
_VAST = 1e12  # square metres
_DEGREE = 111e3  # metres


def on_sphere(zones: MeshData) -> MeshData:
    """Return projected zones in longitude and latitude."""
    table = zones._layout.zones
    if table is None or table.crs is None:
        raise InputError("its zones have no coordinate system to say where on the sphere they lie")
    mesh = _carried(table, LONLAT, np.ones(2), True)
    return replace(zones, mesh=mesh, _layout=replace(Layout.on_sphere(), zones=table))


def in_one_plane(source: MeshData, target: MeshData) -> tuple[MeshData, MeshData]:
    """Put zones in the other mesh's map projection, if it has one that can hold them."""
    if moved := _in_plane_of(target, source):
        return source, moved
    return _in_plane_of(source, target) or source, target


def _in_plane_of(zones: MeshData, other: MeshData) -> MeshData | None:
    table, layout = zones._layout.zones, other._layout
    if table is None or table.crs is None or layout.sphere or not layout.crs:
        return None
    if other.mesh.dim != 2 or not np.array_equal(layout.axes, np.eye(2, 3)):
        return None
    if zones._layout.crs is layout.crs:
        return zones
    with suppress(InputError, ProjError, LookupError, ValueError, TypeError):
        system = system_of(layout.crs)
        own = system.axis_info[0].unit_conversion_factor
        scales = np.array([own / (metres_in(layout.unit_along(a)) or own) for a in layout.axes])
        same = system.equals(table.crs, ignore_axis_order=True) and (scales == 1).all()
        mesh = table.mesh if same and table.mesh else _carried(table, system, scales, False)
        shared = {name: getattr(layout, name) for name in ("crs", "length_unit", "axis_units")}
        return replace(zones, mesh=mesh, _layout=replace(Layout.plain(2), zones=table, **shared))
    return None


def _carried(table: ZoneTable, system: Any, scales: np.ndarray, lonlat: bool) -> Mesh:
    """Return the mesh in another system, with corners added so that sides keep their course."""
    geometry = geometry_of(table.mesh)
    outlines = outlines_of(geometry)
    metres = _DEGREE if geometry.space.curved else table.crs.axis_info[0].unit_conversion_factor
    length = np.abs(outlines.points[following(outlines.offsets)] - outlines.points).sum()
    holes = ring_areas(outlines.points, outlines.offsets) < 0
    outlines = with_short_sides(outlines, max(_STEP / metres, length / _MOST))
    try:
        carry = Transformer.from_crs(table.crs, system, always_xy=True).transform
        points = np.column_stack(carry(*outlines.points.T)) * scales
    except ProjError as error:
        raise InputError(f"pyproj cannot use its coordinate system ({error})") from None
    if not lonlat:
        new = points / scales * system.axis_info[0].unit_conversion_factor
        _require_untorn(outlines.points * metres, new, outlines.offsets)
    carried = placed_geometry(outlines._replace(points=points), holes, lonlat, table.labels())
    carried.topology.may_overlap = True
    return Mesh._of(carried)


def _require_untorn(old: np.ndarray, new: np.ndarray, offsets: np.ndarray) -> None:
    """Refuse rings, in metres, that pass the edge of the map or enclose the place opposite it."""
    after = following(offsets)
    with np.errstate(invalid="ignore"):
        before, now = (np.hypot(*(points[after] - points).T) for points in (old, new))
        turned = ring_areas(new, offsets) * np.sign(ring_areas(old, offsets)) < -_VAST
    if turned.any() or not (now <= _STRETCH * before + 1).all():
        raise InputError("the map projection cannot hold the zones")
