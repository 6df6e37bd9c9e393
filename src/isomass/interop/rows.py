"""Arrays with a row for each cell or point, and no named dimensions, as in pyvista and meshio."""

import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.files.netcdf.view import Variable, View
from isomass.files.writing import write
from isomass.interop.jobs import in_order
from isomass.interop.on_points import apart, own_name
from isomass.interop.plan import Regridded
from isomass.interop.sites import ORIGIN, Arrangement, Site, all_points
from isomass.interop.table import Held


def variable_of(name: str, dims: tuple[str, ...], values: np.ndarray, **about: Any) -> Variable:
    """Return a variable that holds these values."""
    return Variable(name, dims, values.shape, values.dtype, about, values.__getitem__)


def view_of(variables: Iterable[Variable]) -> View:
    """Return the view that holds these variables."""
    named = {each.name: each for each in variables}
    return View(named, {d: n for v in named.values() for d, n in zip(v.dims, v.shape, strict=True)})


def held_arrays(
    on_cells: Mapping[str, Any], loose: Mapping[str, Any], on_points: Mapping[str, Any]
) -> Held:
    """Return arrays with a row for each cell or point, and `loose` ones that are on neither."""
    variables = []
    on_points = apart(on_points, {*on_cells, *loose})
    for arrays, first in ((loose, ()), (on_cells, ("cell",)), (on_points, ("point",))):
        for name, given in arrays.items():
            values = np.asarray(given)
            rest = (f"{name}_axis_{k}" for k in range(len(first), values.ndim))
            variables.append(variable_of(name, (*first, *rest), values))
    return Held(view_of(variables), named=False)


def through_vtk(site: Site, read: Callable[[Path], tuple[Any, np.ndarray]]) -> Site:
    """Hand a mesh to a library as a temporary .vtu file.

    `read` opens that, and returns the library's object and its cell field ORIGIN.
    """
    mesh, count = site.mesh, site.mesh.n_cells
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.vtu")
        write(path, mesh, {ORIGIN: np.arange(count).reshape(mesh.shape)}, like=site.data)
        template, numbers = read(path)
    arrangement = Arrangement(("cell",), (count,), mesh.shape, np.argsort(np.ravel(numbers)))
    return replace(
        site, arrangement=arrangement, description=None, template=template, points=all_points(mesh)
    )


def rows_of(result: Regridded) -> tuple[dict[str, np.ndarray], ...]:
    """Return the results with a row for each cell, for each point, and what passes through."""
    plan, view, origins = result.plan, result.held.view, result.target.arrangement.origins
    if origins is not None and np.bincount(origins.ravel()).max() > 1:
        raise InputError("the target has strips or poly-lines: split them into cells first")
    rows, on_points = {}, {}
    for name, values in result.arrays.items():
        dims = plan.outputs[name].dims
        row = "point" if "point" in dims else "cell"
        values = np.asarray(in_order(values, dims, sorted(dims, key=row.__ne__)))
        if row == "cell":
            rows[name] = values
        else:
            on_points[name if own_name(name) in on_points else own_name(name)] = values
    return rows, on_points, {n: np.array(view[n].whole()) for n in plan.kept}
