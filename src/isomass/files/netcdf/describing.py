"""The variables that describe a mesh in a dataset, apart from any file that will hold them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from isomass.support.arrays import Floats

Dims = tuple[str, ...]
Attributes = Mapping[str, object]

_NO_FIELD = {"cdi": "ignore"}  # Else CDO takes a part of the mesh that no field names for a field.


class Entry(NamedTuple):
    """A variable to be written. `fill` is its `_FillValue`, if it needs one."""

    dims: Dims
    values: np.ndarray | np.int32
    attrs: Attributes
    fill: float | None = None


@dataclass(frozen=True, eq=False)
class Description:
    """A mesh's variables by name, and the dimensions and attributes of the fields on it.

    `fill` stands for a missing real.
    """

    conventions: str
    variables: dict[str, Entry]
    dims: Dims
    on_cells: Attributes
    point_dims: Dims = ()
    on_points: Attributes = field(default_factory=dict)
    fill: float = np.nan


def describe_ugrid(
    dim: int,
    points: Floats,
    table: np.ndarray,
    centres: Floats,
    axes: Mapping[str, Attributes],
    mapping: Attributes,
    point_fields: bool,
) -> Description:
    """Describe edges or faces, given as a table padded with -1, in UGRID and in CF at once.

    `axes` has the attributes of the two coordinates, by the endings of their names.
    """
    mesh, place = f"mesh{dim}d", "edge" if dim == 1 else "face"
    nodes, rows, columns = f"{mesh}_nNodes", f"{mesh}_n{place.title()}s", f"{mesh}_nMax_nodes"
    at_nodes, at_cells = (" ".join(f"{mesh}_{on}_{k}" for k in axes) for on in ("node", place))
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": np.int32(dim),
        "node_dimension": nodes,
        "node_coordinates": at_nodes,
        f"{place}_dimension": rows,
        f"{place}_node_connectivity": f"{mesh}_{place}_nodes",
        f"{place}_coordinates": at_cells,
    }
    variables, corners = {mesh: Entry((), np.int32(0), topology)}, with_last_repeated(table)
    for k, (ending, given) in enumerate(axes.items()):
        about, name = {**given, **mapping}, f"{mesh}_{place}_{ending}"
        unused = {} if point_fields else _NO_FIELD
        variables[f"{mesh}_node_{ending}"] = Entry((nodes,), points[:, k], about | unused)
        variables[name] = Entry((rows,), centres[:, k], about | {"bounds": f"{name}_bounds"})
        variables[f"{name}_bounds"] = Entry((rows, columns), points[corners, k], {})
    role = {"cf_role": f"{place}_node_connectivity", "start_index": np.int32(0)} | _NO_FIELD
    variables[f"{mesh}_{place}_nodes"] = Entry(
        (rows, columns), table, role, -1 if dim > 1 else None
    )
    on_cells = {"mesh": mesh, **mapping, "location": place, "coordinates": at_cells}
    on_nodes = {"mesh": mesh, **mapping, "location": "node", "coordinates": at_nodes}
    return Description("CF-1.11 UGRID-1.0", variables, (rows,), on_cells, (nodes,), on_nodes)


def with_last_repeated(table: np.ndarray) -> np.ndarray:
    """Return a table with each row's last corner in place of its -1, as CF and CDO want it."""
    last = table[np.arange(len(table)), (table >= 0).sum(axis=1) - 1]
    return np.where(table < 0, last[:, None], table)


def describe_axis(name: str, dim: str, edges: Floats, about: Attributes) -> dict[str, Entry]:
    """Describe the centres between these edges, and their bounds."""
    pairs, bounds = np.column_stack([edges[:-1], edges[1:]]), f"{name}_bounds"
    return {
        name: Entry((dim,), pairs.mean(axis=1), {**about, "bounds": bounds}),
        bounds: Entry((dim, "ends"), pairs, {}),
    }


def about_length(letter: str, unit: str) -> dict[str, str]:
    """Return the attributes of a coordinate of a flat mesh."""
    about = {"standard_name": f"projection_{letter}_coordinate"} if letter != "z" else {}
    return about | ({"units": unit} if unit else {})


def describe_mapping(crs: Attributes) -> tuple[dict[str, Entry], dict[str, str]]:
    """Return the variable of a grid mapping, if any, and the attribute that ties others to it."""
    if not crs:
        return {}, {}
    # GDAL's GeoTransform places the cells of the grid that was read, and no others.
    about = {key: value for key, value in crs.items() if key != "GeoTransform"}
    return {"crs": Entry((), np.int32(0), about)}, {"grid_mapping": "crs"}
