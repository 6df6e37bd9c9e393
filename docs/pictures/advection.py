"""Redraw the pictures of docs/advection.md.

advection-speed.png needs PyMPDATA, and is drawn by benchmarks/advection_speed.py.
"""

import runpy
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.colors import Normalize

import isomass as im
from isomass.cli.plots.figures import new_figure, save_figure
from isomass.cli.plots.mesh import draw_cells, style_axes
from isomass.files.flatten import extent_of
from isomass.gallery.flows import PROBLEMS

HERE = Path(__file__).resolve().parent


def draw(name: str, mesh: im.Mesh, panels: dict[str, np.ndarray]) -> None:
    figure = new_figure(7.4, 2.5)
    row = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        artist = draw_cells(axes, mesh, values, Normalize(0, 1)).artist
        artist.set(linewidth=0, antialiased=False)
        style_axes(axes, extent_of(mesh))
        axes.set_title(title, fontsize=9)
    figure.colorbar(artist, ax=row, shrink=0.8).ax.tick_params(labelsize=8)
    save_figure(figure, HERE / f"advection-{name}.png")


def swirl() -> None:
    mesh, problem = im.Mesh.grid((100, 100)), PROBLEMS["swirl"]
    result = im.advect(mesh, mesh.average(problem.field), problem.flow, problem.period, frames=3)
    draw("swirl", mesh, dict(zip(("start", "wound up", "unwound"), result.frames, strict=True)))


def steps() -> None:
    mesh, problem, panels = im.Mesh.grid((100, 100)), PROBLEMS["combo"], {}
    start = mesh.average(problem.field)
    choices = {"default": {}, "cfl=1": {"cfl": 1}, 'scheme="forward"': {"scheme": "forward"}}
    for name, options in choices.items():
        result = im.advect(mesh, start, problem.flow, problem.period, steady=True, **options)
        error = np.abs(result.values - start).mean()
        panels[f"{name}\n{result.steps} steps, L1 error {error:.4f}"] = result.values
    draw("steps", mesh, panels)


def plume() -> None:
    example = runpy.run_path(str(HERE.parents[1] / "examples" / "plume.py"))
    with TemporaryDirectory() as folder:
        example["write_flow"](f"{folder}/flow.vtu")
        data = im.read(f"{folder}/flow.vtu")
    clean, flow = np.zeros(data.mesh.shape), data.vectors("U")
    result = im.advect(data.mesh, clean, flow, 2.4, inflow=example["dye"], frames=4)
    titles = (f"t = {time:g}" for time in result.times[1:])
    draw("plume", data.mesh, dict(zip(titles, result.frames[1:], strict=True)))


def winds() -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        runpy.run_path(str(HERE.parents[1] / "examples" / "winds.py"), run_name="__main__")
        shutil.copy("winds.png", HERE / "advection-winds.png")


if __name__ == "__main__":
    swirl()
    steps()
    plume()
    winds()
