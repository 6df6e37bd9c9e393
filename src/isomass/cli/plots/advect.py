"""An advected field as an animation: steps in 1D, cells or a map in 2D, and a section in 3D."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from isomass.cli.plots.figures import new_figure, pixels, plain
from isomass.cli.plots.mesh import COLOURS, aspect_of, draw_cells, draw_steps, style_axes
from isomass.cli.plots.section import Plane, best_plane
from isomass.files.flatten import extent_of
from isomass.mesh import Mesh
from isomass.support.arrays import Floats
from isomass.support.progress import Progress


def animation(
    mesh: Mesh, frames: Sequence[Floats], times: Floats, name: str
) -> Iterator[np.ndarray]:
    """Yield each frame as rows of RGB bytes, all on one scale."""
    low, high = min(map(np.nanmin, frames)), max(map(np.nanmax, frames))
    if low == high:
        low, high = low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2
    extent, plane = extent_of(mesh), None
    if mesh.space == "sphere":
        from isomass.cli.plots.maps import Map

        figure, chart = new_figure(6.0, 3.0), Map.showing((mesh,))
        axes = figure.subplots()
        bar_of = ScalarMappable(Normalize(low, high), COLOURS)
        figure.set_layout_engine("none")  # A map is made for one size of its axes.
        scale = figure.add_axes((0.89, 0.1, 0.02, 0.72))
        figure.colorbar(bar_of, cax=scale).ax.tick_params(labelsize=8)
    elif mesh.dim == 1:
        figure = new_figure(5.0, 2.8)
        axes = figure.subplots()
        draw_steps(axes, mesh, frames[0], color="0.75")
        axes.set(xlim=extent[0], ylim=(low - (high - low) / 20, high + (high - low) / 20))
    else:
        if mesh.dim == 3:
            plane = _plane_of_motion(mesh, frames)
            extent, name = np.delete(extent, plane.axis, axis=0), f"{name} on {plane}"
        aspect = aspect_of(extent)
        width = min(3.2 / np.sqrt(aspect), 6.0, 4.5 / aspect)
        figure = new_figure(max(width + 1.2, 3.0), max(width * aspect + 0.7, 1.7))
        axes = figure.subplots()
        painter = draw_cells(axes, mesh, frames[0], Normalize(low, high), plane)
        style_axes(axes, extent)
        figure.colorbar(painter.artist, ax=axes, shrink=0.85).ax.tick_params(labelsize=8)
    with Progress("drawing", len(frames), shown=True, unit="frame") as bar:
        for values, time in zip(frames, times, strict=True):
            if mesh.space == "sphere":
                axes.clear()
                axes.set_aspect("auto")
                axes.set_position((0.01, 0.02, 0.86, 0.88))
                chart.draw(axes, mesh, values.ravel(), Normalize(low, high))
            axes.set_title(f"{plain(name)},  t = {time:.4g}", fontsize=10, loc="left")
            if mesh.dim == 1:
                line = draw_steps(axes, mesh, values, color="C0")
            elif mesh.space != "sphere":
                painter.show(values)
            yield pixels(figure)
            figure.set_layout_engine("none")  # Else the frame would jitter.
            if mesh.dim == 1:
                line.remove()
            bar.advance()


def _plane_of_motion(mesh: Mesh, frames: Sequence[Floats]) -> Plane:
    """Return a plane through the middle of the region that changes, across its thinnest axis."""
    changes = (np.nan_to_num(np.ptp(frames, axis=0)) * mesh.volumes).ravel()
    if not changes.any():
        return best_plane(mesh, frames[0])
    centres = mesh.centroids.reshape(-1, 3)
    middle = np.average(centres, axis=0, weights=changes)
    axis = int(np.argmin(changes @ (centres - middle) ** 2))
    return Plane(axis, float(middle[axis]))
