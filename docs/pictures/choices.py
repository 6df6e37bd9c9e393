"""Redraw choices.png, error against time, and sharpen.png, a shape after fifty round trips."""

import time
from pathlib import Path

import numpy as np

import isomass as im
from isomass.cli.plots.figures import new_figure, save_figure
from isomass.gallery import fields, meshes

CHOICES = {
    "degree=0": {"degree": 0},
    "the default": {},
    'degree=2, bounds="smooth"': {"degree": 2, "bounds": "smooth"},
    "sharpen=True": {"sharpen": True},
    "all three": {"degree": 2, "bounds": "smooth", "sharpen": True},
}
COLOURS = ["0.55", "#1f5fa8", "#2a9d6f", "#e08a1e", "#b3262e"]


def shape(x, y):
    return fields.slotted_cylinder(x, y, centre=(0.5, 0.5), radius=0.33)


def grids(n):
    return im.Mesh.grid((n, n)), im.Mesh.grid((n + n // 7, n - n // 9))


def round_trips(one, other, values, count, options):
    there, back = im.Remapper(one, other, **options), im.Remapper(other, one, **options)
    for _ in range(count):
        values = back(there(values).values).values
    return values


im.set_threads(1)
figure = new_figure(10, 3.8)
panels = figure.subplots(1, 2)
for axes, title, field in zip(
    panels, ("A sine", "A slotted disc"), (fields.sine, shape), strict=True
):
    for (name, options), colour in zip(CHOICES.items(), COLOURS, strict=True):
        points = []
        for n in (32, 32, 64, 128, 256):  # The first run compiles.
            one, other = grids(n)
            start, clock = one.average(field), time.process_time()
            error = np.abs(round_trips(one, other, start, 10, options) - start).mean()
            points.append((time.process_time() - clock, error))
        axes.loglog(*np.transpose(points[1:]), "o-", color=colour, label=name, markersize=4)
    axes.set(title=title, xlabel="seconds for ten round trips, with the set-up")
    axes.tick_params(which="minor", labelbottom=False)
    axes.spines[["top", "right"]].set_visible(False)
panels[0].set_ylabel("mean error")
panels[1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
save_figure(figure, Path(__file__).with_suffix(".png"))

one, other = meshes.delaunay(9000), meshes.voronoi(6000)
start, figure = one.average(shape), new_figure(10, 3.9)
views = {"at the start": start}
for name in ("the default", "sharpen=True"):
    views[name] = round_trips(one, other, start, 50, CHOICES[name])
for axes, (title, values) in zip(figure.subplots(1, 3), views.items(), strict=True):
    axes.tripcolor(*one.points.T, one.cells, values, vmin=0, vmax=1, cmap="Blues")
    error = np.abs(values - start) @ one.volumes
    axes.set(title=title, aspect="equal", xticks=[], yticks=[], xlim=(0.1, 0.9), ylim=(0.1, 0.9))
    axes.set_xlabel(f"mean error {error:.4f}" if error else "")
save_figure(figure, Path(__file__).with_name("sharpen.png"))
