"""Small datasets on the sphere, laid out as models and archives write them."""

import numpy as np
import xarray as xr
from globe import xyz

import isomass as im

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def reread(dataset, name="a.nc", **choices):
    dataset.to_netcdf(name)
    return im.read(name, **choices)


def noted(data, text):
    return text in " ".join(data.notes)


def wave(lon, lat):
    return 2 + np.cos(np.radians(lat)) * np.sin(np.radians(lon + 20)) + np.sin(np.radians(lat))


def lonlat(lon, lat, lon_bounds=None, lat_bounds=None):
    dataset = xr.Dataset(
        {"f": (("lat", "lon"), wave(*np.meshgrid(lon, lat)))},
        {"lon": ("lon", lon, EAST), "lat": ("lat", lat, NORTH)},
    )
    for name, bounds in (("lon", lon_bounds), ("lat", lat_bounds)):
        if bounds is not None:
            dataset[f"{name}_bnds"] = (name, "two"), bounds
            dataset[name].attrs["bounds"] = f"{name}_bnds"
    return dataset


def cells(lon, lat, corners=None):
    """Cells with these centres, and perhaps the longitudes and latitudes of their corners."""
    dims = ("y", "x")[-lon.ndim :]
    dataset = xr.Dataset(
        {"f": (dims, wave(lon, lat))}, {"lon": (dims, lon, EAST), "lat": (dims, lat, NORTH)}
    )
    for name, values in zip(("lon", "lat"), () if corners is None else corners, strict=False):
        dataset[f"{name}_corners"] = (*dims, "corner"), values
        dataset[name].attrs["bounds"] = f"{name}_corners"
    return dataset


def polygons(mesh):
    table = np.where(mesh.cells < 0, mesh.cells[:, :1], mesh.cells)
    return cells(*mesh.centroids.T, np.moveaxis(mesh.points[table], -1, 0))


def tripolar(i, j):
    """The places at these indices of an ocean grid with 24 columns, whose fold is at j = 12.

    It is conformal: circles about the South Pole flatten into a slit over the North Pole.
    """
    circle = np.exp((12 - j) * 0.22 + 2j * np.pi * i / 24)
    plane = 0.2 * (circle + 1 / circle)
    return np.degrees(np.angle(plane)), 90 - 2 * np.degrees(np.arctan(np.abs(plane)))


def ocean(columns, rows, with_corners):
    i, j = np.meshgrid(columns, rows)
    di, dj = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) / 2
    corners = tripolar(i[..., None] + di, j[..., None] + dj) if with_corners else None
    return cells(*tripolar(i, j), corners)


def same_places(ours, theirs, atol=1e-12):
    np.testing.assert_allclose(
        xyz(*ours.reshape(-1, 2).T), xyz(*theirs.reshape(-1, 2).T), rtol=0, atol=atol
    )
