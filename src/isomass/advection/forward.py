"""A forward step, as in Young, Ridzal and Bochev (2011): move the points by Euler's method, let
each cell keep its mass, and sweep back to the mesh."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isomass.advection.closure import hold, rescale
from isomass.advection.local import LocalStep, Openings
from isomass.advection.problem import AdvectionProblem, State, SteppedField
from isomass.advection.step_control import StepPlan
from isomass.advection.trajectories import displaced
from isomass.mesh.geometry import TangledError
from isomass.reconstruction.bounds import local_bounds
from isomass.reconstruction.density import ratio
from isomass.reconstruction.reconstructor import Reconstruction
from isomass.remapping.cover import full_cover
from isomass.remapping.field import SourceField
from isomass.remapping.options import OPTIMISING
from isomass.remapping.plan import Draft, RemapPlan
from isomass.remapping.weights import MassBudget, Weights
from isomass.support.arrays import Floats, indices


class Ledger(NamedTuple):
    """What is conserved: the values themselves, or for a tracer their product with the density."""

    before: Floats  # per volume, in the cells
    entering: Floats  # per volume, at the inlets
    leaving: Floats  # the mass through each exit
    weights: Floats  # what the new values are multiplied by, to give masses


class ForwardStep:
    """The geometry of the step from `time`. Raises TangledError if it inverts a cell."""

    def __init__(self, problem: AdvectionProblem, time: float, plan: StepPlan) -> None:
        self.problem, self.plan = problem, plan
        mesh, outline, points = problem.mesh, problem.outline, problem.mesh.points.T
        moved = displaced(mesh, points + plan.span * problem.velocity(time, points))
        self.squeeze = ratio(mesh.volumes, moved.measures.volumes, np.ones(len(mesh)))
        self.pipeline = RemapPlan(moved, mesh, problem.options)
        self.swept = swept = self.pipeline.swept
        if problem.options.local and not swept.gentle:
            raise TangledError("a cell would give up more than its volume")
        self.setup = Weights(self.pipeline.donors, swept, full_cover(moved, mesh), True)

        # Faces of the swept table: those with one cell, and of those the ones that flow crosses.
        self.rim = mesh.topology.open_faces
        crossed = outline.crossed(problem.velocity, [time], problem.speed)
        faces = swept.of_sides[outline.sides[crossed]] >> 1
        volumes = swept.moments[faces, 0]
        self.exits, self.inlets = faces[volumes > 0], faces[volumes < 0]
        self.entries = outline.centres[:, crossed][:, volumes < 0]
        self.entering, cells = -volumes[volumes < 0], swept.cells[:, 0]
        self.local = self._local() if problem.options.local else None
        if problem.keeps_volume:
            self.entering, real = problem.matched(
                self.entering, cells[self.inlets], volumes[volumes > 0], cells[self.exits]
            )
            self.exits = self.exits[real]
        self.tight = np.count_nonzero(swept.moments[self.rim, 0]) == np.count_nonzero(volumes)

    def _local(self) -> LocalStep:
        """In an incompressible flow a cell's pieces are scaled to the volume that it had, and so
        hold its mass. What it sweeps across a wall is left with it."""
        problem, swept, mesh = self.problem, self.swept, self.problem.mesh
        exits, fed = swept.cells[self.exits, 0], swept.cells[self.inlets, 0]
        walls = np.setdiff1d(self.rim, np.r_[self.exits, self.inlets])
        entering, real = self.entering, np.ones(len(exits), bool)
        if problem.incompressible:
            gone = swept.moments[self.exits, 0] * self.squeeze[exits]
            entering, real = problem.matched(entering, fed, gone, exits)
        swept.moments[np.r_[walls, self.exits[~real]]] = 0
        pieces, donors = swept.as_pieces(), self.pipeline.donors
        rests = np.bincount(exits, swept.moments[self.exits, 0], len(mesh)).astype(float)
        if problem.incompressible:
            pieces.scale(self.squeeze)
            rests *= self.squeeze
        partial = indices(rests > 0)
        cover = replace(self.setup.cover, partial=partial, rests=rests[partial])
        cover.taken = (mesh.volumes - rests)[partial, None].clip(1e-300)
        openings = Openings(fed, entering, np.ones(len(partial), bool), partial[:0])
        setup = Weights(donors, pieces, cover, True)
        squeeze = 1.0 if problem.incompressible else self.squeeze
        return LocalStep(problem, setup, pieces.received(donors.valid), openings, None, squeeze)

    def __call__(self, state: State, time: float) -> State:
        """Take the step from `time`, which in a steady flow may be any."""
        problem = self.problem
        arrivals = np.full(len(self.inlets), time + self.plan.span / 2), self.entries
        if self.local is not None:
            return self.local(state, arrivals, 0.0)
        pairs = list(zip(problem.fields(state.rows), problem.inflow(*arrivals), strict=True))
        if state.density is None:
            return state.after([self._move(*pair) for pair in pairs], None)
        assert problem.inflow_density is not None
        old, entering = state.density, problem.inflow_density(*arrivals)
        new = self._move(SourceField.of(old, problem.mesh.volumes), entering, carrier=True).values
        return state.after([self._carry(*pair, old, entering, new) for pair in pairs], new)

    def _move(self, field: SourceField, inflow: Floats, carrier: bool = False) -> SteppedField:
        """A field per volume, which may be the `carrier` of tracers."""
        lifted = replace(field, values=self._lifted(field.values))
        own = self._plain(lifted.values) if carrier else self.setup.donors(lifted)
        flat = self.problem.options.method == "fcr"  # It starts from the first-order answer.
        used = own._replace(coefficients=own.values[:, None].copy()) if flat else own
        means, leaving = self._sweep(used, inflow)
        ledger = Ledger(field.values, inflow, leaving, self.problem.mesh.volumes)
        return self._limit(lifted, means, own, inflow, ledger)

    def _carry(
        self, field: SourceField, inflow: Floats, old: Floats, entering: Floats, new: Floats
    ) -> SteppedField:
        """A tracer, whose density goes from `old` to `new`."""
        donors, lifted, cells = (
            self.setup.donors,
            self._lifted(old),
            self.swept.cells[self.exits, 0],
        )
        own = (donors if old.all() else donors.only(old > 0))(field)
        lone = ~(own.lower <= own.upper)  # No cell near it has any mass.
        own.lower[lone] = own.upper[lone] = field.values[lone]
        masses, gone = self._sweep(self._plain(lifted), entering)
        amounts, leaving = self._sweep(self._plain(lifted * field.values), entering * inflow)
        outflow = ratio(leaving, gone, field.values[cells]).clip(own.lower[cells], own.upper[cells])
        weights = new * self.problem.mesh.volumes
        ledger = Ledger(old * field.values, entering * inflow, gone * outflow, weights)
        return self._limit(field, ratio(amounts, masses, field.values), own, inflow, ledger)

    def _lifted(self, values: Floats) -> Floats:
        return values if self.problem.keeps_volume else values * self.squeeze

    def _plain(self, values: Floats) -> Reconstruction:
        """Without the user's bounds and boundary values, which are not a density's."""
        donors = self.setup.donors
        values = donors.usable(values)
        return Reconstruction(
            values, donors.inner(values), *local_bounds(donors.mesh.topology, values, values)
        )

    def _sweep(self, field: Reconstruction, inflow: Floats) -> tuple[Floats, Floats]:
        """The unlimited means, and the mass through each exit, which keeps its cell's sign."""
        swept, outside = self.swept, np.empty(len(self.swept.cells))
        values, coefficients = np.nan_to_num(field.values), np.nan_to_num(field.coefficients)
        outside[self.rim] = values[swept.cells[self.rim, 0]]
        outside[self.inlets] = inflow
        means, cells = swept.means(coefficients, values, outside), swept.cells[self.exits, 0]
        moments = swept.moments[self.exits, : coefficients.shape[1]]
        free = (coefficients[cells] * moments).sum(axis=1)
        leaving = np.where(free * np.sign(values[cells]) > 0, free, 0.0)
        np.add.at(means, cells, (free - leaving) / self.problem.mesh.volumes[cells])
        return means, leaving

    def _limit(
        self, field: SourceField, means: Floats, own: Reconstruction, inflow: Floats, ledger: Ledger
    ) -> SteppedField:
        problem, leaving = self.problem, ledger.leaving
        inlets, exits = self.swept.cells[self.inlets, 0], self.swept.cells[self.exits, 0]
        totals = problem.totals(problem.mesh.volumes, ledger.before)
        totals += problem.totals(self.entering, ledger.entering, inlets)
        totals -= problem.totals(np.ones(len(leaving)), leaving, exits)
        np.minimum.at(own.lower, inlets, inflow)
        np.maximum.at(own.upper, inlets, inflow)
        balance = MassBudget(field.mass, 0.0, totals, leaving)
        estimate = self.pipeline.estimate(field, self.setup, means, own, balance)
        estimate.weights = ledger.weights
        settled = self.pipeline.limit(self.setup, Draft(estimate, balance, own))
        if problem.options.method in OPTIMISING:
            hold(estimate, settled, field)
        elif not self.tight or problem.inflow_density is not None:
            rescale(estimate)
        return SteppedField(means, float(self.entering @ ledger.entering), float(leaving.sum()))
