"""Advection beside PyMPDATA: how soon each reaches an error, in CPU time without compiling.

    python benchmarks/advection_speed.py                                    # the ratios
    python benchmarks/advection_speed.py docs/pictures/advection-speed.png  # error against time

isomass runs with default options, and its time includes making the mesh and all set-up. PyMPDATA
is non-oscillatory, with the infinite gauge and third-order terms, and has the settings that suit
each case best. Its Courant numbers come from the stream function and are made beforehand. Its steps
lengthen as the swirl slows, so that each has the full CFL number. For the ratios it is compiled for
its one grid, which is faster; the picture uses one build for all grids.
"""

import math
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from measure import Row, peak_bytes

# isort: split
import numpy as np
from matplotlib.ticker import NullFormatter
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic
from scipy.integrate import solve_ivp

import isomass as im
from isomass.cli.plots.figures import new_figure, save_figure
from isomass.gallery.fields import hump
from isomass.gallery.flows import PROBLEMS, SWIRL_PERIOD, Problem


class Case(NamedTuple):
    """A problem, and PyMPDATA's settings for it."""

    problem: Problem
    n_iters: int
    cfl: float


SWIRL = PROBLEMS["swirl"]
HALF = SWIRL._replace(period=SWIRL_PERIOD / 2)
# A third iteration sharpens the combo's jumps, but harms the smooth hump. The CFL numbers are the
# largest that converge, in tenths. Shorter steps cost PyMPDATA about as much as they gain, or more.
CASES = {
    "rotation of the hump": Case(PROBLEMS["hump"], 2, 1.0),
    "rotation of the combo": Case(PROBLEMS["combo"], 3, 1.0),
    "swirl of the hump": Case(SWIRL._replace(field=hump), 2, 0.8),
    "swirl of the combo": Case(SWIRL, 3, 0.8),
    "half swirl of the hump": Case(HALF._replace(field=hump), 2, 0.8),
    "half swirl of the combo": Case(HALF, 3, 0.8),
}
OUR_SIZES = (40, 50, 60, 70, 80, 90, 100, 110, 120, 140, 170, 200, 240, 280)
THEIR_SIZE = 200

Job = Callable[[], np.ndarray]


