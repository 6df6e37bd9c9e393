"""The result of `ground_state`."""

from dataclasses import dataclass

import numpy as np

from isomass.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class GroundState:
    """A proven lower bound on the energy, and the best density found.

    Functions of the offset have the grid's shape, with the zero offset first.

    Attributes:
        lower_bound: no probabilities on the grid have less energy.
        density: probabilities p on the grid, moved to the middle of the box; None if not recovered.
        energy: that of `density`, or None.
        tolerance: `tol` as an energy.
        autocorrelation: the relaxation's minimiser, which sums to 1. It is the autocorrelation of
            some density only if the relaxation is tight.
        relaxation_gap: how far, at most, `lower_bound` lies below the relaxation's exact value.
        potential: the samples w = positive_part + definite_part + 2 * lower_bound.
        positive_part: non-negative.
        definite_part: of zero mean, with a non-negative Fourier transform.
        extent: the ends of the box, one row per axis.
        method: the solver that took the last step, or "closed form" if none was needed.
        iterations: the steps of all solvers on all grids.
        products: the matrix products that MINRES took; 0 for the other methods.
    """

    lower_bound: float
    density: Floats | None
    energy: float | None
    tolerance: float
    autocorrelation: Floats
    relaxation_gap: float
    potential: Floats
    positive_part: Floats
    definite_part: Floats
    extent: Floats
    method: str
    iterations: int
    products: int

    @property
    def gap(self) -> float | None:
        """`energy - lower_bound`: the most by which `density` can miss the minimum. Or None."""
        return None if self.energy is None else self.energy - self.lower_bound

    @property
    def optimal(self) -> bool:
        """Whether a density was recovered, and its gap is within the tolerance."""
        return self.gap is not None and self.gap <= self.tolerance

    def summary(self) -> str:
        """Return the bound, the energy and the gap, and what they prove, in words."""
        lines = [f"lower bound  {self.lower_bound:.12g}"]
        if self.density is not None:
            occupied = f"on {np.count_nonzero(self.density)} of {self.density.size} points"
            lines.append(f"energy       {self.energy:.12g} ({occupied})")
            lines.append(f"gap          {self.gap:.2g} (tolerance {self.tolerance:.2g})")
        if self.optimal:
            lines.append("Certified optimal: no density is lower by more than the gap.")
        elif self.relaxation_gap > self.tolerance:
            lines.append(
                "The relaxation was not solved to the tolerance. The bound holds,\n"
                f"and a full solution could raise it by up to {self.relaxation_gap:.2g}."
            )
        elif self.density is None:
            lines.append("No density has less energy. None was recovered.")
        else:
            lines.append(
                "Not certified optimal: the relaxation is not tight here, or a better density\n"
                "was missed. The true minimum lies between the bound and the energy."
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        found = ""
        if self.density is not None:
            found = f", energy={self.energy:.9g}, gap={self.gap:.2g}, optimal={self.optimal}"
        return (
            f"GroundState(shape={self.potential.shape}, lower_bound={self.lower_bound:.9g}{found})"
        )
