"""Reading CF netCDF grids in projected coordinates: rectilinear, curvilinear or of polygons."""

import itertools
import re

import numpy as np
from netCDF4 import Dataset, Variable

from isomass.errors import InputError
from isomass.files.contents import Contents, GridPart, Part
from isomass.files.netcdf import variables as cf
from isomass.files.ragged import table_cells
from isomass.files.request import Request

_NAMES = {
    "X": re.compile(r"x[ct]?|x_\w+|easting|east"),
    "Y": re.compile(r"y[ct]?|y_\w+|northing|north"),
    "Z": re.compile(r"z[ct]?|z_\w+"),
}
_LENGTH = re.compile(r"|1|[kcm]?m|(kilo)?met(er|re)s?|ft|feet|foot")


def read_grid(dataset: Dataset, request: Request) -> Contents:
    """Read the grid that carries the most variables, or the one that is asked for."""
    grids = _grids(dataset)
    axes = grids[request.choose_mesh([",".join(axis.name for axis in grid) for grid in grids])]
    dims, variables = _dimensions(axes), _variables(dataset, axes)
    length_unit = cf.unit_of(axes[0])
    crs = cf.projection(dataset, variables, length_unit)
    units: dict[str, str] = {}
    fields = cf.read_fields(variables, dims, cf.time_index(dataset, variables, request), units)
    stored = [name for name in (variables[0].dimensions if variables else ()) if name in dims]
    bounds = [dataset.variables.get(cf.attribute(axis, "bounds")) for axis in axes]
    if any(each is None for each in bounds):
        request.note("the grid has no cell bounds: its edges are taken midway between centres")

    cells: GridPart | list[Part]
    if len(dims) == len(axes) and axes[0].ndim == 1:
        edges = [_edges(axis, each) for axis, each in zip(axes, bounds, strict=True)]
        order = tuple(dims.index(name) for name in stored or dims[::-1])
        cells = GridPart(edges + [np.zeros(1)] * (3 - len(edges)), order, fields)
    elif all(each is not None for each in bounds):
        cells = [_polygons(bounds)]
        for name, values in fields.items():
            cells[0].fields[name] = values.reshape(*values.shape[: -len(dims)], -1)
    else:
        cells = GridPart(np.stack([_between(axis) for axis in axes], axis=-1), (0, 1), fields)
    return Contents(cells, units, length_unit, crs)


def _grids(dataset: Dataset) -> list[list[Variable]]:
    """Return each set of coordinates that spans a grid, the best first."""
    limits = {cf.attribute(variable, "bounds") for variable in dataset.variables.values()}
    numeric = [
        variable
        for name, variable in dataset.variables.items()
        if name not in limits and variable.size and getattr(variable.dtype, "kind", "S") in "iuf"
    ]
    x, y, z = ([each for each in numeric if _axis(each) == letter] for letter in "XYZ")
    z = [each for each in z if each.ndim == 1 and _LENGTH.fullmatch(cf.unit_of(each).lower())]
    z = [each for each in z if each.size > 1 or cf.attribute(each, "bounds")]
    grids = [list(pair) for pair in itertools.product(x, y) if _span_cells(dataset, *pair)]
    solids = [[*grid, up] for grid in grids for up in z if grid[0].shape == grid[0].shape[:1]]
    grids = [grid for grid in solids if len(_dimensions(grid)) == 3] + grids

    angles = [each for each in numeric if each.ndim and _is_place(each) and cf.is_angle(each)]
    # Beside longitude and latitude, a bare x and y merely count the cells.
    if len(angles) > 1 or any(map(cf.unit_of, angles)):
        grids = [grid for grid in grids if _is_measured(grid[0])]
    if angles and not grids:
        raise cf.angle_error(angles[0])
    grids = grids or [[each] for each in x + y + z if each.dimensions == (each.name,)]
    if not grids:
        raise InputError(
            "it holds no mesh: it is not Exodus, has no UGRID topology, and has no coordinate "
            "variables named x and y or marked with axis = 'X' and 'Y'"
        )
    counts = [len(_variables(dataset, grid)) for grid in grids]
    ranked = sorted(zip(counts, grids, strict=True), key=lambda pair: -pair[0])
    best, names = ranked[0][1], {axis.name for axis in ranked[0][1]}
    others = [grid for count, grid in ranked[1:] if count or {a.name for a in grid} < names]
    return [best, *others]


