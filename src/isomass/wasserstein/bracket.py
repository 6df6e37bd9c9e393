"""What is known of a squared distance: two true bounds, and an estimate between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Bracket:
    """Solvers narrow it in turn, and stop once it is `sure`. `report` is told of each change."""

    tol: float
    report: Callable[[float], None]
    lower: float = 0.0
    upper: float = math.inf
    estimate: float = 0.0

    def narrow(self, lower: float, upper: float, estimate: float | None = None) -> None:
        """Take in two more bounds, and a better estimate if there is one."""
        self.upper = min(self.upper, max(float(upper), 0.0))
        self.lower = min(max(self.lower, float(lower)), self.upper)
        estimate = self.estimate if estimate is None else float(estimate)
        self.estimate = min(max(estimate, self.lower), self.upper)
        self.report(self.error)

    @property
    def error(self) -> float:
        """The most by which the estimated distance can be off, as a share of the true one."""
        if self.lower == 0:
            return math.inf if self.upper else 0.0
        above, below = self.estimate / self.lower, self.estimate / self.upper
        return max(math.sqrt(above) - 1, 1 - math.sqrt(below))

    @property
    def sure(self) -> bool:
        return self.error <= self.tol

    def centre(self) -> None:
        """Move the estimate to where it is sure, if it is not and there is such a place.

        One that the lower bound has overtaken is no guide. The upper is as a rule the nearer.
        """
        if not self.sure and self.estimate == self.lower:
            self.estimate = (self.lower + 2 * self.upper) / 3
        least, most = (1 - 0.999 * self.tol) ** 2, (1 + 0.999 * self.tol) ** 2
        if not self.sure and least * self.upper <= most * self.lower:
            self.estimate = min(max(self.estimate, least * self.upper), most * self.lower)
