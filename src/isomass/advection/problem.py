"""What both schemes share: the problem, the state, and sums over the components of the mesh."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.inflow import Inflow, InflowDensity
from isomass.advection.levelling import flux_solver
from isomass.advection.velocity import Velocity, sample_times
from isomass.limiters.problem import LimiterProblem
from isomass.linalg.laplacian import FluxSolver
from isomass.linalg.sums import totals_by_component
from isomass.mesh.geometry import Geometry
from isomass.reconstruction.boundary import Place
from isomass.reconstruction.reconstructor import Reconstructor, SourceField
from isomass.remapping.options import Options
from isomass.remapping.overlaps import reconstructor_of
from isomass.remapping.records import source_field
from isomass.support.arrays import NO_INDICES, Bounds, Flags, Floats, Indices, ratio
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
    mass_source: Floats

    def after(
        self, fields: list[SteppedField], density: Floats | None, through: Floats | float = 0.0
    ) -> "State":
        """Return the next state. `through` is the mass that both came and went in the step."""
        rows, gained, lost = (np.array(part) for part in zip(*fields, strict=True))
        masses = self.mass_in + gained + through, self.mass_out + lost + through
        return State(rows, density, *masses, self.mass_source)


@dataclass(frozen=True)
class AdvectionProblem:
    """All that stays the same from step to step."""

    mesh: Geometry
    boundary: DomainBoundary
    velocity: Velocity
    speed: float
    open_faces: Flags  # those of the boundary that the flow crosses at any time
    options: Options
    incompressible: bool
    limits: Floats | None  # the user's bounds, as (2, fields, cells)
    inflow: Inflow
    inflow_density: InflowDensity | None

    @property
    def keeps_volume(self) -> bool:
        """Whether a cell's value rides on unchanged, which needs a bounded method."""
        return self.incompressible and self.options.limiter.bounded

    @cached_property
    def flux_solver(self) -> FluxSolver:
        return flux_solver(self.mesh)

    @cached_property
    def face_centres(self) -> Floats:
        return self.mesh.space.face_centres(self.mesh.topology.face_table.faces, self.mesh.points)

    @cached_property
    def round_off(self) -> Floats:
        """How far the round-off of its coordinates may change each cell's volume."""
        mesh, cells = self.mesh, np.arange(len(self.mesh), dtype=np.int32)
        return mesh.space.tolerance_volumes(mesh, cells, np.abs(mesh.extent).max()) / 4

    @cached_property
    def reconstructor(self) -> Reconstructor:
        return reconstructor_of(self.mesh, self.options)

    def fields(self, rows: Floats) -> list[SourceField]:
        """Return the rows as fields of the stack."""
        stack = self.inflow.stack
        limits = [None] * len(rows) if self.limits is None else zip(*self.limits, strict=True)
        return [
            source_field(row, self.mesh.volumes, Place(index, stack), ends)
            for row, index, ends in zip(rows, np.ndindex(stack), limits, strict=True)
        ]

    @property
    def inflow_varies(self) -> bool:
        """Whether a function gives the values or the density of what enters."""
        density = self.inflow_density and self.inflow_density.given
        return any(each and each.function for each in (self.inflow, density))

    def crossed(self, time: float, span: float) -> Flags:
        """Return which faces of the boundary the flow crosses in a step."""
        if self.velocity.steady or not self.open_faces.any():
            return self.open_faces
        times = sample_times(self.velocity, time, time + span)
        return self.boundary.crossed(self.velocity, times, self.speed)

    def totals(self, weights: ArrayLike, values: ArrayLike, cells: Indices | None = None) -> Floats:
        """Return `sum(weights * values)` in each component, of arrays over all or some `cells`."""
        count, labels = self.mesh.topology.components
        first, second = (np.require(array, np.float64, ["C", "W"]) for array in (weights, values))
        labels = NO_INDICES if count == 1 else labels if cells is None else labels[cells]
        return totals_by_component(first, second, labels, count)

    def pose(
        self, values: Floats, bounds: Bounds, weights: Floats, totals: Floats
    ) -> LimiterProblem:
        """Return a limiter's problem on the mesh."""
        count, labels = self.mesh.topology.components
        return LimiterProblem(values, *bounds, weights, totals, labels if count > 1 else NO_INDICES)

    def matched(
        self, entering: Floats, inlets: Indices, leaving: Floats, outlets: Indices
    ) -> tuple[Floats, Flags]:
        """Scale the volumes that enter each component to those that leave it, as a constant needs.

        Also say which of the `outlets` are real: nothing leaves a component that nothing enters.
        """
        gained = self.totals(entering, np.ones(len(inlets)), inlets)
        lost = self.totals(leaving, np.ones(len(outlets)), outlets)
        factors, labels = np.maximum(ratio(lost, gained, 0.0), 0), self.mesh.topology.components[1]
        return entering * factors[labels[inlets]], factors[labels[outlets]] > 0
