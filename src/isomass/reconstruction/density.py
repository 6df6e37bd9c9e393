"""The polynomials of a density, and of the tracers that it carries, which are per unit mass."""

from typing import NamedTuple

import numpy as np

from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor
from isomass.remapping.field import SourceField
from isomass.support.arrays import Flags, Floats


def ratio(numerators: Floats, denominators: Floats, otherwise: Floats) -> Floats:
    """The quotients where the denominators are above zero."""
    return np.divide(numerators, denominators, out=otherwise.copy(), where=denominators > 0)


class Tracer(NamedTuple):
    """A tracer in the donors. Its value in an empty cell means nothing, and is brought in range."""

    own: Reconstruction  # from the cells that have mass
    values: Floats  # also in empty cells
    slopes: Floats  # the coefficients, flat in empty cells
    products: Floats  # the coefficients of density times tracer
    extremes: tuple[float, float]

    def fill_empty(
        self, empty: Flags, means: Floats, values: Floats, low: Floats, high: Floats
    ) -> None:
        """Give the `empty` target cells their `means` by volume, in place, within any bounds."""
        lone = ~(low <= high)  # No cell near its donors has any mass.
        low[lone] = high[lone] = np.clip(means[lone], *self.extremes)
        values[empty] = np.clip(means[empty], low[empty], high[empty])


class Density:
    """A density with local bounds. If it is `flat`, tracers ride on its cell means alone."""

    def __init__(self, donors: Reconstructor, values: Floats, flat: bool = False) -> None:
        self.donors, self.values = donors, donors.usable(values)
        values = self.values
        self.polynomials = free = donors.plain(values)
        # Where the density changes by more than itself, its slope would outweigh a light cell.
        trust = np.minimum(ratio(values, free.upper - free.lower, np.ones(len(values))), 1) ** 2
        self.trust = trust[:, None] * (not flat)
        self.tamed = self.trust * free.coefficients
        self.tamed[:, 0] += (1 - self.trust[:, 0]) * values
        self.heavy = donors if (values > 0).all() else donors.only(values > 0)

    def tracer(self, field: SourceField) -> Tracer:
        """The polynomials of a tracer, which has a value wherever the density is above zero."""
        own, held, density = self.heavy(field), self.heavy.valid, self.values
        least, most = self.donors.team.extremes(own.values)
        least, most = (least, most) if least <= most else (0.0, 0.0)
        values = self.donors.usable(np.clip(np.nan_to_num(field.values, nan=least), least, most))
        slopes = np.where(held[:, None], own.coefficients, 0.0)
        slopes[~held, 0] = values[~held]
        products = self.trust * self.donors.inner(density * values)
        products += (1 - self.trust) * density[:, None] * slopes
        return Tracer(own, values, slopes, products, (least, most))

    def excess(self, tracer: Tracer) -> Floats:
        """The coefficients of density times the tracer's difference from its mean. They are exactly
        zero in an empty cell, and where the tracer is constant."""
        flat = np.count_nonzero(tracer.slopes[:, 1:], axis=1) == 0
        if flat.any():
            flat &= np.equal(*self.heavy.local_bounds(tracer.own.values)) | ~self.heavy.valid
        return np.where(flat[:, None], 0.0, tracer.products - tracer.values[:, None] * self.tamed)