@cache
def exact(problem: Problem, n: int) -> np.ndarray:
    """The cell means at the end: those at the start, or else the means of the field where SciPy's
    paths begin, by the same quadrature."""
    mesh = im.Mesh.grid((n, n))
    if problem.period != HALF.period:
        return mesh.average(problem.field)

    def slope(t: float, places: np.ndarray) -> np.ndarray:
        return np.ravel(problem.flow(t, *places.reshape(2, -1)))

    def later(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        span = (problem.period, 0)
        path = solve_ivp(slope, span, np.r_[x, y], "DOP853", t_eval=[0], rtol=1e-7, atol=1e-9)
        return problem.field(*path.y.reshape(2, -1))

    return mesh.average(later)


def ours(problem: Problem, n: int) -> Job:
    start, options = im.Mesh.grid((n, n)).average(problem.field), {"steady": problem.steady}
    return lambda: (
        im.advect(im.Mesh.grid((n, n)), start, problem.flow, problem.period, **options).values
    )


def courant_numbers(steady: bool, n: int, span: float, cfl: float) -> tuple[np.ndarray, ...]:
    """The fewest steps over a `span` at full strength in which no cell gives more than `cfl` of
    itself, and their Courant numbers along each axis."""
    x, y = np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2, indexing="ij")
    if steady:
        stream = -((x - 0.5) ** 2 + (y - 0.5) ** 2) / 2
    else:
        stream = (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2 / np.pi
    u, v = n * n * np.diff(stream, axis=1), -n * n * np.diff(stream, axis=0)
    rate = (abs(u[1:]) + abs(u[:-1]) + abs(v[:, 1:]) + abs(v[:, :-1])).max() / 2
    steps = math.ceil(rate * span / cfl)
    return steps, u * span / steps, v * span / steps


def theirs(case: Case, n: int, fixed_grid: bool) -> Job:
    problem, n_iters, cfl = case
    options = Options(
        n_iters=n_iters, nonoscillatory=True, infinite_gauge=True, third_order_terms=True
    )
    size = {"grid": (n, n)} if fixed_grid else {"n_dims": 2}
    stepper = Stepper(options=options, n_threads=1, **size)
    edges = {"halo": options.n_halo, "boundary_conditions": (Periodic(), Periodic())}
    start = im.Mesh.grid((n, n)).average(problem.field)
    # The swirl's strength is cos(pi t / period), whose integral over each half is +-period / pi.
    span = problem.period if problem.steady else SWIRL_PERIOD / np.pi
    steps, *courant = courant_numbers(problem.steady, n, span, cfl)

    def job() -> np.ndarray:
        solver = Solver(stepper, ScalarField(start, **edges), VectorField(courant, **edges))
        solver.advance(steps)
        if problem.period == SWIRL_PERIOD:
            for axis in (0, 1):
                solver.advector.get_component(axis)[:] *= -1
            solver.advance(steps)
        return solver.advectee.get()

    return job


def error_of(job: Job, problem: Problem) -> float:
    """The L1 error. This first call of a job also compiles it."""
    end = job()
    return np.abs(end - exact(problem, len(end))).mean()


def least_seconds(jobs: list[Job], repeats: int) -> np.ndarray:
    """Each job's least CPU time. They run in turns, so that a busy machine slows them alike."""

    def seconds(job: Job) -> float:
        start = time.process_time()
        job()
        return time.process_time() - start

    return np.min([[seconds(job) for job in jobs] for _ in range(repeats)], axis=0)


def sooner(name: str) -> Row:
    """PyMPDATA on its one grid, against the first of our grids that has no larger an error."""
    problem, n_iters, cfl = case = CASES[name]
    peer = theirs(case, THEIR_SIZE, fixed_grid=True)
    their_error = error_of(peer, problem)
    n, error = next(
        (n, error)
        for n in OUR_SIZES
        if (error := error_of(ours(problem, n), problem)) <= their_error
    )
    our_time, their_time = least_seconds([ours(problem, n), peer], 3)
    detail = (
        f"L1 {error:.2e} in {our_time:.3f} s at {n} x {n}, against {their_error:.2e} in "
        f"{their_time:.3f} s at {THEIR_SIZE} x {THEIR_SIZE}, n_iters={n_iters} and CFL {cfl}"
    )
    what = f"advection, {name}: times sooner than PyMPDATA"
    return Row(what, their_time / our_time, detail)


def memory() -> Row:
    setup = (
        "import isomass as im; from isomass.gallery import fields, flows\n"
        "mesh = im.Mesh.grid((100, 100)); start = mesh.average(fields.combo)\n"
        "im.advect(im.Mesh.grid((20, 20)), start[::5, ::5], flows.swirl, 1.5)"
    )
    few, many = (
        peak_bytes(setup, f"im.advect(mesh, start, flows.swirl, 1.5, steps={steps})")
        for steps in (10, 200)
    )
    detail = f"{many / 1e6:.1f} MB against {few / 1e6:.1f} MB"
    return Row("advection: peak memory in 200 steps, over 10's", many / few, detail)


def rows() -> list[Row]:
    return [*map(sooner, CASES), memory()]


def plot(path: str) -> None:
    """Draw error against time."""
    figure, sizes = new_figure(7.4, 8.4), (50, 100, 200)
    for axes, (name, case) in zip(figure.subplots(3, 2).flat, CASES.items(), strict=True):
        curves = (
            ("isomass", "C0o-", (-14, -9), [ours(case.problem, n) for n in sizes]),
            ("PyMPDATA", "C1s--", (4, 4), [theirs(case, n, fixed_grid=False) for n in sizes]),
        )
        for label, style, offset, jobs in curves:
            errors, seconds = [error_of(job, case.problem) for job in jobs], least_seconds(jobs, 2)
            axes.loglog(seconds, errors, style, label=label, markersize=4)
            for n, *place in zip(sizes, seconds, errors, strict=True):
                axes.annotate(n, place, offset, textcoords="offset points", fontsize=7)
        axes.set(title=name, xlabel="CPU seconds", ylabel="L1 error")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.margins(0.15)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.supxlabel("Each point is labelled with its cells along a side.", fontsize=8)
    save_figure(figure, path)


if __name__ == "__main__":
    if sys.argv[1:] and not sys.argv[1].endswith(".png"):
        sys.exit(__doc__)
    plot(sys.argv[1]) if sys.argv[1:] else print(*rows(), sep="\n")
