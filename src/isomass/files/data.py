"""What `read` returns: a mesh, its fields, and how the file held them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats

if TYPE_CHECKING:
    from isomass.mesh import Mesh

Fields = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Layout:
    """How a mesh lay in its file, so that an output can lie the same way.

    The mesh's point `p` is `origin + p @ axes` in space, and the rows of `axes` are orthonormal.
    `order` lists a structured mesh's axes from the slowest to the fastest in the file.
    `crs` holds the attributes of a netCDF grid mapping.
    """

    origin: Floats
    axes: Floats
    order: tuple[int, ...] | None = None
    length_unit: str = ""
    crs: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def plain(cls, dim: int) -> "Layout":
        """Return the layout along the first `dim` axes of space."""
        return cls(np.zeros(3), np.eye(dim, 3))

    def in_space(self, points: Floats) -> Floats:
        """Return a mesh's points with three coordinates."""
        return self.origin + points @ self.axes


@dataclass(frozen=True, eq=False, repr=False)
class MeshData:
    """A mesh and its fields, as `read` found them.

    Attributes:
        mesh: The cells of the highest dimension in the file.
        fields: Arrays of shape `(..., *mesh.shape)`, by name. Components and layers come first.
            Missing values are NaN, or masked in an integer field.
        point_fields: Arrays of shape `(..., n_points)`, by name.
        units: The unit of each field that has one.
        times: The time of each step in the file. Empty if it has no steps.
        step: Which of those was read, or None.
        blocks: The names that `read` accepts as `block` for this file.
        notes: One sentence for each thing that was left out or simplified.
    """

    mesh: "Mesh"
    fields: Fields
    point_fields: Fields
    units: dict[str, str]
    times: tuple[float, ...]
    step: int | None
    blocks: tuple[str, ...]
    notes: tuple[str, ...]
    _layout: Layout
    _files: tuple[Path, ...]  # Those that an index names, which an output must not replace.

    def field(self, name: str) -> np.ndarray:
        """Return `fields[name]`. Raises InputError, listing the fields, if there is none."""
        if name in self.fields:
            return self.fields[name]
        if name in self.point_fields:
            raise InputError(
                f"the field {name!r} lives on points, and only cell means have a mass: "
                "average it over the cells first"
            )
        raise InputError(f"there is no field {name!r}: the cell fields are {listed(self.fields)}")

    def vectors(self, *names: str) -> Floats:
        """Return a vector at each point, along the mesh's own axes, as `(n_points, mesh.dim)`.

        `names` is one point field with components, or one point field for each component.
        Raises InputError for an unknown name, or the wrong number of components.
        """
        for name in names:
            if name not in self.point_fields:
                found = "lives on cells" if name in self.fields else "does not exist"
                raise InputError(
                    f"the field {name!r} {found}: the point fields are {listed(self.point_fields)}"
                )
        size, axes = len(self.mesh.points), self._layout.axes
        rows = [row for n in names for row in as_floats(self.point_fields[n], n).reshape(-1, size)]
        if len(rows) == len(axes):
            return np.stack(rows, axis=1)
        if not len(axes) < len(rows) <= 3:
            raise InputError(
                f"a vector on a {len(axes)}D mesh needs {len(axes)} components, "
                f"and there are {len(rows)} in {listed(names)}"
            )
        return np.stack(rows, axis=1) @ axes[:, : len(rows)].T

    def __repr__(self) -> str:
        notes = f", {len(self.notes)} in notes" if self.notes else ""
        return f"MeshData({self.mesh!r}, fields: {listed(self.fields, 6)}{notes})"


def layout_for(mesh: "Mesh", like: MeshData | None) -> Layout:
    """Return how to write `mesh`: where `like` lay, and in its order if their shapes agree."""
    if like is None:
        return Layout.plain(mesh.dim)
    if not isinstance(like, MeshData) or like.mesh.dim != mesh.dim:
        raise InputError(f"like must be what read returned for a {mesh.dim}D mesh, not {like!r}")
    return like._layout if like.mesh.shape == mesh.shape else replace(like._layout, order=None)


def listed(names: Iterable[object], most: int = 40) -> str:
    """Quote at most `most` of the names, for a message."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest if quoted else "none"
