"""Remap between unrelated meshes against xugrid and MEDCoupling, and how it scales."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from measure import Row, best_time, best_times, peak_bytes  # isort: skip

import medcoupling as mc
import numpy as np
import xugrid

import isomass as im
from isomass.mesh import cells_of


def job(points, cells, other_points, other_cells, values):
    """Our whole job: both meshes, the overlap, and one limited second-order field."""
    return im.remap(im.Mesh(points, cells), im.Mesh(other_points, other_cells), values)


def problem(n_cells, dim):
    """Two random Delaunay meshes as plain arrays, in Qhull's order, and a field with a jump."""
    source, target = (im.gallery.meshes.delaunay(n_cells, dim, seed) for seed in (0, 1))
    centres = source.centroids
    values = np.sin(7 * centres).prod(axis=1) + (centres.sum(axis=1) > 0.4 * dim)
    arrays = [(m.points.copy(), cells_of(m).nodes.reshape(-1, dim + 1)) for m in (source, target)]
    return (*arrays[0], *arrays[1], values)


def xugrid_weights(points, cells, other_points, other_cells, _):
    meshes = ((points, cells), (other_points, other_cells))
    return xugrid.OverlapRegridder(*(xugrid.Ugrid2d(*p.T, -1, c) for p, c in meshes))


def medcoupling_mesh(points, cells):
    """Made outside the timing, with every cell turned as MEDCoupling wants."""
    dim = points.shape[1]
    turns = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) * (1 if dim == 2 else -1)
    cells = np.where(turns[:, None] > 0, cells, cells[:, [1, 0, *range(2, dim + 1)]])
    mesh = mc.MEDCoupling1SGTUMesh("mesh", mc.NORM_TRI3 if dim == 2 else mc.NORM_TETRA4)
    mesh.setCoords(mc.DataArrayDouble(points))
    mesh.setNodalConnectivity(mc.DataArrayInt(cells.astype(np.int64).ravel()))
    return mesh.buildUnstructured()


def medcoupling_jobs(arrays):
    """Its first-order weights, by each intersector that may be the quickest."""
    meshes = medcoupling_mesh(*arrays[:2]), medcoupling_mesh(*arrays[2:4])

    def weights(kind):
        remapper = mc.MEDCouplingRemapper()
        remapper.setIntersectionType(kind)
        remapper.prepare(*meshes, "P0P0")

    kinds = (mc.Triangulation, mc.Convex) if arrays[0].shape[1] == 2 else (mc.Triangulation,)
    return [partial(weights, kind) for kind in kinds]


def bytes_per_cell(arrays, folder):
    path = Path(folder, "problem.npz")
    np.savez(path, *arrays)
    dim = arrays[0].shape[1]
    setup = f"""import numpy as np, isomass as im
arrays = list(np.load({str(path)!r}).values())
small = im.gallery.meshes.delaunay(500, {dim})
im.remap(small, im.gallery.meshes.delaunay(400, {dim}), small.centroids[:, 0])"""
    return peak_bytes(
        setup, "im.remap(im.Mesh(*arrays[:2]), im.Mesh(*arrays[2:4]), arrays[4])"
    ) / len(arrays[1])


def growth(name, seconds, n_cells, dim):
    large = problem(10 * n_cells, dim)
    slow = best_time(lambda: job(*large), 5 if dim == 2 else 2, warm=False)
    with tempfile.TemporaryDirectory() as folder:
        size = bytes_per_cell(large, folder)
    return [
        Row(f"{name}: time at ten times the cells", slow / seconds, f"{slow:.2f} s"),
        Row(f"{name}: peak bytes per source cell there", size),
    ]


def triangles():
    arrays, name = problem(200_000, 2), "200,000 triangles"

    def on_two_threads():
        im.set_threads(2)
        job(*arrays)
        im.set_threads(1)

    jobs = [partial(job, *arrays), on_two_threads, partial(xugrid_weights, *arrays)]
    ours, both, first, *others = best_times(jobs + medcoupling_jobs(arrays), 10)
    second = min(others)
    return [
        Row(
            f"{name}: speed-up over xugrid",
            first / ours,
            f"{ours:.2f} s against {first:.2f} s",
        ),
        Row(f"{name}: speed-up over MEDCoupling", second / ours, f"against {second:.2f} s"),
        Row(f"{name}: speed-up on two threads", ours / both, f"{both:.2f} s"),
        *growth(name, ours, 200_000, 2),
    ]


def tetrahedra():
    arrays, name = problem(30_000, 3), "30,000 tetrahedra"
    ours, theirs = best_times([partial(job, *arrays), *medcoupling_jobs(arrays)], 3)
    stack = np.array([np.roll(arrays[4], k) if k % 2 else arrays[4] * k for k in range(11)])
    further = (best_time(lambda: job(*arrays[:4], stack)) - ours) / 10
    return [
        Row(
            f"{name}: speed-up over MEDCoupling",
            theirs / ours,
            f"{ours:.2f} s against {theirs:.2f} s",
        ),
        Row(f"{name}: a further field, over the first", further / ours),
        *growth(name, ours, 30_000, 3),
    ]


def command():
    """The command on the demo's meshes, or on the two files named in ISOMASS_BENCH_PAIR."""
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments):
            start, environment = time.perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": folder}
            line = [sys.executable, "-m", "isomass", *arguments]
            subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True)
            return time.perf_counter() - start

        source = im.gallery.meshes.delaunay(5000)
        im.write(Path(folder, "a.vtu"), source, {"u": source.average(im.gallery.fields.combo)})
        im.write(Path(folder, "b.vtu"), im.gallery.meshes.voronoi(5000))
        pair = os.environ.get("ISOMASS_BENCH_PAIR", f"a.vtu{os.pathsep}b.vtu").split(os.pathsep)
        first, *later = (seconds("remap", *pair, "-o", "out.vtu") for _ in range(4))
        return [
            Row("`isomass remap` on 5,000 cells: seconds at first", first, "it compiles"),
            Row("`isomass remap` on 5,000 cells: seconds later", min(later)),
            Row("`isomass --help`: seconds", min(seconds("--help") for _ in range(3))),
        ]


def rows():
    return [*triangles(), *tetrahedra(), *command()]


if __name__ == "__main__":
    print(*rows(), sep="\n")
