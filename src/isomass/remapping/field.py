"""One field on its way through a remap: what goes in, and what comes out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isomass.linalg.sums import total
from isomass.support.arrays import Flags, Floats, Indices

Limits = tuple[Floats, Floats] | None


class Place(NamedTuple):
    """Where a field stands in a stack of that shape."""

    position: tuple[int, ...]
    stack: tuple[int, ...]


SINGLE = Place((), ())


@dataclass(frozen=True)
class SourceField:
    """Flat cell means, with NaN exactly where `valid` is false."""

    values: Floats
    valid: Flags | None  # None if every cell is
    mass: float
    place: Place
    limits: Limits  # the user's own bounds on the target

    @classmethod
    def of(
        cls, values: Floats, volumes: Floats, place: Place = SINGLE, limits: Limits = None
    ) -> "SourceField":
        """Weigh `values`, which finds any NaN. Raises OverflowError if their mass is infinite."""
        mass = total(volumes, values)
        if not np.isnan(mass):
            return cls(values, None, mass, place, limits)
        valid = ~np.isnan(values)
        mass = total(volumes, np.where(valid, values, 0.0))
        if np.isnan(mass):
            raise OverflowError
        return cls(values, valid, mass, place, limits)

    def filled(self) -> Floats:
        """The values, with zero for NaN."""
        return self.values if self.valid is None else np.where(self.valid, self.values, 0.0)


@dataclass(frozen=True)
class RemappedField:
    """A remapped field, flat. Where nothing covers a cell, its value and bounds are NaN."""

    values: Floats
    lower: Floats
    upper: Floats
    coverage: Floats | None  # None if it is 1 everywhere
    mass_before: float
    mass_after: float
    mass_outside: float
    iterations: int
    # If given, the cells that bounds and coverage are for, and old values that all others kept.
    patch: tuple[Indices, Floats] | None = None

    def whole(self, name: str) -> Floats:
        """Its "lower", "upper" or "coverage", over all cells."""
        part = getattr(self, name)
        if self.patch is not None:
            cells, kept = self.patch
            whole = 1.0 - np.isnan(kept) if name == "coverage" else kept.copy()
            whole[cells] = 1.0 if part is None else part
            return whole
        if name == "coverage":  # The remapper keeps the original.
            return np.ones(len(self.values)) if part is None else part.copy()
        return part
