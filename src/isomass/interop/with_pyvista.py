"""pyvista's datasets."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from isomass.errors import InputError
from isomass.files.request import Request
from isomass.files.vtk.cells import checked_rows
from isomass.files.vtk.contents import contents_of
from isomass.files.vtk.dataset import GHOSTS, Dataset, marks_ghosts
from isomass.files.vtk.grids import place_image
from isomass.interop.plan import Regridded
from isomass.interop.rows import held_arrays, rows_of, through_vtk
from isomass.interop.sites import ORIGIN, Site, numbered_site
from isomass.interop.table import Held
from isomass.mesh.cells import Cells


def held(thing: Any) -> Held:
    """Return the cell data, the point data and the field data."""
    _require_dataset(thing)
    on_cells = {name: a for name, a in thing.cell_data.items() if not marks_ghosts(name)}
    on_points = {name: a for name, a in thing.point_data.items() if not marks_ghosts(name)}
    active = {
        (place, role): getattr(getattr(thing, place), role)
        for place in ("cell_data", "point_data")
        for role in ("active_scalars_name", "active_vectors_name")
    }
    return replace(held_arrays(on_cells, dict(thing.field_data.items()), on_points), active=active)


def site_of(thing: Any, request: Request) -> Site:
    """Return the mesh that the object's file would have."""
    _require_dataset(thing)
    dataset = Dataset(fields={ORIGIN: np.arange(thing.n_cells)})
    dataset.point_fields[ORIGIN] = np.arange(thing.n_points)
    template = thing.copy(
        deep=True
    )  # Clearing a shallow copy would turn the user's flags to bytes.
    template.clear_data()
    for given, ours, theirs in (
        (thing.cell_data, dataset.fields, template.cell_data),
        (thing.point_data, dataset.point_fields, template.point_data),
    ):
        if GHOSTS in given:
            ours[GHOSTS] = np.array(given[GHOSTS])
            theirs.set_array(np.array(given[GHOSTS]), GHOSTS)
    if isinstance(thing, pyvista.ImageData | pyvista.RectilinearGrid | pyvista.StructuredGrid):
        dataset.extent = np.reshape(thing.GetExtent(), (3, 2))
    if isinstance(thing, pyvista.ImageData):
        dataset.image = [np.ravel(a) for a in (thing.origin, thing.spacing, thing.direction_matrix)]
        place_image(dataset)
    elif isinstance(thing, pyvista.RectilinearGrid):
        dataset.axes = [np.array(edges) for edges in (thing.x, thing.y, thing.z)]
    elif isinstance(thing, pyvista.StructuredGrid):
        dataset.points = np.array(thing.points)
    else:
        grid = template.cast_to_unstructured_grid()
        dataset.points, dataset.types = np.array(grid.points), np.array(grid.celltypes)
        dataset.cells = _rows(grid.GetCells())
        if (dataset.types == pyvista.CellType.POLYHEDRON).any():
            dataset.faces = (
                _rows(grid.GetPolyhedronFaceLocations()),
                _rows(grid.GetPolyhedronFaces()),
            )
    site = numbered_site(contents_of([dataset], request), thing.n_cells, thing.n_points, request)
    return replace(site, template=template)


def adopted(site: Site) -> Site:
    """Make an UnstructuredGrid of a mesh from elsewhere."""

    def read(path: Path) -> tuple[Any, np.ndarray]:
        grid: Any = pyvista.read(path)
        return grid, np.array(grid.cell_data.pop(ORIGIN))

    return through_vtk(site, read)


def built(result: Regridded) -> Any:
    """Return a copy of the target with the results as its data. Other axes become components."""
    new, (rows, on_points, loose) = result.target.template.copy(deep=True), rows_of(result)
    for data, arrays in ((new.cell_data, rows), (new.point_data, on_points)):
        for name, values in arrays.items():
            data[name] = values.reshape(len(values), -1) if values.ndim > 2 else values
    for name, values in loose.items():
        plain = values if values.dtype.kind in "biuf" else values.astype(str)
        new.field_data[name] = np.atleast_1d(plain)
    for (place, role), chosen in result.held.active.items():
        if chosen in getattr(new, place):
            setattr(getattr(new, place), role, chosen)
    return new


def _require_dataset(thing: Any) -> None:
    if not isinstance(thing, pyvista.DataSet):
        advice = ": join its blocks with .combine()" if hasattr(thing, "combine") else ""
        raise InputError(f"of pyvista, a dataset is needed, not {type(thing).__name__}{advice}")


def _rows(cells: Any) -> Cells:
    arrays = cells.GetOffsetsArray(), cells.GetConnectivityArray()
    return checked_rows(*(np.array(pyvista.convert_array(each)) for each in arrays))
