"""GeoPandas's GeoDataFrame and GeoSeries."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from netCDF4 import default_fillvals, num2date

from isomass.errors import InputError
from isomass.files.data import Fields
from isomass.files.netcdf.view import View
from isomass.files.request import Request
from isomass.files.zones.frames import frame_of, table_of, with_columns
from isomass.files.zones.table import data_of, flat_columns
from isomass.files.zones.writer import nullable, table_for
from isomass.interop.jobs import in_order
from isomass.interop.plan import Plan, Regridded
from isomass.interop.rows import variable_of, view_of
from isomass.interop.sites import Arrangement, Site
from isomass.interop.table import Held
from isomass.mesh import Mesh, geometry_of

ZONE = "zone"


def held(thing: Any) -> Held:
    """Return the columns of numbers and flags."""
    table, variables = table_of(thing), []
    fields = table.fields()
    types = {str(name): dtype for name, dtype in table.frame.dtypes.items()}
    for name, values in fields.items():
        about = {}
        if np.ma.is_masked(values):
            about["_FillValue"] = np.int64(default_fillvals["i8"])
            values = np.ma.filled(values.astype(np.int64), about["_FillValue"])
        elif isinstance(types[name], np.dtype) and types[name].kind in "biuf":
            values = values.astype(types[name])
        variables.append(variable_of(name, (ZONE,), values, **about))
    lost = tuple(name for name in table.columns if name not in fields)
    return Held(view_of(variables), named=False, lost=lost)


def site_of(thing: Any, request: Request) -> Site:
    """Return a zone for each row."""
    data = data_of(table_of(thing), replace(request, with_fields=False))
    return Site(data, Arrangement((ZONE,), data.mesh.shape, data.mesh.shape))


def adopted(site: Site) -> Site:
    """Give a mesh from elsewhere a row for each cell, in C order."""
    mesh = site.mesh
    if mesh.dim != 2:
        raise InputError(f"a GeoDataFrame holds polygons, and the target is {mesh.dim}D")
    origins = np.arange(mesh.n_cells).reshape(mesh.shape)
    arrangement = Arrangement((ZONE,), (mesh.n_cells,), mesh.shape, origins)
    return replace(site, arrangement=arrangement, description=None, points=None)


def built(result: Regridded) -> Any:
    """Return a copy of the target's frame, with a column for each field, step and level."""
    data = result.target.data
    if geometry_of(data.mesh).topology.rings is None:
        corners = (data.mesh.points[cell[cell >= 0]] for cell in data.mesh.cells)
        shapes = [{"type": "Polygon", "coordinates": [ring]} for ring in corners]
        table = table_for(Mesh.from_polygons(shapes, lonlat=data.mesh.space == "sphere"), None)
    else:
        table = table_for(data.mesh, data)
    if table.crs is None and table.frame is None:  # A bare mesh lies in the data's plane.
        table = replace(table, crs=data._layout.crs.get("crs_wkt"))
    columns = columns_of(result.plan, result.arrays, result.held.view)
    return with_columns(frame_of(table), nullable(columns))


def columns_of(plan: Plan, arrays: dict[str, Any], view: View) -> Fields:
    """Return results on zones as columns, which are named by their coordinates."""
    [zone], fields, labels = plan.sites[1].arrangement.dims, {}, {}
    for name, values in arrays.items():
        dims, about = plan.outputs[name]
        leading = [dim for dim in dims if dim != zone]
        values = np.asarray(in_order(values, dims, [*leading, zone]))
        marked = values.dtype.kind in "iu" and "_FillValue" in about
        fields[name] = np.ma.masked_equal(values, about["_FillValue"]) if marked else values
        labels[name] = [_labels(view, dim) for dim in leading]
    return flat_columns(fields, labels)


def _labels(view: View, dim: str) -> list[str]:
    axis = view.variables.get(dim)
    if axis is None or axis.dims != (dim,):
        return list(map(str, range(view.sizes[dim])))
    values = np.asarray(axis.whole())
    if " since " in axis.text("units"):
        with suppress(ValueError, OverflowError):
            values = np.ravel(
                num2date(values, axis.text("units"), axis.text("calendar") or "standard")
            )
    values = values.astype("datetime64[s]") if values.dtype.kind == "M" else values
    texts = [
        v.isoformat() if hasattr(v, "isoformat") else str(v).removesuffix(".0") for v in values
    ]
    whole_days = all(text.endswith("T00:00:00") for text in texts)
    return [text[:-9] for text in texts] if whole_days else texts
