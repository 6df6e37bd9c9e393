"""The steps from time zero to the end, and the side steps to frames that fall between them."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from isomass.advection.backward import BackwardStep
from isomass.advection.forward import ForwardStep
from isomass.advection.problem import AdvectionProblem, State
from isomass.advection.step_control import StepController, StepPlan
from isomass.errors import ConvergenceError
from isomass.mesh.geometry import TangledError
from isomass.support.progress import Progress

Step = BackwardStep | ForwardStep
_HALVINGS = 12


class TimeStepper:
    """`count` is the number of equal steps that are asked for; None lets `controller` choose."""

    def __init__(
        self,
        problem: AdvectionProblem,
        controller: StepController,
        scheme: str,
        duration: float,
        count: int | None,
    ) -> None:
        self.problem, self.controller, self.duration, self.count = (
            problem,
            controller,
            duration,
            count,
        )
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
        duration, count = self.duration, self.count
        if self.problem.velocity.steady:
            step = self._sound(0.0, self._plan(0.0, duration / (count or 1), count is None))
            count = round(duration / step.plan.span)
            yield from ((step, duration * ((k + 1) / count)) for k in range(count))
            return
        for k in range(count or 1):
            start, end = duration * (k / (count or 1)), duration * ((k + 1) / (count or 1))
            yield from self._between(start, end, count is None)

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
            later = step.advance(state, time)
            if np.isfinite(later.rows).all():
                return later
        method = self.problem.options.method
        advice = (
            ""
            if self.problem.options.limiter.bounded
            else ": take shorter steps, or the default method"
        )
        raise ConvergenceError(
            f"the values blew up at time {time:g}, with the method {method!r}{advice}", state.rows
        )

    def _plan(self, time: float, span: float, free: bool) -> StepPlan:
        return StepPlan(span, 1) if self.forward else self.controller.plan(time, span, free)

    def _sound(self, time: float, plan: StepPlan) -> Step:
        """Return the step, or the first half of it as often as it tangles the mesh."""
        for _ in range(_HALVINGS):
            try:
                return (ForwardStep if self.forward else BackwardStep)(self.problem, time, plan)
            except TangledError as error:
                plan, cause = StepPlan(plan.span / 2, math.ceil(plan.strides / 2)), error
        raise ConvergenceError(
            f"the flow tangles the mesh at time {time:g}, even in a step of {2 * plan.span:.3g}: "
            f"{cause}. Look there for a jump in the velocity, or a very thin cell"
        )