def _axis(variable: Variable) -> str:
    """Return "X", "Y" or "Z" for a projected coordinate, and "" for any other variable."""
    if variable.ndim not in (1, 2) or cf.is_angle(variable):
        return ""
    if marked := re.fullmatch(
        r"projection_(.)_coordinate", cf.attribute(variable, "standard_name")
    ):
        return marked[1].upper()
    if letter := cf.attribute(variable, "axis"):
        return letter.upper()
    name = variable.name.lower()
    plausible = variable.dimensions == (variable.name,) or "_" not in name
    letters = (letter for letter, form in _NAMES.items() if form.fullmatch(name))
    return next(letters, "") if plausible else ""


def _is_place(variable: Variable) -> bool:
    """Return whether a variable in degrees is a position, and not a direction or a temperature."""
    name = cf.attribute(variable, "standard_name") or variable.name
    return (
        cf.names_an_angle(re.sub("(?<=lon|lat)(?=[A-Z])", "_", name))
        or variable.dimensions == (variable.name,)
        or bool(re.fullmatch(r"degrees?_?(east|north|e|n)", cf.unit_of(variable).lower()))
    )


def _is_measured(axis: Variable) -> bool:
    return cf.unit_of(axis) not in ("", "1") or "projection" in cf.attribute(axis, "standard_name")


def _span_cells(dataset: Dataset, x: Variable, y: Variable) -> bool:
    if x.dimensions != y.dimensions:
        return x.ndim == y.ndim == 1
    return x.ndim == 2 or all(cf.attribute(axis, "bounds") in dataset.variables for axis in (x, y))


def _dimensions(axes: list[Variable]) -> list[str]:
    return list(dict.fromkeys(name for axis in axes for name in axis.dimensions))


def _variables(dataset: Dataset, axes: list[Variable]) -> list[Variable]:
    return cf.data_variables(dataset, _dimensions(axes), [axis.name for axis in axes])


def _edges(axis: Variable, bounds: Variable | None) -> np.ndarray:
    """Return the cell edges along an axis, which may descend."""
    if bounds is None:
        return _between(axis)
    pairs = np.sort(cf.coordinates_of(bounds), axis=-1)
    if pairs.shape != (axis.size, 2):
        raise InputError(f"the bounds {bounds.name!r} must hold two numbers for each cell")
    starts, ends = (pairs[:, ::-1] if pairs[-1, 0] < pairs[0, 0] else pairs).T
    slack = 1e-4 * np.abs(ends - starts).min() + 2 * np.spacing(np.abs(pairs).max())
    if (np.abs(starts[1:] - ends[:-1]) > slack).any():
        raise InputError(f"the cells in {bounds.name!r} leave gaps or overlap: they must abut")
    return np.append(starts, ends[-1])


def _between(axis: Variable) -> np.ndarray:
    """Return the nodes midway between the centres, and half a cell beyond the outermost."""
    nodes = cf.coordinates_of(axis).astype(float)
    if min(nodes.shape) < 2:
        raise InputError(f"{axis.name!r} has one cell and no bounds, so its width is unknown")
    for _ in range(nodes.ndim):
        wider = np.concatenate([2 * nodes[:1] - nodes[1:2], nodes, 2 * nodes[-1:] - nodes[-2:-1]])
        nodes = ((wider[:-1] + wider[1:]) / 2).T
    return nodes


def _polygons(bounds: list[Variable]) -> Part:
    """Return a polygon for each row of corners. A row may end in fill values."""
    corners = np.stack([cf.coordinates_of(each) for each in bounds], axis=-1)
    corners = corners.reshape(-1, *corners.shape[-2:])
    used = ~np.isnan(corners).any(axis=-1)
    numbers = np.arange(used.size).reshape(used.shape)
    return Part(corners.reshape(-1, 2), table_cells(numbers, used), 2)
