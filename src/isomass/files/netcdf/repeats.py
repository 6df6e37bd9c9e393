"""Cells that a file holds twice: the ghosts of a parallel run, halos, and overlaid blocks."""

from dataclasses import replace

import numpy as np

from isomass.files.contents import Part
from isomass.files.ragged import take_cells
from isomass.files.request import Request


def each_once(parts: list[Part], request: Request) -> list[Part]:
    """Drop each cell of the highest dimension whose corners lie just where an earlier one's do."""
    top = max((part.dims for part in parts), default=0)
    chosen = [k for k, part in enumerate(parts) if part.dims == top and len(part.cells.nodes)]
    if not chosen:
        return parts
    owners = {id(parts[k].points): parts[k].points for k in chosen}
    marks = {key: _point_marks(points) for key, points in owners.items()}
    sums = []
    for part in (parts[k] for k in chosen):
        nodes = part.cells.nodes
        if nodes.min() < 0 or nodes.max() >= len(part.points):
            return parts  # It is refused when the mesh is built.
        running = np.zeros((len(nodes) + 1, 2), np.uint64)
        np.cumsum(marks[id(part.points)][nodes], axis=0, out=running[1:])
        sums.append(np.diff(running[part.cells.offsets], axis=0))
    keys = np.concatenate(sums)
    if np.diff(np.sort(keys[:, 0])).all():
        return parts
    kept = np.zeros(len(keys), dtype=bool)
    kept[np.unique(keys, axis=0, return_index=True)[1]] = True
    if kept.all():
        return parts
    request.note(f"left out {np.count_nonzero(~kept):,} cells that repeat an earlier one")
    parts = list(parts)
    for k, own in zip(chosen, np.split(kept, np.cumsum(list(map(len, sums)))), strict=False):
        fields = {name: values[..., own] for name, values in parts[k].fields.items()}
        cells = take_cells(parts[k].cells, np.flatnonzero(own))
        parts[k] = replace(parts[k], cells=cells, fields=fields)
    return parts


def _point_marks(points: np.ndarray) -> np.ndarray:
    """Return 128 bits for each point, mixed from its coordinates by SplitMix64's finaliser."""
    marks = np.tile(np.array([1, 2], np.uint64), (len(points), 1))
    for column in points.T:
        marks += (column.astype(float) + 0.0).view(np.uint64)[:, None]  # The sum makes -0 into 0.
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            marks = (marks ^ (marks >> np.uint64(shift))) * np.uint64(factor)
    return marks
