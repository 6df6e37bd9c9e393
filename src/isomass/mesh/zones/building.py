"""From users' shapes to a mesh of zones, with the checks that name a faulty one."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from isomass.errors import InputError
from isomass.mesh.cells import Rings
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.zones import FLAT_ZONES, SphereZones
from isomass.mesh.sphere.degrees import west_of
from isomass.mesh.topology import Topology
from isomass.mesh.zones import date_line, sweep_line
from isomass.mesh.zones.outlines import (
    Outlines,
    bridged,
    following,
    ring_areas,
    turned,
    with_short_sides,
)
from isomass.mesh.zones.shapes import listed_shapes, polygons_of
from isomass.support.arrays import Flags, Floats, indices, offsets_from, owners
from isomass.support.checks import require_choice

Labels = Sequence[Any] | None

_FAULTS = {
    sweep_line.CROSSING: "crosses itself",
    sweep_line.OVERLAP: "has parts that overlap, or an outline that crosses itself,",
    sweep_line.STRAY: "has a hole outside its shell or in another hole, or crosses itself,",
}
_MEND = ": mend it, as with shapely.make_valid"
_LONGEST = 2.0  # degrees in a side, so that its chord can stand in for it in contacts
_ROUNDED = 1e-4  # The degrees by which float32 may miss a pole.


def zone_geometry(shapes: Any, lonlat: bool | None, labels: Labels = None) -> Geometry:
    """Build the mesh of `Mesh.from_polygons`. Messages name a zone by its label too."""
    require_choice(lonlat, "lonlat", (None, False, True))
    if lonlat is None:
        lonlat = is_geographic(getattr(shapes, "crs", None))
    listed, own = listed_shapes(shapes)
    labels = own if labels is None else labels
    rings, holes, counts = [], [], []
    for zone, shape in enumerate(listed):
        try:
            polygons = polygons_of(shape)
        except InputError as error:
            raise InputError(f"{_name(zone, labels)} {error}") from None
        rings += [ring for polygon in polygons for ring in polygon]
        holes += [k > 0 for polygon in polygons for k in range(len(polygon))]
        counts.append(sum(map(len, polygons)))
    if not rings:
        raise InputError("there are no polygons" + (": all shapes are empty" if listed else ""))
    geometry = placed_geometry(_packed(rings, counts), np.array(holes), lonlat, labels)
    for zone in indices((geometry.volumes == 0) & (np.array(counts) > 0))[:1]:
        _refuse(zone, labels, "has no area", rings[sum(counts[:zone])][0], "")
    return geometry


def placed_geometry(zones: Outlines, holes: Flags, lonlat: bool, labels: Labels) -> Geometry:
    """Return the mesh of rings that turn either way, and on the sphere lie in any lap."""
    _require_corners(zones, lonlat, labels)
    laid = _on_globe(zones, holes) if lonlat else _oriented(zones, holes)
    return checked_geometry(_with_stand_ins(laid, zones.points[0]), lonlat, labels)


def checked_geometry(zones: Outlines, lonlat: bool, labels: Labels = None) -> Geometry:
    """Return the mesh of these outlines. Raises InputError for the first that has a fault."""
    _require_corners(zones, lonlat, labels)
    faults = sweep_line.faults_of(zones)
    for zone in indices(faults[:, 0] > 0)[:1]:
        _refuse(zone, labels, _FAULTS[int(faults[zone, 0])], faults[zone, 1:], _MEND)
    zones = with_short_sides(zones, _LONGEST) if lonlat else zones
    space = SphereZones(west_of(zones.points[:, 0])) if lonlat else FLAT_ZONES
    rings = Rings(zones.first, zones.offsets)
    topology = Topology(2, len(zones.points), bridged(rings), space=space)
    topology.rings = rings
    return Geometry.first(topology, zones.points)


def moved_zones(topology: Topology, coordinates: Floats) -> Geometry:
    """Build the mesh of `Mesh.moved`."""
    assert topology.rings is not None
    return checked_geometry(Outlines(coordinates.copy(), *topology.rings), topology.space.curved)


def is_geographic(crs: Any) -> bool:
    """Return whether a system of pyproj's is in degrees of longitude and latitude."""
    if not getattr(crs, "is_geographic", False):
        return False
    degrees = abs(crs.axis_info[0].unit_conversion_factor / np.radians(1) - 1) < 1e-9
    if not degrees or crs.prime_meridian.longitude or crs.is_derived:
        raise InputError(f"{crs.name} is not in degrees from Greenwich: convert with to_crs(4326)")
    return True


