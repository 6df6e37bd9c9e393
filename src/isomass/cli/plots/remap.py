"""The picture of a remap: each field before and after, on one colour scale, with its masses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from isomass.cli.cell_counts import cells_in_words
from isomass.cli.commands.remap_job import FieldSummary
from isomass.cli.console import notice, span
from isomass.cli.inputs import value_range
from isomass.cli.plots.figures import new_figure, plain, save_figure
from isomass.cli.plots.maps import Map
from isomass.cli.plots.mesh import COLOURS, aspect_of, draw_cells, draw_steps, style_axes
from isomass.cli.plots.section import Plane, best_plane
from isomass.files.flatten import extent_of
from isomass.files.output import PathLike
from isomass.mesh import Mesh
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats

_MOST_FIELDS = 3
_ARROW = "  \N{RIGHTWARDS ARROW}  "
_SIDES = ("before", "after")
# In inches: the margins round a field's panels, the gap between them, and the figure's heading.
_LEFT, _RIGHT, _BELOW, _ABOVE, _GAP, _HEADING = 0.65, 1.0, 1.05, 0.62, 0.3, 0.5

_Pair = tuple[Mesh, Mesh]


@dataclass(frozen=True, eq=False)
class _Card:
    """What is shown of one field: a number for each cell of each mesh, and the words round it."""

    label: str
    values: list[Floats]
    caption: str


def draw_remap(
    path: PathLike, meshes: _Pair, names: tuple[str, str], summaries: dict[str, FieldSummary]
) -> None:
    """Draw the first few fields on the source and on the target, whose files have these `names`."""
    cards = [_card(name, each, meshes) for name, each in list(summaries.items())[:_MOST_FIELDS]]
    if len(summaries) > len(cards):
        shown = f"{len(cards)} of the {len(summaries)} fields"
        notice(f"the picture shows {shown}: choose with --field")
    n_cells = sum(mesh.n_cells for mesh in meshes)
    if meshes[0].space != "sphere" and n_cells * len(cards) > 500_000:
        notice(f"drawing {n_cells:,} cells, which takes a while")
    heading = _ARROW.join(f"{n} ({cells_in_words(m)})" for n, m in zip(names, meshes, strict=True))
    chart = Map.showing(meshes) if meshes[0].space == "sphere" else None
    extent = value_range(np.concatenate([extent_of(mesh) for mesh in meshes], axis=1), 1)
    plane, extent = None, chart.extent if chart else extent
    if len(extent) == 3:
        plane = best_plane(meshes[0], cards[0].values[0])
        extent, heading = np.delete(extent, plane.axis, axis=0), f"{heading},  cut at {plane}"

    panels = _panels(extent, 0.6 if chart and len(cards) == 1 else 0.4)
    block = (panels[:, :2] + panels[:, 2:]).max(axis=0)
    size = np.maximum(np.add(block, (_LEFT + _RIGHT, _BELOW + _ABOVE)), (4.2, 0))
    across = block[1] > 1.1 * block[0]
    whole = size * ((len(cards), 1) if across else (1, len(cards)))
    width, height = max(whole[0], 0.1 * len(heading) + _RIGHT), whole[1] + _HEADING
    figure = new_figure(width, height)
    figure.set_layout_engine("none")
    words: dict[str, Any] = {"transform": figure.dpi_scale_trans, "ha": "center", "va": "top"}
    middle = (width + _LEFT - _RIGHT) / 2
    figure.text(middle, height - 0.18, plain(heading), size=12, color="0.25", **words)

    for k, card in enumerate(cards):
        x = (width - whole[0] + size[0] - block[0] + _LEFT - _RIGHT) / 2 + across * k * size[0]
        y = _BELOW + (not across) * (len(cards) - 1 - k) * size[1]
        boxes = np.vstack([panels, (block[0] + 0.15, 0, 0.14, block[1])])
        boxes = np.add(boxes, (x, y, 0, 0)) / (width, height, width, height)
        if len(extent) == 1:
            _draw_lines(figure.add_axes(boxes[0]), meshes, card)
        else:
            _draw_pair(
                [figure.add_axes(box) for box in boxes], meshes, card, chart or plane, extent
            )
        middle = x + block[0] / 2
        figure.text(middle, y + block[1] + 0.52, plain(card.label), size=14, weight="bold", **words)
        figure.text(
            middle, y - (0.2 if chart else 0.38), card.caption, size=10, linespacing=1.4, **words
        )
    save_figure(figure, path)


def _panels(extent: Floats, wide: float) -> Floats:
    """Return (left, bottom, width, height) in inches for each panel. `wide` ones are stacked."""
    if len(extent) == 1:
        return np.array([(0, 0, 8.0, 3.0)])
    aspect = aspect_of(extent)
    if aspect < wide:
        return np.array([(0, y, 8.0, 8 * aspect) for y in (8 * aspect + 1.5 * _GAP, 0)])
    width = min(4.4, 6.6 / aspect)
    return np.array([(x, 0, width, width * aspect) for x in (0, width + _GAP)])


def _card(name: str, summary: FieldSummary, meshes: _Pair) -> _Card:
    """Choose what to show: a vector's length, or the first member of any other stack."""
    pairs = zip((summary.before, summary.after), meshes, strict=True)
    stacks = [as_floats(values, name).reshape(-1, mesh.n_cells) for values, mesh in pairs]
    figures, lines = summary.figures, []
    if len(stacks[0]) in (2, 3) and meshes[0].space != "sphere":  # There they are levels.
        name, stacks = f"|{name}|", [np.hypot.reduce(stack, keepdims=True) for stack in stacks]
    elif len(stacks[0]) > 1:
        name = f"{name}[0]"
    elif "mass_before" in figures:
        before, after, outside = (np.sum(figures[f"mass_{key}"]) for key in (*_SIDES, "outside"))
        lines.append(f"mass  {before:.12g}{_ARROW}{after:.12g}")
        if outside:
            lines.append(f"outside the target  {outside:.8g}")
    lines.append("range  " + _ARROW.join(span(*value_range(stack[0], 1)) for stack in stacks))
    label = f"{name} ({figures['unit']})" if figures["unit"] else name
    return _Card(label, [stack[0] for stack in stacks], "\n".join(lines))


