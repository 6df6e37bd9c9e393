"""The first remap's compiling, and meshes that could be far slower than plain ones.

All times are of the processor. Name some parts, as in `cliffs_speed.py seams shapes`, to run those.
The part `files` times every mesh in the folders ISOMASS_SAMPLES and ISOMASS_SPHERE_SAMPLES.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path

from measure import Row  # isort: skip

import numpy as np
import shapely
from release_speed import RELEASE, ROOT, unpack
from zones_speed import coast, districts

import isomass as im
from isomass.gallery import meshes
from isomass.mesh import cells_of, geometry_of

FIRST_REMAP = """import time, numpy as np, isomass as im
from scipy.spatial import Delaunay
random = np.random.default_rng(0).random
points = [np.vstack([random((n, 2)), list(np.ndindex(2, 2))]) for n in (1000, 900)]
source, target = ((each, Delaunay(each).simplices) for each in points)
remap, start = im.remap, time.process_time()
remap(im.Mesh(*source), im.Mesh(*target), random(len(source[1])))
print(time.process_time() - start)"""
SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def seconds(job, repeats=2):
    """The least time of `job`, of which the first call may compile."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def compiling():
    """Both versions work at once, so that they meet the same drift."""
    with tempfile.TemporaryDirectory() as folder:
        unpack(RELEASE, folder)
        runs = [
            subprocess.Popen(
                [sys.executable, "-c", FIRST_REMAP],
                env=os.environ | {"PYTHONPATH": f"{top}/src", "NUMBA_CACHE_DIR": f"{folder}/{k}"},
                stdout=subprocess.PIPE,
            )
            for k, top in enumerate((folder, ROOT))
        ]
        old, new = (float(run.communicate()[0]) for run in runs)
    detail = f"{new:.1f} s against {old:.1f} s"
    yield Row(f"a first 2D remap: time over that of {RELEASE}", new / old, detail)


