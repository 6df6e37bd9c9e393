"""Which solver runs on which grid, and for how long."""

from collections.abc import Callable

from isomass.interaction.admm import admm
from isomass.interaction.crossover import Crossovers
from isomass.interaction.levels import coarsened, offer_refined
from isomass.interaction.mehrotra import FIRST_RANK, mehrotra
from isomass.interaction.relaxation import Relaxation, Solver, Stall
from isomass.interaction.thesis import ThesisMethod
from isomass.support.progress import Progress

_COARSEST_ADMM = 40
_POLISHED = 1e-10  # Where a step takes a millisecond, the last few digits are worth having.
_TRIAL = 400  # The steps in which ADMM must halve the gap, or be joined by the interior point.


class Strategy:
    """Runs solvers until a problem's gap is within `allowed(lower)`, or the steps are spent.

    `steps` counts the steps on all grids, and `method` names the solver that took the last one.
    """

    def __init__(self, allowed: Callable[[float], float], most_steps: float, bar: Progress) -> None:
        self._allowed, self._most_steps, self._bar = allowed, most_steps, bar
        self.steps, self.products, self.method = 0, 0, "closed form"

    def auto(self, problem: Relaxation) -> None:
        """Solve a small problem by Cholesky, and start a large one from a coarser solution."""
        problem.offer_closed_forms()
        if problem.gap <= min(_POLISHED, self._allowed(problem.lower)):
            return
        if problem.orbits.size <= FIRST_RANK:
            self.cholesky(problem)
        else:
            self._climb(problem, FIRST_RANK, self._both)
        self._run(self._admm(problem), problem)

    def cholesky(self, problem: Relaxation) -> None:
        """Run Mehrotra's method on the problem's own grid."""
        solver = mehrotra(problem)
        self._run(solver, problem)
        if problem.orbits.size <= FIRST_RANK:
            self._run(solver, problem, _POLISHED)

    def admm(self, problem: Relaxation) -> None:
        """Run ADMM alone, from coarse to fine."""
        self._climb(problem, _COARSEST_ADMM, lambda level: self._admm(level, 4 * _TRIAL))
        self._run(self._admm(problem), problem)

    def minres(self, problem: Relaxation, preconditioner: str, centring: float) -> None:
        """Run the thesis's method on the problem's own grid."""
        method = ThesisMethod(problem, preconditioner, centring)
        self._run(method.iterates(), problem)
        self.products = method.products

    def _climb(
        self, problem: Relaxation, coarsest: int, solver: Callable[[Relaxation], Solver]
    ) -> None:
        ladder = [problem]
        while ladder[-1].orbits.size > coarsest:
            ladder.append(coarsened(ladder[-1]))
        level = ladder.pop()
        goal = max(self._allowed(level.lower) / 4, _POLISHED)
        while ladder:
            self._run(solver(level), level, goal)
            offer_refined(level, ladder[-1])
            level = ladder.pop()
            # The next refinement will lose a quarter of what this one did: far less gains nothing.
            goal = max(self._allowed(level.lower) / 2, level.gap / 16)
        self._run(solver(problem), problem)

    def _both(self, problem: Relaxation) -> Solver:
        """Run ADMM while it is quick, then give most of the work to the interior point.

        ADMM suits a wide support and can use a coarse start; the interior point suits a narrow one.
        Where ADMM comes near a vertex, a crossover finishes for it.
        """
        interior = mehrotra(problem)
        if problem.orbits.size <= FIRST_RANK:
            yield from interior
            return
        splitting, stall, credit = admm(problem, self._steps_left), Stall(_TRIAL, 0.5), 0.0
        crossovers = Crossovers(problem)
        for iterate in splitting:
            yield iterate
            yield from crossovers.after(iterate)
            credit -= iterate.work
            if stall.seen(problem.gap, iterate.steps) and not crossovers.worth_waiting(iterate):
                break
        for newton in interior:
            yield newton
            credit += newton.work / 2
            while credit > 0:
                yield (iterate := next(splitting))
                yield from crossovers.after(iterate)
                credit -= iterate.work

    def _admm(self, problem: Relaxation, patience: int | None = None) -> Solver:
        """Run ADMM until it fails to halve the gap in `patience` steps, more on small grids."""
        stall = Stall(patience or min(max(10**8 // problem.orbits.points, 2000), 40000), 0.5)
        for iterate in admm(problem, self._steps_left):
            yield iterate
            if stall.seen(problem.gap, iterate.steps):
                return

    def _steps_left(self) -> float:
        return self._most_steps - self.steps

    def _run(self, solver: Solver, problem: Relaxation, goal: float | None = None) -> None:
        """Offer iterates until the gap is within `goal`, by default the final tolerance."""
        grid = "x".join(map(str, problem.orbits.shape))
        while self._steps_left() > 0:
            wanted = self._allowed(problem.lower) if goal is None else goal
            if problem.gap <= wanted or (iterate := next(solver, None)) is None:
                return
            problem.offer(iterate)
            self.steps, self.method = self.steps + iterate.steps, iterate.method
            self._bar.advance(iterate.steps, f"{self.method} on {grid}, gap {problem.gap:.0e}")
