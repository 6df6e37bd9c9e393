"""Zones and their values, to a GIS file or a CSV table."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from isomass.errors import InputError
from isomass.files.contents import unique
from isomass.files.data import Fields, MeshData
from isomass.files.output import whole_file
from isomass.files.zones import frames
from isomass.files.zones.geojson import LONLAT, write_geojson
from isomass.files.zones.table import Columns, ZoneTable
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.spaces.zones import outlines_of
from isomass.mesh.zones.outlines import ring_areas
from isomass.support.optional import optional

_FORMULA = ("=", "+", "-", "@")


def check_zones(path: Path, mesh: Mesh) -> None:
    """Refuse a mesh that is no zones, or a format whose package is missing."""
    if geometry_of(mesh).topology.rings is None:
        raise InputError(f"cannot write {path}: it holds only zones; write a .vtu or .nc file")
    if path.suffix.lower() in (".gpkg", ".shp"):
        optional("geopandas", frames.PURPOSE)


def table_for(mesh: Mesh, like: MeshData | None) -> ZoneTable:
    """Return the table that the mesh came from, or else one of its own shapes."""
    if like is not None and like.mesh is mesh and like._layout.zones is not None:
        return like._layout.zones
    return ZoneTable(_shapes(mesh), crs=CRS(LONLAT) if mesh.space == "sphere" else None)


def write_zones(path: Path, table: ZoneTable, columns: Fields) -> None:
    """Write the table with more `columns`, which replace its own of the same names."""
    suffix = path.suffix.lower()
    with whole_file(path) as draft:
        if suffix in (".gpkg", ".shp"):
            frames.write_frame(
                draft, frames.with_columns(frames.frame_of(table), nullable(columns))
            )
            return
        joined: Columns = {**table.columns, **{n: _plain(v) for n, v in columns.items()}}
        (_write_csv if suffix == ".csv" else write_geojson)(draft, replace(table, columns=joined))


def nullable(columns: Fields) -> dict[str, Any]:
    """Return the columns for pandas, in which masked integers have a type of their own."""
    arrays = optional("pandas", frames.PURPOSE).arrays
    return {
        name: arrays.IntegerArray(np.ma.getdata(values), np.ma.getmaskarray(values))
        if np.ma.is_masked(values) and values.dtype.kind in "iu"
        else np.ma.getdata(values)
        for name, values in columns.items()
    }


def _plain(values: np.ndarray) -> list[Any]:
    """Return Python's numbers; for single precision, those with the fewest digits."""
    single = values.dtype == np.float32
    return (np.asarray(values).astype(str).astype(float) if single else values).tolist()


def _write_csv(path: Path, table: ZoneTable) -> None:
    """Write a row for each zone. A mark at the start tells a spreadsheet of UTF-8, if need be."""
    first: Columns = {unique("zone", table.columns): range(len(table.shapes))}
    if table.ids is not None:
        first[unique("id", table.columns)] = table.ids
    columns = first | table.columns
    rows: Iterable[Iterable[Any]] = [columns, *zip(*columns.values(), strict=True)]
    text = "".join(",".join(map(_entry, row)) + "\r\n" for row in rows)
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _entry(value: Any) -> str:
    """Quote text, and put an apostrophe before any that a spreadsheet would run as a formula."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return str(value)
    text = json.dumps(value) if isinstance(value, dict | list) else str(value)
    runs = text.lstrip().startswith(_FORMULA) or text.startswith(("\t", "\r", "\n"))
    return '"' + ("'" if runs else "") + text.replace('"', '""') + '"'


def _shapes(mesh: Mesh) -> list[Any]:
    """Return GeoJSON geometries. A hole belongs to the last shell before it that spans it."""
    points, first, offsets = outlines_of(geometry_of(mesh))
    areas, shapes = ring_areas(points, offsets), list[Any]()
    for zone in range(mesh.n_cells):
        parts: list[list[np.ndarray]] = []
        for k in range(first[zone], first[zone + 1]):
            ring = points[[*range(offsets[k], offsets[k + 1]), offsets[k]]]
            if areas[k] > 0:
                parts.append([ring])
            elif areas[k] < 0:
                spanning = [part for part in parts if _spans(part[0], ring)]
                (spanning or parts)[-1].append(ring)
        lists = [[ring.tolist() for ring in part] for part in parts]
        kind, corners = ("Polygon", lists[0]) if len(lists) == 1 else ("MultiPolygon", lists)
        shapes.append({"type": kind, "coordinates": corners} if lists else None)
    return shapes


def _spans(shell: np.ndarray, ring: np.ndarray) -> bool:
    return bool(((shell.min(axis=0) <= ring) & (ring <= shell.max(axis=0))).all())
