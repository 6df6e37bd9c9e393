"""Remap in 3D: warped and rounded hexahedra, a moving grid, and two plain grids."""

from measure import Row, best_time, best_times, peak_bytes  # isort: skip

import medcoupling as mc
import numpy as np
from remap_speed import job

import isomass as im
from isomass.mesh import cells_of


def field(points, cells):
    centres = points[cells].mean(axis=1)
    return np.sin(7 * centres).prod(axis=1) + (centres.sum(axis=1) > 1.2)


def hexahedra(n, move):
    """The unit cube's n x n x n cells as plain arrays, with their points moved."""
    grid = im.Mesh.grid((n, n, n))
    return move(grid.points), cells_of(grid).nodes.reshape(-1, 8)


def bent(phase):
    return lambda p: (
        p + 0.04 * np.sin(np.pi * p) * np.sin(4 * p[:, [1, 2, 0]] + 3 * p[:, [2, 0, 1]] + phase)
    )


def jittered(seed, size=0.25 / 20):
    rng = np.random.default_rng(seed)
    return lambda p: p + rng.uniform(-size, size, p.shape) * ((p > 0) & (p < 1))


def medcoupling_hexahedra(points, cells):
    mesh = mc.MEDCoupling1SGTUMesh("mesh", mc.NORM_HEXA8)
    mesh.setCoords(mc.DataArrayDouble(points))
    turned = cells[:, [0, 3, 2, 1, 4, 7, 6, 5]]
    mesh.setNodalConnectivity(mc.DataArrayInt(turned.astype(np.int64).ravel()))
    return mesh.buildUnstructured()


def warped(name, moves):
    """Our whole job, against first-order weights by MEDCoupling's quickest way to cut a cell."""
    source, target = (hexahedra(20, move) for move in moves)
    meshes, values = [medcoupling_hexahedra(*each) for each in (source, target)], field(*source)

    def weights():
        remapper = mc.MEDCouplingRemapper()
        remapper.setSplittingPolicy(mc.PLANAR_FACE_5)
        remapper.prepare(*meshes, "P0P0")

    def remap():  # Meshes that share their cells might be swept.
        im.remap(im.Mesh(*source), im.Mesh(*target), values, geometry="exact")

    ours, theirs = best_times([remap, weights], 3)
    what = f"8,000 {name} hexahedra: speed-up over MEDCoupling"
    return Row(what, theirs / ours, f"{ours:.2f} s against {theirs:.2f} s")


def rounded():
    turn = np.linalg.qr(np.random.default_rng(5).normal(size=(3, 3)))[0]

    def seconds(kind):
        meshes = [hexahedra(n, lambda p: (p @ turn).astype(kind)) for n in (16, 17)]
        values = field(*meshes[0])
        return best_time(lambda: job(*meshes[0], *meshes[1], values))

    exact, single = seconds(np.float64), seconds(np.float32)
    what = "Flat hexahedra that went through float32: time over exact ones"
    return Row(what, single / exact, f"{single:.2f} s against {exact:.2f} s")


def moving():
    def nanoseconds(shape):
        mesh, values = im.Mesh.grid(shape), np.random.default_rng(0).random(shape)
        p = mesh.points
        step = 3e-4 * np.sin(np.pi * p) * (p < 1) * np.sin(3 * p[:, ::-1] + 1)
        places = iter([p + k * step for k in range(1, 10)])

        def advance():
            nonlocal mesh
            old, mesh = mesh, mesh.moved(next(places))
            im.remap(old, mesh, values)

        return 1e9 * best_time(advance, 8) / values.size

    flat, solid = nanoseconds((300, 300)), nanoseconds((30, 30, 30))
    what = "A step of a moving 3D grid: time for each cell, over a 2D one"
    return Row(what, solid / flat, f"{solid:.0f} ns against {flat:.0f} ns")


def grids():
    setup = """import numpy as np, isomass as im
values = np.random.default_rng(0).random((70, 70, 70))
im.remap(im.Mesh.grid((4, 4, 4)), im.Mesh.grid((3, 5, 4)), values[:4, :4, :4])"""
    size = peak_bytes(
        setup, "im.remap(im.Mesh.grid(values.shape), im.Mesh.grid((63, 76, 69)), values)"
    )
    return Row("Grid to grid in 3D: peak bytes per source cell", size / 70**3)


def rows():
    smooth, rough = (bent(0), bent(2)), (jittered(0), jittered(1))
    hexes = warped("smoothly warped", smooth), warped("jittered", rough), rounded()
    return [*hexes, moving(), grids()]


if __name__ == "__main__":
    print(*rows(), sep="\n")
