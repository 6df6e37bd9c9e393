"""Advection beside PyMPDATA: how soon each reaches an error. One thread, compilation excluded.

    python benchmarks/advection_speed.py [--plot docs/pictures/advection-speed.png]

isomass runs with default options, and its time includes making the mesh and all set-up. PyMPDATA
is non-oscillatory, with the infinite gauge and third-order terms, at the step that suits it best.
Its Courant numbers come from the stream function, are made beforehand, and in the swirl are only
scaled in each step. For the ratios it is compiled for its one grid, which is faster; the curves of
the plot use one build for all grids.
"""

import argparse
import math
from functools import cache
from typing import NamedTuple

from measure import Row, best_time, peak_bytes

# isort: split
import numpy as np
from numba import float64
from numba.experimental import jitclass
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic
from scipy.integrate import solve_ivp

import isomass as im
from isomass.cli.plots.figures import new_figure, save_figure
from isomass.gallery.fields import hump
from isomass.gallery.flows import PROBLEMS, SWIRL_PERIOD

HALF = PROBLEMS["swirl"]._replace(period=SWIRL_PERIOD / 2)
CASES = {
    "hump": (PROBLEMS["hump"], 10),
    "combo": (PROBLEMS["combo"], 10),
    "swirl of the hump": (PROBLEMS["swirl"]._replace(field=hump), 2),
    "swirl of the combo": (PROBLEMS["swirl"], 2),
    "half swirl of the hump": (HALF._replace(field=hump), 3),
    "half swirl of the combo": (HALF, 3),
}
OUR_SIZES = (40, 50, 60, 70, 80, 90, 100, 110, 120, 140, 170, 200, 280)
THEIR_SIZES = (50, 100, 200)
CFLS = (1.0, 0.8, 0.7)  # At 1.2 it blows up, and in the swirl it is already unstable at 0.9.


class Run(NamedTuple):
    size: int
    error: float
    seconds: float


