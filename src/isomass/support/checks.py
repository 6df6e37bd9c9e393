"""Checks of arguments, shared by every entrance to the library."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.support.arrays import Flags, Floats

_NO_NUMBERS = (bool, np.timedelta64)  # though they count among the integers


def as_floats(values: Any, name: str) -> Floats:
    """`values` as C-ordered float64, with masked entries as NaN. It may be the caller's array."""
    try:
        if isinstance(values, list | tuple) and values and np.ndim(values[0]) > 0:
            values = np.ma.array(values)  # A plain asarray would drop the masks of its members.
        array = np.asarray(values)
        if values is None or array.dtype.kind not in "biufO":
            raise TypeError(f"found {'None' if values is None else array.dtype.name}")
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers ({error})") from None
    if type(values) is not np.ndarray and isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def first_index(flags: Flags) -> int | tuple[int, ...]:
    """Where the first true flag is, as a user would index it."""
    index = tuple(int(i) for i in np.unravel_index(np.argmax(flags), flags.shape))
    return index[0] if len(index) == 1 else index


def require_finite(array: Floats, name: str, advice: str = "") -> None:
    """Refuse NaN and infinity, naming the first one."""
    if not np.isfinite(array).all():
        index = first_index(~np.isfinite(array))
        place = f" at index {index}" if array.ndim else ""
        found = f"{name} must be finite, but holds {array[index]}{place}"
        raise InputError(f"{found}: {advice}" if advice else found)


def require_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of `choices`, and list those."""
    if (hasattr(value, "ndim") and value.ndim) or value not in tuple(choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {listed}, not {value!r}")


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """`value` as an int of at least `least`."""
    if (
        isinstance(value, _NO_NUMBERS)
        or not isinstance(value, numbers.Integral)
        or int(value) < least
    ):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def real_number(value: Any, name: str, positive: bool = False) -> float:
    """`value` as a finite float, above zero if `positive`."""
    if (
        isinstance(value, _NO_NUMBERS)
        or not isinstance(value, numbers.Real)
        or not math.isfinite(value)
    ):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if positive and float(value) <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}")
    return float(value)


def grid_shape(shape: Any) -> tuple[int, ...]:
    """A count of cells, or one to three of them, as a tuple."""
    counts = tuple(shape) if np.iterable(shape) and not isinstance(shape, str) else (shape,)
    if not 1 <= len(counts) <= 3:
        raise InputError(f"shape must give one, two or three sizes, not {shape!r}")
    return tuple(whole_number(count, "each size in shape", least=1) for count in counts)


def grid_extent(extent: Any, dim: int) -> Floats:
    """`[(x0, x1), ...]` as a `(dim, 2)` array with distinct ends. In 1D `(x0, x1)` will do."""
    ends = as_floats(extent, "extent")
    if ends.shape != (dim, 2) and (dim, ends.shape) != (1, (2,)):
        raise InputError(
            f"extent must give a pair (start, end) for each of the {dim} axes, not {extent!r}"
        )
    require_finite(ends, "extent")
    ends = ends.reshape(dim, 2)
    if (ends[:, 0] == ends[:, 1]).any():
        raise InputError(f"extent {extent!r} has an axis of zero length")
    return ends
