"""The steps from time zero to the end, and the side steps to frames that fall between them."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from isomass.advection.backward import BackwardStep
from isomass.advection.forward import ForwardStep
from isomass.advection.problem import AdvectionProblem, State
from isomass.advection.schedule import Schedule
from isomass.advection.source import Source
from isomass.advection.step_control import StepController, StepPlan
from isomass.errors import ConvergenceError
from isomass.mesh.geometry import TangledError
from isomass.support.progress import Progress

Step = BackwardStep | ForwardStep
_HALVINGS = 12


class TimeStepper:
    """Ends a step where the `schedule` says, and if that is free also where `controller` does."""

    def __init__(
        self,
        problem: AdvectionProblem,
        controller: StepController,
        scheme: str,
        schedule: Schedule,
        source: Source | None,
    ) -> None:
        self.problem, self.controller, self.schedule = problem, controller, schedule
        self.source, self.duration = source, problem.velocity.timeline.duration
        # No region can be swept through a flat cell, so the local method then steps backward.
        blocked = problem.options.limiter.local and problem.mesh.topology.has_volume is not None
        self.forward, self.steps = scheme == "forward" and not blocked, 0

    def run(self, state: State, times: list[float], progress: bool) -> Iterator[State]:
        """Yield the state at each of the rising `times`. Frames change nothing that follows."""
        time, waiting, close = 0.0, times[::-1], 1e-12 * self.duration
        with Progress("advecting", 100, progress, unit="%") as bar:
            for step, end in self._steps():
                while waiting and waiting[-1] < end - close:
                    yield self._detour(state, time, waiting.pop())
                state, self.steps = self._take(step, state, time), self.steps + 1
                done = [math.floor(100 * moment / self.duration) for moment in (time, end)]
                bar.advance(done[1] - done[0], f"step {self.steps}")
                time = end
        for _ in waiting:
            yield state

    def _steps(self) -> Iterator[tuple[Step, float]]:
        """Yield each step with the time of its end. In a steady flow one geometry serves all."""
        duration, schedule, start = self.duration, self.schedule, 0.0
        if self.problem.velocity.steady:
            step = self._sound(0.0, self._plan(0.0, duration / schedule.count, schedule.free))
            count = round(duration / step.plan.span)
            yield from ((step, duration * ((k + 1) / count)) for k in range(count))
            return
        for end in schedule.ends():
            yield from self._between(start, end, schedule.free)
            start = end

    def _between(self, time: float, end: float, free: bool) -> Iterator[tuple[Step, float]]:
        while time < end:
            step = self._sound(time, self._plan(time, end - time, free))
            time = end if step.plan.span > 0.75 * (end - time) else time + step.plan.span
            yield step, time

    def _detour(self, state: State, time: float, end: float) -> State:
        if end - time > 1e-12 * self.duration:
            trial = self.controller.trial
            for step, later in self._between(time, end, False):
                state, time = self._take(step, state, time), later
            self.controller.trial = trial
        return state

    def _take(self, step: Step, state: State, time: float) -> State:
        with suppress(OverflowError), np.errstate(over="ignore", invalid="ignore"):
            if self.source is None:
                later = step.advance(state, time)
            else:
                before, after = self.source.halves(time, time + step.plan.span)
                moved = step.advance(self.source.added(state, before), time)
                later = self.source.added(moved, after)
            if np.isfinite(later.rows).all():
                return later
        method = self.problem.options.method
        bounded = self.problem.options.limiter.bounded
        advice = "" if bounded else ": take shorter steps, or the default method"
        raise ConvergenceError(
            f"the values blew up at time {time:g}, with the method {method!r}{advice}", state.rows
        )

    def _plan(self, time: float, span: float, free: bool) -> StepPlan:
        if self.forward:
            return StepPlan(span, np.array([0, span]))
        return self.controller.plan(time, span, free)

    def _sound(self, time: float, plan: StepPlan) -> Step:
        """Return the step, or the first half of it as often as it tangles the mesh."""
        for _ in range(_HALVINGS):
            try:
                return (ForwardStep if self.forward else BackwardStep)(self.problem, time, plan)
            except TangledError as error:
                plan, cause = plan.halved(), error
        raise ConvergenceError(
            f"the flow tangles the mesh at time {time:g}, even in a step of {2 * plan.span:.3g}: "
            f"{cause}. Look there for a jump in the velocity, or a very thin cell"
        )
