"""Zones from a file."""

from pathlib import Path

from isomass.files.data import MeshData
from isomass.files.request import Request
from isomass.files.zones.frames import read_frame
from isomass.files.zones.geojson import read_geojson
from isomass.files.zones.table import data_of


def read_zones(path: Path, kind: str, request: Request) -> MeshData:
    """Read a file of the `kind` "GeoJSON", "GeoPackage" or "shapefile"."""
    if kind == "GeoJSON":
        table = read_geojson(path)
    else:
        table = read_frame(path, request, kind == "GeoPackage")
    request.require_met()
    return data_of(table, request)
