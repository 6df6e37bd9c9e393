"""Finding a CF grid. Those in lengths are built here: rectilinear, curvilinear or of polygons."""

import itertools
from collections import Counter

from isomass.errors import InputError
from isomass.files.contents import GridPart, Part
from isomass.files.data import listed, metres_in
from isomass.files.netcdf import cf_cells
from isomass.files.netcdf import coordinates as cf
from isomass.files.netcdf.angles import Pair, pairs_in
from isomass.files.netcdf.cf_sphere import find_on_sphere
from isomass.files.netcdf.domain import ELSEWHERE, Domain, data_variables, spans
from isomass.files.netcdf.healpix import find_healpix
from isomass.files.netcdf.projections import grid_mapping, is_in_degrees
from isomass.files.netcdf.times import time_axes
from isomass.files.netcdf.view import Variable, View
from isomass.files.request import Request
from isomass.files.sphere.edges import abut

Axes = list[Variable]

_MOST_GRIDS = 10_000  # Of combinations of x, y and z.


def find_grid(view: View, request: Request) -> Domain:
    """Return the grid that carries the most variables, or the one that is asked for."""
    data = data_variables(view)
    grids = _grids(view, data)
    if not grids or (request.healpix and len(grids[0]) == 1):
        return _not_flat(view, data, request)
    if len(grids[0]) > 1 and is_in_degrees(view, [*grids[0], *data], grids[0]):
        return find_on_sphere(view, request, pairs_in(view) or [Pair(*grids[0][:2])])
    if request.sphere and pairs_in(view) and not grid_mapping(view, [*grids[0], *data], grids[0]):
        return find_on_sphere(view, request)
    axes = grids[request.choose_mesh([",".join(axis.name for axis in grid) for grid in grids])]
    dims = _dimensions(axes)
    if len(axes) == 1:
        _doubt_line(view, axes[0], data, request)
    elif not cf.axis_of(axes[0], listed=True):
        request.note(f"nothing says which is x: took {axes[0].name!r}, and {axes[1].name!r} as y")
    if not _is_measured(axes[0]) and (cause := _elsewhere(view, data)):
        request.note(f"its axes may merely count the cells of a mesh in another file ({cause})")
    bounds = [_bounds(view, axis) for axis in axes]
    present = [each for each in bounds if each]
    if len(present) < len(axes):
        request.note("the grid has no cell bounds: its edges are taken midway between centres")

    cells: GridPart | Part
    if len(dims) == len(axes) and axes[0].ndim == 1:
        stored = next((each.dims for each in data if spans(each, dims)), dims[::-1])
        order = tuple(dims.index(name) for name in stored if name in dims)
        pairs = [cf_cells.intervals(*each) for each in zip(axes, bounds, strict=True)]
        if broken := [a.name for a, p in zip(axes, pairs, strict=True) if not abut(p)]:
            request.note(
                f"the cells along {listed(broken)} leave gaps, so the mesh is a list of cells in "
                "the file's order, and not a grid"
            )
            cells, dims = cf_cells.boxes(pairs, order), tuple(dims[k] for k in order)
        else:
            cells = cf_cells.rectilinear(pairs, order)
    elif len(present) == len(axes):
        cells = cf_cells.polygons(present, dims)
    else:
        cells, present = cf_cells.curvilinear(axes, dims), []
    return Domain(cells, dims, axes, frozenset(each.name for each in axes + present))


def _not_flat(view: View, data: list[Variable], request: Request) -> Domain:
    """Return the grid on the sphere. Raises InputError, with what is missing, if there is none."""
    pairs = pairs_in(view)
    if not (pairs or request.healpix):
        _refuse_if_elsewhere(view, data)
    listing = all(len(pair.dims) == 1 and not _bounds(view, pair.lon) for pair in pairs)
    if (not pairs or (listing and request.healpix)) and (pixels := find_healpix(view, request)):
        return pixels
    if pairs:
        return find_on_sphere(view, request, pairs)
    if angles := _angles(view):
        raise cf.angle_error(angles[0])
    groups = f"; its groups are not read ({listed(view.hidden, 6)})" if view.hidden else ""
    raise InputError(
        "it holds no mesh: it is not Exodus, has no UGRID topology, no longitude and latitude, "
        "and no coordinates named x and y, marked with axis = 'X' and 'Y', or listed as "
        f"coordinates{groups}. If it holds only values, {ELSEWHERE}"
    )


def _angles(view: View) -> list[Variable]:
    limits = view.named_by(view.variables.values(), "bounds", "edges")
    found = [v for v in view.variables.values() if v.is_numeric and v.ndim and v.count()]
    found = [each for each in found if each not in limits and cf.is_place_on_sphere(each)]
    spanning = (pair for pair in pairs_in(view) if len(pair.dims) == 2 or _bounds(view, pair.lon))
    return found or [axis for pair in spanning for axis in pair]


