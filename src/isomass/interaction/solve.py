"""`ground_state`: check the input, solve the relaxation, certify, and recover a density."""

import math
from dataclasses import replace

from numpy.typing import ArrayLike

from isomass.errors import ConvergenceError, InputError
from isomass.interaction.certificate import certify
from isomass.interaction.orbits import Orbits, symmetries
from isomass.interaction.recovery import recover_density
from isomass.interaction.relaxation import Relaxation
from isomass.interaction.sampling import Potential, Shape, sample
from isomass.interaction.state import GroundState
from isomass.interaction.strategy import Strategy
from isomass.support.arrays import Floats
from isomass.support.checks import real_number, require_choice, whole_number
from isomass.support.progress import Progress


def ground_state(
    potential: Potential | ArrayLike,
    shape: Shape | None = None,
    extent: ArrayLike | None = None,
    method: str = "auto",
    tol: float = 1e-6,
    recover: bool = True,
    progress: bool = False,
    *,
    starts: int = 8,
    seed: int = 0,
    max_iterations: int | None = None,
    preconditioner: str = "P1",
    centring: float = 80.0,
) -> GroundState:
    """Find a density of low energy on a periodic grid, and prove a lower bound on the least energy.

    The energy of probabilities p at the grid's points is `1/2 sum_ij w(x_i - x_j) p_i p_j`. The
    bound comes from a convex relaxation: a linear program in the autocorrelation of p.

    Args:
        potential: an even function `w(x)`, `w(x, y)` or `w(x, y, z)`, which takes an array of
            shortest periodic offsets for each axis. Or its samples: an array of the grid's shape,
            with the zero offset first, in the order of `numpy.fft.fftfreq`.
        shape: the number of points along each axis. It may be left out for samples.
        extent: the box, `[(x0, x1), ...]`; by default the unit box.
        method: the solver of the relaxation: "auto", "cholesky" (Mehrotra's interior point),
            "admm", or "minres" (the interior point of Bandegi's thesis).
        tol: the gap allowed, relative to the size of the bound. That size counts as no more than
            the potential's range, and no less than a thousandth of it.
        recover: whether to look for a density, or to stop at the bound.
        progress: whether to show progress on standard error.
        starts: how many random starts the search for a density may try. The search for lattices
            with a basis or defects grows with it too.
        seed: the seed of those starts.
        max_iterations: a limit on the solvers' steps. Without one they go on while they gain.
        preconditioner: for "minres", the thesis's "P1", "P2" or "P3", or "none".
        centring: for "minres", the factor above 1 by which each step aims to cut the gap.

    Returns:
        The bound with its proof, and the best density found. If the density's energy is further
        above the bound than the tolerance, that is no error, but `optimal` is false.

    Raises:
        InputError: for a potential that is not even or not finite, a grid too large for memory,
            or any other bad argument.
        ConvergenceError: if the relaxation is not solved to `tol`. Its `result` is the
            `GroundState` reached, whose bound is valid.
    """
    require_choice(method, "method", ("auto", "cholesky", "admm", "minres"))
    require_choice(preconditioner, "preconditioner", ("P1", "P2", "P3", "none"))
    tol = real_number(tol, "tol", positive=True)
    if real_number(centring, "centring") <= 1:
        raise InputError(f"centring must be above 1, not {centring!r}")
    starts, seed = whole_number(starts, "starts"), whole_number(seed, "seed")
    limit = math.inf if max_iterations is None else whole_number(max_iterations, "max_iterations")
    samples, ends = sample(potential, shape, extent)

    units = _Units(samples, tol)
    problem = Relaxation(units.potential, Orbits(samples.shape, symmetries(samples)))
    with Progress("bound", None, progress) as bar:
        strategy = Strategy(units.allowed_gap, limit, bar)
        if method == "minres":
            strategy.minres(problem, preconditioner, centring)
        else:
            getattr(strategy, method)(problem)

    orbits = problem.orbits
    modes = orbits.unfold(problem.q) * (units.range * math.sqrt(orbits.points))
    bound, positive, definite = certify(samples, modes)
    state = GroundState(
        lower_bound=bound,
        density=None,
        energy=None,
        tolerance=units.tolerance(bound),
        autocorrelation=orbits.unfold(problem.x) / orbits.points,
        relaxation_gap=max(units.energy(problem.upper) - bound, 0.0),
        potential=samples,
        positive_part=positive,
        definite_part=definite,
        extent=ends,
        method=strategy.method,
        iterations=strategy.steps,
        products=strategy.products,
    )
    if recover:
        enough = problem.lower + units.allowed_gap(problem.lower)
        density, value = recover_density(problem, enough, starts, seed, progress)
        energy = max(units.energy(value), bound)  # Only round-off can put it below the bound.
        unsolved = min(state.relaxation_gap, energy - bound)
        state = replace(state, density=density, energy=energy, relaxation_gap=unsolved)
    if state.relaxation_gap > state.tolerance:
        advice = "loosen tol" + ("" if method == "auto" else ", or try the method 'auto'")
        raise ConvergenceError(
            f"the relaxation is solved to {state.relaxation_gap:.2g}, not {state.tolerance:.2g}, "
            f"after {state.iterations} steps; the lower bound {bound:.12g} still holds: "
            f"{'allow more iterations' if strategy.steps >= limit else advice}",
            state,
        )
    return state


class _Units:
    """The solvers see a potential of zero mean and unit range, and values of twice the energy."""

    def __init__(self, samples: Floats, tol: float) -> None:
        least = float(samples.min())
        self.range, self._tol = float(samples.max()) - least, tol
        shifted = (samples - least) / (self.range or 1.0)
        self.potential = shifted - shifted.mean()
        self._mean = least + self.range * float(shifted.mean())

    def energy(self, value: float) -> float:
        return (self._mean + self.range * value) / 2

    def tolerance(self, bound: float) -> float:
        """Return `tol` as an energy. A potential far from zero has few digits for its range."""
        ceiling = max(self.range, 1e-8 * abs(bound))
        return self._tol * min(max(abs(bound), 1e-3 * self.range), ceiling)

    def allowed_gap(self, value: float) -> float:
        """Return the tolerance in the solvers' units, less the certificate's round-off."""
        return 1.8 * self.tolerance(self.energy(value)) / (self.range or 1.0)