def quadtree(n, share, seed, shared=True):
    """n x n squares, of which a `share` are split, three times over."""
    rng, corners = np.random.default_rng(seed), 8 * np.array(list(np.ndindex(n, n)))
    sizes = np.full(n * n, 8)
    for _ in range(3):
        split = rng.random(len(sizes)) < share
        children = corners[split, None] + sizes[split, None, None] // 2 * SQUARE
        corners = np.vstack([corners[~split], children.reshape(-1, 2)])
        sizes = np.append(sizes[~split], np.repeat(sizes[split] // 2, 4))
    points = (corners[:, None] + sizes[:, None, None] * SQUARE).reshape(-1, 2) / (8 * n)
    cells = np.arange(len(points))
    if shared:
        points, cells = np.unique(points, axis=0, return_inverse=True)
    return points, cells.reshape(-1, 4)


@cache
def triangles(n, seed=0, scale=(1, 1), angle=0.0):
    mesh, cos, sin = meshes.delaunay(n, 2, seed), np.cos(angle), np.sin(angle)
    cells = cells_of(mesh).nodes.reshape(-1, 3)
    return mesh.points * scale @ [[cos, sin], [-sin, cos]], cells


def halves(n):
    """About n triangles, from squares."""
    mesh = im.Mesh.grid((round((n / 2) ** 0.5),) * 2)
    return mesh.points, cells_of(mesh).nodes.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def fan(n, turn=0.0, shared=True):
    angles = 2 * np.pi * (np.arange(n) + turn) / n
    points = 0.5 + 0.5 * np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    cells = np.column_stack([np.full(n, n), np.arange(n), (np.arange(n) + 1) % n])
    return (points, cells) if shared else (points[cells.ravel()], np.arange(3 * n).reshape(n, 3))


def cap(n, turn=0.0):
    """Triangles on the sphere that meet at the pole, each with a longitude of its own for it."""
    lon = 360 * (np.arange(n)[:, None] + turn + [0, 1, 0.5]).ravel() / n
    return lon, np.tile([80.0, 80.0, 90.0], n), np.arange(3 * n).reshape(n, 3)


def globe(n_lon, n_lat):
    """Nodes for `Mesh.on_sphere`, with a row at each pole."""
    return np.meshgrid(
        np.linspace(0, 360, n_lon + 1), np.linspace(-90, 90, n_lat + 1), indexing="ij"
    )


def cost(source, target, make=im.Mesh):
    """Microseconds of the whole job for each cell of the larger mesh, and for each piece."""
    meshes = make(*source), make(*target)
    values = np.random.default_rng(0).random(meshes[0].shape)
    pieces = im.Remapper(*meshes, degree=0).matrix().nnz
    whole = 1e6 * seconds(lambda: im.remap(make(*source), make(*target), values))
    return whole / max(mesh.n_cells for mesh in meshes), whole / pieces


def seams():
    def each(n, share, shared):
        return cost(quadtree(n, share, 0, shared), quadtree(n + 1, share, 1, shared))[0]

    plain = each(140, 0, True)
    for name, *case in (
        ("unshared points", 140, 0, False),
        ("quadtrees", 60, 0.25, True),
        ("quadtrees with unshared points", 60, 0.25, False),
    ):
        found = each(*case)
        detail = f"{found:.1f} us a cell against {plain:.1f}"
        yield Row(f"{name}: time over plain quadrilaterals", found / plain, detail)


SHAPES = {
    "fan to fan": lambda n: (fan(n), fan(n, 0.3)),
    "fan to fan, with unshared points": lambda n: (fan(n, 0, False), fan(n, 0.3, False)),
    "fan to triangles": lambda n: (fan(n), triangles(2000)),
    "triangles to fan": lambda n: (triangles(2000), fan(n)),
    "stretched 10,000 : 1": lambda n: [triangles(n, seed, (1, 1e-4)) for seed in (0, 1)],
    "stretched and slanted": lambda n: [triangles(n, seed, (1, 1e-4), 0.7) for seed in (0, 1)],
    "to 1,000 times fewer cells": lambda n: (triangles(2 * n), triangles(n // 500)),
    "to 1,000 times more cells": lambda n: (triangles(n // 500), triangles(2 * n)),
    "quadtrees": lambda n: [quadtree(round((n / 5) ** 0.5) + k, 0.25, k) for k in (0, 1)],
    "fans round a pole": lambda n: (cap(n), cap(n, 0.3), im.Mesh.on_sphere),
    "rows at the poles": lambda n: (globe(n // 10, 10), globe(n // 10 + 1, 11), im.Mesh.on_sphere),
}


def shapes(size=20_000, only=SHAPES):
    """The usual job is on random triangles, or cubed spheres, and is scaled until it has as many
    cells and as many pieces. So the figure is by cell, unless a cell has more pieces than usual."""
    flat = cost(triangles(size), triangles(size, 1))
    curved = cost([60], [59], meshes.cubed_sphere)
    for name in only:
        found, large = (cost(*SHAPES[name](n)) for n in (size, 10 * size))
        by_cell, by_piece = np.divide(found, curved if "pole" in name else flat)
        detail = f"{by_cell:.1f} for each cell, {by_piece:.1f} for each piece"
        yield Row(f"{name}: time over the usual", min(by_cell, by_piece), detail)
        growth, detail = large[1] / found[1], f"{large[1]:.2f} us against {found[1]:.2f}"
        yield Row(f"{name}: a piece's time at ten times the size", growth, detail)


def masks(size=100_000):
    source, target = (im.Mesh(*triangles(size, seed)) for seed in (0, 1))
    remapper, rng = im.Remapper(source, target), np.random.default_rng(0)
    x, y = source.centroids.T
    values = np.sin(7 * x) * np.sin(7 * y)
    usual = seconds(lambda: remapper(values), 3)
    for name, missing in (
        ("a moving front", lambda: x + y < 0.5 + 0.1 * rng.random()),
        ("a tenth at random", lambda: rng.random(len(x)) < 0.1),
    ):
        found = seconds(lambda missing=missing: remapper(np.where(missing(), np.nan, values)), 3)
        detail = f"{1e3 * found:.0f} ms against {1e3 * usual:.0f}"
        yield Row(f"a new mask, {name}: time over a step with none", found / usual, detail)


def longest_wait(job):
    """The most seconds for which `job` keeps a signal waiting."""
    times = [time.process_time()]
    signal.signal(signal.SIGPROF, lambda *_: times.append(time.process_time()))
    signal.setitimer(signal.ITIMER_PROF, 0.01, 0.01)
    try:
        job()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return np.diff([*times, time.process_time()]).max()


def remap_job(source, target, **options):
    """Return a job that builds two meshes, each from a function and its arguments, and remaps."""

    def job():
        ours, theirs = (make(*arguments) for make, *arguments in (source, target))
        shape = len(ours.points) if "location" in options else ours.shape
        im.remap(ours, theirs, np.random.default_rng(0).random(shape), **options)

    return job


def columns_job(count, layers):
    edges = np.cumsum(np.random.default_rng(0).random((2, count, layers + 1)), axis=2)
    return partial(im.remap_columns, *edges, edges[0, :, 1:] % 1)


def warped(n):
    nodes = np.indices((n + 1,) * 3) + 0.2 * np.random.default_rng(n).random((3, *(n + 1,) * 3))
    return im.Mesh.from_nodes, *nodes / n


def plane(arrays):
    return im.Mesh, *arrays


def raster(n):
    return im.Mesh.grid, (round(n**0.5),) * 2, [(-2, 2)] * 2


def cube(n):
    return meshes.cubed_sphere, round((n / 6) ** 0.5)


def lonlat(n):
    return im.Mesh.lonlat, round((2 * n) ** 0.5), round((n / 2) ** 0.5)


def zones(shapes, lonlat=False):
    return partial(im.Mesh.from_polygons, lonlat=lonlat), shapes


def island(n, size=1, lonlat=False):
    return zones([shapely.Polygon(size * coast(n))], lonlat)


LARGE_JOBS = {  # Each is listed as it is for n = 1,000,000.
    "a million triangles": lambda n: remap_job(plane(halves(n)), plane(halves(0.9 * n))),
    "a million triangles to eight": lambda n: remap_job(plane(halves(n)), plane(halves(8))),
    "eight triangles to a million": lambda n: remap_job(plane(halves(8)), plane(halves(n))),
    "triangles to a fan": lambda n: remap_job(plane(halves(n // 5)), plane(fan(n // 50))),
    "fans with hubs apart": lambda n: remap_job(
        plane(fan(n // 100)), plane((fan(n // 100)[0] + 0.1, fan(n // 100)[1]))
    ),
    "64,000 warped hexahedra": lambda n: remap_job(
        *(warped(round(0.4 * n ** (1 / 3)) - k) for k in (0, 1))
    ),
    "the points of a million triangles": lambda n: remap_job(
        plane(halves(n)), plane(halves(0.9 * n)), location="points"
    ),
    "200,000 columns": lambda n: columns_job(n // 5, 50),
    "one column of ten million layers": lambda n: columns_job(1, 10 * n),
    "a raster to 1,000 districts": lambda n: remap_job(raster(4 * n), zones(districts(n // 1000))),
    "a raster to a coast of a million corners": lambda n: remap_job(raster(4 * n), island(n)),
    "a coast to triangles": lambda n: remap_job(island(n // 10), plane(halves(n))),
    "a coast to a coast": lambda n: remap_job(island(n // 10), island(n // 11)),
    "a cubed sphere to a coast": lambda n: remap_job(cube(n), island(n // 10, 40, True)),
    "a cubed sphere to another": lambda n: remap_job(cube(n), cube(0.9 * n)),
    "a cubed sphere to a lon-lat grid": lambda n: remap_job(cube(n), lonlat(n)),
    "a fine lon-lat grid to six faces": lambda n: remap_job(lonlat(4 * n), cube(6)),
    "a lon-lat grid to another": lambda n: remap_job(lonlat(4 * n), lonlat(3 * n)),
}


def interrupts(only=LARGE_JOBS):
    for name in only:
        LARGE_JOBS[name](20_000)()  # It compiles.
        wait = longest_wait(LARGE_JOBS[name](1_000_000))
        yield Row(f"{name}: seconds that Ctrl-C may wait", wait)


def files():
    """Each mesh, read anew, goes to a grid of about as many cells, as does a plain mesh."""
    for variable in filter(os.environ.get, ("ISOMASS_SAMPLES", "ISOMASS_SPHERE_SAMPLES")):
        folder = Path(os.environ[variable])
        for line in (folder / "MANIFEST.tsv").read_text().splitlines()[1:]:
            path = folder / line.split("\t")[0]
            try:
                sources = [im.read(path).mesh for _ in range(3)]
            except im.InputError as error:  # It may hold data alone.
                yield Row(f"{path.name}: not timed", np.nan, str(error))
                continue
            mesh = sources[0]
            found, usual = to_grid(sources), to_grid([plain_like(mesh) for _ in range(3)])
            detail = f"{found:.1f} us a cell against {usual:.1f}, {mesh.n_cells:,} cells"
            yield Row(f"{path.name}: time over the usual", found / usual, detail)


def plain_like(mesh):
    if mesh.space == "sphere":
        return meshes.cubed_sphere(round((mesh.n_cells / 6) ** 0.5))
    return meshes.delaunay(mesh.n_cells, mesh.dim)


def to_grid(sources):
    mesh, count = sources[0], sources[0].n_cells
    if mesh.space == "sphere":
        target = im.Mesh.lonlat(round((2 * count) ** 0.5), round((count / 2) ** 0.5))
    else:
        extent = np.column_stack([mesh.points.min(axis=0), mesh.points.max(axis=0)])
        target = im.Mesh.grid((round(count ** (1 / mesh.dim)),) * mesh.dim, extent)
    values = np.random.default_rng(0).random(mesh.shape)
    if (broken := geometry_of(mesh).broken) is not None:  # An ocean model leaves those on land.
        values.flat[broken] = np.nan
    whole = 1e6 * seconds(lambda: im.remap(sources.pop(), target, values), len(sources))
    return whole / max(count, 100)  # With fewer cells, all the time is in the calls.


def rows(*names):
    warnings.simplefilter("ignore", UserWarning)
    for part in (compiling, seams, shapes, masks, interrupts, files):
        if part.__name__ in names or not names:
            yield from part()


if __name__ == "__main__":
    for row in rows(*sys.argv[1:]):
        print(row, flush=True)
