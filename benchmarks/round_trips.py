"""What many round trips do: the growth of the unlimited remap, and the blur of a sharp shape."""

from itertools import combinations_with_replacement

import numpy as np

import isomass as im
from isomass.gallery import fields
from isomass.gallery.meshes import delaunay, voronoi


def layers(seed):
    """Wavy layers of quadrilaterals that thin to 1e-4 at a wall."""
    rng, nx, ny = np.random.default_rng(seed), 12 + seed % 5, 17 + seed % 3
    x, y = np.meshgrid(np.linspace(0, 1, nx + 1), [0, *np.geomspace(1e-4, 1, ny)], indexing="ij")
    x[1:-1] += rng.uniform(-0.3, 0.3, (nx - 1, 1)) / nx
    y[:, 1:-1] *= rng.uniform(0.9, 1.1, (nx + 1, ny - 1))
    return im.Mesh.from_nodes(x, y)


FLAT = {
    "triangles": lambda seed: delaunay(400, 2, seed),
    "Voronoi cells": lambda seed: voronoi(300, seed),
    "layers": layers,
}
KINDS = FLAT | {"tetrahedra": lambda seed: delaunay(350, 3, seed)}


def growth(one, other, degree):
    """The most that any field grows in a round trip, in the long run."""
    there, back = (im.Remapper(*p, degree=degree).matrix() for p in ((one, other), (other, one)))
    return np.abs(np.linalg.eigvals((back @ there).toarray())).max()


def blur(one, other, **options):
    """The mean error of a slotted disc after fifty round trips."""
    there, back = im.Remapper(one, other, **options), im.Remapper(other, one, **options)
    values = start = one.average(
        lambda x, y: fields.slotted_cylinder(x, y, centre=(0.5, 0.5), radius=0.33)
    )
    for _ in range(50):
        values = back(there(values).values).values
    return np.sum(np.abs(values - start) * one.volumes)


if __name__ == "__main__":
    print("| The worst growth of twenty pairs | Degree 1 | Degree 2 |\n| --- | --- | --- |")
    for a, b in [*combinations_with_replacement(FLAT, 2), ("tetrahedra",) * 2]:
        pairs = [(KINDS[a](2 * seed), KINDS[b](2 * seed + 1)) for seed in range(20)]
        worst = [max(growth(*pair, degree) for pair in pairs) for degree in (1, 2)]
        print(f"| {a} and {b} | {worst[0]:.4f} | {worst[1]:.4f} |", flush=True)
    print("\n| Error after fifty round trips | The default | `sharpen=True` |\n| --- | --- | --- |")
    for name, pair in {
        "triangles and Voronoi cells": (delaunay(9000), voronoi(6000)),
        "two grids": (im.Mesh.grid((100, 100)), im.Mesh.grid((114, 89))),
    }.items():
        print(f"| {name} | {blur(*pair):.4f} | {blur(*pair, sharpen=True):.4f} |")
