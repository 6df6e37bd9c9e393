"""The images and tables that `transport` and `barycenter` take, brought to one grid."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from isomass.cli.console import notice
from isomass.cli.options import EXTENT, together
from isomass.errors import InputError

if TYPE_CHECKING:
    from isomass.support.arrays import Floats

_IMAGE_SIZE = 256

grid_options = together(
    click.option(
        "--invert",
        is_flag=True,
        help="Take the dark pixels of images as mass, as for ink on white.",
    ),
    click.option(
        "--size",
        type=click.IntRange(min=1),
        metavar="N",
        help="The number of cells along the grid's longest side.  "
        f"[default: the largest input's; images at most {_IMAGE_SIZE}]",
    ),
    click.option(
        "--extent",
        type=EXTENT,
        help="The box that the densities fill: the range that their rows span, then that of their "
        "columns.  [default: square cells, and a longest side of 1]",
    ),
)


class Densities(NamedTuple):
    """Arrays of one shape, whether any came from an image, and the colour map that suits them."""

    arrays: list["Floats"]
    images: bool
    colours: str


def read_densities(names: Sequence[str], invert: bool, size: int | None) -> Densities:
    """Read the files, which are taken to fill the same box."""
    from isomass.files.images import IMAGE_SUFFIXES

    images = [Path(name).suffix.lower() in IMAGE_SUFFIXES for name in names]
    if invert and not any(images):
        raise InputError(
            f"--invert is for images, and none of {', '.join(names)} is one: leave it out"
        )
    arrays = [_read(name, image, invert) for name, image in zip(names, images, strict=True)]
    for name, array in zip(names, arrays, strict=True):
        if array.ndim != arrays[0].ndim:
            raise InputError(
                f"{names[0]} has shape {arrays[0].shape} and {name} has shape {array.shape}: "
                "both must have the same number of axes"
            )
    shape = _common_shape([array.shape for array in arrays], size, any(images))
    arrays = [_on_grid(array, shape, name) for name, array in zip(names, arrays, strict=True)]
    return Densities(
        arrays, any(images), "gray_r" if invert else "gray" if any(images) else "magma"
    )


def _read(name: str, image: bool, invert: bool) -> "Floats":
    from isomass.files.images import read_image
    from isomass.files.tables import read_table
    from isomass.wasserstein.transport import unit_mean

    values = read_image(name, invert) if image else read_table(name)
    if image and not values.any():
        advice = "leave out --invert" if invert else "for dark on transparent, add --invert"
        raise InputError(f"{name} has no {'dark' if invert else 'bright'} pixel to move: {advice}")
    return unit_mean(values, name)


def _common_shape(
    shapes: Sequence[tuple[int, ...]], size: int | None, images: bool
) -> tuple[int, ...]:
    """Return the shape with the most cells, whichever comes first, scaled to `size`."""
    shape = max(shapes, key=lambda shape: (math.prod(shape), shape))
    if size is None:
        size = min(max(shape), _IMAGE_SIZE) if images else max(shape)
    return tuple(max(1, round(count * size / max(shape))) for count in shape)


def _on_grid(density: "Floats", shape: tuple[int, ...], name: str) -> "Floats":
    if density.shape == shape:
        return density
    import numpy as np

    from isomass.mesh import Mesh
    from isomass.remapping import remap
    from isomass.support.memory import require_memory

    require_memory(200.0 * math.prod(shape), f"a grid of {grid_name(shape)}", "lower --size")
    old, new = grid_name(density.shape), grid_name(shape)
    notice(f"remapping {name} from {old} to {new} (--size sets the grid)")
    for count in reversed(shape):  # An axis at a time, as a photograph's mesh would be large.
        lines = remap(Mesh.grid(density.shape[-1:]), Mesh.grid((count,)), density).values
        density = np.moveaxis(lines, -1, 0)
    return density


def grid_name(shape: tuple[int, ...]) -> str:
    """Format a shape as 3 x 4."""
    return " x ".join(map(str, shape))
