"""The default remap beside that of release 0.1, or of the commit that is named, in one run.

Each version works in a process of its own, and the two take turns, so both meet the same drift.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import Row, best_time  # isort: skip

import numpy as np

import isomass as im
from isomass.gallery import fields, flows, motions

RELEASE, ROOT = "23cbd38", Path(__file__).resolve().parent.parent


def triangles(rough):
    """The whole job: both meshes from arrays, the overlaps, and one field."""
    from scipy.spatial import Delaunay

    points = [im.gallery.meshes.delaunay(200_000, 2, seed).points.copy() for seed in (0, 1)]
    arrays = [(each, Delaunay(each).simplices) for each in points]
    centres = im.Mesh(*arrays[0]).centroids
    values = np.sin(7 * centres).prod(axis=1) + (centres.sum(axis=1) > 0.8)
    values = np.random.default_rng(0).normal(size=len(values)).clip(0) ** 4 if rough else values
    return lambda: im.remap(im.Mesh(*arrays[0]), im.Mesh(*arrays[1]), values)


def moving(n, field, polygons=False, calls=1):
    """Steps of the wave motion, a quarter into its cycle."""
    mesh = im.Mesh.grid((n, n))
    places = [motions.wave(mesh.points, 0.25 + k / (5 * n)) for k in (0, 1)]
    first = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).reshape(-1, 1)
    mesh = (
        im.Mesh(places[0], first + np.array([0, n + 1, n + 2, 1]))
        if polygons
        else mesh.moved(places[0])
    )
    values = field(*np.moveaxis(mesh.centroids, -1, 0))

    def step():
        nonlocal mesh
        for _ in range(calls):
            places.reverse()
            old, mesh = mesh, mesh.moved(places[0])
            im.remap(old, mesh, values)

    return step


def tetrahedra():
    source, target = (im.gallery.meshes.delaunay(10_000, 3, seed) for seed in (0, 1))
    values = np.sin(7 * source.centroids).prod(axis=1)
    return lambda: im.remap(source, target, values)


def swirl():
    mesh = im.Mesh.grid((100, 100))
    values = mesh.average(fields.combo)
    return lambda: im.advect(mesh, values, flows.swirl, flows.SWIRL_PERIOD)


def noise(x, y):
    return np.random.default_rng(0).random(x.shape)


JOBS = {
    "200,000 triangles": lambda: triangles(False),
    "200,000 triangles, rain": lambda: triangles(True),
    "moving 2048 x 2048": lambda: moving(2048, fields.peak),
    "moving 2048 x 2048, noise": lambda: moving(2048, noise),
    "moving 1024 x 1024 polygons": lambda: moving(1024, fields.peak, True),
    "moving 64 x 64, 100 calls": lambda: moving(64, fields.peak, calls=100),
    "10,000 tetrahedra": tetrahedra,
    "advection of a swirl, 100 x 100": swirl,
}


def serve():
    """Time the job that each line of the input names."""
    name = job = None
    for line in sys.stdin:
        if fresh := line.strip() != name:
            name = line.strip()
            job = JOBS[name]()
        print(best_time(job, 1, warm=fresh), flush=True)


def unpack(commit, folder):
    """Put the `src` of a commit in the folder."""
    archive = subprocess.run(
        ["git", "archive", commit, "src"], cwd=ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)


def rows(commit=RELEASE):
    with tempfile.TemporaryDirectory() as folder:
        unpack(commit, folder)
        workers = [
            subprocess.Popen(
                [sys.executable, __file__, "--serve"],
                env={**os.environ, "PYTHONPATH": str(Path(top, "src"))},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for top in (folder, ROOT)
        ]

        def seconds(worker, name):
            print(name, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        for name in JOBS:
            old, new = np.min(
                [[seconds(each, name) for each in workers] for _ in range(10)], axis=0
            )
            detail = f"{new:.3f} s against {old:.3f} s"
            yield Row(f"{name}: time over that of {commit}", new / old, detail)
        for worker in workers:
            worker.communicate()


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else print(*rows(*sys.argv[1:]), sep="\n")