def _packed(rings: list[Floats], counts: Sequence[int]) -> Outlines:
    points = np.ascontiguousarray(np.concatenate([np.empty((0, 2)), *rings]))
    return Outlines(points, offsets_from(counts), offsets_from([len(ring) for ring in rings]))


def _require_corners(zones: Outlines, lonlat: bool, labels: Labels) -> None:
    """Refuse rings of too few corners, and corners that are nowhere."""
    points, first, offsets = zones
    for ring in indices(np.diff(offsets) < 3)[:1]:
        place = points[offsets[ring] : offsets[ring + 1]][:1].ravel()
        _refuse(owners(first)[ring], labels, "has a ring of fewer than 3 corners", place, "")
    checks = [(~(np.abs(points) < 1e75), "has a corner that is not finite", "")]
    if lonlat:
        advice = ": give degrees, with longitude first, or for a map projection its system"
        beyond = np.abs(points) > (720, 90 + _ROUNDED)
        checks.append((beyond, "has a corner that is no longitude and latitude", advice))
    for faulty, fault, advice in checks:
        if faulty.any():
            corner = np.argmax(faulty.any(axis=1))
            _refuse(owners(offsets[first])[corner], labels, fault, points[corner], advice)


def _oriented(zones: Outlines, holes: Flags) -> Outlines:
    wrong = (ring_areas(zones.points, zones.offsets) < 0) != holes
    return zones._replace(points=zones.points.take(turned(zones.offsets, wrong), axis=0))


def _on_globe(zones: Outlines, holes: Flags) -> Outlines:
    """Orient the rings, and cut at the date line the zones that do not lie plainly in one lap."""
    points, first, offsets = zones
    np.clip(points[:, 1], -90, 90, out=points[:, 1])
    fresh = (points != points[following(offsets)]).any(axis=1)
    fresh |= (np.add.reduceat(fresh, offsets[:-1], dtype=int) < 3)[owners(offsets)]
    points, offsets = points[fresh], offsets_from(fresh)[offsets]
    laps, lon = date_line.laps_of(points, offsets), points[:, 0]
    west = 0.0 if west_of(lon) == 0 else -180.0
    odd = (laps != 0) | (lon < west) | (lon > west + 360)
    cut = np.bincount(owners(offsets[first]), odd, len(first) - 1) > 0
    plain = _oriented(Outlines(points, first, offsets), holes)
    if not cut.any():
        return plain
    rings, counts = [], np.zeros(len(cut), int)
    for ring, zone in enumerate(owners(first)):
        own = slice(offsets[ring], offsets[ring + 1])
        parts = [plain.points[own]]
        if cut[zone]:
            parts = date_line.in_one_lap(points[own], laps[own], holes[ring], west)
        rings += parts
        counts[zone] += len(parts)
    return _packed(rings, counts.tolist())


def _with_stand_ins(zones: Outlines, place: Floats) -> Outlines:
    """Give each empty zone a ring of no size, as every cell needs corners."""
    points, first, offsets = zones
    rings = first[:-1][np.diff(first) == 0]
    if len(rings) == 0:
        return zones
    points = np.insert(points, offsets[rings].repeat(3), place, axis=0)
    sizes = np.insert(np.diff(offsets), rings, 3)
    return Outlines(points, offsets_from(np.maximum(np.diff(first), 1)), offsets_from(sizes))


def _name(zone: int, labels: Labels) -> str:
    label = None if labels is None else labels[zone]
    return f"zone {zone}" + ("" if str(label) in ("None", str(zone)) else f" ({label!r})")


def _refuse(zone: int, labels: Labels, fault: str, place: Floats, advice: str) -> NoReturn:
    where = f" at ({place[0]:.10g}, {place[1]:.10g})" if len(place) else ""
    raise InputError(f"{_name(zone, labels)} {fault}{where}{advice}")
