"""Meshes and fields on the sphere, and cell means that owe nothing to the library."""

import numpy as np
from scipy.spatial import SphericalVoronoi
from scipy.spatial.transform import Rotation

import isomass as im

TILT = Rotation.from_euler("zyz", [20, 50, 70], degrees=True).as_matrix()


def xyz(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    parts = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def degrees(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def y22(lon, lat):
    return 2 + np.cos(np.radians(lat)) ** 2 * np.cos(2 * np.radians(lon))


def y3216(lon, lat):
    return 2 + np.sin(2 * np.radians(lat)) ** 16 * np.cos(16 * np.radians(lon))


def tilted(lon, lat):
    """A harmonic that has a slope at both poles."""
    return y22(*degrees(xyz(lon, lat) @ TILT))


def cap(lon, lat):
    """1 within 0.6 radians of a place near the north pole, and 0 beyond."""
    return 1.0 * (xyz(lon, lat) @ xyz(170, 70) > np.cos(0.6))


def voronoi(count, seed=0):
    sites = np.random.default_rng(seed).normal(size=(count, 3))
    diagram = SphericalVoronoi(sites / np.linalg.norm(sites, axis=1, keepdims=True))
    diagram.sort_vertices_of_regions()
    return im.Mesh.on_sphere(*degrees(diagram.vertices), diagram.regions)


def turned(mesh, matrix=TILT):
    return im.Mesh.on_sphere(*degrees(xyz(*mesh.points.T) @ matrix), mesh.cells)


def gauss(count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return list(zip((nodes + 1) / 2, weights / 2, strict=True))


def box_means(lon, lat, f, count=6):
    """The means of `f` between meridians and parallels."""
    total = area = 0
    for s, ws in gauss(count):
        for t, wt in gauss(count):
            x, y = (lon[:-1] + s * np.diff(lon))[:, None], lat[:-1] + t * np.diff(lat)
            weight = ws * wt * np.cos(np.radians(y))
            total, area = total + weight * f(x, y), area + weight
    return total / area


def fan(mesh):
    cells = mesh.cells
    corners = xyz(*mesh.points.T)[np.where(cells < 0, cells[:, :1], cells)]
    for k in range(1, cells.shape[1] - 1):
        a, b, c = corners[:, 0], corners[:, k], corners[:, k + 1]
        yield a, b, c, (a * np.cross(b - a, c - a)).sum(axis=1)


def polygon_areas(mesh):
    """By the formula of Van Oosterom and Strackee (1983)."""
    halves = (
        np.arctan2(det, 1 + (a * b + b * c + c * a).sum(axis=1)) for a, b, c, det in fan(mesh)
    )
    return 2 * np.abs(sum(halves)).reshape(mesh.shape)


def polygon_means(mesh, f, count=5):
    """The means of `f` in polygons, by Gauss's points on flat triangles, projected outwards."""
    total = area = 0
    for a, b, c, det in fan(mesh):
        for s, ws in gauss(count):
            for t, wt in gauss(count):
                point = a + s * (b - a) + s * t * (c - b)
                weight = ws * wt * s * det / np.linalg.norm(point, axis=1) ** 3
                total, area = total + weight * f(*degrees(point)), area + weight
    return (total / area).reshape(mesh.shape)


def globe(rows):
    """The edges of a global grid."""
    return np.linspace(0, 360, 2 * rows + 1), np.linspace(-90, 90, rows + 1)


def l2(mesh, values, exact):
    return np.sqrt((mesh.volumes * (values - exact) ** 2).sum() / (mesh.volumes * exact**2).sum())
