"""Print the tables of Bochev, Ridzal and Shashkov (2013) beside ours.

    python benchmarks/remap_tables.py                     # every table, up to 128 x 128
    python benchmarks/remap_tables.py 4 9 13 --largest 256 --store runs

As in the paper, every run sweeps faces and knows the field on the boundary, unless its row says
"auto". With --store, each finished cycle is saved, and is not run again.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import measure  # noqa: F401 (holds every library to one thread)
import numpy as np

import isomass as im
from isomass.gallery import fields, motions

SIZES = (64, 128, 256, 512)
DEFAULT = "mvmt-local"
METHODS = ("fvft", "mvmt", DEFAULT)
FIELDS = {name: getattr(fields, name) for name in fields.__all__} | {"x": lambda x, y: x}

# The paper's L1 errors at each size: FVFT's, then MVMT's.
ERRORS = {
    ("3", "repeated_repair"): {
        "sine": "1.09e-3 2.69e-4 6.71e-5 1.68e-5  1.15e-3 2.77e-4 6.82e-5 1.69e-5",
    },
    ("4", "tensor"): {
        "sine": "4.91e-4 6.16e-5 7.82e-6 9.89e-7  6.38e-4 8.09e-5 1.04e-5 1.32e-6",
        "peak": "2.55e-3 8.90e-4 3.10e-4 1.09e-4  2.88e-3 1.08e-3 4.04e-4 1.51e-4",
        "shock": "2.88e-2 1.75e-2 1.06e-2 6.35e-3  3.03e-2 1.83e-2 1.10e-2 6.65e-3",
    },
    ("5", "wave"): {
        "sine": "1.92e-4 2.47e-5 3.17e-6 4.00e-7  2.41e-4 3.10e-5 3.99e-6 5.11e-7",
        "peak": "6.71e-4 2.54e-4 9.45e-5 3.50e-5  9.43e-4 3.67e-4 1.39e-4 5.30e-5",
        "shock": "9.89e-3 6.33e-3 3.93e-3 2.44e-3  1.16e-2 7.18e-3 4.44e-3 2.81e-3",
    },
    ("6", "random"): {
        "sine": "2.89e-4 4.69e-5 9.13e-6 2.04e-6  3.49e-4 5.43e-5 1.01e-5 2.18e-6",
        "peak": "1.38e-3 4.89e-4 1.72e-4 6.08e-5  1.65e-3 6.25e-4 2.32e-4 8.55e-5",
        "shock": "1.88e-2 1.16e-2 7.09e-3 4.32e-3  2.01e-2 1.23e-2 7.47e-3 4.51e-3",
    },
}

# The paper's times over FCR's at each size: FVFT's, then MVMT's.
COSTS = {
    ("9", "tensor"): {
        "sine": "1.7 1.9 2.2 1.8  1.0 1.0 1.0 0.9",
        "peak": "1.6 1.9 2.1 2.1  1.0 1.0 1.0 1.0",
        "shock": "2.0 3.1 2.2 1.5  1.1 1.0 1.0 1.0",
    },
    ("10", "wave"): {
        "sine": "1.6 1.7 2.0 2.0  0.9 0.9 1.0 0.9",
        "peak": "1.4 1.3 2.9 2.9  1.0 1.0 1.0 1.0",
        "shock": "3.2 2.9 2.3 1.7  1.1 1.0 1.1 1.2",
    },
    ("11", "random"): {
        "sine": "1.8 2.0 2.4 2.0  1.0 1.0 1.0 0.9",
        "peak": "1.2 1.3 1.3 1.2  0.9 1.0 1.1 0.9",
        "shock": "1.2 1.1 1.2 1.0  1.0 1.0 1.2 1.2",
    },
    ("12", "random"): {"combo": "3.1 3.7 3.9 4.7  1.0 1.0 1.0 1.1"},
}

# The paper's Table 13: MVMT's cells along a side, and its time over FVFT's, at each size.
MATCHED = {
    "sine": ((71, 0.81), (142, 0.69), (283, 0.66), (566, 0.69)),
    "peak": ((71, 0.82), (148, 0.79), (310, 0.85), (646, 0.96)),
    "shock": ((70, 0.67), (138, 0.43), (271, 0.62), (547, 0.84)),
}

MONOTONE = {"fvft": "yes " * 7, "mvmt": "yes " * 7, "fcr": "yes " * 4 + "no " * 3}
TORTURED = {
    "fvft": "1.02e-16 3.02e-16 2.22e-16 6.17e-16 2.22e-15 1.26e-13",
    "mvmt": "6.78e-17 3.05e-16 2.25e-16 1.54e-15 1.70e-15 1.46e-13",
    "fcr": "9.25e-17 3.01e-03 7.68e-03 3.28e-02 3.49e-02 1.51e-01",
}
HURRIED = {
    "fvft": "1.32e-13 1.42e-13 1.60e-13 4.60e-09 4.06e-06 1.53e-05 1.97e-03 6.48e-03",
    "mvmt": "1.32e-13 1.42e-13 1.60e-13 4.59e-09 2.07e-06 7.53e-06 1.27e-03 6.71e-03",
    "fcr": "1.32e-13 5.32e-08 1.10e-06 2.26e-03 2.35e-03 2.44e-03 5.73e+04 8.50e+11",
}
MASSES = {  # At the start, at the end without the multiplier and with it; and the iterations.
    "sine": (1.0, 1.0000082955, 1.0, 1),
    "peak": (1.0654579749, 1.0663039593, 1.0654579749, 3),
    "shock": (1.5500488281, 1.5499147318, 1.5500488281, 5),
}


class Run(NamedTuple):
    """A way round a cycle on n x n cells. The method "none" is clipped to its bounds here."""

    method: str
    n: int
    steps: int
    geometry: str = "swept"


Outcome = dict[str, float]


def sampled(mesh: im.Mesh, field: Callable) -> np.ndarray:
    return field(*np.moveaxis(mesh.centroids, -1, 0)).copy()


def square(n: int) -> im.Mesh:
    """The grid as polygons, since on a lattice only some methods have a fused kernel."""
    nodes = np.arange((n + 1) ** 2).reshape(n + 1, -1)
    corners = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=-1)
    return im.Mesh(im.Mesh.grid((n, n)).points, corners.reshape(-1, 4))


def go_round(motion: str, field: str, runs: list[Run]) -> list[Outcome]:
    """Take the runs through a cycle in turns, so that a busy machine slows them alike."""
    meshes = [square(run.n) for run in runs]
    cycles = [motions.cycle(motion, run.n, run.steps) for run in runs]
    starts = [sampled(mesh, FIELDS[field]) for mesh in meshes]
    values, seconds, iterations = list(starts), np.zeros(len(runs)), np.zeros(len(runs))
    turns = sorted((j / run.steps, k) for k, run in enumerate(runs) for j in range(run.steps))
    for _, k in turns:
        (method, _, steps, geometry), points = runs[k], next(cycles[k])
        options = {"method": method, "geometry": geometry, "boundary": FIELDS[field]}
        seconds[k] -= time.process_time()
        old, meshes[k] = meshes[k], meshes[k].moved(points)
        new = im.remap(old, meshes[k], values[k], **options)
        seconds[k] += time.process_time()
        values[k] = np.clip(new.values, new.lower, new.upper) if method == "none" else new.values
        iterations[k] += new.iterations / steps
    return [
        {"error": np.abs(end - start).mean(), "mass": end.mean(), "seconds": s, "iterations": i}
        for start, end, s, i in zip(starts, values, seconds, iterations, strict=True)
    ]


def stored(store: Path, motion: str, field: str, sizes: dict[str, int]) -> dict[str, Outcome]:
    """Each method's outcome after 5 n remaps on its own n x n cells. It is run only once."""
    path = store / "-".join([motion, field, *(f"{name}{n}" for name, n in sizes.items())])
    if not path.exists():
        go_round(motion, field, [Run(method, 32, 160) for method in sizes])  # Compiles the kernels.
        found = go_round(motion, field, [Run(method, n, 5 * n) for method, n in sizes.items()])
        path.with_suffix(".part").write_text(json.dumps(dict(zip(sizes, found, strict=True))))
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


