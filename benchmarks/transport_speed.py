"""Optimal transport beside POT and ADMM, and how its time and memory grow. One thread."""

import warnings
from functools import partial

from measure import Row, best_time, peak_bytes

# isort: split
import numpy as np
import ot

import isomass as im
from isomass.gallery.densities import disc_pair

STEPS = 32
BLUR = 4e-3  # POT's default. A smaller one is sharper, and several times slower.


def pair(n: int) -> tuple[np.ndarray, np.ndarray]:
    a, b = disc_pair((n, n), contrast=10)
    return a / a.sum(), b / b.sum()


def sharp_pairs(n: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """None is a shift or a product, for which there are short cuts."""
    x, y = (np.indices((n, n)) + 0.5) / n
    radius, across = np.hypot(x - 0.35, y - 0.35), np.abs([x - 0.62, y - 0.62])
    ring = (radius > 0.18) & (radius < 0.28)
    cross = (across.max(axis=0) < 0.3) & (across.min(axis=0) < 0.07)
    return {"disc pair": pair(n), "ring to cross": (ring, cross)}


def our_time(n: int, repeats: int) -> float:
    """For the distance and every frame."""
    a, b = pair(n)
    return best_time(lambda: im.optimal_transport(a, b, steps=STEPS).frames, repeats)


def against_admm(name: str) -> list[Row]:
    a, b = sharp_pairs(256)[name]
    plans = {}

    def seconds(method: str, repeats: int) -> float:
        def solve() -> None:
            plans[method] = im.optimal_transport(a, b, method=method)

        return best_time(solve, repeats, warm=False)

    ours, theirs = seconds("auto", 5), seconds("admm", 1)
    distances = plans["auto"].distance, plans["admm"].distance
    what = f"transport, {name}, 256 x 256"
    times = f"{ours:.3f} s against {theirs:.1f} s"
    apart = 100 * abs(distances[0] / distances[1] - 1)
    both = "{:.5f} against {:.5f}".format(*distances)
    return [
        Row(f"{what}: distance, times sooner than ADMM", theirs / ours, times),
        Row(f"{what}: distance, % from ADMM's", apart, both),
    ]


def against_exact_solver(ours: float) -> Row:
    """The cost matrix is made beforehand, and is not charged to POT."""
    a, b = pair(64)
    centres = im.Mesh.grid(a.shape).centroids.reshape(-1, 2)
    costs = ot.dist(centres, centres)
    theirs = best_time(lambda: ot.emd2(a.ravel(), b.ravel(), costs, numItermax=10**9), 1, False)
    detail = f"{ours:.3f} s for the path, against {theirs:.1f} s for the distance"
    return Row("transport, 64 x 64: times sooner than POT emd2", theirs / ours, detail)


def steepest_edge(frame: np.ndarray) -> float:
    """The largest difference between neighbours, as a share of the mean."""
    return max(np.abs(np.diff(frame, axis=axis)).max() for axis in (0, 1)) / frame.mean()


def against_barycentres(ours: float) -> list[Row]:
    """POT draws only the frames between the two ends."""
    a, b = pair(128)
    frames = []

    def draw() -> None:
        for t in np.arange(1, STEPS) / STEPS:
            weights = np.array([1 - t, t])
            frames.append(ot.bregman.convolutional_barycenter2d(np.array([a, b]), BLUR, weights))

    with warnings.catch_warnings(action="ignore"):
        theirs = best_time(draw, 1, warm=False)
    edge = steepest_edge(im.optimal_transport(a, b, steps=STEPS).at(0.5))
    their_edge = steepest_edge(frames[STEPS // 2 - 1])
    name = "transport, 128 x 128 x 32"
    return [
        Row(
            f"{name}: times sooner than POT convolutional_barycenter2d",
            theirs / ours,
            f"{ours:.2f} s against {theirs:.1f} s",
        ),
        Row(
            f"{name}: steepest edge of the middle frame, over POT's",
            edge / their_edge,
            f"{edge:.2f} against {their_edge:.2f} of the mean density, per cell",
        ),
    ]


def growth(name: str) -> Row:
    def per_cell(n: int, repeats: int) -> float:
        a, b = sharp_pairs(n)[name]
        return best_time(lambda: im.optimal_transport(a, b), repeats, warm=False) / n**2

    small, large = per_cell(256, 5), per_cell(1024, 3)
    detail = f"{1e9 * large:.0f} ns against {1e9 * small:.0f} ns"
    what = f"transport, {name}, 1024 x 1024: time per cell, over 256's"
    return Row(what, large / small, detail)


def admm_growth() -> Row:
    def per_cell(n: int, repeats: int) -> float:
        a, b = pair(n)
        job = partial(im.optimal_transport, a, b, steps=STEPS, method="admm")
        return best_time(job, repeats, warm=False) / (n * n * STEPS)

    times = {n: per_cell(n, repeats) for n, repeats in ((64, 5), (128, 3), (256, 2), (512, 2))}
    detail = ", ".join(f"{n}: {1e9 * seconds:.0f} ns" for n, seconds in times.items())
    worst = max(times[n] for n in times if n > 64) / times[64]
    return Row("ADMM, up to 512 x 512 x 32: time per cell, over 64's", worst, detail)


def memory(method: str) -> Row:
    solve = f"plan = im.optimal_transport(a, b, steps={STEPS}, method={method!r})"
    job = f"{solve}; plan.frames, plan.momentum, plan.displacement"
    setup = (
        "import isomass as im; from isomass.gallery.densities import disc_pair\n"
        f"a, b = disc_pair((32, 32)); {job}; a, b = disc_pair((512, 512))"
    )
    per_cell = peak_bytes(setup, job) / (512 * 512 * STEPS)
    return Row(f"transport by {method}, 512 x 512 x 32: peak bytes per cell", per_cell)


def rows() -> list[Row]:
    for method in ("auto", "admm"):
        im.optimal_transport(*pair(32), method=method)
    names = list(sharp_pairs(8))
    return [
        *(row for name in names for row in against_admm(name)),
        *map(growth, names),
        against_exact_solver(our_time(64, 5)),
        *against_barycentres(our_time(128, 3)),
        admm_growth(),
        *map(memory, ("auto", "admm")),
    ]


if __name__ == "__main__":
    print(*rows(), sep="\n")
