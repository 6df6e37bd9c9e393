"""Pictures of plans and barycenters: curves in 1D, images in 2D, and in 3D sums along an axis."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isomass.cli.plots.figures import new_figure, pixels, plain
from isomass.support.arrays import Floats
from isomass.wasserstein import TransportPlan

_PANELS = 5


def strip(plan: TransportPlan, colours: str) -> Figure:
    """Draw five frames side by side, on one scale."""
    times = plan.times[np.unique(np.linspace(0, len(plan.times) - 1, _PANELS).round().astype(int))]
    views = _views(np.array([plan.at(t) for t in times]))
    caption = f"distance {plan.distance:.4g} (p = {plan.p:g})"
    titles = [f"t = {t:.2f}" for t in times]
    return _panels(views, views[[0, -1]], titles, caption, plan.extent, colours)


def barycenter_picture(
    densities: Sequence[Floats], titles: Sequence[str], mean: Floats, extent: Floats, colours: str
) -> Figure:
    """Draw the densities and then their barycenter, on one scale."""
    views = _views(np.array([each * (mean.sum() / each.sum()) for each in (*densities, mean)]))
    titles = [*map(plain, titles), "barycenter"]
    return _panels(views, views[:-1], titles, "The densities and their barycenter", extent, colours)


def animation(plan: TransportPlan, colours: str) -> Iterator[np.ndarray]:
    """Yield every frame as rows of RGB bytes."""
    views = _views(plan.frames)
    width, height = _panel_size(plan.extent, 3.2)
    figure = new_figure(width + 0.2, height + 0.4)
    axes = figure.subplots()
    for view, t in zip(views, plan.times, strict=True):
        axes.clear()
        axes.set_title(f"t = {t:.2f}", fontsize=9)
        _draw(axes, view, views[[0, -1]], plan.extent, colours)
        yield pixels(figure)
        figure.set_layout_engine("none")  # Else the frame would jitter.


def _panels(
    views: Floats, given: Floats, titles: Sequence[str], caption: str, extent: Floats, colours: str
) -> Figure:
    width, height = _panel_size(extent, 2.0)
    rows = -(-len(views) // _PANELS)
    columns = -(-len(views) // rows)
    figure = new_figure(max((width + 0.1) * columns, 4.0), (height + 0.3) * rows + 0.35)
    for k, (view, title) in enumerate(zip(views, titles, strict=True), 1):
        axes = figure.add_subplot(rows, columns, k)
        axes.set_title(title, fontsize=9)
        _draw(axes, view, given, extent, colours)
        axes.tick_params(labelleft=k % columns == 1)
    summed = ", summed along the last axis" if len(extent) == 3 else ""
    figure.suptitle(caption + summed, fontsize=10)
    return figure


def _views(densities: Floats) -> Floats:
    return densities.sum(axis=-1) if densities.ndim == 4 else densities


def _panel_size(extent: Floats, longest: float) -> tuple[float, float]:
    if len(extent) == 1:
        return longest, 0.75 * longest
    sides = np.ptp(extent[:2], axis=1)
    height, width = longest * np.maximum(sides / sides.max(), 0.35)
    return width, height


def _draw(axes: Axes, view: Floats, given: Floats, extent: Floats, colours: str) -> None:
    """Draw on the scale of the `given` densities."""
    if view.ndim == 1:
        edges = np.linspace(extent[0, 0], extent[0, 1], len(view) + 1)
        for each in given:
            axes.stairs(each, edges, color="0.7")
        axes.stairs(view, edges, fill=True, alpha=0.8)
        axes.set(xlim=extent[0], ylim=(0, 1.05 * max(given.max(), view.max())))
        axes.tick_params(labelsize=8)
    else:
        box = (*extent[1], *extent[0][::-1])
        axes.imshow(view, cmap=colours, vmin=0, vmax=given.max(), extent=box)
        axes.set(xticks=[], yticks=[])
