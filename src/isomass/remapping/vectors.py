"""Horizontal vectors, which on the sphere are remapped through their Cartesian components."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.mesh.sphere.degrees import east_north
from isomass.remapping.inputs import Stack
from isomass.support.arrays import Floats

if TYPE_CHECKING:
    from isomass.remapping.remapper import Backend


def remap_vectors(
    backend: "Backend", east: ArrayLike, north: ArrayLike, density: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Do the work of `Remapper.vectors`. A vector that misses one component is missing."""
    source, target, options = backend.source, backend.target, backend.options
    options.require_cells("vectors")
    u, v = Stack.of(east, "east", source), Stack.of(north, "north", source)
    if u.shape != v.shape:
        raise InputError(f"east has shape {np.shape(east)}, but north {np.shape(north)}")
    if not isinstance(options.bounds, str) or options.boundary is not None:
        raise InputError("bounds and boundary values of your own do not apply to a vector's parts")
    for part in (u, v):
        part.refuse_infinity(source)
    parts = np.einsum("afc,ack->kfc", np.stack([u.rows, v.rows]), _directions(source))
    stack = (len(parts), *(u.shape or (1,)))  # The last axis stays that of linked fields.
    new = backend.remap(parts.reshape(*stack, *source.topology.shape), density).values
    parts = new.reshape(len(parts), len(u.rows), len(target))
    pair = np.einsum("kfc,ack->afc", parts, _directions(target))
    new_east, new_north = pair.reshape(2, *u.shape, *target.topology.shape)
    return new_east, new_north


def _directions(mesh: Geometry) -> Floats:
    """Return the unit vectors to the east and to the north in each cell, `(2, n, coordinates)`."""
    if mesh.space.curved:
        return np.stack(east_north(mesh.centroids))
    return np.broadcast_to(np.eye(2)[:, None], (2, len(mesh), 2))
