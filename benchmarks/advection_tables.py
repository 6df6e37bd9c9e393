"""The tables of Young, Ridzal and Bochev (2011), beside ours.

    python benchmarks/advection_tables.py [hump] [disk] [--largest 140]

Their scheme moves the nodes by Euler's method and lets each cell keep its mass, whatever becomes
of its area. That is `scheme="forward"` with `incompressible=False`.
"""

import argparse
import math

import measure  # noqa: F401  (holds every library to one thread)
import numpy as np

import isomass as im
from isomass.gallery.flows import PROBLEMS

METHODS = {"LVLT": "van-leer", "FCRT": "fcr", "OBT": "fvft"}
REMAPS = {100: 5026, 120: 6031, 140: 7037}
HUMP = {  # L2 and L1, on each grid
    "LVLT": ((4.00e-3, 8.88e-4), (2.94e-3, 6.59e-4), (2.35e-3, 5.30e-4)),
    "FCRT": ((3.89e-3, 8.63e-4), (2.85e-3, 6.45e-4), (2.29e-3, 5.21e-4)),
    "OBT": ((4.11e-3, 9.38e-4), (2.95e-3, 6.83e-4), (2.33e-3, 5.46e-4)),
}
RATES = (100, 62, 61, 45, 44, 19, 18)  # steps in unit time
DISK = {
    "OBT": (2.14e-2, 2.37e-2, 2.38e-2, 2.60e-2, 2.62e-2, 4.02e-2, 4.36e-2),
    "FCRT": (1.97e-2, 2.19e-2, 2.21e-2, 3.00e-2, 6.00e6, 9.45e38, 1.83e40),
    "LVLT": (2.14e-2, 2.36e-2, 8.15e-1, 3.47e54, 2.85e56, 2.83e79, 6.23e77),
}


def one_turn(name: str, n: int, **options: object) -> tuple[np.ndarray, np.ndarray]:
    """The field before and after, which is infinite if it overflowed."""
    problem, mesh = PROBLEMS[name], im.Mesh.grid((n, n))
    start = mesh.average(problem.field)
    try:
        result = im.advect(mesh, start, problem.flow, problem.period, steady=True, **options)
    except im.ConvergenceError as error:
        if "blew up" not in str(error):
            raise
        return start, np.full_like(start, np.inf)
    return start, result.values


def published(name: str, n: int, steps: int, scheme: str) -> tuple[np.ndarray, np.ndarray]:
    options = {"scheme": "forward", "incompressible": False, "method": METHODS[scheme]}
    return one_turn(name, n, steps=steps, **options)


def hump_table(largest: int) -> None:
    print("The hump, after one turn; ours / the slides'\n")
    print("| scheme | grid | remaps | L2 error | L1 error |\n" + "| --- " * 5 + "|")
    for scheme, rows in HUMP.items():
        for (n, steps), (l2, l1) in zip(REMAPS.items(), rows, strict=True):
            if n > largest:
                break
            errors = np.abs(np.subtract(*published("hump", n, steps, scheme)))
            cells = (
                f"{math.sqrt((errors**2).mean()):.2e} / {l2:.2e} | {errors.mean():.2e} / {l1:.2e}"
            )
            print(f"| {scheme} | {n} | {steps} | {cells} |", flush=True)
    error = np.abs(np.subtract(*one_turn("hump", 100))).mean()
    print(f"\nThe default scheme, at 100 x 100: L1 {error:.2e}\n")


def disk_table() -> None:
    print("The slotted disk's L1 error after one turn, at 100 x 100; ours / the slides'\n")
    print(f"| 1/dt | {' | '.join(DISK)} | our OBT's range |\n" + "| --- " * 5 + "|")
    for k, rate in enumerate(RATES):
        runs = {name: published("disk", 100, round(2 * math.pi * rate), name) for name in DISK}
        errors = (
            f"{abs(np.subtract(*runs[name])).mean():.2e} / {DISK[name][k]:.2e}" for name in DISK
        )
        span = f"{runs['OBT'][1].min():.2g} to {runs['OBT'][1].max():.2g}"
        print(f"| {rate} | {' | '.join(errors)} | {span} |", flush=True)
    error = np.abs(np.subtract(*one_turn("disk", 100))).mean()
    print(f"\nThe default scheme: L1 {error:.2e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=["hump", "disk"], help="hump or disk")
    parser.add_argument("--largest", type=int, choices=REMAPS, default=100, help="the hump's grid")
    chosen = parser.parse_args()
    if unknown := set(chosen.tables) - {"hump", "disk"}:
        parser.error(f"there is no table {unknown.pop()}")
    for table in chosen.tables:
        hump_table(chosen.largest) if table == "hump" else disk_table()
