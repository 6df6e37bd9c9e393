"""The gradient flow of finitely many particles, which the thesis sets beside its densities."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import ConvergenceError, InputError
from isomass.interaction.sampling import Potential, box, evaluate, offset_name, require_even
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, real_number, require_finite, whole_number
from isomass.support.memory import require_memory
from isomass.support.progress import Progress

_MOST_FRAMES = 200
_NUDGE = 1e-6  # Half the width of the central differences, as a share of the box.
_HUDDLE = 0.01  # Particles within this share of the box may be too close for `tol` to resolve.


@dataclass(frozen=True, eq=False, repr=False)
class ParticleFlow:
    """The paths of particles that slid down their energy, as `particle_flow` returns them.

    Attributes:
        positions: where they ended, inside the box, in the shape of `start`.
        energy: `1/2 sum_ij w(x_i - x_j) / N**2` at the end, with the terms i = j. It is the energy
            of a density of N equal point masses, so it compares with that of a `GroundState`.
        times: up to 200 unevenly spaced times, from 0 to the end.
        frames: the positions at `times`, of shape `(len(times), *start.shape)`.
        steps: how many time steps it took.
    """

    positions: Floats
    energy: float
    times: Floats
    frames: Floats
    steps: int

    def __repr__(self) -> str:
        return (
            f"ParticleFlow(particles={len(self.positions)}, time={self.times[-1]:.4g}, "
            f"energy={self.energy:.9g})"
        )


def particle_flow(
    potential: Potential,
    start: ArrayLike,
    extent: ArrayLike | None = None,
    *,
    duration: float | None = None,
    tol: float = 1e-4,
    max_steps: int = 100_000,
    progress: bool = False,
) -> ParticleFlow:
    """Move N particles by `dx_i/dt = -1/N sum_j grad w(x_i - x_j)`, in a periodic box.

    It finds a local minimum, with no certificate. Each step costs `N**2` values of the potential.

    Args:
        potential: an even function `w(x)`, `w(x, y)` or `w(x, y, z)`, which takes an array of
            shortest periodic offsets for each axis.
        start: the positions at time 0, of shape `(N,)` or `(N, d)`.
        extent: the box, `[(x0, x1), ...]`; by default the unit box.
        duration: how long to run; by default, until the particles are at rest.
        tol: the error in position allowed in a step, as a share of the box.
        max_steps: the most time steps to take.
        progress: whether to show progress on standard error.

    Returns:
        The last positions, their energy, and frames on the way.

    Warns:
        UserWarning: if the particles keep to so small a part of the box that `tol` is too coarse.

    Raises:
        InputError: for a potential that is no function, not even or not finite, or a bad argument.
        ConvergenceError: if the steps run out. Its `result` is the `ParticleFlow` so far.
    """
    from scipy.integrate import RK23  # Slow to import, and `ground_state` has no use for it.

    if not callable(potential):
        raise InputError("particles need the potential as a function, not as samples")
    start = as_floats(start, "start")
    if start.ndim not in (1, 2) or start.size == 0 or start.size > 3 * len(start):
        raise InputError(f"start must have shape (N,) or (N, d) with d up to 3, not {start.shape}")
    require_finite(start, "start")
    end = np.inf if duration is None else real_number(duration, "duration", positive=True)
    tol, max_steps = real_number(tol, "tol", positive=True), whole_number(max_steps, "max_steps", 1)
    require_memory(80 * len(start) * start.size, f"{len(start)} particles", "take fewer")
    swarm = _Swarm(potential, start.reshape(len(start), -1), extent, tol)

    solver = RK23(swarm.velocity, 0.0, swarm.start, end / swarm.time_unit, rtol=1e-13, atol=tol)
    history, stride, steps = [(0.0, swarm.start)], 1, 0
    earlier, resting = swarm.start, False
    with Progress("particles", None, progress) as bar:
        while solver.status == "running" and steps < max_steps and not resting:
            solver.step()
            steps += 1
            if steps % stride == 0:
                history.append((solver.t, solver.y))
            if len(history) >= _MOST_FRAMES:
                history, stride = history[::2], 2 * stride
            if steps & (steps - 1) == 0:  # At rest, the later half of the steps got nowhere.
                moved = np.sqrt(np.mean((solver.y - earlier) ** 2))
                earlier, resting = solver.y, steps >= 64 and moved <= 10 * tol
            resting = duration is None and (resting or not solver.f.any())
            bar.advance(note=f"time {solver.t * swarm.time_unit:.3g}")
    if history[-1][0] < solver.t:
        history.append((solver.t, solver.y))

    frames = np.array([swarm.positions(state).reshape(start.shape) for _, state in history])
    times = np.array([time for time, _ in history]) * swarm.time_unit
    flow = ParticleFlow(frames[-1], swarm.energy(solver.y), times, frames, steps)
    if not resting and solver.status != "finished":
        raise ConvergenceError(
            f"the particles are still moving at time {times[-1]:.3g}, after {steps} steps: "
            "raise max_steps or tol, or set a shorter duration",
            flow,
        )
    span = max(swarm.span(state) for _, state in (history[0], history[-1]))
    if swarm.span(swarm.start) > 0 and span < min(_HUDDLE, 300 * tol):
        warnings.warn(
            f"the particles span only {span:.1g} of the box, and tol = {tol:g} is a share of the "
            "box too, so their paths may be far off: take a smaller box, or a smaller tol",
            stacklevel=2,
        )
    return flow


class _Swarm:
    """Forces between all pairs. A state is a flat array of positions as shares of the box, and
    `time_unit` is the time in which the potential's range moves a particle across the box."""

    def __init__(
        self, potential: Potential, start: Floats, extent: ArrayLike | None, tol: float
    ) -> None:
        self._potential, self._count = potential, len(start)
        ends = box(extent, start.shape[1])
        self._corner, self._sides = ends[:, 0], np.ptp(ends, axis=1)
        self._pairs = np.triu_indices(self._count, 1)
        self.start = ((start - self._corner) / self._sides).T.ravel()
        # In a box far wider than the particles, a small `tol` narrows the differences too.
        self._nudge = min(_NUDGE, max(tol, 1e-5 * self.span(self.start)))

        self._at_zero = float(evaluate(potential, [np.zeros(1) for _ in ends])[0])
        offsets = [np.append(0.0, axis) for axis in self._offsets(self.start)]
        values = evaluate(potential, offsets)
        opposite = evaluate(potential, [-axis for axis in offsets])
        require_even(values, opposite, lambda flags: offset_name(offsets, flags))
        self.time_unit = float(self._sides.min() ** 2 / (np.ptp(values) or 1.0))

    def positions(self, state: Floats) -> Floats:
        return self._corner + state.reshape(-1, self._count).T % 1.0 * self._sides

    def span(self, state: Floats) -> float:
        """Return the longest offset between two particles, as a share of the longest side."""
        return float(np.abs(self._offsets(state)).max(initial=0) / self._sides.max())

    def energy(self, state: Floats) -> float:
        pairs = evaluate(self._potential, self._offsets(state)).sum()
        return float(pairs + self._at_zero * self._count / 2) / self._count**2

    def velocity(self, _time: float, state: Floats) -> Floats:
        offsets, rates = self._offsets(state), []
        for axis, side in enumerate(self._sides):
            above, below = list(offsets), list(offsets)
            above[axis] = offsets[axis] + self._nudge * side
            below[axis] = offsets[axis] - self._nudge * side
            rise = evaluate(self._potential, above) - evaluate(self._potential, below)
            uphill, downhill = (np.bincount(ends, rise, self._count) for ends in self._pairs)
            rates.append((downhill - uphill) * (self.time_unit / (2 * self._nudge * side**2)))
        return np.concatenate(rates) / self._count

    def _offsets(self, state: Floats) -> list[Floats]:
        shares = state.reshape(-1, self._count)
        apart = shares.take(self._pairs[0], axis=1) - shares.take(self._pairs[1], axis=1)
        return list((apart - np.rint(apart)) * self._sides[:, None])
