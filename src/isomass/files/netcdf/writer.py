"""Writing netCDF: UGRID for any 1D or 2D mesh, and CF for a rectilinear grid."""

import errno
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from netCDF4 import Dataset, default_fillvals

from isomass.files.contents import unique
from isomass.files.data import Fields, Layout
from isomass.files.netcdf.fields import TRUE_NAME
from isomass.files.netcdf.lock import library_lock
from isomass.files.ragged import padded
from isomass.mesh.cells import Cells
from isomass.support.arrays import Floats

Dims = tuple[str, ...]
Numbers = np.ndarray | np.int32
Attributes = Mapping[str, object]
Fill = float | None

_NO_FIELD = {"cdi": "ignore"}  # Else CDO takes a part of the mesh that no field names for a field.


def write_ugrid(
    path: Path,
    points: Floats,
    cells: Cells,
    layout: Layout,
    fields: Fields,
    point_fields: Fields,
    units: Mapping[str, str],
) -> None:
    """Write a mesh of edges or faces. The last axis of each field runs over cells or points."""
    dim = points.shape[1]
    level = Layout.plain(dim) if layout.axes[:, 2].any() else layout  # UGRID has only x and y.
    mesh, place = f"mesh{dim}d", "edge" if dim == 1 else "face"
    nodes, rows, columns = f"{mesh}_nNodes", f"{mesh}_n{place.title()}s", f"{mesh}_nMax_nodes"
    places = level.in_space(points)[:, :2]
    table, centres = _anticlockwise(places, cells)
    last = table[np.arange(len(table)), np.diff(cells.offsets) - 1]
    corners = np.where(table < 0, last[:, None], table)  # CF and CDO repeat the last corner.
    directions = np.eye(2, 3) if level is layout else layout.axes[[0, -1]]
    with _created(path, "CF-1.11 UGRID-1.0", layout) as (dataset, mapping):
        for name, size in zip((nodes, rows, columns), (len(points), *table.shape), strict=True):
            dataset.createDimension(name, size)
        at_nodes, at_cells = (f"{mesh}_{each}_x {mesh}_{each}_y" for each in ("node", place))
        topology = {
            "cf_role": "mesh_topology",
            "topology_dimension": np.int32(dim),
            "node_dimension": nodes,
            "node_coordinates": at_nodes,
            f"{place}_dimension": rows,
            f"{place}_node_connectivity": f"{mesh}_{place}_nodes",
            f"{place}_coordinates": at_cells,
        }
        _add(dataset, mesh, (), np.int32(0), topology)
        for k, letter in enumerate("xy"):
            # CDO takes no variable for a coordinate unless it has a unit.
            about = _about_axis(letter, layout.unit_along(directions[k]) or "1") | mapping
            unused = {} if point_fields else _NO_FIELD
            _add(dataset, f"{mesh}_node_{letter}", (nodes,), places[:, k], about | unused)
            name = f"{mesh}_{place}_{letter}"
            _add(dataset, name, (rows,), centres[:, k], about | {"bounds": f"{name}_bounds"})
            _add(dataset, f"{name}_bounds", (rows, columns), places[corners, k], {})
        role = {"cf_role": f"{place}_node_connectivity", "start_index": np.int32(0)}
        fill = -1 if dim > 1 else None
        _add(dataset, f"{mesh}_{place}_nodes", (rows, columns), table, role | _NO_FIELD, fill)
        shared = {"mesh": mesh, **mapping}
        on_cells = {**shared, "location": place, "coordinates": at_cells}
        _add_fields(dataset, fields, (rows,), units, on_cells, layout.amounts)
        on_nodes = {**shared, "location": "node", "coordinates": at_nodes}
        _add_fields(dataset, point_fields, (nodes,), units, on_nodes)


def _anticlockwise(points: Floats, cells: Cells) -> tuple[np.ndarray, Floats]:
    """Return the cells turning anticlockwise, as a table padded with -1, and their centroids."""
    table, sizes = padded(cells, -1), np.diff(cells.offsets)[:, None]
    first = points[table[:, 0]]
    areas, moments = np.zeros(len(table)), np.zeros_like(first)
    for k in range(2, table.shape[1]):
        rows = np.flatnonzero(sizes[:, 0] > k)
        a, b = (points[table[rows, j]] - first[rows] for j in (k - 1, k))
        twice = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        areas[rows] += twice
        moments[rows] += twice[:, None] * (a + b) / 3
    centres = np.add.reduceat(points[cells.nodes], cells.offsets[:-1]) / sizes
    solid, turned = areas != 0, areas < 0
    centres[solid] = first[solid] + moments[solid] / areas[solid, None]
    columns = np.arange(table.shape[1])
    back = np.where(columns < sizes[turned], -columns % sizes[turned], columns)
    table[turned] = np.take_along_axis(table[turned], back, axis=1)
    return table, centres