def cyclic(store: Path, motion: str, field: str, n: int) -> dict[str, Outcome]:
    """One cycle gives both the errors and the costs. Only the costs need fcr."""
    timed = any(motion == key[1] for key in COSTS)
    return stored(store, motion, field, dict.fromkeys((*METHODS, "fcr") if timed else METHODS, n))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title: str, *columns: object) -> None:
    print(f"\n{title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


def figures(text: str) -> dict[str, np.ndarray]:
    fvft, mvmt = np.array(text.split(), float).reshape(2, -1)
    return {"fvft": fvft, "mvmt": mvmt, DEFAULT: mvmt}


def rate(errors: np.ndarray) -> float:
    """The order of convergence, fitted through errors on grids that double."""
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


def print_errors(table: str, motion: str, sizes: list[int], store: Path) -> None:
    title = f"Table {table}: L1 error, {motion} motion; ours / the paper's (MVMT's for {DEFAULT})"
    print_head(title, "field", "method", *sizes, "rate")
    for field, text in ERRORS[table, motion].items():
        found = [cyclic(store, motion, field, n) for n in sizes]
        for method in METHODS:
            ours, theirs = [f[method]["error"] for f in found], figures(text)[method][: len(sizes)]
            cells = [f"{a:.2e} / {b:.2e}" for a, b in zip(ours, theirs, strict=True)]
            print_row(field, method, *cells, f"{rate(ours):.2f} / {rate(theirs):.2f}")


def print_costs(table: str, motion: str, sizes: list[int], store: Path) -> None:
    title = f"Table {table}: CPU time over fcr's, {motion} motion; ours / the paper's"
    print_head(title, "field", "method", *sizes)
    for field, text in COSTS[table, motion].items():
        found = [cyclic(store, motion, field, n) for n in sizes]
        for method in METHODS:
            ours = [f[method]["seconds"] / f["fcr"]["seconds"] for f in found]
            cells = [f"{a:.2f} / {b}" for a, b in zip(ours, figures(text)[method], strict=False)]
            print_row(field, method, *cells)


def print_matched(sizes: list[int], store: Path) -> None:
    title = "Table 13: mvmt on a grid fine enough for fvft's error; ours / the paper's"
    columns = ("fvft's n", "mvmt's n", "fvft's error", "mvmt's error", "mvmt's time over fvft's")
    print_head(title, "field", *columns)
    for field, paper in MATCHED.items():
        order = rate([cyclic(store, "tensor", field, n)["mvmt"]["error"] for n in SIZES[:2]])
        for n, (their_n, their_ratio) in zip(sizes, paper, strict=False):
            level = cyclic(store, "tensor", field, n)
            finer = round(n * (level["mvmt"]["error"] / level["fvft"]["error"]) ** (1 / order))
            fvft, mvmt = stored(store, "tensor", field, {"fvft": n, "mvmt": finer}).values()
            errors = (f"{outcome['error']:.2e}" for outcome in (fvft, mvmt))
            ratio = f"{mvmt['seconds'] / fvft['seconds']:.2f} / {their_ratio}"
            print_row(field, n, f"{finer} / {their_n}", *errors, ratio)


def print_beside(title: str, columns: tuple, paper: dict[str, str], entry: Callable) -> None:
    print_head(title, "", *columns)
    for method, text in paper.items():
        print_row(f"{method}, paper", *text.split())
        print_row(f"{method}, ours", *(entry(method, column) for column in columns))


def tortured(method: str, ratio: float) -> tuple[str, str]:
    """Whether the field x keeps its bounds on the torture mesh, and its error once back."""
    uniform, squeezed = motions.torture(ratio)
    options = {"method": method, "geometry": "swept", "boundary": FIELDS["x"]}
    start = sampled(uniform, FIELDS["x"])
    there = im.remap(uniform, squeezed, start, **options)
    beyond = np.maximum(there.lower - there.values, there.values - there.upper).max()
    error = np.abs(im.remap(squeezed, uniform, there.values, **options).values - start).mean()
    return "yes" if beyond < 1e-12 else "no", f"{error:.2e}"


def print_monotone() -> None:
    title = "Table 1: whether a linear field keeps its bounds, by the middle cell's compression"
    print_beside(title, (5, 6, 7, 14, 15, 16, 100), MONOTONE, lambda *case: tortured(*case)[0])


def print_tortured() -> None:
    title = "Table 2: L1 error of a linear field there and back, by the middle cell's compression"
    print_beside(title, (3, 4, 5, 15, 16, 100), TORTURED, lambda *case: tortured(*case)[1])


def print_hurried() -> None:
    def entry(method: str, steps: int, field: str = "x", geometry: str = "swept") -> str:
        try:
            return (
                f"{go_round('tensor', field, [Run(method, 64, steps, geometry)])[0]['error']:.2e}"
            )
        except im.InputError:
            return "refused"

    counts = (213, 212, 211, 155, 154, 153, 100, 50)
    print_beside("Table 7: L1 error of a linear field, by number of remaps", counts, HURRIED, entry)
    for field, name in (("x", "x"), ("linear", "1 + x + y")):
        print_row(f"{DEFAULT}, auto, {name}", *(entry(DEFAULT, r, field, "auto") for r in counts))


def print_masses() -> None:
    title = "Table 8: total mass after 320 remaps, tensor motion; ours / the paper's"
    print_head(title, "field", "at the start", "clipped only", "mvmt", "iterations")
    for field, paper in MASSES.items():
        clipped, whole = go_round("tensor", field, [Run("none", 64, 320), Run("mvmt", 64, 320)])
        ours = (sampled(square(64), FIELDS[field]).mean(), clipped["mass"], whole["mass"])
        cells = (f"{a:.10f} / {b:.10f}" for a, b in zip(ours, paper[:3], strict=True))
        print_row(field, *cells, f"{whole['iterations']:.1f} / {paper[3]}")


def print_locality() -> None:
    def gaussian(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / (2 * 0.1**2))

    def entry(method: str, n: int) -> str:
        old = square(n)
        points, angle = old.points.copy(), np.radians(23)
        points[len(points) // 2] += np.array([np.cos(angle), np.sin(angle)]) / n
        new, start = old.moved(points), sampled(old, gaussian)
        end = im.remap(old, new, start, method=method, geometry="swept").values
        return str(np.count_nonzero(end * new.volumes != start * old.volumes))

    # The paper's MVMT is that with the active-cell option; without it, every cell changes.
    paper = {"fvft": "8 8 - -", "mvmt": "4 4 - -", "fcr": "4 4 4 4"}
    title = "Locality: cells whose mass changes when the middle vertex moves, by cells along a side"
    print_beside(title, (16, 32, 64, 128), paper, entry)
    print_row(f"{DEFAULT}, ours", *(entry(DEFAULT, n) for n in (16, 32, 64, 128)))


def main() -> None:
    small = {"1": print_monotone, "2": print_tortured, "7": print_hurried, "8": print_masses}
    small["locality"] = print_locality
    every = [*map(str, range(1, 14)), "locality"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=every, help="1 to 13, or locality")
    parser.add_argument("--largest", type=int, choices=SIZES[1:], default=128)
    parser.add_argument("--store", type=Path, help="a folder for the cycles of Tables 3-6 and 9-13")
    chosen = parser.parse_args()
    if unknown := set(chosen.tables) - set(every):
        parser.error(f"there is no table {unknown.pop()}")
    sizes = [n for n in SIZES if n <= chosen.largest]
    with tempfile.TemporaryDirectory() as scratch:
        store = chosen.store or Path(scratch)
        store.mkdir(parents=True, exist_ok=True)
        for table in chosen.tables:
            if table in small:
                small[table]()
            elif table == "13":
                print_matched(sizes, store)
            else:
                key = next(key for key in (*ERRORS, *COSTS) if key[0] == table)
                (print_errors if key in ERRORS else print_costs)(*key, sizes, store)


if __name__ == "__main__":
    main()
