"""Redraw limiters.png: one field after twelve remaps between two grids, by three methods."""

from pathlib import Path

import numpy as np

import isomass as im
from isomass.cli.plots.figures import new_figure, save_figure
from isomass.cli.plots.mesh import draw_steps


def field(x):
    return (np.abs(x - 0.25) < 0.12) + 0.9 * np.cos(
        np.pi * np.clip((x - 0.72) / 0.44, -0.5, 0.5)
    ) ** 2


there, back = im.Mesh.grid(61), im.Mesh.grid(47)
x = np.linspace(0, 1, 2000)
ways = {"degree=0": {"degree": 0}, 'method="none"': {"method": "none"}, "the default": {}}
figure = new_figure(10, 3)
for axes, (title, options) in zip(figure.subplots(1, 3, sharey=True), ways.items(), strict=True):
    values = there.average(field)
    for source, target in [(there, back), (back, there)] * 6:
        values = im.remap(source, target, values, **options).values
    axes.plot(x, field(x), color="0.75", linewidth=1)
    draw_steps(axes, there, values, color="#1f5fa8", linewidth=1.4)
    axes.set(title=title, xlabel=f"range {values.min():.3f} to {values.max():.3f}", xticks=[])
    axes.spines[["top", "right"]].set_visible(False)
save_figure(figure, Path(__file__).with_suffix(".png"))
