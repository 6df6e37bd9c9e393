"""The meshes that a command works on: read from files, or laid out as a grid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from isomass.cli.console import notice
from isomass.cli.options import Extent, Grid
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.data import Layout
from isomass.files.flatten import extent_of
from isomass.files.reading import read_beside
from isomass.files.request import Request
from isomass.mesh import Mesh
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, grid_extent
from isomass.support.comm import SERIAL, Communicator
from isomass.support.memory import require_memory

_BYTES_PER_CELL = {1: 150, 2: 250, 3: 400}  # The least that a target grid and its output take.


def load(path: str, **selection: Any) -> MeshData:
    """Read a file, and pass on its notes."""
    data = read_quietly(path, **selection)
    tell_notes(path, data)
    return data


def read_quietly(path: str, mesh: str | None = None, **selection: Any) -> MeshData:
    """Read a file, with the choices of a `Request`."""
    return read_beside(path, mesh, Request(**selection))


def tell_notes(path: str, data: MeshData) -> None:
    """Pass on the notes of a file."""
    for note in data.notes:
        notice(f"{path}: {note}")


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
    layout = replace(source._layout, order=None, zones=None)
    return replace(source, mesh=grid, fields={}, point_fields={}, amounts=(), _layout=layout)


def lonlat_grid(source: MeshData, grid: Grid, extent: Extent | None) -> MeshData:
    """Return a grid of longitude and latitude, over `extent` or else over the globe."""
    ends = grid_extent([(0, 360), (-90, 90)] if extent is None else extent, 2)
    counts, widths = np.array(grid.counts, float), np.ptp(ends, axis=1)
    if len(counts) > 2:
        raise InputError(
            "a grid on the sphere has two counts, such as 360x180, or a step in degrees"
        )
    if len(counts) < 2:
        steps = np.array(grid.steps or grid.counts, float)
        counts = np.rint(widths / steps)
        if not (np.abs(widths / steps - counts) < 1e-3 * counts).all():
            raise InputError(
                f"steps of {' by '.join(f'{step:g}' for step in steps)} degrees do not divide "
                f"{widths[0]:g} by {widths[1]:g}: give counts of cells, such as 360x180"
            )
    elif counts.max() <= 5:
        notice(f"the grid has {counts.prod():g} cells: for steps in degrees, write them as 2x2deg")
    label = f"the grid {counts[0]:.0f}x{counts[1]:.0f}"
    require_memory(_BYTES_PER_CELL[2] * counts.prod(), label, "choose fewer cells")
    lon, lat = (a + (b - a) * np.arange(n + 1) / n for (a, b), n in zip(ends, counts, strict=True))
    mesh, layout = Mesh.lonlat(lon, lat), Layout.on_sphere()
    return replace(source, mesh=mesh, fields={}, point_fields={}, amounts=(), _layout=layout)
