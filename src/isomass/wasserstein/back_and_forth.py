"""The back-and-forth method for p = 2: iterate and split cells until true bounds are close."""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter

from isomass.support.arrays import Floats
from isomass.support.cached import cached_property
from isomass.wasserstein.ascent import Ascent
from isomass.wasserstein.bisection import couple
from isomass.wasserstein.bracket import Bracket
from isomass.wasserstein.c_transform import conjugate, corner_bound
from isomass.wasserstein.overlay import Overlay, longer_sides
from isomass.wasserstein.parcel_path import ParcelPath
from isomass.wasserstein.pushforward import Parcels
from isomass.wasserstein.sweeps import coupling_bound

BYTES_PER_CELL = 300.0
_FEWEST_CELLS = 96**2
_MOST_CELLS = 1_200_000  # Cells are split no further than this.
_WORK = 2e7  # Cells times iterations on one grid, by default.
_LEAST, _MOST = 16, 256  # Iterations that are allowed on one grid, by default.
_GRID_GAP = 1.0  # The bounds of a grid come about this near, in squared diagonals of a cell.
_LEAST_GAP = 0.05  # And hardly ever nearer than this.
_POLISH = 1_000_000  # Cells times iterations: the path needs more of them than the distance does.


class BackAndForth:
    """The solver. `iterations` counts those on the present grid."""

    def __init__(self, level: Overlay, bracket: Bracket, max_iterations: int | None) -> None:
        self._bracket, self._max_iterations = bracket, max_iterations
        self._shift_cost = level.shift_cost()
        self.ascent = Ascent.from_coarser_grids(fine_enough(level))
        self.iterations = 0

    @property
    def out_of_iterations(self) -> bool:
        """Whether the caller's own limit is reached."""
        return self.iterations == self._max_iterations

    def converge(self) -> None:
        """Iterate until the bracket is sure, or until more iterations on this grid do not pay."""
        level, bracket = self.ascent.level, self._bracket
        (a, b), spacing = level.masses, level.spacing
        limit = self._max_iterations or min(max(_WORK // level.cells, _LEAST), _MOST)
        lower, upper, last = -np.inf, np.inf, np.inf
        while self.iterations < limit:
            count = int(min(max(self.iterations, 2), limit - self.iterations))
            estimate, last_gap = self.ascent.run(count) + self._shift_cost, upper - lower
            self.iterations += count
            phi, psi = self.ascent.potentials
            lower = max(lower, corner_bound(a, b, phi, spacing))
            upper = min(upper, coupling_bound(a, *couple(a, b, phi, psi, spacing), spacing))
            bracket.narrow(lower + self._shift_cost, upper + self._shift_cost, estimate)
            settled = abs(estimate - last) <= 0.01 * abs(estimate) or self.iterations >= 4 * _LEAST
            stalled = self.iterations > _LEAST and upper - lower > 0.9 * last_gap
            coarse = upper - lower < _GRID_GAP * spacing @ spacing and self._can_refine()
            if bracket.sure or (settled and (stalled or coarse)):
                return
            last = estimate

    def refine(self) -> bool:
        """Split the cells, unless there would be too many, or even the smallest would not help."""
        level, bracket = self.ascent.level, self._bracket
        finest = level.spacing * (level.cells / _MOST_CELLS) ** (1 / len(level.spacing))
        if not self._can_refine() or _LEAST_GAP * finest @ finest > bracket.upper - bracket.lower:
            return False
        self.ascent, self.iterations = self.ascent.refined(level.finer()), 0
        return True

    def _can_refine(self) -> bool:
        level = self.ascent.level
        return level.cells * longer_sides(level.spacing).prod() <= _MOST_CELLS


def fine_enough(level: Overlay) -> Overlay:
    """Split cells until there are enough to draw a map, and they are not too far from cubes."""
    while level.cells < _FEWEST_CELLS or (
        level.spacing.max() > 3 * level.spacing.min() and level.cells < 8 * _FEWEST_CELLS
    ):
        level = level.finer()
    return level


class MapPath(ParcelPath):
    """The path on which each cell moves by the gradient of its potential."""

    def __init__(self, shape: tuple[int, ...], spacing: Floats, ascent: Ascent) -> None:
        super().__init__(shape, spacing)
        self._rough, self._level = ascent, ascent.level

    @cached_property
    def _potentials(self) -> list[Floats]:
        masses, _, _, spacing = self._level
        if self._level.coincide():
            return [conjugate(np.zeros(masses[0].shape), masses[0], spacing)] * 2
        ascent = copy.deepcopy(self._rough)
        ascent.run(min(max(_POLISH // self._level.cells, 8), 64))
        return ascent.potentials

    def parcels(self, side: int) -> Parcels:
        origins = self._level.origins
        shift = origins[1 - side] - origins[side]
        phi = None if self._level.coincide() else with_ghosts(self._level, side, self._potentials)
        parcels = map_parcels(self._level, side, phi, shift)
        lower, upper = parcels.moves
        np.clip(lower, -parcels.corners, self.shape - parcels.corners, out=lower)
        tops = parcels.corners + parcels.size
        np.clip(upper, -tops, self.shape - tops, out=upper)
        return parcels

    def potential(self) -> Floats:
        """Average over each cell with mass. In an empty one, take the c-transform at its centre."""
        masses, origins, size, spacing = self._level
        own, other = self.first, self.last
        places = [
            (np.arange(count) + 0.5 - start) / width - 0.5
            for count, start, width in zip(self.shape, origins[own], size, strict=True)
        ]
        phi = conjugate(self._potentials[other], masses[other], spacing, places)
        parcels = self._both[0]
        occupied = self.cell_means(parcels, np.ones(len(parcels.masses))) > 0
        phi[occupied] = self.cell_means(parcels, self._potentials[own][masses[own] > 0])[occupied]
        slopes = (origins[other] - origins[own]) * self.spacing**2
        indices = np.indices(self.shape, sparse=True)
        return -2 * (phi + sum(slope * k for slope, k in zip(slopes, indices, strict=True)))


def with_ghosts(level: Overlay, side: int, potentials: list[Floats]) -> Floats:
    """Return the potential of one density with a cell more at each end, which moves the walls."""
    masses = level.masses[1 - side]
    places = [np.arange(-1.0, count + 1) for count in masses.shape]
    return conjugate(potentials[1 - side], masses, level.spacing, places)


def map_parcels(level: Overlay, side: int, phi: Floats | None, shift: Floats) -> Parcels:
    """Return one density's occupied cells, moved by `shift` and the slope of phi, `with_ghosts`."""
    masses = level.masses[side]
    occupied = masses > 0
    corners = np.argwhere(occupied) * level.size + level.origins[side]
    moves = np.zeros((2, *corners.shape))
    if phi is not None:
        moves = np.stack(list(_face_moves(np.pad(occupied, 1), phi, level.spacing)), axis=-1)
    return Parcels(masses[occupied], corners, level.size, moves * level.size + shift)


def _face_moves(occupied: np.ndarray, phi: Floats, spacing: Floats) -> Iterator[Floats]:
    """Yield, for each axis, how many cells the two faces of each occupied cell move.

    The c-transform rounds the map to cells, which would ripple the frames. That much is smoothed
    away, and no more, so that a tear stays sharp.
    """
    for axis, width in enumerate(spacing):
        moves = np.diff(phi, axis=axis) / width**2
        below, above = (np.delete(occupied, end, axis).astype(float) for end in (-1, 0))
        moves += (below - above) / 2  # The rim is sent to a cell's centre, not to its far side.
        inside = below * above
        smooth = gaussian_filter(moves * inside, 1) + 1e-9 * moves
        smooth /= gaussian_filter(inside, 1) + 1e-9
        moves = np.where(np.abs(smooth - moves) < 0.5, smooth, moves)
        yield np.array([moves[above > 0], moves[below > 0]])
