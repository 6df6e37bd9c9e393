"""Whether the coordinates of two files can be compared: their planes, units and projections."""

import itertools
import math

import numpy as np

from isomass.errors import InputError
from isomass.files.data import Layout, MeshData, metres_in
from isomass.files.flatten import extent_of
from isomass.files.request import Note
from isomass.support.arrays import Floats
from isomass.support.comm import SERIAL, Communicator


def with_zones_placed(source: MeshData, target: MeshData) -> tuple[MeshData, MeshData]:
    """Return the two, with zones in the other's map projection if it has one."""
    if source._layout.zones is None and target._layout.zones is None:
        return source, target
    from isomass.files.zones.placing import in_one_plane

    return in_one_plane(source, target)


def require_same_space(
    source: MeshData, target: MeshData, note: Note, comm: Communicator = SERIAL
) -> None:
    """Refuse two files whose coordinates cannot be compared."""
    if source.mesh.dim != target.mesh.dim:
        raise InputError(
            f"the source is {source.mesh.dim}D and the target is {target.mesh.dim}D: "
            "both meshes must have the same dimension"
        )
    ours, theirs = source._layout, target._layout
    if ours.sphere and theirs.sphere:
        return
    if np.abs(ours.axes - theirs.axes).max() > 1e-3:
        kind = "along lines" if source.mesh.dim == 1 else "in planes"
        raise InputError(f"the source and the target lie {kind} that are not parallel")
    _require_same_axes(ours, theirs, note)
    extent = extent_of(source.mesh, comm)
    if ours.crs and theirs.crs:
        _require_same_projection(ours, theirs, extent, note)
    gap = np.linalg.norm(ours.origin - theirs.origin)
    if gap > 1e-3 * np.ptp(extent, axis=1).max():
        note(f"the meshes are parallel but {gap:.6g} apart: one is laid on the other")


def _require_same_axes(ours: Layout, theirs: Layout, note: Note) -> None:
    for letter, direction in zip("xyz", ours.axes, strict=False):
        first, second = ours.unit_along(direction), theirs.unit_along(direction)
        sizes = metres_in(first), metres_in(second)
        found = f"the source's coordinates are in {first} and the target's in {second}"
        if sizes[0] and sizes[1]:
            if not math.isclose(sizes[0], sizes[1]):
                raise InputError(f"{found}, along {letter}: convert one of them")
        elif len({first.lower(), second.lower()} - {"", "1"}) > 1:
            note(f"{found}, along {letter}: they are taken to be the same")
    if {ours.positive, theirs.positive} == {"up", "down"}:
        raise InputError(
            f"the source's vertical axis is positive {ours.positive} and the target's "
            f"{theirs.positive}, so one is a depth and the other a height: negate one of them"
        )


def _require_same_projection(ours: Layout, theirs: Layout, extent: Floats, note: Note) -> None:
    """Refuse projections that put the same place more than 1e-3 of the source's width apart."""
    from isomass.files.netcdf.projections import differences, displacement

    corners = np.array(list(itertools.product(*extent)))
    scales = [metres_in(ours.unit_along(axis)) or 1.0 for axis in np.eye(2, 3)]
    points = ours.in_space(np.vstack([corners, corners.mean(axis=0)]))[:, :2] * scales
    gap, width = displacement(ours.crs, theirs.crs, points), np.ptp(points, axis=0).max()
    causes = differences(ours.crs, theirs.crs)[:3]
    if causes if gap is None else gap > 1e-3 * width:
        causes += [] if gap is None else [f"the same place lies up to {gap:,.6g} m apart"]
        raise InputError(
            f"the source and the target have different map projections ({'; '.join(causes)}), "
            "and so are not in one plane: reproject one of them"
        )
    if gap is None:
        note("the two map projections cannot be compared, and are taken to be the same")
    elif gap > 1e-6 * width:
        note(f"the map projections differ by up to {gap:.3g} m, and nothing is reprojected")
