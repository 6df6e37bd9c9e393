"""Reading Exodus II: blocks of standard cells, of polygons (NSIDED) and of polyhedra (NFACED)."""

import numpy as np
from netCDF4 import Dataset, Variable

from isomass.errors import InputError
from isomass.files.contents import Contents, Part, in_degrees, text_of, unique
from isomass.files.data import Fields
from isomass.files.netcdf import variables as cf
from isomass.files.ragged import table_cells, take_cells, with_faces
from isomass.files.request import Request
from isomass.mesh.cells import Cells
from isomass.mesh.submesh import chained
from isomass.support.arrays import offsets_from

# The dimension and the corners of each element type, by its first three letters.
_SHAPES = {
    **dict.fromkeys(("SPH", "CIR", "POI", "PAR", "NOD"), (0, 1)),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "LIN", "ROD", "SPR"), (1, 2)),
    "TRI": (2, 3),
    "QUA": (2, 4),
    "SHE": (2, 4),
    "TET": (3, 4),
    "PYR": (3, 5),
    "WED": (3, 6),
    "HEX": (3, 8),
}


def read_exodus(dataset: Dataset, request: Request) -> Contents:
    """Read the element blocks in order, with the element and nodal variables of one time step."""
    points = _points(dataset)
    step = None
    if len(dataset.dimensions.get("time_step", ())):
        step = request.choose_step(cf.coordinates_of(cf.variable_named(dataset, "time_whole")))
    point_fields = {} if step is None else _nodal_variables(dataset, step)
    variables = [] if step is None else _names(dataset, "name_elem_var", "variable_")

    parts = []
    for index in request.choose_blocks(_block_names(dataset)):
        number = index + 1
        if f"num_el_in_blk{number}" not in dataset.dimensions:
            continue  # An empty block.
        part = Part(points, *_cells(dataset, number), point_fields=point_fields)
        for k, name in enumerate(variables, 1):
            if (variable := dataset.variables.get(f"vals_elem_var{k}eb{number}")) is not None:
                part.fields[name] = cf.values_of(variable, step)
        parts.append(part)
    return Contents(parts)


def _points(dataset: Dataset) -> np.ndarray:
    for name in _names(dataset, "coor_names", ""):
        if cf.names_an_angle(name):
            raise in_degrees(f"a coordinate is named {name}")
    if "coord" in dataset.variables:
        return cf.coordinates_of(dataset["coord"]).T
    names = ("coordx", "coordy", "coordz")[: len(dataset.dimensions["num_dim"])]
    return np.stack([cf.coordinates_of(cf.variable_named(dataset, n)) for n in names], axis=1)


def _texts(dataset: Dataset, key: str) -> list[str]:
    if key not in dataset.variables:
        return []
    variable = dataset[key]
    variable.set_auto_mask(False)
    variable.set_auto_chartostring(False)
    return [text_of(row.tobytes()).strip() for row in variable[:]]


def _names(dataset: Dataset, key: str, stem: str) -> list[str]:
    """Return a table of names, with a numbered stand-in for each blank."""
    names: list[str] = []
    for number, name in enumerate(_texts(dataset, key), 1):
        names.append(unique(name or f"{stem}{number}", names))
    return names


def _block_names(dataset: Dataset) -> list[str]:
    """Return the blocks' names. A block with no name goes by its ID."""
    count = len(dataset.dimensions.get("num_el_blk", ()))
    names = _texts(dataset, "eb_names") or [""] * count
    ids = np.ma.filled(dataset["eb_prop1"][:], 0) if "eb_prop1" in dataset.variables else None
    return [name or str(k + 1 if ids is None else ids[k]) for k, name in enumerate(names)]


def _nodal_variables(dataset: Dataset, step: int) -> Fields:
    names = _names(dataset, "name_nod_var", "variable_")
    if "vals_nod_var" in dataset.variables:
        return dict(zip(names, cf.values_of(dataset["vals_nod_var"], step), strict=True))
    stored = [dataset.variables.get(f"vals_nod_var{k + 1}") for k in range(len(names))]
    pairs = zip(names, stored, strict=True)
    return {name: cf.values_of(variable, step) for name, variable in pairs if variable is not None}


def _cells(dataset: Dataset, number: int) -> tuple[Cells, int, bool]:
    """Return a block's cells, their dimension, and whether they are of higher order."""
    if f"connect{number}" not in dataset.variables and f"facconn{number}" in dataset.variables:
        listing = _rows(dataset, f"facconn{number}", f"ebepecnt{number}")
        return _polyhedra(dataset, listing), 3, False
    table = cf.variable_named(dataset, f"connect{number}")
    kind = cf.attribute(table, "elem_type").upper()
    if kind == "NSIDED":
        return _rows(dataset, table.name, f"ebepecnt{number}"), 2, False
    if kind[:3] not in _SHAPES:
        raise InputError(f"its block {number} has elements of the unknown type {kind!r}")
    dim, corners = _SHAPES[kind[:3]]
    nodes = table.shape[1]
    if kind[:3] == "SHE" and nodes not in (4, 8, 9):
        dim, corners = (1, 2) if nodes == 2 or len(dataset.dimensions["num_dim"]) == 2 else (2, 3)
    if nodes < corners:
        raise InputError(f"its block {number} of {kind} has only {nodes} nodes to an element")
    return table_cells(_indices(table)[:, :corners]), dim, nodes > corners


def _polyhedra(dataset: Dataset, listing: Cells) -> Cells:
    """Build cells from the listed faces, which are numbered straight through all face blocks."""
    blocks = [
        _rows(dataset, f"fbconn{number}", f"fbepecnt{number}")
        for number in range(1, len(dataset.dimensions.get("num_fa_blk", ())) + 1)
        if f"fbconn{number}" in dataset.variables
    ]
    if not blocks:
        raise InputError("it has polyhedra, but no block of faces")
    pool = chained(blocks)
    if listing.nodes.min() < 0 or listing.nodes.max() >= len(pool):
        raise InputError(f"a polyhedron names a face that is not among the {len(pool):,} faces")
    pointless = Cells(np.zeros_like(listing.offsets), listing.nodes[:0])
    return with_faces(pointless, listing.offsets, take_cells(pool, listing.nodes))


def _rows(dataset: Dataset, name: str, sizes: str) -> Cells:
    """Read a connectivity that is a table, or is flat with the sizes of its rows beside it."""
    entries = _indices(dataset[name])
    if entries.ndim == 2:
        return table_cells(entries)
    counts = _indices(cf.variable_named(dataset, sizes)) + 1
    if counts.sum() != len(entries) or counts.min() < 1:
        raise InputError(f"the sizes in {sizes!r} do not fit the entries of {name!r}")
    return Cells(offsets_from(counts), entries)


def _indices(variable: Variable) -> np.ndarray:
    """Read indices, and count them from 0. An entry that was never written becomes -1."""
    return np.ma.filled(cf.values_of(variable), 0).astype(np.int64) - 1
