"""Cells that a file holds more than once, in one block or in several."""

from dataclasses import replace

import numpy as np

from isomass.files.contents import Part
from isomass.files.data import Fields
from isomass.files.ragged import take_cells
from isomass.files.request import Request
from isomass.mesh.cells import Cells


def without_repeats(part: Part, request: Request) -> Part:
    """Keep the first of the cells whose corners lie at exactly the same places.

    It takes from its copies the values that it lacks.
    """
    copies, originals = copies_in(part.points, part.cells)
    if not len(copies):
        return part
    rows, differing = np.delete(np.arange(len(part.cells)), copies), []
    fields: Fields = {}
    for name, given in part.fields.items():
        values, gaps = np.array(given), np.ma.getmaskarray(given) | np.isnan(np.asarray(given))
        *leading, k = np.nonzero(gaps[..., originals] & ~gaps[..., copies])
        to, source = (*leading, originals[k]), (*leading, copies[k])
        values[to], gaps[to] = values[source], False
        if ((values[..., originals] != values[..., copies]) & ~gaps[..., copies]).any():
            differing.append(name)
        fields[name] = np.ma.masked_array(values[..., rows], gaps[..., rows])
    request.note(f"left out {len(copies):,} cells that repeat earlier ones")
    for name in differing:
        request.note(f"{name!r} differs between the copies of a cell, and the first was kept")
    return replace(part, cells=take_cells(part.cells, rows), fields=fields)


def copies_in(points: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that repeat another, and that other. Two hashes of 64 bits must agree."""
    rows = np.flatnonzero(np.diff(cells.offsets))
    keys = _hashes(points, cells, rows, 1)
    ordered = np.sort(keys)
    if not (ordered[1:] == ordered[:-1]).any():
        return rows[:0], rows[:0]
    both = np.stack([keys, _hashes(points, cells, rows, 2)])
    order = np.lexsort(both)
    fresh = np.append(True, np.diff(both[:, order]).any(axis=0))
    rows = rows[order]
    return rows[~fresh], rows[fresh][np.cumsum(fresh) - 1][~fresh]


def _hashes(points: np.ndarray, cells: Cells, rows: np.ndarray, seed: int) -> np.ndarray:
    """Sum a hash of each corner's coordinates. The mixing is that of SplitMix64."""
    keys = np.full(len(points), seed, np.uint64)
    for column in points.T:
        keys += (column.astype(np.float64) + 0.0).view(np.uint64)  # Adding zero turns -0 to 0.
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            keys ^= keys >> np.uint64(shift)
            keys *= np.uint64(factor)
    return np.add.reduceat(keys[cells.nodes], cells.offsets[rows])
