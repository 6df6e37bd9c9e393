"""The meshes that a command works on: read from files, or laid out as a grid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from isomass.cli.console import notice
from isomass.cli.options import Extent
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.flatten import extent_of
from isomass.files.reading import read_request
from isomass.files.request import Request
from isomass.mesh import Mesh
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, grid_extent
from isomass.support.comm import SERIAL, Communicator
from isomass.support.memory import require_memory

_BYTES_PER_CELL = {1: 150, 2: 250, 3: 400}  # The least that a target grid and its output take.
_SPELLINGS = {
    "m": ("m", "meter", "meters", "metre", "metres"),
    "km": ("km", "kilometer", "kilometers", "kilometre", "kilometres"),
    "cm": ("cm",),
    "mm": ("mm",),
    "ft": ("ft", "foot", "feet", "us_survey_foot"),
}


def load(path: str, **selection: Any) -> MeshData:
    """Read a file, and pass on its notes."""
    data = read_request(path, Request(**selection))
    for note in data.notes:
        notice(f"{path}: {note}")
    return data


def value_range(values: np.ndarray, n_axes: int) -> Floats:
    """Return the least and greatest value over the last axes as `(..., 2)`, skipping NaN."""
    values, axes = as_floats(values, "values"), tuple(range(-n_axes, 0))
    return np.stack([end.reduce(values, axes, initial=np.nan) for end in (np.fmin, np.fmax)], -1)


def covering_grid(
    source: MeshData, shape: tuple[int, ...], extent: Extent | None, comm: Communicator = SERIAL
) -> MeshData:
    """Return a uniform grid in the source's space, over `extent` or else over the source.

    Each process of the `comm` gets a slab of it.
    """
    mesh, label = source.mesh, "x".join(map(str, shape))
    if len(shape) != mesh.dim:
        example = "x".join(["100"] * mesh.dim)
        raise InputError(
            f"the source is {mesh.dim}D and the grid {label} is {len(shape)}D: "
            f"give a count for each axis, such as {example}"
        )
    needed = _BYTES_PER_CELL[mesh.dim] * float(min(math.prod(shape), 10**100)) / comm.size
    require_memory(needed, f"the grid {label}", "choose fewer cells")
    ends = grid_extent(extent_of(mesh, comm) if extent is None else extent, mesh.dim)
    slab = comm.share(shape[0])
    x, *others = (np.linspace(a, b, count + 1) for (a, b), count in zip(ends, shape, strict=True))
    grid = Mesh(np.empty((0, mesh.dim)), [])
    if slab:
        grid = Mesh.from_axes(x[slab.start : slab.stop + 1], *others)
    layout = replace(source._layout, order=None)
    return replace(source, mesh=grid, fields={}, point_fields={}, _layout=layout)


def require_same_space(source: MeshData, target: MeshData, comm: Communicator = SERIAL) -> None:
    """Refuse two files whose coordinates cannot be compared."""
    if source.mesh.dim != target.mesh.dim:
        raise InputError(
            f"the source is {source.mesh.dim}D and the target is {target.mesh.dim}D: "
            "both meshes must have the same dimension"
        )
    ours, theirs = source._layout, target._layout
    if np.abs(ours.axes - theirs.axes).max() > 1e-3:
        kind = "along lines" if source.mesh.dim == 1 else "in planes"
        raise InputError(f"the source and the target lie {kind} that are not parallel")
    units = [
        next((unit for unit, names in _SPELLINGS.items() if each.length_unit.lower() in names), "")
        for each in (ours, theirs)
    ]
    if all(units) and units[0] != units[1]:
        raise InputError(
            f"the source's coordinates are in {units[0]} and the target's in {units[1]}: "
            "convert one of them"
        )
    for key in ("grid_mapping_name", "epsg", "projected_crs_name"):
        first, second = (str(each.crs.get(key, "")) for each in (ours, theirs))
        if first and second and first != second:
            notice(f"the map projections differ ({first}, {second}), and nothing is reprojected")
            break
    gap = np.linalg.norm(ours.origin - theirs.origin)
    if gap > 1e-3 * np.ptp(extent_of(source.mesh, comm), axis=1).max():
        notice(f"the meshes are parallel but {gap:.6g} apart: one is laid on the other")
