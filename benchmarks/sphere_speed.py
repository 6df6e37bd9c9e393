"""Our whole limited second-order job on the sphere against CDO's first-order weights alone."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from measure import Row, best_time, peak_bytes  # isort: skip

import netCDF4
import numpy as np
from scipy.spatial import SphericalVoronoi

import isomass as im
from isomass.gallery.meshes import cubed_sphere, icosahedral
from isomass.mesh.sphere.degrees import degrees_of, unit_vectors_at


def voronoi(level):
    diagram = SphericalVoronoi(unit_vectors_at(*icosahedral(level).points.T))
    diagram.sort_vertices_of_regions()
    return im.Mesh.on_sphere(*degrees_of(diagram.vertices).T, diagram.regions)


def arrays(mesh):
    """What builds the mesh again: a grid's two counts, or longitudes, latitudes and cells."""
    return mesh.shape if len(mesh.shape) == 2 else (*mesh.points.T.copy(), mesh.cells)


def built(parts):
    return im.Mesh.lonlat(*parts) if len(parts) == 2 else im.Mesh.on_sphere(*parts)


def field(mesh):
    lon, lat = np.radians(np.moveaxis(mesh.centroids, -1, 0))
    return np.cos(lat) ** 2 * np.cos(2 * lon) + (np.cos(lon) * np.cos(lat) > 0.6)


def write_for_cdo(path, mesh):
    """A CF file, with 1D axes for a grid so that CDO takes its quick search."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        if len(mesh.shape) == 2:
            edges = [np.unique(axis) for axis in mesh.points.T]
            bounds, dims = [np.column_stack([e[:-1], e[1:]]) for e in edges], ["lon", "lat"]
            centres = [b.mean(axis=1) for b in bounds]
        else:
            cells = np.where(mesh.cells < 0, np.roll(mesh.cells, 1, axis=1), mesh.cells)
            corners = unit_vectors_at(*mesh.points.T)[cells[:, :3]]
            cells = np.where(np.linalg.det(corners)[:, None] > 0, cells, cells[:, ::-1])
            bounds, dims, centres = mesh.points.T[:, cells], ["cell"] * 2, mesh.centroids.T
        file.createDimension("corner", bounds[0].shape[1])
        for k, (name, way) in enumerate([("lon", "east"), ("lat", "north")]):
            if dims[k] not in file.dimensions:
                file.createDimension(dims[k], len(bounds[k]))
            file.createVariable(name, "f8", dims[k])[:] = centres[k]
            file[name].setncatts({"units": f"degrees_{way}", "bounds": f"{name}_bounds"})
            file.createVariable(f"{name}_bounds", "f8", (dims[k], "corner"))[:] = bounds[k]
        file.createVariable("f", "f4", tuple(dict.fromkeys(dims[::-1])))[:] = field(mesh).T
        file["f"].coordinates = "lat lon"


def cdo_seconds(source, target):
    with tempfile.TemporaryDirectory() as folder:
        names = [Path(folder, name) for name in ("source.nc", "target.nc", "weights.nc")]
        write_for_cdo(names[0], source)
        write_for_cdo(names[1], target)
        command = ["cdo", "-s", "-P", "1", f"gencon,{names[1]}", names[0], names[2]]
        return best_time(lambda: subprocess.run(command, check=True), 2, warm=False)


def our_seconds(source, target):
    ours, theirs, values = arrays(source), arrays(target), field(source)
    return best_time(lambda: im.remap(built(ours), built(theirs), values))


def rows():
    for what, source, target in (
        ("327,680 triangles to 0.5 degree", icosahedral(7), im.Mesh.lonlat(720, 360)),
        ("0.25 to 1 degree", im.Mesh.lonlat(1440, 720), im.Mesh.lonlat(360, 180)),
        (
            "0.25 degree to 1 degree, with edges that do not line up",
            im.Mesh.lonlat(1440, 721),
            im.Mesh.lonlat(359, 180),
        ),
        ("cubed sphere 120 to 40,962 Voronoi cells", cubed_sphere(120), voronoi(6)),
    ):
        if shutil.which("cdo"):
            ours, theirs = our_seconds(source, target), cdo_seconds(source, target)
            detail = f"{ours:.3f} s against {theirs:.2f} s"
            yield Row(f"sphere, {what}: speed over cdo gencon", theirs / ours, detail)
    small, large = (our_seconds(cubed_sphere(n), im.Mesh.lonlat(4 * n, 2 * n)) for n in (120, 380))
    yield Row("sphere, time at ten times the cells", large / small, f"{large:.2f} s")
    setup = """from sphere_speed import *
im.remap(cubed_sphere(9), im.Mesh.lonlat(36, 18), np.arange(486))
parts, values = arrays(cubed_sphere(380)), field(cubed_sphere(380))"""
    peak = peak_bytes(setup, "im.remap(built(parts), im.Mesh.lonlat(1520, 760), values)")
    yield Row("sphere, bytes for each cell of the two meshes", peak / (14 * 380**2))


if __name__ == "__main__":
    print(*rows(), sep="\n")
