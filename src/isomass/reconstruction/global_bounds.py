"""Global bounds: the range of the whole field."""

import numpy as np

from isomass.reconstruction.reconstructor import Reconstructor, SourceField
from isomass.support.arrays import Bounds, Floats


def donor_bounds(donors: Reconstructor, field: SourceField, coefficients: Floats) -> Bounds:
    """Give every donor the range of the field, and of the user's bounds or its boundary values."""
    least, most = donors.extremes(field)
    return np.full(len(field.values), least), np.full(len(field.values), most)
