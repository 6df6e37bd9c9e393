"""Writing netCDF: UGRID for any 1D or 2D mesh, and CF for a rectilinear grid."""

import errno
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from isomass.files.contents import unique
from isomass.files.data import Fields, Layout
from isomass.files.netcdf.variables import LOCK, TRUE_NAME
from isomass.files.ragged import padded
from isomass.mesh.cells import Cells
from isomass.support.arrays import Floats

Dims = tuple[str, ...]
Numbers = np.ndarray | np.int32
Attributes = Mapping[str, object]
Fill = float | None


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
    table = padded(cells, -1)
    with _created(path, "CF-1.11 UGRID-1.0", layout) as (dataset, mapping):
        for name, size in zip((nodes, rows, columns), (len(points), *table.shape), strict=True):
            dataset.createDimension(name, size)
        topology = {
            "cf_role": "mesh_topology",
            "topology_dimension": np.int32(dim),
            "node_dimension": nodes,
            "node_coordinates": f"{mesh}_node_x {mesh}_node_y",
            f"{place}_dimension": rows,
            f"{place}_node_connectivity": f"{mesh}_{place}_nodes",
        }
        _add(dataset, mesh, (), np.int32(0), topology)
        for letter, values in zip("xy", level.in_space(points).T, strict=False):
            about = _about_axis(letter, layout) | mapping
            _add(dataset, f"{mesh}_node_{letter}", (nodes,), values, about)
        role = {"cf_role": f"{place}_node_connectivity", "start_index": np.int32(0)}
        fill = -1 if dim > 1 else None
        _add(dataset, f"{mesh}_{place}_nodes", (rows, columns), table, role, fill)
        shared = {"mesh": mesh, **mapping}
        _add_fields(dataset, fields, (rows,), units, {**shared, "location": place})
        _add_fields(dataset, point_fields, (nodes,), units, {**shared, "location": "node"})


def write_raster(
    path: Path, axes: tuple[Floats, ...], layout: Layout, fields: Fields, units: Mapping[str, str]
) -> None:
    """Write the grid with these cell edges. Unless the layout has an order, x varies fastest."""
    order = layout.order or tuple(reversed(range(len(axes))))
    with _created(path, "CF-1.11", layout) as (dataset, mapping):
        dataset.createDimension("ends", 2)
        for letter, edges in zip("xyz", axes, strict=False):
            dataset.createDimension(letter, len(edges) - 1)
            pairs = np.column_stack([edges[:-1], edges[1:]])
            about = {"axis": letter.upper(), "bounds": f"{letter}_bounds"}
            _add(
                dataset, letter, (letter,), pairs.mean(axis=1), about | _about_axis(letter, layout)
            )
            _add(dataset, about["bounds"], (letter, "ends"), pairs, {})
        last = range(-len(axes), 0)
        stored = {n: np.moveaxis(v, [last[k] for k in order], last) for n, v in fields.items()}
        _add_fields(dataset, stored, tuple("xyz"[k] for k in order), units, mapping)


@contextmanager
def _created(
    path: Path, conventions: str, layout: Layout
) -> Iterator[tuple[Dataset, dict[str, str]]]:
    """Yield a new dataset, and the attributes that tie a variable to its map projection."""
    try:
        with LOCK, Dataset(path.resolve(), "w") as dataset:
            dataset.Conventions = conventions
            if layout.crs:
                _add(dataset, "crs", (), np.int32(0), layout.crs)
            yield dataset, {"grid_mapping": "crs"} if layout.crs else {}
    except RuntimeError as error:  # How the library reports a full disk.
        raise OSError(errno.EIO, str(error)) from error


def _about_axis(letter: str, layout: Layout) -> dict[str, str]:
    about = {"standard_name": f"projection_{letter}_coordinate"} if letter != "z" else {}
    return about | ({"units": layout.length_unit} if layout.length_unit else {})


def _add(
    dataset: Dataset, name: str, dims: Dims, values: Numbers, about: Attributes, fill: Fill = None
) -> None:
    variable = dataset.createVariable(name, values.dtype, dims, fill_value=fill or False)
    variable.setncatts(about)
    variable[...] = values


def _add_fields(
    dataset: Dataset, fields: Fields, dims: Dims, units: Mapping[str, str], shared: Attributes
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
        values, fill = _with_fill(values)
        _add(dataset, legal, (*leading, *dims), values, about, fill)


def _with_fill(values: np.ndarray) -> tuple[np.ndarray, Fill]:
    """Return the values and a fill value. Integers with gaps are widened to make room for one."""
    if values.dtype.kind == "f":
        return values, np.nan
    if not np.ma.is_masked(values):
        return values, None
    bits = 32 if values.itemsize < 4 else 64
    return values.astype(f"int{bits}"), -(2 ** (bits - 1))
