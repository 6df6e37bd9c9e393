"""Crystals that the relaxation suggests.

Twice a density's energy exceeds the relaxation's value by two sums of non-negative terms: its
autocorrelation times the positive part, and its squared modes times those of the definite part. So
the offsets of a good crystal lie near the zeros of the one, and its waves near those of the other.
"""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from isomass.interaction.descent import Energy, descend
from isomass.interaction.relaxation import Relaxation
from isomass.interaction.sublattices import (
    Cell,
    cell_sizes,
    diagonalised,
    lattice_sums,
    sublattices,
)
from isomass.interaction.tabu import place_masses
from isomass.support.arrays import Floats, in_3d

MOST_PROPOSALS = 9
_WAVES = {1: 16, 2: 40, 3: 24}  # How many waves may span a reciprocal lattice, by dimension.
# For each start: the reciprocal bases tried, the cells searched for a basis, and the points that
# the moves of one kind of tabu search may visit.
_BASES, _CELLS, _WORK = 60, 12, 30_000_000


class Crystals:
    """Proposes densities, and remembers the least value of twice their energy."""

    def __init__(self, problem: Relaxation, enough: float, starts: int, seed: int) -> None:
        self._orbits = orbits = problem.orbits
        self._potential = in_3d(orbits.unfold(problem.cost))
        self._modes, self._energy = fft.fftn(self._potential).real, Energy(self._potential)
        positive = orbits.unfold(problem.cost - orbits.transform(problem.q))
        self._positive = in_3d(np.maximum(positive, 0.0))
        self._definite = in_3d(orbits.unfold(problem.q)) / math.sqrt(orbits.points)
        self._target = in_3d(orbits.unfold(problem.x)) / orbits.points
        # N equal Diracs put 1 / N at the zero offset.
        self._count = 1 / max(float(self._target.flat[0]), 1 / orbits.points)
        self._lower, self._enough, self._least = problem.lower, enough, math.inf
        self._effort, self._random = max(starts, 1), np.random.default_rng([seed, 1])
        self._best = self._target

    def proposals(self) -> Iterator[Floats]:
        """Yield up to `MOST_PROPOSALS` densities, the cheapest to find first."""
        for density in self._search():
            if (value := self._value(density)) < self._least:
                self._best, self._least = density, value
            yield density.reshape(self._orbits.shape)

    def _search(self) -> Iterator[Floats]:
        if self._value(self._target) <= self._enough:  # One Dirac, a lattice, or uniform.
            yield self._target
        lattices = sublattices(self._potential.shape)
        yield from self._bravais(lattices, self._enough)
        yield from self._rounded()
        yield from self._bravais(lattices, min(self._least, 0.0))
        yield from self._with_basis(lattices)
        yield from self._with_defects()

    def _value(self, density: Floats) -> float:
        return float(np.vdot(density, self._energy.field(density)))

    def _bravais(self, lattices: np.ndarray, ceiling: float) -> Iterator[Floats]:
        """Yield the best of all lattices, unless the positive part alone puts it over `ceiling`."""
        points = self._potential.size / cell_sizes(lattices)
        caps = (ceiling - self._lower) * points
        kept = lattice_sums(self._positive, lattices, caps) <= caps
        if kept.any():
            values = lattice_sums(self._potential, lattices[kept]) / points[kept]
            cell = Cell(lattices[kept][values.argmin()], self._potential.shape)
            basis = np.zeros(cell.orders)
            basis.flat[0] = 1.0
            yield cell.repeated(basis)

    def _rounded(self) -> Iterator[Floats]:
        """Yield the best lattices that fit the box, but need not fit the grid.

        Each has one likely wave for each axis as its reciprocal basis, and is rounded to the grid.
        """
        shape, dim = np.array(self._orbits.shape), len(self._orbits.shape)
        waves = self._waves()
        choices = np.array(list(itertools.combinations(range(len(waves)), dim)))
        bases = waves[choices[np.argsort(choices[:, -1], kind="stable")]]
        counts = np.abs(np.linalg.det(bases)).round()
        # Bases that are images of each other agree in their count, and in their waves' modes.
        modes = self._modes.reshape(shape)[tuple(np.moveaxis(bases % shape, 2, 0))]
        marks = np.column_stack([counts, np.sort(modes, axis=1).round(9)])
        distinct = np.sort(np.unique(marks, axis=0, return_index=True)[1])
        distinct = distinct[(counts[distinct] > 1) & (counts[distinct] <= shape.prod() / 2)]

        def places(basis: np.ndarray) -> np.ndarray:
            orders, change = diagonalised(basis)
            turns = (change / orders) @ np.indices(tuple(orders)).reshape(dim, -1)
            nearest = np.floor(turns * shape[:, None] + 0.499).astype(int)
            return np.ravel_multi_index(tuple(nearest), tuple(shape), mode="wrap")

        # The field at one site is the energy, but for the rounding.
        sites = map(places, bases[distinct[: _BASES * self._effort]])
        likely = heapq.nsmallest(12, sites, key=lambda at: self._potential.flat[at].mean())
        densities = (
            np.bincount(at, minlength=shape.prod()).reshape(self._potential.shape) / len(at)
            for at in likely
        )
        yield from heapq.nsmallest(2, densities, key=self._value)

    def _waves(self) -> np.ndarray:
        """Return waves, as rows and up to sign: the longest along each axis, those by which the
        autocorrelation gains most, and attractive ones that the definite part resists least."""
        shape, dim = np.array(self._orbits.shape), len(self._orbits.shape)
        pull = -self._modes.ravel()
        useful = np.flatnonzero(pull > 0)
        gains = pull[useful] * fft.fftn(self._target).real.flat[useful]
        net = pull[useful] - self._definite.flat[useful] * pull.size
        ranked = [useful[np.argsort(-score)[: 2 * _WAVES[dim]]] for score in (gains, net)]
        waves = np.column_stack(np.unravel_index(np.column_stack(ranked).ravel(), tuple(shape)))
        chosen = np.vstack([np.eye(dim, dtype=int), (waves + shape // 2) % shape - shape // 2])
        chosen *= np.sign(chosen[np.arange(len(chosen)), (chosen != 0).argmax(axis=1)])[:, None]
        return chosen[np.sort(np.unique(chosen, axis=0, return_index=True)[1])[: _WAVES[dim]]]

    def _with_basis(self, lattices: np.ndarray) -> Iterator[Floats]:
        """Search the cells of the likeliest lattices for a basis, and yield the two best."""
        lattices, target = self._likeliest(lattices), fft.fftn(self._target).real
        found: list[tuple[float, int, Cell, Floats]] = []
        for number, lattice in enumerate(lattices):
            cell = Cell(lattice, self._potential.shape)
            potential = cell.averaged(self._modes)
            share = potential.size / self._potential.size
            work = _WORK * self._effort / len(lattices)
            basis = self._place(potential, max(self._count * share, 1.0), work, 6)
            guess = cell.averaged(target) / share if basis is None else basis
            basis, value = descend(Energy(potential), guess, 30)  # The masses may be unequal.
            found = heapq.nsmallest(2, [*found, (value, number, cell, basis)])
            if value <= self._enough:
                break
        for _, _, cell, basis in found:
            yield cell.repeated(basis)

    def _likeliest(self, lattices: np.ndarray) -> np.ndarray:
        """Return the lattices that are likeliest to carry a better crystal.

        One of N equal masses pays 1 / N of the positive part's sum over its lattice: the strain.
        Small cells come first, by turns of lattices within that part's zeros, and of others.
        """
        sizes = cell_sizes(lattices)
        lattices = lattices[(sizes > 2) & (sizes < self._potential.size)]
        spare = self._count * max(min(self._least, 0.0) - self._lower, 0.0)
        strain = lattice_sums(self._positive, lattices, spare)
        lattices, strain = lattices[strain <= spare], strain[strain <= spare]
        # Lattices that the symmetries make alike have the same sum of any symmetric function.
        marks = self._orbits.unfold(self._random.random(self._orbits.size)) * 2.0**24 // 1
        distinct = np.unique(lattice_sums(in_3d(marks), lattices), return_index=True)[1]
        lattices, strain = lattices[distinct], strain[distinct]
        order = np.argsort(cell_sizes(lattices) * (1 + 3 * strain / (spare or 1)), kind="stable")
        within = strain[order] <= 10 * self._count * (self._enough - self._lower)
        turns = np.where(within, np.cumsum(within), np.cumsum(~within) + 0.5)
        return lattices[order[np.argsort(turns)[: _CELLS * self._effort]]]

    def _with_defects(self) -> Iterator[Floats]:
        """Search the whole grid: from the best crystal so far, and from nothing."""
        sites = np.flatnonzero(self._best > self._best.max() / 2)
        for start in (sites, None):
            count = self._count if start is None else len(start)
            work, rounds = _WORK * self._effort, 3 * self._effort
            if (density := self._place(self._potential, count, work, rounds, start)) is not None:
                yield density

    def _place(
        self,
        potential: Floats,
        count: float,
        work: float,
        rounds: int,
        start: np.ndarray | None = None,
    ) -> Floats | None:
        """Run the tabu search in about `work`; or return None, if one round would take more."""
        affordable = work / potential.size
        if count > affordable:
            return None
        rounds = min(rounds, int(affordable / count / 6))
        moves = int(min(affordable / max(rounds, 1) - count, 20 * count**2, 200 * count))
        return place_masses(potential, count, self._enough, rounds, moves, self._random, start)
