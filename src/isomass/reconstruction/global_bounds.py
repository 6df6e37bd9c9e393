"""Global bounds: the range of the whole field."""

import numpy as np

from isomass.reconstruction.reconstructor import Fitted, Reconstructor
from isomass.support.arrays import Bounds


def donor_bounds(donors: Reconstructor, fitted: Fitted) -> Bounds:
    """Give every donor the range of the field, and of the user's bounds or its boundary values."""
    least, most = donors.extremes(fitted.field)
    return np.full(len(fitted.field.values), least), np.full(len(fitted.field.values), most)
