"""A mesh and fields made ready for a writer: checked, and in the order of the file."""

from collections.abc import Mapping

import numpy as np

from isomass.errors import InputError
from isomass.files.data import Fields, Layout
from isomass.files.ragged import take_cells
from isomass.files.turning import positive_cells
from isomass.mesh import Mesh
from isomass.mesh.cells import Cells
from isomass.support.checks import as_floats


def checked_fields(fields: object, shape: tuple[int, ...], place: str = "cell") -> Fields:
    """Return each field as an array of shape `(..., *shape)`. Integers stay so, with their mask."""
    if not isinstance(fields, Mapping):
        raise InputError(f"fields must be a dict of arrays by name, not {type(fields).__name__}")
    checked = {}
    for name, values in fields.items():
        if not _is_line(name) or not name:
            raise InputError(f"a field's name must be a line of text, not {name!r}")
        array = as_floats(values, f"the field {name!r}")
        if array.shape[-len(shape) :] != shape or array.size == 0:
            raise InputError(
                f"the field {name!r} has shape {array.shape}, which must end in {shape}: "
                f"one value for each {place}, with components first"
            )
        given = np.asanyarray(values)
        if given.dtype.kind in "biu":
            array = given.astype(np.uint8 if given.dtype == bool else given.dtype.name)
        checked[name] = array
    return checked


def checked_units(units: object) -> dict[str, str]:
    """Return the units by field, of which there may be none."""
    units = {} if units is None else units
    if not isinstance(units, Mapping) or not all(map(_is_line, units.values())):
        raise InputError(f"units must be a dict with a line of text for each field, not {units!r}")
    return dict(units)


def ordered_cells(mesh: Mesh, layout: Layout) -> Cells:
    """Return the mesh's cells in the order of the file, each with a positive area or volume."""
    cells = positive_cells(mesh)
    return cells if layout.order is None else take_cells(cells, _file_order(mesh, layout.order))


def ordered_fields(mesh: Mesh, layout: Layout, fields: Fields) -> Fields:
    """Return checked fields with one last axis, over the cells in the order of the file."""
    order = slice(None) if layout.order is None else _file_order(mesh, layout.order)
    return {
        name: values.reshape(*values.shape[: -len(mesh.shape)], -1)[..., order]
        for name, values in fields.items()
    }


def _is_line(text: object) -> bool:
    return isinstance(text, str) and all(letter >= " " for letter in text)


def _file_order(mesh: Mesh, order: tuple[int, ...]) -> np.ndarray:
    return np.arange(mesh.n_cells).reshape(mesh.shape).transpose(order).ravel()
