"""A field on the points as a reconstruction: it needs no fit, and its corners give its bounds."""

import numpy as np

from isomass.mesh.elements import Elements
from isomass.reconstruction.reconstructor import Reconstruction, Reconstructor, SourceField
from isomass.remapping.options import Options
from isomass.support.arrays import Floats, ratio


def cell_means(elements: Elements, corners: Floats) -> Floats:
    """Return the means of a field with these values at the corners; NaN where one is missing."""
    return np.clip(elements.sums(elements.shares * corners), *elements.ranges(corners, corners))


def carried(elements: Elements, corners: Floats, density: Floats) -> tuple[Floats, Floats]:
    """Return a tracer's means by mass, NaN in empty cells, and its values at the corners. Where
    the density is zero they mean nothing, and are replaced by that mean."""
    masses, heavy = elements.shares * density, density > 0
    amounts = elements.sums(np.where(heavy, masses * corners, 0.0))
    ends = elements.ranges(np.where(heavy, corners, np.inf), np.where(heavy, corners, -np.inf))
    means = np.clip(ratio(amounts, elements.sums(masses), np.nan), *ends)
    return means, np.where(heavy, corners, means[elements.cells])


def reconstruction(
    elements: Elements, donors: Reconstructor, field: SourceField, corners: Floats, options: Options
) -> Reconstruction:
    """Return the polynomials through the `corners`, with the cell means of `field`."""
    values = donors.masked(field.values)
    lower, upper = elements.ranges(corners, corners)
    if options.degree == 0:
        coefficients = values[:, None].copy()
    else:
        rises = np.nan_to_num(corners - corners[elements.starts][elements.cells])
        coefficients = elements.sums(elements.basis * rises[:, None])
        coefficients[:, 0] += values - elements.sums(elements.shares * rises)
        if coefficients.shape[1] == 1 + elements.mesh.dim:
            coefficients[:, 0] = values
    given = ~np.isnan(values)
    lower, upper = np.where(given, lower, np.inf), np.where(given, upper, -np.inf)
    if options.bounds_kind.uniform and field.limits is None:
        lower[:], upper[:] = lower.min(), upper.max()
    return Reconstruction(field, values, coefficients, lower, upper)