def _draw_pair(
    panels: list[Axes], meshes: _Pair, card: _Card, view: Map | Plane | None, extent: Floats
) -> None:
    """Draw the source, the target and their colour bar in these three panels."""
    norm = Normalize(*np.nan_to_num(value_range(np.concatenate(card.values), 1)))
    for axes, mesh, values, side in zip(panels, meshes, card.values, _SIDES, strict=False):
        if isinstance(view, Map):
            view.draw(axes, mesh, values, norm)
        else:
            draw_cells(axes, mesh, values, norm, view)
            style_axes(axes, extent)
        axes.set_title(side, size=10, color="0.35", pad=4)
    if panels[0].get_position().x0 == panels[1].get_position().x0:
        panels[0].set_xticks([])
    else:
        panels[1].set_yticks([])
    bar = panels[2].figure.colorbar(ScalarMappable(norm, COLOURS), cax=panels[2])
    bar.outline.set_visible(False)
    bar.ax.tick_params(labelsize=9, length=2)


def _draw_lines(axes: Axes, meshes: _Pair, card: _Card) -> None:
    draw_steps(axes, meshes[0], card.values[0], label=_SIDES[0], color="0.7", linewidth=2.5)
    draw_steps(axes, meshes[1], card.values[1], label=_SIDES[1], color="#1f5fa8", linewidth=1.3)
    axes.legend(loc="upper left", bbox_to_anchor=(0.99, 1), frameon=False, handlelength=1)
    axes.spines[["top", "right"]].set_visible(False)
