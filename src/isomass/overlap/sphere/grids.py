"""The pieces of meshes of which one or both are boxes between meridians and parallels."""

import numpy as np

from isomass.errors import InputError
from isomass.mesh.cells import Corners
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.lonlat import LonLat, boxes_of
from isomass.mesh.sphere.curves import joints
from isomass.mesh.sphere.degrees import cos_sin, unit_vectors_at
from isomass.overlap.pieces import Pieces, by_target, in_blocks
from isomass.overlap.sphere.graticule import graticule_of
from isomass.overlap.sphere.products import product_pieces
from isomass.overlap.sphere.slices import Slicer, Slices
from isomass.support.arrays import INDEX
from isomass.support.progress import Progress
from isomass.support.threads import run_blocks

_BLOCK = 8192
_WIDEST = 120  # The most degrees of a box that a polygon stands in for.
_ARC = 0.5  # The most degrees of a parallel that one pair of great arcs stands in for.


def lonlat_pieces(source: Geometry, target: Geometry, width: int, progress: bool) -> Pieces:
    """Return the pieces.

    They are exact, unless the two meshes are boxes round different poles. The parallels of the one
    with smaller cells are then redrawn as short great arcs that keep each cell's area.
    """
    ours, theirs = (isinstance(mesh.space, LonLat) for mesh in (source, target))
    if ours and source.space == target.space:
        return product_pieces(source, target, width)
    grid_gives = ours
    if ours and theirs:
        widest = [max(np.diff(spans).max() for spans in boxes_of(m)[:2]) for m in (source, target)]
        grid_gives = widest[0] > widest[1]
        if min(widest) > _WIDEST:
            raise InputError(
                f"both grids have cells of over {_WIDEST} degrees, and their poles differ: split "
                "the cells of one"
            )
    grid, other = (source, target) if grid_gives else (target, source)
    space = grid.space
    assert isinstance(space, LonLat)
    corners, signs = (
        (as_polygons(other), np.ones(len(other), np.int8))
        if ours and theirs
        else (other.corners, other.topology.signs)
    )
    slicer = Slicer(
        corners._replace(points=space.to_grid(corners.points)),
        signs,
        space.to_grid(other.bases),
        graticule_of(grid, narrow=True),
        space.to_grid(grid.bases) if grid_gives and width > 1 else None,
    )
    with Progress("intersecting", len(other), progress, unit="cell") as bar:

        def cut(start: int, stop: int) -> Slices:
            slices = slicer.slice(start, stop, width)
            bar.advance(stop - start)
            return slices

        block = max(1, min(_BLOCK, 8 * _BLOCK * len(other) // len(grid)))
        parts = run_blocks(cut, len(other), block=block)
    if not grid_gives:
        return by_target(parts, len(source), len(target))
    return in_blocks(parts, block, len(source), len(target))


def as_polygons(mesh: Geometry) -> Corners:
    """Return boxes as anticlockwise polygons, with equally many corners along each parallel."""
    (lon, lat, columns, rows), space = boxes_of(mesh), mesh.space
    assert isinstance(space, LonLat)
    parts = int(np.ceil(np.diff(lon).max() / _ARC))
    shares = np.linspace(0, 1, parts + 1)
    x = (lon[:, :1] * (1 - shares) + lon[:, 1:] * shares)[columns, None]
    y = lat[rows, :, None]
    ends = unit_vectors_at(x, y)  # (cell, south or north, along, 3)
    poles = np.broadcast_to(np.where(y < 0, -1.0, 1.0), (len(mesh), 2, parts))
    drops = np.broadcast_to(2 * cos_sin((90 - np.abs(y)) / 2)[1] ** 2, poles.shape)
    starts, stops = ends[:, :, :-1].reshape(-1, 3), ends[:, :, 1:].reshape(-1, 3)
    points = np.empty((len(mesh), 2, 2 * parts + 1, 3))
    points[:, :, ::2] = ends
    points[:, :, 1::2] = joints(starts, stops, drops.ravel(), poles.ravel()).reshape(
        -1, 2, parts, 3
    )
    points[:, 1] = points[:, 1, ::-1].copy()
    nodes = np.arange(points.size // 3 + 1, dtype=INDEX)
    return Corners(
        space.from_grid(points.reshape(-1, 3)), nodes[:: 4 * parts + 2].copy(), nodes[:-1]
    )
