"""A field on a mesh as a picture: steps in 1D, cells in 2D, and a plane section in 3D."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.path import Path

from isomass.cli.plots.section import Plane, corner_table, section
from isomass.mesh import Mesh, cells_of, geometry_of
from isomass.mesh.spaces.zones import outlines_of
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats

COLOURS = colormaps["viridis"].with_extremes(bad="0.85")
_MOST_OUTLINED = 20_000  # Beyond this many cells, their edges would hide their colours.


@dataclass(frozen=True, eq=False)
class Painter:
    """A field that is drawn. `show` gives it new values, for the next frame of an animation."""

    artist: Collection
    cells: np.ndarray

    def show(self, values: np.ndarray) -> None:
        """Colour the cells by `values`, one for each cell of the mesh."""
        self.artist.set_array(as_floats(values, "values").ravel()[self.cells])


def draw_steps(axes: Axes, mesh: Mesh, values: np.ndarray, **style: object) -> Line2D:
    """Draw a field on a 1D mesh as steps, broken where there are no cells. Returns the line."""
    ends = np.sort(mesh.points[cells_of(mesh).nodes, 0].reshape(-1, 2), axis=1)
    order = np.argsort(ends[:, 0])
    x, y = ends[order].ravel(), as_floats(values, "values")[order].repeat(2)
    gaps = 2 + 2 * np.flatnonzero(x[2::2] - x[1:-1:2] > 1e-9 * np.ptp(x))
    return axes.plot(np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan), **style)[0]


def draw_cells(
    axes: Axes, mesh: Mesh, values: np.ndarray, norm: Normalize, plane: Plane | None = None
) -> Painter:
    """Draw a field on a 2D mesh, or on the section of a 3D mesh by `plane`. NaN is grey."""
    style = {"cmap": COLOURS, "norm": norm, "rasterized": mesh.n_cells > _MOST_OUTLINED}
    lattice = mesh.dim == len(mesh.shape) == 2
    if lattice:
        cells = np.arange(mesh.n_cells).reshape(mesh.shape)
        x, y = mesh.points.T.reshape(2, *(size + 1 for size in mesh.shape))
        artist = axes.pcolormesh(x, y, np.zeros(mesh.shape), snap=False, **style)
    elif geometry_of(mesh).topology.rings is not None:
        artist, cells = axes.add_collection(_zones(mesh, style)), np.arange(mesh.n_cells)
    else:
        corners, cells = _polygons(mesh) if plane is None else section(mesh, plane)
        artist = axes.add_collection(PolyCollection(corners, **style))
    if cells.size <= _MOST_OUTLINED // (8 if lattice else 1):  # Fine rulings would shimmer.
        width = float(np.clip(14 / np.sqrt(cells.size + 1), 0.12, 0.6))
        artist.set(edgecolor=(1, 1, 1, 0.35), linewidth=width, antialiased=True)
    else:
        artist.set(linewidth=0, antialiased=False)
    painter = Painter(artist, cells)
    painter.show(values)
    return painter


def style_axes(axes: Axes, extent: Floats) -> None:
    """Show just this extent, with light axes, and true to scale unless it is very long."""
    axes.set(xlim=extent[0], ylim=extent[1])
    axes.set_box_aspect(aspect_of(extent))
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize=8, colors="0.45", length=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(8)
    for spine in axes.spines.values():
        spine.set_visible(False)


def aspect_of(extent: Floats) -> float:
    """Return the height of a panel over its width."""
    width, height = np.ptp(extent, axis=1)
    return float(np.clip(height / width, 0.1, 10))


def _zones(mesh: Mesh, style: dict[str, Any]) -> Collection:
    points, first, offsets = outlines_of(geometry_of(mesh))
    rings = [Path(points[np.r_[a:b, a]], closed=True) for a, b in pairwise(offsets)]
    paths = [Path.make_compound_path(*rings[a:b]) for a, b in pairwise(first)]
    artist = PolyCollection([], **style)
    artist.set_verts_and_codes([p.vertices for p in paths], [p.codes for p in paths])
    return artist


def _polygons(mesh: Mesh) -> tuple[Floats, np.ndarray]:
    return corner_table(mesh.points, cells_of(mesh)), np.arange(mesh.n_cells)
