"""The public `advect`: its arguments checked, and its frames as they come."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.inflow import Inflow, InflowDensity
from isomass.advection.nodal import NodalVelocity
from isomass.advection.problem import AdvectionProblem, State
from isomass.advection.result import AdvectionResult
from isomass.advection.step_control import StepController, courant_rate, step_count
from isomass.advection.stepper import TimeStepper
from isomass.advection.velocity import FunctionVelocity, Velocity
from isomass.errors import InputError
from isomass.linalg.sums import total
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.geometry import Geometry
from isomass.remapping.inputs import Inputs
from isomass.remapping.options import CommonOptions, Options
from isomass.remapping.overlaps import require_room
from isomass.support.arrays import Floats
from isomass.support.checks import real_number, require_choice, whole_number
from isomass.support.memory import require_memory

_DEFAULTS = {
    "backward": {"degree": 2, "geometry": "exact"},
    "forward": {"degree": 1, "geometry": "swept"},
}
_SWEPT_CFL = 0.5


class AdvectOptions(CommonOptions, total=False):
    """The further keywords of `advect`, for type checkers."""

    density: ArrayLike | None
    inflow_density: float | Callable[..., ArrayLike] | None


def advect(
    mesh: Mesh,
    values: ArrayLike,
    velocity: Callable[..., Any] | ArrayLike,
    duration: float,
    steps: int | None = None,
    cfl: float | None = None,
    scheme: str = "backward",
    steady: bool = False,
    incompressible: bool | None = None,
    inflow: Any = 0.0,
    frames: int = 0,
    progress: bool = False,
    **options: Unpack[AdvectOptions],
) -> AdvectionResult:
    """Solve d(values)/dt + div(values * velocity) = 0 from time 0 to `duration`.

    Args:
        values: cell means of shape `(..., *mesh.shape)`; the fields of a stack share the geometry.
        velocity: `v(t, x, y) -> (u, v)`, or a steady array at the points, shaped as `mesh.points`.
        steps, cfl: the number of equal steps, or the cells crossed in one. By default the backward
            scheme steps as far as cells stay straight, and the forward one at a CFL of 0.5. A step
            that would tangle the mesh is split.
        scheme: "backward" intersects departure cells, with quadratics; "forward" sweeps, with
            linear functions, as Young, Ridzal and Bochev do.
        steady: a promise that `v` ignores the time, so that one geometry serves all steps.
        incompressible: whether the divergence is zero; by default it is measured. If so, values
            never leave the range of the initial and the inflow values.
        inflow: what enters: a number, one for each field, or `f(t, x, y)`.
        frames: how many evenly spaced snapshots to keep, from the start to the end.
        options: those of `Remapper`, and `density`. With a density, `inflow_density` is a number or
            `f(t, x, y)`; by default the initial density beside the place of entry.

    Returns:
        The values at the end, the frames, and the balance of mass.

    Raises:
        InputError: an argument is of the wrong shape, not finite or out of range.
        ConvergenceError: the flow tangles the mesh in any step, or an explicit method blew up.
    """
    settings = (steps, cfl, scheme, steady, incompressible, inflow, frames)
    run = Advection(mesh, values, velocity, duration, *settings, **options)
    shape = (len(run.times), *run.shape)
    require_memory(8.0 * math.prod(shape), f"keeping {frames:,} frames", "ask for fewer")
    kept = np.empty(shape)
    for k, frame in enumerate(run.frames(progress)):
        kept[k] = frame
    return replace(run.result(), frames=kept)


class Advection:
    """The arguments of `advect`, for callers that take each frame as it comes."""

    def __init__(
        self,
        mesh: Mesh,
        values: ArrayLike,
        velocity: Any,
        duration: float,
        steps: int | None = None,
        cfl: float | None = None,
        scheme: str = "backward",
        steady: bool = False,
        incompressible: bool | None = None,
        inflow: Any = 0.0,
        frames: int = 0,
        density: ArrayLike | None = None,
        inflow_density: Any = None,
        **options: Any,
    ) -> None:
        self.mesh = cells = geometry_of(mesh)
        if cells.topology.rings is not None or options.get("independent"):
            raise InputError("zones cannot carry a flow: advect on a mesh, and remap to the zones")
        duration, steps, cfl = _timing(duration, steps, cfl)
        require_choice(scheme, "scheme", _DEFAULTS)
        require_choice(steady, "steady", (False, True))
        require_choice(incompressible, "incompressible", (None, False, True))
        chosen = Options.checked({**_DEFAULTS[scheme], **options})
        if scheme == "forward" and chosen.geometry == "exact":
            raise InputError("the forward scheme sweeps: for exact overlaps use scheme='backward'")
        if density is None and inflow_density is not None:
            raise InputError("inflow_density needs a density")
        require_room(cells, cells, chosen.piece_degree)
        inputs = Inputs.of(values, density, cells, cells, chosen)
        self.stack, self.shape = inputs.values.shape, (*inputs.values.shape, *cells.topology.shape)
        self.units = np.where(cells.volumes > 0, cells.volumes, 1) if chosen.extensive else 1.0
        self.scales = cells.volumes if chosen.extensive else 1.0  # A flat cell holds no amount.
        self.given, self.first = inputs.values.rows, _initial(inputs, cells, self.units)
        self.state, count = self.first, whole_number(frames, "frames")
        require_memory(64.0 * count, f"listing {count:,} frames", "ask for fewer")
        self.times = np.linspace(0, duration, count) if count != 1 else np.array([duration])

        boundary = DomainBoundary(cells)
        flow: Velocity = (
            FunctionVelocity(velocity, cells, bool(steady), duration)
            if callable(velocity)
            else NodalVelocity(velocity, cells, boundary)
        )
        controller = StepController(cells, boundary, flow, duration or 1.0)
        self.incompressible = (
            flow.is_solenoidal(duration) if incompressible is None else bool(incompressible)
        )
        problem = AdvectionProblem(
            cells,
            boundary,
            flow,
            controller.speed,
            replace(chosen, extensive=False),
            self.incompressible,
            None if inputs.limits is None else inputs.limits / self.units,
            Inflow(inflow, "inflow", self.stack, controller.rate),
            None
            if self.first.density is None
            else InflowDensity(inflow_density, self.first.density, boundary, controller.rate),
        )
        if steps is None and (cfl is not None or scheme == "forward" or chosen.geometry == "swept"):
            steps = step_count(duration * courant_rate(cells, flow, duration) / (cfl or _SWEPT_CFL))
        self.stepper = TimeStepper(problem, controller, scheme, duration, steps)

    def frames(self, progress: bool) -> Iterator[Floats]:
        """Run to the end, and yield the values at `times` on the way."""
        times = [*self.times, self.stepper.duration]
        moving = self.stepper.duration > 0 and len(self.first.rows) > 0
        states = (
            self.stepper.run(self.first, times, progress) if moving else (self.first for _ in times)
        )
        for k, state in enumerate(states):
            self.state = state
            if k < len(self.times):
                yield self._values(state)

    def result(self) -> AdvectionResult:
        """Return the result as far as `frames` has come, without the frames."""
        state = self.state
        masses = [self._masses(self.first), self._masses(state), state.mass_in, state.mass_out]
        density = None if state.density is None else state.density.reshape(self.mesh.topology.shape)
        return AdvectionResult(
            self._values(state),
            density,
            np.empty((0, *self.shape)),
            self.times,
            self.stepper.steps,
            self.incompressible,
            *(mass.reshape(self.stack) if self.stack else float(mass[0]) for mass in masses),
        )

    def absolute_masses(self) -> Floats:
        """Return the mass of the initial absolute values, against which round-off is judged."""
        return self._masses(self.first._replace(rows=np.abs(self.first.rows)))

    def _values(self, state: State) -> Floats:
        rows = self.given.copy() if state is self.first else state.rows * self.scales
        return rows.reshape(self.shape)

    def _masses(self, state: State) -> Floats:
        weights = self.mesh.volumes * (1.0 if state.density is None else state.density)
        return np.array([total(weights, row) for row in state.rows])


def _timing(duration: Any, steps: Any, cfl: Any) -> tuple[float, int | None, float | None]:
    if steps is not None and cfl is not None:
        raise InputError("give either steps or cfl, not both: each fixes the length of a step")
    if real_number(duration, "duration") < 0:
        raise InputError(f"duration must not be negative, as {duration} is: reverse the velocity")
    steps = None if steps is None else whole_number(steps, "steps", least=int(duration > 0))
    return float(duration), steps, None if cfl is None else real_number(cfl, "cfl", positive=True)


def _initial(inputs: Inputs, mesh: Geometry, units: Any) -> State:
    """Copy the inputs. A tracer's value in an empty cell means nothing, so bring it in range."""
    stack, density = inputs.values, None
    rows, advice = stack.rows / units, "advect needs a finite value in every cell"
    if inputs.density is not None:
        if inputs.density.shape:
            raise InputError("density must be one field, which carries all of the values")
        inputs.density.refuse(~np.isfinite(inputs.density.rows), mesh, "not finite", advice)
        density = inputs.density.rows[0].copy()
        for row in rows if density.any() else ():
            least, most = np.fmin.reduce(row[density > 0]), np.fmax.reduce(row[density > 0])
            row[density == 0] = np.fmin(np.fmax(row[density == 0], least), most)
    stack.refuse(~np.isfinite(rows), mesh, "not finite", advice)
    return State(rows, density, np.zeros(len(rows)), np.zeros(len(rows)))
