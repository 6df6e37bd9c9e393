"""Bounded second order on columns against first order by `np.interp` on running sums."""

from functools import partial

from measure import Row, best_time, peak_bytes  # isort: skip

import numpy as np

import isomass as im


def edges(rng, count, layers):
    sums = np.pad(rng.uniform(0.2, 1, (count, layers)).cumsum(axis=1), ((0, 0), (1, 0)))
    return sums / sums[:, -1:]


def problem(count, layers, kind):
    """Source edges, target edges and values: "noise", "smooth", "moving" or "ocean"."""
    rng = np.random.default_rng(0)
    source, target = edges(rng, count, layers), edges(rng, count, layers)
    smooth = np.diff(np.sin(5 * source)) / np.diff(source) + 6
    values = rng.random((count, layers)) if kind == "noise" else smooth
    if kind == "moving":
        target = source + 0.2 / layers * np.sin(2 * np.pi * source)
    if kind == "ocean":  # Layers vanish at the floor, and the target's levels reach below it.
        source = np.minimum(source, rng.uniform(0.3, 1, (count, 1)))
    return source, target, values


def by_interp(source, target, values):
    sums = np.zeros(source.shape)
    np.cumsum(values * np.diff(source), axis=1, out=sums[:, 1:])
    new = np.empty(target.shape)
    for k in range(len(new)):
        new[k] = np.interp(target[k], source[k], sums[k])
    return np.diff(new) / np.diff(target)


def timed(what, arrays, **options):
    ours = best_time(partial(im.remap_columns, *arrays, **options))
    theirs, size = best_time(partial(by_interp, *arrays)), arrays[2].size
    detail = f"{1e9 * ours / size:.0f} ns a layer, against {1e9 * theirs / size:.0f}"
    return Row(f"{what}: time over np.interp's", ours / theirs, detail)


def rows():
    for kind in ("noise", "smooth", "moving", "ocean"):
        yield timed(f"100,000 columns of 50 layers, {kind}", problem(100_000, 50, kind))
    for kind in ("noise", "smooth"):
        yield timed(f"a spectrum of a million bins, {kind}", problem(1, 10**6, kind))
    arrays = problem(10_000, 50, "smooth")
    yield timed("10,000 columns of 50 layers, degree 2", arrays, degree=2)
    yield timed("10,000 columns of 50 layers, a tracer", arrays, density=arrays[2])
    setup = """import isomass as im, columns_speed as c
im.remap_columns(*c.problem(9, 50, 'smooth')); arrays = c.problem(100_000, 50, 'smooth')"""
    peak = peak_bytes(setup, "im.remap_columns(*arrays)")
    yield Row("100,000 columns: peak memory over the output", peak / 4e7)


if __name__ == "__main__":
    print(*rows(), sep="\n")
