"""Reading Exodus II: blocks of standard cells, of polygons (NSIDED) and of polyhedra (NFACED)."""

import re

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Part, in_degrees, text_of, unique
from isomass.files.data import Fields
from isomass.files.netcdf.coordinates import names_an_angle
from isomass.files.netcdf.fields import note_left_out
from isomass.files.netcdf.times import TimeAxis, choose_step
from isomass.files.netcdf.values import coordinates_of, values_of
from isomass.files.netcdf.view import Variable, View
from isomass.files.ragged import table_cells, take_cells, with_faces
from isomass.files.request import Request
from isomass.mesh.cells import Cells
from isomass.mesh.sphere.building import checked_degrees
from isomass.mesh.sphere.degrees import unit_vectors_at
from isomass.mesh.submesh import chained
from isomass.support.arrays import offsets_from

# The dimension and the corners of each element type, by its first three letters.
_SHAPES = {
    **dict.fromkeys(("SPH", "CIR", "POI", "PAR", "NOD", "SUP"), (0, 1)),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "LIN", "ROD", "SPR", "STR"), (1, 2)),
    "TRI": (2, 3),
    "QUA": (2, 4),
    "SHE": (2, 4),
    "TET": (3, 4),
    "PYR": (3, 5),
    "WED": (3, 6),
    "HEX": (3, 8),
}
# The variables that are read, or that only number, name or share out the mesh.
_UNDERSTOOD = re.compile(
    r"coord[xyz]?|coor_names|time_whole|(eb|fa)_(names|status|prop1)|name_(elem|nod)_var"
    r"|(connect|facconn|fbconn|ebepecnt|fbepecnt)\d+|vals_nod_var\d*|vals_elem_var\d+eb\d+"
    r"|elem_var_tab|(elem|node)_(num_map|map[ibe]?)|.*_global|nem_ftype|[ne]_comm_\w+"
    r"|(int|bor|ext)_[ne]_stat"
)
_MOST_BLOCKS = 1_000_000
_MOST_NAMES = 100_000


def is_exodus(view: View) -> bool:
    """Return whether a dataset is Exodus. A part of a parallel run may have no nodes."""
    return "num_dim" in view.sizes and bool({"num_nodes", "num_processors"} & view.sizes.keys())


def read_step(view: View, request: Request) -> int | None:
    """Return the step that is asked for, or None if there are no steps."""
    if not view.sizes.get("time_step"):
        return None
    return choose_step(view, TimeAxis("time_step", view["time_whole"]), request)


def time_of(view: View, step: int) -> str:
    """Return a step's time to six digits, or nothing if there is no such step."""
    times = view.variables.get("time_whole")
    return f"{float(_at(times, step)):.6g}" if times and step < times.count() else ""


def read_blocks(view: View, step: int | None, request: Request) -> list[Part]:
    """Read the element blocks in order, with the element and nodal variables of one step."""
    chosen = request.choose_blocks(_block_names(view))
    _note_the_rest(view, step, request)
    if not view.sizes.get("num_nodes"):
        return []
    stepped = [v for n, v in view.variables.items() if step is not None and n.startswith("vals_")]
    count = sum(each.count(each.dims[:1]) for each in stepped)
    view.require_room("one step of its fields", count, 4 * count)
    points = _points(view)
    point_fields = {} if step is None else _nodal_variables(view, step, len(points))
    names = [] if step is None else _names(view, "name_elem_var", "num_elem_var")
    table = view.variables.get("elem_var_tab")
    truth = None if table is None else np.ma.filled(values_of(table), 1)

    blocks = []
    for index in (index for index in chosen if view.sizes.get(f"num_el_in_blk{index + 1}")):
        part = Part(points, *_cells(view, index + 1), point_fields=point_fields)
        for k, name in enumerate(names):
            variable = view.variables.get(f"vals_elem_var{k + 1}eb{index + 1}")
            if variable and step is not None and (truth is None or truth[index, k]):
                part.fields[name] = _at(variable, step, len(part.cells))
        blocks.append(part)
    if view.sizes.get("num_processors", 0) < 2:  # Another part may hold them.
        held = {name for part in blocks for name in part.fields}
        note_left_out(
            "the variables that no chosen block has", [n for n in names if n not in held], request
        )
    return blocks


def _note_the_rest(view: View, step: int | None, request: Request) -> None:
    for key, what in (("glo", "global"), ("nset", "node set"), ("sset", "side set")):
        note_left_out(f"the {what} variables", _texts(view, f"name_{key}_var"), request)
    if step is None:
        names = _texts(view, "name_elem_var") + _texts(view, "name_nod_var")
        note_left_out("the variables that have no time step", names, request)
    rest = [name for name in view.variables if not _UNDERSTOOD.fullmatch(name)]
    note_left_out("the sets, attributes and other records", rest, request)


def _at(variable: Variable, step: int, size: int | None = None) -> np.ndarray:
    """Read one step, whose last axis must have this `size`."""
    if size is not None and (variable.ndim < 2 or variable.shape[-1] != size):
        raise InputError(f"{variable.name!r} should hold {size:,} values for each time step")
    return values_of(variable, {variable.dims[0]: step})


