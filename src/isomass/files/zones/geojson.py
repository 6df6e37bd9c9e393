"""GeoJSON (RFC 7946), with the `crs` member of its first edition, which GDAL still writes."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyproj import CRS
from pyproj.exceptions import CRSError

from isomass.errors import InputError
from isomass.files.zones.table import Columns, ZoneTable

LONLAT = "EPSG:4326"


def read_geojson(path: Path) -> ZoneTable:
    """Read a collection of features, one feature, or one geometry."""
    try:
        top = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON, or is cut off ({error})") from None
    if top.get("type") == "Topology":
        raise InputError("it is TopoJSON, which is not read: save it as GeoJSON")
    features = top.get("features") if top.get("type") == "FeatureCollection" else [top]
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise InputError("its features are not a list of objects")
    features = [f if "geometry" in f or "properties" in f else {"geometry": f} for f in features]
    rows = [each.get("properties") or {} for each in features]
    if not all(isinstance(row, dict) for row in rows):
        raise InputError("the properties of a feature are not an object")
    names = dict.fromkeys(name for row in rows for name in row)
    columns: Columns = {name: [row.get(name) for row in rows] for name in names}
    ids = [each.get("id") for each in features]
    shapes, named = [each.get("geometry") for each in features], ids.count(None) < len(ids)
    return ZoneTable(shapes, columns, _system(top), ids if named else None)


def write_geojson(path: Path, table: ZoneTable) -> None:
    """Write a feature on each line. A gap is null."""
    with open(path, "w", encoding="ascii") as file:
        file.write(f'{{"type": "FeatureCollection", {_crs_member(table.crs)}"features": [')
        for k, shape in enumerate(table.shapes):
            feature: dict[str, Any] = {"type": "Feature"}
            if table.ids is not None and table.ids[k] is not None:
                feature["id"] = table.ids[k]
            feature["properties"] = {n: _finite(column[k]) for n, column in table.columns.items()}
            feature["geometry"] = getattr(shape, "__geo_interface__", shape)
            file.write(("," if k else "") + "\n" + json.dumps(feature, default=str))
        file.write("\n]}\n")


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _system(top: Mapping[str, Any]) -> Any:
    if "crs" not in top:
        return CRS(LONLAT)
    if top["crs"] is None:
        return None
    try:
        about = top["crs"]["properties"]
        name = about.get("name") or f"EPSG:{about['code']}"
        if re.search(r"(?i)\b(init|grids|file)\s*=", name):  # Those would open other files.
            raise KeyError(name)
        return CRS(name)
    except (CRSError, KeyError, TypeError, AttributeError):
        raise InputError(f"its coordinate system is unknown: {top['crs']!r:.200}") from None


def _crs_member(crs: Any) -> str:
    if crs is None:
        return '"crs": null, '
    if crs.equals(LONLAT, ignore_axis_order=True):
        return ""
    code = crs.to_authority(min_confidence=100)
    name = "urn:ogc:def:crs:{}::{}".format(*code) if code else crs.to_wkt()
    return f'"crs": {json.dumps({"type": "name", "properties": {"name": name}})}, '