def write_raster(
    path: Path, axes: tuple[Floats, ...], layout: Layout, fields: Fields, units: Mapping[str, str]
) -> None:
    """Write the grid with these cell edges. Unless the layout has an order, x varies fastest."""
    order = layout.order or tuple(reversed(range(len(axes))))
    letters = "z" if len(axes) == 1 and layout.positive else "xyz"
    with _created(path, "CF-1.11", layout) as (dataset, mapping):
        dataset.createDimension("ends", 2)
        for letter, edges, direction in zip(letters, axes, layout.axes, strict=False):
            dataset.createDimension(letter, len(edges) - 1)
            pairs = np.column_stack([edges[:-1], edges[1:]])
            about = {"axis": letter.upper(), "bounds": f"{letter}_bounds"}
            about |= _about_axis(letter, layout.unit_along(direction))
            about |= {"positive": layout.positive} if letter == "z" and layout.positive else {}
            _add(dataset, letter, (letter,), pairs.mean(axis=1), about)
            _add(dataset, about["bounds"], (letter, "ends"), pairs, {})
        last = range(-len(axes), 0)
        stored = {n: np.moveaxis(v, [last[k] for k in order], last) for n, v in fields.items()}
        _add_fields(
            dataset, stored, tuple(letters[k] for k in order), units, mapping, layout.amounts
        )


@contextmanager
def _created(
    path: Path, conventions: str, layout: Layout
) -> Iterator[tuple[Dataset, dict[str, str]]]:
    """Yield a new dataset, and the attributes that tie a variable to its map projection."""
    try:
        with library_lock(), Dataset(path.resolve(), "w") as dataset:
            dataset.Conventions = conventions
            if layout.crs:
                # GDAL's GeoTransform places the cells of the grid that was read, and no others.
                about = {key: value for key, value in layout.crs.items() if key != "GeoTransform"}
                _add(dataset, "crs", (), np.int32(0), about)
            yield dataset, {"grid_mapping": "crs"} if layout.crs else {}
    except RuntimeError as error:  # How the library reports a full disk.
        raise OSError(errno.EIO, str(error)) from error


def _about_axis(letter: str, unit: str) -> dict[str, str]:
    about = {"standard_name": f"projection_{letter}_coordinate"} if letter != "z" else {}
    return about | ({"units": unit} if unit else {})


def _add(
    dataset: Dataset, name: str, dims: Dims, values: Numbers, about: Attributes, fill: Fill = None
) -> None:
    variable = dataset.createVariable(
        name, values.dtype, dims, fill_value=False if fill is None else fill
    )
    variable.setncatts(about)
    variable.set_auto_maskandscale(False)
    variable[...] = values


def _add_fields(
    dataset: Dataset,
    fields: Fields,
    dims: Dims,
    units: Mapping[str, str],
    shared: Attributes,
    amounts: Collection[str] = (),
) -> None:
    for name, values in fields.items():
        leading: list[str] = []
        for size in values.shape[: -len(dims)]:
            leading.append(unique(f"components_{size}", [*leading, *dataset.variables]))
            if leading[-1] not in dataset.dimensions:
                dataset.createDimension(leading[-1], size)
        legal = re.sub(r"^[^\w\x80-\U0010ffff]|[/\x7f]| $", "_", unicodedata.normalize("NFC", name))
        legal = legal.encode()[:200].decode(errors="ignore").rstrip()
        legal = unique(legal, {*dataset.variables, *dataset.dimensions})
        about = {**shared, **({TRUE_NAME: name} if legal != name else {})}
        if units.get(name):
            about["units"] = units[name]
        if name in amounts:
            dim = 2 if shared.get("location") == "face" else len(dims)
            about["cell_methods"] = (f"{dims[0]}: sum", "area: sum", "area: z: sum")[dim - 1]
        values, fill = _with_fill(values)
        _add(dataset, legal, (*leading, *dims), values, about, fill)


def _with_fill(values: np.ndarray) -> tuple[np.ndarray, Fill]:
    """Return the values with their gaps filled, and a fill value that no valid one equals.

    Integers with no gaps need none, unless they hold the default that readers would assume.
    """
    if values.dtype.kind == "f":
        return values, np.nan
    valid, default = np.ma.compressed(values), default_fillvals[values.dtype.str[1:]]
    if valid.size == values.size and (values.itemsize == 1 or not (valid == default).any()):
        return np.ma.getdata(values), None
    # xarray and CDO compare as doubles, so the choices are integers that a double holds.
    limits, taken = np.iinfo(values.dtype), np.unique(valid.astype(float))
    stride = 2 ** max(limits.bits - 53, 0)
    choices = range(limits.min, limits.max + 1, stride)[:: 1 if limits.min else -1]
    choices = choices[: len(taken) + 1]
    doubles = choices.start + choices.step * np.arange(len(choices), dtype=float)
    free = np.flatnonzero(~np.isin(doubles, taken))
    if not len(free):
        return _with_fill(values.astype(f"i{2 * values.itemsize}"))
    return np.ma.filled(values, choices[free[0]]), choices[free[0]]
