"""A table with a row for each zone, as GIS files and GeoDataFrames hold it."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import unique
from isomass.files.data import Fields, Layout, MeshData
from isomass.files.request import Request
from isomass.mesh import Mesh
from isomass.mesh.zones.building import is_geographic, zone_geometry

Columns = dict[str, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class ZoneTable:
    """Holds the zones as they came, to be written again beside new values.

    Attributes:
        shapes: A GeoJSON geometry, a Shapely one or None for each zone.
        columns: The attributes by name, with None for a gap.
        crs: The coordinate system, as pyproj's, or None if the plane is unknown.
        ids: GeoJSON's identifiers, or the index of a GeoDataFrame; None where there is none.
        frame: The GeoDataFrame, if they came as one.
        mesh: The zones in that system, once they are built.
    """

    shapes: Sequence[Any]
    columns: Columns = field(default_factory=dict)
    crs: Any = None
    ids: Sequence[Any] | None = None
    frame: Any = None
    mesh: Mesh | None = None

    def labels(self) -> Sequence[Any] | None:
        """Return what best names each zone in a message."""
        if self.ids is not None and any(isinstance(each, str) for each in self.ids):
            return self.ids
        texts = [n for n, column in self.columns.items() if isinstance(column[0], str)]
        texts.sort(key=lambda name: "name" not in name.lower())
        return self.columns[texts[0]] if texts else self.ids

    def fields(self) -> Fields:
        """Return the columns of numbers and flags. A gap is NaN, or masked among integers."""
        fields: Fields = {}
        for name, column in self.columns.items():
            kinds = set(map(type, column)) - {type(None)}
            if kinds and kinds <= {int, float, bool}:
                gaps = np.array([each is None for each in column])
                values = np.array([each or (False if kinds == {bool} else 0) for each in column])
                if values.dtype == object and np.abs(values).max() > sys.float_info.max:
                    raise InputError(f"the column {name!r} has a number that is too large")
                if float in kinds or values.dtype.kind not in "bi":
                    fields[name] = np.where(gaps, np.nan, values.astype(float))
                else:
                    values = values.astype(np.uint8) if kinds == {bool} else values
                    fields[name] = np.ma.masked_array(values, gaps) if gaps.any() else values
        return fields


def data_of(table: ZoneTable, request: Request) -> MeshData:
    """Return the mesh of a table, with its columns of numbers as fields."""
    if not len(table.shapes):
        raise InputError("it has no zones")
    lonlat = is_geographic(table.crs)
    mesh = Mesh._of(zone_geometry(list(table.shapes), lonlat, table.labels()))
    mesh._geometry.topology.may_overlap = True
    layout = replace(
        Layout.on_sphere() if lonlat else Layout.plain(2), zones=replace(table, mesh=mesh)
    )
    if table.crs is not None and not lonlat:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of parameters that CF lacks; the text has them all.
            about = table.crs.to_cf()
        metres = table.crs.axis_info[0].unit_conversion_factor
        layout = replace(layout, crs=about, length_unit="m" if metres == 1 else f"{metres!r} m")
    fields = table.fields() if request.with_fields else {}
    blocks, notes, files = request.blocks, tuple(request.notes), tuple(request.files)
    data = MeshData(mesh, fields, {}, {}, (), None, blocks, notes, layout, files)
    if request.sphere and not lonlat:
        from isomass.files.zones.placing import on_sphere

        return on_sphere(data)
    return data


def flat_columns(
    fields: Mapping[str, np.ndarray], labels: Mapping[str, Sequence[Sequence[str]]] | None = None
) -> Fields:
    """Return a column for each field, or for each of its steps and levels, as `name_label`.

    `labels` has for some fields a list for each leading axis. Other axes are counted from 0.
    """
    columns: Fields = {name: values for name, values in fields.items() if values.ndim == 1}
    flat: Fields = {}
    for name, values in fields.items():
        stack = values.shape[:-1]
        axes = (labels or {}).get(name) or [list(map(str, range(count))) for count in stack]
        for index in np.ndindex(stack):
            parts = [axis[k] for axis, k in zip(axes, index, strict=True) if len(axis) > 1]
            label = "_".join([name, *parts])
            if stack and (label in flat or label in columns):
                label = unique(label, {*columns, *flat})
            flat[label] = values[index]
    return flat
