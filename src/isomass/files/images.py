"""Pictures as arrays of mass."""

import os
import struct
import warnings
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.files.limits import FREE_PIXELS, MOST_EXPANSION
from isomass.files.output import PathLike
from isomass.support.arrays import Floats
from isomass.support.memory import require_memory

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pgm")

_DAMAGE = (
    OSError,
    ValueError,
    SyntaxError,
    EOFError,
    TypeError,
    LookupError,
    OverflowError,
    struct.error,
)
_LUMA = (299, 587, 114)  # Thousandths of red, green and blue, from ITU-R BT.601.


def read_image(path: PathLike, invert: bool = False) -> Floats:
    """Read the brightness of each pixel, or with `invert` its darkness, as `[row, column]`.

    White is 1, except that 32-bit images keep their own values. What is transparent has no mass,
    inverted or not. A TIFF of several pages gives `[row, column, page]`.

    Raises InputError for a file that is missing, damaged or no image.
    """
    from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

    try:
        with Image.open(path) as image:
            if image.format != "TIFF" and getattr(image, "is_animated", False):
                warnings.warn(f"{path} has several frames, and the first is read", stacklevel=2)
            layers, pixels = [], 0
            for page in ImageSequence.Iterator(image) if image.format == "TIFF" else [image]:
                pixels += page.width * page.height
                _require_plausible(pixels, os.path.getsize(path))
                layers.append(_layers(ImageOps.exif_transpose(page)))
    except UnidentifiedImageError:
        raise InputError(f"cannot read {path}: it is not a PNG, JPEG or TIFF image") from None
    except (*_DAMAGE, Image.DecompressionBombError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from None
    if len({brightness.shape for brightness, _, _ in layers}) > 1:
        raise InputError(f"the pages of {path} differ in size: save the one that you want alone")
    white = max(level for _, _, level in layers)
    masses = [(white - light if invert else light) * opacity for light, opacity, _ in layers]
    return masses[0] if len(masses) == 1 else np.stack(masses, axis=-1)


def _require_plausible(pixels: int, stored: int) -> None:
    if pixels > MOST_EXPANSION * stored + FREE_PIXELS:
        raise InputError(f"it is damaged: it claims {pixels:,} pixels in {stored:,} bytes")
    require_memory(50 * pixels, f"an image of {pixels:,} pixels", "scale it down")


def _layers(page: Any) -> tuple[Floats, Floats | float, float]:
    """Return the brightness, the opacity, and the brightness of white."""
    if page.mode.startswith("I;16"):
        levels = np.asarray(page)
        return levels / 65535, 1.0 * (levels != page.info.get("transparency", -1)), 1.0
    if page.mode in ("I", "F"):
        values = np.asarray(page, dtype=np.float64)
        return values, 1.0, float(values.max())
    pixels = np.asarray(page.convert("RGBA"))
    # In whole numbers, so that white inverts to exactly zero.
    luma = pixels[..., :3] @ np.array(_LUMA, dtype=np.int32)
    return luma / (255 * sum(_LUMA)), pixels[..., 3] / 255, 1.0
