"""A dataset's mesh and the dimensions that it spans, apart from any field."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from isomass.files.contents import GridPart, MeshPart, Part
from isomass.files.netcdf.view import Variable, View

ELSEWHERE = "name the file with its mesh, as mesh= or with --mesh"

_REFERENCES = ("coordinates", "bounds", "climatology", "edges")


@dataclass(frozen=True, eq=False)
class Domain:
    """The cells of a mesh, with no fields yet, and how a dataset's variables lie on them.

    Attributes:
        cells: A grid whose axes are `dims`, or a list of cells that runs over `dims` in C order.
            A built mesh is either, or a grid that runs over one dimension in its layout's order.
        dims: The dimensions of a field on the cells.
        axes: The coordinates that became x, y and z, or longitude and latitude.
        members: The names of the variables that describe the mesh.
        point_dims: The dimensions of a field on the points, if there can be one.
        topology: The name by which UGRID variables refer to this mesh.
        location: What UGRID calls its cells.
        foreign: The variables that have these dimensions, but lie on a staggered grid.
    """

    cells: GridPart | Part | MeshPart
    dims: tuple[str, ...]
    axes: Sequence[Variable]
    members: frozenset[str]
    point_dims: tuple[str, ...] = ()
    topology: str = ""
    location: str = ""
    foreign: frozenset[str] = frozenset()


def coordinate_names(view: View) -> set[str]:
    """Return the names of the variables that place others: coordinates, bounds, connectivity."""
    names = set(str(view.attrs.get("coordinates", "")).split())
    for name, variable in view.variables.items():
        names.update(variable.names(*_REFERENCES), topology_members(variable))
        if variable.is_coordinate or variable.text("cf_role"):
            names.add(name)
    return names


def topology_members(variable: Variable) -> list[str]:
    """Return the names of the variables that a UGRID topology is made of."""
    if variable.text("cf_role") != "mesh_topology":
        return []
    endings = ("_coordinates", "_connectivity", "_shape_type")
    return variable.names(*(key for key in variable.attrs if key.endswith(endings)))


def data_variables(view: View) -> list[Variable]:
    """Return the variables that could be fields: those with numbers, that place no others."""
    placing = coordinate_names(view)
    return [v for n, v in view.variables.items() if n not in placing and v.is_numeric and v.count()]


def spans(variable: Variable, dims: Collection[str]) -> bool:
    """Return whether a variable has each of the dimensions, once."""
    return all(variable.dims.count(dim) == 1 for dim in dims)
