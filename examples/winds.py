"""A puff of tracer in the winds of a netCDF file, drawn over six days.

    python examples/winds.py [FILE [EAST NORTH]]

The file holds the wind's two components in m/s, named U and V unless you say otherwise. Without one
the example writes winds.nc, with a jet that meanders. It draws winds.png in the current folder.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import isomass as im

EARTH, DAY = 6.371e6, 86400.0


def write_winds(path: str) -> None:
    """Stands in for a model's output: the wave of Rossby and Haurwitz."""
    mesh = im.Mesh.lonlat(72, 36)
    lon, lat = np.radians(np.moveaxis(mesh.centroids, -1, 0))
    cos, sin = np.cos(lat), np.sin(lat)
    east = 25 * cos + 10 * cos**3 * (4 * sin**2 - cos**2) * np.cos(4 * lon)
    north = -40 * cos**3 * sin * np.sin(4 * lon)
    im.write(path, mesh, {"U": east, "V": north}, units={"U": "m/s", "V": "m/s"})


def puff(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Over East Asia."""
    return np.exp(-((((lon - 110 + 180) % 360 - 180) / 14) ** 2) - ((lat - 38) / 10) ** 2)


if __name__ == "__main__":
    path, names = (sys.argv[1:] or ["winds.nc"])[0], sys.argv[2:] or ["U", "V"]
    if len(sys.argv) == 1:
        write_winds(path)
    data = im.read(path, time=0)
    mesh, wind = data.mesh, [data.field(name) for name in names]
    # Real winds converge and diverge, so the tracer is a mixing ratio in air that they carry too.
    air = np.ones(mesh.shape)
    result = im.advect(mesh, mesh.average(puff), wind, 6 * DAY, radius=EARTH, density=air, frames=4)
    print(f"{result.steps} steps; mass from {result.mass_before:.12f} to {result.mass_after:.12f}")

    raster = im.Mesh.lonlat(360, 180)  # Any mesh can be drawn once it is on this one.
    images = im.remap(mesh, raster, result.frames).values
    figure, panels = plt.subplots(
        2, 2, figsize=(8, 4.2), layout="constrained", sharex=True, sharey=True
    )
    for axes, time, image in zip(panels.flat, result.times, images, strict=True):
        drawn = axes.imshow(image.T, origin="lower", extent=(0, 360, -90, 90), vmin=0, vmax=1)
        axes.set_title(f"day {time / DAY:g}", fontsize=9)
    figure.colorbar(drawn, ax=panels, shrink=0.7, label="mixing ratio")
    figure.savefig("winds.png", dpi=100)
    plt.close(figure)
