"""What both schemes share: the problem, the state, and sums over the bodies of the mesh."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.inflow import Inflow, InflowDensity
from isomass.advection.levelling import flux_solver
from isomass.advection.velocity import Velocity
from isomass.limiters.problem import ONE_COMPONENT, LimiterProblem
from isomass.linalg.laplacian import FluxSolver
from isomass.linalg.sums import totals_by_component
from isomass.mesh.geometry import Geometry
from isomass.reconstruction.density import ratio
from isomass.remapping.cover import skin
from isomass.remapping.field import Place, SourceField
from isomass.remapping.options import OPTIMISING, Options
from isomass.support.arrays import Flags, Floats, Indices
from isomass.support.cached import cached_property


class SteppedField(NamedTuple):
    """A field after a step, and the mass that came in and that went out during it."""

    values: Floats
    mass_in: float
    mass_out: float


class State(NamedTuple):
    """A row for each field, per volume or else per unit of `density`, and its mass so far."""

    rows: Floats
    density: Floats | None
    mass_in: Floats
    mass_out: Floats

    def after(
        self, fields: list[SteppedField], density: Floats | None, through: Any = 0.0
    ) -> "State":
        """The next state. `through` is the mass that both came and went in the step."""
        rows, gained, lost = (np.array(part) for part in zip(*fields, strict=True))
        return State(rows, density, self.mass_in + gained + through, self.mass_out + lost + through)


@dataclass(frozen=True)
class AdvectionProblem:
    """All that stays the same from step to step."""

    mesh: Geometry
    outline: DomainBoundary
    velocity: Velocity
    speed: float
    options: Options
    incompressible: bool
    limits: Floats | None  # the user's bounds, as (2, fields, cells)
    inflow: Inflow
    inflow_density: InflowDensity | None

    @property
    def keeps_volume(self) -> bool:
        """Whether a cell's value rides on unchanged. Only a projection can then keep the mass."""
        return self.incompressible and self.options.method in OPTIMISING

    @cached_property
    def flux_solver(self) -> FluxSolver:
        return flux_solver(self.mesh)

    @cached_property
    def round_off(self) -> Floats:
        """How far the round-off of its coordinates may change each cell's volume."""
        return skin(self.mesh, np.arange(len(self.mesh)), np.abs(self.mesh.extent).max()) / 4

    def fields(self, rows: Floats) -> list[SourceField]:
        """The rows as fields of the stack."""
        stack = self.inflow.stack
        limits = [None] * len(rows) if self.limits is None else zip(*self.limits, strict=True)
        return [
            SourceField.of(row, self.mesh.volumes, Place(index, stack), ends)
            for row, index, ends in zip(rows, np.ndindex(stack), limits, strict=True)
        ]

    def totals(self, weights: Any, values: Any, cells: Any = slice(None)) -> Floats:
        """`sum(weights * values)` in each body of the mesh, of arrays over the `cells`."""
        count, bodies = self.mesh.topology.components
        first, second = (np.require(array, np.float64, ["C", "W"]) for array in (weights, values))
        return totals_by_component(
            first, second, bodies[cells] if count > 1 else ONE_COMPONENT, count
        )

    def estimate(
        self, values: Floats, lower: Floats, upper: Floats, weights: Floats, totals: Floats
    ) -> LimiterProblem:
        """The limiter's problem on the mesh."""
        count, bodies = self.mesh.topology.components
        return LimiterProblem(
            values, lower, upper, weights, totals, bodies if count > 1 else ONE_COMPONENT
        )

    def matched(
        self, entering: Floats, inlets: Indices, leaving: Floats, outlets: Indices
    ) -> tuple[Floats, Flags]:
        """Scale the volumes that enter each body to those that leave it, as a constant needs.

        Also say which of the `outlets` are real: nothing leaves a body that nothing enters.
        """
        count, bodies = self.mesh.topology.components
        gained = self.totals(entering, np.ones(len(inlets)), inlets)
        lost = self.totals(leaving, np.ones(len(outlets)), outlets)
        factors = np.maximum(ratio(lost, gained, np.zeros(count)), 0)
        return entering * factors[bodies[inlets]], factors[bodies[outlets]] > 0
