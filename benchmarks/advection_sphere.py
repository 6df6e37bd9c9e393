"""The suite of Lauritzen and others (2012), with default options and 120 steps.

python benchmarks/advection_sphere.py [CELLS ALONG A CUBE'S EDGE ...]
"""

import sys
import time

import measure  # noqa: F401  (holds every library to one thread)
import numpy as np

import isomass as im
from isomass.gallery import spherical
from isomass.gallery.meshes import cubed_sphere

FIELDS = spherical.gaussian_hills, spherical.cosine_bells, spherical.slotted_cylinders


def mixing(first: np.ndarray, second: np.ndarray, areas: np.ndarray) -> list[float]:
    """Real mixing, unmixing within the range, and overshooting: mean distances from the curve."""
    from scipy.spatial import KDTree

    x = np.linspace(0.1, 1, 100_001)
    ranges = np.array([0.9, 0.792])
    curve = KDTree(np.column_stack([x, spherical.correlated(x)]) / ranges)
    distances = curve.query(np.column_stack([first, second]) / ranges)[0] * areas / areas.sum()
    tiny = 1e-12
    inside = (abs(first - 0.55) <= 0.45 + tiny) & (abs(second - 0.496) <= 0.396 + tiny)
    hull = (second <= spherical.correlated(first)) & (second >= 0.892 - 0.88 * (first - 0.1))
    return [distances[kind].sum() for kind in (inside & hull, inside & ~hull, ~inside)]


def run(n: int) -> None:
    mesh = cubed_sphere(n)
    start = [mesh.average(field) for field in FIELDS]
    start, begun = np.array([*start, spherical.correlated(start[1])]), time.process_time()
    result = im.advect(mesh, start, spherical.deformation, spherical.PERIOD, steps=120, frames=3)
    print(f"\n{90 / n:g} degrees, {time.process_time() - begun:.1f} s for four fields\n")
    print("| field | l1 | l2 | max | range | change of mass |\n" + "| --- " * 6 + "|")
    for k, field in enumerate(FIELDS):
        exact, end = start[k], result.values[k]
        norms = [
            (np.sum(abs(end - exact) ** p * mesh.volumes) / np.sum(exact**p * mesh.volumes))
            ** (1 / p)
            for p in (1, 2)
        ]
        errors = " | ".join(f"{e:.3g}" for e in (*norms, abs(end - exact).max() / exact.max()))
        drift = result.mass_after[k] / result.mass_before[k] - 1
        print(f"| {field.__name__} | {errors} | {end.min():.3g} to {end.max():.3g} | {drift:.0e} |")
    figures = mixing(*result.frames[1, [1, 3]], mesh.volumes)
    print(
        "\nAt half time: real mixing {:.2e}, unmixing {:.2e}, overshooting {:.2e}".format(*figures)
    )


if __name__ == "__main__":
    for size in sys.argv[1:] or [60]:
        run(int(size))