def _points(view: View) -> np.ndarray:
    points, names = _stored_points(view), [name.lower() for name in _texts(view, "coor_names")]
    if not any(map(names_an_angle, names)):
        return points
    if points.shape[1] != 2 or not all(map(names_an_angle, names[:2])):
        raise in_degrees(f"its coordinates are named {', '.join(names)}")
    return unit_vectors_at(*checked_degrees(*points.T[:: -1 if "lat" in names[0] else 1]))


def _stored_points(view: View) -> np.ndarray:
    if not 1 <= view.sizes["num_dim"] <= 3:
        raise InputError(f"its num_dim is {view.sizes['num_dim']:,}, and not 1, 2 or 3")
    if "coord" in view.variables:
        return coordinates_of(view["coord"]).T
    names = ("coordx", "coordy", "coordz")[: view.sizes["num_dim"]]
    return np.stack([coordinates_of(view[name]) for name in names], axis=1)


def _texts(view: View, key: str) -> list[str]:
    table = view.variables.get(key)
    if table is None:
        return []
    if table.ndim != 2 or table.dtype.kind != "S" or table.shape[0] > _MOST_BLOCKS:
        raise InputError(f"its {key!r} should be a table of at most {_MOST_BLOCKS:,} names")
    return [text_of(row.tobytes()).strip() for row in table.load((slice(None),) * 2)]


def _names(view: View, key: str, dim: str) -> list[str]:
    """Return a table of variables' names, with a numbered stand-in for each that is blank."""
    if (
        max(view.sizes.get(dim, 0), view[key].shape[0] if key in view.variables else 0)
        > _MOST_NAMES
    ):
        raise InputError(f"it declares more than {_MOST_NAMES:,} variables")
    names: dict[str, None] = {}
    for number, name in enumerate(_texts(view, key) or [""] * view.sizes.get(dim, 0), 1):
        names[unique(name or f"variable_{number}", names)] = None
    return list(names)


def _block_names(view: View) -> list[str]:
    """Return the blocks' names. A block with no name goes by its ID."""
    count = view.sizes.get("num_el_blk", 0)
    if count > _MOST_BLOCKS:
        raise InputError(f"it declares {count:,} blocks, and at most {_MOST_BLOCKS:,} are read")
    names = _texts(view, "eb_names") or [""] * count
    ids = _indices(view["eb_prop1"]) + 1 if "eb_prop1" in view.variables else None
    return [name or str(k + 1 if ids is None else ids[k]) for k, name in enumerate(names)]


def _nodal_variables(view: View, step: int, n_points: int) -> Fields:
    names = _names(view, "name_nod_var", "num_nod_var")
    if "vals_nod_var" in view.variables:
        return dict(zip(names, _at(view["vals_nod_var"], step, n_points), strict=True))
    stored = {name: view.variables.get(f"vals_nod_var{k}") for k, name in enumerate(names, 1)}
    return {name: _at(each, step, n_points) for name, each in stored.items() if each}


def _cells(view: View, number: int) -> tuple[Cells, int, bool]:
    """Return a block's cells, their dimension, and whether they are of higher order."""
    if f"connect{number}" not in view.variables and f"facconn{number}" in view.variables:
        listing = _rows(view, f"facconn{number}", f"ebepecnt{number}")
        return _polyhedra(view, listing), 3, False
    table = view[f"connect{number}"]
    kind = table.text("elem_type").upper()
    if kind == "NSIDED":
        return _rows(view, table.name, f"ebepecnt{number}"), 2, False
    if kind[:3] not in _SHAPES:
        raise InputError(f"its block {number} has elements of the unknown type {kind!r}")
    dim, corners = _SHAPES[kind[:3]]
    nodes = table.shape[1]
    if kind[:3] == "SHE" and nodes not in (4, 8, 9):
        dim, corners = (1, 2) if nodes == 2 or view.sizes["num_dim"] == 2 else (2, 3)
    if nodes < corners:
        raise InputError(f"its block {number} of {kind} has only {nodes} nodes to an element")
    return table_cells(_indices(table)[:, :corners]), dim, nodes > corners


def _polyhedra(view: View, listing: Cells) -> Cells:
    """Build cells from the listed faces, which are numbered straight through all face blocks."""
    numbers = sorted(int(name[6:]) for name in view.variables if re.fullmatch(r"fbconn\d+", name))
    blocks = [_rows(view, f"fbconn{number}", f"fbepecnt{number}") for number in numbers]
    if not blocks:
        raise InputError("it has polyhedra, but no block of faces")
    pool = chained(blocks)
    if listing.nodes.min() < 0 or listing.nodes.max() >= len(pool):
        raise InputError(f"a polyhedron names a face that is not among the {len(pool):,} faces")
    pointless = Cells(np.zeros_like(listing.offsets), listing.nodes[:0])
    return with_faces(pointless, listing.offsets, take_cells(pool, listing.nodes))


def _rows(view: View, name: str, sizes: str) -> Cells:
    """Read a connectivity that is a table, or is flat with the sizes of its rows beside it."""
    entries = _indices(view[name])
    if entries.ndim == 2:
        return table_cells(entries)
    counts = _indices(view[sizes]) + 1
    if counts.sum() != len(entries) or counts.min() < 1:
        raise InputError(f"the sizes in {sizes!r} do not fit the entries of {name!r}")
    return Cells(offsets_from(counts), entries)


def _indices(variable: Variable) -> np.ndarray:
    """Read indices, and count them from 0. An entry that was never written becomes -1."""
    return np.ma.filled(values_of(variable), 0).astype(np.int64) - 1
