"""Redraw the pictures of docs/transport.md."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import isomass as im
from isomass.cli.plots.figures import save_figure
from isomass.cli.plots.transport import barycenter_picture, strip
from isomass.gallery.densities import disc_pair

HERE = Path(__file__).parent


def letter(text: str, size: int = 96) -> np.ndarray:
    image = Image.new("L", (size, size))
    font = ImageFont.load_default(1.1 * size)
    ImageDraw.Draw(image).text((size / 2, size / 2), text, 255, font=font, anchor="mm")
    return np.asarray(image)


def posed(text: str, size: tuple[int, int], corner: tuple[int, int]) -> np.ndarray:
    image = Image.new("L", (144, 144))
    image.paste(Image.fromarray(letter(text, 256)).resize(size, Image.Resampling.BOX), corner)
    return np.asarray(image)


if __name__ == "__main__":
    letters = im.optimal_transport(letter("A"), letter("S"))
    save_figure(strip(letters, "gray_r"), HERE / "transport-letters.png")
    discs = im.optimal_transport(*disc_pair((63, 63)))
    save_figure(strip(discs, "magma"), HERE / "transport-discs.png")
    poses = [((64, 64), (0, 0)), ((144, 70), (0, 74)), ((60, 140), (84, 0))]
    shapes = [posed("A", *pose) for pose in poses]
    mean, box = im.barycenter(shapes), np.array([(0.0, 1.0)] * 2)
    figure = barycenter_picture(shapes, ["small", "wide", "tall"], mean, box, "gray_r")
    save_figure(figure, HERE / "transport-barycenter.png")
