"""Ranks that hold parts of meshes on the sphere get the serial answer."""

import numpy as np
from datasets import ocean
from globe import cap, globe, tilted
from mpi.commands import remap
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


def command(comm):
    """From netCDF with halos to netCDF and to pieces, and from those pieces to a grid."""
    jobs = {
        "a.nc": "sea.nc --grid 20 --vectors u,v --coverage",
        "b.pvtu": "sea.nc cube.nc",
        "c.nc": "ranks_b.pvtu --grid 2x9",
        "d.nc": "ranks_a.nc sea.nc -f f",
    }
    if comm.rank == 0:
        sea = ocean(np.arange(-1, 25) + 0.5, np.arange(13) + 0.5, True)
        sea["f"][:, 0] = 0  # A halo that was never filled.
        sea.assign(u=sea["f"] ** 2, v=-sea["f"], k=(3 * sea["f"]).astype(int)).to_netcdf("sea.nc")
        im.write("cube.nc", cubed_sphere(4))
    outcomes = []
    for name, words in jobs.items():
        comm.Barrier()
        outcomes.append(remap(*words.split(), "-o", f"ranks_{name}"))
    assert not any(status for status, _, _ in outcomes), outcomes
    for name, words in jobs.items() if comm.rank == 0 else ():
        assert remap(*words.split(), "-o", f"alone_{name}", "--no-mpi")[0] == 0
        ours, theirs = im.read(f"ranks_{name}"), im.read(f"alone_{name}")
        assert list(ours.fields) == list(theirs.fields)
        for key, values in theirs.fields.items():
            assert_allclose(ours.fields[key], values, rtol=1e-10, atol=1e-12, err_msg=name + key)
