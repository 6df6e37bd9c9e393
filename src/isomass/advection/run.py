"""The public `advect`: its arguments checked, and its frames as they come."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from isomass.advection.domain import Domain
from isomass.advection.domain_boundary import DomainBoundary
from isomass.advection.inflow import Inflow, InflowDensity
from isomass.advection.nodal import NodalVelocity, is_series
from isomass.advection.placement import Placement
from isomass.advection.problem import AdvectionProblem, State
from isomass.advection.result import AdvectionResult
from isomass.advection.schedule import Schedule
from isomass.advection.source import Source
from isomass.advection.step_control import StepController
from isomass.advection.stepper import TimeStepper
from isomass.advection.timeline import Timeline
from isomass.advection.velocity import FunctionVelocity, Velocity
from isomass.errors import InputError
from isomass.linalg.sums import total
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.geometry import Geometry
from isomass.remapping.inputs import Inputs
from isomass.remapping.options import CommonOptions, Options
from isomass.remapping.overlaps import require_room
from isomass.support.arrays import Flags, Floats, indices
from isomass.support.checks import (
    as_floats,
    real_number,
    require_choice,
    require_finite,
    whole_number,
)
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
    velocity: Callable[..., Any] | ArrayLike | tuple[ArrayLike, Any],
    duration: float,
    steps: int | None = None,
    cfl: float | None = None,
    scheme: str = "backward",
    steady: bool = False,
    incompressible: bool | None = None,
    inflow: Any = 0.0,
    frames: int = 0,
    progress: bool = False,
    source: Callable[..., ArrayLike] | ArrayLike | None = None,
    radius: float = 1.0,
    events: ArrayLike = (),
    **options: Unpack[AdvectOptions],
) -> AdvectionResult:
    """Solve d(values)/dt + div(values * velocity) = source from time 0 to `duration`.

    Args:
        values: cell means of shape `(..., *mesh.shape)`; the fields of a stack share the geometry.
            NaN marks land, whose coast is a wall.
        velocity: `v(t, x, y) -> (u, v)`; a steady array, shaped as `mesh.points` or as
            `mesh.centroids`; or a series `(times, arrays)` of those. On the sphere it is
            (east, north), and a function takes `(t, lon, lat)` in degrees.
        steps, cfl: the number of equal steps, or the cells crossed in one. By default the backward
            scheme steps as far as cells stay straight, and the forward one at a CFL of 0.5. A step
            is split if it would tangle the mesh or leap land, and where a tide turns.
        scheme: "backward" intersects departure cells, with quadratics; "forward" sweeps, with
            linear functions, as Young, Ridzal and Bochev do.
        steady: a promise that `v` ignores the time, so that one geometry serves all steps.
        incompressible: whether the divergence is zero; by default it is measured. If so, values
            never leave the range of the initial and the inflow values.
        inflow: what enters: a number, one for each field, or `f(t, x, y)`.
        frames: how many evenly spaced snapshots to keep, from the start to the end.
        source: the mass that appears in unit volume and time: cell means, a number or `f(t, x, y)`.
        radius: that of the sphere, in the velocity's unit of length. Volumes stay in steradians.
        events: times at which a function changes abruptly. A change that lasts 0.5 % of the run
            is seen without them.
        options: those of `Remapper`, and `density`. With a density, `inflow_density` is a number or
            `f(t, x, y)`; by default the initial density beside the place of entry.

    Returns:
        The values at the end, the frames, and the balance of mass.

    Raises:
        InputError: an argument is of the wrong shape, not finite or out of range.
        ConvergenceError: the flow tangles the mesh in any step, or an explicit method blew up.
    """
    settings = (steps, cfl, scheme, steady, incompressible, inflow, frames)
    more: dict[str, Any] = {"source": source, "radius": radius, "events": events, **options}
    run = Advection(mesh, values, velocity, duration, *settings, **more)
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
        source: Any = None,
        radius: float = 1.0,
        events: ArrayLike = (),
        **options: Any,
    ) -> None:
        given = geometry_of(mesh)
        if given.topology.rings is not None or options.get("independent"):
            raise InputError("zones cannot carry a flow: advect on a mesh, and remap to the zones")
        if options.get("min_coverage"):
            raise InputError("min_coverage is for remap: a flow covers every cell")
        duration, steps, cfl = _timing(duration, steps, cfl)
        require_choice(scheme, "scheme", _DEFAULTS)
        require_choice(steady, "steady", (False, True))
        require_choice(incompressible, "incompressible", (None, False, True))
        chosen = Options.checked({**_DEFAULTS[scheme], **options})
        if scheme == "forward" and chosen.geometry == "exact":
            raise InputError("the forward scheme sweeps: for exact overlaps use scheme='backward'")
        if density is None and inflow_density is not None:
            raise InputError("inflow_density needs a density")
        _require_space(given, scheme, chosen, radius)
        require_room(given, given, chosen.piece_degree)
        inputs = Inputs.of(values, density, given, given, chosen)
        self.stack, self.shape = inputs.values.shape, (*inputs.values.shape, *given.topology.shape)
        self.domain = domain = Domain(given, _land(inputs, given))
        self.mesh = cells = domain.mesh
        self.units = np.where(cells.volumes > 0, cells.volumes, 1) if chosen.extensive else 1.0
        self.scales = cells.volumes if chosen.extensive else 1.0  # A flat cell holds no amount.
        self.given, self.first = inputs.values.rows, _initial(inputs, domain, self.units)
        self.state, count = self.first, whole_number(frames, "frames")
        require_memory(64.0 * count, f"listing {count:,} frames", "ask for fewer")
        self.times = np.linspace(0, duration, count) if count != 1 else np.array([duration])

        boundary, line = DomainBoundary(cells, domain.coast), _events(events, duration)
        if steady and is_series(velocity):
            raise InputError("steady=True is for one velocity, and this is a series in time")
        flow: Velocity = (
            FunctionVelocity(velocity, cells, bool(steady), line, float(radius))
            if callable(velocity)
            else NodalVelocity(velocity, Placement(domain, boundary, float(radius)), duration)
        )
        controller = StepController(cells, boundary, flow)
        self.incompressible = bool(
            flow.is_solenoidal() if incompressible is None else incompressible
        )
        entering, carrier = Inflow(inflow, "inflow", self.stack, cells, controller.rate), None
        if self.first.density is not None:
            carrier = InflowDensity(inflow_density, self.first.density, boundary, controller.rate)
        for each in filter(None, (entering, carrier.given if carrier else None)):
            each.survey(boundary, indices(controller.open_faces), line)
        problem = AdvectionProblem(
            *(cells, boundary, flow, controller.speed, controller.open_faces),
            replace(chosen, extensive=False),
            self.incompressible,
            None if inputs.limits is None else domain.gather(inputs.limits) / self.units,
            entering,
            carrier,
        )
        gains = None if source is None else Source(source, self.stack, domain, self.units, line)
        if steps is None and cfl is None and (scheme == "forward" or chosen.geometry == "swept"):
            cfl = _SWEPT_CFL
        schedule = Schedule(problem, gains, steps, cfl)
        self.stepper = TimeStepper(problem, controller, scheme, schedule, gains)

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
        masses, density = [*masses, state.mass_source], state.density
        if density is not None:
            density = self.domain.scatter(density[None]).reshape(self.domain.given.topology.shape)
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
        if state is self.first:
            return self.given.copy().reshape(self.shape)
        return self.domain.scatter(state.rows * self.scales).reshape(self.shape)

    def _masses(self, state: State) -> Floats:
        weights = self.mesh.volumes * (1.0 if state.density is None else state.density)
        return np.array([total(weights, row) for row in state.rows])


def _timing(duration: Any, steps: Any, cfl: Any) -> tuple[float, int | None, float | None]:
    if steps is not None and cfl is not None:
        raise InputError("give either steps or cfl, not both: each fixes the length of a step")
    if isinstance(duration, np.timedelta64):  # NumPy counts it among the integers.
        raise InputError(
            f"duration must be a plain number in the velocity's unit of time, not {duration!r}: "
            "for seconds, divide it by np.timedelta64(1, 's')"
        )
    if real_number(duration, "duration") < 0:
        raise InputError(f"duration must not be negative, as {duration} is: reverse the velocity")
    steps = None if steps is None else whole_number(steps, "steps", least=int(duration > 0))
    return float(duration), steps, None if cfl is None else real_number(cfl, "cfl", positive=True)


def _events(events: ArrayLike, duration: float) -> Timeline:
    times = as_floats(events, "events").ravel()
    require_finite(times, "events")
    return Timeline(duration, times)


def _require_space(mesh: Geometry, scheme: str, options: Options, radius: Any) -> None:
    if real_number(radius, "radius", positive=True) != 1 and not mesh.space.curved:
        raise InputError(f"radius is for a mesh on the sphere, and this one is {mesh.space.name}")
    if mesh.space.curved and (scheme == "forward" or options.geometry == "swept"):
        raise InputError(
            "scheme='forward' and geometry='swept' are not for the sphere: leave them out"
        )


def _land(inputs: Inputs, mesh: Geometry) -> Flags:
    """Return the cells in which the values are NaN. In an empty cell a tracer may be so anyway."""
    stack, missing = inputs.values, np.isnan(inputs.values.rows)
    stack.refuse(np.isinf(stack.rows), mesh, "not finite", "mark land with NaN")
    if inputs.density is not None:
        if inputs.density.shape:
            raise InputError("density must be one field, which carries all of the values")
        missing &= inputs.density.rows != 0
    land = np.asarray(missing.any(axis=0))
    advice = "NaN marks land, which all the fields of one run must share"
    stack.refuse(missing & ~missing.all(axis=0), mesh, "NaN", advice)
    if inputs.density is not None:
        faulty = ~np.isfinite(inputs.density.rows) & ~land
        inputs.density.refuse(faulty, mesh, "not finite", "on land, make the values NaN too")
    return land


def _initial(inputs: Inputs, domain: Domain, units: Any) -> State:
    """Copy the inputs. A tracer's value in an empty cell means nothing, so bring it in range."""
    rows, density = domain.gather(inputs.values.rows) / units, None
    if inputs.density is not None:
        density = domain.gather(inputs.density.rows)[0].copy()
        for row in rows if density.any() else ():
            least, most = np.fmin.reduce(row[density > 0]), np.fmax.reduce(row[density > 0])
            row[density == 0] = np.fmin(np.fmax(row[density == 0], least), most)
    return State(np.nan_to_num(rows), density, *np.zeros((3, len(rows))))
