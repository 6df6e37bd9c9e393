"""The source and the target of `remap` and `regrid`: two files, or a file and a `--grid`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from isomass.cli.console import notice
from isomass.cli.inputs import File
from isomass.cli.options import Extent, Grid
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.data import Layout
from isomass.files.flatten import extent_of
from isomass.interop.pairing import Finder, paired
from isomass.interop.sites import Site, bare_site, revolved, site_of_file
from isomass.mesh import Mesh
from isomass.support.checks import grid_extent
from isomass.support.comm import SERIAL, Communicator
from isomass.support.memory import require_memory

_BYTES_PER_CELL = {1: 150, 2: 250, 3: 220}  # The least that a target grid and its output take.


def both_sides(
    source: File,
    target: File | Grid,
    extent: Extent | None,
    axisymmetric: bool,
    site_in: Callable[[File], Site],
    comm: Communicator = SERIAL,
) -> tuple[Site, Site]:
    """Return the two meshes in one space, and print the notes of their files.

    `site_in` finds the mesh of a file. If a file must be read in another way to suit the other
    side, such as on the sphere, that choice is stored in it for later reads.
    """

    def finder(file: File) -> Finder:
        def find(**choices: Any) -> Site:
            vars(file).update(choices)
            return site_in(file)

        return find

    if isinstance(target, File):
        ours, theirs = paired(finder(source), finder(target), notice, comm)
    else:  # The grid's extent depends on the source, so a small one of its kind stands in first.
        small = bare_site(
            Mesh.lonlat(4, 2) if target.steps else Mesh.grid([1] * len(target.counts))
        )
        ours = paired(finder(source), lambda **choices: small, notice)[0]
        if ours.mesh.space == "sphere":
            grid = _lonlat_grid(ours.data, target, extent)
        else:
            grid = _flat_grid(ours.data, target.counts, extent, comm)
        theirs = site_of_file(grid)
    source.tell_notes(ours.data)
    if isinstance(target, File):
        target.tell_notes(theirs.data)
    return (revolved(ours), revolved(theirs)) if axisymmetric else (ours, theirs)


def _flat_grid(
    source: MeshData, shape: tuple[int, ...], extent: Extent | None, comm: Communicator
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


def _lonlat_grid(source: MeshData, grid: Grid, extent: Extent | None) -> MeshData:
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
