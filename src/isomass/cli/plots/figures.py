"""Figures and animations, in one style and written whole. Import it only when drawing."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from isomass.files.output import PathLike, whole_file

DPI = 130


def new_figure(width: float, height: float) -> Figure:
    """Make a figure of that many inches, which needs no screen and touches no global state."""
    figure = Figure(figsize=(width, height), dpi=DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def plain(text: str) -> str:
    """Escape `text`, so that Matplotlib never shows it as a formula."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write `figure` in the format that the name of `path` gives."""
    with whole_file(path) as draft:
        figure.savefig(draft, metadata={"Software": None} if draft.suffix == ".png" else None)


def pixels(figure: Figure) -> np.ndarray:
    """Render `figure` as rows of RGB bytes."""
    canvas: Any = figure.canvas
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def save_animation(frames: Iterable[np.ndarray], path: PathLike, milliseconds: int = 80) -> None:
    """Write frames, each rows of RGB bytes, as a GIF that loops."""
    first, *rest = (Image.fromarray(frame).quantize() for frame in frames)
    with whole_file(path) as draft:
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)
