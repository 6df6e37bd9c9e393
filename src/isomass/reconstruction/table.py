"""The kinds of bounds, and all that the rest of the package needs to know of each.

A new kind is a row here, and a module of this package with a function
`donor_bounds(reconstructor, fitted)`, which returns each donor's two bounds.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from isomass.reconstruction.reconstructor import Fitted, Reconstructor
    from isomass.support.arrays import Bounds


@dataclass(frozen=True)
class BoundsKind:
    """One value of the option `bounds`. Its module loads on first use."""

    module: str
    nearest: bool = False  # It is the range of the cells that share a point, as fast paths assume.
    uniform: bool = False  # All donors have the same.
    rings: int = 1  # It reads so many rings of cells that share a point,
    degree: int = 0  # and in those a fit of this degree.
    mpi_boundary: bool = False  # Under MPI it can take boundary values.

    def donor_bounds(self, reconstructor: "Reconstructor", fitted: "Fitted") -> "Bounds":
        """Return the lower and the upper bound of each donor."""
        module = import_module(f"isomass.reconstruction.{self.module}")
        return module.donor_bounds(reconstructor, fitted)


BOUNDS = {
    "local": BoundsKind("bounds", nearest=True, mpi_boundary=True),
    "smooth": BoundsKind("smooth_bounds", rings=3, degree=2),
    "global": BoundsKind("global_bounds", uniform=True),
}
OWN_BOUNDS = BoundsKind("global_bounds", uniform=True, mpi_boundary=True)
"""The kind of a pair `(low, high)`, which bounds the target cells themselves."""
