"""The rings of users' shapes: Shapely's, GeoJSON's, and any with `__geo_interface__`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.support.arrays import Floats

Polygons = list[list[Floats]]  # Each has its shell and then its holes.


def listed_shapes(shapes: Any) -> tuple[list[Any], list[Any] | None]:
    """Return a shape for each zone, and the zones' labels if they come as a table."""
    if hasattr(shapes, "crs") and hasattr(shapes, "index"):
        return list(shapes.geometry), list(shapes.index)
    if hasattr(shapes, "geom_type") and isinstance(shapes.geom_type, str):
        return [shapes], None
    shapes = getattr(shapes, "__geo_interface__", shapes)
    if isinstance(shapes, Mapping):
        features = shapes.get("features") if shapes.get("type") == "FeatureCollection" else [shapes]
        shapes = features
    if isinstance(shapes, str | bytes) or not isinstance(shapes, Iterable):
        raise InputError(
            f"shapes must be polygons, such as Shapely's, not {type(shapes).__name__}: "
            "isomass.read opens a file"
        )
    return list(shapes), None


def polygons_of(shape: Any) -> Polygons:
    """Return the rings of one shape, with none for None. The InputError continues a sentence."""
    if shape is None or getattr(shape, "is_empty", False) is True:
        return []
    if hasattr(shape, "exterior") and hasattr(shape, "interiors"):  # Quicker than by tuples.
        return [[_ring(ring.coords) for ring in (shape.exterior, *shape.interiors)]]
    if getattr(shape, "geom_type", None) == "MultiPolygon":
        return [polygon for part in shape.geoms for polygon in polygons_of(part)]
    shape = getattr(shape, "__geo_interface__", shape)
    if not isinstance(shape, Mapping) or not isinstance(shape.get("type"), str):
        raise InputError(
            f"is a {type(shape).__name__}, and no Shapely polygon, GeoJSON geometry or object "
            "with __geo_interface__"
        )
    kind = shape["type"]
    try:
        if kind == "Feature":
            return polygons_of(shape["geometry"])
        if kind == "GeometryCollection":  # Mending a polygon may leave lines beside it.
            parts = [part for part in shape["geometries"] if not _has_no_area(part["type"])]
            return [
                polygon for part in parts or shape["geometries"] for polygon in polygons_of(part)
            ]
        if kind in ("Polygon", "MultiPolygon"):
            parts = [shape["coordinates"]] if kind == "Polygon" else shape["coordinates"]
            return [[_ring(ring) for ring in part] for part in parts if len(part)]
    except (KeyError, TypeError):
        raise InputError(f"is a {kind} whose members are missing, or are not lists") from None
    advice = ": give it a width, as with buffer" if _has_no_area(kind) else ""
    raise InputError(f"is a {kind}, not a polygon{advice}")


def _has_no_area(kind: str) -> bool:
    return kind.removeprefix("Multi") in ("Point", "LineString", "LinearRing")


def _ring(corners: Any) -> Floats:
    """Return x and y of a ring's corners, without the one that closes it."""
    try:
        try:
            ring = np.asarray(corners, float)
        except ValueError:  # Only some corners may have a height.
            ring = np.array([corner[:2] for corner in corners], float)
    except (TypeError, ValueError, OverflowError, KeyError):
        ring = np.empty(0)
    if ring.ndim != 2 or ring.shape[1] < 2:
        raise InputError("has a ring that is not a list of corners (x, y)")
    closed = len(ring) > 1 and ring[0, 0] == ring[-1, 0] and ring[0, 1] == ring[-1, 1]
    return ring[: len(ring) - closed, :2]
