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
    """Carry cell means along a flow, from time 0 to `duration`.

    It solves `d(values)/dt + div(values * velocity) = source` by one remap in each step. A face of
    the boundary that the flow runs along is a wall, and any other is open. No argument is changed.

    Args:
        mesh: the mesh, which may be flat, revolved or on the sphere.
        values: the cell means at time 0, of shape `(..., *mesh.shape)`. Leading axes are separate
            fields. NaN or a mask marks land, whose coast is a wall; all fields must share it.
        velocity: a function, an array or a series. A function `v(t, x, y)` takes a time and a 1D
            array for each axis, and returns an array or a number for each axis. An array is a
            steady flow at the points, shaped as `mesh.points`, or on the cells, shaped as
            `mesh.centroids` or listed as `[u, v]`. A series is a pair `(times, arrays)`, which is
            linear between its times; those must cover the run. On the sphere the components are
            (east, north), and a function takes `(t, lon, lat)` in degrees.
        duration: the length of the run, in the velocity's unit of time.
        steps: the number of equal steps. Give this or `cfl`, or neither. Then the backward scheme
            steps as far as the cells' sides stay straight, and the forward one at a CFL number of
            0.5. Any step is split if it would tangle the mesh, leap land or span a turn of the
            flow through the boundary.
        cfl: the most cells that the flow may cross in one step.
        scheme: "backward" traces each cell back and intersects it with the mesh, by default at
            degree 2. "forward" is the scheme of Young, Ridzal and Bochev (2011), which sweeps the
            faces, by default at degree 1. It is not for the sphere.
        steady: a promise that a function `v` ignores the time, so that the overlaps of one step
            serve all.
        incompressible: whether the flow's divergence is zero; by default that is measured. If it
            is, and there is no source, values keep the range of the initial and inflow values.
        inflow: the value of what enters through open faces: a number, one number for each field,
            or a function `f(t, x, y)`.
        frames: how many evenly spaced snapshots to keep, from the start to the end. A single one
            is the end.
        progress: whether to show progress on standard error.
        source: the mass that appears in unit volume and time: a number, cell means shaped as
            `values` or as the mesh, or a function `f(t, x, y)`. With `extensive=True` an array
            holds each cell's amount in unit time instead.
        radius: the sphere's radius, in the velocity's unit of length. Volumes stay in steradians.
        events: times at which a function changes abruptly. A change that lasts 0.5 % of the run
            is seen without them.
        **options: `method`, `degree`, `geometry`, `bounds`, `boundary`, `extensive`, `linked`,
            `sharpen` and `solver`, as for `Remapper`; and two more. With `density`, of shape
            `mesh.shape`, the values are per unit mass, and the density is advected too.
            `inflow_density` is that of what enters, a number or `f(t, x, y)`; by default it is
            the initial density beside the place of entry.

    Returns:
        The values at the end, the frames, and the balance of mass.

    Warns:
        UserWarning: if it is unclear whether arrays of velocities are incompressible, if the flow
            runs straight into a coast, if the given steps are too long for a source, or if a
            function changes too often to be followed.

    Raises:
        InputError: if an argument has the wrong shape, is not finite or is out of range.
        ConvergenceError: if the flow tangles the mesh even in a very short step, or the values
            blow up, as they may with a method that keeps no bounds.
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
