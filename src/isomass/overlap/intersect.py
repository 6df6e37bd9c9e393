"""The exact pieces of any two meshes of one dimension."""

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count
from isomass.overlap.clip_polygons import clip_polygons
from isomass.overlap.clip_polyhedra import clip_polyhedra
from isomass.overlap.clip_triangles import clip_triangles
from isomass.overlap.periodic import shared_periods
from isomass.overlap.pieces import Block, Pieces
from isomass.overlap.rectilinear import box_pieces
from isomass.overlap.search import Clipped, Search
from isomass.overlap.sphere.clip import clip_on_sphere
from isomass.overlap.sphere.grids import lonlat_pieces
from isomass.overlap.sphere.healpix import whole_children
from isomass.overlap.zones.parts import is_zoned
from isomass.overlap.zones.pieces import zone_pieces
from isomass.support.arrays import INDEX
from isomass.support.progress import Progress
from isomass.support.threads import run_blocks, run_together

CLIPPERS = {
    "polygons": clip_polygons,
    "triangles": clip_triangles,
    "polyhedra": clip_polyhedra,
    "spherical polygons": clip_on_sphere,
    "healpix": clip_on_sphere,
}
"""Each fills a `Clipped` with the real pieces among some candidates. The space picks one."""

_BLOCKS = {2: 8192, 3: 1024}


def intersect(source: Geometry, target: Geometry, degree: int, progress: bool = False) -> Pieces:
    """Intersect every target cell with the source."""
    periods, dim, space = shared_periods(source, target), source.dim, source.space
    if dim == 1 or (space.allows_rectilinear and source.axes and target.axes):
        return box_pieces(source, target, degree, periods)
    if (is_zoned(source) or is_zoned(target)) and not space.revolved:
        return zone_pieces(source, target, moment_count(dim, degree), periods, progress)
    clipper, width = space.clipper(source, target), moment_count(dim, degree)
    if clipper == "lonlat":
        return lonlat_pieces(source, target, width, progress)

    def prepare(mesh: Geometry) -> None:  # Before the threads of the clipping all ask at once.
        _ = mesh.measures, mesh.points, mesh.boxes, mesh.topology.signs, mesh.topology.cells
        _ = mesh.bases, mesh.topology.sides if dim == 3 else None

    run_together(lambda: prepare(source), lambda: prepare(target))
    search, clip = Search(source, target, periods), CLIPPERS[clipper]
    with Progress("intersecting", len(target), progress, unit="cell") as bar:

        def cut(start: int, stop: int) -> Block:
            copies, candidates = search.candidates(start, stop)
            room, offsets = len(candidates.donors) + 1, np.zeros_like(candidates.offsets)
            donors, moments = np.empty(room, INDEX), np.empty((room, width))
            clip(source, target, candidates, Clipped(offsets, donors, moments))
            bar.advance(stop - start)
            kept = slice(offsets[-1])
            return Block(start, offsets[copies], donors[kept].copy(), moments[kept].copy())

        block = max(1, min(_BLOCKS[dim], 8 * _BLOCKS[dim] * len(target) // len(source)))
        pieces = Pieces(run_blocks(cut, len(target), block=search.shortened(block)), len(source))
    return whole_children(source, target, pieces) if clipper == "healpix" else pieces
