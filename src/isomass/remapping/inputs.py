"""The user's arrays, checked against the meshes."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.limiters.projection import bounds_of
from isomass.mesh.geometry import Geometry
from isomass.mesh.topology import Topology
from isomass.remapping.options import Options
from isomass.remapping.user_mesh import refuse_broken_values
from isomass.support.arrays import Flags, Floats
from isomass.support.checks import as_floats, first_index

_WHERE = {"sphere": "on the sphere"}


class Stack(NamedTuple):
    """A row for each field, and the shape of the leading axes. `rows` may be the user's array."""

    name: str
    rows: Floats
    shape: tuple[int, ...]

    @classmethod
    def of(cls, values: ArrayLike, name: str, mesh: Geometry) -> "Stack":
        """Raises InputError unless the last axes of `values` are the mesh's."""
        single = type(values) is np.ndarray and values.dtype == np.float32
        array: Any = values if single else as_floats(values, name)  # A large stack is not doubled.
        cells = mesh.topology.shape
        shape = array.shape[: max(array.ndim - len(cells), 0)]
        if array.shape != (*shape, *cells):
            raise InputError(
                f"{name} has shape {array.shape}, but a field on this mesh has shape {cells}, "
                f"after any leading axes{_hint(array.shape, mesh)}"
            )
        return cls(name, array.reshape(math.prod(shape), len(mesh)), shape)

    def refuse(self, faulty: Flags, mesh: Geometry, fault: str, advice: str) -> None:
        """Raise InputError at the first entry of the rows that is `faulty`."""
        if faulty.any():
            index = first_index(faulty.reshape(*self.shape, *mesh.topology.shape))
            raise InputError(f"{self.name} is {fault} at index {index}: {advice}")

    def refuse_infinity(self, mesh: Geometry) -> None:
        self.refuse(np.isinf(self.rows), mesh, "infinite", "mark a missing value with NaN")


class Inputs(NamedTuple):
    """What one call remaps. Infinite values are found later, when masses are summed."""

    values: Stack
    density: Stack | None
    limits: Floats | None  # the user's bounds, as (2, fields, target cells)

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        density: ArrayLike | None,
        source: Geometry,
        target: Geometry,
        options: Options,
    ) -> "Inputs":
        """Check all that can be checked without the overlap."""
        options.require_cells("advection")
        stack, masses, limits = Stack.of(values, "values", source), None, None
        refuse_broken_values(source, stack.rows)
        if density is not None:
            require_density_taken(options)
            masses = Stack.of(density, "density", source)
            masses.refuse(masses.rows < 0, source, "negative", "a mass cannot be")
        if not isinstance(options.bounds, str):
            low, high = options.bounds
            ends = bounds_of(low, high, (*stack.shape, *target.topology.shape))
            limits = np.reshape(ends, (2, len(stack.rows), len(target)))
        if options.extensive and source.topology.has_volume is not None:
            lost = ~source.topology.has_volume & (np.abs(stack.rows) > 0)
            stack.refuse(lost, source, "not zero", "that cell has no volume to take it from")
        inputs = cls(stack, masses, limits)
        if masses is not None:
            inputs.carriers()
        if options.linked and stack.shape and stack.rows.size:
            inputs._require_linkable(source)
        return inputs

    def _require_linkable(self, source: Geometry) -> None:
        stack, missing = self.values, np.isnan(self.values.rows)
        if self.density is not None:
            if self.density.shape[-1:] not in ((), (1,)):
                raise InputError("linked fields share one density, but each has its own here")
            missing &= self.density.rows[self.carriers()] > 0
        groups = missing.reshape(-1, stack.shape[-1], len(source))
        some = (groups & ~groups.all(axis=1, keepdims=True)).reshape(missing.shape)
        stack.refuse(some, source, "missing", "linked fields must all be missing in the same cells")

    def carriers(self) -> np.ndarray:
        """Return for each field the row of its density."""
        assert self.density is not None
        rows = np.arange(len(self.density.rows)).reshape(self.density.shape)
        try:
            return np.broadcast_to(rows, self.values.shape).ravel()
        except ValueError:
            raise InputError(
                f"density is a stack of shape {self.density.shape}, but values one of shape "
                f"{self.values.shape}"
            ) from None


def require_density_taken(options: Options) -> None:
    """Refuse options that do not go with a density."""
    if options.extensive:
        raise InputError("extensive values are amounts, not per unit mass: give no density")
    if not options.limiter.takes_density:
        raise InputError(f"the baseline {options.method!r} takes no density: use the default")


def require_one_space(source: Topology, target: Topology) -> None:
    """Refuse meshes of different dimension, or in different spaces."""
    if source.dim != target.dim:
        found = f"the source mesh is {source.dim}D and the target {target.dim}D"
        raise InputError(f"{found}: remap needs meshes of one dimension")
    if source.space.name != target.space.name:
        ours, theirs = (_WHERE.get(m.space.name, m.space.name) for m in (source, target))
        advice = "Longitudes and latitudes go to Mesh.lonlat or Mesh.on_sphere"
        if source.space.revolved or target.space.revolved:
            advice = "For r-z geometry call revolved() on both"
        raise InputError(
            f"the source mesh is {ours} and the target {theirs}: remap needs meshes in one space. "
            f"{advice}"
        )


def _hint(found: tuple[int, ...], mesh: Geometry) -> str:
    topology = mesh.topology
    shape, count = topology.shape, len(topology.shape)
    nodes = tuple(n + 1 for n in shape) if topology.structured else (topology.n_points,)
    if count > 1 and found[-count:] == shape[::-1]:
        return ": it fits the transposed grid, and fields are indexed [x, y, z]; transpose it"
    if topology.n_points in (found[:1] + found[-1:]) or nodes in (found[-count:], found[:count]):
        return ": it fits the mesh's points; a field on those is remapped with location='points'"
    if found[:count] == shape:
        return ": move the components to the front, with np.moveaxis(values, -1, 0)"
    if found[-1:] == (len(mesh),):
        return ": reshape it to mesh.shape"
    return ""
