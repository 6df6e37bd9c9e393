"""Small jobs that reach most kernels. As a script, it saves their results in a .npz file."""

import sys

import numpy as np
from released import cases

import isomass as im
from isomass.support import jit


def remapped(name):
    remapper, values = cases.build(name)
    return remapper(values).values


def between(source, target, **options):
    return im.remap(source, target, source.average(cases.wavy), **options).values


def advected(scheme):
    mesh = im.Mesh.grid((8, 8))
    flow = im.gallery.flows.swirl
    return im.advect(mesh, mesh.average(cases.wavy), flow, 0.05, steps=2, scheme=scheme).values


def transported(**options):
    plan = im.optimal_transport([[3, 1], [2, 1], [1, 1]], [[1, 1], [1, 2], [1, 3]], **options)
    return np.append(plan.displacement, plan.cost)


def results():
    meshes, morse = im.gallery.meshes, im.gallery.potentials.morse()
    for name in cases.CASES:
        if not name.startswith("patch"):
            yield name, remapped(name)
    yield "triangles", between(meshes.delaunay(60), meshes.delaunay(50, seed=1))
    yield "polygons", between(meshes.voronoi(30), meshes.delaunay(40), degree=2)
    yield "tetrahedra", between(meshes.delaunay(30, 3), meshes.delaunay(20, 3, 1))
    yield "moving", between(*cases.swayed(im.Mesh.grid((9, 7))))
    yield "moving triangles", between(*cases.swayed(cases.triangles(4)), degree=2)
    yield "backward", advected("backward")
    yield "forward", advected("forward")
    yield "admm", transported(steps=4, method="admm")
    yield "admm, p = 1.5", transported(steps=4, method="admm", p=1.5)
    yield "sqp", transported(steps=4, method="sqp", linear_solver="cg")
    yield "ground state", im.ground_state(morse, 16, recover=False).lower_bound
    yield "particles", im.particle_flow(morse, [[0.1], [0.4]], duration=0.01).positions
    yield "project", im.project([0.0, 2.0, 5.0], 1, 4, 7.5)


if __name__ == "__main__":
    assert jit.add(1.0, 0.0, 1e-20) == (1.0, 1e-20)  # Compiled, this cannot be called.
    np.savez(sys.argv[1], **dict(results()))
