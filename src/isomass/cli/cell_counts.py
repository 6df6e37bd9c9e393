"""The kinds of cell in a mesh, by their everyday names."""

import numpy as np

from isomass.mesh import Mesh, cells_of, geometry_of

_KINDS = {  # By dimension and number of corners.
    1: {2: "segments"},
    2: {3: "triangles", 4: "quadrilaterals"},
    3: {4: "tetrahedra", 5: "pyramids", 6: "wedges", 8: "hexahedra"},
}


def cell_kinds(mesh: Mesh) -> dict[str, int]:
    """Return how many cells there are of each kind."""
    if getattr(geometry_of(mesh, empty=True).space, "nside", 0):
        return {"HEALPix pixels": mesh.n_cells}
    if geometry_of(mesh, empty=True).topology.rings is not None:
        return {"zones": mesh.n_cells}
    if len(mesh.shape) > 1:
        return {_KINDS[mesh.dim][2**mesh.dim]: mesh.n_cells}
    cells = cells_of(mesh)
    corners = np.diff(cells.offsets)
    if cells.faces is not None:
        corners[np.diff(cells.faces.first) > 0] = 0
    counts = {kind: int((corners == n).sum()) for n, kind in _KINDS[mesh.dim].items()}
    counts["polygons" if mesh.dim == 2 else "polyhedra"] = mesh.n_cells - sum(counts.values())
    return {kind: count for kind, count in counts.items() if count}


def cells_in_words(mesh: Mesh) -> str:
    """Describe the cells, as in "1,200 triangles". Mixed cells go by their general name."""
    kinds = list(cell_kinds(mesh))
    kind = kinds[0] if len(kinds) == 1 else "polygons" if mesh.dim == 2 else "cells"
    return f"{mesh.n_cells:,} {kind}"