@cache
def exact(case: str, n: int) -> np.ndarray:
    """The cell means at the end: those at the start, or else the means of the field where SciPy's
    paths begin, by the same quadrature."""
    problem, mesh = CASES[case][0], im.Mesh.grid((n, n))
    if problem.period != HALF.period:
        return mesh.average(problem.field)

    def slope(t: float, places: np.ndarray) -> np.ndarray:
        return np.ravel(problem.flow(t, *places.reshape(2, -1)))

    def later(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        span = (problem.period, 0)
        path = solve_ivp(slope, span, np.r_[x, y], "DOP853", t_eval=[0], rtol=1e-7, atol=1e-9)
        return problem.field(*path.y.reshape(2, -1))

    return mesh.average(later)


@cache
def ours(case: str, n: int) -> Run:
    problem = CASES[case][0]
    start, ends = im.Mesh.grid((n, n)).average(problem.field), []

    def job() -> None:
        mesh = im.Mesh.grid((n, n))
        ends.append(im.advect(mesh, start, problem.flow, problem.period, steady=problem.steady))

    seconds = best_time(job, 5 if n <= 140 else 2)
    return Run(n, np.abs(ends[-1].values - exact(case, n)).mean(), seconds)


def courant_numbers(steady: bool, n: int, period: float, cfl: float) -> tuple[tuple, int]:
    """At full strength, and the fewest steps in which no cell gives more than `cfl` of itself."""
    x, y = np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2, indexing="ij")
    if steady:
        stream = -((x - 0.5) ** 2 + (y - 0.5) ** 2) / 2
    else:
        stream = (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2 / np.pi
    u, v = n * n * np.diff(stream, axis=1), -n * n * np.diff(stream, axis=0)
    rate = (abs(u[1:]) + abs(u[:-1]) + abs(v[:, 1:]) + abs(v[:, :-1])).max() / 2
    steps = math.ceil(rate * period / cfl)
    return (u * period / steps, v * period / steps), steps


@jitclass([("factors", float64[:])])
class Rescale:
    """Scales the Courant numbers before each step, without a return to Python."""

    def __init__(self, factors):
        self.factors = factors

    def call(self, traversals, advectees, advector, step, index, outer, middle, inner):
        if self.factors[step] != 1:
            across, up = advector.field[1], advector.field[3]
            across *= self.factors[step]
            up *= self.factors[step]


@cache
def theirs(case: str, n: int, n_iters: int, fixed_grid: bool, cfl: float) -> Run:
    problem = CASES[case][0]
    options = Options(
        n_iters=n_iters, nonoscillatory=True, infinite_gauge=True, third_order_terms=True
    )
    size = {"grid": (n, n)} if fixed_grid else {"n_dims": 2}
    stepper = Stepper(options=options, n_threads=1, **size)
    edges = {"halo": options.n_halo, "boundary_conditions": (Periodic(), Periodic())}
    start, ends = im.Mesh.grid((n, n)).average(problem.field), []
    courant, steps = courant_numbers(problem.steady, n, problem.period, cfl)
    times = problem.period * (np.arange(steps) + 0.5) / steps
    strengths = np.cos(np.pi * times / SWIRL_PERIOD * (not problem.steady))
    hook = Rescale(strengths / np.append(1.0, strengths[:-1]))

    def job(steps: int = steps) -> None:
        solver = Solver(stepper, ScalarField(start, **edges), VectorField(courant, **edges))
        solver.advance(steps, ante_step=hook)
        ends.append(solver.advectee.get())

    job(1)
    seconds = best_time(job, 2 if fixed_grid else 1, warm=False)
    return Run(n, np.abs(ends[-1] - exact(case, n)).mean(), seconds)


def match(case: str) -> tuple[Run, Run, float]:
    """PyMPDATA at 200 x 200, and the first of our grids with no larger an error, at the CFL number
    that is best for PyMPDATA."""
    matches = []
    for cfl in CFLS:
        peer = theirs(case, 200, 2, True, cfl)
        own = next(run for n in OUR_SIZES if (run := ours(case, n)).error <= peer.error)
        matches.append((peer, own, cfl))
    return min(matches, key=lambda each: each[0].seconds / each[1].seconds)


def sooner(case: str) -> Row:
    peer, own, cfl = match(case)
    detail = (
        f"L1 {own.error:.2e} in {own.seconds:.3f} s at {own.size} x {own.size}, "
        f"against {peer.error:.2e} in {peer.seconds:.3f} s at 200 x 200 and CFL {cfl}"
    )
    what = f"advection, {case}: times sooner than PyMPDATA"
    return Row(what, peer.seconds / own.seconds, CASES[case][1], True, detail)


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
    return Row("advection: peak memory in 200 steps, over 10's", many / few, 1.2, False, detail)


def rows() -> list[Row]:
    return [*map(sooner, CASES), memory()]


def plot(path: str) -> None:
    """Draw error against time, and print each point."""
    figure = new_figure(7.4, 8.4)
    for axes, case in zip(figure.subplots(3, 2).flat, CASES, strict=True):
        curves = {"isomass": [ours(case, n) for n in (50, 70, 100, 140, 200, 280)]}
        peer, _, cfl = match(case)
        for n_iters in (2, 3):
            runs = [theirs(case, n, n_iters, False, cfl) for n in THEIR_SIZES]
            curves[f"PyMPDATA, n_iters={n_iters}"] = runs
        axes.loglog(
            peer.seconds, peer.error, "*", color="C1", label="n_iters=2, built for its grid"
        )
        for (label, runs), style in zip(curves.items(), ("C0o-", "C1s--", "C2^:"), strict=True):
            _, errors, seconds = zip(*runs, strict=True)
            axes.loglog(seconds, errors, style, label=label, markersize=4)
            for run in runs:
                print(f"{case}, {label}, {run.size}: {run.error:.2e} in {run.seconds:.3f} s")
                place = {"xytext": (3, 3), "textcoords": "offset points", "fontsize": 7}
                axes.annotate(str(run.size), (run.seconds, run.error), **place)
        axes.set(title=case, xlabel="seconds", ylabel="L1 error")
        axes.margins(0.1)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.supxlabel("Each point is labelled with its cells along a side.", fontsize=8)
    save_figure(figure, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Advection beside PyMPDATA.")
    parser.add_argument("--plot", metavar="PNG", help="also draw error against time")
    wanted = parser.parse_args().plot
    print(*rows(), sep="\n")
    if wanted:
        plot(wanted)
