"""The picture of a ground state: the potential, its split, the autocorrelation and the density."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from isomass.cli.plots.figures import new_figure, plain
from isomass.interaction import GroundState
from isomass.support.arrays import Floats

_MOST_SPIKES = 48


def draw_state(state: GroundState, name: str) -> Figure:
    """Draw curves in 1D and maps in 2D. In 3D, cut potentials at z = 0 and sum masses over z."""
    shape = np.array(state.potential.shape)
    steps = np.ptp(state.extent, axis=1) / shape
    offsets, places = (-(shape // 2) * steps, steps), (state.extent[:, 0], steps)
    functions = {
        "potential": np.fft.fftshift(state.potential),
        "positive part": np.fft.fftshift(state.positive_part),
        "definite part": np.fft.fftshift(state.definite_part),
    }
    masses = {"autocorrelation": (offsets, np.fft.fftshift(state.autocorrelation), "offset")}
    if state.density is not None:
        masses["density"] = (places, state.density, "position")

    figure = new_figure(12, 5.8)
    top, bottom = figure.subfigures(2, 1)
    for panel, (title, values) in zip(top.subplots(1, 3), functions.items(), strict=True):
        if values.ndim == 3:
            title, values = f"{title}, at z = 0", values[..., shape[2] // 2]
        _draw(panel, offsets, values, title, "offset", is_mass=False)
    panels = bottom.subplots(1, len(masses), squeeze=False)[0]
    for panel, (title, (grid, values, label)) in zip(panels, masses.items(), strict=True):
        if values.ndim == 3:
            title, values = f"{title}, summed over z", values.sum(axis=2)
        _draw(panel, grid, values, title, label, is_mass=True)

    heading = f"{plain(name)}: lower bound {state.lower_bound:.8g}"
    if state.gap is not None:
        verdict = "certified optimal" if state.optimal else "not certified optimal"
        heading += f", gap {state.gap:.2g}, {verdict}"
    figure.suptitle(heading)
    return figure


def _draw(
    panel: Axes, grid: tuple[Floats, Floats], values: Floats, title: str, label: str, is_mass: bool
) -> None:
    """Draw one curve or map, on a `grid` of first points and steps.

    A few Diracs get markers, since they may be thinner than a pixel.
    """
    firsts, steps = grid
    axes = [firsts[a] + steps[a] * np.arange(n) for a, n in enumerate(values.shape)]
    panel.set_title(title, fontsize="medium")
    colour = "C3" if is_mass else "C0"
    spikes = np.nonzero(values > 1e-4 * values.max())
    marked = is_mass and spikes[0].size <= min(_MOST_SPIKES, values.size / 16)
    if values.ndim == 1:
        panel.set_xlabel(label)
        panel.plot(axes[0], values, color=colour, linewidth=1.2)
        if is_mass:
            panel.fill_between(axes[0], values, color=colour, alpha=0.2, linewidth=0)
            panel.set_ylabel("mass per point")
        if marked:
            panel.plot(axes[0][spikes], values[spikes], "o", color=colour, markersize=4)
        return
    style = {"cmap": "Reds", "norm": PowerNorm(0.5, vmin=0)} if is_mass else {"cmap": "viridis"}
    ends = [end for a in (0, 1) for end in (axes[a][0] - steps[a] / 2, axes[a][-1] + steps[a] / 2)]
    image = panel.imshow(values.T, origin="lower", extent=ends, interpolation="nearest", **style)
    if marked:
        dots = {"c": values[spikes], "s": 30, "edgecolors": "0.3", "linewidths": 0.5}
        panel.scatter(axes[0][spikes[0]], axes[1][spikes[1]], clip_on=False, **dots, **style)
    slender = not 1 / 4 <= (ends[1] - ends[0]) / (ends[3] - ends[2]) <= 4
    panel.set(xlabel=f"{label} x", ylabel=f"{label} y", aspect="auto" if slender else "equal")
    panel.figure.colorbar(image, ax=panel, shrink=0.8)
