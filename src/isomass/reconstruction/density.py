"""The polynomials of a density, and of the tracers that it carries, which are per unit mass."""

from typing import NamedTuple

import numpy as np

from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor
from isomass.support.arrays import Floats, ratio


class Tracer(NamedTuple):
    """A tracer in all donors. Its value in an empty cell means nothing, and is brought in range."""

    values: Floats
    coefficients: Floats  # flat in empty cells
    products: Floats  # the coefficients of density times tracer
    extremes: tuple[float, float]


class Density:
    """A reconstructed density, and the gentler polynomials that weigh its tracers.

    Those are `tamed`: where the density changes by more than itself, its slope would outweigh a
    light cell. If it is `flat` they are its cell means. `heavy` reconstructs from cells with mass.
    """

    def __init__(self, donors: Reconstructor, own: Reconstruction, flat: bool = False) -> None:
        self.donors, self.own, self.values = donors, own, own.values
        trust = np.minimum(ratio(own.values, own.upper - own.lower, 1.0), 1) ** 2
        self.trust = trust[:, None] * (not flat)
        self.tamed = self.trust * own.coefficients
        self.tamed[:, 0] += (1 - self.trust[:, 0]) * own.values
        self.heavy = donors if (own.values > 0).all() else donors.only(own.values > 0)

    def tracer(self, own: Reconstruction) -> Tracer:
        """Extend a tracer's reconstruction by `heavy` to empty cells, and to its products."""
        held, density = self.heavy.valid, self.values
        least, most = self.donors.halo.comm.extremes(own.values)
        least, most = (least, most) if least <= most else (0.0, 0.0)
        values = self.donors.masked(np.nan_to_num(own.field.values, nan=least).clip(least, most))
        coefficients = np.where(held[:, None], own.coefficients, 0.0)
        coefficients[~held, 0] = values[~held]
        products = self.trust * self.donors.inner_fit.coefficients(density * values)
        products = products + (1 - self.trust) * density[:, None] * coefficients
        return Tracer(values, coefficients, products, (least, most))

    def excess(self, own: Reconstruction, tracer: Tracer) -> Floats:
        """Return the coefficients of density times the tracer's difference from its mean.

        They are exactly zero in an empty cell, and where the tracer is constant.
        """
        flat = np.count_nonzero(tracer.coefficients[:, 1:], axis=1) == 0
        if flat.any():
            flat &= np.equal(*self.heavy.local_bounds(own.values)) | ~self.heavy.valid
        return np.where(flat[:, None], 0.0, tracer.products - tracer.values[:, None] * self.tamed)
