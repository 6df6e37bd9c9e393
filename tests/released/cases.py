"""Remappers along every route of release 0.1.

Run as a script with that release installed, this file wrote the folder `more`.
"""

import lzma
import pickle
from pathlib import Path

import numpy as np

import isomass as im

FACES = [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]


def wavy(*x):
    return 2 + np.sin(3 * sum(x)) + (x[0] > 0.55)


def triangles(n):
    points = im.Mesh.grid((n, n)).points
    first = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).reshape(-1, 1)
    return im.Mesh(points, (first + np.array([0, n + 1, n + 2, 0, n + 2, 1])).reshape(-1, 3))


def polyhedra():
    corners = np.array([0, 9, 12, 3, 1, 10, 13, 4])
    cells = [corners[np.array(FACES)] + first for first in corners]
    return im.Mesh.from_polyhedra(im.Mesh.grid((2, 2, 2)).points, cells)


def fan():
    """A curvilinear grid that turns clockwise, with a row of flat cells."""
    x, y = np.meshgrid([1, 0.7, 0.4, 0, 0], np.linspace(0, 1, 4), indexing="ij")
    return im.Mesh.from_nodes(x, y)


def swayed(mesh, size=0.03):
    bump = np.prod(np.sin(np.pi * mesh.points), axis=1, keepdims=True)
    return mesh, mesh.moved(mesh.points + size * bump.round(12))


def nudged(mesh):
    points = mesh.points.copy()
    points[len(points) // 2] += 0.002
    return mesh, mesh.moved(points)


def slid(mesh):
    return mesh, mesh.moved(mesh.points + 0.02)


def unrelated():
    return triangles(4), im.Mesh.grid((3, 5))


def pair_of_fields(x, y):
    return [wavy(x, y), 5 * x - y]


DENSITY = np.linspace(1, 2, 32)

# For each name, a function that makes the meshes, and the options.
CASES = {
    "line": (lambda: (im.Mesh.from_axes([1, 0.6, 0.5, 0.1, 0]), im.Mesh.grid(7)), {"degree": 2}),
    "grids": (lambda: (im.Mesh.grid((5, 4)), im.Mesh.grid((3, 6))), {"bounds": "smooth"}),
    "periodic": (lambda: slid(im.Mesh.grid((5, 4), periodic=True)), {"boundary": wavy}),
    "falling": (lambda: swayed(im.Mesh.grid((5, 4), [(1, 0), (0, 1)]))[::-1], {"method": "fcr"}),
    "flat cells": (lambda: swayed(fan()), {"geometry": "swept"}),
    "polyhedra": (lambda: (polyhedra(), im.Mesh.grid((3, 2, 2))), {"boundary": wavy}),
    "moved polyhedra": (lambda: swayed(polyhedra()), {"method": "van-leer"}),
    "fused": (lambda: swayed(im.Mesh.grid((6, 5))), {"boundary": lambda x, y: 9 * x * y}),
    "patch": (lambda: nudged(im.Mesh.grid((46, 46))), {"boundary": wavy}),
    "patch of triangles": (lambda: nudged(triangles(32)), {}),
    "unmoved": (lambda: (triangles(2),) * 2, {"method": "none", "degree": np.int64(0)}),
    "stacked boundary": (unrelated, {"boundary": pair_of_fields, "degree": 2}),
    "density": (unrelated, {"density": DENSITY.astype(">f4")}),
    "masked density": (unrelated, {"density": np.ma.masked_greater(DENSITY, 1.9)}),
    "listed density": (unrelated, {"density": list(DENSITY)}),
    "array bounds": (unrelated, {"bounds": (np.linspace(1, 2, 15).reshape(5, 3).T, None)}),
    "object bounds": (unrelated, {"bounds": np.array([None, 3.5])}),
    "amounts": (unrelated, {"extensive": True, "bounds": [np.float32(0), np.inf]}),
    "fvft": (unrelated, {"method": "fvft", "solver": "coleman-li"}),
    "exact": (lambda: swayed(triangles(3)), {"geometry": "exact", "method": "fvft"}),
    "default": (unrelated, {"method": "mvmt-local"}),
}


def build(name):
    """A remapper, and a stack of two fields for it. The second has a missing cell."""
    meshes, options = CASES[name]
    source, target = meshes()
    values = np.stack([source.average(wavy)] * 2)
    values[1].flat[1] = np.nan
    return im.Remapper(source, target, **{"method": "mvmt", **options}), values


if __name__ == "__main__":
    assert im.__version__ == "0.1.0" and not hasattr(im, "load")
    folder, results = Path(__file__).with_name("more"), {}

    def write(name, thing, protocol):
        (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(thing, protocol)))

    for k, name in enumerate(CASES):
        remapper, values = build(name)
        results[name] = remapper(values).values
        remapper.matrix()
        write(name.replace(" ", "-"), remapper, k % 6)
    for protocol in range(6):
        write(f"protocol-{protocol}", build("masked density")[0], protocol)
    source, target = swayed(fan())
    write("meshes", {"pair": (source, target), "others": [polyhedra(), 3, np.arange(2)]}, 4)
    density = im.remap(source, source, source.average(wavy))
    write("result-as-density", im.Remapper(source, target, density=density, method="mvmt"), 4)
    write("result", density, 4)
    np.savez_compressed(folder / "expected.npz", **results)
