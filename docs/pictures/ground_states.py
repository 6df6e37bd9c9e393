"""Redraw the pictures of docs/ground-states.md."""

import runpy
from pathlib import Path

import numpy as np
from PIL import Image

import isomass as im
from isomass.cli.plots.figures import new_figure, pixels
from isomass.cli.plots.ground_state import draw_state
from isomass.gallery.potentials import morse

HERE = Path(__file__).parent


def save(figure, name):
    picture = Image.fromarray(pixels(figure)).quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    picture.save(HERE / f"ground_state_{name}.png", optimize=True)


def particles(state):
    flow = im.particle_flow(morse(), np.random.default_rng(0).random(500))
    centre = np.angle(np.exp(2j * np.pi * flow.positions).sum()) / (2 * np.pi)
    paths = (flow.frames - centre + 0.5) % 1
    figure = new_figure(9, 3.2)
    left, right = figure.subplots(1, 2)
    left.plot(flow.times, np.unwrap(paths[::-1, ::12], period=1, axis=0)[::-1], "C0", linewidth=0.7)
    left.set(xlabel="time", ylabel="position", title="42 of 500 particles")
    right.hist(paths[-1], 20, density=True, alpha=0.5, label="particles at rest")
    n = state.density.size
    right.plot(np.arange(n) / n, n * state.density, "C3", linewidth=1, label="recovered density")
    right.set(xlabel="position", ylabel="mass per length", xlim=(0.25, 0.75))
    right.legend(loc="upper center", ncols=2)
    right.margins(y=0.25)
    return figure


line = im.ground_state(morse(), 256)
save(draw_state(line, "morse G=0.9 L=1.5"), "1d")
save(particles(line), "particles")
gas = im.ground_state(lambda x, y: 1.0 * (np.hypot(x, y) < 2.1), (20, 20), [(0, 20)] * 2)
save(draw_state(gas, "hard discs, 2.1"), "lattice")
example = runpy.run_path(str(HERE.parents[1] / "examples" / "morse_phase_diagram.py"))
example["diagram"](24)[0].savefig(HERE / "ground_state_phases.png", dpi=110)
