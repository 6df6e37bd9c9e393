"""What each further field of a stack costs: in time, in memory, and with the sharper options."""

import tracemalloc

from measure import Row, best_time  # isort: skip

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
    product = best_time(lambda: matrix @ values, 9)
    plain, sharp = (best_time(lambda each=each: each(stack)) / 16 for each in (default, sharper))
    detail = f"{1e3 * plain:.1f} ms, {1e3 * product:.1f} ms"
    yield Row("a further field, over a product with matrix()", plain / product, 3, False, detail)
    yield Row("a field with all three options, over the default", sharp / plain, 4, False)
    stack = np.outer(np.arange(1, 101), values).astype(np.float32)
    tracemalloc.start()
    size = default(stack).values.nbytes
    peak = tracemalloc.get_traced_memory()[1]
    yield Row("peak memory of 100 fields, over their output", peak / size, 3.5, False)


if __name__ == "__main__":
    print(*rows(), sep="\n")
