"""GeoDataFrames, and the files that GeoPandas reads and writes: GeoPackage and shapefiles."""

import json
from pathlib import Path
from typing import Any

from isomass.errors import InputError
from isomass.files.request import Request
from isomass.files.zones.table import Columns, ZoneTable
from isomass.support.optional import optional

PURPOSE = "a GeoPackage or a shapefile"
_BESIDE = (".shx", ".dbf", ".prj", ".cpg")


def table_of(frame: Any) -> ZoneTable:
    """Return the table of a GeoDataFrame or a GeoSeries."""
    frame = frame.to_frame(frame.name or "geometry") if frame.ndim == 1 else frame.copy()
    if frame.active_geometry_name not in frame.columns:
        raise InputError("it has no column of geometry: choose one with set_geometry")
    columns: Columns = {
        str(name): column.astype(object).where(column.notna(), None).tolist()
        for name, column in frame.items()
        if column.dtype.name != "geometry"
    }
    ids = None if frame.index.tolist() == list(range(len(frame))) else frame.index.tolist()
    return ZoneTable(list(frame.geometry), columns, frame.crs, ids, frame)


def frame_of(table: ZoneTable) -> Any:
    """Return a table as a GeoDataFrame, in which the columns that it came with keep their types."""
    geopandas = optional("geopandas", PURPOSE)
    if table.frame is not None:
        return table.frame.copy()
    shape = optional("shapely.geometry", PURPOSE).shape
    columns = {} if table.ids is None else {"id": table.ids}
    for name, column in table.columns.items():
        columns[name] = [json.dumps(x) if isinstance(x, dict | list) else x for x in column]
    shapes = [each and shape(each) for each in table.shapes]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=table.crs)


def with_columns(frame: Any, columns: dict[str, Any]) -> Any:
    """Return a frame with more columns, which replace its own of the same names."""
    if (name := frame.active_geometry_name) in columns:
        raise InputError(f"the field {name!r} has the name of the zones' geometry: rename it")
    pandas = optional("pandas", PURPOSE)
    kept = frame.drop(columns=[name for name in columns if name in frame.columns])
    return pandas.concat([kept, pandas.DataFrame(columns, index=frame.index)], axis=1)


def read_frame(path: Path, request: Request, package: bool) -> ZoneTable:
    """Read a shapefile, or one layer of a `package`."""
    geopandas, layer = optional("geopandas", PURPOSE), None
    try:
        if package:
            layers = geopandas.list_layers(path).dropna()
            names = sorted(layers.itertuples(), key=lambda row: "Polygon" not in row.geometry_type)
            if not names:
                raise InputError("it has no layer of shapes")
            layer = names[request.choose_mesh([row.name for row in names])].name
        else:
            request.files += [path.with_suffix(suffix) for suffix in _BESIDE]
            _require_whole(path)
        return table_of(geopandas.read_file(path, layer=layer))
    except InputError:
        raise
    except (RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"GeoPandas cannot read it: {error}") from None


def write_frame(path: Path, frame: Any) -> None:
    """Write the format that the name asks for."""
    try:
        frame.to_file(path, driver="GPKG" if path.suffix.lower() == ".gpkg" else "ESRI Shapefile")
    except (RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"GeoPandas cannot write {path.name}: {error}") from None


def _require_whole(path: Path) -> None:
    """Refuse a shapefile that is shorter than it says, whose last shapes GDAL would leave empty."""
    with open(path, "rb") as file:
        if 2 * int.from_bytes(file.read(28)[24:], "big") > path.stat().st_size:
            raise InputError("it is cut off")
