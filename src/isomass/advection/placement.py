"""An array of velocities as a solver writes it, on points or on cells, brought to our points."""

from typing import Any

import numpy as np

from isomass.advection.domain import Domain
from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.velocity import embedded_vectors, on_mesh
from isomass.errors import InputError
from isomass.mesh.sphere.degrees import unit_vectors_at
from isomass.remapping.options import Options
from isomass.remapping.overlaps import reconstructor_of
from isomass.support.arrays import Floats, owners
from isomass.support.cached import cached_property
from isomass.support.checks import as_floats, require_finite


class Placement:
    """Turns a user's array of velocities into a Cartesian row for each point of the `domain`."""

    def __init__(self, domain: Domain, boundary: DomainBoundary, radius: float) -> None:
        self.domain, self.mesh, self.boundary, self.radius = domain, domain.mesh, boundary, radius

    def __call__(self, given: Any, name: str) -> Floats:
        topology, array = self.domain.given.topology, as_floats(given, name)
        dim, shape, count = topology.dim, topology.shape, topology.n_cells
        if topology.fits_points(array.shape):
            return self._from_points(array, name)
        as_rows = array.shape in ((*shape, dim), (count, dim)) or (*array.shape, 1) == (count, dim)
        # On 2 x 2 cells `[u, v]` has the shape of the centroids too.
        listed = isinstance(given, list | tuple) and all(hasattr(part, "shape") for part in given)
        if array.shape in ((dim, *shape), (dim, count)) and (listed or not as_rows):
            return self._from_cells(array.reshape(dim, count), name)
        if as_rows:
            return self._from_cells(array.reshape(count, dim).T, name)
        flat = (topology.n_points, dim)
        hint = ": transpose it" if array.shape == flat[::-1] else ""
        raise InputError(
            f"{name} fits neither the points nor the cells: it must be a function, a pair (times, "
            f"arrays), or an array of shape {(*shape, dim)} for the cells or that of mesh.points, "
            f"{flat}, not {array.shape}{hint}"
        )

    def _from_points(self, array: Floats, name: str) -> Floats:
        """NaN is allowed on land, and on its coast it means rest."""
        given, ends = self.domain.given, self.domain.ends
        rows = array.reshape(-1, given.dim)
        if given.space.curved:
            coordinates = given.space.shown(given.points)
            if getattr(given.space, "pole", None) is None:  # A pole's points have many longitudes.
                coordinates = given.coordinates
            rows = _turned(rows / self.radius, coordinates)
        values = rows.copy() if ends is None else (rows[ends[0]] + rows[ends[1]]) / 2
        boundary = self.boundary
        shore = boundary.faces.nodes[boundary.coast[owners(boundary.faces.offsets)]]
        values[shore] = np.where(np.isnan(values[shore]), 0.0, values[shore])
        if not np.isfinite(values).all():
            bad = ~np.isfinite(values).all(axis=1)
            faulty = np.zeros(len(rows), bool)
            faulty[bad if ends is None else ends[:, bad]] = True
            shown = np.where(faulty[:, None], array.reshape(len(rows), -1), 0.0)
            require_finite(shown.reshape(array.shape), name)
        same = self.mesh.topology.connectivity.same
        return self._means(values, same) if given.space.curved and same is not None else values

    def _from_cells(self, columns: Floats, name: str) -> Floats:
        """Each point takes the mean of what the slopes of the cells round it give there."""
        mesh, columns = self.mesh, self.domain.gather(np.ascontiguousarray(columns))
        if not np.isfinite(columns).all():
            first = int(np.isfinite(columns).all(axis=0).argmin())
            first = first if self.domain.cells is None else int(self.domain.cells[first])
            index = tuple(map(int, np.unravel_index(first, self.domain.given.topology.shape)))
            raise InputError(
                f"{name} must be finite, but is not in the cell {index}: "
                "if that is land, make the values NaN there too"
            )
        if mesh.space.curved:
            columns = embedded_vectors(columns / self.radius, on_mesh(mesh.centroids.T, mesh))
        cells, same = mesh.topology.cells, mesh.topology.connectivity.same
        cell, steps, weights = self._corners
        nodes = cells.nodes if same is None else same[cells.nodes]
        values = np.empty((len(mesh.points), len(columns)))
        total = np.maximum(np.bincount(nodes, weights, len(values)), 1e-300)
        for axis, column in enumerate(columns):
            slopes = np.nan_to_num(self._fit.coefficients(column.copy())[:, 1:])
            reached = column[cell] - column[0] + (slopes[cell] * steps).sum(axis=1)
            values[:, axis] = column[0] + np.bincount(nodes, weights * reached, len(values)) / total
        if len(self.boundary):
            self._close_walls(values, columns.T)
        return values if same is None else values[same]

    def _close_walls(self, values: Floats, own: Floats) -> None:
        """Remove in place the flow through faces where it is within the error of extrapolating."""
        boundary, nodes = self.boundary, self.boundary.nodes
        face, normals = owners(boundary.faces.offsets), boundary.normals.T
        at_faces = np.add.reduceat(values[nodes], boundary.faces.offsets[:-1])
        at_faces /= np.diff(boundary.faces.offsets)[:, None]
        through = np.abs((at_faces * normals).sum(axis=1))
        doubt = np.linalg.norm(at_faces - own[boundary.cells], axis=1)
        doubt += 2e-3 * np.linalg.norm(at_faces, axis=1)
        walls = (through <= boundary.blurred(doubt, 3))[face]
        points, places = np.unique(nodes[walls], return_inverse=True)
        tensors, normals = np.zeros((len(points), *normals.shape[1:] * 2)), normals[face[walls]]
        np.add.at(tensors, places, normals[:, :, None] * normals[:, None])
        strengths, ways = np.linalg.eigh(tensors)  # A corner blocks more than one way.
        blocked = np.einsum("ni,nik->nk", values[points], ways)
        blocked *= strengths > 0.1 * strengths[:, -1:]
        values[points] -= np.einsum("nk,nik->ni", blocked, ways)

    @cached_property
    def _fit(self) -> Any:
        return reconstructor_of(self.mesh, Options(degree=1), moves=False).inner_fit

    @cached_property
    def _corners(self) -> tuple[np.ndarray, Floats, Floats]:
        """For each corner its cell, its place in that cell's frame, and its weight."""
        mesh, cell = self.mesh, owners(self.mesh.topology.cells.offsets)
        steps = mesh.points[mesh.topology.cells.nodes] - mesh.centroids[cell]
        if mesh.space.curved:
            steps = np.einsum("nak,nk->na", mesh.bases[cell], steps)
        lengths = np.linalg.norm(steps, axis=1)
        return cell, steps, (mesh.volumes[cell] > 0) / (lengths + 1e-9 * lengths.mean())

    @staticmethod
    def _means(values: Floats, same: np.ndarray) -> Floats:
        sums = np.column_stack([np.bincount(same, column)[same] for column in values.T])
        return sums / np.bincount(same)[same, None]


def _turned(vectors: Floats, degrees: Floats) -> Floats:
    """Return rows (east, north) in the axes of space, each by its own longitude and latitude."""
    lon, lat = degrees.T
    east, north = unit_vectors_at(lon + 90, 0.0), unit_vectors_at(lon, lat + 90)
    return vectors[:, :1] * east + vectors[:, 1:] * north
