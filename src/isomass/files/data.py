"""What `read` returns: a mesh, its fields, and how the file held them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from isomass.errors import InputError
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats

if TYPE_CHECKING:
    from isomass.files.netcdf.leading import Leading
    from isomass.files.zones.table import ZoneTable
    from isomass.mesh import Mesh

Fields = dict[str, np.ndarray]

_LENGTHS = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1e3,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 1e-2,
    r"mm|millimet(er|re)s?": 1e-3,
    r"[uµμ]m|micromet(er|re)s?|microns?": 1e-6,
    r"nm|nanomet(er|re)s?": 1e-9,
    r"(international_)?(ft|foot|feet)": 0.3048,
    r"us_?(survey_)?(ft|foot|feet)|foot_us|ftus": 1200 / 3937,
    r"in|inch(es)?": 0.0254,
    r"yd|yards?": 0.9144,
    r"fathoms?": 1.8288,
    r"mi|miles?": 1609.344,
    r"nmi|nautical_miles?": 1852.0,
}


@dataclass(frozen=True, eq=False)
class Layout:
    """How a mesh lay in its file, so that an output can lie the same way.

    The mesh's point `p` is `origin + p @ axes` in space, and the rows of `axes` are orthonormal.
    `order` lists a structured mesh's axes from the slowest to the fastest in the file.
    `crs` holds the attributes of a netCDF grid mapping. `axis_units` has the unit of each axis of
    space, and `length_unit` that of the rest. `positive` is "up" or "down" if the last axis is
    known to be a height or a depth. `amounts` names the fields to mark as sums over cells.

    A mesh on the `sphere` lies on the unit sphere. The rest holds for the very mesh that was read:
    the file's `dims` along its axes, its `centres` by the names of the longitude and the latitude,
    and as `plane` the edges along x and y that it had in a map projection.
    """

    origin: Floats
    axes: Floats
    order: tuple[int, ...] | None = None
    length_unit: str = ""
    crs: Mapping[str, object] = field(default_factory=dict)
    axis_units: tuple[str, ...] = ()
    positive: str = ""
    amounts: tuple[str, ...] = ()
    sphere: bool = False
    dims: tuple[str, ...] = ()
    centres: Mapping[str, Floats] = field(default_factory=dict)
    plane: tuple[Floats, ...] = ()
    leading: "Leading | None" = None  # The time and the layers to write beside the fields.
    zones: "ZoneTable | None" = None  # The shapes and attributes of the very mesh that was read.

    @classmethod
    def on_sphere(cls) -> "Layout":
        """Return the layout of a mesh on the sphere, of whose file nothing is known."""
        return replace(cls.plain(2), sphere=True)

    @classmethod
    def plain(cls, dim: int) -> "Layout":
        """Return the layout along the first `dim` axes of space."""
        return cls(np.zeros(3), np.eye(dim, 3))

    def in_space(self, points: Floats) -> Floats:
        """Return a mesh's points with three coordinates."""
        if self.sphere:
            from isomass.mesh.sphere.degrees import unit_vectors_at

            return unit_vectors_at(points[:, 0], points[:, 1])
        return self.origin + points @ self.axes

    def along_axes(self, rows: Floats, places: Floats, names: Sequence[str]) -> Floats:
        """Return vectors at `places` on a mesh as a row for each of the mesh's own axes.

        `rows` has one for each of those already, or one for each axis of space. Else the error
        names the fields that they came from.
        """
        dim = len(self.axes)
        if not dim <= len(rows) <= 3:
            raise InputError(
                f"a vector on a {dim}D mesh needs {dim} components, "
                f"and there are {len(rows)} in {listed(names)}"
            )
        if len(rows) == dim:
            return rows
        if self.sphere:
            from isomass.mesh.sphere.degrees import east_north

            return np.einsum("kn,ank->an", rows, east_north(self.in_space(places)))
        return self.axes[:, : len(rows)] @ rows

    def unit_along(self, direction: Floats) -> str:
        """Return the unit of the axis of space that is nearest to a direction, or nothing."""
        axis = int(np.argmax(np.abs(direction)))
        return self.axis_units[axis] if axis < len(self.axis_units) else self.length_unit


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
        step: The index in `times` of the step that was read, or None.
        blocks: The names that `read` accepts as `block` for this file.
        notes: One sentence for each thing that was left out or simplified.
        amounts: The fields that the file marks as sums over cells. Remap them with
            `extensive=True`.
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
    amounts: tuple[str, ...] = ()
    _leading: "Leading | None" = None

    def field(self, name: str) -> np.ndarray:
        """Return `fields[name]`. Raises InputError, listing the fields, if there is none."""
        if name in self.fields:
            return self.fields[name]
        if name in self.point_fields:
            raise InputError(
                f"the field {name!r} lives on points, and here cell means are needed: "
                "remap it with location=('points', 'cells') first"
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
        points = self.mesh.points
        rows = [
            row
            for n in names
            for row in as_floats(self.point_fields[n], n).reshape(-1, len(points))
        ]
        return self._layout.along_axes(np.array(rows), points, names).T.copy()

    def _with(
        self, amounts: Iterable[str], axis_units: tuple[str, ...], positive: str
    ) -> "MeshData":
        """Return a copy with the names of the amounts, and the units and direction of the axes."""
        layout = replace(self._layout, axis_units=axis_units, positive=positive)
        return replace(self, amounts=tuple(amounts), _layout=layout)

    def __repr__(self) -> str:
        notes = f", {len(self.notes)} in notes" if self.notes else ""
        return f"MeshData({self.mesh!r}, fields: {listed(self.fields, 6)}{notes})"


def layout_for(mesh: "Mesh", like: MeshData | None) -> Layout:
    """Return how to write `mesh`: where `like` lay, and in its order if their shapes agree."""
    plain = Layout.on_sphere() if mesh.space == "sphere" else Layout.plain(mesh.dim)
    if like is None:
        return plain
    if not isinstance(like, MeshData) or like.mesh.dim != mesh.dim:
        raise InputError(f"like must be what read returned for a {mesh.dim}D mesh, not {like!r}")
    if like.mesh is not mesh and (plain.sphere or like._layout.sphere):
        return replace(plain, amounts=like.amounts)
    order = like._layout.order if like.mesh.shape == mesh.shape else None
    zones = like._layout.zones if like.mesh is mesh else None
    return replace(like._layout, order=order, zones=zones, amounts=like.amounts)


def stored_order(mesh: "Mesh", layout: Layout) -> tuple[int, ...]:
    """Return a mesh's axes from the slowest to the fastest in a netCDF file."""
    from isomass.mesh import geometry_of

    axes = tuple(range(len(mesh.shape)))
    return layout.order or (axes if geometry_of(mesh).axes is None else axes[::-1])


def metres_in(unit: str) -> float | None:
    """Return the length of a unit such as "km" or "100 m", or None if it is no known length."""
    factor, name = re.split(r"^(\d+\.?\d*(?:e[-+]?\d+)?)?[\s*]*", unit.lower(), maxsplit=1)[1:]
    name = re.sub(r"[\s-]+", "_", name.strip())
    size = next((size for form, size in _LENGTHS.items() if re.fullmatch(form, name)), None)
    return size and size * float(factor or 1)


def listed(names: Iterable[object], most: int = 40) -> str:
    """Quote at most `most` of the names, for a message."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest if quoted else "none"
