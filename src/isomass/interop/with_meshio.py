"""meshio's Mesh."""

import copy
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Contents, Part
from isomass.files.ragged import table_cells
from isomass.files.request import Request
from isomass.interop.plan import Regridded
from isomass.interop.rows import held_arrays, rows_of, through_vtk
from isomass.interop.sites import ORIGIN, Site, numbered_site
from isomass.interop.table import Held
from isomass.mesh.parsing import parse_polyhedra

# The dimension and the corners of each type of cell, where None stands for all its nodes.
_SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, None),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


def held(thing: Any) -> Held:
    """Return the cell data, with their blocks joined, the point data and the field data."""
    on_cells = {name: np.concatenate(blocks) for name, blocks in thing.cell_data.items()}
    return held_arrays(on_cells, thing.field_data, thing.point_data)


def site_of(thing: Any, request: Request) -> Site:
    """Return the mesh of the blocks of the highest dimension."""
    points, parts, count = np.asarray(thing.points), [], 0
    for block in filter(len, thing.cells):
        kind = re.sub(r"\d+$", "", block.type)
        if kind == "polyhedron":
            part = Part(points, parse_polyhedra(block.data, len(points)), 3)
        elif kind in _SHAPES:
            dim, corners = _SHAPES[kind]
            table = np.asarray(block.data)
            curved = table.shape[1] > (corners or table.shape[1])
            part = Part(points, table_cells(table[:, :corners]), dim, curved)
        else:
            raise InputError(f"it has cells of the type {block.type!r}, which is not read")
        part.fields[ORIGIN] = count + np.arange(len(block))
        part.point_fields[ORIGIN] = np.arange(len(points))
        parts.append(part)
        count += len(block)
    site = numbered_site(Contents(parts), count, len(points), request)
    return replace(site, template=copy.deepcopy((points, thing.cells)))


def adopted(site: Site) -> Site:
    """Make blocks of a mesh from elsewhere."""

    def read(path: Path) -> tuple[Any, np.ndarray]:
        mesh = meshio.vtu.read(path)
        return (mesh.points, mesh.cells), np.concatenate(mesh.cell_data[ORIGIN])

    return through_vtk(site, read)


def built(result: Regridded) -> Any:
    """Return a copy of the target's points and cells, with the results as their data."""
    points, blocks = copy.deepcopy(result.target.template)
    rows, on_points, loose = rows_of(result)
    ends = np.cumsum([len(block) for block in blocks])[:-1]
    on_cells = {name: np.split(values, ends) for name, values in rows.items()}
    return meshio.Mesh(points, blocks, on_points, cell_data=on_cells, field_data=loose)
