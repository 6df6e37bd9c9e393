"""Redraw sphere.png: `isomass remap --plot`, from a cubed sphere to Voronoi cells."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.spatial import SphericalVoronoi

import isomass as im
from isomass.cli.main import run


def vortices(lon, lat):
    """Two vortices wind up a front, about a tilted axis."""
    lon, lat = np.radians(lon), np.radians(lat)
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    across, up = x, 0.9 * z + 0.436 * y
    radius = 3 * np.hypot(across, up) + 1e-12
    turn = 2.6 * np.tanh(radius) / np.cosh(radius) ** 2 / radius
    return 1 - np.tanh(radius / 2 * np.sin(np.arctan2(up, across) - 5 * turn))


count = 3000
z, angle = np.linspace(-1, 1, 2 * count + 1)[1::2], np.pi * (3 - 5**0.5) * np.arange(count)
spiral = SphericalVoronoi(np.column_stack([*np.sqrt(1 - z**2) * [np.cos(angle), np.sin(angle)], z]))
spiral.sort_vertices_of_regions()
x, y, z = spiral.vertices.T
target = im.Mesh.on_sphere(*np.degrees([np.arctan2(y, x), np.arcsin(z)]), spiral.regions)
source = im.gallery.meshes.cubed_sphere(96)

with tempfile.TemporaryDirectory() as folder:
    cube, voronoi, out, plot = (
        f"{folder}/{name}" for name in ("cube.nc", "voronoi.nc", "out.nc", "out.png")
    )
    im.write(cube, source, {"tracer": source.average(vortices)})
    im.write(voronoi, target)
    if status := run(["remap", cube, voronoi, "-o", out, "--plot", plot]):
        sys.exit(status)
    with Image.open(plot) as picture:
        small = picture.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, kmeans=2)
small.save(Path(__file__).with_suffix(".png"), optimize=True)
