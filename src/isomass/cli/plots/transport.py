"""Pictures of a transport plan: curves in 1D, images in 2D, and in 3D sums along the last axis."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isomass.cli.plots.figures import new_figure, pixels
from isomass.support.arrays import Floats
from isomass.wasserstein import TransportPlan

_PANELS = 5


def strip(plan: TransportPlan, colours: str) -> Figure:
    """Draw five frames side by side, on one scale."""
    views = _views(plan)
    chosen = np.unique(np.linspace(0, len(views) - 1, _PANELS).round().astype(int))
    width, height = _panel_size(plan, 2.0)
    figure = new_figure(max((width + 0.1) * len(chosen), 4.0), height + 0.65)
    for axes, k in zip(figure.subplots(1, len(chosen), sharey=True), chosen, strict=True):
        _draw(axes, plan, views, k, colours)
    figure.suptitle(_caption(plan), fontsize=10)
    return figure


def animation(plan: TransportPlan, colours: str) -> Iterator[np.ndarray]:
    """Yield every frame as rows of RGB bytes."""
    views = _views(plan)
    width, height = _panel_size(plan, 3.2)
    figure = new_figure(width + 0.2, height + 0.4)
    axes = figure.subplots()
    for k in range(len(views)):
        axes.clear()
        _draw(axes, plan, views, k, colours)
        yield pixels(figure)
        figure.set_layout_engine("none")  # Else the frame would jitter.


def _views(plan: TransportPlan) -> Floats:
    return plan.frames.sum(axis=-1) if plan.frames.ndim == 4 else plan.frames


def _caption(plan: TransportPlan) -> str:
    summed = ", summed along the last axis" if plan.frames.ndim == 4 else ""
    return f"distance {plan.distance:.4g} (p = {plan.p:g}){summed}"


def _panel_size(plan: TransportPlan, longest: float) -> tuple[float, float]:
    if len(plan.extent) == 1:
        return longest, 0.75 * longest
    sides = np.ptp(plan.extent[:2], axis=1)
    height, width = longest * np.maximum(sides / sides.max(), 0.35)
    return width, height


def _draw(axes: Axes, plan: TransportPlan, views: Floats, k: int, colours: str) -> None:
    axes.set_title(f"t = {plan.times[k]:.2f}", fontsize=9)
    if views.ndim == 2:
        edges = np.linspace(plan.extent[0, 0], plan.extent[0, 1], views.shape[1] + 1)
        for end in (0, -1):
            axes.stairs(views[end], edges, color="0.7")
        axes.stairs(views[k], edges, fill=True, alpha=0.8)
        axes.set(xlim=plan.extent[0], ylim=(0, 1.05 * views.max()))
        axes.tick_params(labelsize=8)
    else:
        box = (*plan.extent[1], *plan.extent[0][::-1])
        axes.imshow(views[k], cmap=colours, vmin=0, vmax=views[[0, -1]].max(), extent=box)
        axes.set(xticks=[], yticks=[])