def _grids(view: View, data: list[Variable]) -> list[Axes]:
    """Return each set of coordinates that spans a flat grid, the best first."""
    variables = view.variables.values()
    limits = {each.name for each in view.named_by(variables, "bounds", "edges")}
    numeric = [v for v in variables if v.name not in limits and v.is_numeric and v.count()]
    named = {each.name for each in view.named_by(variables, "coordinates")}
    named.update(str(view.attrs.get("coordinates", "")).split())
    letters = {v: cf.axis_of(v, v.name in named) for v in numeric if v.ndim in (1, 2)}
    x, y, z = ([each for each in letters if letters[each] == letter] for letter in "XYZ")
    z = [each for each in z if each.ndim == 1 and not cf.counts_layers(each)]
    z = [each for each in z if each.count() > 1 or _bounds(view, each)]
    if len(x) * len(y) * (len(z) + 1) > _MOST_GRIDS:
        raise InputError(f"its coordinates combine to more than {_MOST_GRIDS:,} grids")
    grids = [list(pair) for pair in itertools.product(x, y) if _span_cells(view, *pair)]
    if not any(_is_measured(grid[0]) for grid in grids):
        grids += _unmarked_pairs(view, data, letters)
    solids = [[*grid, up] for grid in grids for up in z if grid[0].ndim == 1]
    grids = [grid for grid in solids if len(_dimensions(grid)) == 3] + grids

    angles = _angles(view)
    # Beside longitude and latitude, a bare x and y merely count the cells.
    if len(angles) > 1 or any(each.unit for each in angles):
        grids = [grid for grid in grids if _is_measured(grid[0])]
    if not angles:
        grids = grids or [[v] for v in x + y + z if v.is_coordinate]
    return _ranked(grids, data) if grids else []


def _ranked(grids: list[Axes], data: list[Variable]) -> list[Axes]:
    """Put the best grid first, and drop those that carry nothing."""
    shapes = Counter(frozenset(each.dims) for each in data)

    def carried(grid: Axes) -> int:
        dims = set(_dimensions(grid))
        own = sum(axis in data and dims <= set(axis.dims) for axis in grid)
        return sum(count for shape, count in shapes.items() if dims <= shape) - own

    def merit(grid: Axes) -> tuple[bool, int, bool]:
        # Beside x and y in metres, a z without a unit is the number of a layer.
        numbered = len(grid) == 3 and metres_in(grid[0].unit) and not metres_in(grid[2].unit)
        return not numbered, carried(grid), _is_measured(grid[0])

    best, *others = sorted(grids, key=merit, reverse=True)
    return [best, *(grid for grid in others if carried(grid) or set(grid) < set(best))]


def _unmarked_pairs(view: View, data: list[Variable], letters: dict[Variable, str]) -> list[Axes]:
    """Return the pairs of lengths that a variable lists as its coordinates, whatever the names."""
    pairs = []
    for user in {each.text("coordinates"): each for each in data}.values():
        lengths = [v for v in view.named_by([user], "coordinates") if metres_in(v.unit)]
        pair = [v for v in lengths if letters.get(v) in ("", "X", "Y") and not cf.direction_of(v)]
        pair.sort(key=lambda each: ("X", "", "Y").index(letters[each]))
        if len(pair) == 2 and pair not in pairs and _span_cells(view, *pair):
            pairs.append(pair)
    return [pair for pair in pairs if not any(axis.is_coordinate for axis in pair)]


def _refuse_if_elsewhere(view: View, data: list[Variable]) -> None:
    if cause := _elsewhere(view, data):
        raise InputError(f"its mesh is in another file ({cause}): {ELSEWHERE}")


def _elsewhere(view: View, data: list[Variable]) -> str:
    """Return a sign that the variables lie on a mesh that the dataset does not hold, or nothing."""
    found = []
    for variable, key in itertools.product(data, ("mesh", "coordinates")):
        if absent := [name for name in variable.names(key) if name not in view.variables]:
            found.append(f"{variable.name!r} names {listed(absent)} as its {key}")
    found += [
        f"{variable.name!r} lies on an unstructured grid"
        for variable in data
        if "unstructured" in (variable.text("CDI_grid_type"), variable.text("grid_type"))
    ]
    found += [
        f"its {k} is {view.attrs[k]}" for k in ("grid_file_uri", "uuidOfHGrid") if k in view.attrs
    ]
    return found[0] if found else ""


def _doubt_line(view: View, axis: Variable, data: list[Variable], request: Request) -> None:
    """Take care that a lone axis is the mesh, and not the layers of a mesh that is elsewhere."""
    known = {*axis.dims, *(each.dim for each in time_axes(view, data))}
    extra = {
        variable: [d for d in variable.dims if d not in known and not d.startswith("components_")]
        for variable in data
    }
    if wide := [each for each in data if any(view.sizes[dim] > 1 for dim in extra[each])]:
        _refuse_if_elsewhere(view, wide)
        if cf.axis_of(axis) == "Z":
            request.note(
                f"the mesh is one column along {axis.name!r}: nothing places the dimensions "
                f"{listed(extra[wide[0]])}, whose mesh may be in another file"
            )


def _is_measured(axis: Variable) -> bool:
    return axis.unit not in ("", "1") or "projection" in axis.text("standard_name")


def _bounds(view: View, axis: Variable) -> Variable | None:
    return next(iter(view.named_by([axis], "bounds", "edges")), None)


def _span_cells(view: View, x: Variable, y: Variable) -> bool:
    if set(x.dims) != set(y.dims):
        return x.ndim == y.ndim == 1
    return spans(x, x.dims) and (x.ndim == 2 or all(_bounds(view, axis) for axis in (x, y)))


def _dimensions(axes: Axes) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for axis in axes for name in axis.dims))
