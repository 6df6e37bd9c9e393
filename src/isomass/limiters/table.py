"""The limiters, and all that the rest of the package needs to know of each.

A new limiter is a row here, and a module of this package with a function `limit(problem)`, which
works in place on a `LimiterProblem` and returns a `ProjectionInfo`.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from isomass.limiters.problem import LimiterProblem, ProjectionInfo


@dataclass(frozen=True)
class Limiter:
    """One value of the option `method`. Its module loads on first use."""

    module: str
    bounded: bool = True  # It keeps the bounds exactly, or raises an error.
    local: bool = False  # It limits each donor among its own pieces, as those are integrated.
    linear: bool = False  # It limits nothing.
    limits_slopes: bool = False  # It flattens the polynomials before they are integrated.
    corrects_fluxes: bool = False  # It starts from first order, on meshes that share their cells.
    takes_density: bool = True
    fusable: bool = False  # The fused kernel has it.
    halo_rings: int | None = None  # The rings of target cells that it reads; None bars MPI.
    solvers: tuple[str, ...] = ("newton",)

    def limit(self, problem: "LimiterProblem") -> "ProjectionInfo":
        """Bring `problem.values` to their totals and, if `bounded`, within their bounds."""
        return import_module(f"isomass.limiters.{self.module}").limit(problem)


LIMITERS = {
    "mvmt-local": Limiter("spill", local=True, fusable=True, halo_rings=1),
    "mvmt": Limiter("projection", fusable=True, halo_rings=1),
    "fvft": Limiter("fvft", solvers=("newton", "coleman-li")),
    "fcr": Limiter("fcr", bounded=False, corrects_fluxes=True, takes_density=False),
    "van-leer": Limiter("closure", bounded=False, limits_slopes=True, takes_density=False),
    "none": Limiter("closure", bounded=False, linear=True, halo_rings=1),
}
DEFAULT_METHOD = "mvmt-local"
