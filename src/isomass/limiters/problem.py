"""The problem that every limiter solves on the target, and what it reports."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from isomass.errors import InputError
from isomass.support.arrays import NO_INDICES, Bounds, Floats, Indices
from isomass.support.comm import NO_HALO, Halo

CONSERVED = 1e-13
"""The promised error in a total, as a share of the sum of absolute masses."""


@dataclass
class LimiterProblem:
    """Accurate `values`, to be brought between their bounds in place.

    `sum(weights * values)` over each connected component must come to its entry of `totals`. A cell
    that takes no part has equal bounds. Only some limiters read what follows `components`.
    """

    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    totals: Floats
    components: Indices = field(default_factory=lambda: NO_INDICES)  # empty if there is one
    halo: Halo = NO_HALO
    tolerance: float = 0.0  # the share of the weights that is the round-off of coordinates
    limits: Bounds | None = None  # the user's own bounds, if it is those that are kept
    unmoved: Indices = field(default_factory=lambda: NO_INDICES)
    faces: Callable[[], Indices] = lambda: NO_INDICES  # the pairs of cells that share a face
    links: Callable[[], Iterable[tuple[Indices, Indices]]] = tuple  # see `spill`
    corrections: tuple[Indices, Floats] | None = None  # see `fcr`
    solver: str = "newton"
    cache: dict[str, object] | None = None  # what a solver keeps for the next problem on the mesh


class TargetCells(NamedTuple):
    """The target cells' values, which the limiter changes in place, their bounds and weights."""

    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats


class ProjectionInfo(NamedTuple):
    """What a limiter did."""

    passes: int
    mass: float
    shortfall: float  # the largest part of a component's total that its bounds cannot hold
    scale: float  # the sum of absolute masses

    def require_held(self, tolerance: float = CONSERVED, advice: str = "widen them") -> None:
        """Raise FullError if more than `tolerance` of the mass is left without a place."""
        if abs(self.shortfall) > tolerance * self.scale:
            short = "leave no room for" if self.shortfall > 0 else "demand a further"
            raise FullError(
                f"the bounds cannot hold the mass: they {short} {abs(self.shortfall):.6g}, with "
                f"{self.mass:.6g} placed; {advice}"
            )


class FullError(InputError):
    """The bounds cannot hold the mass."""
