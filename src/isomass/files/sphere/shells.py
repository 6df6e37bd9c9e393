"""Surfaces in space, as in Exodus, VTK and Gmsh files: flat ones, and shells of a sphere."""

import numpy as np

from isomass.files.data import Layout
from isomass.files.flatten import CurvedError, flatten
from isomass.files.request import Request
from isomass.mesh import Mesh
from isomass.mesh.cells import Cells
from isomass.mesh.sphere.degrees import degrees_of

_ROUND = 2e-5  # Of the radius. Text files often hold just six digits.
_BOX = 8  # So few points on a sphere are rather the corners of a box.


def flat_or_round(points: np.ndarray, cells: Cells | None, request: Request) -> tuple[Mesh, Layout]:
    """Return a surface as a flat mesh; or on the sphere, if it is curved round the origin.

    Without `cells`, the points are the nodes of a grid, as `[i, j, coordinate]`.
    """
    comm, shape, rows = request.comm, points.shape[:-1], points.reshape(-1, points.shape[-1])
    try:
        flat, layout = flatten(rows, 2, comm)
    except CurvedError:
        radii = np.linalg.norm(rows.astype(float), axis=1)
        least, most = comm.extremes(radii)
        if comm.sum(len(rows)) <= _BOX or most - least > _ROUND * most:
            raise
        if abs(most - 1) > _ROUND:
            request.note(f"it lies on a sphere of radius {most:.6g}: its areas are in steradians")
        lon, lat = degrees_of(rows / radii[:, None]).T.reshape(2, *shape)
        return Mesh.on_sphere(lon, lat, cells), Layout.on_sphere()
    mesh = Mesh.from_nodes(*flat.T.reshape(2, *shape)) if cells is None else Mesh(flat, cells)
    return mesh, layout
