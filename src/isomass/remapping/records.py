"""One field on its way through a remap. It is a `SourceField`, then a `Reconstruction`, then an
`Integral`, and at last a `RemappedField`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from isomass.linalg.sums import total
from isomass.reconstruction.boundary import SINGLE, Place
from isomass.reconstruction.density import Density, Tracer
from isomass.reconstruction.reconstructor import SourceField
from isomass.support.arrays import NO_FLOATS, Bounds, Flags, Floats, Indices


def source_field(
    values: Floats, volumes: Floats, place: Place = SINGLE, limits: Bounds | None = None
) -> SourceField:
    """Compute the total mass. A NaN total means missing cells, and only then is the mask built.

    Raises OverflowError if the mass is infinite.
    """
    valid, mass = None, total(volumes, values)
    if np.isnan(mass):
        valid = ~np.isnan(values)
        mass = total(volumes, np.where(valid, values, 0.0))
    if np.isnan(mass):
        raise OverflowError
    return SourceField(values, valid, mass, place, limits)


def linked_groups(fields: Iterable[SourceField], linked: bool) -> Iterator[list[SourceField]]:
    """Group the fields that are limited together: those along a stack's last axis, or none."""
    if not linked:
        return ([field] for field in fields)
    return (list(group) for _, group in groupby(fields, lambda field: field.place.position[:-1]))


class Integral(NamedTuple):
    """A field's means over the pieces of each target cell, and their bounds.

    The *rest* of a donor is its part under no target cell. Rests follow `Weights.partial`.
    """

    field: SourceField
    values: Floats
    lower: Floats
    upper: Floats
    mass_outside: Floats  # in each rest
    corrections: tuple[Indices, Floats] | None = None  # for a limiter that corrects fluxes
    # Only the local method gives these:
    weights: Floats = NO_FLOATS  # of each target cell's pieces: volumes, or for a tracer masses
    rest_values: Floats = NO_FLOATS
    rest_weights: Floats = NO_FLOATS
    piece_masses: Sequence[Floats] = ()  # by block, for a density that carries tracers
    # What those donors give to the target. As a difference it would drown in a large rest.
    mass_inside: Floats | None = None

    def as_tracer(self, tracer: Tracer, empty: Flags, means: Floats) -> "Integral":
        """Give the target cells that are `empty` of mass their `means` by volume, in place and
        within any bounds, and return the integral with the tracer's values in empty donors."""
        lone = ~(self.lower <= self.upper)  # No cell near its donors has any mass.
        if lone.any() or empty.any():
            self.lower[lone] = self.upper[lone] = np.clip(means[lone], *tracer.extremes)
            cells = empty | lone
            self.values[cells] = np.clip(means[cells], self.lower[cells], self.upper[cells])
        return self._replace(field=self.field._replace(values=tracer.values))


class Carrier(NamedTuple):
    """A density that carries tracers."""

    density: Density
    integral: Integral
    means: Floats  # of its tamed polynomials, for a method that is not local
    masses: Floats = NO_FLOATS  # of the target cells, once the density is limited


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
        """Return its "lower", "upper" or "coverage", over all cells."""
        part = getattr(self, name)
        if self.patch is not None:
            cells, kept = self.patch
            whole = 1.0 - np.isnan(kept) if name == "coverage" else kept.copy()
            whole[cells] = 1.0 if part is None else part
            return whole
        if name == "coverage":  # The remapper keeps the original.
            return np.ones(len(self.lower)) if part is None else part.copy()
        return part
