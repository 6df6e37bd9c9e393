"""The exact pieces of any two meshes of one dimension."""

from isomass.mesh.geometry import Geometry
from isomass.mesh.monomials import moment_count
from isomass.overlap.clip_polygons import clip_polygons
from isomass.overlap.clip_polyhedra import clip_polyhedra
from isomass.overlap.clip_triangles import clip_triangles
from isomass.overlap.periodic import shared_periods
from isomass.overlap.pieces import Block, Pieces
from isomass.overlap.rectilinear import box_pieces
from isomass.overlap.search import Search
from isomass.support.progress import Progress
from isomass.support.threads import run_blocks, run_together

_BLOCKS = {2: 4096, 3: 1024}


def intersect(source: Geometry, target: Geometry, degree: int, progress: bool = False) -> Pieces:
    """Intersect every target cell with the source."""
    periods, dim = shared_periods(source, target), source.dim
    if dim == 1 or (source.axes is not None and target.axes is not None):
        return box_pieces(source, target, degree, periods)

    def prepare(mesh: Geometry) -> None:  # Before the threads of the clipping all ask at once.
        _ = mesh.measures, mesh.points, mesh.boxes, mesh.topology.signs, mesh.topology.cells
        _ = mesh.topology.sides if dim == 3 else None

    run_together(lambda: prepare(source), lambda: prepare(target))
    search, width = Search(source, target, periods), moment_count(dim, degree)
    clip = clip_polygons if dim == 2 else clip_polyhedra
    if dim == 2 and all(len(m.topology.cells.nodes) == 3 * len(m) for m in (source, target)):
        clip = clip_triangles
    with Progress("intersecting", len(target), progress, unit="cell") as bar:

        def cut(start: int, stop: int) -> Block:
            copies, candidates = search.candidates(start, stop)
            offsets, donors, moments = clip(source, target, candidates, width)
            bar.advance(stop - start)
            return Block(start, offsets[copies], donors.copy(), moments.copy())

        block = max(1, min(_BLOCKS[dim], 8 * _BLOCKS[dim] * len(target) // len(source)))
        return Pieces(run_blocks(cut, len(target), block=block), len(source))
