"""Lines and flat surfaces that are stored with more coordinates than they have dimensions."""

import numpy as np

from isomass.errors import InputError
from isomass.files.data import Layout
from isomass.mesh import Mesh, geometry_of
from isomass.support.arrays import Floats
from isomass.support.checks import require_finite
from isomass.support.comm import SERIAL, Communicator

_FLAT = 1e-5  # Of the mesh's width. Text files often hold just six digits.


class CurvedError(InputError):
    """A surface lies in no plane."""


def flatten(stored: np.ndarray, dim: int, comm: Communicator) -> tuple[Floats, Layout]:
    """Return the points with `dim` coordinates, and the line or plane that all ranks' lie in.

    The axes depend on the plane alone, so two meshes in one plane get the same ones.
    Raises InputError if there is no such line or plane.
    """
    if stored.shape[1] < dim:
        raise InputError(f"its cells are {dim}D, but its points have {stored.shape[1]} coordinates")
    points = np.zeros((len(stored), 3))
    points[:, : stored.shape[1]] = stored
    require_finite(points, "the array of coordinates")
    if dim == 3:
        return points, Layout.plain(3)
    precision = max(comm.gather(np.finfo(stored.dtype if stored.dtype.kind == "f" else float).eps))
    low, high = _span(points, comm).T
    tolerance = 2 * precision * np.maximum(-low, high)
    centre = (low + high) / 2

    kept = np.sort(np.argsort(low - high, kind="stable")[:dim])
    axes = np.eye(3)[kept]
    if np.delete(high - low - tolerance, kept).max() > _FLAT * (high - low)[kept].min():
        centre = comm.sum(points.sum(axis=0)) / comm.sum(len(points))
        spokes = points - centre
        directions = np.linalg.eigh(comm.sum(spokes.T @ spokes))[1].T[::-1]
        widths = np.ptp(_span(spokes @ directions.T, comm), axis=1)
        if widths[dim:].max() > _FLAT * widths[:dim].min() + tolerance.sum():
            sample = np.vstack(comm.gather(spokes[:: len(spokes) // 1000 + 1]))
            raise _curved(sample, dim, widths[dim:].max())
        axes = _nearest_axes(directions[:dim].T @ directions[:dim], dim)
    return points @ axes.T, Layout(centre - centre @ axes.T @ axes, axes)


def _span(points: Floats, comm: Communicator) -> Floats:
    ends = [(column.min(initial=np.inf), column.max(initial=-np.inf)) for column in points.T]
    return comm.span(np.array(ends))


def _nearest_axes(projector: Floats, dim: int) -> Floats:
    """Project x, y and z in turn on the plane and orthonormalise them, skipping short ones."""
    axes = []
    for k in range(3):
        length = np.linalg.norm(projector[k])
        if length > 0.3:  # The squares sum to the rank, so one always passes.
            axes.append(projector[k] / length)
            projector = projector - np.outer(axes[-1], axes[-1])
    return np.array(axes[:dim])


def _curved(points: Floats, dim: int, departure: float) -> InputError:
    if dim == 1:
        return InputError(
            f"its cells are lines that bend or branch, by {departure:.3g}, and a 1D mesh must be "
            "straight: if it should hold surfaces or volumes, save it with those"
        )
    points = points / np.abs(points).max()
    system = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(system, (points**2).sum(axis=1), rcond=None)[0][:3]
    radii = np.linalg.norm(points - centre, axis=1)
    if len(points) > 8 and np.ptp(radii) < 1e-4 * min(radii.max(), 1):
        return CurvedError("it lies on a sphere, but not about the origin: move its centre there")
    return CurvedError(
        f"it is a curved surface in 3D, {departure:.3g} out of its plane, and on no sphere: "
        "if z is a height, set it to zero; if it should hold volumes, save those"
    )


def extent_of(mesh: Mesh, comm: Communicator = SERIAL) -> Floats:
    """Return the least and the greatest coordinate along each axis, over all parts of a mesh."""
    if mesh.space == "sphere":
        return _span(mesh.points, comm)
    ends = geometry_of(mesh).extent if mesh.n_cells else np.full(2 * mesh.dim, np.nan)
    return comm.span(ends.reshape(2, -1).T)
