"""From VTK datasets to a file's contents, without their ghost cells."""

import numpy as np

from isomass.files.contents import Contents, Part
from isomass.files.data import Fields
from isomass.files.ragged import take_cells
from isomass.files.request import Request
from isomass.files.vtk.cells import corner_cells
from isomass.files.vtk.dataset import (
    COPIED,
    GHOSTS,
    HIDDEN,
    HIDDEN_POINT,
    REFINED,
    Dataset,
    marks_ghosts,
)
from isomass.files.vtk.grids import as_grid, with_cells


def contents_of(datasets: list[Dataset], request: Request) -> Contents:
    """Turn datasets into the parts of one mesh, but keep a lone structured one as a grid."""
    units = {name: unit for dataset in datasets for name, unit in dataset.units.items()}
    for name in [name for name in request.variables if marks_ghosts(name)]:
        request.account_for(name)
    datasets = [each for each in datasets if each.counts()[0] and each.counts()[1] > 1]
    parts = []
    for dataset in datasets:
        absent = _flagged(dataset.fields, COPIED | REFINED | HIDDEN, dataset.counts()[0])
        hidden = _flagged(dataset.point_fields, HIDDEN_POINT, dataset.counts()[1])
        if dataset.cells is None:
            if len(datasets) == request.comm.size == 1 and not absent.any() and not hidden.any():
                return Contents(as_grid(dataset), units)
            dataset = with_cells(dataset)
        part, origins = corner_cells(dataset, request)
        left_out = absent[origins]
        if hidden.any():
            seen = np.append(0, np.cumsum(hidden.take(part.cells.nodes, mode="clip")))
            left_out |= np.diff(seen[part.cells.offsets]) > 0
        if left_out.any():
            request.note("left out ghost cells and hidden cells")
            rows = np.flatnonzero(~left_out)
            dims, curved = np.asarray(part.dims)[rows], np.asarray(part.curved)[rows]
            part = Part(part.points, take_cells(part.cells, rows), dims, curved)
            origins = origins[rows]
        part.fields = {name: values[..., origins] for name, values in dataset.fields.items()}
        part.point_fields = dataset.point_fields
        parts.append(part)
    return Contents(parts, units)


def _flagged(fields: Fields, flags: int, size: int) -> np.ndarray:
    """Take the array of ghost flags out of `fields`, and say where it has any of `flags`."""
    if GHOSTS not in fields:
        return np.zeros(size, dtype=bool)
    return fields.pop(GHOSTS).astype(np.uint8) & flags > 0
