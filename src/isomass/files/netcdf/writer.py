"""Writing netCDF: UGRID for any 1D or 2D mesh, and CF for a grid."""

import errno
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from netCDF4 import Dataset, default_fillvals

from isomass.files.contents import unique
from isomass.files.data import Fields, Layout, stored_order
from isomass.files.netcdf.describing import (
    Attributes,
    Description,
    Dims,
    Entry,
    about_length,
    describe_axis,
    describe_mapping,
    describe_ugrid,
)
from isomass.files.netcdf.describing_sphere import describe_sphere
from isomass.files.netcdf.fields import TRUE_NAME
from isomass.files.netcdf.leading import Leading
from isomass.files.netcdf.lock import library_lock
from isomass.files.ragged import padded, reverse_rows
from isomass.mesh import Mesh
from isomass.mesh.cells import Cells
from isomass.support.arrays import Floats

Fill = float | None

CMIP_FILL = 1e20  # NCO, which climate data often pass through, cannot take NaN as a fill value.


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
    description = describe_flat(points, cells, layout, bool(point_fields))
    _write(path, description, fields, point_fields, units, layout)


def describe_flat(points: Floats, cells: Cells, layout: Layout, point_fields: bool) -> Description:
    """Describe a flat mesh of edges or faces in UGRID."""
    dim = points.shape[1]
    level = Layout.plain(dim) if layout.axes[:, 2].any() else layout  # UGRID has only x and y.
    places = level.in_space(points)[:, :2]
    table, centres = _anticlockwise(places, cells)
    directions = np.eye(2, 3) if level is layout else layout.axes[[0, -1]]
    # CDO takes no variable for a coordinate unless it has a unit.
    axes = {
        letter: about_length(letter, layout.unit_along(direction) or "1")
        for letter, direction in zip("xy", directions, strict=True)
    }
    mapping, tie = describe_mapping(layout.crs)
    description = describe_ugrid(dim, places, table, centres, axes, tie, point_fields)
    description.variables.update(mapping)
    return description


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
    solid = areas != 0
    centres[solid] = first[solid] + moments[solid] / areas[solid, None]
    reverse_rows(table, areas < 0)
    return table, centres


def write_raster(
    path: Path, axes: tuple[Floats, ...], layout: Layout, fields: Fields, units: Mapping[str, str]
) -> None:
    """Write the grid with these cell edges. Unless the layout has an order, x varies fastest."""
    order = layout.order or tuple(reversed(range(len(axes))))
    _write(path, describe_raster(axes, layout, order), _in_order(fields, order), {}, units, layout)


def describe_raster(
    axes: tuple[Floats, ...], layout: Layout, order: tuple[int, ...]
) -> Description:
    """Describe the flat grid with these cell edges in CF, with its axes in this order."""
    letters = "z" if len(axes) == 1 and layout.positive else "xyz"
    variables, tie = describe_mapping(layout.crs)
    for letter, edges, direction in zip(letters, axes, layout.axes, strict=False):
        about = {"axis": letter.upper(), **about_length(letter, layout.unit_along(direction))}
        about |= {"positive": layout.positive} if letter == "z" and layout.positive else {}
        variables |= describe_axis(letter, letter, edges, about)
    return Description("CF-1.11", variables, tuple(letters[k] for k in order), tie)


def write_sphere(
    path: Path,
    mesh: Mesh,
    layout: Layout,
    fields: Fields,
    point_fields: Fields,
    units: Mapping[str, str],
) -> None:
    """Write a mesh on the sphere. Fields end in its shape."""
    description = replace(describe_sphere(mesh, layout, bool(point_fields)), fill=CMIP_FILL)
    fields = _in_order(fields, stored_order(mesh, layout))
    if len(description.dims) < len(mesh.shape):
        fields = {name: values.reshape(*values.shape[:-2], -1) for name, values in fields.items()}
    _write(path, description, fields, point_fields, units, layout)


def _in_order(fields: Fields, order: tuple[int, ...]) -> Fields:
    last = range(-len(order), 0)
    return {n: np.moveaxis(v, [last[k] for k in order], last) for n, v in fields.items()}


def _write(
    path: Path,
    description: Description,
    fields: Fields,
    point_fields: Fields,
    units: Mapping[str, str],
    layout: Layout,
) -> None:
    fill, leading = description.fill, (layout.leading or Leading()).beside(description, fields)
    variables = description.variables | leading.variables
    with created(path, variables, {"Conventions": description.conventions}) as dataset:
        shared = description.on_cells
        _add_fields(dataset, fields, description.dims, units, shared, fill, layout.amounts, leading)
        _add_fields(
            dataset, point_fields, description.point_dims, units, description.on_points, fill
        )


@contextmanager
def created(path: Path, variables: Mapping[str, Entry], attrs: Attributes) -> Iterator[Dataset]:
    """Yield a new file that holds these variables and attributes, for more to be added."""
    try:
        with library_lock(), Dataset(path.resolve(), "w") as dataset:
            dataset.setncatts(attrs)
            for name, entry in variables.items():
                _add(dataset, name, entry)
            yield dataset
    except RuntimeError as error:  # How the library reports a full disk.
        raise OSError(errno.EIO, f"{error}; the disk may be full") from error


def _add(dataset: Dataset, name: str, entry: Entry) -> None:
    dims, values, about, fill = entry
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in dataset.dimensions:
            dataset.createDimension(dim, size)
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
    real_fill: float,
    amounts: Collection[str] = (),
    named: Leading | None = None,
) -> None:
    for name, values in fields.items():
        leading: list[str] = []
        own = iter(named.dims.get(name, ()) if named else ())
        for size in values.shape[: -len(dims)]:
            plain = unique(f"components_{size}", [*leading, *dataset.variables])
            leading.append(next(own, plain))
            if leading[-1] not in dataset.dimensions:
                dataset.createDimension(leading[-1], size)
        legal = unique(legal_name(name), {*dataset.variables, *dataset.dimensions})
        about = {**shared, **({TRUE_NAME: name} if legal != name else {})}
        if named and (coordinates := named.coordinates_along(leading)):
            about["coordinates"] = " ".join(
                [*coordinates, str(about.get("coordinates", ""))]
            ).strip()
        if units.get(name):
            about["units"] = units[name]
        if name in amounts:
            dim = 2 if shared.get("location") == "face" or dims == ("cell",) else len(dims)
            about["cell_methods"] = (f"{dims[0]}: sum", "area: sum", "area: z: sum")[dim - 1]
        values, fill = _with_fill(values, real_fill)
        _add(dataset, legal, Entry((*leading, *dims), values, about, fill))


def legal_name(name: str) -> str:
    """Return a name with `_` in place of each character that netCDF forbids."""
    legal = re.sub(r"^[^\w\x80-\U0010ffff]|[/\x7f]| $", "_", unicodedata.normalize("NFC", name))
    return legal.encode()[:200].decode(errors="ignore").rstrip()


def _with_fill(values: np.ndarray, real_fill: float = np.nan) -> tuple[np.ndarray, Fill]:
    """Return the values with their gaps filled, and a fill value that no valid one equals.

    Integers with no gaps need none, unless they hold the default that readers would assume.
    """
    if values.dtype.kind == "f":
        if np.isnan(real_fill) or np.isclose(values, real_fill, rtol=1e-6).any():
            return values, np.nan
        return np.where(np.isnan(values), real_fill, values), real_fill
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
