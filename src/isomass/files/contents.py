"""What a reader hands over: the file's own cells and arrays, before they become a mesh."""

from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from isomass.errors import InputError
from isomass.files.data import Fields, Layout
from isomass.files.netcdf.leading import Leading
from isomass.mesh import Mesh
from isomass.mesh.cells import Cells


@dataclass(eq=False)
class Part:
    """A block or piece of an unstructured mesh. Parts may share one array of points.

    `points` has up to three columns, and `cells` lists corners alone. For each cell, or for all
    alike, `dims` is its dimension and `curved` whether it had more nodes than corners. The last
    axis of a field runs over the cells or the points.
    """

    points: np.ndarray
    cells: Cells
    dims: np.ndarray | int
    curved: np.ndarray | bool = False
    fields: Fields = field(default_factory=dict)
    point_fields: Fields = field(default_factory=dict)


@dataclass(eq=False)
class GridPart:
    """A structured mesh, with its axes from the slowest to the fastest in the file as `order`.

    `nodes` is either the cell edges along x, y and z, of which some may be a single number, or
    an array `[i, j, k, coordinate]` with an axis for each dimension. Fields end in the mesh's
    shape, and point fields in one axis over the nodes in C order.
    """

    nodes: list[np.ndarray] | np.ndarray
    order: tuple[int, ...]
    fields: Fields
    point_fields: Fields = field(default_factory=dict)


@dataclass(eq=False)
class MeshPart:
    """A mesh that is already built, as those on the sphere are. Fields end in its shape."""

    mesh: Mesh
    layout: Layout
    fields: Fields = field(default_factory=dict)
    point_fields: Fields = field(default_factory=dict)


@dataclass(eq=False)
class Contents:
    """The cells of a file, with the units of its fields and of its coordinates.

    `amounts` is as in `MeshData`, and the rest as in `Layout`.
    """

    cells: list[Part] | GridPart | MeshPart
    units: dict[str, str] = field(default_factory=dict)
    length_unit: str = ""
    crs: Mapping[str, object] = field(default_factory=dict)
    axis_units: tuple[str, ...] = ()
    positive: str = ""
    amounts: list[str] = field(default_factory=list)
    leading: Leading | None = None


def text_of(raw: str | bytes) -> str:
    """Decode a name up to its first NUL, as UTF-8 or else as Latin-1."""
    if isinstance(raw, str):
        return raw
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def word_ends(text: bytes) -> np.ndarray:
    """Return where each run of letters between blanks ends."""
    blank = np.append(np.frombuffer(text, np.uint8) <= ord(" "), True)
    return 1 + np.flatnonzero(blank[1:] > blank[:-1])


def parse_numbers(text: bytes, dtype: np.dtype) -> np.ndarray:
    """Parse numbers that are parted by blanks. Raises InputError for anything else.

    Numbers that an integer `dtype` cannot hold keep a wider type, and so their values.
    """
    text += b" 0"  # Older NumPy stops at a bad word with a mere warning, and so would miss this.
    count = len(word_ends(text))
    widest = np.uint64 if dtype == np.uint64 and b"-" not in text else np.int64
    # The second try is for writers that give integers a decimal point.
    for parsed_as in [np.float64] if dtype.kind == "f" else [widest, np.float64]:
        with suppress(ValueError), np.errstate(over="ignore", invalid="ignore"):
            numbers = np.fromstring(text, parsed_as, sep=" ")
            if len(numbers) == count and not _clipped(numbers, text):
                typed = numbers[:-1].astype(dtype, copy=False)
                return typed if dtype.kind == "f" or (typed == numbers[:-1]).all() else numbers[:-1]
    raise InputError("it is cut off or damaged: something else stands where a number should")


def _clipped(numbers: np.ndarray, text: bytes) -> bool:
    """Return whether an integer was too large, for which NumPy gives the end of the range."""
    if numbers.dtype.kind == "f":
        return False
    ends = np.iinfo(numbers.dtype)
    doubtful = np.flatnonzero((numbers == ends.max) | (numbers == (ends.min or ends.max)))
    words = text.split() if len(doubtful) else []
    return any(int(words[k]) != int(numbers[k]) for k in doubtful)


def whole_numbers(values: np.ndarray) -> np.ndarray:
    """Return counts or indices as int64. Raises InputError for a fraction, or an inexact real."""
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            wrong = ~(np.abs(values) < 2.0**53) | (values != np.rint(values))
        if wrong.any():
            raise InputError(f"it is damaged: {values[wrong][0]} stands where an index should")
    return values.astype(np.int64)


def unique(name: str, taken: Container[str]) -> str:
    """Return `name`, with a number after it if it is taken."""
    if name not in taken:
        return name
    low, high = 1, 2  # By bisection, since a file may use one name very often.
    while f"{name}_{high}" in taken:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if f"{name}_{middle}" in taken else (low, middle)
    return f"{name}_{high}"


def in_degrees(evidence: str) -> InputError:
    """Return the error that refuses angles from which no surface can be made."""
    return InputError(
        f"it is in degrees of longitude and latitude ({evidence}), but is no mesh of 2D cells "
        "that can be placed on the sphere"
    )
