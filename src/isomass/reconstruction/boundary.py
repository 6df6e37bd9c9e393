"""The field's known values on the domain's boundary."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from isomass.errors import InputError
from isomass.mesh.cells import Cells
from isomass.mesh.geometry import Geometry
from isomass.mesh.quadrature import sample
from isomass.reconstruction.bounds import BoundaryRange
from isomass.support.arrays import Floats, Indices, owners


class Place(NamedTuple):
    """Where a field stands in a stack of that shape."""

    position: tuple[int, ...]
    stack: tuple[int, ...]


SINGLE = Place((), ())


class Ghosts(NamedTuple):
    """For each face of the boundary, the value at its centre and the range over it."""

    values: Floats
    lower: Floats
    upper: Floats


@dataclass(eq=False)
class BoundarySamples:
    """The option `boundary` of a remapper that can be stored. It samples its function only once.

    `samples` holds the centres of the boundary's faces, and their ghosts as `(..., 3, faces)`.
    """

    function: Callable[..., Any] | None
    samples: tuple[Floats, Floats] | None = None

    def __call__(self, *coordinates: Floats) -> Any:
        assert self.function is not None
        return self.function(*coordinates)

    def __reduce__(self) -> tuple[Any, ...]:
        return BoundarySamples, (None, self.samples)  # The function may be a lambda.

    def taken(self, faces: Cells, mesh: Geometry) -> tuple[Floats, Floats]:
        """Return the samples, taking them on `faces` if none have been taken yet."""
        if self.samples is None:
            self.samples = (
                mesh.space.face_centres(faces, mesh.points),
                _sample_faces(self, faces, mesh),
            )
        return self.samples

    def table(self, faces: Cells, mesh: Geometry) -> Floats:
        """Return the ghosts of `faces`, which may come in another order than the samples."""
        known, table = self.taken(faces, mesh)
        centres = mesh.space.face_centres(faces, mesh.points)
        if np.array_equal(known, centres):
            return table
        from scipy.spatial import KDTree

        return np.ascontiguousarray(table[..., KDTree(known).query(centres)[1]])


class Boundary:
    """A function of position, sampled at the centres and the points of the boundary's `faces`."""

    def __init__(
        self,
        function: Callable[..., Any],
        faces: Cells,
        mesh: Geometry,
        same: Indices | None = None,
    ) -> None:
        self.faces, self.centres = faces, mesh.space.face_centres(faces, mesh.points)
        self.nodes = faces.nodes if same is None else same[faces.nodes]
        if isinstance(function, BoundarySamples):
            self._table = function.table(faces, mesh)
        else:
            self._table = _sample_faces(function, faces, mesh)

    def ghosts(self, place: Place) -> Ghosts:
        """Return the ghosts of one field of a stack."""
        table = self._table
        if table.ndim > 2:
            try:
                stacked = np.broadcast_to(table, (*place.stack, *table.shape[-2:]))
                table = stacked[place.position].copy()
            except ValueError:
                raise InputError(
                    f"boundary returns a stack of shape {table.shape[:-2]}, but the values are a "
                    f"stack of shape {place.stack}"
                ) from None
        return Ghosts(*table)

    def range_at_points(self, place: Place) -> BoundaryRange:
        """Return each face's range, at each of its points."""
        face, ghosts = owners(self.faces.offsets), self.ghosts(place)
        return BoundaryRange(self.nodes, ghosts.lower[face], ghosts.upper[face])


def _sample_faces(function: Callable[..., Any], faces: Cells, mesh: Geometry) -> Floats:
    """Return each face's central, least and greatest value, with shape `(..., 3, faces)`."""
    places = np.vstack([mesh.space.face_centres(faces, mesh.points), mesh.points[faces.nodes]])
    places = mesh.space.shown(places)
    samples = sample(function, places, "boundary")
    if not np.isfinite(samples).all():
        place = places[np.argmin(np.isfinite(samples).reshape(-1, len(places)).all(axis=0))]
        raise InputError(f"boundary is not finite at {tuple(place.tolist())}")
    values, corners = samples[..., : len(faces)], samples[..., len(faces) :]
    low, high = (
        end(values, end.reduceat(corners, faces.offsets[:-1], axis=-1))
        for end in (np.minimum, np.maximum)
    )
    return np.stack([values, low, high], axis=-2)
