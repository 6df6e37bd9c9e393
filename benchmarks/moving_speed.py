"""One step of a moving-mesh code, against the time to add two arrays of as many cells."""

from pathlib import Path

from measure import Row, best_time, best_times, peak_bytes  # isort: skip

import numpy as np

import isomass as im
from isomass.gallery import fields, motions
from isomass.mesh import cells_of


def stepper(n, polygons=False, **options):
    """A function that takes the next step of the wave motion, a quarter into its cycle."""
    flat, remaps = im.Mesh.grid((n, n)), 5 * n
    places = [motions.wave(flat.points, 0.25 + k / remaps) for k in (0, 1)]
    mesh = im.Mesh(places[0], cells_of(flat)) if polygons else flat.moved(places[0])
    rho = fields.peak(*np.moveaxis(mesh.centroids, -1, 0))

    def step():
        nonlocal mesh, rho
        places.reverse()
        new = mesh.moved(places[0])
        rho = im.remap(mesh, new, rho, **options).values
        mesh = new

    return step


def triangle_stepper(count):
    """The same for random triangles, in Qhull's order, with moves small enough to sweep."""
    mesh = im.gallery.meshes.delaunay(count)
    places = [mesh.points, motions.wave(mesh.points, 1e-6)]
    rho = fields.peak(*mesh.centroids.T)

    def step():
        nonlocal mesh
        places.reverse()
        old, mesh = mesh, mesh.moved(places[0])
        im.remap(old, mesh, rho)

    return step


def one_vertex(n):
    mesh = im.Mesh.grid((n, n))
    points, rho = mesh.points.copy(), fields.peak(*np.moveaxis(mesh.centroids, -1, 0))
    points[len(points) // 2] += 0.3 / n
    return lambda: im.remap(mesh, mesh.moved(points), rho).values


def rows():
    n = 2048
    a, b, c = np.ones((3, n * n))
    jobs = [lambda: np.add(a, b, out=c), stepper(n), stepper(n, polygons=True)]
    add, lattice, polygons = best_times(jobs, 12)
    still = best_time(one_vertex(n), 5)
    projected, corrected = (best_time(stepper(512, True, method=m), 8) for m in ("mvmt", "fcr"))
    small, random = stepper(64), best_time(triangle_stepper(200_000), 5) / 200_000
    call = best_time(lambda: [small() for _ in range(100)], 5) / 100
    setup = f"""import sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
from moving_speed import stepper
stepper(64)()
step = stepper({n})"""
    size = peak_bytes(setup, "for _ in range(4): step()") / n**2

    def each(seconds):
        return f"{seconds / n**2 * 1e9:.1f} ns per cell"

    name = "moving 2048 x 2048"
    return [
        Row(
            f"{name}: time over `np.add`",
            lattice / add,
            f"{each(lattice)}, against {each(add)}",
        ),
        Row(f"{name}: peak bytes per cell", size),
        Row(
            f"{name}: as polygons, time over `np.add`",
            polygons / add,
            f"{each(polygons)}, {polygons / lattice:.1f} times the lattice",
        ),
        Row(f"{name}: one point moves, time over all", still / lattice, each(still)),
        Row("moving 512 x 512 polygons: `mvmt` time over `fcr`", projected / corrected),
        Row("moving random triangles: nanoseconds per cell", random * 1e9),
        Row("moving 64 x 64: milliseconds per call", call * 1e3),
    ]


if __name__ == "__main__":
    print(*rows(), sep="\n")
