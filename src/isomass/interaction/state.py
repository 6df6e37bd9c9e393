"""The result of `ground_state`."""

from dataclasses import dataclass

import numpy as np

from isomass.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class GroundState:
    """A proven lower bound on the energy, and the best density found, from `ground_state`.

    All arrays but `extent` have the grid's shape. Functions of the offset have the zero offset
    first. The proof is that `potential = positive_part + definite_part + 2 * lower_bound`, where
    neither part can give any density a negative energy.

    Attributes:
        lower_bound: no probabilities on the grid have less energy than this.
        density: the best probabilities found, which sum to 1, shifted to the middle of the box.
            It is None with `recover=False`.
        energy: the energy of `density`, or None.
        tolerance: the gap that `tol` allows, as an energy.
        autocorrelation: the relaxation's minimiser, which sums to 1. It is the autocorrelation of
            some density only if the relaxation is tight, that is, if its value is the least energy.
        relaxation_gap: how far, at most, `lower_bound` lies below the relaxation's exact value.
        potential: the samples of the potential.
        positive_part: the part of the potential that is nowhere negative.
        definite_part: the part of zero mean whose Fourier transform is nowhere negative.
        extent: the ends of the box, of shape `(d, 2)`.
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
        """`energy - lower_bound`: the most by which `density` can miss the minimum, or None."""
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
