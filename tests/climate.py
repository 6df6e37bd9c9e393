"""Small labelled datasets, and an independent first-order remap between their grids."""

import numpy as np
import xarray as xr


def globe(n_lon, n_lat, west=0.0, names=("lon", "lat")):
    lon = west + (np.arange(n_lon) + 0.5) * 360 / n_lon
    lat = -90 + (np.arange(n_lat) + 0.5) * 180 / n_lat
    units = {"units": "degrees_east"}, {"units": "degrees_north"}
    return xr.Dataset(coords={n: (n, a, u) for n, a, u in zip(names, (lon, lat), units)})  # noqa: B905


def plane(nx, ny, width=4.0, unit="km"):
    centres = {"x": (np.arange(nx) + 0.5) * width / nx, "y": (np.arange(ny) + 0.5) * 4 / ny}
    return xr.Dataset(coords={n: (n, a, {"units": unit}) for n, a in centres.items()})


def model(steps=3):
    """A 24 by 12 globe with a calendar, levels whose masks differ, labels, amounts and a wind."""
    rng, data = np.random.default_rng(1), globe(24, 12)
    times = xr.date_range("2000-02-28", periods=steps, calendar="360_day", use_cftime=True)
    data = data.assign_coords(time=times, lev=("lev", [850.0, 500.0], {"units": "hPa"}), height=2.0)
    heat = rng.uniform(250, 300, (steps, 2, 12, 24)).astype(np.float32)
    heat[:, 0, :4, :6] = heat[-1, 1, 6, 7] = np.nan
    about = {"units": "K", "actual_range": [250.0, 300.0], "cell_methods": "time: mean"}
    data["heat"] = ("time", "lev", "lat", "lon"), heat, about
    data["soil"] = ("lat", "lon"), rng.integers(1, 4, (12, 24), dtype=np.int16)
    data["land"] = data.soil > 1
    data["people"] = ("lat", "lon"), rng.integers(0, 99, (12, 24)), {"cell_methods": "area: sum"}
    lon, lat = np.meshgrid(np.radians(data.lon), np.radians(data.lat))
    data["u"] = ("lat", "lon"), np.sin(lat) * np.cos(lon), {"standard_name": "eastward_wind"}
    data["v"] = ("lat", "lon"), -np.sin(lon), {"standard_name": "northward_wind"}
    data["co2"] = "time", 370.0 + np.arange(steps)
    data["member"] = "lev", ["low", "high"]
    return data.assign_attrs(title="a model", history="made", geospatial_lat_resolution=15)


def block_means(array):
    """The means of blocks of 2 by 2 cells of a globe, by their true areas, skipping NaN."""
    weights = np.cos(np.radians(array.lat)) * array.notnull()
    sums = (array.astype(float) * weights).coarsen(lat=2, lon=2).sum()
    return (sums / weights.coarsen(lat=2, lon=2).sum()).transpose(*array.dims)
