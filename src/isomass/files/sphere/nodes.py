"""The nodes of a curvilinear grid of which only the centres are known."""

import numpy as np
from scipy.spatial import KDTree

from isomass.errors import InputError
from isomass.files.request import Note
from isomass.mesh.sphere.degrees import degrees_of, unit_vectors_at, west_of
from isomass.support.arrays import Floats

_BAND = 6  # The rows from a rim in which its halo, and what that repeats, must lie.


def nodes_between(lon: Floats, lat: Floats, note: Note) -> tuple[Floats, Floats]:
    """Return nodes that are each the mean of four centres, or NaN where too few are known.

    Beyond the rim the centres are extrapolated. Where the grid goes on there, over a seam, a fold
    or a pole, its own centres are taken instead, so that it closes and its copies agree.
    """
    if min(lon.shape) < 2:
        raise InputError("its grid is one cell wide and has no bounds, so its width is unknown")
    known = ~np.isnan(lon + lat)
    centres = np.full((lon.shape[0] + 2, lon.shape[1] + 2, 3), np.nan)
    centres[1:-1, 1:-1][known] = unit_vectors_at(lon[known], lat[known])
    given = centres[1:-1, 1:-1].copy()
    for _ in range(2):
        _extrapolate(centres)
    for wide, own in ((centres, given), (centres.swapaxes(0, 1), given.swapaxes(0, 1))):
        if period := _close_seam(wide, own):
            folds = [_close_fold(wide[:, ::way], own[:, ::way], period) for way in (1, -1)]
            note("the grid is closed round the globe" + ", and along its fold" * any(folds))
            break
    sums = (centres[:-1, :-1] + centres[1:, 1:]) + (centres[:-1, 1:] + centres[1:, :-1])
    x, y = degrees_of(sums.reshape(-1, 3), west_of(lon[known])).T
    return x.reshape(sums.shape[:2]), y.reshape(sums.shape[:2])


def _extrapolate(centres: Floats) -> None:
    """Fill in place each gap that continues a line of two centres, or else a parallelogram."""
    i, j = np.nonzero(np.isnan(centres[..., 0]))
    wide = np.pad(centres, ((2, 2), (2, 2), (0, 0)), constant_values=np.nan)

    def at(di: int, dj: int) -> Floats:
        return wide[i + 2 + di, j + 2 + dj]

    lines = [2 * at(a, b) - at(2 * a, 2 * b) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    corners = [at(a, 0) + at(0, b) - at(a, b) for a in (1, -1) for b in (1, -1)]
    for guesses in (corners, lines):
        counts = np.isfinite(guesses).sum(axis=0)[:, 0]
        found = counts > 0
        centres[i[found], j[found]] = np.nansum(guesses, axis=0)[found] / counts[found, None]


def _matches(beyond: Floats, rim: Floats, band: Floats) -> tuple[np.ndarray, ...]:
    """Return the places along a rim beyond which lies a centre of `band`, and its two indices."""
    (places,), known = np.nonzero(np.isfinite(beyond + rim)[:, 0]), np.isfinite(band[..., 0])
    gaps, nearest = KDTree(band[known]).query(beyond[places])
    near = gaps < 0.5 * np.linalg.norm(beyond - rim, axis=1)[places]
    return places[near], *np.argwhere(known)[nearest[near]].T


def _most(votes: np.ndarray, rim: Floats) -> int | None:
    """Return the number for which over a third of the rim's known centres vote, if any."""
    counts = np.bincount(votes, minlength=1)
    return int(counts.argmax()) if 3 * counts.max() > np.isfinite(rim[:, 0]).sum() else None


def _close_seam(centres: Floats, given: Floats) -> int:
    """Continue the first axis round the globe, in place. Returns its period, or 0 for none."""
    places, row, column = _matches(
        centres[-1, 1:-1], given[-1], given[: min(_BAND, len(given) // 2)]
    )
    halo = _most(row[column == places], given[-1])
    if halo is None:
        return 0
    period = len(given) - halo
    centres[0], centres[-1] = centres[period], centres[-1 - period]
    return period


def _close_fold(centres: Floats, given: Floats, period: int) -> bool:
    """Continue the second axis before its start, in place, mirrored or over a pole."""
    places, column, row = _matches(centres[1:-1, 0], given[:, 0], given[:, :_BAND])
    for way in (-1, 1):
        choice = _most(row * period + (column - way * places) % period, given[:, 0])
        if choice is not None:
            depth, shift = divmod(choice, period)
            others = (shift + way * np.arange(-1, len(given) + 1)) % period
            centres[:, 0] = centres[1 + others, 1 + depth]
            return way < 0
    return False
