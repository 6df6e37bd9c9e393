"""What each further field of a stack costs: in time, in memory, and with the sharper options."""

import tracemalloc

from measure import Row, best_times  # isort: skip

import numpy as np

import isomass as im


def rows():
    source, target = (im.gallery.meshes.delaunay(200_000, 2, seed) for seed in (0, 1))
    centres = source.centroids
    values = np.sin(7 * centres).prod(axis=1) + (centres.sum(axis=1) > 0.8)
    stack = np.outer(np.arange(1, 17), values)
    default = im.Remapper(source, target)
    sharper = im.Remapper(source, target, degree=2, bounds="smooth", sharpen=True)
    matrix = default.matrix()
    jobs = [lambda: matrix @ values, lambda: default(values), lambda: sharper(values)]
    product, plain, sharp, whole = best_times([*jobs, lambda: default(stack)], 15)
    stacked = whole / len(stack)
    for what, ours, unit in (
        ("a field of a stack, over a product with matrix()", stacked, product),
        ("a field alone, over that product", plain, product),
        ("a field alone with all three options, over the default", sharp, plain),
    ):
        yield Row(what, ours / unit, f"{1e3 * ours:.1f} ms against {1e3 * unit:.1f} ms")
    stack = np.outer(np.arange(1, 101), values).astype(np.float32)
    tracemalloc.start()
    size = default(stack).values.nbytes
    peak = tracemalloc.get_traced_memory()[1]
    yield Row("peak memory of 100 fields, over their output", peak / size)


if __name__ == "__main__":
    print(*rows(), sep="\n")
