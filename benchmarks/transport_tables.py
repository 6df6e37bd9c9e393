"""Print Tables 1 to 5 of Haber and Horesh (2015) beside ours.

    python benchmarks/transport_tables.py           # every row
    python benchmarks/transport_tables.py --quick   # without the 64 x 64 x 64 x 32 rows

The tolerance is 1e-4 on max(|grad f + D' lambda| / |grad f|, |D w - q| / |s|), where s is the time
derivative of the cross-fade between the two densities. Counts are those on the grid named, which
starts from the solution on the next coarser one.
"""

import argparse
import time
from functools import cache
from typing import NamedTuple

import measure  # noqa: F401 (holds every library to one thread)

from isomass.gallery.densities import disc_pair
from isomass.wasserstein.grid import StaggeredGrid
from isomass.wasserstein.problem import Solution, TransportProblem
from isomass.wasserstein.sqp import SQP

TOLERANCE = 1e-4
LOOSE_TOLERANCE = 1e-2


class Case(NamedTuple):
    cells: int
    axes: int
    steps: int
    contrast: float
    outer: int  # The paper's SQP iterations.
    inner: str = ""  # Its linear iterations in the first, middle and last of those.

    @property
    def grid(self) -> StaggeredGrid:
        return StaggeredGrid(self.steps, (self.cells,) * self.axes, (1.0,) * self.axes)


MILD = [
    Case(16, 2, 10, 10, 16, "2, 3, 2"),
    Case(32, 2, 20, 10, 13, "2, 5, 3"),
    Case(64, 2, 40, 10, 14, "2, 6, 7"),
]
STRONG = [Case(16, 2, 8, 100, 28), Case(32, 2, 16, 100, 12), Case(64, 2, 32, 100, 14)]
SOLID = [
    Case(16, 3, 8, 10, 10, "21, 38, 32"),
    Case(32, 3, 16, 10, 11, "39, 86, 60"),
    Case(64, 3, 32, 10, 10, "71, 187, 137"),
]


@cache
def solve(case: Case, exact: bool) -> tuple[Solution, float]:
    """The solution, without its path, and the CPU seconds that it took."""
    first, last = disc_pair(case.grid.shape, case.contrast)
    problem = TransportProblem(case.grid, first / first.mean(), last / last.mean(), 2.0)
    solver = SQP(exact, "cg" if case.axes == 3 else "gmres", TOLERANCE, max_iterations=500)
    start = time.process_time()
    solution = solver.solve(problem, lambda *_: None)
    if not solution.residual <= TOLERANCE:
        raise SystemExit(f"{case.grid}: stopped at a residual of {solution.residual:.1e}")
    return solution._replace(path=None), time.process_time() - start


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


def print_outer(title: str, cases: list[Case]) -> None:
    print_head(title, "grid", "paper", "sqp", "sqp to 1e-2", "newton", "cost", "CPU s: sqp, newton")
    for case in cases:
        (sqp, sqp_time), (newton, newton_time) = solve(case, False), solve(case, True)
        loose = next(k for k, step in enumerate(sqp.history, 1) if step[1] <= LOOSE_TOLERANCE)
        counts = (case.outer, sqp.iterations, loose, newton.iterations)
        print_row(case.grid, *counts, f"{newton.cost:.7f}", f"{sqp_time:.1f}, {newton_time:.1f}")


def print_inner(title: str, cases: list[Case]) -> None:
    print_head(f"{title}, in the first, middle and last step", "grid", "paper", "sqp", "newton")
    for case in cases:
        histories = [solve(case, exact)[0].history for exact in (False, True)]
        ours = [", ".join(str(h[k][0]) for k in (0, len(h) // 2, -1)) for h in histories]
        print_row(case.grid, case.inner, *ours)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="leave out the largest grid")
    solid = SOLID[:-1] if parser.parse_args().quick else SOLID
    print_outer("Table 1: SQP iterations, contrast 10", MILD)
    print_inner("Table 2: GMRES iterations", MILD)
    print_outer("Table 3: SQP iterations, contrast 100", STRONG)
    print_outer("Table 4: SQP iterations in three dimensions, contrast 10", solid)
    print_inner("Table 5: CG iterations", solid)
