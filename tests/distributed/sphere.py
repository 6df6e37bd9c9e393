"""Ranks that hold parts of meshes on the sphere get the serial answer."""

import numpy as np
from globe import cap, globe, tilted
from numpy.testing import assert_allclose

import isomass as im
from isomass.gallery.meshes import cubed_sphere


def grids_and_polygons(comm):
    (lon, lat), cube = globe(18), cubed_sphere(9)
    lon = np.append(lon, 370)  # The last rank repeats the first column.
    columns = np.array_split(np.arange(37), comm.size)[comm.rank]
    edges, cells = lon[columns[0] : columns[-1] + 2], slice(comm.rank, None, comm.size)
    grid = im.Mesh.lonlat(lon, lat), im.Mesh.lonlat(edges, lat), columns
    rotated = (*(im.Mesh.lonlat(x, lat[::2], pole=(20, 40)) for x in (lon, edges)), columns)
    coarse = im.Mesh.lonlat(lon, lat[::3]), im.Mesh.lonlat(edges, lat[::3]), columns
    polygons = cube, im.Mesh.on_sphere(*cube.points.T, cube.cells[cells]), cells
    pairs = [(grid, polygons), (polygons, grid), (grid, coarse), (rotated, polygons)]
    compared = []
    for k, ((source, ours, given), (target, theirs, taken)) in enumerate(pairs):
        values, degree = source.average(tilted) + source.average(cap), 1 + k // 3
        serial = im.Remapper(source, target, degree=degree)
        parallel = im.Remapper(ours, theirs, degree=degree, comm=comm)
        whole, part = serial(values), parallel(values[given])
        compared += [(part.values, whole.values[taken]), (part.mass_after, whole.mass_after)]
        winds = (
            serial.vectors(values, 1 / values),
            parallel.vectors(values[given], 1 / values[given]),
        )
        compared.append((winds[1][0], winds[0][0][taken]))
    for found, expected in compared:
        assert_allclose(found, expected, rtol=1e-10)
